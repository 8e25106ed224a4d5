"""A `calendar` event: every swap in its currency is laid out again, as if the days had always been closed."""

from datetime import date

from marginwire_models.market.calendars import CurrencyDays
from marginwire_models.otc.book import OtcBook
from marginwire_models.otc.cash_flows import cash_flows
from marginwire_models.otc.conventions import CURRENCIES, business_days_on
from marginwire_models.otc.portfolio import Cleared
from marginwire_models.otc.restatement import restate
from marginwire_models.otc.state import State
from marginwire_schemas.codec import InvalidEvent
from marginwire_schemas.inputs import Calendar

REACH_DAYS = 10  # a close's PAI runs to the next business day, which is no further off than this


def take_calendar(state: State, event: Calendar) -> None:
    market, otc, currency = state.market, state.otc, event.currency
    if currency not in CURRENCIES:
        raise InvalidEvent(
            f"`currency` {currency} is not one of {', '.join(CURRENCIES)}, in which swaps are cleared; "
            "everything else follows the `holidays` of the `house`"
        )
    before, market.calendars = market.calendars.of(currency), market.calendars.with_event(event)
    days = market.calendars.of(currency)
    if days == before:
        return
    if dropped := sorted(before.closed - days.closed - {each.toordinal() for each in event.reopened}):
        message = f"the {currency} calendar no longer lists {', '.join(str(date.fromordinal(x)) for x in dropped[:10])}"
        state.outbox.tell_house("parameter_dropped", "warning", message)
    for pending in (each.cleared for each in otc.pending.values() if each.cleared.trade.currency == currency):
        pending.keep_unpaid(cash_flows(pending.trade, days))
    if book := otc.books.get(currency):
        _follow(state, book, before, days)
    otc.next_due = None


def _follow(state: State, book: OtcBook, before: CurrencyDays, days: CurrencyDays) -> None:
    calendar, last_close = state.market.calendar, state.days.schedule.last_close
    is_settled = last_close and min(before.closed ^ days.closed) <= last_close.toordinal() + REACH_DAYS

    def is_moved(cleared: Cleared) -> bool:
        return cash_flows(cleared.trade, before).tobytes() != cash_flows(cleared.trade, days).tobytes()

    trades = [
        (slot, cleared)
        for slot, portfolio in sorted(book.portfolios.items())
        for _, cleared in sorted((portfolio.trades | portfolio.ended).items())
        if (cleared.history or cleared.flows) and (is_settled or is_moved(cleared))
    ]
    restate(state, book, trades, f"the {book.currency} calendar changed", before)
    for portfolio in book.portfolios.values():  # what is published for a day that has closed waits for the next
        for place, payment in enumerate(portfolio.payments):
            day = date.fromordinal(business_days_on(days, calendar.day_of(payment.settles_at).toordinal(), 0))
            settles_at = calendar.instant(day, state.market.house.settlement_time)
            portfolio.payments[place] = payment._replace(settles_at=max(settles_at, payment.settles_at))
    book.prepare_all()
