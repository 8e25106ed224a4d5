"""Putting definitions and quotes into today's shares. What was sent is kept, so that a split can be corrected."""

import math
from collections.abc import Sequence

from msgspec.structs import replace

from marginwire_models.market.market import Market
from marginwire_models.market.marks import future_mark_at, show_latest_prices
from marginwire_models.market.option_quotes import imply_again
from marginwire_models.market.past import ShareSplit, times
from marginwire_models.market.quotes import weigh_again
from marginwire_models.market.series import Kind, Listing, Series
from marginwire_models.rules.splits import price_after, shares_after
from marginwire_schemas.codec import InvalidEvent
from marginwire_schemas.fields import MAX_MONEY, MAX_PRICE
from marginwire_schemas.inputs import Instrument, Underlying

OUT_OF_RANGE = (
    "a split's `new_shares` / `old_shares`, or an adjustment's `factor`, would take a size or a price out of range"
)


def underlying_after(listing: Listing, underlying: Underlying, splits: Sequence[ShareSplit]) -> Underlying:
    """Definitions are stored in snapshots, which are read back under the events' own limits."""
    if not splits:
        return underlying
    models = {each.definition.model for each in listing.series.values() if each.definition and each.kind == Kind.OPTION}
    prices = [
        "min_price_move",
        "calendar_spread",
        "short_option_minimum",
        *(["volatility_range"] if models == {"normal"} else []),
    ]
    counts = [
        name for name in ("listed_shares", "open_interest", "daily_volume") if getattr(underlying, name) is not None
    ]
    for split in splits:
        ratio, shares = (split.new, split.old), split.new_shares
        underlying = replace(
            underlying,
            dividends=tuple(replace(each, amount=price_after(each.amount, *shares)) for each in underlying.dividends),
            **{name: price_after(getattr(underlying, name), *ratio) for name in prices},
            **{name: shares_after(getattr(underlying, name), *shares) for name in counts},
        )
    largest = max(*(getattr(underlying, name) for name in prices), *(each.amount for each in underlying.dividends), 0)
    if largest > MAX_PRICE or underlying.listed_shares == 0 or any(getattr(underlying, x) > MAX_MONEY for x in counts):
        raise InvalidEvent(OUT_OF_RANGE)
    return underlying


def instrument_after(instrument: Instrument, splits: Sequence[ShareSplit]) -> Instrument:
    for split in splits:
        keeps_size = instrument.kind == "loan" or split.multiplies_contracts
        instrument = replace(
            instrument,
            multiplier=instrument.multiplier
            if keeps_size
            else shares_after(instrument.multiplier, split.new, split.old),
            strike=None if instrument.strike is None else price_after(instrument.strike, split.new, split.old),
        )
    if splits and not (1e-9 <= instrument.multiplier <= 1e9 and abs(instrument.strike or 0) <= MAX_PRICE):
        raise InvalidEvent(OUT_OF_RANGE)
    return instrument


def set_splits(market: Market, listing: Listing, splits: list[ShareSplit], changed_from: float) -> None:
    def after(stamp: float) -> list[ShareSplit]:
        return [each for each in splits if each.time >= stamp]

    underlying = underlying_after(listing, listing.sent[0], after(listing.sent[1]))
    instruments = {
        each: instrument_after(each.sent[0], after(each.sent[1])) for each in listing.instruments() if each.sent
    }
    before, past = replace(listing.past), listing.past
    past.splits, past.plain_after = splits, max(past.plain_after, splits[-1].time)

    def again(price: float, stamp: float) -> float:
        return times(price, before.price_ratio(stamp) / past.price_ratio(stamp))

    market.list_underlying(underlying)
    for each, definition in instruments.items():
        each.definition, each.multiplier, quote = definition, definition.multiplier, each.quote
        quote.price, quote.trusted_price = (again(x, quote.price_time) for x in (quote.price, quote.trusted_price))
        quote.final, quote.carry = (again(price, market.ends_at(each)) for price in (quote.final, quote.carry))
        if definition.model == "normal":
            quote.volatility = again(quote.volatility, quote.volatility_time)
    for quote in listing.quote, *(each.quote for each in listing.suspected.values()):
        quote.suspect_limit = math.inf  # it may be in other shares
    show_latest_prices(market, listing)
    weigh_again(market, listing)
    imply_again(market, listing, changed_from)
    mark_again(market, listing, changed_from)
    market.unreviewed.add(listing.id)


def mark_again(market: Market, listing: Listing, after: float) -> None:
    """A close that did not know of a split has mixed old and new shares, or has taken the new prices for suspect."""
    for close in (each for each in listing.past.closes if each.time >= after):
        close.spot = listing.prices.until(close.time) or close.spot
        for key in close.marks.keys() & listing.quoted.keys():
            if mark := future_mark_at(listing.quoted[key], close.time):
                close.marks[key] = as_sent(listing.quoted[key], *mark)


def as_sent(future: Series, mark: float, stamp: float) -> tuple[float, float]:
    """A mark in the shares of the newest price that it rests on, with that price's stamp."""
    return times(mark, future.listing.past.price_ratio(stamp)), stamp
