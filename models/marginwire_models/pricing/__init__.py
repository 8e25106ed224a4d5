"""Option values over the scenario grid, implied volatilities and forwards. See docs/pricing.md."""

import numpy as np

from marginwire_models.pricing.bounds import implies_between
from marginwire_models.pricing.cache import Cache
from marginwire_models.pricing.contract import TERMS, forward_price
from marginwire_models.pricing.implied import implied_volatility
from marginwire_models.pricing.scenarios import (
    PRICE_STEPS,
    PRICES,
    ROW,
    UNCHANGED,
    point_values,
    price_size,
    scenario_values,
)

__all__ = [
    "PRICES",
    "PRICE_STEPS",
    "ROW",
    "TERMS",
    "UNCHANGED",
    "Cache",
    "forward_price",
    "implied_volatility",
    "implies_between",
    "point_values",
    "price_size",
    "scenario_values",
    "warm_up",
]


def warm_up() -> None:
    """Compile every kernel, or load it from disk, so that no price waits. Those that every book needs come first."""
    terms, dividends = np.zeros(1, TERMS), np.zeros((0, 2))
    scenario_values(terms, np.zeros(1, np.int64), 0.0, dividends, Cache(), np.zeros((1, ROW)))
    point_values(terms, np.zeros(1, np.int64), np.zeros((2, 16)), dividends, Cache(1), np.zeros((1, 16)))
    terms["american"] = terms["normal"] = terms["years"] = terms["volatility"] = 1  # which takes a lattice
    scenario_values(terms, np.zeros(1, np.int64), 0.0, dividends, Cache(), np.zeros((1, ROW)))
    implied_volatility(terms, 0.0, dividends)
    implies_between(0.0, 0.0, 0.0, 0.0, 0.0, False, False, False, 0.0, dividends, 0.0, 0.0)
    forward_price(0.0, 0.0, 0.0, 0.0, dividends)
