"""Applying a split to an underlying's definitions, quotes, positions and pledges, all together."""

import numpy as np
from msgspec.structs import replace

from marginwire_models.book.bulk_edit import CARRIED, MOST, BulkEdit
from marginwire_models.book.positions import SIDES
from marginwire_models.book.trade_memory import TradeMemory
from marginwire_models.book.underlying_book import UnderlyingBook
from marginwire_models.clearing.state import ClearingState
from marginwire_models.margin.collateral import Pledges
from marginwire_models.market.market import Market
from marginwire_models.market.series import Change, Kind, Listing, Quote, Series
from marginwire_models.numerics.money import whole
from marginwire_models.rules.splits import multiplies_contracts, price_after, shares_after
from marginwire_schemas.codec import InvalidEvent
from marginwire_schemas.fields import MAX_MONEY, MAX_PRICE, time_text
from marginwire_schemas.inputs import Instrument, Split, Underlying
from marginwire_schemas.outputs import Notice


def require_new_shares(listing: Listing, time: float) -> None:
    if time < listing.split_time:
        raise InvalidEvent(
            f"`time` lies before the split of {listing.id} at {time_text(listing.split_time)}; "
            "send the event again in new shares, with a later time"
        )


def split_market(market: Market, listing: Listing, split: Split) -> list[Series]:
    """Return the series whose quantities are to change."""
    new, old = split.new_shares, split.old_shares
    underlying = _split_underlying(listing, new, old)
    instruments = {
        each: _split_instrument(each.definition, new, old) for each in listing.series.values() if each.definition
    }
    if not _is_in_range(underlying, list(instruments.values())):
        raise InvalidEvent("`new_shares` / `old_shares` would take a size or a price out of range")
    listing.split_time, listing.split_ratio = split.time.timestamp(), new / old
    listing.compensated = {day: price_after(amount, new, old) for day, amount in listing.compensated.items()}
    market.list_underlying(underlying)
    for series, definition in instruments.items():
        market.define(series, definition)
        if definition.model == "normal" and series.quote.volatility_time <= listing.split_time:
            series.quote.volatility = price_after(series.quote.volatility, new, old)
    for quote in (listing.quote, *(each.quote for each in [*instruments, *listing.dated.values()])):
        _split_quote(quote, listing, new, old)
    return [
        *(each for each in listing.dated.values() if each.kind != Kind.UNCOUNTED),
        *(each for each in instruments if each.kind == Kind.LOAN or multiplies_contracts(new, old)),
    ]


def _split_underlying(listing: Listing, new: int, old: int) -> Underlying:
    underlying = listing.definition
    models = {each.definition.model for each in listing.series.values() if each.definition and each.kind == Kind.OPTION}
    counts = {name: getattr(underlying, name) for name in ("listed_shares", "open_interest", "daily_volume")}
    return replace(
        underlying,
        min_price_move=price_after(underlying.min_price_move, new, old),
        volatility_range=price_after(underlying.volatility_range, new, old)
        if models == {"normal"}
        else underlying.volatility_range,
        dividends=tuple(replace(each, amount=price_after(each.amount, new, old)) for each in underlying.dividends),
        **{name: shares_after(count, new, old) for name, count in counts.items() if count is not None},
    )


def _split_instrument(instrument: Instrument, new: int, old: int) -> Instrument:
    keeps_size = instrument.kind == "loan" or multiplies_contracts(new, old)
    return replace(
        instrument,
        multiplier=instrument.multiplier if keeps_size else shares_after(instrument.multiplier, new, old),
        strike=None if instrument.strike is None else price_after(instrument.strike, new, old),
    )


def _is_in_range(underlying: Underlying, instruments: list[Instrument]) -> bool:
    """Definitions are stored in snapshots, which are read back under the events' own limits."""
    counts = (underlying.listed_shares, underlying.open_interest, underlying.daily_volume)
    prices = [underlying.min_price_move, underlying.volatility_range, *(each.amount for each in underlying.dividends)]
    prices += [abs(each.strike or 0) for each in instruments]
    sizes_fit = all(1e-9 <= each.multiplier <= 1e9 for each in instruments)
    counts_fit = underlying.listed_shares != 0 and all((count or 0) <= MAX_MONEY for count in counts)
    return sizes_fit and counts_fit and max(prices) <= MAX_PRICE


