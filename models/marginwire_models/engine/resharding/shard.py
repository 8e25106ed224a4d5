"""Gathering one new shard. Whatever a snapshot holds is either the house's, or goes with its member."""

from collections.abc import Iterable

from msgspec.structs import replace

from marginwire_models.book.desk_record import HOUSE, DeskRecord
from marginwire_models.engine import snapshot
from marginwire_models.engine.engine import Engine
from marginwire_models.engine.resharding import market, tables
from marginwire_models.engine.resharding.movers import Movers
from marginwire_models.engine.stored import Stored, StoredAccounts, StoredOtc
from marginwire_schemas.codec import decode
from marginwire_schemas.inputs import member_of
from marginwire_schemas.outputs import Notice

_OF_MEMBERS = ("member", "account")  # as the types of amended definitions


def gathered(snapshots: Iterable[bytes | memoryview], shard: int, shards: int, sequence: int) -> Engine:
    """`sequence` is of the last event that a shard of this number has published. Raises CannotReshard."""
    target, count = None, 0
    for count, data in enumerate(snapshots, 1):  # noqa: B007
        target = target or _without_members(snapshot.read(data), shard, sequence)
        _take_in(target, snapshot.read(data), shards)
    assert target is not None
    engine = Engine.restore(snapshot.parts_of(target))
    message = f"the number of shards has gone from {count} to {shards}, and shard {shard} is at work"
    engine.state.outbox.publish(Notice(None, "resharded", "info", message))
    return engine


def _without_members(first: Stored, shard: int, sequence: int) -> Stored:
    empty, desk, otc = snapshot.read(Engine(shard).snapshot()), first.desk, first.otc
    house = ("clock", "market", "concentration_limits", "days", "published_clock", "offset_groups", "announced")
    return replace(
        empty,
        **{name: getattr(first, name) for name in (*house, "replaced_actions")},
        sequence=sequence,
        accounts=replace(empty.accounts, lambdas=first.accounts.lambdas),
        held=[each for each in first.held if member_of(decode(each[0].raw)[0]) is None],
        amended={subject: each for subject, each in first.amended.items() if subject[0] not in _OF_MEMBERS},
        desk=DeskRecord({name: own for name, own in desk.actions.items() if name == HOUSE}, scenarios=desk.scenarios),
        otc=replace(empty.otc, scenarios=otc.scenarios, closes=otc.closes),
    )


def _take_in(target: Stored, source: Stored, shards: int) -> None:
    market.require_alike(replace(target, shard=0), source)
    market.take_in(target.market, source.market)
    movers = Movers(source.accounts, target.accounts, target.shard, shards)
    accounts, margins = movers.accounts, movers.margins
    _move_accounts(target.accounts, source.accounts, movers)
    tables.move_books(target, source, accounts)
    assert target.ledgers is not None
    tables.move_ledgers(target.ledgers, source.ledgers or {}, accounts)
    tables.move_pledges(target, source, margins)
    tables.move_trade_ids(target.trades, source.trades, movers)
    tables.move_published(target.requirements, source.requirements, accounts)
    tables.move_published(target.covers, source.covers, margins)
    target.incomplete += accounts.slots(source.incomplete)
    target.redefined += accounts.slots(source.redefined)
    target.concentration += accounts.firsts(source.concentration)
    target.reported_fields = sorted({*target.reported_fields, *source.reported_fields})
    _move_calls(target, source, movers)
    _move_cash(target, source, movers)
    _move_swaps(target.otc, source.otc, movers)
    _move_waiting(target, source, movers)
    _move_desk(target.desk, source.desk, movers)


def _move_accounts(target: StoredAccounts, source: StoredAccounts, movers: Movers) -> None:
    target.members += [each for each in source.members if movers.has(each.member)]
    target.margin_accounts += [source.margin_accounts[each] for each in movers.margins.new]
    target.accounts += [source.accounts[each] for each in movers.accounts.new]
    target.uncharged += bytes(source.uncharged[each] for each in movers.accounts.new)
    target.told_uncharged += bytes(source.told_uncharged[each] for each in movers.accounts.new)


def _move_calls(target: Stored, source: Stored, movers: Movers) -> None:
    if any(each.call.unseen_sequence for each in source.calls):
        raise market.CannotReshard(f"shard {source.shard} has a call that is not known to be published")
    calls = movers.margins.keys({each.margin_account: each for each in source.calls})
    target.calls += [replace(each, margin_account=slot) for slot, each in calls.items()]
    target.check_calls_by = min(target.check_calls_by, source.check_calls_by)


def _move_cash(target: Stored, source: Stored, movers: Movers) -> None:
    accounts, own, theirs = movers.accounts, target.corrections, source.corrections
    own.published |= accounts.keys(theirs.published)
    own.netted_out |= theirs.netted_out
    own.off_market |= accounts.first_keys(theirs.off_market)
    for key, each in theirs.unmatched.items():
        if each.account in accounts.new:
            own.unmatched[key] = replace(each, account=accounts.new[each.account])
    target.payments.statuses |= accounts.first_keys(source.payments.statuses)
    target.payments.unpaid |= accounts.first_keys(source.payments.unpaid)
    target.payments.debited |= accounts.first_keys(source.payments.debited)


def _move_swaps(target: StoredOtc, source: StoredOtc, movers: Movers) -> None:
    accounts, margins = movers.accounts.new, movers.margins.new
    for currency, portfolios in source.portfolios.items():
        target.portfolios.setdefault(currency, {}).update(movers.accounts.keys(portfolios))
    for index, rates in source.fixings.items():
        target.fixings[index] = dict(sorted((target.fixings.get(index, {}) | rates).items()))
    target.pending += [replace(x, account=accounts[x.account]) for x in source.pending if x.account in accounts]
    target.valuations += [(accounts[slot], each) for slot, each in source.valuations if slot in accounts]
    for name in ("debits", "counted_debits", "withheld_debits"):
        moved = (each for each in getattr(source, name) if each.margin_account in margins)
        getattr(target, name).extend(replace(each, margin_account=margins[each.margin_account]) for each in moved)
    target.timetable_done = max(target.timetable_done, source.timetable_done)
    target.told_missing = sorted({*target.told_missing, *source.told_missing})


def _move_waiting(target: Stored, source: Stored, movers: Movers) -> None:
    for entry, need, slot in source.held:
        if (member := member_of(decode(entry.raw)[0])) and movers.has(member):
            target.held.append((entry, need, None if slot is None else movers.accounts.new[slot]))
    target.omissions += [each for each in source.omissions if movers.has(each.scope[1])]
    target.amended |= {key: x for key, x in source.amended.items() if key[0] in _OF_MEMBERS and movers.has(key[1])}


def _move_desk(target: DeskRecord, source: DeskRecord, movers: Movers) -> None:
    """Notes go by the id of a call or breach, so every shard gets them all. The next close drops the others'."""
    target.actions |= {name: own for name, own in source.actions.items() if name != HOUSE and movers.has(name)}
    target.acknowledged |= source.acknowledged
    target.proofs |= source.proofs
    target.transfers |= {key: each for key, each in source.transfers.items() if movers.has(key[1])}
    target.unshown |= movers.margins.first_keys(source.unshown)
