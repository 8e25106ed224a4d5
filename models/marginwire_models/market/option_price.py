"""An option's price with everything that its volatility is implied against, so that solving for it can wait."""

import math
from functools import cached_property

import numpy as np
from msgspec import Struct

from marginwire_models.numerics.arrays import Floats
from marginwire_models.pricing import TERMS, implied_volatility, implies_between


class OptionPrice(Struct, array_like=True, dict=True):
    price: float
    spot: float
    strike: float
    years: float
    rate: float
    dividend_yield: float
    is_call: bool
    american: bool
    normal: bool
    on_future: bool
    dividends: bytes  # rows of years and amount
    last_known: float  # the option's last volatility that was sent, or solved for at once

    @cached_property
    def volatility(self) -> float:
        """NaN if none gives this price."""
        if math.isnan(self.spot):
            return math.nan
        numbers = self.strike, self.years, self.rate, self.dividend_yield, 0.0, self.spot, 0.0
        terms = np.array([(*numbers, self.is_call, self.american, self.normal, self.on_future)], TERMS)
        return implied_volatility(terms, self.price, np.frombuffer(bytearray(self.dividends)).reshape(-1, 2))

    def implies_between(self, low: float, high: float, dividends: Floats) -> bool:
        """Surely. Pass its own dividends, as rows."""
        return implies_between(
            self.strike,
            self.years,
            self.rate,
            self.dividend_yield,
            self.spot,
            self.is_call,
            self.american,
            self.on_future,
            self.price,
            dividends,
            low,
            high,
        )
