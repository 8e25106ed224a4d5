"""The early-exercise premium from the exercise boundary (Andersen, Lake and Offengenden, 2015).

Everything here is a put with strike 1: a call is the put with spot and strike, and rate and yield, exchanged.
The boundary B(τ) starts from X = min(1, rate / yield) at expiry. Its depth ln(X / B), squared, is nearly a polynomial
in √τ, so it is held at one Chebyshev node per lane. The premium is small beside the price, so float32 is enough.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from marginwire_models.numerics.compiled import inline, kernel
from marginwire_models.pricing.contract import Contract, Floats
from marginwire_models.pricing.curve import USUAL_SAMPLES, lay_out, sample_points, store_samples
from marginwire_models.pricing.elementary import log, single_exp, single_log, single_normal_cdf
from marginwire_models.pricing.lanes import (
    WIDTH,
    Lanes,
    any_lane,
    fma,
    lane,
    larger,
    load,
    singles,
    smaller,
    sqrt,
    store,
)

Singles = NDArray[np.float32]

_MOST_ITERATIONS = 32
_SETTLED = 2e-5
_FARTHEST = 18.0  # in log spot; a strike that far away leaves no premium


class Put(NamedTuple):
    """With time in units of the option's life: rates are multiplied by it, the volatility by its root."""

    rate: float
    dividend_yield: float
    deviation: float


def _rounded(values: Floats) -> Singles:
    # Rounding hides the last bits of NumPy's own functions, which depend on the processor.
    return np.ascontiguousarray(np.round(values, 9) + 0.0, dtype=np.float32)


_ROOT_TIMES = (1 - np.cos(np.pi * np.arange(1, WIDTH + 1) / WIDTH)) / 2
_NODES = _rounded(_ROOT_TIMES)


def _interpolation(root_times: Floats) -> Floats:
    """Each node's weight in the polynomial at `root_times`, along a new last axis. The depth at expiry is 0."""
    vander = np.polynomial.chebyshev.chebvander
    weights = vander(2 * root_times - 1, WIDTH) @ np.linalg.inv(vander(2 * np.append(0, _ROOT_TIMES) - 1, WIDTH))
    return np.asarray(weights[..., 1:], dtype=np.float64)


def _quadrature(count: int) -> tuple[Floats, Floats, Floats]:
    """√s, √(1 − s) and weights for ∫ ds over (0, 1). Taking s = sin²θ removes the square roots at both ends."""
    points, weights = np.polynomial.legendre.leggauss(count)
    angles = (points + 1) * np.pi / 4
    return np.sin(angles), np.cos(angles), weights * np.sin(2 * angles) * np.pi / 4


class _Rules(NamedTuple):
    """Quadrature rules of rising order, end to end."""

    root_waits: Singles
    weights: Singles
    interpolation: Singles


def _boundary_rules(counts: tuple[int, ...]) -> _Rules:
    root_waits, root_rests, weights = np.concatenate([_quadrature(count) for count in counts], axis=1)
    interpolation = _interpolation(np.outer(root_rests, _ROOT_TIMES)).transpose(0, 2, 1)  # point, node, lane
    return _Rules(_rounded(root_waits), _rounded(weights), _rounded(interpolation))


def _premium_rules(counts: tuple[int, ...]) -> _Rules:
    root_waits, root_rests, weights = np.concatenate([_quadrature(count) for count in counts], axis=1)
    interpolation = _interpolation(root_rests.reshape(-1, WIDTH)).transpose(0, 2, 1)  # block, node, lane
    return _Rules(_rounded(root_waits), _rounded(weights), _rounded(interpolation))


_BOUNDARY_POINTS = (6, 12, 32)
_PREMIUM_POINTS = (16, 32, 96)
SAMPLES = (32, USUAL_SAMPLES, 192)
_BOUNDARY_STARTS = (0, *np.cumsum(_BOUNDARY_POINTS).tolist())
_PREMIUM_STARTS = (0, *np.cumsum(_PREMIUM_POINTS).tolist())
_BOUNDARY_WAITS, _BOUNDARY_WEIGHTS, _BOUNDARY_INTERPOLATION = _boundary_rules(_BOUNDARY_POINTS)
_PREMIUM_WAITS, _PREMIUM_WEIGHTS, _PREMIUM_INTERPOLATION = _premium_rules(_PREMIUM_POINTS)

