"""When series expire, and at which price.

That price is worked out from the prices' own times, and again whenever one comes that could change it.
"""

import heapq
import math

from marginwire_models.market.faults import FaultIn
from marginwire_models.market.final_prices import official_prices
from marginwire_models.market.market import Market
from marginwire_models.market.marks import future_mark_at, last_price, next_price, prices_in_use
from marginwire_models.market.proceeds import is_physical
from marginwire_models.market.rows import base_price
from marginwire_models.market.series import Change, Kind, Listing, Series
from marginwire_models.rules import marks
from marginwire_models.rules.splits import entitlement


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
    were_doubted, doubted = market.doubted_expiries.pop(listing.id, {}), {}
    for series in sorted(listing.expired.values(), key=lambda each: (each.expiry, each.id)):
        quote, is_official = series.quote, series.key in official
        was = were_doubted.get(series.key, quote.final)
        if series.settled_at < window_start:  # it stays as it was paid
            final, is_official = was, quote.final_is_official
        else:
            final, rests_on = (official[series.key], -math.inf) if is_official else _last_price(market, series, None)
            until = max(until, rests_on)
            if is_official != quote.final_is_official or not (final == was or math.isnan(final)):
                _give_reason(market, series, was, final)
            if not is_official and _is_in_doubt(market, series):
                doubted[series.key], final = final, _last_price(market, series, market)[0]
        if is_official != quote.final_is_official or not (final == quote.final or math.isnan(final)):
            quote.final, quote.final_is_official = final, is_official
            market.touch(listing, Change.TERMS)
            if market.ends_at(series) <= listing.past.plain_after:
                market.restate(listing)
    listing.past.expiry_prices_until = max(until, _review_entitlements(market, listing))
    if doubted.keys() != were_doubted.keys():  # a breach may have waited for this
        market.touch(listing, Change.TERMS)
    if doubted:
        market.doubted_expiries[listing.id] = doubted


def _review_entitlements(market: Market, listing: Listing) -> float:
    """Each rests on the last price before its adjustment. Return the latest time of a price that could change one."""
    past, amounts, until = listing.past, {}, -math.inf
    for each in (x for x in past.splits if x.is_adjustment and x.time > past.dividends_from):
        before = last_price(listing, listing.prices, each.time)
        tick = before or next_price(listing, listing.prices, each.time)
        price = tick.price / past.factor_since(each.time) if tick else 0.0
        amounts[each.time] = entitlement(price, each.new, each.old)
        until = max(until, each.time if before else math.inf)
    if any(amount != past.entitlements.get(time) for time, amount in amounts.items()):
        market.restate(listing, f"the last price of {listing.id} before its adjustment changed", kind="dividend")
    past.entitlements = amounts
    return until


def _give_reason(market: Market, series: Series, was: float, final: float) -> None:
    listing, future, ends_at = series.listing, market.future_under(series), market.ends_at(series)
    if ends_at <= listing.past.plain_after:
        name = future.id if future else listing.id if series.kind == Kind.OPTION else series.id
        change = "came late" if math.isnan(was) else f"was corrected from {was:.10g} to {final:.10g}"
        market.restate(
            listing, f"the price of {name} at the expiry of {market.calendar.day_of(ends_at)} {change}", series
        )


def _is_in_doubt(market: Market, series: Series) -> bool:
    """Margins then take it to have expired at a suspect price, and closes at the trusted one."""
    future, time = series if series.is_linear else market.future_under(series), market.ends_at(series)
    own = (
        stamp <= (_settled_by(series) if future is series else time)
        for _, stamp in (future.quote.suspects if future else ())
    )
    return any(own) or any(stamp <= time for _, stamp in series.listing.quote.suspects)


def _last_price(market: Market, series: Series, in_use: Market | None) -> tuple[float, float]:
    """The price to expire at, and the latest time of a price that could change it.

    It is the last price before the expiry. If there was none, it is the first one after. It is a trusted one, or one
    that is in use in this market.
    """
    listing, time = series.listing, market.ends_at(series)
    future = series if series.is_linear else market.future_under(series)
    spots, owns = listing.prices, series.prices
    if in_use:
        spots, owns = prices_in_use(in_use, spots, listing.quote), owns and prices_in_use(in_use, owns, series.quote)
    spot = last_price(listing, spots, time)
    if future is series and (own := last_price(listing, owns, _settled_by(series))):
        if own.time > time:  # its own price after the expiry is a final one
            return own.price, time
        is_cash = not is_physical(series)
        if spot and marks.expires_at_spot(own.time, spot.time, series.quote.stale_before, is_cash_settled=is_cash):
            return spot.price, time
    if future and (mark := future_mark_at(future, time, in_use)):
        return mark.price, time
    if spot:
        return spot.price + series.quote.carry, time
    later = (next_price(listing, each, time) for each in (future.prices if future else None, listing.prices))
    return min(filter(None, later), key=lambda tick: tick.time, default=(math.nan, math.inf))


def _settled_by(series: Series) -> float:
    past = series.listing.past
    closes = (each.time for each in (past.opening, *past.closes) if each and each.time >= series.expiry)
    return next(closes, math.inf)
