"""Making a shard's swaps agree with the novations and payments that another release has published."""

from marginwire_models.clearing.arrears import OTHER_RELEASE, Payable
from marginwire_models.otc import novation
from marginwire_models.otc.conventions import CURRENCIES
from marginwire_models.otc.debits import add_debit
from marginwire_models.otc.portfolio import Claim, Payment
from marginwire_models.otc.state import State
from marginwire_schemas.outputs import OtcStatus


def follow_status(state: State, status: OtcStatus) -> bool:
    """A trade that was told it is novated stays so. False if the book has no such trade."""
    if status.status != "novated":
        return True
    slot = state.accounts.slots.get((status.member, status.account), -1)
    if pending := state.otc.pending.get((slot, status.trade_id)):
        novation.take_in(state, slot, novation.as_novated(state, pending))
    return state.otc.find(slot, status.trade_id) is not None


def book_arrears(state: State, payable: Payable, minor: int) -> bool:
    """The account is owed this much more than was published. False if that cannot be booked."""
    house, calendar = state.market.house, state.market.calendar
    settles_at = calendar.instant(payable.value_date, house.settlement_time)
    if payable.kind == "direct_debit":  # the account's own money: what was debited is what counts as collateral
        add_debit(state, payable.account, payable.currency, payable.value_date, minor)
        return True
    if payable.currency not in CURRENCIES:
        return False
    portfolio = state.otc.book(payable.currency).edit(payable.account)
    day = (state.days.schedule.last_close or payable.value_date).toordinal()
    portfolio.claims.append(
        Claim(payable.kind, payable.part, day, state.clock, minor, reason=OTHER_RELEASE, is_arrears=True)
    )
    if settles_at > state.clock:
        portfolio.payments.append(Payment(settles_at, -minor))
    return True
