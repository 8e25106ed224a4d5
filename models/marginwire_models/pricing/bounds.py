"""Whether an option's price surely implies a volatility between two others, found without solving for it."""

from typing import NamedTuple

from marginwire_models.numerics.compiled import inline, kernel
from marginwire_models.pricing.contract import Contract, Floats, read_contract
from marginwire_models.pricing.european import european_value, moneyness
from marginwire_models.pricing.lanes import doubles, lane, larger, smaller, sqrt

# As shares of the spot: the most that a model's value may be off, and the least difference that a search can see.
_MODEL_ERROR, _ROUNDING = 5e-4, 1e-7


class _Terms(NamedTuple):
    strike: float
    years: float
    rate: float
    dividend_yield: float
    is_call: bool
    on_future: bool
    normal: bool


@inline
def _european(contract: Contract, spot: float, volatility: float) -> float:
    forward = doubles((spot - contract.escrow) * contract.growth)
    return float(
        lane(european_value(contract, forward, moneyness(contract, forward), volatility * sqrt(contract.years)), 0)
    )


@inline
def _at_best(contract: Contract) -> Contract:
    """A European option that is worth no less than the American one.

    The share, the strike and the dividends each count at today's value or at the expiry's, whichever suits the holder.
    """
    kept, discount = contract.growth * contract.discount, contract.discount
    if contract.sign > 0.0:
        growth = larger(kept, 1.0)
        strike = contract.strike * smaller(discount, 1.0) - contract.escrow * growth
    else:
        growth, strike = smaller(kept, 1.0), contract.strike * larger(discount, 1.0)
    return Contract(
        contract.sign, strike, contract.years, 0.0, 0.0, contract.normal, 1.0, growth, contract.escrow, 0, 0
    )


@kernel
def implies_between(
    strike: float,
    years: float,
    rate: float,
    dividend_yield: float,
    spot: float,
    is_call: bool,
    american: bool,
    on_future: bool,
    price: float,
    dividends: Floats,
    low: float,
    high: float,
) -> bool:
    """Of a lognormal option. False says nothing. It takes plain numbers, since making a record costs more than this."""
    contract = read_contract(_Terms(strike, years, rate, dividend_yield, is_call, on_future, False), dividends)
    dearest = _at_best(contract) if american else contract
    if not (years > 0.0 and spot > contract.escrow and dearest.strike > 0.0 and strike > 0.0):
        return False
    most_at_low, least_at_high = _european(dearest, spot, low), _european(contract, spot, high)
    doubt = smaller(most_at_low, _MODEL_ERROR * spot) + _ROUNDING * spot
    return bool(most_at_low + doubt < price < least_at_high - doubt)
