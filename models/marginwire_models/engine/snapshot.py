"""A shard's state to bytes and back. A restored engine gives the same bytes as one that never stopped."""

import struct

import msgspec
import numpy as np

from marginwire_models.book.accounts import Accounts
from marginwire_models.book.held import Held
from marginwire_models.book.positions import HOLDING
from marginwire_models.book.trade_memory import TRADE, TradeMemory
from marginwire_models.book.underlying_book import UnderlyingBook
from marginwire_models.clearing.claims import CLAIM, PUBLISHED
from marginwire_models.clearing.ledger import LOT, Ledger
from marginwire_models.engine import migration, stored
from marginwire_models.engine.announced import Waiting
from marginwire_models.engine.intake import Intake, unsigned
from marginwire_models.engine.publisher import Changes, Publisher
from marginwire_models.engine.stored import SNAPSHOT_VERSION, Array, Blob, Stored
from marginwire_models.engine.stored_market import load_market, store_market
from marginwire_models.margin.collateral import PLEDGE
from marginwire_models.otc.books import OtcBooks
from marginwire_models.otc.state import State
from marginwire_schemas.codec import decode, decode_output, encode

_UNCHARGED = ("uncharged", "told_uncharged")
_START = struct.Struct("<BQ")


class UnreadableSnapshot(Exception):
    pass


def to_parts(state: State, intake: Intake, publisher: Publisher, *, is_inside_step: bool) -> list[memoryview]:
    """Joined, they are the snapshot. No later step changes them, so another thread may take its time."""
    margins, memory = state.accounts.margin_table, state.trades
    snapshot = Stored(
        shard=state.outbox.shard,
        clock=state.clock,
        sequence=state.outbox.sequence,
        market=store_market(state.market),
        accounts=_store_accounts(state.accounts),
        books={name: _store_book(book) for name, book in state.books.items()},
        trades=stored.StoredTrades(
            Array.of(memory.trades, memory.lend()),
            memory.forgotten_until,
            memory.next_forgetting,
            [(time, Array.of(each, each.view(np.uint8).data)) for time, each in memory.traces.items()],
        ),
        pledges={asset: Array.of(each.table[: len(each.row_of)]) for asset, each in state.collateral.pledges.items()},
        calls=[
            stored.StoredCall(
                slot, call, *margins[["called", "deadline_passed", "overdue", "provisional"]][slot].item()
            )
            for slot, call in state.calls.open.items()
        ],
        watched=state.position_limits.watched,
        concentration_limits=list(state.concentration.limits.values()),
        concentration=[(*key, scaling) for key, scaling in state.concentration.scalings.items()],
        days=state.days.schedule,
        otc=_store_otc(state.otc),
        held=[(held.entry, held.need, held.account) for held in state.held],
        reported_fields=sorted(intake.reported_fields),
        requirements=_store_changes(publisher.requirements),
        covers=_store_changes(publisher.covers),
        published_clock=publisher.last_clock,
        incomplete=sorted(publisher.incomplete),
        omissions=[each for held in state.set_aside.omissions.values() for each in held],
        undrained=list(map(encode, state.outbox.undrained)),
        redefined=sorted(state.accounts.redefined),
        is_inside_step=is_inside_step,
        check_calls_by=state.calls.check_by,
        ledgers={name: _store_ledger(ledger) for name, ledger in state.ledgers.items()},
        corrections=state.corrections,
        payments=state.payments,
        amended=state.amended,
        offset_groups=list(state.offsets.definitions.values()),
        desk=state.desk,
        announced=[(each.entry, each.event, each.has_replaced) for each in intake.announced.waiting],
        replaced_actions=intake.announced.replaced,
        movements={asset: each.movements for asset, each in state.collateral.pledges.items() if each.movements},
    )
    return parts_of(snapshot)


def parts_of(snapshot: Stored) -> list[memoryview]:
    blobs, size = list[memoryview](), 0

    def set_aside(blob: Blob) -> tuple[int, int]:
        nonlocal size
        blobs.append(blob.data)
        size += len(blob.data)
        return size - len(blob.data), size

    body = msgspec.msgpack.encode(snapshot, enc_hook=set_aside)
    return [memoryview(_START.pack(SNAPSHOT_VERSION, len(body)) + body), *blobs]


