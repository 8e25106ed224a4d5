"""What falls due as the clock moves, and the order of the close's steps."""

import math
from contextlib import suppress
from datetime import date
from typing import Any

import numpy as np

from marginwire_models.book.held import NotYetKnown
from marginwire_models.clearing import close as clearing
from marginwire_models.clearing.exercises import book_exercise
from marginwire_models.clearing.settlements import Settlements
from marginwire_models.clearing.trade_aliases import book_trade
from marginwire_models.clearing.window import move_window
from marginwire_models.engine import payments
from marginwire_models.engine.amendments import forget_amendments
from marginwire_models.engine.balances import forget_transfers
from marginwire_models.engine.desk_notes import forget_notes
from marginwire_models.engine.rejects import reject
from marginwire_models.engine.weak_prices import warn_of_close, warn_of_expiries
from marginwire_models.market.expiries import expire_due, next_expiry
from marginwire_models.market.faults import FaultIn
from marginwire_models.market.trusted import on_trusted_prices
from marginwire_models.otc import close as otc_close
from marginwire_models.otc import novation
from marginwire_models.otc.state import State
from marginwire_models.otc.terminations import terminate
from marginwire_schemas.codec import InvalidEvent
from marginwire_schemas.inputs import Exercise, Trade
from marginwire_schemas.inputs.commands import EndOfDay


def next_due(state: State) -> float:
    return min(next_expiry(state.market), state.days.next_due(), _otc_due(state))


def _otc_due(state: State) -> float:
    if state.otc.next_due is None:
        is_suspended = ("timetable", "") in state.market.suspended
        state.otc.next_due = min(
            math.inf if is_suspended else novation.next_stage(state), otc_close.next_payment(state)
        )
    return state.otc.next_due


def catch_up(state: State) -> None:
    _pass_time(state)
    if state.days.next_due() <= state.clock:
        day = state.days.next_close()[1]
        try:
            close(state, day)
        except Exception as error:
            raise FaultIn("close", day.isoformat()) from error


def _pass_time(state: State) -> None:
    if next_expiry(state.market) <= state.clock:
        with on_trusted_prices(state.market):
            expired = expire_due(state.market, state.clock)
        warn_of_expiries(state, expired)
    due = payments.falling_due(state) if min(state.days.next_due(), _otc_due(state)) <= state.clock else []
    if state.days.next_due() <= state.clock:
        clearing.pass_dates(state)
    for currency, day in due:
        payments.keep_unpaid(state, currency, day)
    if _otc_due(state) <= state.clock:
        otc_close.settle_payments(state)
        try:
            if ("timetable", "") not in state.market.suspended:
                with on_trusted_prices(state.market):
                    novation.run_timetable(state)
        except Exception as error:
            raise FaultIn("timetable") from error
        state.otc.next_due = None


def end_of_day(state: State, event: EndOfDay) -> None:
    if event.date > state.market.calendar.day_of(state.clock):
        raise InvalidEvent(f"`date` {event.date} has not begun in the house's time zone")
    last_close = state.days.schedule.last_close
    if last_close is None or event.date > last_close:
        _pass_time(state)
        close(state, event.date)


def close(state: State, day: date) -> None:
    warn_of_close(state, day)
    with on_trusted_prices(state.market):
        _settle_and_scale(state, day)
    state.remargin()
    state.calls.check(np.arange(len(state.accounts.margin_accounts)), state.market.house, any_deficit=True)


def _settle_and_scale(state: State, day: date) -> None:
    settlements = Settlements(state, day)
    _take_in_outdated_corrections(state)
    _reject_what_still_waits(state, day)
    clearing.close_books(state, day, settlements)
    otc_close.close(state, day, settlements)
    settlements.publish()
    state.days.note_close(day, state.clock)
    move_window(state)
    clearing.forget_old_closes(state)
    otc_close.forget_old_closes(state)
    state.payments.forget_before(state.days.first_open_day())
    state.net_cash.clear()
    forget_amendments(state)
    forget_transfers(state)
    forget_notes(state)
    state.set_aside.lift(("end_of_day",))
    state.remargin()
    state.concentration.scale_up()


def _take_in_outdated_corrections(state: State) -> None:
    """One that is held is still there if a later one has come under an id that only a third version links it to."""
    for held in [each for each in state.held if isinstance(each.event, Trade) and each.event.revision]:
        with suppress(NotYetKnown, InvalidEvent):
            event: Any = state.market.names.brought_up(held.event)
            book_trade(state, event)
            state.held.remove(held)


def _reject_what_still_waits(state: State, day: date) -> None:
    for held in [each for each in state.held if each.need[0] in ("position", "swap")]:
        if held.event.time.timestamp() <= state.clock:
            state.held.remove(held)
            try:
                event: Any = state.market.names.brought_up(held.event)
                book_exercise(state, event) if isinstance(event, Exercise) else terminate(state, event)
            except (NotYetKnown, InvalidEvent) as error:
                reject(state, held.entry, held.event, "rejected", f"{error} at the close of {day}")
