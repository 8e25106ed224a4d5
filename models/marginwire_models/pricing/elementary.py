"""exp, log and the normal distribution from IEEE arithmetic alone, since system libraries differ in the last bit.

The fitted coefficients are least-squares fits at Chebyshev points, highest power first.
"""

import math

from marginwire_models.numerics.compiled import inline
from marginwire_models.pricing.lanes import (
    Lanes,
    binary_exponent,
    floor,
    fma,
    larger,
    polynomial,
    singles,
    smaller,
    sqrt,
    times_power_of_two,
    where,
)

_LOG_2 = 0.6931471805599453
LOG2_E = 1.4426950408889634
_ROOT_2 = 1.4142135623730951
_EXP_SERIES = tuple(1 / math.factorial(power) for power in range(11, -1, -1))
_ATANH_SERIES = tuple(2 / power for power in range(17, 0, -2))
_SINGLE_ATANH_SERIES = _ATANH_SERIES[-5:]
_SCALED_TAIL = (
    0.0335572326,
    0.109807444,
    0.0515248179,
    -0.203873039,
    -0.105531277,
    0.871664539,
    2.10652338,
    2.40423394,
    1.5957693,
    0.499999993,
)
_SINGLE_EXP2 = (0.000216138083, 0.00124673764, 0.00967553263, 0.0554852202, 0.240229325, 0.693147042, 1.0)
_SINGLE_LOG2_TAIL = (
    -3.373543414340123e-08,
    -7.049108554493819e-07,
    4.762744110583739e-05,
    -0.0008469738199785597,
    0.008248559124061701,
    -0.05354944779358564,
    -0.4587642485938448,
    -1.1511728596078115,
    -0.999998419427806,
)


@inline
def exp(value: Lanes) -> Lanes:
    """In float64. Saturates at e^±230, so that a product of three results is still finite."""
    value = smaller(larger(value, -230.0), 230.0)
    whole = floor(fma(value, LOG2_E, 0.5))
    return times_power_of_two(polynomial(fma(whole, -_LOG_2, value), _EXP_SERIES), whole)


@inline
def log(value: Lanes) -> Lanes:
    """In float64. Saturates outside 1e±100, zero and negative values included."""
    value = smaller(larger(value, 1e-100), 1e100)
    whole = binary_exponent(value * _ROOT_2)
    mantissa = times_power_of_two(value, -whole)
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    return fma(whole, _LOG_2, ratio * polynomial(ratio * ratio, _ATANH_SERIES))


@inline
def single_exp2(power: Lanes) -> Lanes:
    """To float32 precision, for |power| < 120."""
    whole = floor(power)
    return times_power_of_two(polynomial(power - whole, _SINGLE_EXP2), whole)


@inline
def single_exp(value: Lanes) -> Lanes:
    return single_exp2(value * LOG2_E)


@inline
def _single_log_from(whole: Lanes, excess: Lanes) -> Lanes:
    """The logarithm of 2^whole × (1 + excess)."""
    ratio = excess / (excess + 2.0)
    return fma(whole, _LOG_2, ratio * polynomial(ratio * ratio, _SINGLE_ATANH_SERIES))


@inline
def single_log(value: Lanes) -> Lanes:
    """To float32 precision, for a positive normal value."""
    whole = binary_exponent(value * _ROOT_2)
    return _single_log_from(whole, times_power_of_two(value, -whole) - 1.0)


@inline
def single_log_of_doubles(value: Lanes) -> Lanes:
    """Keeps float32's relative precision near 1, which rounding the argument first would lose. Saturates at 1e±30."""
    rounded = smaller(larger(singles(value), 1e-30), 1e30)
    whole = binary_exponent(rounded * _ROOT_2)
    excess = where(abs(whole) < 0.5, singles(value - 1.0), times_power_of_two(rounded, -whole) - 1.0)
    return _single_log_from(whole, excess)


@inline
def single_asinh(value: Lanes) -> Lanes:
    size = smaller(abs(value), 1e15)
    result = single_log(size + sqrt(fma(size, size, 1.0)))
    return where(value < 0.0, -result, result)


@inline
def single_normal_cdf(value: Lanes) -> Lanes:
    """Φ to about 1e-6. Fitting the tail's logarithm needs no division and keeps small tails in proportion."""
    tail = single_exp2(polynomial(smaller(abs(value), 8.0), _SINGLE_LOG2_TAIL))
    return where(value < 0.0, tail, 1.0 - tail)


@inline
def scaled_tail(near: Lanes, far: Lanes) -> tuple[Lanes, Lanes]:
    """M(far) and (M(near) − M(far)) / (far − near), for M(x) = Φ(−x) exp(x²/2) and x ≥ −0.5.

    M is a polynomial in 1 / (1 + x/4) − 1. Dividing that polynomial gives the slope without subtracting two close
    values, so it is good to float32's relative precision even where near = far.
    """
    near_divisor, far_divisor = fma(near, 0.25, 1.0), fma(far, 0.25, 1.0)
    shared = -0.25 / (near_divisor * far_divisor)
    near_point, far_point = near * far_divisor * shared, far * near_divisor * shared
    tail, slope = fma(far_point, _SCALED_TAIL[0], _SCALED_TAIL[1]), singles(_SCALED_TAIL[0])
    for index in range(2, len(_SCALED_TAIL)):
        tail, slope = fma(tail, far_point, _SCALED_TAIL[index]), fma(slope, near_point, tail)
    return tail, slope * -shared
