"""Early exercises and assignments. One counts once per member, account and exercise id, in its latest version."""

from functools import partial

import numpy as np

from marginwire_models.book.held import Need, NotYetKnown, ids_of
from marginwire_models.book.trade_memory import digest, owner_of
from marginwire_models.clearing.booking import can_be_taken_back
from marginwire_models.clearing.corrections import Unmatched
from marginwire_models.clearing.expiry import covers
from marginwire_models.clearing.ledger import EXERCISE, Lot
from marginwire_models.clearing.lots import millionths, own_time, position_need, positions_awaited, series_named
from marginwire_models.clearing.reckoning import Reckoning
from marginwire_models.clearing.state import ClearingState
from marginwire_models.clearing.window import (
    require_in_window,
    require_new_id,
    require_not_forgotten,
    tell_if_before_upgrade,
)
from marginwire_models.market.proceeds import is_physical
from marginwire_models.market.series import Kind, Series
from marginwire_models.numerics.arrays import stable_key
from marginwire_models.numerics.money import MAX_VALUE, MICRO, plain_number
from marginwire_schemas.codec import InvalidEvent
from marginwire_schemas.inputs import Exercise


def book_exercise(state: ClearingState, event: Exercise) -> list[Need]:
    """It dates from the earliest of its versions, even one that is held. Those then go on as if they came after it."""
    account, time = state.account_slot(event.member, event.account), event.time.timestamp()
    key = digest(event.member, event.account, event.exercise_id, kind="exercise")
    held = (each.time.timestamp() for each in state.held.versions_of(event) if _rank(each) < _rank(event))
    exercised_at = min([own_time(state, time), *(each for each in held if each >= state.days.schedule.window_start)])
    row = state.trades.find(*key)
    if row < 0:
        require_new_id(state, time, "exercise_id")
        if event.revision or not event.quantity:
            require_not_forgotten(state, key, "exercise_id")
        _book(state, event, account, key, row, exercised_at)
    elif _is_outdated_or_repeated(state, event, row):
        _backdate(state, event, account, row, exercised_at)
    else:
        known = state.trades.trades[row]
        exercised_at = min(exercised_at, float(known["traded_at"]))
        require_in_window(state, exercised_at, f"`exercise_id` {event.exercise_id}")
        if known["quantity"] and not can_be_taken_back(state, row):
            raise InvalidEvent("`exercise_id` names an exercise that release 0.1 booked, which cannot be corrected")
        _book(state, event, account, key, row, exercised_at)
    if event.quantity and not event.revision and row >= 0:
        state.corrections.unmatched.pop(key[1], None)
    return ids_of(event) + positions_awaited(state, account, [event.instrument])


def _rank(event: Exercise) -> tuple[int, float]:
    return event.revision, event.time.timestamp()


def _is_repeated(known: np.void, event: Exercise) -> bool:
    return bool((stable_key(event.instrument), event.quantity) == (known["instrument"], known["quantity"]))


def _is_outdated_or_repeated(state: ClearingState, event: Exercise, row: int) -> bool:
    known = state.trades.trades[row]
    rank, known_rank = _rank(event), (int(known["revision"]), float(known["event_time"]))
    if rank == known_rank and not _is_repeated(known, event):
        raise InvalidEvent(
            f"`exercise_id` {event.exercise_id} is already booked with other content; "
            "a correction needs a higher `revision` or a later `time`"
        )
    return rank < known_rank or _is_repeated(known, event)


def _book(
    state: ClearingState, event: Exercise, account: int, key: tuple[int, int], row: int, exercised_at: float
) -> None:
    time, option = event.time.timestamp(), _option_of(state, event, row, exercised_at)
    quantity = _take_effect(state, event, option, account, row, exercised_at) if option else 0
    sent, times = (stable_key(event.instrument), event.quantity, 0.0), (time, state.clock, exercised_at)
    booked = option.key if option else 0, quantity, 0
    state.trades.remember(row, (*key, event.revision, *sent, *booked, *times, owner_of(event.member)))
    if row < 0 and not quantity and not state.held.versions_of(event):
        state.corrections.unmatched[key[1]] = Unmatched(account, event.exercise_id, "cancel", "exercise")


def _option_of(state: ClearingState, event: Exercise, row: int, exercised_at: float) -> Series | None:
    """A cancel does not wait for an instrument that may never come."""
    try:
        return series_named(state, event.instrument, exercised_at)
    except NotYetKnown as missing:
        if event.quantity:
            missing.when_held = partial(ids_of, event)  # a correction may wait only for this one's time
            raise
        return state.market.by_key.get(int(state.trades.trades["series"][row])) if row >= 0 else None


