"""FX rates: direct, inverse, or crossed through one other currency."""

import math

import numpy as np

from marginwire_models.numerics.arrays import Floats, Table
from marginwire_models.rules import suspects
from marginwire_schemas.inputs import Fx

Pair = tuple[str, str]


class FxRates:
    def __init__(self) -> None:
        self.trusted: dict[Pair, Fx] = {}  # of the pairs whose latest rate is suspect
        self._quotes: dict[str, dict[str, Fx]] = {}
        self._into: dict[tuple[str, ...], tuple[Floats, Table]] = {}
        self._stale_before = -math.inf

    def held(self, like: Fx) -> Fx | None:
        """A pair has one rate, whichever way round it was last quoted."""
        return self._quotes.get(like.base, {}).get(like.quote)

    def set(self, quote: Fx) -> None:
        self._quotes.setdefault(quote.base, {})[quote.quote] = quote
        self._quotes.setdefault(quote.quote, {})[quote.base] = quote
        self._into.clear()

    def weigh(self, quote: Fx, ranges: float) -> float:
        """Before it is set. Return the trusted rate that it is too far from, the same way round, or NaN."""
        held, share = self.held(quote), suspects.LEAST_SHARE
        if held is None:  # a pair's first rate is compared with the cross
            if not 1e-9 <= (cross := self.rate(quote.base, quote.quote)) <= 1e9:
                return math.nan
            held, share = Fx(quote.time, quote.base, quote.quote, cross), suspects.FIRST_PRICE_SHARE
        trusted = self.trusted.pop(pair_of(quote), held)
        rate, last = _seen_from(quote.base, trusted), _seen_from(quote.base, held)
        limit = suspects.price_limit(rate, suspects.FX_RANGE * rate, 0 if quote.confirmed else ranges, share)
        from_suspect = quote.rate - last if trusted is not held and quote.time > held.time else math.inf
        if not suspects.is_suspect(quote.rate - rate, limit, from_suspect, suspects.FX_RANGE * last):
            return math.nan
        self.trusted[pair_of(quote)] = trusted
        return rate

    def swap_trusted(self) -> None:
        """Put the trusted rates in the place of the suspect ones; or back again."""
        for pair, other in self.trusted.items():
            self.trusted[pair] = self._quotes[pair[0]][pair[1]]
            self.set(other)

    def age(self, stale_before: float) -> bool:
        """Return whether a direct rate has given way to a cross, or the reverse."""
        earlier, later = sorted((self._stale_before, stale_before))
        self._stale_before = stale_before
        turned = (each for each in self.quotes() if earlier <= each.time.timestamp() < later)
        if has_changed := any(self._fresher_cross(each.base, each.quote, each) for each in turned):
            self._into.clear()
        return has_changed

    def copy(self) -> "FxRates":
        copied = FxRates()
        copied._quotes = {currency: dict(quotes) for currency, quotes in self._quotes.items()}
        copied.trusted, copied._stale_before = dict(self.trusted), self._stale_before
        return copied

    def quotes(self) -> list[Fx]:
        return [quote for base, quotes in self._quotes.items() for quote in quotes.values() if quote.base == base]

    def into(self, source: str, targets: list[str]) -> tuple[Floats, Table]:
        """The rate into each of these currencies, and whether that is suspect."""
        key = (source, *targets)
        if key not in self._into:
            rates = np.array([self.rate(source, target) for target in targets], np.float64)
            self._into[key] = rates, np.array([self.is_suspect(source, target) for target in targets], np.bool_)
        return self._into[key]

    def rate(self, source: str, target: str) -> float:
        """Units of `target` for one of `source`; NaN when there is no rate."""
        rate = 1.0
        for leg in self.legs(source, target):
            rate, source = rate * _seen_from(source, leg), leg.quote if leg.base == source else leg.base
        return rate if source == target else math.nan

    def is_suspect(self, source: str, target: str) -> bool:
        return bool(self.trusted) and any(pair_of(leg) in self.trusted for leg in self.legs(source, target))

    def legs(self, source: str, target: str) -> tuple[Fx, ...]:
        """The quotes that the rate comes from. A stale direct one gives way to a fresher cross."""
        direct = self._quotes.get(source, {}).get(target)
        if source == target or (direct and direct.time.timestamp() >= self._stale_before):
            return (direct,) if direct else ()
        return self._fresher_cross(source, target, direct) or ((direct,) if direct else ())

    def _fresher_cross(self, source: str, target: str, direct: Fx | None) -> tuple[Fx, ...]:
        """A cross is as old as the older of its two rates."""
        from_source, from_target = self._quotes.get(source, {}), self._quotes.get(target, {})
        crosses = [(from_source[x], from_target[x]) for x in sorted(from_source.keys() & from_target.keys())]
        fresher = [each for each in crosses if direct is None or min(leg.time for leg in each) > direct.time]
        return max(fresher, key=lambda each: min(leg.time for leg in each), default=())


def pair_of(quote: Fx) -> Pair:
    return min(quote.base, quote.quote), max(quote.base, quote.quote)


def _seen_from(currency: str, quote: Fx) -> float:
    return quote.rate if quote.base == currency else 1 / quote.rate