# Scratch space holds these for each quadrature point, a set of lanes each.
_INVERSE_DEVIATION, _SHIFT, _DEVIATION, _RATE_WEIGHT, _YIELD_WEIGHT, _DEPTH, _POINT_SIZE = range(0, 7 * WIDTH, WIDTH)
SCRATCH_SIZE = _POINT_SIZE * (_BOUNDARY_POINTS[-1] + 1)


@inline
def as_put(contract: Contract, deviation: float) -> Put:
    rate, dividend_yield = contract.rate * contract.years, contract.dividend_yield * contract.years
    return Put(dividend_yield, rate, deviation) if contract.sign > 0.0 else Put(rate, dividend_yield, deviation)


@inline
def quadrature_order(put: Put) -> int:
    """The cheapest rule that meets the tolerance, or -1. Drift that outruns the volatility makes steep integrands."""
    steepness = abs(put.rate - put.dividend_yield) / put.deviation
    carry = larger(abs(put.rate), abs(put.dividend_yield))
    if steepness < 1.0 and carry < 0.12 and put.deviation < 1.0:
        return 0
    if steepness < 3.0 and carry < 0.6 and put.deviation < 2.0:
        return 1
    if steepness < 12.0 and put.dividend_yield > -1.0 and carry < 8.0 and put.deviation < 8.0:
        return 2
    return -1


@inline
def _prepare_point(
    scratch: Singles, point: int, put: Put, root_wait: Lanes, rate_weight: Lanes, yield_weight: Lanes
) -> None:
    """Keep the parts of the integrands that do not depend on the boundary."""
    wait, deviation = root_wait * root_wait, root_wait * put.deviation
    inverse = 1.0 / deviation
    store(scratch, point + _INVERSE_DEVIATION, inverse)
    store(scratch, point + _SHIFT, fma(wait * (put.rate - put.dividend_yield), inverse, -0.5 * deviation))
    store(scratch, point + _DEVIATION, deviation)
    store(scratch, point + _RATE_WEIGHT, rate_weight * single_exp(wait * -put.rate))
    store(scratch, point + _YIELD_WEIGHT, yield_weight * single_exp(wait * -put.dividend_yield))


@inline
def _interpolated_depth(squares: Lanes, weights: Singles, block: int) -> Lanes:
    even = odd = singles(0.0)
    for node in range(0, WIDTH, 2):
        even = fma(load(weights, (block * WIDTH + node) * WIDTH), lane(squares, node), even)
        odd = fma(load(weights, (block * WIDTH + node + 1) * WIDTH), lane(squares, node + 1), odd)
    return sqrt(larger(even + odd, 0.0))


@inline
def _first_guess(put: Put, log_start: float) -> Lanes:
    """A depth that starts like a multiple of σ√τ and levels off at the perpetual option's."""
    variance = put.deviation * put.deviation
    drift = put.rate - put.dividend_yield - 0.5 * variance
    exponent = (drift + sqrt(drift * drift + 2.0 * put.rate * variance)) / variance
    perpetual = larger(log_start + log(1.0 + 1.0 / larger(exponent, 1e-9)), 1e-9)
    # The multiple is about 0.64 when the boundary starts well below the strike, and logarithmic when it starts there.
    nodes = load(_NODES, 0)
    deviation = nodes * put.deviation
    incentive = larger(put.rate - put.dividend_yield, 0.1 * put.rate)
    from_strike = sqrt(2.0 * single_log(0.4 * put.deviation / incentive / nodes + 1.5))
    early = deviation * smaller(from_strike, 0.64 + 3.0 * single_exp(larger(log_start / deviation, -20.0)))
    return early * perpetual / sqrt(fma(early, early + perpetual, perpetual * perpetual))


