"""Marks at any time, from the prices' own times. Everything returned is in today's shares."""

import math
from typing import NamedTuple

from marginwire_models.market.market import Market
from marginwire_models.market.price_history import PriceHistory, Tick
from marginwire_models.market.series import Change, Listing, Quote, Series
from marginwire_models.rules import marks

# How many of the latest prices are all kept. A future's price that comes late counts from the underlying's of its time.
WHOLE_SPOTS, WHOLE_FUTURE_PRICES = 2048, 64


class Anchor(NamedTuple):
    spot: float  # the underlying's price that a future's change counts from
    dividends: float  # that have gone ex since


def last_price(listing: Listing, history: PriceHistory | None, time: float) -> Tick | None:
    return _now(listing, history.until(time)) if history else None


def next_price(listing: Listing, history: PriceHistory | None, time: float) -> Tick | None:
    return _now(listing, history.after(time)) if history else None


def _now(listing: Listing, tick: Tick | None) -> Tick | None:
    return Tick(listing.past.price_now(*tick), tick.time) if tick and listing.past.splits else tick


def _anchor(future: Series, own: Tick, spots: PriceHistory, spot_time: float) -> Anchor:
    listing = future.listing
    then = last_price(listing, spots, own.time)
    following = next_price(listing, spots, own.time) if spot_time > own.time else None
    if following and (then is None or marks.counts_from_next_spot(*own, then.price, *following)):
        then = following
    if then is None:
        return Anchor(math.nan, 0.0)
    until = min(spot_time, future.expiry)
    gone_ex = (each for each in listing.dividends if then.time < each.ex_at <= until)
    return Anchor(then.price, sum((each.amount * listing.past.factor_since(each.ex_at) for each in gone_ex), 0.0))


def prices_in_use(market: Market, history: PriceHistory, quote: Quote) -> PriceHistory:
    return history.with_prices(quote.suspects) if quote.suspects and not market.shows_trusted else history


def follow_underlying(market: Market, future: Series) -> None:
    quote, listing = future.quote, future.listing
    spots, spot_time = prices_in_use(market, listing.prices, listing.quote), listing.quote.price_time
    if spots.times and spots.times[-1] == spot_time <= quote.price_time and not listing.past.splits:
        quote.anchor, quote.dividends = spots.prices[-1], 0.0  # as below, for a price that comes in order
    else:
        quote.anchor, quote.dividends = _anchor(future, Tick(quote.price, quote.price_time), spots, spot_time)
    listing.requoted.add(future)
    if quote.price_time >= spot_time:
        listing.fresh[future.key] = future
    else:
        listing.fresh.pop(future.key, None)


def follow_fresh(market: Market, listing: Listing) -> None:
    """After a price of the underlying, the futures that were quoted since its last."""
    for future in list(listing.fresh.values()):
        follow_underlying(market, future)


def follow_underlying_again(market: Market, listing: Listing) -> None:
    """For all of its futures, after a late price, a dividend or a split."""
    note_next_ex_price(listing)
    for future in listing.quoted.values():
        follow_underlying(market, future)
        market.touch(listing, Change.SOME)


def show_latest_prices(market: Market, listing: Listing) -> None:
    """Set the quotes of the underlying and its futures from their histories."""
    futures = ((each.quote, each.prices) for each in listing.quoted.values() if each.prices)
    for quote, history in (listing.quote, listing.prices), *futures:
        latest = last_price(listing, prices_in_use(market, history, quote), math.inf)
        quote.price, quote.price_time = latest or (math.nan, -math.inf)
    follow_underlying_again(market, listing)
    market.touch(listing, Change.TERMS)
    if listing.expired or listing.past.entitlements:
        market.unreviewed.add(listing.id)


def note_next_ex_price(listing: Listing) -> None:
    later = (each.ex_at for each in listing.dividends if each.ex_at > listing.quote.price_time)
    listing.next_ex_price = min(later, default=math.inf)


def future_mark_at(future: Series, time: float, in_use: Market | None = None) -> Tick | None:
    """With the time of the newest price that it rests on. None if the future had no price of its own by then.

    It is from trusted prices, or from those that are in use in this market.
    """
    listing, owns, spots = future.listing, future.prices, future.listing.prices
    if in_use and owns:
        owns, spots = prices_in_use(in_use, owns, future.quote), prices_in_use(in_use, spots, listing.quote)
    own, spot = last_price(listing, owns, time), last_price(listing, spots, time)
    if own is None or spot is None:
        return own
    anchor = _anchor(future, own, spots, spot.time)
    return Tick(marks.future_mark(*own, anchor.spot, *spot, anchor.dividends), max(own.time, spot.time))


def thin_prices(market: Market, listing: Listing, future: Series | None, forget_before: float = -math.inf) -> None:
    """Of one future, or of the underlying."""
    pinned = list({market.ends_at(each) for each in listing.expired.values()})
    pinned += [close.time for close in (listing.past.opening, *listing.past.closes) if close]
    pinned += listing.past.entitlements
    if future is None:
        owns = (
            each.prices.until(time) for each in listing.quoted.values() if each.prices for time in (*pinned, math.inf)
        )
        on_futures = {market.ends_at(each) for each in listing.expired.values() if each.is_linear or each.future_key}
        listing.prices.thin(pinned + [own.time for own in owns if own], forget_before, WHOLE_SPOTS, list(on_futures))
    elif future.prices:
        future.prices.thin(pinned, forget_before, WHOLE_FUTURE_PRICES)
