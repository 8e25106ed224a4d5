"""An option's values over RIVA's grid of 31 prices and 3 volatilities."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from marginwire_models.numerics.compiled import inline, kernel
from marginwire_models.pricing.american import american_value, solve
from marginwire_models.pricing.boundary import SCRATCH_SIZE
from marginwire_models.pricing.contract import Contract, Floats, Terms, read_contract
from marginwire_models.pricing.curve import CURVE_SIZE
from marginwire_models.pricing.european import european_value, moneyness
from marginwire_models.pricing.lanes import WIDTH, Lanes, flat_view, larger, load, prefetch, smaller, sqrt, store
from marginwire_models.rules import scenario_grid

PRICES = 2 * scenario_grid.STEPS_EACH_WAY + 1
_PADDED_PRICES = 32
ROW = 3 * _PADDED_PRICES
UNCHANGED = _PADDED_PRICES + PRICES // 2
PRICE_STEPS = np.minimum((np.arange(_PADDED_PRICES) - scenario_grid.STEPS_EACH_WAY) / scenario_grid.STEPS_EACH_WAY, 1.0)

_KEY_SIZE = 9
_CACHE_ROW = _KEY_SIZE + 3 * CURVE_SIZE
_USUALLY_READ = 40  # elements that cover the key, a header and the shortest table


def new_cache(count: int) -> Floats:
    """A row per series for what does not depend on the spot. Rows may be copied, and reused for other series."""
    return np.zeros((count, _CACHE_ROW))


@inline
def _fingerprint(contract: Contract, dividends: Floats) -> float:
    """52 bits that stand for the dividends, since a key has no room for a list."""
    state = np.uint64(0)
    for index in range(contract.first_dividend, contract.end_dividend):
        for column in range(2):
            state = (state ^ np.float64(dividends[index, column]).view(np.uint64)) * np.uint64(0x9E3779B97F4A7C15)
            state = (state ^ (state >> np.uint64(32))) * np.uint64(0xD6E8FEB86659FD93)
            state ^= state >> np.uint64(32)
    return float(state >> np.uint64(12))


@inline
def _replace_key(
    contract: Contract, volatility: float, volatility_range: float, dividends: Floats, cache: Floats, row: int
) -> bool:
    """Store the row's key, and say whether it changed. No key is all zeros, so a new row is out of date."""
    key = (
        contract.sign * (2.0 if contract.normal else 1.0),
        contract.strike,
        contract.years,
        contract.rate,
        contract.dividend_yield,
        contract.escrow,
        _fingerprint(contract, dividends),
        volatility,
        volatility_range,
    )
    changed = False
    for index in range(_KEY_SIZE):
        if cache[row + index] != key[index]:
            cache[row + index], changed = key[index], True
    return changed


@inline
def _prefetch(array: Floats, start: int, count: int) -> None:
    for offset in range(start, start + count, 8):
        prefetch(array, offset)


@inline
def _prices(term: Any, contract: Contract, start: int) -> tuple[Lanes, Lanes, Lanes]:
    """The spots from scenario `start` on, their forwards, and the forwards' moneyness."""
    spot = term.spot + load(PRICE_STEPS, start) * term.move
    forward = (spot - contract.escrow) * contract.growth
    return spot, forward, moneyness(contract, forward)


@inline
def _european_row(term: Any, contract: Contract, volatility_range: float, out: Floats, row: int) -> None:
    _, low_forward, low_distance = _prices(term, contract, 0)
    _, high_forward, high_distance = _prices(term, contract, WIDTH)
    for volatility in scenario_grid.volatilities(larger(term.volatility, 0.0), volatility_range):
        deviation = volatility * sqrt(contract.years)
        store(out, row, european_value(contract, low_forward, low_distance, deviation))
        store(out, row + WIDTH, european_value(contract, high_forward, high_distance, deviation))
        row += _PADDED_PRICES


@inline
def _american_row(
    term: Any,
    contract: Contract,
    volatility_range: float,
    dividends: Floats,
    cache: Floats,
    curves: int,
    out: Floats,
    row: int,
) -> None:
    volatilities = scenario_grid.volatilities(larger(term.volatility, 0.0), volatility_range)
    for start in range(0, _PADDED_PRICES, WIDTH):
        spot, _, distance = _prices(term, contract, start)
        for level in range(3):
            deviation, curve = volatilities[level] * sqrt(contract.years), curves + level * CURVE_SIZE
            value = american_value(contract, spot, distance, deviation, dividends, cache, curve)
            store(out, row + level * _PADDED_PRICES + start, value)


