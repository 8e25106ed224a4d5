"""`otc_trade` and `otc_withdrawal` events. A trade counts once per member, account and id, at its highest revision."""

import math
from contextlib import suppress

import msgspec
import numpy as np
from msgspec.structs import replace

from marginwire_models.book.held import Need
from marginwire_models.book.trade_memory import digest, owner_of
from marginwire_models.clearing.lots import own_time
from marginwire_models.clearing.window import require_in_window, require_new_id, tell_if_before_upgrade
from marginwire_models.numerics.arrays import stable_key
from marginwire_models.numerics.money import MAX_VALUE, decimals_of, rounded
from marginwire_models.otc.books import Pending
from marginwire_models.otc.cash_flows import cash_flows
from marginwire_models.otc.eligibility import NotEligible, clear, require_eligible
from marginwire_models.otc.novation import novate, tell_status
from marginwire_models.otc.portfolio import Claim, Cleared
from marginwire_models.otc.restatement import restate
from marginwire_models.otc.state import State
from marginwire_models.otc.terminations import require_enough
from marginwire_models.otc.timetable import Timetable
from marginwire_models.rules import eurex_novation
from marginwire_schemas.codec import InvalidEvent
from marginwire_schemas.fields import EARLIEST, time_text
from marginwire_schemas.inputs import OtcTrade, OtcWithdrawal
from marginwire_schemas.outputs import Notice

TAKEN, REJECTED, WITHDRAWN = 0, 1, 2  # kept as the id's revision; an id that was not taken may be used again


def _content(trade: OtcTrade) -> int:
    return stable_key(msgspec.json.encode(replace(trade, time=EARLIEST)).decode())


def _remember(state: State, trade: OtcTrade, outcome: int) -> None:
    ids, time = digest(trade.member, trade.account, trade.trade_id, kind="otc"), trade.time.timestamp()
    record = (*ids, outcome, _content(trade), 0.0, 0.0, 0, 0, 0, time, state.clock, time, owner_of(trade.member))
    state.trades.remember(state.trades.find(*ids), record)


def _remembered(state: State, event: OtcTrade | OtcWithdrawal) -> tuple[int, int] | None:
    row = state.trades.find(*digest(event.member, event.account, event.trade_id, kind="otc"))
    return None if row < 0 else state.trades.trades[["revision", "instrument"]][row].item()


def first_day(state: State, trade: OtcTrade) -> int:
    """Flows count from a swap's own day. A backloaded one, or one from before the book began, counts from today."""
    time = trade.time.timestamp()
    if trade.backloaded or time < state.days.schedule.began:
        return state.otc.today
    return min(state.market.calendar.day_of(time).toordinal(), state.otc.today)


def submit(state: State, trade: OtcTrade) -> list[Need]:
    otc, slot = state.otc, state.account_slot(trade.member, trade.account)
    pending = otc.pending.get((slot, trade.trade_id))
    live = pending.cleared if pending else otc.ever_cleared(slot, trade.trade_id)
    known = (TAKEN, _content(live.trade)) if live else _remembered(state, trade)
    if live and trade.revision > live.trade.revision:
        _correct(state, slot, live, trade, is_pending=pending is not None)
    elif (known and known[1] == _content(trade)) or (live and trade.revision < live.trade.revision):
        if live and not pending:
            _backdate(state, slot, live, trade)
    elif known and known[0] == TAKEN:
        raise InvalidEvent(
            f"`trade_id` {trade.trade_id} is already submitted with other content; "
            + ("a correction needs a higher `revision`" if live else "it has ended")
        )
    else:
        _take(state, slot, trade)
    return [("swap", trade.member, trade.account, trade.trade_id)]


def _take(state: State, slot: int, trade: OtcTrade) -> None:
    require_new_id(state, trade.time.timestamp(), "trade_id")
    try:
        cleared = clear(trade, first_day(state, trade), state.market.calendars)
    except NotEligible as refusal:
        _remember(state, trade, REJECTED)
        tell_status(state, trade, "rejected", str(refusal))
        return
    _remember(state, trade, TAKEN)
    if trade.backloaded:
        _put_in_timetable(state, slot, cleared)
    else:
        cleared.since = own_time(state, min(trade.time.timestamp(), state.clock))
        novate(state, slot, cleared)
        _make_up_for_closes(state, slot, cleared)


def _put_in_timetable(state: State, slot: int, cleared: Cleared) -> None:
    otc = state.otc
    if not otc.pending:
        otc.timetable_done = max(otc.timetable_done, math.nextafter(state.clock, 0))
    otc.pending[slot, cleared.trade.trade_id] = Pending(slot, cleared, Timetable(state.market).day_for(state.clock))
    otc.next_due = None
    tell_status(state, cleared.trade, "pending")


