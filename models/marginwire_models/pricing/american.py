"""Which method values an American option, and its value from the curve that the method leaves."""

from marginwire_models.numerics.compiled import inline, kernel
from marginwire_models.pricing.boundary import SAMPLES, Put, Singles, as_put, quadrature_order, tabulate_premium
from marginwire_models.pricing.contract import Contract, Floats, escrowed
from marginwire_models.pricing.curve import LAST, LONG_CURVE, METHOD, USUAL_SAMPLES, locate, read_curve
from marginwire_models.pricing.elementary import exp, log
from marginwire_models.pricing.european import european_value
from marginwire_models.pricing.lanes import Lanes, any_lane, doubles, larger, smaller, sqrt, where
from marginwire_models.pricing.lattice import tabulate_value, value_unit

_NO_PREMIUM, _NO_VOLATILITY, _BOUNDARY, _LATTICE, _UNSOLVED = 0.0, 1.0, 2.0, 3.0, 4.0
_NEGLIGIBLE = 1e-7  # of the price, for the carry or the standard deviation over an option's life
_SATURATED = 100.0  # likewise: beyond it more volatility adds next to nothing, and more carry overflows


@inline
def _volatility_matters(contract: Contract, put: Put) -> bool:
    """False too for terms that are NaN or absurd, from which no lattice may take its size."""
    carry, size = abs(put.rate) + abs(put.dividend_yield), abs(contract.strike) + abs(contract.escrow) + put.deviation
    if not (carry < _SATURATED and size < 1e30):
        return False
    if contract.normal:
        return put.deviation > _NEGLIGIBLE * abs(contract.strike) + 1e-18
    return put.deviation > _NEGLIGIBLE and contract.strike > 1e-18


@kernel
def solve(
    contract: Contract, volatility: float, dividends: Floats, cache: Floats, curve: int, size: int, scratch: Singles
) -> None:
    """Do all the work that does not depend on the spot, and leave it in the `size` elements from cache[curve] on.

    A curve that needs more room or a lattice is left unsolved. So a book that needs no lattice never compiles one.
    """
    put = as_put(contract, volatility * sqrt(contract.years))
    plain = not contract.normal and contract.escrow == 0.0
    order = quadrature_order(put) if plain and put.rate >= 0.0 else -1
    if not _volatility_matters(contract, put):
        cache[curve + METHOD] = _NO_VOLATILITY
    elif plain and put.rate < _NEGLIGIBLE and put.rate - put.dividend_yield < _NEGLIGIBLE:
        cache[curve + METHOD] = _NO_PREMIUM
    elif order >= 0 and (size == LONG_CURVE or SAMPLES[order] <= USUAL_SAMPLES):
        cache[curve + METHOD] = _BOUNDARY
        tabulate_premium(put, contract.sign, order, cache, curve, scratch)
    else:
        cache[curve + METHOD], cache[curve + LAST] = _UNSOLVED, volatility


@inline
def is_unsolved(cache: Floats, curve: int) -> bool:
    return bool(cache[curve + METHOD] == _UNSOLVED)


@inline
def solve_on_lattice(contract: Contract, dividends: Floats, cache: Floats, curve: int) -> None:
    """A long curve that `solve` has left unsolved."""
    volatility = cache[curve + LAST]
    if not contract.normal:
        volatility = smaller(volatility, _SATURATED / sqrt(contract.years))
    tabulate_value(contract, volatility, dividends, cache, curve)
    cache[curve + METHOD] = _LATTICE


@inline
def _best_between(contract: Contract, holding: Lanes, start: float, end: float) -> Lanes:
    """The most that ±(holding × e^(−qt) − K e^(−rt)) reaches over [start, end]: at an end, or where it turns."""
    rate, dividend_yield, strike = contract.rate, contract.dividend_yield, contract.strike
    best = larger(
        contract.sign * (holding * exp(-dividend_yield * start) - strike * exp(-rate * start)),
        contract.sign * (holding * exp(-dividend_yield * end) - strike * exp(-rate * end)),
    )
    if rate * dividend_yield == 0.0 or rate == dividend_yield:
        return best
    turn = smaller(larger(log(rate * strike / (dividend_yield * holding)) / (rate - dividend_yield), start), end)
    return larger(contract.sign * (holding * exp(-dividend_yield * turn) - strike * exp(-rate * turn)), best)


@kernel
def _value_without_volatility(contract: Contract, spot: Lanes, dividends: Floats) -> Lanes:
    best, holding, start = doubles(0.0), spot, 0.0
    for index in range(contract.first_dividend, contract.end_dividend + 1):
        end = dividends[index, 0] if index < contract.end_dividend else contract.years
        best = larger(_best_between(contract, holding, start, end), best)
        if index < contract.end_dividend:
            holding, start = holding - escrowed(dividends, index, contract.rate - contract.dividend_yield), end
    return best


@inline
def american_value(
    contract: Contract, spot: Lanes, distance: Lanes, deviation: float, dividends: Floats, cache: Floats, curve: int
) -> Lanes:
    """The value at `spot`, whose forward has moneyness `distance`, from the curve that `solve` left."""
    forward = (spot - contract.escrow) * contract.growth
    intrinsic = contract.sign * (spot - contract.strike)
    value = european_value(contract, forward, distance, deviation)
    method = cache[curve + METHOD]
    # `outside` is positive in the lanes that take the value without volatility.
    outside = doubles(-1.0) if contract.normal else 1e-100 - forward
    if method == _NO_VOLATILITY:
        outside = doubles(1.0)
    elif method != _NO_PREMIUM:
        position = locate(cache, curve, distance)
        sample, last = read_curve(cache, curve, position), cache[curve + LAST]
        if method == _BOUNDARY:
            premium = larger(sample, 0.0) * (spot if contract.sign > 0.0 else doubles(contract.strike))
            value = where(position < 0.0, intrinsic, where(position < last, value + premium, value))
        else:
            outside = larger(outside, doubles(larger(-position, position - last)))
            value = where(outside > 0.0, value, larger(sample * value_unit(contract, forward), value))
    if any_lane(outside > 0.0):
        value = where(outside > 0.0, larger(_value_without_volatility(contract, spot, dividends), value), value)
    return larger(intrinsic, value)
