"""The prices and volatilities that RIVA's change value is taken over (Oslo Clearing 2.3.1 and 2.3.2).

The rulebook has the house set a price range and a volatility range. The grid of points within them is ours.
"""

from typing import NamedTuple

from marginwire_models.numerics.compiled import rule

STEPS_EACH_WAY = 15  # so there are 31 prices
VOLATILITY_FLOOR = 0.01


class Volatilities(NamedTuple):
    down: float
    unchanged: float
    up: float


@rule
def price_move(price: float, price_range: float, min_price_move: float) -> float:
    """2.3.1: the grid's prices are price + u × this move, for u = −1, −14/15, …, +1.

    move = max(|price| × price range, minimum price move)
    """
    return max(abs(price) * price_range, min_price_move)


@rule
def volatilities(volatility: float, volatility_range: float) -> Volatilities:
    """2.3.2: the volatility v itself, v + range, and v − range. The last stops at 1%, or at v if that is lower."""
    floor = min(volatility, VOLATILITY_FLOOR)
    return Volatilities(
        down=max(volatility - volatility_range, floor), unchanged=volatility, up=volatility + volatility_range
    )
