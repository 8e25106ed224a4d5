"""Late or corrected fixings. A close's marks are final, and so is the basis of its PAI."""

from marginwire_models.clearing.window import require_in_window, tell_if_before_upgrade
from marginwire_models.numerics.money import MAX_VALUE, decimals_of, rounded
from marginwire_models.otc.book import OtcBook
from marginwire_models.otc.conventions import index_name
from marginwire_models.otc.payer import Payer
from marginwire_models.otc.portfolio import Claim
from marginwire_models.otc.state import State
from marginwire_models.rules import eurex_pai
from marginwire_schemas.inputs import Fixing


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
                reckon_on_fixings(
                    state, book, slot, portfolio.claims, index, f"the {index} fixing of {fixing.date} was corrected"
                )
        if was_awaited and book.portfolios and last_close:
            payer = Payer(state, book, last_close.toordinal())
            for slot, portfolio in sorted(book.portfolios.items()):
                payer.pay_held(slot, [each for _, each in sorted(portfolio.trades.items())])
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


def reckon_on_fixings(state: State, book: OtcBook, slot: int, claims: list[Claim], index: str, reason: str) -> None:
    """What is owed on this index's fixings as they now stand."""
    for claim in claims:
        owed = claim.owed
        if (interest := claim.interest) and interest.index == index:
            if (rate := state.otc.fixings.rate(index, interest.fixing_day)) is not None:
                owed = eurex_pai.interest(interest.basis, rate, interest.days, interest.days_in_year)
        elif claim.coupon and index in claim.coupon.indices:
            flows, gaps = book.curves_as_of(claim.day).open_flows(claim.coupon)
            if not gaps and not flows["floating"].any() and abs(coupon := float(flows["cash"].sum())) <= MAX_VALUE:
                owed = rounded(coupon * 10 ** decimals_of(book.currency))
        if owed != claim.owed:
            claim.owed, claim.reason = owed, claim.reason or reason
            book.edit(slot)
