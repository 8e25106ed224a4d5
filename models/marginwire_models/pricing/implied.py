"""The volatility at which an option's model value is a given price."""

import math

import numpy as np

from marginwire_models.numerics.compiled import inline, kernel
from marginwire_models.pricing.american import american_value, is_unsolved, solve, solve_on_lattice
from marginwire_models.pricing.boundary import SCRATCH_SIZE, Singles
from marginwire_models.pricing.contract import Contract, Floats, Terms, read_contract
from marginwire_models.pricing.curve import LONG_CURVE
from marginwire_models.pricing.elementary import log
from marginwire_models.pricing.european import european_value, moneyness
from marginwire_models.pricing.lanes import doubles, lane, larger, smaller, sqrt

_HIGHEST_DEVIATION = 16.0  # volatility × √years at which a lognormal European value has reached its bound
_MOST_TRIALS = 100

# As shares of spot plus strike. Deep in the money, a lattice can come out a little below the value without volatility.
_ROUNDING = 1e-13
_LATTICE_ROUNDING = 2e-6

# A search stops within these shares of the time value, which float32 arithmetic makes rough on a smaller scale.
_EUROPEAN_TOLERANCE = 2e-7
_AMERICAN_TOLERANCE = 1e-6


@kernel
def _value(
    contract: Contract,
    american: bool,
    spot: float,
    volatility: float,
    dividends: Floats,
    curve: Floats,
    scratch: Singles,
) -> float:
    forward = doubles((spot - contract.escrow) * contract.growth)
    distance, deviation = moneyness(contract, forward), volatility * sqrt(contract.years)
    if american:
        start = int(np.int64(0))  # a literal would make numba compile a second copy of the solvers
        solve(contract, volatility, dividends, curve, start, len(curve), scratch)
        if is_unsolved(curve, start):
            solve_on_lattice(contract, dividends, curve, start)
        value = american_value(contract, doubles(spot), distance, deviation, dividends, curve, start)
    else:
        value = european_value(contract, forward, distance, deviation)
    return float(lane(value, 0))


@kernel
def _search(contract: Contract, american: bool, spot: float, price: float, guess: float, dividends: Floats) -> float:
    """The secant method on the logarithm of the time value, kept inside a bracket that it narrows."""
    curve, scratch = np.empty(LONG_CURVE), np.empty(SCRATCH_SIZE, np.float32)
    size = abs(spot) + abs(contract.strike)
    lowest = _value(contract, american, spot, 0.0, dividends, curve, scratch)
    if price <= lowest + _ROUNDING * size:
        least = (
            larger(lowest - _LATTICE_ROUNDING * size, larger(contract.sign * (spot - contract.strike), 0.0))
            if american
            else lowest
        )
        return 0.0 if price >= least - _ROUNDING * size else math.nan
    tolerance = (_AMERICAN_TOLERANCE if american else _EUROPEAN_TOLERANCE) * (price - lowest)
    ceiling = math.inf if contract.normal else _HIGHEST_DEVIATION / sqrt(contract.years)
    low, high, volatility = 0.0, math.inf, smaller(guess, ceiling)
    previous, previous_miss = math.nan, math.nan
    best, best_error = math.nan, math.inf
    for _ in range(_MOST_TRIALS):
        value = _value(contract, american, spot, volatility, dividends, curve, scratch)
        if abs(value - price) < best_error:
            best, best_error = volatility, abs(value - price)
        low, high = (volatility, high) if value < price else (low, volatility)
        if best_error <= tolerance or high - low <= 1e-7 * low:
            break
        if low >= ceiling:
            return math.nan
        miss = log((value - lowest) / (price - lowest)) if value > lowest else math.nan
        trial = volatility - miss * (volatility - previous) / (miss - previous_miss)
        if math.isnan(previous):
            trial = volatility * (1.0 - smaller(larger(0.5 * miss, -0.5), 0.5))
        previous, previous_miss = volatility, miss
        volatility = smaller(_inside(trial, low, high), ceiling)
    return best


@inline
def _inside(trial: float, low: float, high: float) -> float:
    """The trial if it lies in the bracket; else the bracket's middle, or a step up while it has no upper end."""
    if high == math.inf:
        return trial if low < trial < 3.0 * low else 3.0 * low
    return trial if low < trial < high else 0.5 * (low + high)


@kernel
def implied_volatility(terms: Terms, price: float, dividends: Floats) -> float:
    """The volatility that gives `terms[0]` this price, or NaN if there is none. Its volatility and move are ignored."""
    term = terms[0]
    contract = read_contract(term, dividends)
    if contract.years == 0.0 or not math.isfinite(price):
        return math.nan
    guess = 0.3 * (abs(term.spot) + abs(price)) if contract.normal else 0.3
    volatility = math.nan
    # The European answer is cheap, and a close first guess at the American one.
    for stage in range(2 if term.american else 1):
        volatility = _search(
            contract, stage == 1, term.spot, price, volatility if volatility > 0.0 else guess, dividends
        )
    return volatility
