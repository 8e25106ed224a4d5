"""What a `price` event does to the market. One that is older than the price held only takes its place in the past."""

import math

from marginwire_models.market.market import Market
from marginwire_models.market.marks import (
    follow_underlying,
    follow_underlying_again,
    future_mark_at,
    last_price,
    thin_prices,
)
from marginwire_models.market.price_history import PriceHistory
from marginwire_models.market.rows import terms_of
from marginwire_models.market.series import Change, Kind, Listing, Series
from marginwire_models.pricing import implied_volatility
from marginwire_schemas.codec import InvalidEvent
from marginwire_schemas.inputs import Price

MAX_LOGNORMAL_VOLATILITY = 10.0


def quote_underlying(market: Market, listing: Listing, event: Price, stamp: float) -> None:
    price, quote = event.price, listing.quote
    if price is None:
        raise InvalidEvent("`price` is required for an underlying; volatilities belong to its options")
    if price < 0 and listing.definition.kind in ("stock", "fixed_income"):
        raise InvalidEvent(f"`price` is below zero, which a price of kind {listing.definition.kind} cannot be")
    if listing.prices.add(price, stamp):
        thin_prices(market, listing, None)
    if stamp <= listing.past.expiry_prices_until:
        market.unreviewed.add(listing.id)
    is_first, is_late = math.isnan(quote.price), stamp <= quote.price_time
    if stamp >= quote.price_time:
        quote.price, quote.price_time = listing.past.price_now(price, stamp), stamp
        market.touch(listing, Change.TERMS if is_first else Change.PRICES)
    if is_first or stamp >= listing.next_ex_price:
        follow_underlying_again(market, listing)
    elif is_late and listing.quoted:
        before, after = listing.prices.neighbours(stamp)
        for future in [each for each in listing.quoted.values() if before <= each.quote.price_time < after]:
            follow_underlying(future)
            market.touch(listing, Change.SOME)
    elif listing.fresh:
        for future in list(listing.fresh.values()):
            follow_underlying(future)
    if is_first:
        _imply_waiting(market, listing)
        for close in listing.past.closes:  # which had no price to be final
            close.spot = price, stamp
            market.restate(listing, f"the first price of {listing.id} came late")


def quote_series(market: Market, series: Series, event: Price, stamp: float) -> None:
    if series.kind == Kind.LOAN:
        raise InvalidEvent("`instrument` is a loan, which is marked at its underlying's price")
    if series.kind != Kind.OPTION:
        _quote_future(market, series, event, stamp)
    elif not series.quote.expired:
        _quote_option(market, series, event, stamp)
    series.listing.requoted.add(series)
    market.touch(series.listing, Change.SOME)


def _quote_future(market: Market, series: Series, event: Price, stamp: float) -> None:
    quote, listing = series.quote, series.listing
    if event.price is None:
        if quote.expired:
            return
        raise InvalidEvent("`price` is required for a future or forward")
    if series.prices is None:
        series.prices, listing.quoted[series.key] = PriceHistory(), series
    if series.prices.add(event.price, stamp):
        thin_prices(market, listing, series)
    if quote.expired or stamp <= listing.past.expiry_prices_until:
        market.unreviewed.add(listing.id)
    if stamp < quote.price_time:
        return
    is_first = math.isnan(quote.price)
    quote.price, quote.price_time = listing.past.price_now(event.price, stamp), stamp
    follow_underlying(series)
    if is_first and math.isnan(listing.quote.price):
        _imply_waiting(market, listing)
        market.touch(listing, Change.TERMS)


def _quote_option(market: Market, series: Series, event: Price, stamp: float) -> None:
    quote, price, volatility, past = series.quote, event.price, event.volatility, series.listing.past
    is_normal = series.definition is not None and series.definition.model == "normal"
    if price is not None and price < 0:
        raise InvalidEvent("`price` is below zero, which an option's cannot be")
    if (volatility or 0) > MAX_LOGNORMAL_VOLATILITY and not is_normal:
        raise InvalidEvent(f"`volatility` is above {MAX_LOGNORMAL_VOLATILITY:g}; it is a fraction, so 25% is 0.25")
    takes_price = price is not None and stamp >= quote.price_time
    if takes_price and price is not None:
        quote.price, quote.price_time = past.price_now(price, stamp), stamp
    if stamp < quote.volatility_time:
        return
    if volatility is not None:
        quote.volatility = past.price_now(volatility, stamp) if is_normal else volatility
        quote.volatility_time, quote.implied = stamp, False
        quote.not_implied = quote.not_implied and stamp < quote.price_time
    elif takes_price:
        _imply(market, series)


def _imply_waiting(market: Market, listing: Listing) -> None:
    """Options that were quoted before anything they could be implied against."""
    for series in listing.series.values():
        if series.quote.not_implied and not series.quote.expired:
            _imply(market, series)


def imply_again(market: Market, listing: Listing, after: float) -> None:
    """Prices that overtook a split were implied against strikes in other shares."""
    for series in listing.series.values():
        quote, future = series.quote, market.future_under(series)
        is_from_price = quote.not_implied or (quote.implied and quote.volatility_time == quote.price_time)
        if is_from_price and quote.price_time > after and not quote.expired:
            time = quote.price_time
            then = future_mark_at(future, time) if future else last_price(listing, listing.prices, time)
            _imply(market, series, then.price if then else None)


def _imply(market: Market, series: Series, against: float | None = None) -> None:
    quote, (terms, dividends) = series.quote, terms_of(market, series)
    if against is not None:
        terms["spot"] = against
    volatility = math.nan if math.isnan(terms["spot"][0]) else implied_volatility(terms, quote.price, dividends)
    quote.not_implied = math.isnan(volatility)
    if not quote.not_implied:
        quote.volatility, quote.volatility_time, quote.implied = volatility, quote.price_time, True
