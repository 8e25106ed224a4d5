"""Adding up margin accounts that are kept in different currencies."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from marginwire_models.market.fx import FxRates
from marginwire_models.numerics.arrays import Floats
from marginwire_models.numerics.money import decimals_of, money_text


class ReportingCurrency:
    """By default it is the one that most of the margin accounts have."""

    def __init__(self, fx: FxRates, currencies: Sequence[str], wanted: str | None = None) -> None:
        counts = Counter(currencies)
        self.code = wanted or min(counts, key=lambda name: (-counts[name], name), default="XXX")
        rates = {
            name: fx.rate(name, self.code) * 10.0 ** (decimals_of(self.code) - decimals_of(name)) for name in counts
        }
        self.warnings = [
            f"there is no FX rate from {name} to {self.code}, so the totals leave out the margin accounts in {name}"
            for name, rate in sorted(rates.items())
            if math.isnan(rate)
        ]
        self.warnings += [
            f"the FX rate from {x} to {self.code} is suspect" for x in counts if fx.is_suspect(x, self.code)
        ]
        factors = np.array([rates[name] for name in currencies], float)
        self.is_converted = ~np.isnan(factors)
        self.factors: Floats = np.nan_to_num(factors)  # from each one's minor unit to this currency's

    def text(self, minor: float) -> str:
        return money_text(round(minor), decimals_of(self.code))