def read(data: bytes | memoryview, *, detached: bool = False) -> Stored:
    """Detached, it keeps no hold on `data`, and lets go of each table as that is loaded."""
    if data and data[0] != SNAPSHOT_VERSION:
        raise UnreadableSnapshot(f"is in format {data[0]}, and this release reads {SNAPSHOT_VERSION}")

    def fetch(_: type, span: tuple[int, int]) -> Blob:
        if span[1] > len(blobs):
            raise ValueError("it is cut short")
        own = blobs[span[0] : span[1]]
        return Blob(np.frombuffer(own, np.uint8).copy().data if detached else own, is_detached=detached)

    try:
        end = _START.size + _START.unpack_from(data)[1]
        blobs = memoryview(data)[end:]
        return msgspec.msgpack.decode(memoryview(data)[_START.size : end], type=Stored, dec_hook=fetch)
    except (msgspec.DecodeError, struct.error) as error:
        raise UnreadableSnapshot(f"cannot be decoded: {error}") from None


def load(snapshot: Stored, state: State, intake: Intake, publisher: Publisher) -> None:
    """Everything is left marked as changed, and nothing is margined yet."""
    state.set_clock(snapshot.clock)
    state.outbox.sequence = snapshot.sequence
    if snapshot.ledgers is None:
        migration.give_market_a_past(snapshot)
    load_market(snapshot.market, state.market)
    _load_accounts(snapshot.accounts, state.accounts)
    for group in snapshot.offset_groups:
        state.offsets.enter(group)
    for name, book in snapshot.books.items():
        series = [state.market.by_key[key] for key in book.series_keys]
        state.book(state.market.listings[name]).load(book.holdings.records(HOLDING), series)
    state.trades = TradeMemory(snapshot.trades.trades.records(TRADE, copy=False))
    state.trades.forgotten_until = snapshot.trades.forgotten_until
    state.trades.next_forgetting = snapshot.trades.next_forgetting
    state.trades.traces = {time: each.plain() for time, each in snapshot.trades.traces}
    for asset, array in snapshot.pledges.items():
        state.collateral.load(asset, array.records(PLEDGE))
        state.collateral.pledges[asset].movements = snapshot.movements.get(asset, {})
    state.desk = snapshot.desk
    for each in snapshot.calls:
        row = state.accounts.margin_table[each.margin_account]
        row["called"], row["deadline_passed"], row["overdue"] = each.called, each.deadline_passed, each.overdue
        row["provisional"] = each.provisional
        state.calls.track(each.margin_account, each.call)
    state.calls.check_by = snapshot.check_calls_by
    state.position_limits.watched = snapshot.watched
    for limit in snapshot.concentration_limits:
        state.concentration.set_limit(limit)
    state.concentration.scalings = {(slot, group): scaling for slot, group, scaling in snapshot.concentration}
    state.days.schedule = snapshot.days
    _load_otc(snapshot.otc, state.otc)
    state.corrections, state.payments, state.amended = snapshot.corrections, snapshot.payments, snapshot.amended
    for name, ledger in (snapshot.ledgers or {}).items():
        _load_ledger(ledger, state, name)
    if snapshot.ledgers is None:
        migration.open_ledgers(snapshot, state)
    migration.date_debits(state)
    for entry, need, account in snapshot.held:
        state.held.add(Held(entry, unsigned(decode(entry.raw)[0]), need, account))
    intake.announced.waiting = [Waiting(*each) for each in snapshot.announced]
    intake.announced.replaced = snapshot.replaced_actions
    intake.reported_fields = set(snapshot.reported_fields)
    _load_changes(snapshot.requirements, publisher.requirements)
    migration.widen_figures(publisher.requirements)
    _load_changes(snapshot.covers, publisher.covers)
    publisher.last_clock, publisher.incomplete = snapshot.published_clock, set(snapshot.incomplete)
    for omission in snapshot.omissions:
        state.set_aside.add(omission)
    state.outbox.undrained, state.accounts.redefined = (
        list(map(decode_output, snapshot.undrained)),
        set(snapshot.redefined),
    )


def _store_book(book: UnderlyingBook) -> stored.StoredBook:
    holdings = book.positions.packed()
    return stored.StoredBook([series.key for series in book.series], Array.of(holdings, holdings.view(np.uint8).data))


