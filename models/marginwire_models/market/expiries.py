"""When series expire, and at which price.

That price is worked out from the prices' own times, and again whenever one comes that could change it.
"""

import heapq
import math

from marginwire_models.market.faults import FaultIn
from marginwire_models.market.final_prices import official_prices
from marginwire_models.market.market import Market
from marginwire_models.market.marks import future_mark_at, last_price, next_price
from marginwire_models.market.proceeds import is_physical
from marginwire_models.market.rows import base_price
from marginwire_models.market.series import Change, Kind, Listing, Series
from marginwire_models.rules import marks


def next_expiry(market: Market) -> float:
    while market.expiries:
        expiry, name = market.expiries[0]
        series = market.instruments.get(name)
        if series is not None and series.expiry == expiry and not series.quote.expired:
            return expiry
        heapq.heappop(market.expiries)
    return math.inf


def expire_due(market: Market, clock: float) -> list[Series]:
    """Return those that reached their own expiry; options on a future go with it."""
    expired = []
    while next_expiry(market) <= clock:
        series = market.instruments[heapq.heappop(market.expiries)[1]]
        _expire(market, series)
        expired.append(series)
        if series.kind != Kind.OPTION:
            for option in series.listing.series.values():
                if option.future_key == series.key and not option.quote.expired:
                    _expire(market, option)
    return expired


def follow_future(market: Market, option: Series) -> None:
    """An option does not outlive a future that had expired before the option was defined."""
    if (future := market.future_under(option)) and future.quote.expired and not option.quote.expired:
        _expire(market, option)


def _expire(market: Market, series: Series) -> None:
    quote, listing, future = series.quote, series.listing, market.future_under(series)
    if future and not future.quote.expired and math.isnan(future.quote.price):
        quote.carry = _carry(market, future)
    quote.expired, quote.stale_before = True, series.expiry - market.house.stale_minutes * 60
    listing.expired[series.key] = series
    market.unreviewed.add(listing.id)
    market.touch(listing, Change.TERMS)


def _carry(market: Market, future: Series) -> float:
    try:
        carry = base_price(market, future) - future.listing.quote.price
    except Exception as error:
        if ("underlying", future.listing.id) in market.suspended:
            return 0.0
        raise FaultIn("underlying", future.listing.id) from error
    return 0.0 if math.isnan(carry) else carry


def bring_back(market: Market, listing: Listing, clock: float) -> None:
    """After a definition has changed: a series whose expiry was corrected to a later one lives again."""
    for series in list(listing.expired.values()):
        if market.ends_at(series) > clock and series.settled_at == math.inf:
            del listing.expired[series.key]
            series.quote.expired = False
            heapq.heappush(market.expiries, (series.expiry, series.id))
            market.restate(listing)
    if listing.expired:
        market.unreviewed.add(listing.id)


def review_expiries(market: Market, listing: Listing, window_start: float) -> None:
    official, until = official_prices(market, listing), -math.inf
    for series in sorted(listing.expired.values(), key=lambda each: (each.expiry, each.id)):
        if series.settled_at < window_start:
            continue
        quote, ends_at = series.quote, market.ends_at(series)
        final, rests_on = (official[series.key], -math.inf) if series.key in official else _last_price(market, series)
        is_official, until = series.key in official, max(until, rests_on)
        if is_official == quote.final_is_official and (final == quote.final or math.isnan(final)):
            continue
        if ends_at <= listing.past.plain_after:
            future, name = market.future_under(series), listing.id if series.kind == Kind.OPTION else series.id
            was = "came late" if math.isnan(quote.final) else f"was corrected from {quote.final:.10g} to {final:.10g}"
            day = market.calendar.day_of(ends_at)
            market.restate(
                listing, f"the price of {future.id if future else name} at the expiry of {day} {was}", series
            )
        quote.final, quote.final_is_official = final, is_official
        market.touch(listing, Change.TERMS)
    listing.past.expiry_prices_until = until


def _last_price(market: Market, series: Series) -> tuple[float, float]:
    """The price to expire at, and the latest time of a price that could change it.

    It is the last price before the expiry. If there was none, it is the first one after.
    """
    listing, time = series.listing, market.ends_at(series)
    future = series if series.is_linear else market.future_under(series)
    spot = last_price(listing, listing.prices, time)
    if future is series and (own := last_price(listing, series.prices, _settled_by(series))):
        if own.time > time:  # its own price after the expiry is a final one
            return own.price, time
        is_cash = not is_physical(series)
        if spot and marks.expires_at_spot(own.time, spot.time, series.quote.stale_before, is_cash_settled=is_cash):
            return spot.price, time
    if future and (mark := future_mark_at(future, time)):
        return mark.price, time
    if spot:
        return spot.price + series.quote.carry, time
    later = (next_price(listing, each, time) for each in (future.prices if future else None, listing.prices))
    return min(filter(None, later), key=lambda tick: tick.time, default=(math.nan, math.inf))


def _settled_by(series: Series) -> float:
    past = series.listing.past
    closes = (each.time for each in (past.opening, *past.closes) if each and each.time >= series.expiry)
    return next(closes, math.inf)
