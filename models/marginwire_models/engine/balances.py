"""Balances of collateral, and the deposits and withdrawals that move them.

A balance includes what has moved before its own time. What moved later counts on top of it, whichever came first.
"""

import math
from contextlib import ExitStack

from marginwire_models.book.desk_record import Transfer
from marginwire_models.clearing.window import require_new_id
from marginwire_models.engine.parameters import tell_if_outdated
from marginwire_models.margin.calls import is_complete
from marginwire_models.margin.collateral import Movement
from marginwire_models.market.past import Past
from marginwire_models.numerics.money import CURRENCIES, money_text, plain_number, to_minor
from marginwire_models.otc.debits import follow_balance
from marginwire_models.otc.state import State
from marginwire_models.rules import calls
from marginwire_schemas.codec import InvalidEvent
from marginwire_schemas.fields import MAX_MONEY
from marginwire_schemas.inputs import Collateral, Deposit, Input, OtcTrade, Position, Trade, WithdrawalRequest
from marginwire_schemas.outputs import CollateralDecision, Notice

_NO_PAST = Past()


def pledging_slot(state: State, event: Collateral | Deposit) -> int:
    margin_slot, asset = state.margin_slot(event.member, event.margin_account), event.asset
    if asset in state.market.instruments:
        raise InvalidEvent(f"`asset` {asset} is an instrument; pledge a currency or an underlying")
    if asset not in CURRENCIES and asset != state.accounts.margin_accounts[margin_slot].currency:
        state.listing(asset, "asset")
    return margin_slot


def _past_of(state: State, asset: str) -> Past:
    return listing.past if (listing := state.market.listings.get(asset)) else _NO_PAST


def set_collateral(state: State, collateral: Collateral) -> None:
    margin_slot, asset, past = pledging_slot(state, collateral), collateral.asset, _past_of(state, collateral.asset)
    time, unit_value = collateral.time.timestamp(), math.nan if collateral.unit_value is None else collateral.unit_value
    quantity = collateral.quantity + follow_balance(state, margin_slot, asset, collateral.quantity, time)
    if past.splits:
        time = past.stamp(time)
        quantity, unit_value = quantity * past.share_ratio(time), past.price_now(unit_value, time)
    before = state.collateral.balance(margin_slot, asset)
    included, later = state.collateral.part_movements(margin_slot, asset, time)
    if later:
        quantity = round(quantity + _sum(later, past), 6)
    if not state.collateral.pledge(margin_slot, asset, max(quantity, 0.0), time, unit_value):
        tell_if_outdated(state, collateral)
    else:
        withdrawn = -_sum([each for each in included if each.quantity < 0], past)
        if 2 * _note_unshown(state, margin_slot, asset, time, quantity - before, withdrawn) >= withdrawn > 0:
            message = (
                f"the new {asset} balance of margin account {collateral.margin_account} does not show the approved "
                f"withdrawal of {withdrawn:.15g}; if that is still to be paid, the collateral is too high by as much"
            )
            state.outbox.publish(Notice(collateral.member, "unusual_input", "critical", message))


def _unshown(state: State, margin_slot: int, asset: str) -> float:
    """What has been withdrawn and may still be in the balance. It counts as collateral, but is not paid out again."""
    return _sum([Movement(*state.desk.unshown.get((margin_slot, asset), (0.0, 0.0)))], _past_of(state, asset))


def _note_unshown(state: State, margin_slot: int, asset: str, stamp: float, rise: float, withdrawn: float) -> float:
    before = _unshown(state, margin_slot, asset)
    now, (since, _) = min(before + rise, before + withdrawn), state.desk.unshown.pop((margin_slot, asset), (stamp, 0))
    if now > 0:
        stamp = stamp if withdrawn else since
        state.desk.unshown[margin_slot, asset] = stamp, now / _past_of(state, asset).share_ratio(stamp)
    return now


def _sum(movements: list[Movement], past: Past) -> float:
    """In today's shares."""
    return math.fsum(each.quantity * past.share_ratio(each.stamp) for each in movements)


def _key(event: Deposit | WithdrawalRequest) -> tuple[str, str, str, str]:
    field = "deposit_id" if isinstance(event, Deposit) else "request_id"
    return field, event.member, event.margin_account, getattr(event, field)


def is_repeated(state: State, event: Input) -> bool:
    if not isinstance(event, Deposit | WithdrawalRequest):
        return False
    known = state.desk.transfers.get(_key(event))
    return known is not None and (known.asset, known.quantity) == (event.asset, event.quantity)


