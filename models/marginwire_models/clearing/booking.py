"""Trades, their corrections, and opening positions."""

import math
from datetime import date

from marginwire_models.book.trade_memory import digest
from marginwire_models.clearing.expiry import exercise_early
from marginwire_models.clearing.splits import require_new_shares
from marginwire_models.clearing.state import ClearingState
from marginwire_models.market.house_calendar import DAY_SECONDS, ONE_DAY
from marginwire_models.market.series import Kind, Series
from marginwire_models.numerics.arrays import stable_key
from marginwire_models.numerics.money import FINE, MAX_VALUE, MICRO
from marginwire_schemas.codec import InvalidEvent
from marginwire_schemas.fields import time_text
from marginwire_schemas.inputs import Exercise, Position, Trade

GONE_SECONDS = 30 * DAY_SECONDS  # how much longer than trade ids an expired instrument's id is known


def book_revision(state: ClearingState, trade: Trade, account: int, key: tuple[int, int], row: int) -> None:
    """`key` is the digest that the trade is remembered under, and `row` what is remembered so far, or −1."""
    high, low = key
    if row >= 0 and is_outdated_or_repeated(state, row, trade):
        return
    time = trade.time.timestamp()
    if row < 0:
        require_within_memory(state, time, "trade_id")
    if trade.action == "cancel":
        take_back(state, account, row)
        state.trades.remember(row, (high, low, trade.revision, 0, 0.0, 0.0, 0, 0, 0, time, state.clock))
    else:
        assert trade.instrument is not None
        assert trade.quantity is not None
        assert trade.price is not None
        series = _series(state, trade.instrument, time, row)
        _require_not_of_predecessor(state, trade.instrument, time if row < 0 else math.inf)
        if time < series.listing.split_time:
            require_new_shares(series.listing, time)
        if time > series.expiry and row < 0:
            raise InvalidEvent(f"`instrument` {series.id} expired at {time_text(series.expiry)}, before this trade")
        quantity, cost = _amounts(series, trade.quantity, trade.price)
        if quantity == 0:
            raise InvalidEvent("`quantity` is zero")
        take_back(state, account, row)
        if not state.book(series.listing).add_trade(account, series, quantity, cost):
            take_back(state, account, row, sign=1)
            raise InvalidEvent("`quantity` would take the position past what can be margined exactly")
        sent = series.key if series.definition else stable_key(trade.instrument), trade.quantity, trade.price
        state.trades.remember(row, (high, low, trade.revision, *sent, series.key, quantity, cost, time, state.clock))
    if trade.revision:
        state.held.drop_revised(trade)


def require_within_memory(state: ClearingState, time: float, field: str) -> None:
    if time <= state.trades.forgotten_until:
        raise InvalidEvent(
            f"`time` is as old as ids already forgotten (`trade_id_days` is {state.market.house.trade_id_days}), "
            f"so this `{field}` may be booked already"
        )


def forget_old_trades(state: ClearingState) -> None:
    """Once a day. An id is remembered on the day it was booked and for `trade_id_days` business days after."""
    calendar, today = state.market.calendar, state.market.calendar.day_of(state.clock)
    horizon = calendar.instant(calendar.business_days_on(today, -state.market.house.trade_id_days))
    state.trades.forget(horizon)
    state.market.gone = {name: expiry for name, expiry in state.market.gone.items() if expiry >= horizon - GONE_SECONDS}
    state.trades.next_forgetting = calendar.instant(today + ONE_DAY)


def is_outdated_or_repeated(state: ClearingState, row: int, trade: Trade) -> bool:
    known = state.trades.trades[row]
    if trade.revision != known["revision"]:
        return bool(trade.revision < known["revision"])
    sent = (0, 0, 0) if trade.action == "cancel" else (stable_key(trade.instrument or ""), trade.quantity, trade.price)
    if sent != (known["instrument"], known["quantity"], known["price"]):
        raise InvalidEvent(
            f"`trade_id` {trade.trade_id} is already booked at revision {trade.revision} with other content; "
            "a replace or cancel needs a higher `revision`"
        )
    return True


