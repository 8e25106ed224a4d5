"""Risk factors from daily history, and scenarios drawn from them.

Ordinary and stressed markets each get their own volatilities, principal components and tail weight. A scenario is a
multivariate Student t draw from one of the two.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from marginwire_models.numerics.arrays import Floats
from marginwire_models.rules.six_lambda import EQUITY_DAYS, STRESS_SHARE
from marginwire_models.validation.history import Mask, find_stress

Returns = NDArray[np.float32]

LEAST_DAYS = 100  # of returns, below which a column gets a proxy
LEAST_REGIME_DAYS = 10
ORDINARY_DAYS = 750  # the latest ones outside the stress periods
HEAVIEST_TAILS = 4.0  # degrees of freedom
CHUNK = 8192
BLOCK = 32  # columns that are simulated together, so that none's digits depend on which others are wanted


@dataclass(frozen=True)
class Regime:
    loadings: Floats  # factors × columns, in daily returns
    degrees_of_freedom: float  # infinite for normal tails

    @property
    def volatilities(self) -> Floats:
        deviations: Floats = np.sqrt((self.loadings**2).sum(axis=0))
        return deviations


def _second_moments(returns: Floats) -> tuple[Floats, Floats]:
    """Volatilities and correlations around a mean of 0, each from the days that have them; NaN with too few."""
    known = (~np.isnan(returns)).astype(np.float64)
    filled = np.nan_to_num(returns)
    shared_days, squares = known.T @ known, (filled**2).T @ known
    with np.errstate(invalid="ignore", divide="ignore"):
        correlations = np.where(
            shared_days >= LEAST_REGIME_DAYS, filled.T @ filled / np.sqrt(squares * squares.T), np.nan
        )
        volatilities = np.where(
            np.diag(shared_days) >= LEAST_REGIME_DAYS, np.sqrt(np.diag(squares) / np.diag(shared_days)), np.nan
        )
    return volatilities, correlations


def _degrees_of_freedom(returns: Floats) -> float:
    """From the columns' median excess kurtosis, which for Student's t is 6 / (degrees − 4)."""
    days = (~np.isnan(returns)).sum(axis=0)
    usable = returns[:, (days >= 3 * LEAST_REGIME_DAYS) & (np.nansum(returns**2, axis=0) > 0)]
    if not usable.size:
        return math.inf
    excess = float(np.median(np.nanmean(usable**4, axis=0) / np.nanmean(usable**2, axis=0) ** 2)) - 3
    return HEAVIEST_TAILS + 6 / excess if excess > 0.05 else math.inf


def _regime(volatilities: Floats, correlations: Floats, returns: Floats) -> Regime:
    correlations = np.nan_to_num(correlations)
    np.fill_diagonal(correlations, 1)
    variances, vectors = np.linalg.eigh(correlations)
    # Correlations from different days need not fit together; what does not is dropped, and each variance restored.
    kept = variances > 1e-9
    vectors = vectors[:, kept] * np.sign(vectors[np.abs(vectors).argmax(axis=0), np.arange(len(vectors))][kept])
    loadings = (vectors * np.sqrt(variances[kept])).T[::-1]
    return Regime(loadings / np.linalg.norm(loadings, axis=0) * volatilities, _degrees_of_freedom(returns))


def estimate(daily_returns: Floats, stressed: Mask, *, own_stress: bool = False) -> tuple[Regime, Regime]:
    """The ordinary regime and the stressed one. What a column lacks in one is taken from its whole history.

    With `own_stress` a column is at least as volatile under stress as in its own most turbulent days.
    """
    calm_days = np.flatnonzero(~stressed & (~np.isnan(daily_returns)).any(axis=1))[-ORDINARY_DAYS:]
    ordinary, extreme = daily_returns[calm_days], daily_returns[stressed]
    whole_volatilities, whole_correlations = _second_moments(daily_returns)
    volatilities, correlations = _second_moments(ordinary)
    volatilities = np.where(np.isnan(volatilities), whole_volatilities, volatilities)
    correlations = np.where(np.isnan(correlations), whole_correlations, correlations)
    stress_volatilities, stress_correlations = _second_moments(extreme)
    has_ratio = ~np.isnan(stress_volatilities) & (volatilities > 0)
    usual_rise = (
        max(float(np.median(stress_volatilities[has_ratio] / volatilities[has_ratio])), 1) if has_ratio.any() else 2
    )
    stress_volatilities = np.where(np.isnan(stress_volatilities), usual_rise * volatilities, stress_volatilities)
    for column, moves in enumerate(daily_returns.T) if own_stress else ():
        own = moves[find_stress(moves[:, None])]
        stress_volatilities[column] = max(stress_volatilities[column], math.sqrt(own @ own / max(len(own), 1)))
    stress_correlations = np.where(np.isnan(stress_correlations), correlations, stress_correlations)
    return _regime(volatilities, correlations, ordinary), _regime(stress_volatilities, stress_correlations, extreme)


def stress_count(scenarios: int) -> int:
    return int(scenarios * STRESS_SHARE)


def simulate(
    regimes: tuple[Regime, Regime],
    wanted: dict[int, int],
    scenarios: int,
    seed: tuple[int, int],
    report: Callable[[float], None],
) -> dict[int, Returns]:
    """The wanted columns' returns, each over its number of days. The last quarter of the scenarios is stressed.

    Draws with the same first seed share how wild each scenario is.
    """
    first_days, later_days = (np.random.default_rng([*seed, stream]) for stream in range(2))
    drawn = {column: np.empty(scenarios, np.float32) for column in wanted}
    first_stressed, longer = scenarios - stress_count(scenarios), [x for x in wanted if wanted[x] > EQUITY_DAYS]
    for regime, first, end in zip(regimes, (0, first_stressed), (first_stressed, scenarios), strict=True):
        loadings, freedom = regime.loadings.T.astype(np.float32), regime.degrees_of_freedom
        for start in range(first, end, CHUNK):
            shape = len(regime.loadings), min(CHUNK, end - start)
            moves = _draw(loadings, list(wanted), first_days, shape)
            later, tails = _draw(loadings, longer, later_days, shape), np.ones(1)
            if freedom < math.inf:
                tails = np.sqrt((freedom - 2) / np.random.default_rng([seed[0], 2, start]).chisquare(freedom, shape[1]))
            for column, days in wanted.items():
                # A bond shares the first days with everything else, and then goes on alone.
                move = moves[column] * math.sqrt(EQUITY_DAYS) + later.get(column, 0) * math.sqrt(days - EQUITY_DAYS)
                drawn[column][start : start + shape[1]] = move * tails
            report(start / scenarios)
    return drawn


def _draw(
    loadings: Returns, columns: list[int], chance: np.random.Generator, shape: tuple[int, int]
) -> dict[int, Returns]:
    factors = chance.standard_normal(shape if columns else 0, np.float32)
    blocks = {x: loadings[x * BLOCK : (x + 1) * BLOCK] @ factors for x in {column // BLOCK for column in columns}}
    return {column: blocks[column // BLOCK][column % BLOCK] for column in columns}
