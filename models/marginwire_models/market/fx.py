"""FX rates: direct, inverse, or crossed through one other currency."""

import math

import numpy as np

from marginwire_models.numerics.arrays import Floats
from marginwire_schemas.inputs import Fx


class FxRates:
    def __init__(self) -> None:
        self._quotes: dict[str, dict[str, Fx]] = {}
        self._rates: dict[tuple[str, ...], Floats] = {}

    def update(self, quote: Fx) -> bool:
        """Return whether it was taken. A pair has one rate, whichever way round it was last quoted."""
        held = self._quotes.get(quote.base, {}).get(quote.quote)
        if held is not None and quote.time < held.time:
            return False
        self._quotes.setdefault(quote.base, {})[quote.quote] = quote
        self._quotes.setdefault(quote.quote, {})[quote.base] = quote
        self._rates.clear()
        return True

    def copy(self) -> "FxRates":
        copied = FxRates()
        copied._quotes = {currency: dict(quotes) for currency, quotes in self._quotes.items()}
        return copied

    def quotes(self) -> list[Fx]:
        return [quote for base, quotes in self._quotes.items() for quote in quotes.values() if quote.base == base]

    def rates_into(self, source: str, targets: list[str]) -> Floats:
        key = (source, *targets)
        if key not in self._rates:
            self._rates[key] = np.array([self.rate(source, target) for target in targets], np.float64)
        return self._rates[key]

    def rate(self, source: str, target: str) -> float:
        """Units of `target` for one of `source`; NaN when there is no rate."""
        if source == target:
            return 1.0
        from_source, from_target = self._quotes.get(source, {}), self._quotes.get(target, {})
        if target in from_source:
            return _seen_from(source, from_source[target])
        between = sorted(from_source.keys() & from_target.keys())
        if not between:
            return math.nan
        freshest = max(between, key=lambda other: min(from_source[other].time, from_target[other].time))
        return _seen_from(source, from_source[freshest]) * _seen_from(freshest, from_target[freshest])


def _seen_from(currency: str, quote: Fx) -> float:
    return quote.rate if quote.base == currency else 1 / quote.rate
