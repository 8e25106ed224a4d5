"""Going through the window's closes again for swaps whose facts have come late or changed.

Each close is on its own rates, which are final. What it then owes beyond what was published, the next close corrects.
"""

from collections.abc import Hashable
from typing import Any

import numpy as np

from marginwire_models.clearing.settlements import Settlements
from marginwire_models.market.calendars import CurrencyDays
from marginwire_models.market.market import Market
from marginwire_models.numerics.arrays import Table
from marginwire_models.otc.book import OtcBook
from marginwire_models.otc.cash_flows import cash_flows
from marginwire_models.otc.close import close_trades
from marginwire_models.otc.conventions import business_days_on
from marginwire_models.otc.curves import RateCurves
from marginwire_models.otc.fixings import Fixings
from marginwire_models.otc.late import reckon_on_fixings
from marginwire_models.otc.payer import Payer
from marginwire_models.otc.portfolio import Claim, Cleared, Standing
from marginwire_models.otc.state import State
from marginwire_schemas.inputs import OtcValuation

Trades = list[tuple[int, Cleared]]  # each with its account


def restate(state: State, book: OtcBook, trades: Trades, reason: str, days_before: CurrencyDays | None = None) -> None:
    """`days_before` is the calendar that they were settled on, if that has changed."""
    payer = _LatePayer(state, book, reason)
    whole = {id(cleared): cash_flows(cleared.trade, payer.days) for _, cleared in trades}
    for slot, cleared in trades:
        payer.take_back(slot, cleared)
        if days_before and cleared.closed:
            cleared.paid_through = _moved(
                cleared.paid_through, cash_flows(cleared.trade, days_before), whole[id(cleared)]
            )
        cleared.keep_unpaid(whole[id(cleared)])
    for place, close in enumerate(state.otc.closes):
        day = close.day.toordinal()
        due = [(slot, x) for slot, x in trades if x.since <= close.time and x.closed < day and _is_open(book, slot, x)]
        if due and business_days_on(payer.days, day, 0) == day:
            for cleared in (each for _, each in due if each.terminations):
                _lay_out(cleared, whole[id(cleared)], close.time)
            close_trades(payer.at(place), due, Settlements(state, close.day))
    payer.curves = book.curves_as_of(payer.day)
    for slot, cleared in trades:
        _lay_out(cleared, whole[id(cleared)], np.inf)
        if cleared.flows and not _is_open(book, slot, cleared):
            book.edit(slot).trades[cleared.trade.trade_id] = book.edit(slot).ended.pop(cleared.trade.trade_id)
        payer.pay_held(slot, [cleared] * bool(cleared.history))
    payer.finish()


def follow_terminations(state: State, slot: int, cleared: Cleared) -> None:
    """Where no close has come since the change."""
    _lay_out(cleared, cash_flows(cleared.trade, state.market.calendars.of(cleared.trade.currency)), np.inf)
    state.otc.book(cleared.trade.currency).edit(slot)


def _is_open(book: OtcBook, slot: int, cleared: Cleared) -> bool:
    return cleared.trade.trade_id in book.portfolios[slot].trades


def _lay_out(cleared: Cleared, flows: Table, until: float) -> None:
    cleared.paid_through = cleared.standing.paid_through
    cleared.keep_unpaid(flows, until)


def _moved(paid_through: int, old: Table, new: Table) -> int:
    """A coupon that a holiday moves across that day stays paid, or unpaid."""
    was, now = np.unique(old["pay"]), np.unique(new["pay"])
    if len(was) != len(now):
        return paid_through
    paid = int(np.searchsorted(was, paid_through, side="right"))
    return int(min([max([paid_through, *now[:paid]]), *(now[paid:] - 1)]))


def _identity(slot: int, claim: Claim) -> Hashable:
    return slot, claim.kind, claim.part, claim.fee_of or claim.day


