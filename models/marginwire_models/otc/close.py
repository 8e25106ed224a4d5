"""What OTC trades pay: variation margin, coupons and PAI at the close, and what a missing fixing held back."""

from datetime import date
from typing import Any

import numpy as np

from marginwire_models.clearing.settlements import Due, Settlements, settlement_id
from marginwire_models.numerics.arrays import Table
from marginwire_models.numerics.money import MAX_VALUE, decimals_of, money_text, rounded
from marginwire_models.otc.book import OtcBook
from marginwire_models.otc.conventions import CURRENCIES, business_days_on, index_name
from marginwire_models.otc.curves import RateCurves, joined
from marginwire_models.otc.fixings import ESTIMATE_DAYS, day_text
from marginwire_models.otc.portfolio import Cleared, Interest, Payment
from marginwire_models.otc.state import State
from marginwire_models.otc.valuation import shocks_of
from marginwire_models.rules import eurex_pai
from marginwire_schemas.codec import InvalidEvent
from marginwire_schemas.inputs import Fixing, OtcValuation
from marginwire_schemas.inputs.reference import House
from marginwire_schemas.outputs import Notice, Settlement

FIXING_DAYS = 800  # kept at least, for trades that are yet to be backloaded


class Payer:
    """Pays one currency's amounts that fall due on one day."""

    def __init__(self, state: State, book: OtcBook, day: int) -> None:
        self.state, self.book, self.day = state, book, day
        self.curves: RateCurves = book.curves_as_of(day)
        self.unit = 10 ** decimals_of(book.currency)
        value_day = business_days_on(book.currency, day, CURRENCIES[book.currency].settlement_days)
        while self._settlement_time(value_day) <= state.clock:
            value_day = business_days_on(book.currency, value_day, 1)
        self.value_date, self.settles_at = date.fromordinal(value_day), self._settlement_time(value_day)

    def _settlement_time(self, day: int) -> float:
        return self.state.market.calendar.instant(date.fromordinal(day), self.state.market.house.settlement_time)

    def owe(self, slot: int, minor: int) -> None:
        self.book.edit(slot).payments.append(Payment(self.settles_at, minor))
        self.state.otc.next_due = None

    def pay(self, slot: int, kind: Any, trade_id: str, day: int, minor: int, **details: Any) -> None:
        owner, currency = self.state.accounts.definitions[slot], self.book.currency
        amount = money_text(minor, decimals_of(currency))
        settlement = Settlement(
            owner.member,
            owner.account,
            kind,
            currency,
            amount,
            self.value_date,
            date.fromordinal(day),
            trade_id=trade_id,
            **details,
        )
        settlement.id = settlement_id(owner.member, owner.account, day, kind, trade_id)
        self.state.outbox.publish(settlement)
        self.owe(slot, minor)

    def pay_interest(self, slot: int, interest: Interest) -> None:
        rate = self.state.otc.fixings.rate(interest.index, interest.fixing_day)
        if rate is None:
            self.book.edit(slot).held_interest.append(interest)
            self._tell_missing(interest.index, interest.fixing_day)
            return
        basis = money_text(interest.basis, decimals_of(self.book.currency))
        details = {"basis": basis, "index": interest.index, "rate": rate, "year_fraction": interest.year_fraction}
        amount = eurex_pai.interest(interest.basis, rate, interest.days, interest.days_in_year)
        self.pay(slot, "pai", interest.trade_id, interest.day, amount, **details)

    def pay_coupons(self, slot: int, cleared: Cleared) -> int:
        """Both legs net. A coupon that lacks a fixing stays in the trade's value until that comes."""
        flows, paid = cleared.unpaid, 0
        if not len(flows) or flows["pay"][0] > self.day:
            return 0
        opened, gaps = self.curves.open_flows(cleared)
        for day in np.unique(flows["pay"][flows["pay"] <= self.day]).tolist():
            places = np.flatnonzero(flows["pay"] == day)
            lacking = [gap for place, gap in gaps if place in places]
            lacking += [(index_name(cleared.trade.index), day)] if opened["floating"][places].any() else []
            if lacking:
                self._tell_missing(*lacking[0])
                break
            coupon = float(opened["cash"][places].sum())
            if not abs(coupon) <= MAX_VALUE:
                self._tell_too_large(slot, cleared, day)
                break
            if minor := rounded(coupon * self.unit):
                self.pay(slot, "coupon", cleared.trade.trade_id, day, minor)
            paid, cleared.paid_through = paid + minor, day
        return paid

    def _tell_too_large(self, slot: int, cleared: Cleared, day: int) -> None:
        owner = self.state.accounts.definitions[slot]
        message = (
            f"the coupon of {day_text(day)} on OTC trade {cleared.trade.trade_id} is over {MAX_VALUE:g}, and is held"
        )
        self.state.outbox.publish(Notice(owner.member, "value_too_large", "critical", message, account=owner.account))

    def _tell_missing(self, index: str, day: int) -> None:
        if (index, day) not in self.state.otc.told_missing:
            self.state.otc.told_missing.add((index, day))
            fixings = self.state.otc.fixings
            until = "it comes" if fixings.rate(index, day) is None else "it is corrected"
            message = f"{fixings.fault(index, day)}; the payments that need it are held until {until}"
            self.state.outbox.publish(Notice(None, "missing_fixing", "critical", message))


