"""An option's values over RIVA's grid of 31 prices and 3 volatilities."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from marginwire_models.numerics.compiled import inline, kernel
from marginwire_models.pricing.american import american_value, is_unsolved, solve
from marginwire_models.pricing.boundary import SCRATCH_SIZE
from marginwire_models.pricing.cache import KEY_SIZE, Cache, replace_key
from marginwire_models.pricing.contract import Contract, Floats, Terms, read_contract
from marginwire_models.pricing.european import european_value, moneyness
from marginwire_models.pricing.lanes import WIDTH, Lanes, flat_view, larger, load, prefetch, smaller, sqrt, store
from marginwire_models.rules import scenario_grid

PRICES = 2 * scenario_grid.STEPS_EACH_WAY + 1
_PADDED_PRICES = 32
ROW = 3 * _PADDED_PRICES
UNCHANGED = _PADDED_PRICES + PRICES // 2
PRICE_STEPS = np.minimum((np.arange(_PADDED_PRICES) - scenario_grid.STEPS_EACH_WAY) / scenario_grid.STEPS_EACH_WAY, 1.0)

_USUALLY_READ = 40  # elements that cover the key, a header and the shortest table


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
    curve_size: int,
    out: Floats,
    row: int,
) -> None:
    volatilities = scenario_grid.volatilities(larger(term.volatility, 0.0), volatility_range)
    for start in range(0, _PADDED_PRICES, WIDTH):
        spot, _, distance = _prices(term, contract, start)
        for level in range(3):
            deviation, curve = volatilities[level] * sqrt(contract.years), curves + level * curve_size
            value = american_value(contract, spot, distance, deviation, dividends, cache, curve)
            store(out, row + level * _PADDED_PRICES + start, value)


@inline
def _require_rows(which: NDArray[np.int64], rows: int) -> None:
    for index in which:
        if not 0 <= index < rows:
            raise IndexError("a series has no row in terms or out")


def scenario_values(
    terms: Terms, which: NDArray[np.int64], volatility_range: float, dividends: Floats, cache: Cache, out: Floats
) -> None:
    """Write the values per unit of each series in `which` to its row of `out`, as [volatility × 32 + price].

    Volatilities run down, unchanged, up. `dividends` holds (years to ex-date, amount) in ascending order.
    """
    while _scenario_values(
        terms, which, volatility_range, dividends, cache.rows_for(len(terms)), cache.curve_size, out
    ):
        cache.solve_the_rest(terms, which, dividends)


@kernel
def _scenario_values(
    terms: Terms,
    which: NDArray[np.int64],
    volatility_range: float,
    dividends: Floats,
    cache: Floats,
    curve_size: int,
    out: Floats,
) -> bool:
    """Return whether it has passed over a series whose curves are unsolved."""
    width = cache.shape[1]
    if width != KEY_SIZE + 3 * curve_size or out.shape[1] != ROW:
        raise ValueError("cache or out has rows of the wrong length")
    _require_rows(which, min(len(terms), len(out)))
    if len(which) == 0:
        return False
    curves, values, scratch, is_unfinished = flat_view(cache), flat_view(out), np.empty(SCRATCH_SIZE, np.float32), False
    # The next series is prepared while this one is priced: its exponentials and memory reads are slow to arrive.
    next_contract = read_contract(terms[which[0]], dividends)
    for position, index in enumerate(which):
        term, following = terms[index], which[min(position + 1, len(which) - 1)]
        contract, next_contract = next_contract, read_contract(terms[following], dividends)
        _prefetch(values, following * ROW, ROW)
        for level in range(3 if terms[following].american else 0):
            _prefetch(curves, following * width + level * curve_size, _USUALLY_READ)
        if not term.american:
            _european_row(term, contract, volatility_range, values, index * ROW)
            continue
        first = index * width + KEY_SIZE
        if replace_key(contract, term.volatility, volatility_range, dividends, curves, index * width):
            for level, volatility in enumerate(
                scenario_grid.volatilities(larger(term.volatility, 0.0), volatility_range)
            ):
                solve(contract, volatility, dividends, curves, first + level * curve_size, curve_size, scratch)
        second, third = first + curve_size, first + 2 * curve_size
        if is_unsolved(curves, first) or is_unsolved(curves, second) or is_unsolved(curves, third):
            is_unfinished = True
            continue
        _american_row(term, contract, volatility_range, dividends, curves, first, curve_size, values, index * ROW)
    return is_unfinished


def point_values(
    terms: Terms, which: NDArray[np.int64], steps: Floats, dividends: Floats, cache: Cache, out: Floats
) -> None:
    """Write each series' values at its own volatility, at the prices spot + move × steps[0] + size × steps[1].

    The size is the largest of the spot, the move and a normal volatility. A lognormal price stops at 0. The number of
    steps is a multiple of 16. `cache` has one volatility, or is the one that `scenario_values` has just used for them.
    """
    while _point_values(terms, which, steps, dividends, cache.rows_for(len(terms)), cache.curve_size, out):
        cache.solve_the_rest(terms, which, dividends)


@kernel
def _point_values(
    terms: Terms,
    which: NDArray[np.int64],
    steps: Floats,
    dividends: Floats,
    cache: Floats,
    curve_size: int,
    out: Floats,
) -> bool:
    """Return whether it has passed over a series whose curves are unsolved."""
    width, points, is_own = cache.shape[1], steps.shape[1], cache.shape[1] == KEY_SIZE + curve_size
    if out.shape[1] != points or points % WIDTH:
        raise ValueError("steps or out has rows of the wrong length")
    _require_rows(which, min(len(terms), len(out)))
    if len(which) == 0:
        return False
    curves, values, scratch, is_unfinished = flat_view(cache), flat_view(out), np.empty(SCRATCH_SIZE, np.float32), False
    moves, next_contract = flat_view(steps), read_contract(terms[which[0]], dividends)
    for position, index in enumerate(which):
        term, following = terms[index], which[min(position + 1, len(which) - 1)]
        contract, next_contract = next_contract, read_contract(terms[following], dividends)
        curve, volatility = index * width + KEY_SIZE + (0 if is_own else curve_size), larger(term.volatility, 0.0)
        ahead = which[min(position + 4, len(which) - 1)]
        if is_own and terms[ahead].american:
            _prefetch(curves, ahead * width, _USUALLY_READ)
        if term.american and is_own and replace_key(contract, volatility, 0.0, dividends, curves, index * width):
            solve(contract, volatility, dividends, curves, curve, curve_size, scratch)
        if term.american and is_unsolved(curves, curve):
            is_unfinished = True
            continue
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
    return is_unfinished


@inline
def price_size(term: Any) -> float:
    size: float = max(abs(term.spot), term.move, term.volatility if term.normal else 0.0, 1e-9)
    return size
