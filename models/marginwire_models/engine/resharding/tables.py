"""Moving the rows of positions, ledgers, pledges, trade ids and published figures."""

from collections.abc import Hashable
from typing import TypeVar

import numpy as np

from marginwire_models.book.positions import HOLDING
from marginwire_models.book.trade_memory import TRADE
from marginwire_models.clearing.claims import CLAIM, PUBLISHED, joined
from marginwire_models.clearing.ledger import LOT
from marginwire_models.engine.resharding.movers import Movers, Renumbering
from marginwire_models.engine.stored import Array, Stored, StoredBook, StoredChanges, StoredLedger, StoredTrades
from marginwire_models.margin.collateral import PLEDGE
from marginwire_models.numerics.arrays import Table, take_rows

Name = TypeVar("Name", bound=Hashable)

_LEDGER_TABLES = {"opening": HOLDING, "fixed": CLAIM, "lots": LOT, "published": PUBLISHED, "unpublished": CLAIM}


def _none(dtype: np.dtype[np.void]) -> Array:
    return Array.of(np.zeros(0, dtype))


def _extended(array: Array, rows: Table) -> Array:
    whole = joined(array.records(rows.dtype, copy=False), rows)
    return Array.of(whole, whole.view(np.uint8).data)


def _point_into(known: list[Name], holdings: Table, own: list[Name]) -> None:
    """Their `series` has indexed `own`. What `known` lacks is added to it."""
    places = {name: place for place, name in enumerate(known)}
    used, inverse = np.unique(holdings["series"], return_inverse=True)
    holdings["series"] = np.array([places.setdefault(own[each], len(places)) for each in used.tolist()], int)[inverse]
    known[:] = places


def move_books(target: Stored, source: Stored, accounts: Renumbering) -> None:
    for name, book in source.books.items():
        holdings, watched = accounts.rows(book.holdings.records(HOLDING)), accounts.keys(source.watched.get(name, {}))
        if len(holdings) or watched:
            own = target.books.setdefault(name, StoredBook([], _none(HOLDING)))
            _point_into(own.series_keys, holdings, book.series_keys)
            own.holdings = _extended(own.holdings, holdings)
            target.watched.setdefault(name, {}).update(watched)


def move_ledgers(target: dict[str, StoredLedger], source: dict[str, StoredLedger], accounts: Renumbering) -> None:
    for name, ledger in source.items():
        rows = {field: accounts.rows(getattr(ledger, field).records(kind)) for field, kind in _LEDGER_TABLES.items()}
        if not any(map(len, rows.values())):
            continue
        opening, fixed, lots, published, unpublished = map(_none, _LEDGER_TABLES.values())
        own = target.setdefault(name, StoredLedger(opening, [], fixed, lots, published, unpublished, 0, [], [], {}, []))
        _point_into(own.terms, rows["opening"], ledger.terms)
        for field, more in rows.items():
            setattr(own, field, _extended(getattr(own, field), more))
        own.settled_until = max(own.settled_until, ledger.settled_until)
        own.stale += accounts.slots(ledger.stale)
        own.exercising += accounts.slots(ledger.exercising)
        own.reasons |= accounts.keys(ledger.reasons)
        own.told_uncovered += accounts.firsts(ledger.told_uncovered)
        own.unpaid |= accounts.first_keys(ledger.unpaid)


def move_pledges(target: Stored, source: Stored, margins: Renumbering) -> None:
    for asset, table in source.pledges.items():
        if len(rows := margins.rows(table.records(PLEDGE), "margin_account")):
            target.pledges[asset] = _extended(target.pledges.get(asset, _none(PLEDGE)), rows)
            target.movements.setdefault(asset, {}).update(margins.keys(source.movements.get(asset, {})))


def move_trade_ids(target: StoredTrades, source: StoredTrades, movers: Movers) -> None:
    """The traces of forgotten ids have no owner, so every shard gets them all."""
    trades = source.trades.records(TRADE, copy=False)
    is_ours = (trades["owner"] == 0) | ((trades["owner"] - 1) % movers.shards == movers.shard)
    known = target.trades.records(TRADE, copy=False)
    is_ours &= ~np.isin(trades["low"], known["low"][known["owner"] == 0]) | (trades["owner"] != 0)
    target.trades = _extended(target.trades, take_rows(trades, is_ours))
    target.forgotten_until = max(target.forgotten_until, source.forgotten_until)
    target.next_forgetting = source.next_forgetting
    traces = {time: each.plain() for time, each in target.traces}
    for time, each in source.traces:
        traces[time] = np.union1d(traces.get(time, each.plain()), each.plain())
    target.traces = [(time, Array.of(each)) for time, each in sorted(traces.items())]


def move_published(target: StoredChanges, source: StoredChanges, moved: Renumbering) -> None:
    for field in ("published", "published_at"):
        rows = [getattr(target, field).plain(), getattr(source, field).plain()[moved.old]]
        setattr(target, field, Array.of(np.concatenate(rows)))
    waiting = [*target.waiting.plain().tolist(), *moved.slots(source.waiting.plain().tolist())]
    target.waiting = Array.of(np.array(waiting, np.int64))
