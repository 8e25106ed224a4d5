"""How well margins covered the losses that followed them."""

import math
from dataclasses import dataclass
from datetime import date

import numpy as np

from marginwire_models.numerics.arrays import Floats
from marginwire_models.validation.calibration import quantile, trailing
from marginwire_models.validation.history import Days

YELLOW_FROM, RED_FROM = 0.95, 0.9999
BASEL_DAYS = 250


@dataclass(frozen=True)
class Coverage:
    days: int
    exceedances: int
    coverage: float
    separate_windows: int  # that do not overlap; the two tests count these
    separate_exceedances: int
    kupiec_statistic: float
    kupiec_p_value: float
    kupiec: str
    traffic_light: str
    most_in_250_days: int
    worst_shortfall: float
    worst_shortfall_day: date | None
    largest_loss_to_margin: float | None
    largest_rise_5_days: float | None
    largest_rise_20_days: float | None
    average_margin: float
    average_var: float | None
    var_exceedances: int | None
    average_margin_without_offsets: float | None = None
    coverage_without_offsets: float | None = None


def kupiec(windows: int, exceedances: int, tail: float) -> tuple[float, float]:
    """The likelihood ratio of the proportion of failures, and its p-value under χ² with one degree of freedom."""
    counts = (exceedances, tail), (windows - exceedances, 1 - tail)
    statistic = max(2 * sum(count * math.log(count / (windows * share)) for count, share in counts if count), 0.0)
    return statistic, math.erfc(math.sqrt(statistic / 2))


def traffic_light(windows: int, exceedances: int, tail: float) -> str:
    """The Basel zones, by the binomial probability of that many exceedances or fewer."""
    probability = sum(
        math.exp(
            math.lgamma(windows + 1)
            - math.lgamma(count + 1)
            - math.lgamma(windows - count + 1)
            + count * math.log(tail)
            + (windows - count) * math.log1p(-tail)
        )
        for count in range(exceedances + 1)
    )
    # In a handful of windows even none would be yellow.
    return "green" if probability < YELLOW_FROM or not exceedances else "yellow" if probability < RED_FROM else "red"


def historical_var(losses: Floats, horizon: int, lookback: int, tail: float) -> Floats:
    """For each day, the quantile of the last `lookback` losses that had ended by then."""
    known, var = np.flatnonzero(~np.isnan(losses)), np.full(len(losses) + horizon, np.nan)
    var[known + horizon] = [
        max(quantile(window, tail), 0) if len(window) == lookback else np.nan
        for window in trailing(losses[known].tolist(), lookback)
    ]
    return var[: len(losses)]


def rises(margins: Floats, days: int) -> Floats:
    """For each day, the relative rise from that many days before."""
    found = np.full(len(margins), np.nan)
    np.divide(margins[days:] - margins[:-days], margins[:-days], out=found[days:], where=margins[:-days] > 0)
    return found


def measure(
    days: Days, margins: Floats, losses: Floats, var: Floats, chosen: slice, horizon: int, tail: float
) -> Coverage:
    """A rise counts in the period in which it ends."""
    rise_5, rise_20 = (_largest(rises(margins, count)[chosen]) for count in (5, 20))
    days, margins, losses, var = days[chosen], margins[chosen], losses[chosen], var[chosen]
    exceeded, worst = losses > margins, int(np.argmax(losses - margins))
    # Windows that overlap are not independent. Of the ways to take every so-manyth day, this is the least favourable.
    separate = max((exceeded[first::horizon] for first in range(horizon)), key=np.count_nonzero)
    windows, failures = len(separate), int(separate.sum())
    statistic, p_value = kupiec(windows, failures, tail)
    has_var = ~np.isnan(var)
    return Coverage(
        days=len(days),
        exceedances=int(exceeded.sum()),
        coverage=1 - float(exceeded.mean()),
        separate_windows=windows,
        separate_exceedances=failures,
        kupiec_statistic=statistic,
        kupiec_p_value=p_value,
        kupiec="not rejected" if p_value >= 0.05 else "too many" if failures > windows * tail else "too few",
        traffic_light=traffic_light(windows, failures, tail),
        most_in_250_days=int(np.convolve(exceeded, np.ones(BASEL_DAYS, int)).max()),
        worst_shortfall=round(max(float(losses[worst] - margins[worst]), 0.0), 2),
        worst_shortfall_day=days[worst].item() if exceeded.any() else None,
        largest_loss_to_margin=_largest(losses[margins > 0] / margins[margins > 0]),
        largest_rise_5_days=rise_5,
        largest_rise_20_days=rise_20,
        average_margin=round(float(margins.mean()), 2),
        average_var=round(float(var[has_var].mean()), 2) if has_var.any() else None,
        var_exceedances=int((losses > var).sum()) if has_var.any() else None,
    )


def _largest(values: Floats) -> float | None:
    known = values[~np.isnan(values)]
    return max(float(known.max()), 0.0) if len(known) else None