def require_unused_id(state: State, event: Deposit | WithdrawalRequest) -> None:
    field, *_, name = key = _key(event)
    if key in state.desk.transfers and not is_repeated(state, event):
        raise InvalidEvent(f"`{field}` {name} is already used for another asset or quantity")


def _is_new(state: State, event: Deposit | WithdrawalRequest) -> bool:
    if is_repeated(state, event):
        return False
    require_unused_id(state, event)
    require_new_id(state, event.time.timestamp(), _key(event)[0])
    return True


def _remember(state: State, event: Deposit | WithdrawalRequest) -> None:
    state.desk.transfers[_key(event)] = Transfer(event.asset, event.quantity, max(event.time.timestamp(), state.clock))


def take_deposit(state: State, deposit: Deposit) -> None:
    margin_slot, past = pledging_slot(state, deposit), _past_of(state, deposit.asset)
    if not _is_new(state, deposit):
        return
    movement = Movement(past.stamp(deposit.time.timestamp()), deposit.quantity)
    if state.collateral.balance(margin_slot, deposit.asset) + _sum([movement], past) > MAX_MONEY:
        raise InvalidEvent(f"`quantity` would take the balance past {MAX_MONEY:g}")
    _remember(state, deposit)
    if not state.collateral.move(margin_slot, deposit.asset, _sum([movement], past), movement):
        message = (
            f"deposit {deposit.deposit_id} is older than the {deposit.asset} balance, which is taken to include it"
        )
        state.outbox.publish(Notice(deposit.member, "too_late", "warning", message))


def decide_withdrawal(state: State, request: WithdrawalRequest) -> None:
    margin_slot, asset = state.margin_slot(request.member, request.margin_account), request.asset
    if not _is_new(state, request):
        return
    _remember(state, request)
    state.remargin()
    past, time = _past_of(state, asset), request.time.timestamp()
    quantity = _sum([Movement(past.stamp(time), request.quantity)], past)
    if not (reason := _refusal(state, margin_slot, asset, quantity)):
        # No balance that is known so far can include it.
        time = max(time, state.clock, state.collateral.pledges[asset].row(margin_slot)["time"].item())
        movement = Movement(past.stamp(time), -quantity / past.share_ratio(past.stamp(time)))
        state.collateral.move(margin_slot, asset, -quantity, movement)
    ids = request.member, request.request_id, request.margin_account
    state.outbox.publish(
        CollateralDecision(*ids, "refused" if reason else "approved", asset, plain_number(request.quantity), reason)
    )


def _refusal(state: State, margin_slot: int, asset: str, quantity: float) -> str | None:
    account, row = state.accounts.margin_accounts[margin_slot], state.accounts.margin_table[margin_slot]
    if quantity > (balance := state.collateral.balance(margin_slot, asset)):
        return f"only {balance:.15g} of {asset} is pledged"
    if call := state.calls.open.get(margin_slot):
        return f"margin call {call.id} is open"
    if not is_complete(row):
        return "the margin or the collateral is incomplete, so the requirement may be too low"
    if doubt := _doubt(state, account.member):
        return f"{doubt}, so the requirement may be too low"
    unshown = {name: _unshown(state, slot, name) for slot, name in state.desk.unshown if slot == margin_slot}
    if quantity > balance - unshown.get(asset, 0):
        return f"only {balance - unshown[asset]:.15g} of {asset} is left after earlier withdrawals"
    with ExitStack() as taken:
        for each in *unshown.items(), (asset, quantity):
            taken.enter_context(state.collateral.without(margin_slot, *each))
        left = to_minor(row["collateral"], row["fine_per_minor"])
    if calls.deficit(requirement := int(row["requirement"]), left) > 0:
        texts = [f"{money_text(int(each), account.decimals)} {account.currency}" for each in (left, requirement)]
        after = " after earlier withdrawals" if unshown else ""
        return f"the {texts[0]} that would be left{after} does not cover the requirement of {texts[1]}"
    return None


def _doubt(state: State, member: str) -> str | None:
    last_close, unbooked = state.days.schedule.last_close, (Trade, Position, OtcTrade)
    if last_close and state.days.settles_at(state.market.calendar.business_days_on(last_close, 2)) <= state.clock:
        return "a close has been missed"
    if any(x.account is None and isinstance(x.event, unbooked) and x.event.member == member for x in state.held):
        return "a trade is held for an account that is not known yet"
    return None


def forget_transfers(state: State) -> None:
    start, desk = state.days.schedule.window_start, state.desk
    desk.transfers = {key: each for key, each in desk.transfers.items() if each.time >= start}
    desk.unshown = {key: each for key, each in desk.unshown.items() if each[0] >= start}
    state.collateral.fold_movements(start)
