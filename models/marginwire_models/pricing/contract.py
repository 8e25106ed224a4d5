"""An option's terms as the caller gives them, and as the formulas want them."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from marginwire_models.numerics.compiled import inline, kernel
from marginwire_models.pricing.elementary import exp

Floats: TypeAlias = NDArray[np.float64]
Terms: TypeAlias = NDArray[np.void]

TERMS = np.dtype(
    [(name, np.float64) for name in ("strike", "years", "rate", "dividend_yield", "volatility", "spot", "move")]
    + [(name, np.bool_) for name in ("is_call", "american", "normal", "on_future")],
    align=True,
)


class Contract(NamedTuple):
    """What a value depends on, apart from the spot and the volatility."""

    sign: float  # +1 for a call, -1 for a put
    strike: float
    years: float
    rate: float
    dividend_yield: float  # the rate, on a future: it has no carry
    normal: bool
    discount: float
    growth: float  # forward = (spot - escrow) × growth
    escrow: float
    first_dividend: int  # the dividends that count are rows [first_dividend, end_dividend)
    end_dividend: int


@inline
def escrowed(dividends: Floats, index: int, carry: float) -> float:
    """Today's share of the spot that grows into one dividend by its ex-date."""
    amount: float = dividends[index, 1] * exp(-carry * dividends[index, 0])
    return amount


@inline
def _escrow(dividends: Floats, years: float, carry: float) -> tuple[float, int, int]:
    total, first, end = 0.0, 0, 0
    for index in range(len(dividends)):
        if dividends[index, 0] <= 0.0:
            first = end = index + 1
        elif dividends[index, 0] <= years:
            total += escrowed(dividends, index, carry)
            end = index + 1
    return total, first, end


@inline
def read_contract(term: Any, dividends: Floats) -> Contract:
    years = term.years if term.years > 0.0 else 0.0
    dividend_yield = term.rate if term.on_future else term.dividend_yield
    carry = term.rate - dividend_yield
    escrow, first, end = _escrow(dividends, 0.0 if term.on_future else years, carry)
    sign = 1.0 if term.is_call else -1.0
    discount, growth = exp(-term.rate * years), exp(carry * years)
    return Contract(
        sign, term.strike, years, term.rate, dividend_yield, term.normal, discount, growth, escrow, first, end
    )


@kernel
def forward_price(spot: float, years: float, rate: float, dividend_yield: float, dividends: Floats) -> float:
    """The spot less the escrowed dividends with 0 < ex-date ≤ years, carried to `years`."""
    carry = rate - dividend_yield
    forward: float = (spot - _escrow(dividends, years, carry)[0]) * exp(carry * (years if years > 0.0 else 0.0))
    return forward
