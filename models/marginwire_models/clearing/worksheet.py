"""Holdings on their way from one close to the next, in today's shares, and the claims that they leave behind.

Unlike a trade, a reckoning cannot be refused. An account that it takes past what whole numbers can count is
*uncounted*: its margin is capped and incomplete, and no close pays it anything in this underlying.
"""

import math
from collections.abc import Callable
from datetime import date
from typing import NamedTuple

import numpy as np

from marginwire_models.book.positions import CARRIED, HOLDING, SIDES, add_trade, set_carried
from marginwire_models.clearing.claims import CLAIM, joined
from marginwire_models.clearing.ledger import EXERCISE, POSITION, Terms
from marginwire_models.market.market import Market
from marginwire_models.market.past import Close
from marginwire_models.market.series import Kind, Listing, Series
from marginwire_models.numerics.arrays import Floats, Slots, Table, record, take_rows
from marginwire_models.numerics.compiled import kernel
from marginwire_models.numerics.money import FINE, MAX_GROSS_COST, MICRO, whole

MOST = MAX_GROSS_COST  # in fine units or in millionths; the sum of two still fits in 64 bits

# A lot in today's shares. `row` is its holding's, and `contracts` is `quantity` before that was rounded to millionths.
ENTRY = record(row="i8", kind="i8", time="f8", quantity="i8", cost="i8", contracts="f8")


class Period(NamedTuple):
    """The time up to one close. The last is still open, and has none."""

    number: int
    close: Close | None
    settlement_days: int
    pay_day: date  # no value date is earlier


def counts_in_shares(series: Series) -> bool:
    return series.definition is None or series.kind == Kind.LOAN


def terms_of(series: Series, stamp: float = -math.inf) -> Terms:
    """How many of today's contracts one of that time is, and the currency that it gains when its price rises by 1."""
    past = series.listing.past
    if not past.splits:
        return Terms(series.key, 1.0, series.unit_value)
    if counts_in_shares(series):
        return Terms(series.key, float(past.share_ratio(stamp)), series.unit_value)
    contracts = past.contract_ratio(stamp)
    return Terms(series.key, float(contracts), series.unit_value * float(contracts / past.price_ratio(stamp)))