@inline
def _require_rows(which: NDArray[np.int64], rows: int) -> None:
    for index in which:
        if not 0 <= index < rows:
            raise IndexError("a series has no row in terms, cache or out")


@kernel
def scenario_values(
    terms: Terms, which: NDArray[np.int64], volatility_range: float, dividends: Floats, cache: Floats, out: Floats
) -> None:
    """Write the values per unit of each series in `which` to its row of `out`, as [volatility × 32 + price].

    Volatilities run down, unchanged, up. `dividends` holds (years to ex-date, amount) in ascending order.
    """
    if cache.shape[1] != _CACHE_ROW or out.shape[1] != ROW:
        raise ValueError("cache or out has rows of the wrong length")
    _require_rows(which, min(len(terms), len(cache), len(out)))
    if len(which) == 0:
        return
    curves, values, scratch = flat_view(cache), flat_view(out), np.empty(SCRATCH_SIZE, np.float32)
    # The next series is prepared while this one is priced: its exponentials and memory reads are slow to arrive.
    next_contract = read_contract(terms[which[0]], dividends)
    for position, index in enumerate(which):
        term, following = terms[index], which[min(position + 1, len(which) - 1)]
        contract, next_contract = next_contract, read_contract(terms[following], dividends)
        _prefetch(values, following * ROW, ROW)
        if not term.american:
            _european_row(term, contract, volatility_range, values, index * ROW)
            continue
        for level in range(3):
            _prefetch(curves, following * _CACHE_ROW + level * CURVE_SIZE, _USUALLY_READ)
        first_curve = index * _CACHE_ROW + _KEY_SIZE
        if _replace_key(contract, term.volatility, volatility_range, dividends, curves, index * _CACHE_ROW):
            for level, volatility in enumerate(
                scenario_grid.volatilities(larger(term.volatility, 0.0), volatility_range)
            ):
                solve(contract, volatility, dividends, curves, first_curve + level * CURVE_SIZE, scratch)
        _american_row(term, contract, volatility_range, dividends, curves, first_curve, values, index * ROW)


def new_point_cache(count: int) -> Floats:
    """For `point_values`, which needs one volatility where the grid has three."""
    return np.zeros((count, _KEY_SIZE + CURVE_SIZE))


@kernel
def point_values(
    terms: Terms, which: NDArray[np.int64], steps: Floats, dividends: Floats, cache: Floats, out: Floats
) -> None:
    """Write each series' values at its own volatility, at the prices spot + move × steps[0] + size × steps[1].

    The size is the largest of the spot, the move and a normal volatility. A lognormal price stops at 0. The number of
    steps is a multiple of 16. `cache` is a point cache, or the one that `scenario_values` has just used for them.
    """
    width, points, is_own = cache.shape[1], steps.shape[1], cache.shape[1] != _CACHE_ROW
    if out.shape[1] != points or points % WIDTH or (is_own and width != _KEY_SIZE + CURVE_SIZE):
        raise ValueError("steps, cache or out has rows of the wrong length")
    _require_rows(which, min(len(terms), len(cache), len(out)))
    if len(which) == 0:
        return
    curves, values, scratch = flat_view(cache), flat_view(out), np.empty(SCRATCH_SIZE, np.float32)
    moves, next_contract = flat_view(steps), read_contract(terms[which[0]], dividends)
    for position, index in enumerate(which):
        term, following = terms[index], which[min(position + 1, len(which) - 1)]
        contract, next_contract = next_contract, read_contract(terms[following], dividends)
        curve, volatility = index * width + _KEY_SIZE + (0 if is_own else CURVE_SIZE), larger(term.volatility, 0.0)
        ahead = which[min(position + 4, len(which) - 1)]
        if is_own and terms[ahead].american:
            _prefetch(curves, ahead * width, _USUALLY_READ)
        if term.american and is_own and _replace_key(contract, volatility, 0.0, dividends, curves, index * width):
            solve(contract, volatility, dividends, curves, curve, scratch)
        deviation, size = volatility * sqrt(contract.years), price_size(term)
        for start in range(0, points, WIDTH):
            spot = term.spot + load(moves, start) * term.move + load(moves, points + start) * size
            spot = spot if term.normal else larger(spot, smaller(term.spot, 0.0))
            forward = (spot - contract.escrow) * contract.growth
            distance = moneyness(contract, forward)
            if term.american:
                value = american_value(contract, spot, distance, deviation, dividends, curves, curve)
            else:
                value = european_value(contract, forward, distance, deviation)
            store(values, index * points + start, value)


@inline
def price_size(term: Any) -> float:
    size: float = max(abs(term.spot), term.move, term.volatility if term.normal else 0.0, 1e-9)
    return size
