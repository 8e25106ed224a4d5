"""Early exercises and assignments. One counts once per member, account and exercise id, in its latest version."""

from marginwire_models.book.held import NotYetKnown
from marginwire_models.book.trade_memory import digest
from marginwire_models.clearing.booking import can_be_taken_back, millionths, own_time, position_need, series_named
from marginwire_models.clearing.expiry import covers
from marginwire_models.clearing.ledger import EXERCISE, Lot
from marginwire_models.clearing.reckoning import Reckoning
from marginwire_models.clearing.state import ClearingState
from marginwire_models.clearing.window import require_in_window, require_new_id
from marginwire_models.market.series import Kind, Series
from marginwire_models.numerics.arrays import stable_key
from marginwire_models.numerics.money import MAX_VALUE, MICRO, plain_number
from marginwire_schemas.codec import InvalidEvent
from marginwire_schemas.inputs import Exercise


def book_exercise(state: ClearingState, event: Exercise) -> None:
    account, time = state.account_slot(event.member, event.account), event.time.timestamp()
    key = digest(event.member, event.account, event.exercise_id, kind="exercise")
    row, sent = state.trades.find(*key), (stable_key(event.instrument), event.quantity)
    rank, exercised_at, before = (event.revision, time), own_time(state, time), None
    if row < 0:
        require_new_id(state, time, "exercise_id")
    else:
        known = state.trades.trades[row].copy()
        known_rank, is_repeat = (
            (int(known["revision"]), float(known["event_time"])),
            sent == (known["instrument"], known["quantity"]),
        )
        if rank == known_rank and not is_repeat:
            raise InvalidEvent(
                f"`exercise_id` {event.exercise_id} is already booked with other content; "
                "a correction needs a higher `revision` or a later `time`"
            )
        if is_repeat or rank < known_rank:
            known["revision"], known["event_time"] = max(rank, known_rank)
            state.trades.remember(row, known.item())
            return _backdate(state, account, row, exercised_at, event)
        exercised_at = min(exercised_at, float(known["traded_at"]))
        require_in_window(state, exercised_at, f"`exercise_id` {event.exercise_id}")
        if known["quantity"] and not can_be_taken_back(state, row):
            raise InvalidEvent("`exercise_id` names an exercise from before the window for corrections began")
        before = int(known["series"]), float(known["traded_at"]), int(known["booked_quantity"])
    option = series_named(state, event.instrument, exercised_at)
    quantity = millionths(option, event.quantity, 0.0)
    if quantity or not (before or event.revision):
        _require_exercisable(state, option, quantity, exercised_at)
    lot = Lot(account, EXERCISE, option.key, exercised_at, option.listing.past.stamp(time), quantity, 0.0)
    _enter(state, lot, before, event)
    record = (*key, event.revision, *sent, 0.0, option.key, quantity, 0, time, state.clock, exercised_at)
    state.trades.remember(row, record)
    return None


def _require_exercisable(state: ClearingState, option: Series, quantity: int, time: float) -> None:
    calendar, terms = state.market.calendar, option.definition
    if option.kind != Kind.OPTION or terms is None:
        raise InvalidEvent("`instrument` is not an option")
    if time > state.market.ends_at(option):
        raise InvalidEvent(f"`instrument` {option.id} has expired, and is exercised by itself if it is in the money")
    if not quantity:
        raise InvalidEvent("`quantity` must have the position's sign; 0 only cancels an earlier exercise")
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
    for each in {listing, was or listing}:
        reason = f"exercise {event.exercise_id} {'was corrected' if before else 'came late'}"
        state.restate(each, lot.account, reason if lot.time <= each.past.closed_at else None)


def _uncovered(state: ClearingState, lot: Lot) -> set[tuple[int, int, float]]:
    listing = state.market.by_key[lot.series].listing
    if (lot.account, lot.series) not in state.ledger(listing).exercised:
        return set()
    state.review(listing)
    return set(Reckoning(state.market, listing, state.ledger(listing), state.clock, [lot.account]).uncovered)


def _backdate(state: ClearingState, account: int, row: int, exercised_at: float, event: Exercise) -> None:
    """An earlier version has come after a later one, and shows when the exercise was made."""
    known = state.trades.trades[row].copy()
    if not state.days.schedule.window_start <= exercised_at < known["traded_at"]:
        return
    if known["booked_quantity"] and (option := state.market.by_key.get(int(known["series"]))):
        ledger = state.ledger(option.listing)
        lot = ledger.remove_exercise(account, option.key, float(known["traded_at"]), int(known["booked_quantity"]))
        ledger.add_exercise(lot._replace(time=exercised_at))
        state.restate(option.listing, account, f"exercise {event.exercise_id} came late")
    known["traded_at"] = exercised_at
    state.trades.remember(row, known.item())
