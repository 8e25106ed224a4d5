"""Black's and Bachelier's formulas, as intrinsic value plus time value.

The intrinsic value is float64. The time value is float32, twice as fast, and arranged so that nothing cancels: it
keeps its relative precision however small it is.
"""

from marginwire_models.numerics.compiled import inline
from marginwire_models.pricing.contract import Contract
from marginwire_models.pricing.elementary import LOG2_E, scaled_tail, single_exp2, single_log_of_doubles
from marginwire_models.pricing.lanes import Lanes, doubles, fma, larger, singles, smaller, where

_NO_TAIL = 9.0  # standard deviations beyond which time value is zero


@inline
def moneyness(contract: Contract, forward: Lanes) -> Lanes:
    """How far the forward is above the strike, in float32 and in the units that the model's volatility has."""
    if contract.normal:
        return singles(forward - contract.strike)
    return single_log_of_doubles(forward * (1.0 / larger(contract.strike, 1e-100)))


@inline
def _bell(deviations: Lanes) -> Lanes:
    return where(deviations < _NO_TAIL, single_exp2(deviations * deviations * (-0.5 * LOG2_E)), 0.0)


@inline
def _black_share(distance: Lanes, deviation: float) -> Lanes:
    """Time value as a share of min(F, K). It is min(F, K) Φ(−near) − max(F, K) Φ(−far), two terms of equal density."""
    width = singles(deviation)
    near = smaller(fma(abs(distance), 1.0 / deviation, -0.5 * deviation), _NO_TAIL)
    far = near + width
    if deviation <= 1.0:
        return _bell(near) * width * scaled_tail(near, far)[1]
    # Below −0.5 the tail's polynomial ends; there Φ(−near) = 1 − Φ(near), and the share is large enough to subtract.
    reflected = near < -0.5
    near = where(reflected, smaller(-near, _NO_TAIL), near)
    tail, slope = scaled_tail(near, far)
    bell = _bell(near)
    return where(reflected, fma(-bell, fma(slope, far - near, tail + tail), 1.0), bell * width * slope)


@inline
def european_value(contract: Contract, forward: Lanes, distance: Lanes, deviation: float) -> Lanes:
    """`distance` is the forward's moneyness and `deviation` is volatility × √years."""
    intrinsic = larger(contract.sign * (forward - contract.strike), 0.0) * contract.discount
    if deviation < 1e-18:
        return intrinsic
    if contract.normal:
        near = smaller(abs(distance) * (1.0 / deviation), _NO_TAIL)
        return fma(doubles(_bell(near) * scaled_tail(near, near)[1]), deviation * contract.discount, intrinsic)
    lesser = larger(smaller(forward, contract.strike), 0.0) * contract.discount
    return fma(doubles(_black_share(distance, smaller(deviation, 1e4))), lesser, intrinsic)
