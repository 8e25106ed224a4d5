"""What OTC trades pay: variation margin, coupons and PAI at the close, and the differences on earlier closes."""

from datetime import date

import numpy as np

from marginwire_models.clearing.settlements import Corrected, Due, Settlements, id_of
from marginwire_models.market.calendars import CurrencyDays
from marginwire_models.numerics.arrays import Table
from marginwire_models.numerics.money import MAX_VALUE, rounded
from marginwire_models.otc.book import OtcBook
from marginwire_models.otc.books import PastClose
from marginwire_models.otc.conventions import CURRENCIES, business_days_on, index_name
from marginwire_models.otc.curves import joined
from marginwire_models.otc.fixings import ESTIMATE_DAYS, day_text
from marginwire_models.otc.payer import Payer
from marginwire_models.otc.portfolio import Claim, Cleared, Interest, Settled
from marginwire_models.otc.state import State
from marginwire_models.otc.valuation import shocks_of
from marginwire_models.rules import eurex_pai
from marginwire_schemas.codec import InvalidEvent
from marginwire_schemas.fields import EARLIEST, LATEST
from marginwire_schemas.inputs import OtcValuation
from marginwire_schemas.inputs.reference import House
from marginwire_schemas.outputs import Notice

MOST_LAG_DAYS = 60  # from a trade's end to its last payment
FIXING_DAYS = 800  # kept at least, for trades that are yet to be backloaded


def close(state: State, close_date: date, settlements: Settlements) -> None:
    """A currency is settled on its own business days."""
    otc, day = state.otc, close_date.toordinal()
    for currency, book in sorted(otc.at_work().items()):
        if book.portfolios and business_days_on(state.market.calendars.of(currency), day, 0) == day:
            portfolios = sorted(book.portfolios.items())
            trades = [(slot, each) for slot, portfolio in portfolios for _, each in sorted(portfolio.trades.items())]
            close_trades(payer := Payer(state, book, day), trades, settlements)
            _pay_differences(payer, settlements)
    for key, each in sorted(otc.valuations.items()):
        if key[2] < day or (key[2] == day and key[:2] in otc.pending):
            message = f"the valuation of {each.trade_id} for {each.date} was not used, as no close settled it that day"
            state.outbox.publish(Notice(each.member, "too_late", "warning", message, account=each.account))
    otc.valuations = {key: each for key, each in otc.valuations.items() if key[2] > day}
    otc.closes.append(PastClose(close_date, state.clock, [curve for curve, _ in state.market.curves.values()]))


def _pay_differences(payer: Payer, settlements: Settlements) -> None:
    for slot, portfolio in sorted(payer.book.portfolios.items()):
        for claim in portfolio.unpublished:
            due = add_difference(payer.book, slot, claim, payer.value_date, settlements)
            payer.owe(slot, claim.owed - claim.published)
            claim.published, claim.reason = claim.owed, ""
            claim.settlements = [*claim.settlements, id_of(payer.state, settlements.day, due)]


def add_difference(book: OtcBook, slot: int, claim: Claim, value_date: date, settlements: Settlements) -> Due:
    due = Due(slot, claim.kind, book.currency, value_date, "", True, "" if claim.kind == "variation" else claim.part)
    earlier = tuple(each for each in claim.settlements if each not in settlements.netted_out)
    settlements.correct(
        due, Corrected(date.fromordinal(claim.day), claim.part, earlier, claim.reason), claim.owed - claim.published
    )
    return due


