"""Paying swaps' coupons and interest, and noting each as a claim that a corrected fixing can change."""

from collections.abc import Iterable
from datetime import date
from typing import Any

import numpy as np

from marginwire_models.clearing.settlements import Due, Settlements, settlement_id
from marginwire_models.numerics.arrays import take_rows
from marginwire_models.numerics.money import MAX_VALUE, decimals_of, money_text, rounded
from marginwire_models.otc.book import OtcBook
from marginwire_models.otc.conventions import CURRENCIES, business_days_on, index_name
from marginwire_models.otc.curves import RateCurves
from marginwire_models.otc.fixings import day_text
from marginwire_models.otc.portfolio import Claim, Cleared, Interest, Payment
from marginwire_models.otc.state import State
from marginwire_models.rules import eurex_pai
from marginwire_schemas.inputs import OtcValuation
from marginwire_schemas.outputs import Notice, Settlement


class Payer:
    """Pays one currency's amounts that fall due on one day."""

    def __init__(self, state: State, book: OtcBook, day: int) -> None:
        self.state, self.book, self.day, self.time = state, book, day, state.clock
        self.days = state.market.calendars.of(book.currency)
        self.curves: RateCurves = book.curves_as_of(day)
        self.unit = 10 ** decimals_of(book.currency)
        value_day = business_days_on(self.days, day, CURRENCIES[book.currency].settlement_days)
        while self._settlement_time(value_day) <= state.clock:
            value_day = business_days_on(self.days, value_day, 1)
        self.value_date, self.settles_at = date.fromordinal(value_day), self._settlement_time(value_day)

    def _settlement_time(self, day: int) -> float:
        return self.state.market.calendar.instant(date.fromordinal(day), self.state.market.house.settlement_time)

    def valuation(self, slot: int, trade_id: str) -> OtcValuation | None:
        return self.state.otc.valuations.get((slot, trade_id, self.day))

    def owe(self, slot: int, minor: int) -> None:
        self.book.edit(slot).payments.append(Payment(self.settles_at, minor))
        self.state.otc.next_due = None

    def pay_variation(self, slot: int, minor: int, settlements: Settlements) -> None:
        settlements.add(Due(slot, "variation", self.book.currency, self.value_date), self.book.name, minor)
        self.owe(slot, minor)

    def pay(self, slot: int, claim: Claim, **details: Any) -> None:
        self.book.edit(slot).claims.append(claim)
        if not claim.owed and claim.kind == "coupon":
            return
        owner, currency = self.state.accounts.definitions[slot], self.book.currency
        kind: Any = claim.kind
        trade_id, day, minor = claim.part, claim.day, claim.owed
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
        # A payment that a restatement took back, and that falls due again, must not pass for a repeat.
        cleared = self.book.portfolios[slot].named(trade_id)
        more = filter(None, (claim.fee_of, cleared.restated if cleared else 0))
        settlement.id = settlement_id(owner.member, owner.account, day, kind, trade_id, *more)
        self.state.outbox.publish(settlement)
        claim.published, claim.settlements = minor, [settlement.id]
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
        self.pay(
            slot, Claim("pai", interest.trade_id, interest.day, self.state.clock, amount, interest=interest), **details
        )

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
            minor, alone = (
                rounded(coupon * self.unit),
                Cleared(cleared.trade, take_rows(flows, places).tobytes(), day - 1),
            )
            self.pay(slot, Claim("coupon", cleared.trade.trade_id, day, self.state.clock, minor, coupon=alone))
            paid, cleared.paid_through = paid + minor, day
        return paid

    def pay_fees(self, slot: int, cleared: Cleared) -> int:
        """As coupons, since consumers know no other kind for them."""
        if not cleared.terminations:
            return 0
        fees, cleared.fees_until = cleared.unpaid_fees(self.time), self.time
        for name, fee in fees.items():
            self.pay(slot, Claim("coupon", cleared.trade.trade_id, self.day, self.state.clock, fee, fee_of=name))
        return sum(fees.values())

    def pay_held(self, slot: int, trades: Iterable[Cleared]) -> None:
        """What has waited for a fixing."""
        portfolio = self.book.edit(slot)
        held, portfolio.held_interest = portfolio.held_interest, []
        for interest in held:
            self.pay_interest(slot, interest)
        for cleared in trades:
            if cleared.closed == self.day or (len(cleared.unpaid) and cleared.unpaid["pay"][0] <= cleared.closed):
                cleared.paid_since += self.pay_coupons(slot, cleared)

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
