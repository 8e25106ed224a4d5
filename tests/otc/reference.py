"""An `otc_trade` as QuantLib's own instrument. The conventions are written out again, from docs/otc.md."""

import math
from contextlib import contextmanager
from datetime import date

import numpy as np
import QuantLib as ql

ACT_360, ACT_365, BOND = ql.Actual360(), ql.Actual365Fixed(), ql.Thirty360(ql.Thirty360.BondBasis)
MARKETS = {  # calendar, money market, an IRS's fixed leg, overnight and term index
    "EUR": (ql.TARGET(), ACT_360, ("12M", BOND), "ESTR", "EURIBOR6M"),
    "USD": (ql.UnitedStates(ql.UnitedStates.SOFR), ACT_360, ("6M", BOND), "SOFR", "TERMSOFR3M"),
    "GBP": (ql.UnitedKingdom(), ACT_365, ("6M", ACT_365), "SONIA", "GBPLIBOR6M"),
    "CHF": (ql.Switzerland(), ACT_360, ("12M", BOND), "SARON", "CHFLIBOR6M"),
    "JPY": (ql.Japan(), ACT_365, ("6M", ACT_365), "TONA", "TIBOR3M"),
}
CONVENTIONS = {"following": ql.Following, "modified_following": ql.ModifiedFollowing, "preceding": ql.Preceding}
DAY_COUNTS = {
    "ACT/360": ACT_360,
    "ACT/365": ACT_365,
    "ACT/ACT": ql.ActualActual(ql.ActualActual.ISDA),
    "30/360": BOND,
    "30E/360": ql.Thirty360(ql.Thirty360.European),
}
LAST_DAY = 60 * 365


def day_of(day):
    return ql.DateParser.parseISO(str(day))


def business_days(currency, first, last):
    days = MARKETS[currency][0].businessDayList(day_of(first), day_of(last))
    return [date.fromisoformat(day.ISO()) for day in days]


@contextmanager
def as_of(day):
    """QuantLib keeps its date and its fixings in globals."""
    settings = ql.Settings.instance()
    before, settings.evaluationDate = settings.evaluationDate, day_of(day)
    try:
        yield
    finally:
        settings.evaluationDate = before
        ql.IndexManager.instance().clearHistories()


def term_structure(*curves):
    """The sum of zero curves, whose points lie on whole days."""
    days = sorted({0, LAST_DAY, *(round(years * 365) for points in curves for years, _ in points)})
    exponents = np.zeros(len(days))
    for points in curves:
        years, rates = np.array([(0, 0), *points, (LAST_DAY / 365, points[-1][1])]).T
        exponents += np.interp(np.array(days) / 365, years, years * rates)
    today = ql.Settings.instance().evaluationDate
    return ql.DiscountCurve([today + day for day in days], [math.exp(-each) for each in exponents], ACT_365)


