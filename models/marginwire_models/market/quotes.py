"""What a `price` event does to the market. One that is older than the price held only takes its place in the past."""

import math

from marginwire_models.market.market import Market
from marginwire_models.market.marks import (
    follow_fresh,
    follow_underlying,
    follow_underlying_again,
    show_latest_prices,
    thin_prices,
)
from marginwire_models.market.option_quotes import follow_verdict, imply_missing, imply_waiting, quote_option
from marginwire_models.market.price_history import PriceHistory
from marginwire_models.market.series import Change, Kind, Listing, Series
from marginwire_models.market.suspects import Judge, Sent
from marginwire_models.rules.suspects import LEAST_SHARE
from marginwire_schemas.codec import InvalidEvent
from marginwire_schemas.inputs import Price

_OPTION, _LOAN, _SOME = Kind.OPTION, Kind.LOAN, Change.SOME  # an enum's members are slow to look up


def quote_underlying(market: Market, listing: Listing, event: Price, stamp: float) -> None:
    price, quote = event.price, listing.quote
    if price is None:
        raise InvalidEvent("`price` is required for an underlying; volatilities belong to its options")
    listing.require_possible(price)
    now = listing.past.price_now(price, stamp)
    if quote.suspects or (
        abs(now - quote.price) > LEAST_SHARE * abs(quote.price) and _has_jumped(market, listing, None, (price, stamp))
    ):
        return _weigh(market, listing, None, (price, stamp), is_confirmed=event.confirmed)
    if listing.prices.add(price, stamp):
        thin_prices(market, listing, None)
    if stamp <= listing.past.expiry_prices_until:
        market.unreviewed.add(listing.id)
    is_first, is_late = math.isnan(quote.price), stamp <= quote.price_time
    if stamp >= quote.price_time:
        quote.price, quote.price_time = now, stamp
        market.touch(listing, Change.TERMS if is_first else Change.PRICES)
    if is_first or stamp >= listing.next_ex_price:
        follow_underlying_again(market, listing)
    elif is_late and listing.quoted:
        before, after = listing.prices.neighbours(stamp)
        for future in [each for each in listing.quoted.values() if before <= each.quote.price_time < after]:
            follow_underlying(market, future)
            market.touch(listing, Change.SOME)
    elif listing.fresh:
        follow_fresh(market, listing)
    if is_first:
        imply_waiting(market, listing, None)
        for close in listing.past.closes:  # which had no price to be final
            close.spot = price, stamp
            market.restate(listing, f"the first price of {listing.id} came late")
    return weigh_again(market, listing) if listing.suspected else None


def quote_series(market: Market, series: Series, event: Price, stamp: float) -> None:
    if series.kind is _OPTION:
        if not series.quote.expired:
            quote_option(market, series, event, stamp)
        if series.slot < 0:  # nobody holds it here, and nothing else is priced from it
            return
    elif series.kind is _LOAN:
        raise InvalidEvent("`instrument` is a loan, which is marked at its underlying's price")
    else:
        _quote_future(market, series, event, stamp)
    series.listing.requoted.add(series)
    market.touch(series.listing, _SOME)


def _quote_future(market: Market, series: Series, event: Price, stamp: float) -> None:
    quote, listing, price = series.quote, series.listing, event.price
    if price is None:
        if quote.expired:
            return None
        raise InvalidEvent("`price` is required for a future or forward")
    listing.require_possible(price)
    if series.prices is None:
        series.prices, listing.quoted[series.key] = PriceHistory(), series
    now, spot = listing.past.price_now(price, stamp), listing.quote
    mark = quote.price if math.isnan(spot.price) else quote.price + spot.price - quote.anchor
    is_near = abs(now - mark) <= LEAST_SHARE * abs(mark) and not spot.suspects
    if quote.suspects or (not is_near and _has_jumped(market, listing, series, (price, stamp))):
        return _weigh(market, listing, series, (price, stamp), is_confirmed=event.confirmed)
    if series.prices.add(price, stamp):
        thin_prices(market, listing, series)
    if quote.expired or stamp <= listing.past.expiry_prices_until:
        market.unreviewed.add(listing.id)
    if stamp < quote.price_time:
        return None
    is_first = math.isnan(quote.price)
    quote.price, quote.price_time = now, stamp
    follow_underlying(market, series)
    if is_first and math.isnan(spot.price):
        imply_waiting(market, listing, series)
        market.touch(listing, Change.TERMS)
    return None


def _has_jumped(market: Market, listing: Listing, future: Series | None, sent: Sent) -> bool:
    return not math.isnan(Judge(market, listing, future).jumped_from(sent))


def _weigh(market: Market, listing: Listing, future: Series | None, sent: Sent, *, is_confirmed: bool) -> None:
    priced = future or listing
    is_repeat = sent in priced.quote.suspects
    verdict = Judge(market, listing, future).weigh(sent, is_confirmed=is_confirmed)
    if not (math.isnan(verdict.jumped_from) or is_repeat):
        price, is_used = listing.past.price_now(*sent), sent in priced.quote.suspects
        market.suspect(f"the price of {priced.id}", verdict.jumped_from, price, is_used=is_used)
    _follow(market, listing, verdict.false_since)
    weigh_again(market, listing)


def weigh_again(market: Market, listing: Listing) -> None:
    """A split, or the underlying's own jump, may explain prices that were suspect."""
    futures = [each for _, each in sorted(listing.suspected.items()) if each.quote.suspects]
    for future in None, *futures:
        if before := (quote := (future or listing).quote).suspects:
            false_since = Judge(market, listing, future).weigh().false_since
            if quote.suspects != before:
                _follow(market, listing, false_since)


def _follow(market: Market, listing: Listing, false_since: float) -> None:
    show_latest_prices(market, listing)
    follow_verdict(market, listing, false_since)
    if not listing.quote.suspects:
        imply_missing(market, listing)
