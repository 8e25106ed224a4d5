"""Late swaps, and late or corrected fixings. A close's marks are final, and so is the basis of its PAI."""

from typing import Any

from marginwire_models.clearing.lots import own_time
from marginwire_models.clearing.settlements import Settlements
from marginwire_models.clearing.window import require_in_window, tell_if_before_upgrade
from marginwire_models.market.market import Market
from marginwire_models.numerics.money import MAX_VALUE, decimals_of, rounded
from marginwire_models.otc.book import OtcBook
from marginwire_models.otc.close import close_trades
from marginwire_models.otc.conventions import business_days_on, index_name
from marginwire_models.otc.curves import RateCurves
from marginwire_models.otc.fixings import Fixings
from marginwire_models.otc.payer import Payer
from marginwire_models.otc.portfolio import Claim, Cleared
from marginwire_models.otc.state import State
from marginwire_models.rules import eurex_pai
from marginwire_schemas.inputs import Fixing, OtcTrade


def take_fixing(state: State, fixing: Fixing) -> None:
    otc, index, day = state.otc, index_name(fixing.index), fixing.date.toordinal()
    held = otc.fixings.rates.get(index, {}).get(day)
    is_correction = held is not None and held[0] != fixing.rate
    if is_correction:  # a first one is taken at any age, since swaps that are yet to come may need it
        require_in_window(state, fixing.time.timestamp())
    if not otc.fixings.update(fixing):
        return
    if otc.closes:
        otc.closes[-1].fixings.setdefault(index, {}).setdefault(day, held)
    was_awaited, last_close = (index, day) in otc.told_missing, state.days.schedule.last_close
    otc.told_missing.discard((index, day))
    for _, book in sorted(otc.books.items()):
        book.fixing_came(index)
        if is_correction:
            for slot, portfolio in book.portfolios.items():
                _reckon(
                    state, book, slot, portfolio.claims, index, f"the {index} fixing of {fixing.date} was corrected"
                )
        if was_awaited and book.portfolios and last_close:
            _pay_held(Payer(state, book, last_close.toordinal()))
    if is_correction and last_close:
        tell_if_before_upgrade(
            state, state.market.calendar.instant(fixing.date), f"the corrected {index} fixing of {fixing.date}"
        )
    is_old = state.market.calendar.instant(fixing.date) < state.days.schedule.window_start
    if is_correction and is_old and last_close:
        message = (
            f"the corrected {index} fixing of {fixing.date} is older than the window; it counts, but whatever was paid "
            "on it before the window began is not corrected"
        )
        state.outbox.tell_house("too_late", "warning", message)


def _pay_held(payer: Payer) -> None:
    for slot, portfolio in sorted(payer.book.portfolios.items()):
        held, portfolio.held_interest = portfolio.held_interest, []
        for interest in held:
            payer.pay_interest(slot, interest)
        for _, cleared in sorted(portfolio.trades.items()):
            if cleared.closed == payer.day or (len(cleared.unpaid) and cleared.unpaid["pay"][0] <= cleared.closed):
                cleared.paid_since += payer.pay_coupons(slot, cleared)
    payer.book.prepare_all()


def _reckon(state: State, book: OtcBook, slot: int, claims: list[Claim], index: str, reason: str) -> None:
    """What is owed on this index's fixings as they now stand."""
    for claim in claims:
        owed = claim.owed
        if (interest := claim.interest) and interest.index == index:
            if (rate := state.otc.fixings.rate(index, interest.fixing_day)) is not None:
                owed = eurex_pai.interest(interest.basis, rate, interest.days, interest.days_in_year)
        elif claim.coupon and index_name(claim.coupon.trade.index) == index:
            flows, gaps = book.curves_as_of(claim.day).open_flows(claim.coupon)
            if not gaps and not flows["floating"].any() and abs(coupon := float(flows["cash"].sum())) <= MAX_VALUE:
                owed = rounded(coupon * 10 ** decimals_of(book.currency))
        if owed != claim.owed:
            claim.owed, claim.reason = owed, claim.reason or reason
            book.edit(slot)


def first_day(state: State, trade: OtcTrade) -> int:
    """Flows count from a swap's own day. A backloaded one, or one from before the book began, counts from today."""
    time = trade.time.timestamp()
    if trade.backloaded or time < state.days.schedule.began:
        return state.otc.today
    return min(state.market.calendar.day_of(time).toordinal(), state.otc.today)


class _LatePayer(Payer):
    """It goes through a past close, on that close's rates. What it would have paid becomes unpublished claims."""

    def __init__(self, state: State, book: OtcBook, place: int, reason: str) -> None:
        closes, market, fixings = state.otc.closes[place:], Market(), Fixings()
        super().__init__(state, book, closes[0].day.toordinal())
        for curve in closes[0].curves:
            market.set_curve(curve)
        fixings.rates = dict(state.otc.fixings.rates)
        for close in reversed(closes):
            for index, then in close.fixings.items():
                fixings.rates[index] = {day: x for day, x in (fixings.rates.get(index, {}) | then).items() if x}
        self.curves, self._reason = RateCurves(book.currency, market, fixings, self.day), reason

    def pay(self, slot: int, claim: Claim, **details: Any) -> None:
        claim.reason = self._reason
        self.book.edit(slot).claims.append(claim)

    def pay_variation(self, slot: int, minor: int, settlements: Settlements) -> None:
        self.pay(slot, Claim("variation", self.book.name, self.day, self.state.clock, minor))

    def _tell_missing(self, index: str, day: int) -> None:
        if self.state.otc.fixings.rate(index, day) is None:
            super()._tell_missing(index, day)


def make_up_for_closes(state: State, slot: int, cleared: Cleared) -> None:
    """A swap that came late is owed what it would have been at the closes since its own time, like its other side."""
    trade, time = cleared.trade, own_time(state, cleared.trade.time.timestamp())
    book, reason = state.otc.book(trade.currency), f"trade {trade.trade_id} came late"
    claims = book.edit(slot).claims
    known = len(claims)
    if state.days.schedule.last_close and trade.time.timestamp() < state.days.closed_at:
        tell_if_before_upgrade(state, time, f"trade {trade.trade_id}", trade.member)
    for place, close in enumerate(state.otc.closes):
        day = close.day.toordinal()
        is_open = trade.trade_id in book.portfolios[slot].trades
        if close.time >= time and is_open and business_days_on(trade.currency, day, 0) == day:
            close_trades(_LatePayer(state, book, place, reason), [(slot, cleared)], Settlements(state, close.day))
    _reckon(state, book, slot, claims[known:], index_name(trade.index), reason)
