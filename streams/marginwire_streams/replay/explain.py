"""An account at an earlier time, and its change between two, from a journal or from files."""

from collections.abc import Iterator
from contextlib import contextmanager

from marginwire_models.engine.engine import Engine
from marginwire_models.queries.account import explain
from marginwire_models.queries.change import Earlier, explain_change
from marginwire_models.queries.directory import UnknownAccount, account_of, find_account
from marginwire_schemas.codec import InvalidEvent
from marginwire_streams.console.errors import CannotRun
from marginwire_streams.console.tables import Row
from marginwire_streams.kafka.cluster import Cluster
from marginwire_streams.replay.files import Replay
from marginwire_streams.replay.journal import engine_with, engines_at


@contextmanager
def as_one_line() -> Iterator[None]:
    try:
        yield
    except (UnknownAccount, InvalidEvent) as error:
        raise CannotRun(str(error)) from None


def account_in_journal(cluster: Cluster, account: str, member: str | None, time: float) -> Row:
    return explain(*engine_with(cluster, account, member, time))


def change_in_journal(cluster: Cluster, account: str, member: str | None, since: float, until: float) -> Row:
    engine, slot = engine_with(cluster, account, member, until)
    member = account_of(engine, slot).member
    [earlier] = engines_at(cluster, member, since)
    with as_one_line():
        return explain_change(Earlier(earlier, member, account), engine, slot)


def account_in_files(run: Replay, account: str, member: str | None) -> Row:
    with as_one_line():
        return explain(run.finish(), find_account(run.engine, account, member))


def change_in_files(run: Replay, account: str, member: str | None, since: float) -> Row:
    for _ in run.until(since):
        pass
    earlier = Engine.restore(run.engine.snapshot())
    with as_one_line():
        slot = find_account(run.finish(), account, member)
        return explain_change(Earlier(earlier, account_of(run.engine, slot).member, account), run.engine, slot)
