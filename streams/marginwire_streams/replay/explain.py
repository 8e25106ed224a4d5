"""The change in an account's margin between two times, from a journal or from files."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

from marginwire_models.engine.cursor import show_time
from marginwire_models.engine.engine import Engine
from marginwire_models.queries.change import Earlier, explain_change
from marginwire_models.queries.directory import UnknownAccount, account_of, find_account
from marginwire_schemas.codec import InvalidEvent, decode
from marginwire_schemas.inputs import Trade
from marginwire_schemas.journal import Step
from marginwire_streams.console.errors import CannotRun
from marginwire_streams.console.tables import Row
from marginwire_streams.kafka.cluster import Cluster
from marginwire_streams.replay.files import Replay
from marginwire_streams.replay.journal import engine_with, engines_at, steps_between


@contextmanager
def as_one_line() -> Iterator[None]:
    try:
        yield
    except (UnknownAccount, InvalidEvent) as error:
        raise CannotRun(str(error)) from None


class _TradeIds:
    """The book keeps a trade's terms but not its id, so that is looked up in the events themselves."""

    def __init__(self, account: str) -> None:
        self._account, self._ids = account, dict[tuple[object, ...], list[str]]()

    def note(self, step: Step) -> None:
        for entry in (each for each in step.entries if b"trade_id" in each.raw and each.refusal is None):
            with suppress(InvalidEvent):
                if isinstance(trade := decode(entry.raw)[0], Trade) and trade.account == self._account:
                    terms = trade.member, trade.instrument, trade.quantity, trade.price
                    self._ids.setdefault(terms, []).append(trade.trade_id)

    def named(self, change: Row) -> Row:
        ids = {terms: [*dict.fromkeys(names)] for terms, names in self._ids.items()}
        for row in (each for each in change["trades"] if each["kind"] == "trade"):
            if names := ids.get((change["member"], row["instrument"], row["quantity"], row["price"])):
                row["trade_id"] = names.pop(0)
        return change


def change_in_journal(cluster: Cluster, account: str, member: str | None, since: float, until: float) -> Row:
    engine, slot = engine_with(cluster, account, member, until)
    member, ids = account_of(engine, slot).member, _TradeIds(account)
    [earlier] = engines_at(cluster, member, since)
    for step in steps_between(cluster, member, since, engine.clock):
        ids.note(step)
    with as_one_line():
        return ids.named(explain_change(Earlier(earlier, member, account), engine, slot))


def change_in_files(run: Replay, account: str, member: str | None, since: float) -> Row:
    for _ in run.until(since):
        pass
    earlier, ids = Engine.restore(run.engine.snapshot()), _TradeIds(account)
    show_time(earlier, since)
    run.on_step = ids.note
    with as_one_line():
        slot = find_account(run.finish(), account, member)
        before = Earlier(earlier, account_of(run.engine, slot).member, account)
        return ids.named(explain_change(before, run.engine, slot))