def forget_old_closes(state: State) -> None:
    otc, start = state.otc, state.days.schedule.window_start
    portfolios = [portfolio for book in otc.books.values() for portfolio in book.portfolios.values()]
    first_day = state.days.first_open_day()
    for portfolio in portfolios:
        kept = (day for day in portfolio.fallen_due if day >= first_day or day in portfolio.unpaid_days)
        portfolio.fallen_due = {day: portfolio.fallen_due[day] for day in kept}
        portfolio.claims = [each for each in portfolio.claims if each.made_at >= start or each.owed != each.published]
        for cleared in (*portfolio.trades.values(), *portfolio.ended.values()):
            cleared.history = [each for each in cleared.history if each.time >= start]
        portfolio.ended = {
            name: each
            for name, each in portfolio.ended.items()
            if each.history or (each.terminations and each.trade.end.toordinal() + MOST_LAG_DAYS >= first_day)
        }
    trades = [each for one in portfolios for each in (*one.trades.values(), *(claim.coupon for claim in one.claims))]
    starts = [int(flows["start"].min()) for each in trades if each and len(flows := each.unpaid)]
    starts += [interest.fixing_day for one in portfolios for interest in one.held_interest]
    day = otc.closes[-1].day.toordinal()
    otc.fixings.forget_before(min([day - FIXING_DAYS, *(each - ESTIMATE_DAYS for each in starts)]))
    otc.counted_debits = [each for each in otc.counted_debits if each.counts_at >= start]
    awaited = {each.debited_for for each in otc.pending.values()}
    otc.withheld_debits = [each for each in otc.withheld_debits if each.counts_at >= start or each.day in awaited]
    otc.closes = [each for each in otc.closes if each.time >= start]


def close_trades(payer: Payer, trades: list[tuple[int, Cleared]], settlements: Settlements) -> None:
    state, book = payer.state, payer.book
    given = {(slot, each.trade.trade_id): payer.valuation(slot, each.trade.trade_id) for slot, each in trades}
    # A close may come the morning after, when newer trades are already in.
    trades = [
        (slot, each)
        for slot, each in trades
        if each.closed or each.paid_through <= payer.day or given[slot, each.trade.trade_id]
    ]
    if payer.curves.discounting is None and not all(given[slot, each.trade.trade_id] for slot, each in trades):
        trades = [(slot, each) for slot, each in trades if given[slot, each.trade.trade_id]]
        message = (
            f"there is no {book.currency} curve, so OTC trades were not settled at the close of {day_text(payer.day)}"
        )
        state.outbox.publish(Notice(None, "missing_curve", "critical", message))
    for slot, each in trades:
        each.history.append(Settled(payer.time, payer.day, each.standing, given[slot, each.trade.trade_id]))
    cash_flows = [
        payer.pay_fees(slot, x) + _cash_flow(payer, slot, x, given[slot, x.trade.trade_id]) for slot, x in trades
    ]
    flows = [_settled_flows(payer, each, given[slot, each.trade.trade_id]) for slot, each in trades]
    values, _ = payer.curves.value(*joined(flows), shocks_of(None))
    too_large = 0
    for (slot, cleared), cash_flow, value in zip(trades, cash_flows, values.tolist(), strict=True):
        valuation = given[slot, cleared.trade.trade_id] if cleared.flows or cleared.notional else None
        if valuation is None and not abs(value) <= MAX_VALUE:
            cleared.paid_since, too_large = cash_flow, too_large + 1
            continue
        mtm = rounded((valuation.mtm if valuation else value) * payer.unit)
        if variation := mtm - cleared.mtm[0]:
            payer.pay_variation(slot, variation, settlements)
            cleared.history[-1].variation = variation
        _align_price(payer, slot, cleared, cash_flow, mtm)
        # The next day's gain must not count from a value that only a wild curve gave.
        cleared.model_value, portfolio = value if abs(value) <= MAX_VALUE else mtm / payer.unit, book.edit(slot)
        if not len(cleared.unpaid) and cleared.mtm == (0, 0) and not cleared.unpaid_fees():
            portfolio.ended[cleared.trade.trade_id] = portfolio.trades.pop(cleared.trade.trade_id)
    if too_large:
        message = (
            f"the {book.currency} curves value {too_large} OTC trades at over {MAX_VALUE:g}, "
            f"so those were not settled at the close of {day_text(payer.day)}"
        )
        state.outbox.publish(Notice(None, "value_too_large", "critical", message))


def _settled_flows(payer: Payer, cleared: Cleared, valuation: OtcValuation | None) -> Table:
    """Those whose value this close settles. A valuation knows nothing of a held coupon, which stays in the margin."""
    opened, _ = payer.curves.open_flows(cleared)
    return opened[cleared.unpaid["pay"] > payer.day] if valuation else opened