def _make_up_for_closes(state: State, slot: int, cleared: Cleared, *, is_backdated: bool = False) -> None:
    """A swap that came late is owed what it would have been at the closes since its own time, like its other side."""
    trade = cleared.trade
    if is_late := cleared.since <= state.days.closed_at:
        tell_if_before_upgrade(state, cleared.since, f"trade {trade.trade_id}", trade.member)
    if is_late or is_backdated:
        restate(state, state.otc.book(trade.currency), [(slot, cleared)], f"trade {trade.trade_id} came late")


def _backdate(state: State, slot: int, cleared: Cleared, earlier: OtcTrade) -> None:
    """A trade dates from the earliest of its versions."""
    time, day = own_time(state, earlier.time.timestamp()), first_day(state, earlier)
    if state.days.schedule.window_start <= time < cleared.since and not (
        earlier.backloaded or cleared.trade.backloaded
    ):
        with suppress(NotEligible):
            require_eligible(earlier, day)
            cleared.since = time
            if cleared.history:
                cleared.history[0].before = cleared.history[0].before._replace(paid_through=day)
            cleared.paid_through = cleared.first_day = day
            _make_up_for_closes(state, slot, cleared, is_backdated=True)


def _correct(state: State, slot: int, cleared: Cleared, trade: OtcTrade, *, is_pending: bool) -> None:
    """One that is pending begins its timetable anew, since its margin may be another."""
    require_in_window(state, trade.time.timestamp())
    name, held = trade.trade_id, cleared.trade
    try:
        if is_pending:
            again = clear(replace(trade, backloaded=True), state.otc.today, state.market.calendars)
        else:
            require_eligible(trade, state.otc.today)
    except NotEligible as refusal:
        raise InvalidEvent(f"{refusal}; trade {name} stays as it was") from None
    if is_pending:
        again.trade = trade
        return _put_in_timetable(state, slot, again)
    if trade.currency != held.currency:
        raise InvalidEvent(f"`currency` of trade {name} is {held.currency} and cannot change; end it, and send another")
    require_enough(replace(cleared, trade=trade))
    book, reason = state.otc.book(trade.currency), f"trade {name} was corrected"
    before = cleared.history[0].before if cleared.history else cleared.standing
    if owed := before.closed and _earlier_difference(state, cleared, trade, before.paid_through):
        book.edit(slot).claims.append(
            Claim("coupon", name, before.closed, state.clock, owed, reason=reason, is_arrears=True)
        )
    cleared.first_day, cleared.trade = cleared.began, trade
    _remember(state, trade, TAKEN)
    restate(state, book, [(slot, cleared)], reason)
    tell_status(state, trade, "novated", f"corrected by revision {trade.revision}")
    _backdate(state, slot, cleared, trade)
    if before.closed:
        message = f"trade {name} is corrected with all its coupons, but its PAI from before the window began is not"
        state.outbox.publish(Notice(trade.member, "too_late", "warning", message, account=trade.account))
    return None


def _earlier_difference(state: State, cleared: Cleared, trade: OtcTrade, through: int) -> int:
    """In the coupons from before the window; or one that moves across its start would be lost, or paid twice."""
    curves, unit = state.otc.book(trade.currency).curves_as_of(through), 10 ** decimals_of(trade.currency)
    versions = [Cleared(each, b"", cleared.began, terminations=cleared.terminations) for each in (cleared.trade, trade)]
    for each in versions:
        flows = cash_flows(each.trade, curves.days)
        each.keep_unpaid(flows[flows["pay"] <= through])
    if versions[0].flows == versions[1].flows and versions[0].indices == versions[1].indices:
        return 0
    sums = []
    for each in versions:
        opened, gaps = curves.open_flows(each)
        if gaps or opened["floating"].any() or not np.abs(opened["cash"]).sum() <= MAX_VALUE:
            problem = state.otc.fixings.fault(*gaps[0][1]) if gaps else "they are too large"
            raise InvalidEvent(f"the earlier coupons of trade {trade.trade_id} cannot be corrected, since {problem}")
        days = each.unpaid["pay"]
        sums.append(sum(rounded(float(opened["cash"][days == day].sum()) * unit) for day in np.unique(days)))
    return sums[1] - sums[0]


def withdraw(state: State, withdrawal: OtcWithdrawal) -> None:
    slot, name = state.account_slot(withdrawal.member, withdrawal.account), withdrawal.trade_id
    pending = state.otc.pending.get((slot, name))
    if pending is None and (_remembered(state, withdrawal) or (TAKEN,))[0] == WITHDRAWN:
        return
    if pending is None:
        raise InvalidEvent(
            f"`trade_id` {name} is " + ("already novated" if state.otc.find(slot, name) else "not a pending trade")
        )
    last = Timetable(state.market).last_withdrawal(pending.day)
    if not eurex_novation.may_be_withdrawn(state.clock, last):
        raise InvalidEvent(f"`trade_id` {name} could be withdrawn only until {time_text(last)}")
    del state.otc.pending[slot, name]
    state.otc.next_due = None
    _remember(state, pending.cleared.trade, WITHDRAWN)
    tell_status(state, pending.cleared.trade, "withdrawn")
