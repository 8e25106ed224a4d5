"""What an American option's value needs that does not depend on the spot, kept from one price to the next."""

import numpy as np
from numpy.typing import NDArray

from marginwire_models.numerics.arrays import with_room
from marginwire_models.numerics.compiled import inline, kernel
from marginwire_models.pricing.american import is_unsolved, solve_on_lattice
from marginwire_models.pricing.contract import Contract, Floats, Terms, read_contract
from marginwire_models.pricing.curve import LONG_CURVE, SHORT_CURVE
from marginwire_models.pricing.lanes import flat_view

KEY_SIZE = 9


class Cache:
    """A row for each series: a key, and a curve for each volatility. A row may be reused for another series.

    The curves are short, which takes a quarter of the memory, until one series needs a long one.
    """

    def __init__(self, volatilities: int = 3) -> None:
        self.volatilities, self.curve_size = volatilities, SHORT_CURVE
        self.rows: Floats = np.zeros((0, KEY_SIZE + volatilities * SHORT_CURVE))

    def rows_for(self, count: int) -> Floats:
        self.rows = with_room(self.rows, count)
        return self.rows

    def solve_the_rest(self, terms: Terms, which: NDArray[np.int64], dividends: Floats) -> None:
        """After a pricing that has left some curves unsolved, and must be done again."""
        if self.curve_size == LONG_CURVE:
            _solve_on_lattices(terms, which, dividends, self.rows)
        else:
            self.curve_size = LONG_CURVE
            self.rows = np.zeros((len(self.rows), KEY_SIZE + self.volatilities * LONG_CURVE))

    def copy(self) -> "Cache":
        own = Cache(self.volatilities)
        own.curve_size, own.rows = self.curve_size, self.rows.copy()
        return own


@kernel
def _solve_on_lattices(terms: Terms, which: NDArray[np.int64], dividends: Floats, cache: Floats) -> None:
    curves, width = flat_view(cache), cache.shape[1]
    for index in which:
        for curve in range(index * width + KEY_SIZE, (index + 1) * width, LONG_CURVE):
            if terms[index].american and is_unsolved(curves, curve):
                solve_on_lattice(read_contract(terms[index], dividends), dividends, curves, curve)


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
def replace_key(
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
    for index in range(KEY_SIZE):
        if cache[row + index] != key[index]:
            cache[row + index], changed = key[index], True
    return changed
