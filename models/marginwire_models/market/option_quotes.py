"""An option's price and volatility. No payment rests on either, so only the last trusted ones are kept beside them."""

import math
from typing import Any

from marginwire_models.market.curves import zero_rate
from marginwire_models.market.house_calendar import YEAR_SECONDS
from marginwire_models.market.market import Market
from marginwire_models.market.marks import future_mark_at, last_price
from marginwire_models.market.option_price import OptionPrice
from marginwire_models.market.rows import base_price, mark_of
from marginwire_models.market.series import Change, Listing, Series
from marginwire_models.market.suspects import one_range
from marginwire_models.market.trusted import on_trusted_prices
from marginwire_models.rules import suspects
from marginwire_models.rules.scenario_grid import VOLATILITY_FLOOR
from marginwire_schemas.codec import InvalidEvent
from marginwire_schemas.inputs import Price

NEXT_TO_NOTHING = 0.1  # of the last volatility


def quote_option(market: Market, series: Series, event: Price, stamp: float) -> None:
    quote, price, volatility, past = series.quote, event.price, event.volatility, series.listing.past
    if price is not None and price < 0:
        raise InvalidEvent("`price` is below zero, which an option's cannot be")
    if (volatility or 0) > market.highest_volatility and not _is_normal(series):
        raise InvalidEvent(f"`volatility` is above {market.highest_volatility:g}; it is a fraction, so 25% is 0.25")
    takes_price = price is not None and stamp >= quote.price_time
    if takes_price and price is not None:
        _take_price(market, series, past.price_now(price, stamp), stamp, is_confirmed=event.confirmed)
    if stamp < quote.volatility_time:
        return
    if volatility is not None:
        volatility = past.price_now(volatility, stamp) if past.splits and _is_normal(series) else volatility
        _take_volatility(market, series, volatility, stamp, is_confirmed=event.confirmed)
        quote.implied = quote.implied_apart = False
        quote.not_implied = quote.not_implied and stamp < quote.price_time
    elif takes_price:
        _imply(market, series, is_confirmed=event.confirmed)


def _is_normal(option: Series) -> bool:
    return option.definition is not None and option.definition.model == "normal"


def _take_price(market: Market, series: Series, price: float, stamp: float, *, is_confirmed: bool) -> None:
    """Its range is that of what it is on. Its last price may be old, so its mark must be far off too."""
    quote, was_suspect = series.quote, not math.isnan(series.quote.trusted_price)
    trusted = quote.trusted_price if was_suspect else quote.price
    if was_suspect or abs(price - trusted) > suspects.LEAST_SHARE * trusted:
        reach = one_range(series.listing, (market.future_under(series) or series.listing).quote.price)
        limit = suspects.price_limit(trusted, reach, market.house.suspect_ranges if reach > 0 else 0)
        if not was_suspect and suspects.is_beyond(price - trusted, limit):
            trusted = mark_of(market, series)
        from_suspect = price - quote.price if was_suspect and stamp > quote.price_time else math.inf
        is_suspect = not is_confirmed and suspects.is_suspect(price - trusted, limit, from_suspect, reach)
        quote.trusted_price = trusted if is_suspect else math.nan
        market.note_suspicion(series)
        if is_suspect and price != quote.price:
            market.suspect(f"the price of {series.id}", trusted, price)
    quote.price, quote.price_time = price, stamp


def _take_volatility(market: Market, series: Series, volatility: float, stamp: float, *, is_confirmed: bool) -> None:
    quote, was_suspect, jump = series.quote, not math.isnan(series.quote.trusted_volatility), suspects.VOLATILITY_JUMP
    trusted = quote.trusted_volatility if was_suspect else quote.volatility
    if was_suspect or abs(volatility - trusted) > jump:
        from_suspect = volatility - quote.volatility if was_suspect and stamp > quote.volatility_time else math.inf
        is_checked = market.house.suspect_ranges and not (is_confirmed or _is_normal(series))
        is_suspect = is_checked and suspects.is_suspect(volatility - trusted, jump, from_suspect, jump)
        quote.trusted_volatility = trusted if is_suspect else math.nan
        market.note_suspicion(series)
        if is_suspect and volatility != quote.volatility:
            market.suspect(f"the volatility of {series.id}", trusted, volatility)
    elif volatility < trusted * NEXT_TO_NOTHING and trusted > VOLATILITY_FLOOR and not is_confirmed:
        message = (
            f"the volatility of {series.id} has gone from {trusted:.4g} to {volatility:.4g}, as if there were no data"
        )
        market.suspicions.append(("unusual_input", f"{message}; it counts until it is corrected"))
    quote.volatility, quote.volatility_time, quote.awaits_base = volatility, stamp, False