def close(state: State, close_date: date, settlements: Settlements) -> None:
    """A currency is settled on its own business days."""
    otc, day = state.otc, close_date.toordinal()
    for currency, book in sorted(otc.at_work().items()):
        if book.portfolios and business_days_on(currency, day, 0) == day:
            _close_book(payer := Payer(state, book, day), settlements)
            _pay_arrears(payer, settlements)
    otc.valuations = {key: each for key, each in otc.valuations.items() if key[2] > day}
    portfolios = [portfolio for book in otc.books.values() for portfolio in book.portfolios.values()]
    starts = [
        int(flows["start"].min()) for one in portfolios for each in one.trades.values() if len(flows := each.unpaid)
    ]
    starts += [interest.fixing_day for one in portfolios for interest in one.held_interest]
    otc.fixings.forget_before(min([day - FIXING_DAYS, *(start - ESTIMATE_DAYS for start in starts)]))


def _close_book(payer: Payer, settlements: Settlements) -> None:
    state, book = payer.state, payer.book
    trades = [
        (slot, each)
        for slot, portfolio in sorted(book.portfolios.items())
        for _, each in sorted(portfolio.trades.items())
    ]
    given = {
        (slot, each.trade.trade_id): state.otc.valuations.get((slot, each.trade.trade_id, payer.day))
        for slot, each in trades
    }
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
    cash_flows = [_cash_flow(payer, slot, each, given[slot, each.trade.trade_id]) for slot, each in trades]
    flows = [_settled_flows(payer, each, given[slot, each.trade.trade_id]) for slot, each in trades]
    values, _ = payer.curves.value(*joined(flows), shocks_of(None))
    too_large = 0
    for (slot, cleared), cash_flow, value in zip(trades, cash_flows, values.tolist(), strict=True):
        valuation = given[slot, cleared.trade.trade_id]
        if valuation is None and not abs(value) <= MAX_VALUE:
            cleared.paid_since, too_large = cash_flow, too_large + 1
            continue
        mtm = rounded((valuation.mtm if valuation else value) * payer.unit)
        if variation := mtm - cleared.mtm[0]:
            settlements.add(Due(slot, "variation", book.currency, payer.value_date), book.name, variation)
            payer.owe(slot, variation)
        _align_price(payer, slot, cleared, cash_flow, mtm)
        # The next day's gain must not count from a value that only a wild curve gave.
        cleared.model_value, portfolio = value if abs(value) <= MAX_VALUE else mtm / payer.unit, book.edit(slot)
        if not len(cleared.unpaid) and cleared.mtm == (0, 0):
            del portfolio.trades[cleared.trade.trade_id]
    if too_large:
        message = (
            f"the {book.currency} curves value {too_large} OTC trades at over {MAX_VALUE:g}, "
            f"so those were not settled at the close of {day_text(payer.day)}"
        )
        state.outbox.publish(Notice(None, "value_too_large", "critical", message))


def _pay_arrears(payer: Payer, settlements: Settlements) -> None:
    book = payer.book
    for slot in sorted(slot for slot, portfolio in book.portfolios.items() if portfolio.arrears):
        arrears, book.edit(slot).arrears = book.portfolios[slot].arrears, []
        for kind, part, minor in arrears:  # netted as the close's own amounts are, so their ids are new
            settlements.add(Due(slot, kind, book.currency, payer.value_date), part, minor)
            payer.owe(slot, minor)


def _settled_flows(payer: Payer, cleared: Cleared, valuation: OtcValuation | None) -> Table:
    """Those whose value this close settles. A valuation knows nothing of a held coupon, which stays in the margin."""
    opened, _ = payer.curves.open_flows(cleared)
    return opened[cleared.unpaid["pay"] > payer.day] if valuation else opened


