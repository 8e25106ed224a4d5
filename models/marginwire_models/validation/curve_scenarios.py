"""Curve scenarios for OTC IM, from a history of rates by tenor."""

import re

import numpy as np

from marginwire_models.numerics.arrays import Floats
from marginwire_models.validation.calibration import quantile
from marginwire_models.validation.history import History, Period, find_stress, within

HORIZON_DAYS = 5
MOST_SCENARIOS = 1200  # with 20 tenors, still inside the limit on an event's size
MOST_TENORS = 20
LEAST_SCENARIOS = 200  # for a 99.5% VaR to rest on one whole observation
STRESS_SHARE = 0.25
INDEX_YEARS, BASIS_CONFIDENCE = (0.25, 0.5), 0.995

_TENOR = re.compile(r"(\d+(?:\.\d+)?)\s*(d|w|m|y)[a-z]*", re.IGNORECASE)
_YEARS = {"d": 1 / 365, "w": 7 / 365, "m": 1 / 12, "y": 1.0}


def tenor_of(column: str) -> float | None:
    """3M, 3 Mo and 0.25Y are a quarter of a year."""
    found = _TENOR.fullmatch(column.strip())
    return round(float(found[1]) * _YEARS[found[2].lower()], 6) or None if found else None


def historical_shifts(
    history: History, stress: list[Period], horizon: int = HORIZON_DAYS
) -> tuple[list[float], Floats]:
    """Overlapping changes: the latest ones, and a quarter from the most stressed days. Tenors may have gaps."""
    columns = sorted((tenor, name) for name in history.columns if (tenor := tenor_of(name)))
    tenors = [tenor for tenor, _ in columns]
    if not 0 < len(set(tenors)) == len(tenors) <= MOST_TENORS:
        raise ValueError(f"it needs from 1 to {MOST_TENORS} columns with different tenors, named like 3M or 10Y")
    rates = np.column_stack([history.columns[name] for _, name in columns])
    quoted = ~np.isnan(rates).all(axis=1)
    rates, days = rates[quoted], history.days[quoted]
    changes, days = rates[horizon:] - rates[:-horizon], days[horizon:]
    usable = ~np.isnan(changes).all(axis=1)
    changes, days = changes[usable], days[usable]
    if len(changes) < LEAST_SCENARIOS:
        raise ValueError(f"it gives {len(changes)} changes over {horizon} days, and {LEAST_SCENARIOS} are needed")
    for row in changes:
        known = ~np.isnan(row)
        row[:] = np.interp(tenors, np.array(tenors)[known], row[known])
    if len(changes) > MOST_SCENARIOS:
        recent = len(changes) - round(MOST_SCENARIOS * (1 - STRESS_SHARE))
        earlier = np.flatnonzero((within(days, stress) if stress else find_stress(changes))[:recent])
        largest = earlier[np.argsort(-(changes[earlier] ** 2).sum(axis=1), kind="stable")][
            : round(MOST_SCENARIOS * STRESS_SHARE)
        ]
        changes = changes[[*sorted(largest), *range(recent, len(changes))]]
    return tenors, np.round(changes, 6)


def basis_range(tenors: list[float], shifts: Floats) -> tuple[float, str]:
    """With what it rests on. A history of one curve shows no basis, so the gap between two of its tenors stands in."""
    distances = np.abs(np.log(np.array(tenors)[:, None] / INDEX_YEARS))
    near = int(distances[:-1, 0].argmin())
    far = near + 1 + int(distances[near + 1 :, 1].argmin())
    move = quantile(sorted(np.abs(shifts[:, far] - shifts[:, near]).tolist()), 1 - BASIS_CONFIDENCE)
    gap = f"the gap between the rates for {tenors[near]:g} and {tenors[far]:g} years"
    return round(move, 6), f"the {BASIS_CONFIDENCE:.1%} move of {gap}, which stands in for the basis between indices"
