"""Price and volatility ranges from history, with the guards against procyclicality of EU 153/2013 art. 28.

Every function gives a range for each day from what was known at that day's close, so `calibrate` takes the last and
`backtest` takes them all.
"""

import math
from bisect import bisect_left, insort
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from marginwire_models.numerics.arrays import Floats
from marginwire_models.validation.history import Days, Period, find_stress, returns, within

YEAR_DAYS = 252
REVIEW_DAYS = 63  # stress periods are found anew each quarter
REBUILD_PER_DAY = 0.0025  # a spent buffer of 25% is back in 90 days
REALISED_DAYS = 21
MAX_PRICE_RANGE = 5.0
# Two-day ranges of price and of volatility, for an underlying with too little history.
FALLBACKS = {"stock": (0.25, 0.25), "index": (0.15, 0.15), "commodity": (0.25, 0.25), "fixed_income": (0.04, 0.04)}


@dataclass(frozen=True)
class Settings:
    confidence: float = 0.99
    horizon: int | None = None  # by kind, unless given
    lookback: int = YEAR_DAYS
    buffer: float = 0.25
    stress_weight: float = 0.25
    floor_years: int = 10
    stress_periods: tuple[Period, ...] = ()  # found in each column's own past, unless given
    keep_jumps: bool = False

    def horizon_of(self, kind: str) -> int:
        return self.horizon or (7 if kind == "fixed_income" else 2)


@dataclass(frozen=True)
class Ranges:
    values: Floats  # for each day; the fallback until there is a lookback's worth of moves
    observations: int
    is_fallback: bool  # on the last day


def fallback_price_range(kind: str, horizon: int) -> float:
    return FALLBACKS[kind][0] * math.sqrt(horizon / 2)


def price_ranges(days: Days, prices: Floats, kind: str, settings: Settings) -> Ranges:
    horizon = settings.horizon_of(kind)
    fallback = fallback_price_range(kind, horizon)
    return _ranges(days, returns(prices, horizon), returns(prices), fallback, settings, MAX_PRICE_RANGE)


def volatility_ranges(days: Days, volatilities: Floats, kind: str, settings: Settings) -> Ranges:
    horizon = settings.horizon_of(kind)
    fallback = FALLBACKS[kind][1] * math.sqrt(horizon / 2)
    return _ranges(days, _differences(volatilities, horizon), _differences(volatilities, 1), fallback, settings)


def realised_volatility(prices: Floats) -> Floats:
    daily, realised = np.log1p(returns(prices)), np.full(len(prices), np.nan)
    known = np.flatnonzero(~np.isnan(daily))
    if len(known) >= REALISED_DAYS:
        variances = sliding_window_view(daily[known] ** 2, REALISED_DAYS).mean(axis=1)
        realised[known[REALISED_DAYS - 1 :]] = np.sqrt(variances * YEAR_DAYS)
    return realised


def implied_volatility(column: Floats) -> Floats:
    """As fractions. A column that starts above 3 is in percent, as VIX is; 0 means missing."""
    quoted = np.where(column > 0, column, np.nan)
    return quoted / 100 if (column[column > 0][:1] > 3).any() else quoted


def carried_forward(values: Floats) -> Floats:
    return values[np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(len(values))))]


def trailing(values: list[float], length: int) -> Iterator[list[float]]:
    """For each value, the last `length` up to it in ascending order. The list is good until the next."""
    window: list[float] = []
    for index, value in enumerate(values):
        insort(window, value)
        if index >= length:
            del window[bisect_left(window, values[index - length])]
        yield window


def quantile(ascending: list[float], tail: float) -> float:
    """The smallest value with no more than that share above it. Nothing is interpolated."""
    allowed = int(tail * len(ascending) + 1e-9)
    return ascending[-1 - allowed] if allowed < len(ascending) else 0.0


def weighted_quantile(recent: list[float], stressed: list[float], stress_weight: float, tail: float) -> float:
    """The quantile of two ascending samples together: the best way to share the tail between them."""
    each = (1 - stress_weight) / len(recent)
    most = min(int(tail / each + 1e-9), len(recent) - 1) if each else 0
    shared = (
        max(recent[-1 - count] if each else 0.0, quantile(stressed, max(tail - count * each, 0) / stress_weight))
        for count in range(most + 1)
    )
    return min(shared)


def _differences(values: Floats, days: int) -> Floats:
    known, changes = np.flatnonzero(~np.isnan(values)), np.full(len(values), np.nan)
    changes[known[days:]] = values[known[days:]] - values[known[:-days]]
    return changes


def _ranges(
    days: Days, moves: Floats, daily: Floats, fallback: float, settings: Settings, limit: float = math.inf
) -> Ranges:
    known = np.flatnonzero(~np.isnan(moves))
    sizes = np.abs(moves[known])
    calculated = np.array(list(_calculated(days[known], sizes, daily[known], settings)))
    # A price that has stood still says as little about its risk as one with no past.
    unfounded = (np.arange(1, len(known) + 1) < settings.lookback) | (calculated == 0)
    found = np.full(len(known), np.nan)
    found[~unfounded] = list(_buffered(calculated[~unfounded].tolist(), settings.buffer))
    found[unfounded] = np.maximum(np.maximum.accumulate(sizes) * (1 + settings.buffer), fallback)[unfounded]
    values = np.full(len(days), np.nan)
    values[known] = found
    values = np.minimum(np.nan_to_num(carried_forward(values), nan=fallback), limit)
    return Ranges(np.ceil(values * 1e4 - 1e-6) / 1e4, len(known), bool(unfounded[-1:].all()))


def _calculated(days: Days, sizes: Floats, daily: Floats, settings: Settings) -> Iterator[float]:
    """The largest of the lookback's quantile, that with weight on stress (art. 28(1)(b)) and the floor (c)."""
    tail, values = 1 - settings.confidence, sizes.tolist()
    lookbacks = trailing(values, settings.lookback)
    floors = trailing(values, settings.floor_years * YEAR_DAYS or settings.lookback)
    for recent, long, stressed in zip(lookbacks, floors, _stressed(days, sizes, daily, settings), strict=True):
        weighted = weighted_quantile(recent, stressed, settings.stress_weight, tail) if stressed else 0.0
        yield max(quantile(recent, tail), weighted, quantile(long, tail))


def _stressed(days: Days, sizes: Floats, daily: Floats, settings: Settings) -> Iterator[list[float]]:
    """For each day, the stressed moves known by then, in ascending order."""
    given, stressed = within(days, list(settings.stress_periods)), list[float]()
    for index in range(len(sizes)):
        if settings.stress_weight and given[index]:
            insort(stressed, float(sizes[index]))
        elif settings.stress_weight and not settings.stress_periods and (index + 1) % REVIEW_DAYS == 0:
            stressed = np.sort(sizes[: index + 1][find_stress(daily[: index + 1, None])]).tolist()
        yield stressed


def _buffered(calculated: list[float], buffer: float) -> Iterator[float]:
    """Art. 28(1)(a): a rise spends the buffer before it moves the range. How it is rebuilt is ours."""
    held = math.inf
    for value in calculated:
        held = max(value, min(held * (1 + REBUILD_PER_DAY), value * (1 + buffer)))
        yield held
