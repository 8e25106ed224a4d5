"""Daily history: one column for each underlying, currency pair or curve point."""

from dataclasses import dataclass
from datetime import date

import numpy as np
from numpy.typing import NDArray

from marginwire_models.numerics.arrays import Floats

Days = NDArray[np.datetime64]
Mask = NDArray[np.bool_]
Period = tuple[date, date]

STRESS_SHARE_OF_DAYS = 0.1
STRESS_WINDOW_DAYS = 21


@dataclass(frozen=True)
class History:
    days: Days  # ascending, each once
    columns: dict[str, Floats]  # NaN where a day has no value

    def until(self, last: date) -> "History":
        count = int(np.searchsorted(self.days, np.datetime64(last), side="right"))
        return History(self.days[:count], {name: values[:count] for name, values in self.columns.items()})


def returns(prices: Floats, days: int = 1) -> Floats:
    """Relative changes over that many of the column's own quoted days, on the day that they end; otherwise NaN."""
    quoted, changes = np.flatnonzero(prices > 0), np.full(len(prices), np.nan)
    changes[quoted[days:]] = prices[quoted[days:]] / prices[quoted[:-days]] - 1
    return changes


def within(days: Days, periods: list[Period]) -> Mask:
    inside = np.zeros(len(days), bool)
    for first, last in periods:
        inside |= (days >= np.datetime64(first)) & (days <= np.datetime64(last))
    return inside


def find_stress(daily_returns: Floats) -> Mask:
    """The tenth of the days around which these columns, each against its own usual size, moved most. This is ours."""
    known = ~np.isnan(daily_returns)
    squares = np.where(known, daily_returns, 0) ** 2
    relative = squares / np.maximum(squares.sum(axis=0) / np.maximum(known.sum(axis=0), 1), 1e-18)
    window = np.ones(min(STRESS_WINDOW_DAYS, len(squares)))
    turbulence = np.convolve(relative.sum(axis=1), window, "same") / np.maximum(
        np.convolve(known.sum(axis=1), window, "same"), 1
    )
    quoted = np.flatnonzero(known.any(axis=1))
    stressed = np.zeros(len(squares), bool)
    stressed[quoted[np.argsort(-turbulence[quoted], kind="stable")[: int(len(quoted) * STRESS_SHARE_OF_DAYS)]]] = True
    return stressed


def as_periods(days: Days, chosen: Mask) -> list[Period]:
    edges = np.flatnonzero(np.diff(chosen, prepend=False, append=False)).reshape(-1, 2)
    return [(days[start].item(), days[end - 1].item()) for start, end in edges]