class Worksheet:
    def __init__(self, market: Market, listing: Listing, opening: Table, terms: list[Terms], lots: Table) -> None:
        self.market, self.listing = market, listing
        self.uncounted: set[int] = set()
        self._claims = [np.zeros(0, CLAIM)]
        opening_keys = np.array([each.key for each in terms], np.int64)[opening["series"]]
        keys, series = np.unique(np.append(opening_keys, lots["series"]), return_inverse=True)
        self.series = [market.by_key[key] for key in keys.tolist()]
        accounts = np.append(opening["account"], lots["account"]).astype(np.int64)
        pairs, rows = np.unique(accounts << 32 | series, return_inverse=True)
        self.holdings: Table = np.zeros(len(pairs), HOLDING)
        self.holdings["account"], self.holdings["series"] = pairs >> 32, pairs & 0xFFFFFFFF
        self._open(rows[: len(opening)], opening, terms)
        self.entries = self._entries(rows[len(opening) :], lots)

    def _open(self, rows: Slots, opening: Table, terms: list[Terms]) -> None:
        ratios, values = np.ones(len(terms)), np.ones(len(terms))
        for place in np.bincount(opening["series"]).nonzero()[0].tolist():
            then, series = terms[place], self.market.by_key[terms[place].key]
            now = terms_of(series)
            ratios[place] = now.ratio / then.ratio
            if series.kind != Kind.LOAN and not math.isclose(now.unit_value, then.unit_value, rel_tol=1e-12):
                values[place] = now.unit_value / then.unit_value
        self.holdings["carried_time"][rows] = opening["carried_time"]
        for column, factors in zip(SIDES + CARRIED, (ratios, ratios, values, values) * 2, strict=True):
            self.holdings[column][rows] = self._times(rows, opening[column], factors[opening["series"]])
        self.uncounted.update(self.accounts(self.rows_where(lambda each: each.kind == Kind.UNCOUNTED)).tolist())

    def _times(self, rows: Slots, amounts: Slots, factors: Floats) -> Slots:
        if (factors == 1).all():
            return amounts
        return np.where(factors == 1, amounts, self.counted(rows, amounts * factors))

    def _entries(self, rows: Slots, lots: Table) -> Table:
        stamps = [-math.inf, *(math.nextafter(each.time, math.inf) for each in self.listing.past.splits)]
        epochs = np.searchsorted(stamps, lots["stamp"], side="right") - 1
        series, ratios, unit_values = self.holdings["series"][rows], np.ones(len(lots)), np.ones(len(lots))
        for epoch in np.bincount(epochs).nonzero()[0].tolist():
            terms, these = np.array([terms_of(each, stamps[epoch])[1:] for each in self.series]), epochs == epoch
            ratios[these], unit_values[these] = terms[series[these]].T
        entries, costs = np.zeros(len(lots), ENTRY), lots["quantity"] / MICRO * (lots["price"] * unit_values) * FINE
        entries["row"], entries["kind"], entries["time"] = rows, lots["kind"], lots["time"]
        entries["quantity"], entries["cost"] = (
            self._times(rows, lots["quantity"], ratios),
            self.counted(rows, np.rint(costs)),
        )
        entries["contracts"] = lots["quantity"] / MICRO * ratios
        return entries

    def book(self, entries: Table, holdings: Table | None = None) -> None:
        """Trades and positions, in the same way as when they arrived."""
        refused = _book(self.holdings if holdings is None else holdings, entries)
        self.uncounted.update(self.accounts(entries["row"][refused]).tolist())

    def of_rows(self, figure: Callable[[Series], float]) -> Floats:
        """For each holding, a figure of its series."""
        figures: Floats = np.array([figure(each) for each in self.series] or [0.0], float)[self.holdings["series"]]
        return figures

    def rows_where(self, wanted: Callable[[Series], bool]) -> Slots:
        return self.of_rows(wanted).nonzero()[0]

    def by_series(self, rows: Slots) -> list[tuple[Series, Slots]]:
        if not len(rows):
            return []
        rows = rows[np.argsort(self.holdings["series"][rows], kind="stable")]
        places, starts = np.unique(self.holdings["series"][rows], return_index=True)
        return list(zip((self.series[each] for each in places), np.split(rows, starts[1:]), strict=False))

    def rows_of(self, accounts: Slots, series: Series) -> Slots:
        """These accounts' holdings of a series. Those that they lack are added."""
        if series not in self.series:
            self.series.append(series)
        place = self.series.index(series)
        missing = np.setdiff1d(accounts, self.holdings["account"][self.holdings["series"] == place])
        added = np.zeros(len(missing), HOLDING)
        added["account"], added["series"] = missing, place
        self.holdings = joined(self.holdings, added) if len(added) else self.holdings
        rows = np.flatnonzero(self.holdings["series"] == place)
        rows = rows[np.argsort(self.accounts(rows))]
        return rows[np.searchsorted(self.accounts(rows), accounts)]

    def accounts(self, rows: Slots) -> Slots:
        accounts: Slots = self.holdings["account"][rows]
        return accounts

    def contracts(self, rows: Slots) -> Floats:
        net: Floats = (self.holdings["bought"][rows] - self.holdings["sold"][rows]) / MICRO
        return net

    def cost(self, rows: Slots) -> Slots:
        cost: Slots = self.holdings["paid"][rows] - self.holdings["received"][rows]
        return cost

    def counted(self, rows: Slots, amounts: Floats) -> Slots:
        """An amount for each of these rows, as a whole number."""
        fits = np.abs(amounts) <= MOST
        if not fits.all():
            self.uncounted.update(self.accounts(rows[~fits]).tolist())
        return whole(np.where(fits, amounts, 0.0))

    def set_cost(self, rows: Slots, cost: Slots | int) -> None:
        self.holdings["paid"][rows], self.holdings["received"][rows] = cost, 0

    def remove(self, rows: Slots) -> None:
        for column in SIDES + CARRIED:
            self.holdings[column][rows] = 0

    def trade(self, rows: Slots, series: Series, quantity: Slots, cost: Slots | int = 0) -> None:
        """Book another series to these rows' accounts."""
        entries = np.zeros(len(rows), ENTRY)
        entries["row"], entries["kind"] = self.rows_of(self.accounts(rows), series), 1
        entries["quantity"], entries["cost"] = quantity, cost
        self.book(entries)

    def claim(self, accounts: Slots, kind: Kind, period: Period, value_date: date | Slots, cost: Slots) -> Table:
        """Return the new claims, for a delivery to be filled in."""
        claims = np.zeros(len(accounts), CLAIM)
        if not len(claims):
            return claims
        claims["account"], claims["kind"], claims["close"], claims["cost"] = accounts, kind, period.number, cost
        days = value_date.toordinal() if isinstance(value_date, date) else value_date
        claims["value_date"] = np.maximum(days, period.pay_day.toordinal())
        self._claims.append(claims)
        return claims

    def add_claims(self, claims: Table) -> None:
        self._claims.append(claims)

    def claims(self) -> Table:
        self._claims = [joined(*self._claims)]
        return self._claims[0]

    def days_of(self, times: Floats, day_for: Callable[[date], date]) -> Slots:
        """For each time, the ordinal of a date that follows from its day."""
        quarters, places = np.unique(times // 900, return_inverse=True)  # no day begins within a quarter of an hour
        days = [self.market.calendar.day_of(each * 900) for each in quarters.tolist()]
        ordinals = {day: day_for(day).toordinal() for day in set(days)}
        return np.array([ordinals[day] for day in days], np.int64)[places]

    def held(self) -> Table:
        """The holdings that are not empty, with the mark of each account that is uncounted."""
        if self.uncounted:
            marker = self.market.dated_series(self.listing, Kind.UNCOUNTED, None)
            rows = self.rows_of(np.array(sorted(self.uncounted)), marker)
            self.holdings["bought"][rows] = 1
        is_held = np.any([self.holdings[column] != 0 for column in SIDES + CARRIED], axis=0)
        return take_rows(self.holdings, is_held | (self.holdings["carried_time"] > self.listing.past.closed_at))


@kernel
def _book(holdings: Table, entries: Table) -> Table:
    """Return which of them were too large."""
    refused = np.zeros(len(entries), np.bool_)
    for place, entry in enumerate(entries):
        if entry["kind"] == POSITION:
            set_carried(holdings, entry["row"], entry["quantity"], entry["cost"], entry["time"])
        elif entry["kind"] != EXERCISE:
            refused[place] = not add_trade(holdings, entry["row"], entry["quantity"], entry["cost"], entry["kind"])
    return refused