def _take_effect(
    state: ClearingState, event: Exercise, option: Series, account: int, row: int, exercised_at: float
) -> int:
    """Return its quantity, in millionths."""
    time, quantity = event.time.timestamp(), millionths(option, event.quantity, 0.0)
    if option.kind != Kind.OPTION:
        raise InvalidEvent("`instrument` is not an option")
    if quantity and event.revision and row < 0 and exercised_at > state.market.ends_at(option):
        need = position_need(event.member, event.account, option.id)
        raise NotYetKnown("exercise_id", need, f"{event.exercise_id} has not come, and {option.id} has expired")
    if quantity:
        _require_exercisable(state, option, quantity, exercised_at)
    before = state.trades.trades[["series", "traded_at", "booked_quantity"]][row].item() if row >= 0 else None
    _enter(
        state,
        Lot(account, EXERCISE, option.key, exercised_at, option.listing.past.stamp(time), quantity, 0.0),
        before,
        event,
    )
    if not is_physical(option):
        calendar = state.market.calendar  # that release priced the day's other side at once
        tell_if_before_upgrade(
            state, calendar.instant(calendar.day_of(exercised_at)), f"exercise {event.exercise_id}", event.member
        )
    return quantity


def _require_exercisable(state: ClearingState, option: Series, quantity: int, time: float) -> None:
    calendar, terms = state.market.calendar, option.definition
    assert terms is not None
    if time > state.market.ends_at(option):
        raise InvalidEvent(f"`instrument` {option.id} has expired, and is exercised by itself if it is in the money")
    if terms.exercise == "european" and calendar.day_of(time) < calendar.day_of(option.expiry):
        raise InvalidEvent(f"`instrument` {option.id} is European, and cannot be exercised before its last day")
    units = abs(quantity) / MICRO * option.multiplier
    if units > MAX_VALUE / 10 or abs(quantity / MICRO * (terms.strike or 0) * option.unit_value) > MAX_VALUE:
        raise InvalidEvent("`quantity` is too large to exercise at once")


def _enter(state: ClearingState, lot: Lot, before: tuple[int, float, int] | None, event: Exercise) -> None:
    """In place of the version `before`: its option's key, time and quantity. That stands if this one is held."""
    market, option = state.market, state.market.by_key[lot.series]
    listing, ledger, book = option.listing, state.ledger(option.listing), state.book(option.listing)
    if lot.account in ledger.stale or listing.id in market.unreckoned:
        state.reckon(listing)
    held = book.net_quantity(lot.account, option)
    if before is None and lot.time > listing.past.plain_after and covers(held, lot.quantity):
        book.add_trade(lot.account, option, -lot.quantity, 0)
        ledger.exercising.add(lot.account)
        state.stale_ledgers.add(listing.id)
        ledger.add_exercise(lot)
        return
    was = market.by_key[before[0]].listing if before and before[2] else None
    uncovered = _uncovered(state, lot)
    old = state.ledger(was).remove_exercise(lot.account, *before) if was and before else None
    if lot.quantity:
        ledger.add_exercise(lot)
        if _uncovered(state, lot) - (uncovered - {(lot.account, lot.series, lot.time)}):
            ledger.remove_exercise(lot.account, lot.series, lot.time, lot.quantity)
            if was and old:
                state.ledger(was).add_exercise(old)
            problem = f"must have the position's sign and be no larger; it is {plain_number(held / MICRO)}"
            raise NotYetKnown("quantity", position_need(event.member, event.account, option.id), problem)
    for each in option, market.by_key[before[0]] if was and before else option:
        reason = f"exercise {event.exercise_id} {'was corrected' if before else 'came late'}"
        state.restate(each, lot.account, reason if lot.time <= each.listing.past.closed_at else None)


def _uncovered(state: ClearingState, lot: Lot) -> set[tuple[int, int, float]]:
    listing = state.market.by_key[lot.series].listing
    if (lot.account, lot.series) not in state.ledger(listing).exercised:
        return set()
    state.review(listing)
    return set(Reckoning(state.market, listing, state.ledger(listing), state.clock, [lot.account]).uncovered)


def _backdate(state: ClearingState, event: Exercise, account: int, row: int, exercised_at: float) -> None:
    """An earlier version shows when the exercise was made, and an earlier copy which shares it is in."""
    known, time = state.trades.trades[row].copy(), event.time.timestamp()
    known["revision"], known["event_time"] = max((event.revision, time), (known["revision"], known["event_time"]))
    was_at, option = float(known["traded_at"]), state.market.by_key.get(int(known["series"]))
    if (exercised_at := min(exercised_at, was_at)) >= state.days.schedule.window_start:
        known["traded_at"] = exercised_at
        if known["booked_quantity"] and option and (exercised_at < was_at or option.listing.past.splits):
            ledger = state.ledger(option.listing)
            lot = ledger.remove_exercise(account, option.key, was_at, int(known["booked_quantity"]))
            stamp = min(lot.stamp, option.listing.past.stamp(time)) if _is_repeated(known, event) else lot.stamp
            ledger.add_exercise(lot._replace(time=exercised_at, stamp=stamp))
            state.restate(option, account, f"exercise {event.exercise_id} came late" if exercised_at < was_at else None)
    state.trades.remember(row, known.item())
