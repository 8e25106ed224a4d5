"""The close of every underlying's book, and the ex-dates and value dates between two closes."""

from datetime import date

from marginwire_models.book.bulk_edit import BulkEdit
from marginwire_models.book.underlying_book import UnderlyingBook
from marginwire_models.clearing.days import uncompensated
from marginwire_models.clearing.expiry import convert_expired, delist_expired
from marginwire_models.clearing.loans import accrue_interest, compensate_dividend, is_loan
from marginwire_models.clearing.settlements import Settlements, carry_forward, gather, mark_to_market, settle
from marginwire_models.clearing.state import ClearingState
from marginwire_models.market.faults import FaultIn
from marginwire_models.market.series import Kind, Listing
from marginwire_schemas.outputs import Notice


def pass_dates(state: ClearingState) -> None:
    for name, listing in sorted(state.market.listings.items()):
        if not state.is_suspended(name):
            try:
                _go_ex_dividend(state, listing)
                _settle(state, listing)
            except Exception as error:
                raise FaultIn("underlying", name) from error
    state.days.changed()


def _go_ex_dividend(state: ClearingState, listing: Listing) -> None:
    calendar, book = state.market.calendar, state.books.get(listing.id)
    for dividend in [each for each in uncompensated(listing) if calendar.instant(each.ex_date) <= state.clock]:
        listing.compensated[dividend.ex_date] = listing.compensated.get(dividend.ex_date, 0.0) + dividend.amount
        is_history = dividend.pay_date < calendar.day_of(state.clock)
        if book and not is_history and any(map(is_loan, book.series)):
            with BulkEdit(book) as edit:
                compensate_dividend(state.market, edit, dividend.amount, dividend.pay_date)


def _settle(state: ClearingState, listing: Listing) -> None:
    if due := [series for series in listing.dated.values() if series.settles_at <= state.clock]:
        with BulkEdit(state.book(listing)) as edit:
            settle(edit, due)
        if shares := [series.key for series in due if series.kind == Kind.SHARES]:
            state.trades.detach(shares, state.days.closed_at)
        for series in due:
            if series.slot < 0:
                state.market.delist(series)


def close_books(state: ClearingState, day: date, settlements: Settlements) -> None:
    market, pay_day = state.market, state.days.pay_day(day, state.clock)
    last_close = state.days.schedule.last_close
    accrued_until = market.calendar.business_days_on(last_close, 1) if last_close else day
    listings = [listing for name, listing in market.listings.items() if not state.is_suspended(name)]
    books = [book for name, book in sorted(state.books.items()) if not state.is_suspended(name)]
    for book in books:
        if book.listing.expired:  # first, since an option may leave a future that this close settles
            with BulkEdit(book) as edit:
                convert_expired(market, edit, pay_day)
    if gone := [each.key for one in listings for each in delist_expired(market, one)]:
        state.trades.detach(gone, state.clock)
    state.remargin()
    for book in books:
        _close_book(state, book, settlements, accrued_until, day, pay_day)


def _close_book(
    state: ClearingState,
    book: UnderlyingBook,
    settlements: Settlements,
    accrued_until: date,
    day: date,
    pay_day: date,
) -> None:
    market, listing = state.market, book.listing
    rows = zip(book.series, book.table, strict=False)
    marks = {series: float(row["mark"]) for series, row in rows if series.kind == Kind.FUTURE and row["priced"]}
    with BulkEdit(book) as edit:
        too_large = mark_to_market(market, edit, marks, pay_day)
        if not accrue_interest(market, edit, accrued_until, day, pay_day):
            message = f"{listing.id} has no price, so no loan interest was accrued at the close of {day}"
            state.outbox.publish(Notice(None, "interest_not_accrued", "critical", message))
        gather(market, edit, pay_day, settlements)
        uncounted = edit.uncounted_accounts()
        carry_forward(edit, state.clock)
    for slot in sorted(too_large | uncounted):
        owner = state.accounts.definitions[slot]
        what, then = ("holdings in", "settle them by hand") if slot in uncounted else ("futures on", "check the prices")
        message = (
            f"account {owner.account}'s {what} {listing.id} are too large to count, "
            f"so they were not settled at the close of {day}; {then}"
        )
        state.outbox.publish(Notice(owner.member, "value_too_large", "critical", message, account=owner.account))
    for series in [each for each in listing.dated.values() if each.slot < 0]:
        market.delist(series)
    listed = {dividend.ex_date for dividend in listing.definition.dividends}
    listing.compensated = {
        each: amount for each, amount in listing.compensated.items() if each in listed or (day - each).days < 400
    }


def notice_missed_close(state: ClearingState) -> None:
    # Days count from the first with a market, so that limits or settings dated long ago raise no alarm.
    if not state.market.listings and not state.market.curves:
        return
    if (missed := state.days.missed(state.clock)) and state.outbox.speaks_for_house:
        days = (
            str(missed[0]) if len(missed) == 1 else f"the {len(missed)} business days from {missed[0]} to {missed[-1]}"
        )
        message = (
            f"there was no close for {days}: nothing was settled, and it all stays in the margin until the next close"
        )
        state.outbox.publish(Notice(None, "missed_close", "critical", message))
