"""Which prices of an underlying or a future are trusted. Only those enter its history, which expiries go by.

A suspect price waits in its quote, where it is used at once, until a later one shows whether it was true.
"""

import math
from typing import NamedTuple

from marginwire_models.market.market import Market
from marginwire_models.market.marks import future_mark_at, last_price, next_price, thin_prices
from marginwire_models.market.price_history import Tick
from marginwire_models.market.series import Listing, Series
from marginwire_models.rules import scenario_grid, suspects
from marginwire_models.rules.marks import ONE_MOVE_SECONDS

MOST_SUSPECTS = 16  # that wait in one quote

Sent = tuple[float, float]  # a price as it was sent, and its stamp


class Verdict(NamedTuple):
    jumped_from: float  # the trusted price that the new one is too far from; NaN if it is trusted itself
    false_since: float  # the stamp of the first price that has proved false, or infinity


def one_range(listing: Listing, price: float) -> float:
    """In the units that the underlying is quoted in."""
    return scenario_grid.price_move(price, listing.definition.price_range, listing.definition.min_price_move)


def limit_from(market: Market, listing: Listing, price: float, share: float = suspects.LEAST_SHARE) -> float:
    return suspects.price_limit(price, one_range(listing, price), market.house.suspect_ranges, share)


class Judge:
    """Of the underlying's prices, or of one future's."""

    def __init__(self, market: Market, listing: Listing, future: Series | None) -> None:
        self._market, self._listing, self._future = market, listing, future
        self._quote = future.quote if future else listing.quote
        self._history = (future and future.prices) or listing.prices

    def jumped_from(self, sent: Sent, most: float = math.inf) -> float:
        """The trusted price that this one is too far from, or NaN."""
        price, share, listing = self._now(sent), suspects.LEAST_SHARE, self._listing
        trusted = self._trusted(sent[1], price)
        if math.isnan(trusted) and self._future and listing.definition.kind in ("stock", "index"):
            spot, share = last_price(listing, listing.prices, sent[1]), suspects.FIRST_PRICE_SHARE
            trusted = spot.price if spot else math.nan
        is_far = suspects.is_beyond(price - trusted, min(limit_from(self._market, listing, trusted, share), most))
        return trusted if is_far else math.nan

    def weigh(self, new: Sent | None = None, *, is_confirmed: bool = False) -> Verdict:
        """Go through the suspect prices and the new one, in the order of their own times."""
        by_stamp = {each[1]: each for each in (*self._quote.suspects, new) if each}
        waiting, false, jumped_from = list[Sent](), list[Sent](), math.nan
        for _, sent in sorted(by_stamp.items()):
            most = math.inf if sent is new else self._quote.suspect_limit
            trusted = math.nan if sent is new and is_confirmed else self.jumped_from(sent, most)
            later = next_price(self._listing, self._history, sent[1])
            if math.isnan(trusted) or any(self._confirms(self._now(sent), each) for each in waiting):
                false += self._admit(waiting, Tick(self._now(sent), sent[1]))
                waiting = []
                self._trust(sent)
            elif later is None:
                waiting.append(sent)
            else:  # it came late, so what followed it is known already
                false += self._admit([sent], later)
            if sent is new and (sent in waiting or sent in false):
                jumped_from = trusted
        false += waiting[:-MOST_SUSPECTS]
        if not waiting:
            self._quote.suspect_limit = math.inf
        elif not math.isnan(jumped_from):
            self._quote.suspect_limit = min(
                self._quote.suspect_limit, limit_from(self._market, self._listing, jumped_from)
            )
        self._quote.suspects = tuple(waiting[-MOST_SUSPECTS:])
        if self._future:
            self._market.note_suspicion(self._future)
        return Verdict(jumped_from, min((stamp for _, stamp in false), default=math.inf))

    def _now(self, sent: Sent) -> float:
        return self._listing.past.price_now(*sent)

    def _trusted(self, time: float, price: float) -> float:
        """The nearest of what it may be: a share may have gone ex-dividend, and a future may lead by a moment."""
        if self._future is None:
            ticks = [last := last_price(self._listing, self._history, time)]
            gone_ex = sum(each.amount for each in self._listing.dividends if last and last.time < each.ex_at <= time)
            ticks += [Tick(last.price - gone_ex, last.time)] if last and 0 < gone_ex < last.price else []
        elif self._history.until(time):
            ticks = [future_mark_at(self._future, each) for each in (time, time + ONE_MOVE_SECONDS)]
        else:
            ticks = []
        return min((each.price for each in ticks if each), key=lambda each: abs(each - price), default=math.nan)

    def _confirms(self, price: float, suspect: Sent) -> bool:
        then = self._now(suspect)
        reach = suspects.confirming_distance(then, one_range(self._listing, then))
        return not (
            suspects.is_beyond(price - then, reach) or abs(price - self._trusted(suspect[1], then)) < abs(price - then)
        )

    def _admit(self, earlier: list[Sent], after: Tick) -> list[Sent]:
        """Trust the suspect prices that a later trusted one bears out, and return the others."""
        limit, false = limit_from(self._market, self._listing, after.price), []
        for sent in earlier:
            price = self._now(sent)
            before = self._trusted(sent[1], price)
            is_on_the_way = not math.isnan(before) and suspects.was_on_the_way(price, before, after.price, limit)
            if self._confirms(after.price, sent) or is_on_the_way or self._futures_followed(sent, before, after):
                self._trust(sent)
            else:
                false.append(sent)
        return false

    def _futures_followed(self, sent: Sent, before: float, after: Tick) -> bool:
        """A future's trusted price that made the same jump must count from this price of the underlying."""
        jump = self._now(sent) - before
        for future in () if self._future else self._listing.quoted.values():
            own = last_price(self._listing, future.prices, math.nextafter(after.time, 0))
            mark = future_mark_at(future, sent[1] - ONE_MOVE_SECONDS - 1)
            if own and mark and own.time >= sent[1] and abs(own.price - mark.price - jump) < abs(jump) / 2:
                return True
        return False

    def _trust(self, sent: Sent) -> None:
        if self._history.add(*sent):
            thin_prices(self._market, self._listing, self._future)
