"""A cached function of moneyness: what is left of an American option's solution once the spot is taken out.

A curve is a header and a table of float32 samples at some offset in the cache. Samples are evenly spaced in
asinh((moneyness − centre) / scale), which puts most of them where the function bends.
"""

import numpy as np

from marginwire_models.numerics.compiled import inline
from marginwire_models.pricing.contract import Floats
from marginwire_models.pricing.elementary import exp, log, single_asinh
from marginwire_models.pricing.lanes import (
    WIDTH,
    Lanes,
    doubles,
    floor,
    fma,
    gather,
    larger,
    load,
    smaller,
    sqrt,
    store,
)

METHOD, _CENTRE, _INVERSE_SCALE, _FIRST, _DENSITY, LAST, _TABLE = range(7)
USUAL_SAMPLES, MOST_SAMPLES = 64, 304
SHORT_CURVE, LONG_CURVE = _TABLE + USUAL_SAMPLES // 2, _TABLE + MOST_SAMPLES // 2

LANE_NUMBERS = np.arange(WIDTH, dtype=np.float64)


@inline
def _asinh(value: float) -> float:
    result: float = log(abs(value) + sqrt(value * value + 1.0))
    return -result if value < 0.0 else result


@inline
def lay_out(cache: Floats, curve: int, first: float, last: float, centre: float, scale: float, samples: int) -> None:
    """Spread `samples`, a multiple of the lanes' width, from moneyness `first` to `last`."""
    start = _asinh((first - centre) / scale)
    cache[curve + _CENTRE] = centre
    cache[curve + _INVERSE_SCALE] = 1.0 / scale
    cache[curve + _FIRST] = start
    cache[curve + _DENSITY] = (samples - 1) / (_asinh((last - centre) / scale) - start)
    cache[curve + LAST] = samples - 1


@inline
def sample_points(cache: Floats, curve: int, start: int) -> Lanes:
    """The moneyness of the samples from number `start` on."""
    power = exp(fma(load(LANE_NUMBERS, 0) + start, 1.0 / cache[curve + _DENSITY], cache[curve + _FIRST]))
    return fma(power - 1.0 / power, 0.5 / cache[curve + _INVERSE_SCALE], cache[curve + _CENTRE])


@inline
def store_samples(cache: Floats, curve: int, start: int, values: Lanes) -> None:
    store(cache, curve + _TABLE + start // 2, values)


@inline
def locate(cache: Floats, curve: int, distance: Lanes) -> Lanes:
    """Moneyness as a fractional sample number, which may lie outside the table."""
    stretched = single_asinh((distance - cache[curve + _CENTRE]) * cache[curve + _INVERSE_SCALE])
    return (stretched - cache[curve + _FIRST]) * cache[curve + _DENSITY]


@inline
def interpolate(array: Floats, offset: int, last: float, position: Lanes) -> Lanes:
    """The cubic through the four nearest of the samples 0..last, which have the precision of `position`."""
    position = smaller(larger(position, 0.0), last)
    start = smaller(larger(floor(position) - 1.0, 0.0), last - 3.0)
    first, second = gather(array, offset, start), gather(array, offset, start + 1.0)
    third, fourth = gather(array, offset, start + 2.0), gather(array, offset, start + 3.0)
    slope, middle_slope = second - first, third - second
    bend = middle_slope - slope
    twist = fourth - third - middle_slope - bend
    step = position - start
    return fma(fma(fma(twist, (step - 2.0) * (1 / 3), bend), (step - 1.0) * 0.5, slope), step, first)


@inline
def read_curve(cache: Floats, curve: int, position: Lanes) -> Lanes:
    return doubles(interpolate(cache, curve + _TABLE, cache[curve + LAST], position))