class Desk:
    """One currency's indices, on curves that can be relinked."""

    def __init__(self, currency):
        self.calendar, self.money_market, self.fixed_leg, overnight, term = MARKETS[currency]
        self.discounting, self.projection = ql.RelinkableYieldTermStructureHandle(), {}
        for name in (overnight, term):
            self.projection[name] = ql.RelinkableYieldTermStructureHandle()
        money, basis = getattr(ql, f"{currency}Currency")(), self.money_market
        self.overnight = ql.OvernightIndex(overnight, 0, money, self.calendar, basis, self.projection[overnight])
        self.term = ql.IborIndex(
            term, ql.Period(term[-2:]), 0, money, self.calendar, ql.Following, False, basis, self.projection[term]
        )
        self.indices = {overnight: self.overnight, term: self.term}
        self.projection[stub := term[:-2] + "1M"] = handle = ql.RelinkableYieldTermStructureHandle()
        self.indices[stub] = ql.IborIndex(
            stub, ql.Period("1M"), 0, money, self.calendar, ql.Following, False, basis, handle
        )
        self.engine = ql.DiscountingSwapEngine(self.discounting)

    def link(self, curves, *shifts, only=None):
        """`curves` has points by index, and the currency's own under None. `only` names the one index to shift."""
        built = {name: term_structure(points, *shifts * (only in (None, name))) for name, points in curves.items()}
        self.discounting.linkTo(built[None])
        for name, handle in self.projection.items():
            handle.linkTo(built.get(name, built[None]))

    def fix(self, index, rates):
        self.indices[index].addFixings([day_of(day) for day in rates], list(rates.values()))

    def instrument(self, trade):
        convention, pays = CONVENTIONS[trade["business_day_convention"]], trade["direction"] == "pay"
        start, end = day_of(trade["start"]), day_of(trade["end"])
        notional, rate, spread = trade["notional"], trade["fixed_rate"], trade.get("spread", 0)
        rule = ql.DateGeneration.Forward if trade.get("stub") == "back" else ql.DateGeneration.Backward
        side, basis = ql.Swap.Payer if pays else ql.Swap.Receiver, self.money_market

        def schedule(tenor):
            own = ql.DateGeneration.ThirdWednesday if trade.get("roll") == "imm" else rule
            is_eom = trade.get("roll") == "eom"
            return ql.Schedule(start, end, ql.Period(tenor), self.calendar, convention, convention, own, is_eom)

        if trade["product"] == "fra" and trade.get("fra_payment") != "end":
            first, last = (self.calendar.adjust(each, convention) for each in (start, end))
            position = ql.Position.Long if pays else ql.Position.Short
            return ql.ForwardRateAgreement(self.term, first, last, position, rate - spread, notional, self.discounting)
        if trade["product"] == "fra":
            once = schedule("10Y")
            swap = ql.VanillaSwap(side, notional, once, rate, basis, once, self.term, spread, basis)
        elif trade["product"] == "ois":
            dates = schedule(trade.get("fixed_frequency", "12M"))
            lag = trade.get("payment_lag", 0)
            swap = ql.OvernightIndexedSwap(side, notional, dates, rate, basis, self.overnight, spread, lag)
        else:
            fixed = schedule(trade.get("fixed_frequency", self.fixed_leg[0]))
            floating = schedule(trade.get("floating_frequency", trade["index"][-2:]))
            fixed_basis = DAY_COUNTS.get(trade.get("fixed_day_count"), self.fixed_leg[1])
            basis = DAY_COUNTS.get(trade.get("floating_day_count"), basis)
            swap = ql.VanillaSwap(side, notional, fixed, rate, fixed_basis, floating, self.term, spread, basis)
            if trade.get("payment_lag") or trade.get("stub_index"):
                legs = [self._moved(trade, leg, floating) for leg in (swap.fixedLeg(), swap.floatingLeg())]
                swap = ql.Swap(*(legs if pays else legs[::-1]))
        swap.setPricingEngine(self.engine)
        return swap

    def _moved(self, trade, leg, floating):
        """The same coupons, paid after the lag, and a stub on its own index."""
        coupons = []
        for place, each in enumerate(map(ql.as_coupon, leg), 1):
            first, last, nominal = each.accrualStartDate(), each.accrualEndDate(), each.nominal()
            pay = self.calendar.advance(last, trade.get("payment_lag", 0), ql.Days)
            if ql.as_floating_rate_coupon(each) is None:
                coupons.append(ql.FixedRateCoupon(pay, nominal, each.rate(), each.dayCounter(), first, last))
                continue
            index = self.term if floating.isRegular(place) else self.indices[trade.get("stub_index", trade["index"])]
            terms = 0, index, 1, trade.get("spread", 0), first, last, each.dayCounter()
            coupons.append(ql.IborCoupon(pay, nominal, first, last, *terms))
            coupons[-1].setPricer(ql.BlackIborCouponPricer())
        return coupons
