"""`position` events. One restates what was held at the last close before its own time."""

import math

from marginwire_models.book.held import Need
from marginwire_models.clearing.ledger import POSITION
from marginwire_models.clearing.listed_names import as_listed
from marginwire_models.clearing.lots import cost_of, millionths, positions_awaited, series_named
from marginwire_models.clearing.off_market import tell_if_off_market
from marginwire_models.clearing.state import ClearingState
from marginwire_models.clearing.window import (
    require_in_window,
)
from marginwire_models.market.series import Kind
from marginwire_schemas.codec import InvalidEvent
from marginwire_schemas.inputs import Position


def set_position(state: ClearingState, position: Position) -> list[Need]:
    account, time = state.account_slot(position.member, position.account), position.time.timestamp()
    require_in_window(state, time)
    if position.listed_as is not None:
        position = as_listed(state.market, position)
    series = series_named(state, position.instrument, time)
    listing, past = series.listing, series.listing.past
    stamp = past.stamp(time)
    if any(close and close.time == time for close in (past.opening, *past.closes)):
        time = math.nextafter(time, math.inf)  # a position as of a close opens the next day
    if time > series.settled_at:
        raise InvalidEvent(f"`instrument` {series.id} has expired and been settled")
    if time > past.ended_by:
        raise InvalidEvent(f"`instrument` {position.instrument} has been delisted and settled")
    if past.opening and time < past.opening.time:
        raise InvalidEvent("`time` lies before a close that can no longer be corrected")
    price = 0.0 if series.kind in (Kind.OPTION, Kind.LOAN) else position.price
    quantity, ledger = millionths(series, position.quantity, price), state.ledger(listing)
    if (time > past.plain_after and (account, series.key) not in ledger.exercised) or not state.has_past:
        state.book(listing).set_opening(account, series, quantity, cost_of(series, quantity, price), time)
    else:
        state.restate(
            series, account, f"a position in {position.instrument} came late" if time < past.closed_at else None
        )
    ledger.add((account, POSITION, series.key, time, stamp, quantity, price))
    if quantity and series.kind == Kind.FUTURE:
        tell_if_off_market(state, account, series, price, stamp, "the position")
    if (count := len(ledger.lots)) > 1000 and count.bit_count() == 1:
        kept = [each.key for each in listing.series.values() if each.kind in (Kind.LOAN, Kind.FORWARD)]
        ledger.drop_replaced_positions(past.closed_at, kept)
    return positions_awaited(state, account, [series.id])