def _store_ledger(ledger: Ledger) -> stored.StoredLedger:
    """None of its tables is changed in place, so they need no copy."""
    tables = ledger.opening, ledger.fixed, ledger.lots, ledger.published, ledger.unpublished
    opening, fixed, lots, published, unpublished = (Array.of(each, each.view(np.uint8).data) for each in tables)
    return stored.StoredLedger(
        opening,
        ledger.terms,
        fixed,
        lots,
        published,
        unpublished,
        ledger.settled_until,
        sorted(ledger.stale),
        sorted(ledger.exercising),
        ledger.reasons,
        sorted(ledger.told_uncovered),
        ledger.unpaid,
    )


def _load_ledger(snapshot: stored.StoredLedger, state: State, name: str) -> None:
    ledger = state.ledger(state.market.listings[name])
    ledger.opening, ledger.terms = snapshot.opening.records(HOLDING), snapshot.terms
    ledger.fixed, ledger.settled_until = snapshot.fixed.records(CLAIM), snapshot.settled_until
    ledger.unpublished = snapshot.unpublished.records(CLAIM)
    ledger.set_lots(snapshot.lots.records(LOT))
    ledger.set_published(snapshot.published.records(PUBLISHED))
    ledger.stale, ledger.exercising = set(snapshot.stale), set(snapshot.exercising)
    ledger.reasons, ledger.told_uncovered = snapshot.reasons, set(snapshot.told_uncovered)
    ledger.unpaid = snapshot.unpaid
    if ledger.stale or ledger.exercising:
        state.stale_ledgers.add(name)


def _store_accounts(accounts: Accounts) -> stored.StoredAccounts:
    return stored.StoredAccounts(
        members=list(accounts.members.values()),
        lambdas=list(accounts.lambdas.values()),
        currencies=accounts.currencies,
        margin_accounts=[(each.member, each.id, each.currency) for each in accounts.margin_accounts],
        accounts=accounts.definitions,
        **{name: accounts.table[name][: len(accounts.definitions)].tobytes() for name in _UNCHARGED},
    )


def _load_accounts(snapshot: stored.StoredAccounts, accounts: Accounts) -> None:
    accounts.members = {member.member: member for member in snapshot.members}
    accounts.lambdas = {event.credit_group: event for event in snapshot.lambdas}
    accounts.currencies = snapshot.currencies
    for margin_account in snapshot.margin_accounts:
        accounts.add_margin_account(*margin_account)
    for account in snapshot.accounts:
        accounts.set_account(account)
    for name in _UNCHARGED:
        accounts.table[name][: len(getattr(snapshot, name))] = np.frombuffer(getattr(snapshot, name), np.uint8)
    accounts.has_untold = snapshot.uncharged != snapshot.told_uncharged


def _store_otc(otc: OtcBooks) -> stored.StoredOtc:
    return stored.StoredOtc(
        portfolios={currency: book.portfolios for currency, book in otc.books.items()},
        scenarios=[book.scenarios for book in otc.books.values() if book.scenarios],
        fixings=otc.fixings.rates,
        pending=list(otc.pending.values()),
        debits=otc.debits,
        timetable_done=otc.timetable_done,
        valuations=[(slot, valuation) for (slot, _, _), valuation in otc.valuations.items()],
        told_missing=sorted(otc.told_missing),
        counted_debits=otc.counted_debits,
        closes=otc.closes,
        withheld_debits=otc.withheld_debits,
    )


def _load_otc(snapshot: stored.StoredOtc, otc: OtcBooks) -> None:
    otc.fixings.rates, otc.debits, otc.timetable_done = snapshot.fixings, snapshot.debits, snapshot.timetable_done
    for currency, portfolios in snapshot.portfolios.items():
        otc.book(currency).portfolios = portfolios
    for scenarios in snapshot.scenarios:
        otc.set_scenarios(scenarios)
    otc.pending = {(each.account, each.cleared.trade.trade_id): each for each in snapshot.pending}
    otc.valuations = {(slot, each.trade_id, each.date.toordinal()): each for slot, each in snapshot.valuations}
    otc.told_missing = set(snapshot.told_missing)
    otc.counted_debits, otc.withheld_debits = snapshot.counted_debits, snapshot.withheld_debits
    otc.closes = snapshot.closes


def _store_changes(changes: Changes) -> stored.StoredChanges:
    return stored.StoredChanges(*map(Array.of, (changes.published, changes.published_at, changes.waiting.members())))


def _load_changes(snapshot: stored.StoredChanges, changes: Changes) -> None:
    changes.published, changes.published_at = snapshot.published.plain(), snapshot.published_at.plain()
    changes.waiting.allow(len(changes.published))
    changes.waiting.add_all(snapshot.waiting.plain())