def take_back(state: ClearingState, account: int, row: int, sign: int = -1) -> None:
    if row < 0 or not state.trades.trades["booked_quantity"][row]:
        return
    known = state.trades.trades[row]
    series = state.market.by_key.get(int(known["series"]))
    if series is None:
        raise InvalidEvent("`trade_id` names a trade that has expired or settled, and can no longer be corrected")
    quantity, cost = int(known["booked_quantity"]), int(known["booked_cost"])
    if not state.book(series.listing).add_trade(account, series, quantity, cost, sign):
        raise InvalidEvent("`trade_id` names a trade without which the position is past what can be margined exactly")


def _series(state: ClearingState, name: str, trade_time: float | None, replaced_row: int = -1) -> Series:
    series = state.market.instruments.get(name)
    if series.quote.settled if series else name in state.market.gone:
        raise InvalidEvent(f"`instrument` {name} has expired and been settled")
    return series or _shares(state, name, trade_time, replaced_row)


def _require_not_of_predecessor(state: ClearingState, name: str, time: float) -> None:
    if state.market.is_of_predecessor(name, time):
        raise InvalidEvent(f"`time` lies in the life of an earlier {name}, which has expired and been settled")


def _shares(state: ClearingState, underlying: str, trade_time: float | None, replaced_row: int) -> Series:
    """Where a cash-market trade is booked: with the others that settle on its value date, which a replace keeps."""
    listing, calendar = state.listing(underlying, "instrument"), state.market.calendar
    replaced = state.market.by_key.get(int(state.trades.trades["series"][replaced_row])) if replaced_row >= 0 else None
    if replaced and replaced.listing is listing and replaced.kind == Kind.SHARES:
        return replaced
    value_date: date | None = None
    if trade_time is not None:
        value_date = calendar.business_days_on(calendar.day_of(trade_time), listing.definition.settlement_days)
    return state.market.dated_series(listing, Kind.SHARES, value_date)


def _amounts(series: Series, quantity: float, price: float) -> tuple[int, int]:
    """The quantity in millionths, and its cost in fine units."""
    whole = int(quantity)
    millionths = (quantity - whole) * MICRO
    if abs(millionths - round(millionths)) > 1e-3 + abs(whole) * 1e-9:
        raise InvalidEvent("`quantity` has more than six decimals")
    if price < 0 and series.kind == Kind.OPTION:
        raise InvalidEvent("`price` is below zero, which an option's cannot be")
    cost = 0.0 if series.kind == Kind.LOAN else quantity * (price * series.unit_value)
    if abs(cost) > MAX_VALUE or abs(quantity * series.multiplier) > 100 * MAX_VALUE:
        raise InvalidEvent(f"`quantity` × `price` × multiplier is above the limit of {MAX_VALUE:g}")
    return whole * MICRO + round(millionths), round(cost * FINE)


def set_position(state: ClearingState, position: Position) -> None:
    account = state.account_slot(position.member, position.account)
    series = _series(state, position.instrument, None)
    require_new_shares(series.listing, position.time.timestamp())
    if position.time.timestamp() < state.days.closed_at:
        raise InvalidEvent("`time` lies before the last close, which has carried the position on since")
    quantity, cost = _amounts(series, position.quantity, 0.0 if series.kind == Kind.OPTION else position.price)
    state.book(series.listing).set_opening(account, series, quantity, cost, position.time.timestamp())


def book_exercise(state: ClearingState, exercise: Exercise) -> None:
    """Counts once per member, account and exercise id."""
    account, time = state.account_slot(exercise.member, exercise.account), exercise.time.timestamp()
    high, low = digest(exercise.member, exercise.account, exercise.exercise_id, kind="exercise")
    sent = stable_key(exercise.instrument), exercise.quantity
    if (row := state.trades.find(high, low)) >= 0:
        if sent != state.trades.trades[["instrument", "quantity"]][row].item():
            raise InvalidEvent(f"`exercise_id` {exercise.exercise_id} is already booked with other content")
        return
    require_within_memory(state, time, "exercise_id")
    series = _series(state, exercise.instrument, None)
    _require_not_of_predecessor(state, exercise.instrument, time)
    require_new_shares(series.listing, time)
    quantity, _ = _amounts(series, exercise.quantity, 0.0)
    exercise_early(state.market, state.book(series.listing), account, series, quantity, time)
    state.trades.remember(row, (high, low, 0, *sent, 0.0, 0, 0, 0, time, state.clock))
