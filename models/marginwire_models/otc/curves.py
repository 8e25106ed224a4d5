"""One currency's curves and fixings as of one day, and trades' open flows on them."""

import math
from collections.abc import Sequence
from itertools import product

import numpy as np

from marginwire_models.market.calendars import CurrencyDays
from marginwire_models.market.curves import NO_POINTS, zero_rate
from marginwire_models.market.market import Market
from marginwire_models.numerics.arrays import Floats, Table, as_bytes
from marginwire_models.otc.conventions import CURRENCIES, index_name
from marginwire_models.otc.fixings import Fixings, Growth
from marginwire_models.otc.portfolio import Cleared
from marginwire_models.otc.valuation import (
    LONGEST_DAYS,
    OPEN_FLOW,
    Shocks,
    discount_factors,
    shocks_of,
    value_flows,
    value_flows_under_two,
)

FIXED_AHEAD_DAYS = 14  # a term rate is published a few days before its period
LEAST_GROWTH = 0.01  # that a FRA's payment is divided by: near 0 that has no bound, and below it the wrong sign

Gap = tuple[str, int]  # an index, and the day of a fixing that it lacks or cannot use


class RateCurves:
    def __init__(self, currency: str, market: Market, fixings: Fixings, today: int) -> None:
        self.currency, self.today = currency, today
        self._market, self._fixings = market, fixings
        self._indices: list[str] = []  # curve 0 discounts, and curve n + 1 projects index n
        self._factors: Floats = np.zeros((0, 0))
        self._made_from: list[Floats] = []
        self._reach, self._is_stale = 1, True

    def follow(self, source: "RateCurves") -> None:
        """So that it can value the flows that another has opened."""
        self.today, self._indices, self._reach = source.today, list(source._indices), source._reach

    @property
    def days(self) -> CurrencyDays:
        return self._market.calendars.of(self.currency)

    def moved(self) -> None:
        self._is_stale = True

    def _points(self, index: str | None) -> Floats | None:
        """The newest curve of that name; without an index, the currency's own."""
        named = [
            (curve.time, name or "", points)
            for (currency, name), (curve, points) in self._market.curves.items()
            if currency == self.currency and (name and index_name(name)) == index
        ]
        return max(named, key=lambda each: each[:2])[2] if named else None

    @property
    def discounting(self) -> Floats | None:
        points = self._points(None)
        market = CURRENCIES.get(self.currency)
        return self._points(market.overnight_index) if points is None and market else points

    def projection(self, index: str) -> Floats:
        return next(each for each in (self._points(index), self.discounting, NO_POINTS) if each is not None)

    def open_flows(self, cleared: Cleared) -> tuple[Table, list[tuple[int, Gap]]]:
        """The unpaid flows, and for each that rests on an estimated fixing, its place and that fixing."""
        flows, indices, today, days = cleared.unpaid, cleared.indices, self.today, self.days
        for index in (each for each in indices if each not in self._indices):
            self._indices.append(index)
            self._is_stale = True
        at_start = flows["pay"] == flows["start"]
        opened, gaps = np.zeros(len(flows), OPEN_FLOW), []
        others, ends = (
            np.where(at_start, flows[one], flows[another]) for one, another in (("end", "start"), ("start", "end"))
        )
        for column, dates in ("pay", flows["pay"]), ("other", others), ("end", ends):
            opened[column] = np.clip(dates - today, 0, LONGEST_DAYS)  # what is due and not yet paid counts in full
        opened["curve"] = np.array([self._indices.index(each) + 1 for each in indices])[flows["is_stub"]]
        opened["cash"], opened["floating"] = flows["cash"], flows["floating"]
        for place in np.flatnonzero((flows["start"] <= today + FIXED_AHEAD_DAYS) & (flows["floating"] != 0)).tolist():
            pay, start, end, is_stub, cash, floating = flows[place].item()
            grow = self._fixings.compounded if cleared.compounds(index := indices[is_stub]) else self._fixings.term
            growth = grow(days, index, start, end, today, 0.0)
            if growth.missing:
                growth = grow(days, index, start, end, today, zero_rate(self.projection(index), 0.0))
            if pay == start and growth.factor < LEAST_GROWTH:
                years = (end - start) / 365
                growth = Growth(math.exp(zero_rate(self.projection(index), years) * years), end, start)
            if growth.missing:
                gaps.append((place, (index, growth.missing)))
            row = opened[place]
            if growth.until >= end:
                row["cash"], row["floating"] = (
                    cash + floating * (1 / growth.factor if pay == start else growth.factor),
                    0,
                )
            elif growth.until > start:
                row["other"], row["floating"] = min(growth.until - today, LONGEST_DAYS), floating * growth.factor
        if len(flows) and (last := int(max(opened["pay"].max(), opened["other"].max()))) >= self._reach:
            self._reach, self._is_stale = min(last + 366, LONGEST_DAYS + 1), True
        return opened, gaps

    def _update_factors(self) -> None:
        discounting = self.discounting
        curves = [NO_POINTS if discounting is None else discounting, *map(self.projection, self._indices)]
        if self._factors.shape != (len(curves), self._reach):
            self._factors, self._made_from = np.empty((len(curves), self._reach)), []
        for number, points in enumerate(curves):
            if number and points is curves[0]:
                self._factors[number] = self._factors[0]
            elif not self._made_from or points is not self._made_from[number]:
                discount_factors(points, self._factors[number])
        self._made_from, self._is_stale = curves, False

    def basis_gains(self, flows: Table, starts: Table, shift: float) -> Floats:
        """Index curves × (down, up) × parts: the gain when that curve alone is shifted, wherever it is in use."""
        values = self.value(flows, starts, unshocked := shocks_of(None))[0]
        names = sorted(
            {index_name(name) for currency, name in self._market.curves if currency == self.currency and name}
        )
        moved = [rows for name in names if any(rows := [each is self._points(name) for each in self._made_from])]
        gains = np.zeros((len(moved), 2, len(values)))
        for (curve, rows), (side, sign) in product(enumerate(moved), enumerate((-1, 1))):
            factors = self._factors.copy()
            factors[rows] *= _discounted(sign * shift, factors.shape[1])
            gains[curve, side] = value_flows_under_two(flows, starts, factors, unshocked.changes)[0] - values
        return gains

    def value(self, flows: Table, starts: Table, shocks: Shocks) -> tuple[Floats, Floats]:
        if self._is_stale:
            self._update_factors()
        if shocks.changes.shape[1] == 2:
            return value_flows_under_two(flows, starts, self._factors, shocks.changes)
        return value_flows(flows, starts, self._factors, shocks.places, shocks.changes)


def _discounted(rate: float, days: int) -> Floats:
    factors = np.empty(days)
    discount_factors(np.array([[1.0, rate]]), factors)
    return factors


def joined(parts: Sequence[Table]) -> tuple[Table, Table]:
    """The flows in one array, and where each part starts."""
    flows = np.concatenate([as_bytes(each) for each in parts]).view(OPEN_FLOW) if parts else np.zeros(0, OPEN_FLOW)
    return flows, np.cumsum([0, *map(len, parts)])
