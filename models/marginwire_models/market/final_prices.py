"""Official prices to expire at. Which series one is for, and which of two counts, goes by the events' own times."""

import math
from datetime import datetime

from msgspec.structs import replace

from marginwire_models.market.market import Market
from marginwire_models.market.past import Official
from marginwire_models.market.series import Kind, Listing, Series
from marginwire_schemas.codec import InvalidEvent
from marginwire_schemas.fields import date_or_instant
from marginwire_schemas.inputs import FinalPrice, SettlementPrice

EARLY_SECONDS = 300  # a price that is stamped this shortly before an expiry is for that one, and not for the one before


def take_final_price(
    market: Market, named: Listing | list[Series], event: FinalPrice, window_start: float
) -> list[Series]:
    """`named` is an underlying, or the instruments that have had the event's id, the latest first.

    Return the settled series that it reopens without naming their expiry.
    """
    time, priced = event.time.timestamp(), named if isinstance(named, Listing) else named[0]
    for each in () if isinstance(named, Listing) else reversed(named):
        if _priced_by(market, each.listing, Official(each.key, event.expiry, event.price, time, time)):
            priced = each
    if isinstance(priced, Series) and not priced.is_linear:
        raise InvalidEvent("`instrument` must be an underlying, a future or a forward")
    listing = priced if isinstance(priced, Listing) else priced.listing
    listing.require_possible(event.price)
    future = 0 if isinstance(priced, Listing) else priced.key
    official = Official(future, event.expiry, event.price, time, listing.past.stamp(time), event.revision)
    matching = _priced_by(market, listing, official)
    if not any(each.settled_at >= window_start for each in matching):
        which = f"`expiry` {event.expiry}" if event.expiry else "an expiry before this `time`"
        raise InvalidEvent(
            f"`instrument` {event.instrument} has no series with {which} that is still to be settled, "
            "or was settled within `trade_id_days`"
        )
    if official in listing.past.final_prices:
        return []
    day_of = market.calendar.day_of
    reopened = [
        each
        for each in matching
        if not event.expiry and each.settled_at < time and day_of(each.last_time) < day_of(time)
    ]
    if reopened and any(day_of(each) == day_of(time) for each in _by_expiry(market, listing, future)):
        raise InvalidEvent("`expiry` is required, since this price could be for an earlier expiry or for today's")
    listing.past.final_prices.append(official)
    market.unreviewed.add(listing.id)
    return reopened


def official_prices(market: Market, listing: Listing) -> dict[int, float]:
    """By series' key, in today's shares."""
    past, prices = listing.past, {}
    for series in listing.expired.values() if past.settlement_prices else ():  # without a final price
        if (
            price := past.settlement_price(series.key, market.calendar.day_of(series.expiry), series.expiry)
        ) is not None:
            prices[series.key] = price
    ranked = sorted(past.final_prices, key=lambda each: (each.revision, each.time))
    for chosen in _expired_earlier, _priced_by:
        for official in ranked:
            for series in chosen(market, listing, official):
                prices[series.key] = past.price_now(
                    official.price, min(official.stamp, past.stamp(market.ends_at(series)))
                )
    return prices | {
        key: past.offer_price for key, x in listing.expired.items() if past.is_delisted_by(market.ends_at(x))
    }


def take_settlement_price(market: Market, future: Series, event: SettlementPrice) -> None:
    listing, past, time = future.listing, future.listing.past, event.time.timestamp()
    if not future.is_linear:
        raise InvalidEvent("`instrument` must be a future")
    listing.require_possible(event.price)
    if event.date > market.calendar.day_of(min(time, future.expiry)):
        raise InvalidEvent(f"`date` {event.date} is later than the event's `time`, or than the expiry of {future.id}")
    official = Official(future.key, None, event.price, time, past.stamp(time), event.revision)
    if held := past.settlement_prices.get(event.date, {}).get(future.key):
        older, official = sorted([held, official], key=lambda each: (each.revision, each.time))
        if older.price == official.price:  # a repeat, whatever splits have come in between
            official = replace(official, stamp=min(official.stamp, older.stamp))
    past.settlement_prices.setdefault(event.date, {})[future.key] = official
    if future.quote.expired:
        market.unreviewed.add(listing.id)
    if official != held and any(each.day >= event.date for each in past.closes):
        change = f"was corrected to {event.price:.10g}" if held else "came late"
        market.restate(listing, f"the settlement price of {future.id} on {event.date} {change}", future)


def forget_final_prices(market: Market, listing: Listing) -> None:
    past = listing.past
    past.final_prices = [each for each in past.final_prices if _priced_by(market, listing, each)]
    past.settlement_prices = {
        day: x for day, x in past.settlement_prices.items() if past.opening and day >= past.opening.day
    }


def _by_expiry(market: Market, listing: Listing, future: int) -> dict[float, list[Series]]:
    by_expiry: dict[float, list[Series]] = {}
    for series in listing.instruments():
        if future in (series.future_key, series.key) and series.kind != Kind.LOAN:
            for expiry in {series.expiry, market.ends_at(series)}:
                by_expiry.setdefault(expiry, []).append(series)
    return by_expiry


def _priced_by(market: Market, listing: Listing, official: Official) -> list[Series]:
    by_expiry = _by_expiry(market, listing, official.future)
    if official.expiry is None:
        return by_expiry.get(_last_expiry(by_expiry, official), [])
    wanted = date_or_instant("expiry", official.expiry)
    if isinstance(wanted, datetime):
        return by_expiry.get(wanted.timestamp(), [])
    return [each for expiry, some in by_expiry.items() if market.calendar.day_of(expiry) == wanted for each in some]


def _last_expiry(by_expiry: dict[float, list[Series]], official: Official) -> float:
    return max((each for each in by_expiry if each <= official.time + EARLY_SECONDS), default=-math.inf)


def _expired_earlier(market: Market, listing: Listing, official: Official) -> list[Series]:
    """Since the close before those that it is for. They take it only if they have no price of their own."""
    if official.expiry is not None:
        return []
    by_expiry, past = _by_expiry(market, listing, official.future), listing.past
    last = _last_expiry(by_expiry, official)
    since = max((each.time for each in (past.opening, *past.closes) if each and each.time < last), default=-math.inf)
    return [each for expiry, some in by_expiry.items() if since < expiry < last for each in some]
