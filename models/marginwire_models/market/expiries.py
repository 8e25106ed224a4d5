"""The price that each series expires at.

At its expiry a series takes the last price. That stays open to correction until the next close: by a price from before
the expiry that arrives late, by a future's own price, or by an official final price.
"""

import heapq
import math
from collections.abc import Iterable
from datetime import datetime

from marginwire_models.market.faults import FaultIn
from marginwire_models.market.market import Market
from marginwire_models.market.rows import base_price
from marginwire_models.market.series import Change, Kind, Listing, Series
from marginwire_schemas.codec import InvalidEvent
from marginwire_schemas.fields import date_or_instant
from marginwire_schemas.inputs import FinalPrice, Price


def next_expiry(market: Market) -> float:
    while market.expiries:
        expiry, name = market.expiries[0]
        series = market.instruments.get(name)
        if series is not None and series.expiry == expiry and not series.quote.expired:
            return expiry
        heapq.heappop(market.expiries)
    return math.inf


def expire_due(market: Market, clock: float) -> None:
    while next_expiry(market) <= clock:
        series = market.instruments[heapq.heappop(market.expiries)[1]]
        _expire(market, series)
        if series.kind != Kind.OPTION:  # no option outlives its future
            for option in series.listing.series.values():
                if market.future_under(option) is series and not option.quote.expired:
                    _expire(market, option)


def follow_future(market: Market, option: Series) -> None:
    """Nor does an option outlive a future that had expired before the option was defined."""
    if (future := market.future_under(option)) and future.quote.expired and not option.quote.expired:
        _expire(market, option)


def _expire(market: Market, series: Series) -> None:
    quote, listing = series.quote, series.listing
    if not quote.final_is_official:
        quote.final = _last_price(market, series)
        quote.final_spot, quote.final_spot_time = listing.quote.price, listing.quote.price_time
        if future := market.future_under(series):
            quote.final_future_time = future.quote.price_time
    quote.expired = True
    listing.expired[series.id] = series
    market.touch(listing, Change.TERMS)


def _last_price(market: Market, series: Series) -> float:
    try:
        return base_price(market, series)
    except Exception as error:
        if ("underlying", series.listing.id) in market.suspended:
            return math.nan
        raise FaultIn("underlying", series.listing.id) from error


def review_expiries(market: Market, listings: Iterable[Listing], clock: float) -> None:
    """After a definition has changed: a series whose expiry was corrected to a later one lives again."""
    for listing in listings:
        for series in list(listing.expired.values()):
            future = market.future_under(series)
            is_settled = (future or series).quote.settled
            if min(series.expiry, future.expiry if future else math.inf) > clock and not is_settled:
                del listing.expired[series.id]
                series.quote.expired = series.quote.final_is_official = False
                heapq.heappush(market.expiries, (series.expiry, series.id))


def take_late_price(market: Market, listing: Listing, price: float, time: float) -> None:
    for series in listing.expired.values():
        quote = series.quote
        is_better = math.isnan(quote.final) or quote.final_spot_time <= time <= series.expiry
        if is_better and not quote.final_is_official:
            is_option = series.kind == Kind.OPTION
            quoted_at = quote.final_future_time if is_option else quote.price_time
            if (is_option and not market.future_under(series)) or math.isnan(quote.final):
                quote.final = price
            elif quoted_at < time and not math.isnan(quote.final_spot):
                quote.final += price - quote.final_spot
            quote.final_spot, quote.final_spot_time = price, time
            market.touch(listing, Change.TERMS)


def take_late_future_price(market: Market, future: Series, price: float, time: float) -> None:
    """The same for options that expired on a future, which may itself live on."""
    for option in future.listing.expired.values():
        quote = option.quote
        is_better = math.isnan(quote.final) or quote.final_future_time <= time <= option.expiry
        if is_better and not quote.final_is_official and market.future_under(option) is future:
            quote.final, quote.final_future_time = price, time
            market.touch(future.listing, Change.TERMS)


def quote_expired(market: Market, series: Series, event: Price) -> None:
    """A future's price after its expiry is its final one. An expired option's own price no longer matters."""
    quote, time = series.quote, event.time.timestamp()
    if series.kind != Kind.OPTION and event.price is not None and time >= quote.price_time:
        # Anchored like a live one, since a corrected expiry may bring it back to life.
        quote.price, quote.price_time, quote.anchor = event.price, time, series.listing.quote.price
        if time >= series.listing.quote.price_time:
            series.listing.fresh[series.id] = series
        if not quote.final_is_official:
            quote.final = event.price
            market.touch(series.listing, Change.TERMS)


def take_final_price(market: Market, priced: Listing | Series, event: FinalPrice) -> None:
    if isinstance(priced, Series) and priced.kind in (Kind.OPTION, Kind.LOAN):
        raise InvalidEvent("`instrument` must be an underlying, a future or a forward")
    listing = priced if isinstance(priced, Listing) else priced.listing
    if event.price < 0 and listing.definition.kind in ("stock", "fixed_income"):
        raise InvalidEvent(f"`price` is below zero, which a price of kind {listing.definition.kind} cannot be")
    matching = [
        each
        for each in listing.series.values()
        if _is_priced_by(market, each, priced) and _matches(market, each, event)
    ]
    if not matching:
        which = f"`expiry` {event.expiry}" if event.expiry else "an expiry that has passed and is not yet settled"
        raise InvalidEvent(f"`instrument` {event.instrument} has no series with {which}")
    for series in matching:
        if not series.quote.settled:
            series.quote.final, series.quote.final_is_official = event.price, True
    market.touch(listing, Change.TERMS)


def _is_priced_by(market: Market, series: Series, priced: Listing | Series) -> bool:
    future = market.future_under(series)
    return series.kind != Kind.LOAN and future is None if isinstance(priced, Listing) else priced in (series, future)


def _matches(market: Market, series: Series, event: FinalPrice) -> bool:
    if event.expiry is None:
        return series.quote.expired or series.expiry <= event.time.timestamp()
    wanted = date_or_instant("expiry", event.expiry)
    if isinstance(wanted, datetime):
        return series.expiry == wanted.timestamp()
    return market.calendar.day_of(series.expiry) == wanted