@inline
def _solve_depth(put: Put, order: int, log_start: float, scratch: Singles) -> Lanes:
    """Iterate B = N / D, where N = e^(−rτ) Φ(d₋(τ, B)) + r ∫ e^(−rs) Φ(d₋(s, B(τ) / B(τ − s))) ds over (0, τ)
    and D is the same with the yield and d₊."""
    first, count = _BOUNDARY_STARTS[order], _BOUNDARY_POINTS[order]
    nodes = load(_NODES, 0)
    for index in range(count):
        weight = nodes * nodes * _BOUNDARY_WEIGHTS[first + index]
        root_wait = nodes * _BOUNDARY_WAITS[first + index]
        _prepare_point(scratch, index * _POINT_SIZE, put, root_wait, weight * put.rate, weight * put.dividend_yield)
    # The term outside the integral is one more point, with the strike in the boundary's place.
    _prepare_point(scratch, count * _POINT_SIZE, put, nodes, singles(1.0), singles(1.0))
    store(scratch, count * _POINT_SIZE + _DEPTH, singles(log_start))

    depth = _first_guess(put, log_start)
    # An error in the depth, in standard deviations, reaches the premium multiplied by the carry. A high
    # volatility puts the boundary at spots far below the strike, where the same error is a larger share of the spot.
    tolerance = put.deviation * _SETTLED / larger(larger(put.rate, abs(put.dividend_yield)), 0.005)
    tolerance /= 1.0 + 8.0 * put.deviation * put.deviation
    for _ in range(_MOST_ITERATIONS):
        for index in range(count):
            earlier = _interpolated_depth(depth * depth, _BOUNDARY_INTERPOLATION, first + index)
            store(scratch, index * _POINT_SIZE + _DEPTH, earlier)
        numerator = denominator = singles(0.0)
        for point in range(0, (count + 1) * _POINT_SIZE, _POINT_SIZE):
            gap = load(scratch, point + _DEPTH) - depth
            lower = fma(gap, load(scratch, point + _INVERSE_DEVIATION), load(scratch, point + _SHIFT))
            upper = lower + load(scratch, point + _DEVIATION)
            numerator = fma(load(scratch, point + _RATE_WEIGHT), single_normal_cdf(lower), numerator)
            denominator = fma(load(scratch, point + _YIELD_WEIGHT), single_normal_cdf(upper), denominator)
        ratio = larger(denominator, 1e-18) / larger(numerator, 1e-18)
        previous, depth = depth, larger(single_log(ratio) + log_start, 0.0)
        if not any_lane(abs(depth - previous) * nodes > tolerance):
            break
    return depth


@inline
def _premium(scratch: Singles, count: int, height: Lanes, log_boundary: float) -> Lanes:
    """∫ r e^(−rs) Φ(−d₋) − q S e^(−qs) Φ(−d₊) ds, for spots `height` above today's boundary in logs."""
    interest = dividends = singles(0.0)
    for block in range(0, count // WIDTH * _POINT_SIZE, _POINT_SIZE):
        for point in range(block, block + WIDTH):
            lower = fma(
                height + scratch[point + _DEPTH], -scratch[point + _INVERSE_DEVIATION], -scratch[point + _SHIFT]
            )
            interest = fma(single_normal_cdf(lower), scratch[point + _RATE_WEIGHT], interest)
            upper = lower - scratch[point + _DEVIATION]
            dividends = fma(single_normal_cdf(upper), scratch[point + _YIELD_WEIGHT], dividends)
    return interest - dividends * single_exp(height + log_boundary)


@kernel
def tabulate_premium(put: Put, sign: float, order: int, cache: Floats, curve: int, scratch: Singles) -> None:
    """Fill a curve with the premium per unit of strike (of spot, for a call), from the boundary outwards."""
    log_start = log(put.rate / put.dividend_yield) if put.dividend_yield > put.rate else 0.0
    depth = _solve_depth(put, order, log_start, scratch)
    today = lane(depth, WIDTH - 1)
    first, count = _PREMIUM_STARTS[order], _PREMIUM_POINTS[order]
    for block in range(count // WIDTH):
        weight, root_wait = load(_PREMIUM_WEIGHTS, first + block * WIDTH), load(_PREMIUM_WAITS, first + block * WIDTH)
        _prepare_point(scratch, block * _POINT_SIZE, put, root_wait, weight * put.rate, weight * put.dividend_yield)
        earlier = _interpolated_depth(depth * depth, _PREMIUM_INTERPOLATION, first // WIDTH + block)
        store(scratch, block * _POINT_SIZE + _DEPTH, earlier - today)

    carry, log_boundary = put.rate - put.dividend_yield, log_start - today
    reach = today + larger(0.5 * put.deviation * put.deviation - carry, 0.0) + 4.5 * put.deviation
    reach = smaller(reach, _FARTHEST - log_boundary)
    scale = smaller(put.deviation * put.deviation / (0.5 * put.deviation + larger(2.0 * carry, 0.0)), 2.0)
    edge = -sign * (log_boundary + carry)  # the boundary as the option's own forward moneyness
    lay_out(cache, curve, edge, edge - sign * reach, edge, scale, SAMPLES[order])
    for start in range(0, SAMPLES[order], WIDTH):
        height = singles((edge - sample_points(cache, curve, start)) * sign)
        store_samples(cache, curve, start, _premium(scratch, count, height, log_boundary))