class _LatePayer(Payer):
    """What it pays takes the place of what was taken back, as claims that are not published yet."""

    def __init__(self, state: State, book: OtcBook, reason: str) -> None:
        last_close = state.days.schedule.last_close
        super().__init__(state, book, last_close.toordinal() if last_close else state.otc.today)
        self._reason, self._claims = reason, dict[Hashable, Claim]()
        self._valuations: dict[tuple[int, str, int], OtcValuation | None] = {}
        self._touched: dict[int, dict[int, Claim]] = {}  # by account and identity
        self._by_trade: dict[int, dict[str, list[Claim]]] = {}

    def at(self, place: int) -> "_LatePayer":
        """One of the window's closes, with the rates that it had."""
        closes, market, fixings = self.state.otc.closes[place:], Market(), Fixings()
        self.day, self.time, market.calendars = closes[0].day.toordinal(), closes[0].time, self.state.market.calendars
        for curve in closes[0].curves:
            market.set_curve(curve)
        fixings.rates = dict(self.state.otc.fixings.rates)
        for close in reversed(closes):
            for index, then in close.fixings.items():
                fixings.rates[index] = {day: x for day, x in (fixings.rates.get(index, {}) | then).items() if x}
        self.curves = RateCurves(self.book.currency, market, fixings, self.day)
        return self

    def take_back(self, slot: int, cleared: Cleared) -> None:
        """All that the window's closes have settled of a trade."""
        portfolio, name = self.book.edit(slot), cleared.trade.trade_id
        before = cleared.history[0].before if cleared.history else cleared.standing
        for each in cleared.history:
            self._valuations[slot, name, each.day] = each.valuation
            self._add_variation(slot, each.day, -each.variation)
        if slot not in self._by_trade:
            self._by_trade[slot] = {}
            for claim in (each for each in portfolio.claims if not each.is_arrears):
                self._by_trade[slot].setdefault(claim.part, []).append(claim)
        for claim in self._by_trade[slot].get(name, ()):
            if claim.day > (before.paid_through if claim.coupon else before.closed):
                claim.owed, claim.interest, claim.coupon = 0, None, None
                self._note(slot, claim)
        portfolio.held_interest = [x for x in portfolio.held_interest if x.trade_id != name or x.day <= before.closed]
        portfolio.trades[name] = portfolio.ended.pop(name, cleared)
        cleared.restated, cleared.history = cleared.restated + bool(cleared.history), []
        for field, value in zip(Standing._fields, before, strict=True):
            setattr(cleared, field, value)

    def _note(self, slot: int, claim: Claim) -> None:
        self._claims[_identity(slot, claim)] = self._touched.setdefault(slot, {})[id(claim)] = claim

    def valuation(self, slot: int, trade_id: str) -> OtcValuation | None:
        return self._valuations.get((slot, trade_id, self.day))

    def pay(self, slot: int, claim: Claim, **details: Any) -> None:
        if held := self._claims.get(_identity(slot, claim)):
            held.owed += claim.owed
            held.interest, held.coupon = claim.interest or held.interest, claim.coupon or held.coupon
        else:
            self.book.edit(slot).claims.append(claim)
            self._note(slot, claim)

    def pay_variation(self, slot: int, minor: int, settlements: Settlements) -> None:
        self._add_variation(slot, self.day, minor)

    def _add_variation(self, slot: int, day: int, minor: int) -> None:
        if minor:
            self.pay(slot, Claim("variation", self.book.name, day, self.state.clock, minor))

    def finish(self) -> None:
        """A fixing may have been corrected since its close."""
        for slot, touched in self._touched.items():
            claims = list(touched.values())
            indices = {x for each in claims if each.coupon for x in each.coupon.indices}
            for index in sorted(indices | {each.interest.index for each in claims if each.interest}):
                reckon_on_fixings(self.state, self.book, slot, claims, index, self._reason)
            for claim in claims:
                claim.reason = (claim.reason or self._reason) if claim.owed != claim.published else ""

    def _tell_missing(self, index: str, day: int) -> None:
        if self.state.otc.fixings.rate(index, day) is None:
            super()._tell_missing(index, day)
