"""Many new trades in a row, booked in columns. It is the short way of `plain` again, at half of its cost.

A run is booked up to its first trade that is not plain, and leaves exactly what one trade after another would.
"""

from collections.abc import Iterator, Sequence
from itertools import groupby, takewhile
from operator import attrgetter
from typing import Any

import numpy as np

from marginwire_models.book import trade_memory
from marginwire_models.clearing.ledger import LOT, TRADE
from marginwire_models.clearing.off_market import tell_if_off_market
from marginwire_models.engine.plain import MOST_VALUE, is_new, plain_after
from marginwire_models.market.series import Kind, Listing, Series
from marginwire_models.numerics.arrays import Floats, Slots, Table, packing, record, take_rows
from marginwire_models.numerics.money import FINE, MICRO
from marginwire_models.otc.state import State
from marginwire_models.rules.suspects import LEAST_SHARE
from marginwire_schemas.fields import SURELY_AFTER, SURELY_BEFORE
from marginwire_schemas.inputs import Input, Trade
from marginwire_schemas.journal import Entry

LEAST_RUN = 200  # since a run has a cost of its own for each underlying

# Of a trade's series. `listing` counts the run's underlyings as they first come. `sign` is 1 for a call, −1 for a put.
_TERMS = record(
    key="i8", name_key="i8", expiry="f8", multiplier="f8", strike="f8", sign="i4", kind="i4", slot="i4", listing="i4"
)
_pack_terms = packing(_TERMS).pack
_SIGNS = {"call": 1, "put": -1}


def long_runs(entries: list[Entry], events: Sequence[Input | None]) -> Iterator[slice]:
    """Where new trades follow each other."""
    if len(events) < LEAST_RUN:
        return
    are_new = [
        type(event) is Trade and entry.refusal is None and event.sent_by is None and is_new(event)
        for entry, event in zip(entries, events, strict=True)
    ]
    end = 0
    for is_of_new_trades, run in groupby(are_new):
        start, end = end, end + len(list(run))
        if is_of_new_trades and end - start >= LEAST_RUN:
            yield slice(start, end)


def book_run(state: State, trades: list[Any]) -> int:
    """Return how many of these new trades, from the first on, it has booked."""
    trades, accounts, series = _known(state, trades)
    return _Run(state, trades, accounts, series).book() if trades else 0


def _known(state: State, trades: list[Trade]) -> tuple[list[Trade], list[int], list[Series]]:
    """As far as their accounts and instruments are known, no event waits on the one, and no name has changed."""
    market, awaited = state.market, state.held.awaited
    series: list[Any] = list(takewhile(bool, map(market.instruments.get, map(attrgetter("instrument"), trades))))
    owners = map(attrgetter("member", "account"), trades[: len(series)])
    accounts: list[Any] = list(map(state.accounts.slots.get, owners))
    known = accounts.index(None) if None in accounts else len(accounts)
    if awaited or market.gone or market.names.meanings:
        are_odd = (
            account in awaited or trade.instrument in market.gone or trade.instrument in market.names.meanings
            for trade, account in zip(trades, accounts[:known], strict=False)
        )
        known = next((place for place, is_odd in enumerate(are_odd) if is_odd), known)
    return trades[:known], accounts[:known], series[:known]


def _terms_of(series: list[Series]) -> tuple[Table, list[Listing]]:
    """In one pass, since a series is seldom in the processor's cache."""
    packed, listings = dict.fromkeys(series, b""), dict[Listing, int]()
    for each in packed:
        terms: Any = each.definition
        packed[each] = _pack_terms(
            each.key,
            each.name_key,
            each.expiry,
            each.multiplier,
            terms.strike or 0.0,
            _SIGNS.get(terms.right, 0),
            each.kind,
            each.slot,
            listings.setdefault(each.listing, len(listings)),
        )
    return np.frombuffer(b"".join(map(packed.__getitem__, series)), _TERMS), list(listings)


def _times_of(trades: list[Trade]) -> Floats:
    times = [each.time for each in trades]
    if times.count(times[0]) == len(times):
        return np.full(len(times), times[0].timestamp())
    return np.array([each.timestamp() for each in times])