def _cash_flow(payer: Payer, slot: int, cleared: Cleared, valuation: OtcValuation | None) -> int:
    if valuation is None:
        return payer.pay_coupons(slot, cleared) + cleared.paid_since
    if minor := rounded(valuation.cash_flow * payer.unit):
        payer.pay(slot, "coupon", cleared.trade.trade_id, payer.day, minor)
    flows = cleared.unpaid  # what an earlier close held back is still owed
    cleared.flows = flows[(flows["pay"] <= cleared.closed) | (flows["pay"] > payer.day)].tobytes()
    return minor + cleared.paid_since


def _align_price(payer: Payer, slot: int, cleared: Cleared, cash_flow: int, mtm: int) -> None:
    """PAI for each of the currency's business days, also those without a close: the cash lay there then too."""
    currency = payer.book.currency
    day = business_days_on(currency, cleared.closed, 1) if cleared.closed else payer.day
    while day <= payer.day:
        flow, value = (cash_flow, mtm) if day == payer.day else (0, cleared.mtm[0])
        interest = _interest_on(cleared, day, flow, payer.state.market.house)
        if interest.basis and cleared.closed:
            payer.pay_interest(slot, interest)
        cleared.mtm, cleared.cash_flow, day = (value, cleared.mtm[0]), flow, business_days_on(currency, day, 1)
    cleared.closed, cleared.paid_since = payer.day, 0


def _interest_on(cleared: Cleared, day: int, cash_flow: int, house: House) -> Interest:
    """For business day `day`, with `cleared` as the close before left it."""
    trade, currency, market = cleared.trade, cleared.trade.currency, CURRENCIES[cleared.trade.currency]
    index = index_name(house.pai_indices.get(currency, market.overnight_index))
    yesterday, tomorrow = business_days_on(currency, day, -1), business_days_on(currency, day, 1)
    if house.pai_formula == "previous":
        return Interest(
            trade.trade_id, day, cleared.mtm[0], index, yesterday, day - yesterday, eurex_pai.PREVIOUS_DAYS_IN_YEAR
        )
    basis = eurex_pai.basis(currency, *cleared.mtm, cash_flow, cleared.cash_flow)
    is_early_fra = trade.product.lower() == "fra" and trade.fra_payment == "start"
    fixing_day = yesterday if eurex_pai.takes_yesterdays_rate(currency, is_fra_paid_at_start=is_early_fra) else day
    return Interest(trade.trade_id, day, basis, index, fixing_day, tomorrow - day, market.days_in_year)


def take_fixing(state: State, fixing: Fixing) -> None:
    otc, index = state.otc, index_name(fixing.index)
    if not otc.fixings.update(fixing):
        return
    was_awaited = (index, fixing.date.toordinal()) in otc.told_missing
    otc.told_missing.discard((index, fixing.date.toordinal()))
    last_close = state.days.schedule.last_close
    for _, book in sorted(otc.books.items()):
        book.fixing_came(index)
        if was_awaited and book.portfolios and last_close:
            _pay_held(Payer(state, book, last_close.toordinal()))


def _pay_held(payer: Payer) -> None:
    for slot, portfolio in sorted(payer.book.portfolios.items()):
        held, portfolio.held_interest = portfolio.held_interest, []
        for interest in held:
            payer.pay_interest(slot, interest)
        for _, cleared in sorted(portfolio.trades.items()):
            if cleared.closed == payer.day or (len(cleared.unpaid) and cleared.unpaid["pay"][0] <= cleared.closed):
                cleared.paid_since += payer.pay_coupons(slot, cleared)
    payer.book.prepare_all()


def take_valuation(state: State, valuation: OtcValuation) -> None:
    slot, name, last_close = (
        state.account_slot(valuation.member, valuation.account),
        valuation.trade_id,
        state.days.schedule.last_close,
    )
    if not state.otc.find(slot, name) and (slot, name) not in state.otc.pending:
        raise InvalidEvent(f"`trade_id` {name} is not an OTC trade of this account")
    if last_close and valuation.date <= last_close:
        raise InvalidEvent(f"`date` {valuation.date} is already closed")
    key = slot, name, valuation.date.toordinal()
    if key not in state.otc.valuations or valuation.time >= state.otc.valuations[key].time:
        state.otc.valuations[key] = valuation


def next_payment(state: State) -> float:
    portfolios = (portfolio for book in state.otc.books.values() for portfolio in book.portfolios.values())
    return min((payment.settles_at for portfolio in portfolios for payment in portfolio.payments), default=np.inf)


def settle_payments(state: State) -> None:
    for book in state.otc.books.values():
        for slot, portfolio in book.portfolios.items():
            if any(payment.settles_at <= state.clock for payment in portfolio.payments):
                book.edit(slot).payments = [each for each in portfolio.payments if each.settles_at > state.clock]
