"""Official prices to expire at. Which series one is for, and which of two counts, goes by the events' own times."""

import math
from datetime import datetime

from marginwire_models.market.market import Market
from marginwire_models.market.past import Official
from marginwire_models.market.series import Kind, Listing, Series
from marginwire_schemas.codec import InvalidEvent
from marginwire_schemas.fields import date_or_instant
from marginwire_schemas.inputs import FinalPrice

EARLY_SECONDS = 300  # a price that is stamped this shortly before an expiry is for that one, and not for the one before


def take_final_price(market: Market, named: Listing | list[Series], event: FinalPrice, window_start: float) -> None:
    """`named` is an underlying, or the instruments that have had the event's id, the latest first."""
    time, priced = event.time.timestamp(), named if isinstance(named, Listing) else named[0]
    for each in () if isinstance(named, Listing) else reversed(named):
        if _priced_by(market, each.listing, Official(each.key, event.expiry, event.price, time, time)):
            priced = each
    if isinstance(priced, Series) and not priced.is_linear:
        raise InvalidEvent("`instrument` must be an underlying, a future or a forward")
    listing = priced if isinstance(priced, Listing) else priced.listing
    if event.price < 0 and listing.definition.kind in ("stock", "fixed_income"):
        raise InvalidEvent(f"`price` is below zero, which a price of kind {listing.definition.kind} cannot be")
    future = 0 if isinstance(priced, Listing) else priced.key
    official = Official(future, event.expiry, event.price, time, listing.past.stamp(time))
    if not any(each.settled_at >= window_start for each in _priced_by(market, listing, official)):
        which = f"`expiry` {event.expiry}" if event.expiry else "an expiry before this `time`"
        raise InvalidEvent(
            f"`instrument` {event.instrument} has no series with {which} that is still to be settled, "
            "or was settled within `trade_id_days`"
        )
    if official not in listing.past.final_prices:
        listing.past.final_prices.append(official)
        market.unreviewed.add(listing.id)


def official_prices(market: Market, listing: Listing) -> dict[int, float]:
    """By series' key, in today's shares."""
    return {
        series.key: listing.past.price_now(official.price, official.stamp)
        for official in sorted(listing.past.final_prices, key=lambda each: each.time)
        for series in _priced_by(market, listing, official)
    }


def forget_final_prices(market: Market, listing: Listing) -> None:
    past = listing.past
    past.final_prices = [each for each in past.final_prices if _priced_by(market, listing, each)]


def _priced_by(market: Market, listing: Listing, official: Official) -> list[Series]:
    by_expiry: dict[float, list[Series]] = {}
    for series in {*listing.series.values(), *listing.expired.values()}:
        if official.future in (series.future_key, series.key) and series.kind != Kind.LOAN:
            by_expiry.setdefault(series.expiry, []).append(series)
            if series.future_key and market.ends_at(series) < series.expiry:
                by_expiry.setdefault(market.ends_at(series), []).append(series)
    if official.expiry is None:
        last = max((each for each in by_expiry if each <= official.time + EARLY_SECONDS), default=math.nan)
        return by_expiry.get(last, [])
    wanted = date_or_instant("expiry", official.expiry)
    if isinstance(wanted, datetime):
        return by_expiry.get(wanted.timestamp(), [])
    return [each for expiry, some in by_expiry.items() if market.calendar.day_of(expiry) == wanted for each in some]