def _split_quote(quote: Quote, listing: Listing, new: int, old: int) -> None:
    """A price stamped after the split is in new shares already, although it arrived first."""
    spot, is_new = listing.quote, quote.price_time > listing.split_time
    if not is_new:
        quote.price = price_after(quote.price, new, old)
    # An anchor has no time of its own. Where it can be on either side of the split, the nearer reading is taken.
    anchor = price_after(quote.anchor, new, old)
    is_nearer = abs(quote.anchor - spot.price) < abs(anchor - spot.price)
    if not (is_new and spot.price_time > listing.split_time and is_nearer):
        quote.anchor = anchor
    if quote.final_is_official or quote.final_spot_time <= listing.split_time:
        quote.final, quote.final_spot = price_after(quote.final, new, old), price_after(quote.final_spot, new, old)


def split_pledges(pledges: Pledges, split: Split) -> None:
    table, rows = pledges.table, pledges.table["time"] <= split.time.timestamp()
    table["quantity"][rows] = shares_after(table["quantity"][rows], split.new_shares, split.old_shares)
    table["unit_value"][rows] = price_after(table["unit_value"][rows], split.new_shares, split.old_shares)


def rescale(
    book: UnderlyingBook,
    trades: TradeMemory,
    series: list[Series],
    *,
    quantity_factor: float = 1,
    cost_factor: float = 1,
) -> None:
    """Positions, and what their trades booked, so that a later cancel takes back the right amount."""
    chosen, booked = set(series), np.isin(trades.trades["series"], [each.key for each in series])
    with BulkEdit(book) as edit:
        rows = edit.rows_where(lambda each: each in chosen)
        for factor, columns, name in (
            (quantity_factor, SIDES[:2] + CARRIED[:2], "booked_quantity"),
            (cost_factor, SIDES[2:] + CARRIED[2:], "booked_cost"),
        ):
            if factor != 1:
                for column in columns:
                    edit.holdings[column][rows] = edit.counted(rows, edit.holdings[column][rows] * factor)
                amounts = trades.trades[name][booked] * factor
                trades.to_change()[name][booked] = whole(amounts)
                # A trade that has outgrown its record can no longer be taken back.
                trades.to_change()["series"][np.flatnonzero(booked)[np.abs(amounts) > MOST]] = 0


def apply_split(state: ClearingState, event: Split) -> None:
    listing, time = state.listing(event.underlying), event.time.timestamp()
    if time == listing.split_time:
        if event.new_shares / event.old_shares != listing.split_ratio:
            raise InvalidEvent(f"`time` is that of a split of {listing.id} by another ratio, which has been applied")
        return
    if time < listing.split_time:
        raise InvalidEvent(f"`time` lies before the last split of {listing.id}")
    multiplied = split_market(state.market, listing, event)
    _notice_late_split(state, listing)
    if book := state.books.get(listing.id):
        rescale(book, state.trades, multiplied, quantity_factor=event.new_shares / event.old_shares)
    if pledges := state.collateral.pledges.get(listing.id):
        split_pledges(pledges, event)
    state.market.touch(listing, Change.TERMS)


def _notice_late_split(state: ClearingState, listing: Listing) -> None:
    """Topics are not in step, so events in new shares can overtake their split. Only prices and pledges are undone."""
    series, time, trades = [*listing.series.values(), *listing.dated.values()], listing.split_time, state.trades.trades
    is_later = (trades["event_time"] > time) & (trades["booked_quantity"] != 0)
    booked = int(np.isin(trades["series"][is_later], [each.key for each in series]).sum())
    if book := state.books.get(listing.id):
        booked += int((book.positions.packed()["carried_time"] > max(time, state.days.closed_at)).sum())
    quoted = any(quote.price_time > time for quote in (listing.quote, *(each.quote for each in series)))
    if booked:
        problem = f"{booked} of its trades and positions, which were split as old shares; replace them"
    elif quoted and state.outbox.speaks_for_house:
        problem = "later prices, which are kept; volatilities implied from those are wrong until the next quote"
    else:
        return
    message = f"the split of {listing.id} arrived after {problem}"
    state.outbox.publish(Notice(None, "late_split", "critical" if booked else "warning", message))