class _Run:
    def __init__(self, state: State, trades: list[Trade], accounts: list[int], series: list[Series]) -> None:
        self._state, self._trades, self._series = state, trades, series
        self._terms, self._listings = _terms_of(series)
        self._lots = lots = np.empty(len(trades), LOT)
        self._sizes = np.array([each.quantity for each in trades])
        lots["account"], lots["kind"], lots["series"] = accounts, TRADE, self._terms["key"]
        lots["time"] = lots["stamp"] = _times_of(trades)
        lots["quantity"], lots["price"] = self._sizes.astype(np.int64) * MICRO, [each.price for each in trades]
        scales = self._by_trade([each.definition.price_scale for each in self._listings])
        self._values = self._sizes * (lots["price"] * (self._terms["multiplier"] * scales))

    def _by_trade(self, of_listings: list[float]) -> Floats:
        column: Floats = np.array(of_listings)[self._terms["listing"]]
        return column

    def _count_plain(self) -> int:
        """By the conditions of `plain.book_trade`. A repeated id shows only as the trades are remembered."""
        terms, times, sizes = self._terms, self._lots["time"], self._sizes
        after = self._by_trade([max(plain_after(self._state, each), SURELY_AFTER) for each in self._listings])
        is_plain = (after < times) & (times <= terms["expiry"]) & (times < SURELY_BEFORE) & (terms["kind"] != Kind.LOAN)
        is_plain &= (sizes != 0) & (sizes % 1 == 0) & (self._lots["price"] >= 0)
        is_plain &= np.abs(self._values) + np.abs(sizes * terms["multiplier"]) <= MOST_VALUE
        return len(is_plain) if is_plain.all() else int(is_plain.argmin())

    def book(self) -> int:
        """None is booked if a holding might overflow."""
        state, plain = self._state, self._count_plain()
        listing_of, costs = self._terms["listing"][:plain], np.rint(self._values[:plain] * FINE).astype(np.int64)
        amounts = np.bincount(listing_of, np.abs(self._lots["quantity"][:plain]) + np.abs(costs))
        needs = [int(each * (1 + 1e-9)) + 1 for each in amounts.tolist()]  # a sum of floats may fall short
        books = [state.books[each.id] for each in self._listings[: len(needs)]]
        if not plain or not all(book.has_headroom(need) for book, need in zip(books, needs, strict=True)):
            return 0
        booked = state.trades.remember_new(self._to_remember(plain))
        order, ends = np.argsort(listing_of[:booked], kind="stable"), np.bincount(listing_of[:booked]).cumsum().tolist()
        lots, slots = take_rows(self._lots, order), self._slots(booked)[order]
        held = np.column_stack((lots["account"], slots, lots["quantity"], costs[order], lots["kind"]))
        for book, need, start, end in zip(books, needs, [0, *ends], ends, strict=False):
            book.add_trades(held[start:end], need)
            state.ledgers[book.listing.id].add_all(lots[start:end])
        self._tell_of_those_off_market(booked)
        return booked

    def _to_remember(self, count: int) -> Table:
        rows, trades, lots = np.zeros(count, trade_memory.TRADE), self._trades[:count], self._lots[:count]
        rows["high"], rows["low"] = trade_memory.digests(trades).T
        rows["instrument"], rows["quantity"] = self._terms["name_key"][:count], self._sizes[:count]
        rows["price"], rows["series"], rows["booked_quantity"] = lots["price"], lots["series"], lots["quantity"]
        rows["event_time"] = rows["traded_at"] = lots["time"]
        rows["booked_time"] = self._state.outbox.clock
        rows["owner"] = list(map(trade_memory.owner_of, map(attrgetter("member"), trades)))
        return rows

    def _slots(self, count: int) -> Slots:
        slots: Slots = self._terms["slot"][:count].astype(np.int64)
        for place in np.flatnonzero(slots < 0).tolist():
            slots[place] = self._state.books[self._series[place].listing.id].slot(self._series[place])
        return slots

    def _tell_of_those_off_market(self, count: int) -> None:
        """Most are passed over as `is_near_the_underlying` would."""
        terms, lots, spots = self._terms, self._lots, self._by_trade([each.quote.price for each in self._listings])
        least = np.where(terms["kind"] == Kind.OPTION, np.maximum(terms["sign"] * (spots - terms["strike"]), 0), spots)
        places = np.flatnonzero(~(np.abs(lots["price"] - least) <= LEAST_SHARE * spots)[:count])
        for place, (account, price, time) in zip(
            places.tolist(), lots[["account", "price", "time"]][places].tolist(), strict=True
        ):
            tell_if_off_market(self._state, account, self._series[place], price, time, "a trade")