def _cash_flow(payer: Payer, slot: int, cleared: Cleared, valuation: OtcValuation | None) -> int:
    if valuation is None or valuation.cash_flow is None:
        return payer.pay_coupons(slot, cleared) + cleared.paid_since
    if minor := rounded(valuation.cash_flow * payer.unit):
        payer.pay(slot, Claim("coupon", cleared.trade.trade_id, payer.day, payer.state.clock, minor))
    flows = cleared.unpaid  # what an earlier close held back is still owed
    cleared.flows = flows[(flows["pay"] <= cleared.closed) | (flows["pay"] > payer.day)].tobytes()
    return minor + cleared.paid_since


def _align_price(payer: Payer, slot: int, cleared: Cleared, cash_flow: int, mtm: int) -> None:
    """PAI for each of the currency's business days, also those without a close: the cash lay there then too."""
    days = payer.days
    day = business_days_on(days, cleared.closed, 1) if cleared.closed else payer.day
    while day <= payer.day:
        flow, value = (cash_flow, mtm) if day == payer.day else (0, cleared.mtm[0])
        interest = _interest_on(cleared, day, flow, payer.state.market.house, days)
        if interest.basis and cleared.closed:
            payer.pay_interest(slot, interest)
        cleared.mtm, cleared.cash_flow, day = (value, cleared.mtm[0]), flow, business_days_on(days, day, 1)
    cleared.closed, cleared.paid_since = payer.day, 0


def _interest_on(cleared: Cleared, day: int, cash_flow: int, house: House, days: CurrencyDays) -> Interest:
    """For business day `day`, with `cleared` as the close before left it."""
    trade, currency, market = cleared.trade, cleared.trade.currency, CURRENCIES[cleared.trade.currency]
    index = index_name(house.pai_indices.get(currency, market.overnight_index))
    yesterday, tomorrow = business_days_on(days, day, -1), business_days_on(days, day, 1)
    if house.pai_formula == "previous":
        return Interest(
            trade.trade_id, day, cleared.mtm[0], index, yesterday, day - yesterday, eurex_pai.PREVIOUS_DAYS_IN_YEAR
        )
    basis = eurex_pai.basis(currency, *cleared.mtm, cash_flow, cleared.cash_flow)
    is_early_fra = trade.product.lower() == "fra" and trade.fra_payment == "start"
    fixing_day = yesterday if eurex_pai.takes_yesterdays_rate(currency, is_fra_paid_at_start=is_early_fra) else day
    return Interest(trade.trade_id, day, basis, index, fixing_day, tomorrow - day, market.days_in_year)


def take_valuation(state: State, valuation: OtcValuation) -> None:
    slot, name, last_close = (
        state.account_slot(valuation.member, valuation.account),
        valuation.trade_id,
        state.days.schedule.last_close,
    )
    pending, day = state.otc.pending.get((slot, name)), valuation.date.toordinal()
    if not (cleared := pending.cleared if pending else state.otc.find(slot, name)):
        raise InvalidEvent(f"`trade_id` {name} is not an OTC trade of this account")
    if (
        not EARLIEST.year <= valuation.date.year < LATEST.year
        or business_days_on(state.market.calendars.of(cleared.trade.currency), day, 0) != day
    ):
        raise InvalidEvent(
            f"`date` {valuation.date} is not a business day for {cleared.trade.currency}, so no close would use it"
        )
    if last_close and valuation.date <= last_close:
        raise InvalidEvent(f"`date` {valuation.date} is already closed")
    key = slot, name, day
    if key not in state.otc.valuations or valuation.time >= state.otc.valuations[key].time:
        state.otc.valuations[key] = valuation


def next_payment(state: State) -> float:
    portfolios = (portfolio for book in state.otc.books.values() for portfolio in book.portfolios.values())
    return min((payment.settles_at for portfolio in portfolios for payment in portfolio.payments), default=np.inf)


def settle_payments(state: State) -> None:
    for book in state.otc.books.values():
        for slot, portfolio in book.portfolios.items():
            if any(payment.settles_at <= state.clock for payment in portfolio.payments):
                for settles_at, minor in (each for each in portfolio.payments if each.settles_at <= state.clock):
                    day = state.market.calendar.day_of(settles_at).toordinal()
                    portfolio.fallen_due[day] = portfolio.fallen_due.get(day, 0) + minor
                book.edit(slot).payments = [each for each in portfolio.payments if each.settles_at > state.clock]
