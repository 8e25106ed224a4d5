"""The close of every underlying's book, and the ex-dates and value dates between two closes."""

import math
from datetime import date

from marginwire_models.clearing.ledger import POSITION, TRADE
from marginwire_models.clearing.reckoning import Reckoning
from marginwire_models.clearing.settlements import Settlements, gather, note_published
from marginwire_models.clearing.state import ClearingState
from marginwire_models.clearing.window import leave_window
from marginwire_models.market.dividends import pass_ex_dates
from marginwire_models.market.faults import FaultIn
from marginwire_models.market.house_calendar import ONE_DAY
from marginwire_models.market.past import Close
from marginwire_models.market.proceeds import at_expiry
from marginwire_models.market.rows import base_price
from marginwire_models.market.series import Kind, Listing
from marginwire_models.market.splits import as_sent
from marginwire_schemas.fields import time_text
from marginwire_schemas.outputs import Notice


def _at_work(state: ClearingState) -> list[Listing]:
    return [listing for name, listing in sorted(state.market.listings.items()) if not state.is_suspended(name)]


def pass_dates(state: ClearingState) -> None:
    for listing in _at_work(state):
        if listing.past.next_ex_date <= state.clock:
            pass_ex_dates(state.market, listing, state.clock)
        if (ledger := state.ledgers.get(listing.id)) and ledger.next_settlement <= state.clock:
            ledger.settle(state.clock)
            state.market.restate(listing)
    state.days.changed()


def close_books(state: ClearingState, day: date, settlements: Settlements) -> None:
    state.remargin()
    pay_day = state.days.pay_day(day, state.clock)
    for listing in _at_work(state):
        try:
            _record(state, listing, day, pay_day)
            if ledger := state.ledgers.get(listing.id):
                reckoning = Reckoning(state.market, listing, ledger, state.clock)
                state.take_in(listing, reckoning)
                rows = gather(state, listing, ledger.unpublished, reckoning.open_number - 1, pay_day, settlements)
                note_published(state, ledger, rows)
                _tell_left_out(state, listing, reckoning, day)
                _tell_of_early_positions(state, listing, day)
                ledger.unpublished, ledger.reasons = ledger.unpublished[:0].copy(), {}
            listing.past.reasons = {}
        except Exception as error:
            raise FaultIn("underlying", listing.id) from error
    for unmatched in state.corrections.unmatched.values():
        owner = state.accounts.definitions[unmatched.account]
        message = (
            f"{unmatched.noun} {unmatched.id} of account {owner.account} has not come by the close of {day}, though "
            f"a {unmatched.action} of it has; if it was booked under another id or before the window, it still counts"
        )
        state.outbox.publish(Notice(owner.member, "unmatched_correction", "warning", message, account=owner.account))
    state.corrections.unmatched, state.corrections.off_market = {}, {}


def forget_old_closes(state: ClearingState) -> None:
    for listing in _at_work(state):
        try:
            leave_window(state, listing)
        except Exception as error:
            raise FaultIn("underlying", listing.id) from error
    state.corrections.forget_before(state.days.schedule.window_start)


def _record(state: ClearingState, listing: Listing, day: date, pay_day: date) -> None:
    """Every future is marked, since a late trade may be in one that nobody holds yet."""
    market, past, underlying = state.market, listing.past, listing.definition
    last = past.closes[-1] if past.closes else past.opening
    first_day = min(market.calendar.day_of(past.listed_at[0]), day) if state.days.schedule.last_close else day
    since = last.day if last else first_day - ONE_DAY
    close = Close(day, state.clock, pay_day, since, underlying.settlement_days, listing.prices.until(math.inf))
    for series in list(listing.series.values()):
        if series.quote.expired:
            if at_expiry(market, series, 0).is_known:
                market.retire(series, state.clock)
        elif series.is_linear and not math.isnan(mark := base_price(market, series)):
            close.marks[series.key] = as_sent(series, mark, max(series.quote.price_time, listing.quote.price_time))
        elif series.kind == Kind.LOAN and series.definition:
            close.loan_rates[series.key] = series.definition.loan_rate, series.definition.time.timestamp()
    past.closes.append(close)
    past.plain_after = max(past.plain_after, state.clock)


def _tell_left_out(state: ClearingState, listing: Listing, reckoning: Reckoning, day: date) -> None:
    def tell(slot: int, kind: str, problem: str) -> None:
        owner = state.accounts.definitions[slot]
        message = f"account {owner.account}'s {problem}"
        state.outbox.publish(Notice(owner.member, kind, "critical", message, account=owner.account))

    ledger, uncounted = state.ledger(listing), reckoning.sheet.uncounted
    if not reckoning.has_accrued:
        message = f"{listing.id} has no price, so no loan interest was accrued at the close of {day}"
        state.outbox.publish(Notice(None, "interest_not_accrued", "critical", message))
    for slot in sorted(reckoning.unmarked | uncounted):
        what, then = (
            ("holdings in", "correct what made them so") if slot in uncounted else ("futures on", "check the prices")
        )
        problem = f"{what} {listing.id} are too large to count, so they were not settled at the close of {day}; {then}"
        tell(slot, "value_too_large", problem)
    for slot, key, time in sorted({*reckoning.uncovered} - ledger.told_uncovered):
        option = state.market.by_key[key].id
        tell(
            slot,
            "exercise_uncovered",
            f"exercise of {option} at {time_text(time)} no longer counts: the position, as corrected, is too small",
        )
    ledger.told_uncovered = set(reckoning.uncovered)


def _tell_of_early_positions(state: ClearingState, listing: Listing, day: date) -> None:
    """A close that comes after the next day's positions takes them for its own day's, and adds that day's trades."""
    midnight = state.market.calendar.instant(day + ONE_DAY)
    if state.clock < midnight:
        return
    lots, past = state.ledger(listing).lots, listing.past
    since = max((each.time for each in (past.opening, *past.closes[:-1]) if each), default=-math.inf)
    stated = lots[(lots["kind"] == POSITION) & (lots["time"] >= midnight)][["account", "series"]]
    traded = lots[(lots["kind"] == TRADE) & (lots["time"] > since) & (lots["time"] < midnight)][["account", "series"]]
    for slot in sorted({slot for slot, _ in {*stated.tolist()} & {*traded.tolist()}}):
        owner = state.accounts.definitions[slot]
        message = (
            f"the close of {day} came after a later day's `position` of account {owner.account} in {listing.id}, so "
            "that day's trades count on top of it, perhaps twice; send the `position` as it stood before them, with "
            "the same `time`"
        )
        state.outbox.publish(Notice(owner.member, "check_correction", "critical", message, account=owner.account))


def notice_missed_close(state: ClearingState) -> None:
    # Days count from the first with a market, so that limits or settings dated long ago raise no alarm.
    if not state.market.listings and not state.market.curves:
        return
    if missed := state.days.missed(state.clock):
        days = (
            str(missed[0]) if len(missed) == 1 else f"the {len(missed)} business days from {missed[0]} to {missed[-1]}"
        )
        message = (
            f"there was no close for {days}: nothing was settled, and it all stays in the margin until the next close"
        )
        state.outbox.tell_house("missed_close", "critical", message)
