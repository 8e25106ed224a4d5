"""The short way for the two events that make up nearly all of a feed: a new trade and a price, in order.

Each function either does exactly what the event's handler would, or changes nothing and returns False. No rule lives
only here, and a test compares the two ways byte for byte.
"""

import math
from collections.abc import Callable
from typing import Any

from marginwire_models.book.trade_memory import digest, owner_of
from marginwire_models.clearing.ledger import TRADE
from marginwire_models.clearing.off_market import is_near_the_underlying, tell_if_off_market
from marginwire_models.market.marks import follow_fresh, thin_prices
from marginwire_models.market.quotes import quote_series
from marginwire_models.market.series import Change, Kind, Listing, Series
from marginwire_models.numerics.money import FINE, MAX_VALUE, MICRO
from marginwire_models.otc.state import State
from marginwire_models.rules.suspects import LEAST_SHARE
from marginwire_schemas.codec import InvalidEvent
from marginwire_schemas.inputs import Price, Trade

MOST_VALUE = MAX_VALUE / 100
_PRICES, _LOAN = Change.PRICES, Kind.LOAN  # an enum's members are slow to look up


def take_price(state: State, event: Price, time: float) -> bool:
    market, name, price = state.market, event.instrument, event.price
    if name in market.gone or name in market.names.meanings:
        return False
    if (listing := market.listings.get(name)) is None:
        return _quote(state, market.instruments.get(name), event, time)
    quote, past = listing.quote, listing.past
    if price is None or not quote.price_time < time < listing.next_ex_price:
        return False
    if not abs(price - quote.price) <= LEAST_SHARE * quote.price:
        return False
    if quote.suspects or listing.suspected or time <= past.expiry_prices_until:
        return False
    if past.splits and time <= past.splits[-1].time:
        return False
    if listing.prices.add(price, time):
        thin_prices(market, listing, None)
    quote.price, quote.price_time = price, time
    if listing.changed < _PRICES:
        market.touch(listing, _PRICES)
    if listing.fresh:
        follow_fresh(market, listing)
    return True


def _quote(state: State, series: Series | None, event: Price, time: float) -> bool:
    if series is None or time < state.days.schedule.window_start:
        return False
    try:
        quote_series(state.market, series, event, series.listing.past.stamp(time))
    except InvalidEvent:
        return False
    if state.market.suspicions:
        state.tell_suspicions()
    return True


def is_new(trade: Trade) -> bool:
    """And has nothing to do with another trade or instrument."""
    return (
        trade.action == "new" and trade.aliases is None and not (trade.revision or trade.supersedes or trade.listed_as)
    )


def plain_after(state: State, listing: Listing) -> float:
    """A trade in this underlying that is no later needs its handler. So does the first, which opens the ledger."""
    past, ledger, schedule = listing.past, state.ledgers.get(listing.id), state.days.schedule
    if ledger is None or ledger.exercised or past.delisted:
        return math.inf
    after = max(past.plain_after, schedule.closed_at, schedule.window_start, state.trades.forgotten_until)
    return max(after, past.splits[-1].time) if past.splits else after


def book_trade(state: State, trade: Trade, time: float) -> bool:
    """Of whole contracts."""
    market, member, name, price, size = state.market, trade.member, trade.instrument, trade.price, trade.quantity
    account, series = state.accounts.slots.get((member, trade.account)), market.instruments.get(name)  # type: ignore[arg-type]
    if account is None or series is None or series.kind is _LOAN or not size or price is None or price < 0:
        return False
    if not is_new(trade) or account in state.held.awaited or name in market.gone or name in market.names.meanings:
        return False
    listing, memory, value = series.listing, state.trades, price * series.unit_value
    if not plain_after(state, listing) < time <= series.expiry:
        return False
    if size % 1 or abs(size * value) + abs(size * series.multiplier) > MOST_VALUE:
        return False
    (high, low), quantity = digest(member, trade.account, trade.trade_id), int(size) * MICRO
    if memory.find(high, low) >= 0:
        return False
    if not state.books[listing.id].add_trade(account, series, quantity, round(quantity / MICRO * value * FINE)):
        return False
    state.ledgers[listing.id].add((account, TRADE, series.key, time, time, quantity, price))
    if not is_near_the_underlying(series, price):
        tell_if_off_market(state, account, series, price, time, "a trade")
    clock, owner = state.outbox.clock, owner_of(member)
    memory.remember(-1, (high, low, 0, series.name_key, size, price, series.key, quantity, 0, time, clock, time, owner))
    return True


SHORT_WAYS: dict[type, Callable[[State, Any, float], bool]] = {Price: take_price, Trade: book_trade}