def imply_waiting(market: Market, listing: Listing, first_priced: Series | None) -> None:
    """Options that waited for this future's first price, or for the underlying's.

    Any other has been tried against the price of its own time, and a later one would give a false volatility.
    """
    for series in [each for each in listing.series.values() if each.quote.not_implied and not each.quote.expired]:
        future = market.future_under(series)
        if future is first_priced or (first_priced is None and future and math.isnan(future.quote.price)):
            _imply(market, series)


def imply_missing(market: Market, listing: Listing) -> None:
    """Options that suspect prices left with no volatility at all."""
    for series in listing.series.values():
        if series.quote.not_implied and not series.quote.expired and math.isnan(series.quote.volatility):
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


def follow_verdict(market: Market, listing: Listing, false_since: float) -> None:
    """A volatility that was implied against a suspect price stands or falls with it."""
    for series in [each for each in listing.suspected.values() if each.quote.awaits_base]:
        quote = series.quote
        if quote.volatility_time >= false_since:
            quote.volatility = quote.trusted_volatility
        if not _is_on_suspect_base(market, series):
            quote.trusted_volatility, quote.awaits_base = math.nan, False
            market.note_suspicion(series)
        market.touch(listing, Change.TERMS)


def _is_on_suspect_base(market: Market, option: Series) -> bool:
    listing, future = option.listing, market.future_under(option)
    is_curve_suspect = (listing.definition.currency, None) in market.trusted_curves
    return bool(listing.quote.suspects or (future and future.quote.suspects) or is_curve_suspect)


def _price_of(market: Market, option: Series, against: float | None = None) -> OptionPrice:
    terms: Any = option.definition
    quote = option.quote
    underlying, years = option.listing.definition, max(option.expiry - market.valuation_time, 0.0) / YEAR_SECONDS
    curve = market.curves.get((underlying.currency, None))
    return OptionPrice(
        quote.price,
        base_price(market, option) if against is None else against,
        terms.strike,
        years,
        zero_rate(curve[1], years) if curve else 0.0,
        float(underlying.dividend_yield),
        terms.right == "call",
        terms.exercise == "american",
        terms.model == "normal",
        option.future_key != 0,
        market.dividends_of(option.listing).tobytes(),
        quote.unsolved.last_known if quote.unsolved else quote.known_volatility,
    )


def _can_wait(market: Market, option: Series, price: OptionPrice) -> bool:
    """To be solved for, since it surely gives a volatility, and one that is neither suspect nor next to nothing.

    The bounds are at most 0.7 apart and in a ratio of at most 4.5, which must stay inside VOLATILITY_JUMP and
    NEXT_TO_NOTHING. Then no two prices between them can give a notice, and only the first of a run need be solved for.
    """
    known = price.last_known
    if price.normal or not known > VOLATILITY_FLOOR or not math.isnan(option.quote.trusted_volatility):
        return False
    low, high = (known / 3, known * 1.5) if known < 0.6 else (known - 0.4, known + 0.3)
    return price.implies_between(low, high, market.dividends_of(option.listing))


def _imply(market: Market, series: Series, against: float | None = None, *, is_confirmed: bool = False) -> None:
    quote, price = series.quote, _price_of(market, series, against)
    is_on_suspect_base = against is None and _is_on_suspect_base(market, series)
    waits = not is_on_suspect_base and _can_wait(market, series, price)
    quote.not_implied = not waits and math.isnan(price.volatility)
    if not quote.not_implied:
        base_time, future = series.listing.quote.price_time, market.future_under(series)
        apart = abs(quote.price_time - (max(base_time, future.quote.price_time) if future else base_time))
        quote.implied_apart = against is None and apart > market.house.stale_minutes * 60
    if waits:
        quote.known_volatility, quote.unsolved, quote.volatility_time = math.nan, price, quote.price_time
        quote.awaits_base, quote.implied = False, True
    elif is_on_suspect_base:
        _imply_both_ways(market, series, price.volatility)
    elif not quote.not_implied:
        _take_volatility(market, series, price.volatility, quote.price_time, is_confirmed=is_confirmed)
        quote.implied = True


def _imply_both_ways(market: Market, series: Series, volatility: float) -> None:
    """Against the trusted price too, which is the one to keep should the suspect one prove false."""
    quote = series.quote
    last = quote.volatility if math.isnan(quote.trusted_volatility) else quote.trusted_volatility
    with on_trusted_prices(market):
        trusted = _price_of(market, series).volatility
    if math.isnan(trusted) or (abs(trusted - last) > suspects.VOLATILITY_JUMP and not _is_normal(series)):
        trusted = last
    if not math.isnan(trusted):  # with none to fall back on, the option stays without a volatility
        quote.volatility = quote.volatility if math.isnan(volatility) else volatility
        quote.trusted_volatility, quote.volatility_time = trusted, quote.price_time
        quote.implied = quote.awaits_base = True
        market.note_suspicion(series)
    else:
        quote.not_implied = True
