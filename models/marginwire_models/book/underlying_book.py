"""Everything that a shard holds in one underlying: the held series, their rows, and the cells."""

from array import array
from collections.abc import Iterable
from copy import copy
from typing import Self

import numpy as np

from marginwire_models.book.accounts import Accounts
from marginwire_models.book.positions import CARRIED, SIDES, Positions, add_trade, set_carried
from marginwire_models.book.sums import withdraw_cells
from marginwire_models.market.charge_rows import ChargeRows, has_charges
from marginwire_models.market.market import Market
from marginwire_models.market.rows import revalue, row_of
from marginwire_models.market.series import Change, Listing, Series
from marginwire_models.market.valuation import SERIES
from marginwire_models.numerics.arrays import (
    Floats,
    Slots,
    Table,
    aligned,
    aligned_empty,
    copied,
    first_slots,
    stable_key,
    take_rows,
    with_room,
)
from marginwire_models.pricing import ROW, TERMS, Cache

_AMOUNTS = [*SIDES, *CARRIED, "carried_time"]


class UnderlyingBook:
    def __init__(self, listing: Listing, market: Market, accounts: Accounts) -> None:
        self.listing = listing
        self._positions = Positions()
        self._waiting = array("q")  # trades that are not in the positions yet, five numbers each
        self._headroom = 0  # at least; see `Positions.headroom`
        self.series: list[Series] = []
        self.table: Table = np.zeros(0, SERIES)
        self.terms: Table = np.zeros(0, TERMS)
        self.rows: Floats = np.zeros((0, ROW))
        self._cache = Cache()
        self._market, self._accounts = market, accounts
        self.traded: set[int] = set()  # cells, since they were last margined
        self.surveyed: Slots = np.zeros(0, np.int64)  # each series' problems, when its cells were last surveyed
        self._added: list[int] = []
        self._options_on: dict[Series, list[Series]] = {}
        self.key = 0
        self.market_group = listing.im_group
        self.counted_currency: str | None = None  # under which its cells are in the accounts' net values, if they are
        self.charge_rows: ChargeRows | None = None  # while a charge is on
        self.legs: Slots = np.zeros(0, np.int64)  # in its offset group, for as many cells as have been given one
        market.touch(listing, Change.TERMS)

    @property
    def positions(self) -> Positions:
        if self._waiting:
            trades = np.array(self._waiting).reshape(-1, 5)
            trades[:, 0] = cells = list(map(self._positions.cell, self._waiting[::5]))
            self.traded.update(cells)
            self._positions.add_trades(trades, self.table)
            del self._waiting[:]  # a shallow copy of the book has the same list
        return self._positions

    @positions.setter
    def positions(self, positions: Positions) -> None:
        self._positions, self._waiting, self._headroom = positions, array("q"), 0

    def slot(self, series: Series) -> int:
        """The series' row. Only series that somebody holds have one, and only they are priced."""
        if series.slot < 0:
            slot = series.slot = len(self.series)
            self.series.append(series)
            self.table, self.terms = with_room(self.table, slot + 1), with_room(self.terms, slot + 1)
            if slot == len(self.rows):
                self.rows = aligned(with_room(self.rows, slot + 1))
            self.surveyed = with_room(self.surveyed, slot + 1)
            self._describe(series)
            self._added.append(slot)
        return series.slot

    def _describe(self, series: Series) -> None:
        self.table[series.slot] = row_of(self._market, series)
        self._note_future(series)

    def _note_future(self, series: Series) -> None:
        if future := self._market.future_under(series):
            self._options_on.setdefault(future, []).append(series)

    def _locate(self, account: int, series: Series) -> int:
        slot, cell = self.slot(series), self.positions.cell(account)
        self.traded.add(cell)
        self._headroom = 0
        self._market.touch(self.listing, Change.SOME)
        return self.positions.locate(cell, self.table, slot)

    def add_trade(self, account: int, series: Series, quantity: int, cost: int, sign: int = 1) -> bool:
        """Return False, booking nothing, if that would overflow.

        One that surely fits waits until the positions are next read. Booked together, trades cost a third as much.
        """
        size = abs(quantity) + abs(cost)
        if size > self._headroom and not self.has_headroom(size):
            place = self._locate(account, series)
            return add_trade(self.positions.holdings, place, quantity, cost, sign)
        self._headroom -= size
        self._waiting.fromlist([account, series.slot if series.slot >= 0 else self.slot(series), quantity, cost, sign])
        if not self.listing.changed:
            self._market.touch(self.listing, Change.SOME)
        return True

    def has_headroom(self, size: int) -> bool:
        """For trades whose absolute quantities and costs add up to this."""
        if size > self._headroom:
            self._headroom = self.positions.headroom()
        return size <= self._headroom

    def add_trades(self, trades: Slots, size: int) -> None:
        """Rows of account, slot, quantity, cost and sign, which it has the headroom for."""
        self._headroom -= size
        self._waiting.frombytes(trades.tobytes())
        self._market.touch(self.listing, Change.SOME)

    def set_opening(self, account: int, series: Series, quantity: int, cost: int, time: float) -> bool:
        place = self._locate(account, series)
        return set_carried(self.positions.holdings, place, quantity, cost, time)

    def replace(self, accounts: Iterable[int], holdings: Table, series: list[Series]) -> None:
        """These accounts' holdings, as `load` replaces all. No series is priced again for it."""
        for account in accounts:
            if len(held := self.positions.of_account(account)):
                self._locate(account, self.series[held["series"][0]])
                held[_AMOUNTS] = 0
        for holding in holdings:
            place = self._locate(int(holding["account"]), series[holding["series"]])
            self.positions.holdings[_AMOUNTS][place] = holding[_AMOUNTS]

    def net_quantity(self, account: int, series: Series) -> int:
        held = self.positions.of_account(account)
        return int((held["bought"] - held["sold"])[held["series"] == series.slot].sum())

    def holds(self, account: int) -> bool:
        """Whether the account has a position here, or cash that is due."""
        held = self.positions.of_account(account)
        return bool(len(held) and ((held["bought"] != held["sold"]) | (held["paid"] != held["received"])).any())

    def holders(self) -> list[int]:
        held = self.positions.packed()
        is_open = (held["bought"] != held["sold"]) | (held["paid"] != held["received"])
        accounts: list[int] = np.unique(held["account"][is_open]).tolist()
        return accounts

    def load(self, holdings: Table, series: list[Series] | dict[int, Series], priced_in: Self | None = None) -> None:
        """Replace all holdings; their `series` column indexes `series`. Series that nobody holds lose their rows.

        `priced_in` is an up-to-date book whose slots those are, so that its rows can be taken as they stand.
        """
        self._withdraw()
        self._headroom = 0
        used = np.flatnonzero(np.bincount(holdings["series"]))
        holdings["series"] = np.searchsorted(used, holdings["series"])
        for old in self.series:
            old.slot = -1
        self.series = [series[index] for index in used.tolist()]
        for slot, each in enumerate(self.series):
            each.slot = slot
        self.traded.clear()
        self._added.clear()
        self.legs = self.legs[:0]
        count = len(used)
        self.terms, self._cache, self.surveyed = np.zeros(count, TERMS), Cache(), np.zeros(count, np.int64)
        if priced_in is None:
            self.table, self.rows = np.zeros(count, SERIES), aligned(np.zeros((count, ROW)))
            self.table["key"] = [each.key for each in self.series]
            self._market.touch(self.listing, Change.TERMS)
        else:
            self.table, self.rows, self.key = take_rows(priced_in.table, used), priced_in.rows[used], priced_in.key
            self.surveyed, self.listing.changed = priced_in.surveyed[used], Change.CONVERSION
            self._follow_charges()
            for option in self.series if priced_in._options_on else ():
                self._note_future(option)
        self.positions.load(holdings, self.table)

    def copy_to_reprice(self, listing: Listing, market: Market, accounts: Accounts) -> Self:
        """It has no holdings, so its cells can be margined at other prices but never surveyed."""
        book, positions = copy(self), Positions()
        positions.cells, positions.cell_of = copied(self.positions.cells), dict(self.positions.cell_of)
        positions.at_risk = copied(self.positions.at_risk)
        book.listing, book._market, book._accounts, book.positions = listing, market, accounts, positions
        book.series, book.traded, book._added = list(self.series), set(), []
        book.table, book.terms, book._cache = copied(self.table), copied(self.terms), self._cache.copy()
        book.rows, book.surveyed = aligned_empty(self.rows.shape), np.zeros_like(self.surveyed)
        book.charge_rows = self.charge_rows and self.charge_rows.copy()
        return book

    def _withdraw(self) -> None:
        accounts, cells = self._accounts, self.positions.cells[: len(self.positions.cell_of)]
        sums = accounts.clean_im_in(self.market_group), accounts.net_values_in(self.counted_currency)
        withdraw_cells(cells, accounts.table, *sums, accounts.changed.array)

    def _follow_charges(self) -> None:
        underlying, market = self.listing.definition, self._market
        counted = self.listing.im_group, underlying.currency if market.house.fx_range else None
        if counted != (self.market_group, self.counted_currency):
            self._withdraw()
            self.market_group, self.counted_currency = counted
        if not (has_charges(underlying) or self.counted_currency or self.listing.id in market.offset):
            self.charge_rows = None
        elif self.charge_rows is None or self.charge_rows.underlying is not underlying:
            self.charge_rows = ChargeRows(underlying)

    def reprice(self) -> tuple[bool, Slots]:
        """Bring the series' rows up to date. Return whether one was quoted anew, and the rows that were priced."""
        change, slots = self.listing.changed, first_slots(0)
        requoted = self._take_quotes(change)
        if self.charge_rows and (change == Change.TERMS or len(self.charge_rows.extras) != len(self.series)):
            self.charge_rows.lay_out(self.table[: len(self.series)])
        if change >= Change.PRICES or requoted or self._added:
            slots = first_slots(len(self.series)) if change >= Change.PRICES else np.unique(requoted + self._added)
            price = self.charge_rows.revalue if self.charge_rows else revalue
            price(self._market, self.listing, self.table, slots, self.terms, self._cache, self.rows)
            self._added = []
        return bool(requoted), slots

    def _take_quotes(self, change: Change) -> list[int]:
        """Copy new quotes into the table. Return the rows that they put out of date."""
        if change == Change.TERMS:
            self._follow_charges()
            self.key = stable_key(f"{self.listing.id} {self.listing.definition.currency}")
            self._options_on.clear()
            for series in self.series:
                self._describe(series)
            return []
        slots = []
        for quoted in self.listing.requoted:
            for series in (quoted, *self._options_on.get(quoted, ())):
                if series.slot >= 0:
                    self.table[series.slot] = row_of(self._market, series)
                    slots.append(series.slot)
        return slots
