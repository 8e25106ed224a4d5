"""Novation, and the day's timetable for backloaded trades."""

import math
from collections import defaultdict
from collections.abc import Sequence
from datetime import date

import numpy as np
from msgspec.structs import replace

from marginwire_models.book.sums import SIZE_SHIFT
from marginwire_models.clearing.lots import own_time
from marginwire_models.clearing.settlements import settlement_id
from marginwire_models.margin.totals import MAX_ACCOUNT, is_too_large, total_accounts
from marginwire_models.market.valuation import TOO_LARGE
from marginwire_models.numerics.arrays import Slots, SlotSet, Table, take_rows
from marginwire_models.numerics.money import FINE, MAX_VALUE, money_text, to_minor
from marginwire_models.otc.books import Pending
from marginwire_models.otc.conventions import business_days_on
from marginwire_models.otc.debits import add_debit, count_due_debits, withheld
from marginwire_models.otc.portfolio import Cleared
from marginwire_models.otc.state import State
from marginwire_models.otc.timetable import Stage, Timetable
from marginwire_models.rules import eurex_novation
from marginwire_models.rules.charges import fx_margin
from marginwire_schemas.inputs import OtcTrade
from marginwire_schemas.outputs import Notice, OtcReport, OtcReportKind, OtcStatus, OtcStatusName, Settlement


def tell_status(state: State, trade: OtcTrade, status: OtcStatusName, reason: str | None = None) -> None:
    state.outbox.publish(OtcStatus(trade.member, trade.account, trade.trade_id, status, reason))


def as_novated(state: State, pending: Pending) -> Cleared:
    """Flows count from its timetable's day, as for the other side, even if this side is novated a day later."""
    day = min(state.otc.today, pending.day)
    return replace(pending.cleared, paid_through=day, first_day=day, since=own_time(state, state.clock))


def take_in(state: State, slot: int, cleared: Cleared) -> None:
    state.otc.pending.pop((slot, cleared.trade.trade_id), None)
    state.otc.book(cleared.trade.currency).edit(slot).trades[cleared.trade.trade_id] = cleared


def novate(state: State, slot: int, cleared: Cleared) -> None:
    take_in(state, slot, cleared)
    tell_status(state, cleared.trade, "novated")


def next_stage(state: State) -> float:
    stage = Timetable(state.market).next_after(state.otc.timetable_done)[0] if state.otc.pending else math.inf
    return min([stage, *(debit.counts_at for debit in state.otc.debits)])


def run_timetable(state: State) -> None:
    otc, timetable = state.otc, Timetable(state.market)
    count_due_debits(state)
    while otc.pending and (due := timetable.next_after(otc.timetable_done))[0] <= state.clock:
        otc.timetable_done, day, stages = due
        for stage in stages:
            waiting = defaultdict[int, list[Pending]](list)
            for pending in otc.pending.values():
                if pending.day > day:
                    continue
                if lacking := _lacks_for_margin(state, pending):
                    if stage == "novation":
                        _tell_waiting(state, pending.cleared.trade, lacking)
                else:
                    waiting[int(state.accounts.table["margin_account"][pending.account])].append(pending)
            state.remargin()
            for margin_slot, trades in sorted(waiting.items()):
                _run_stage(state, stage, day, margin_slot, trades)


def _lacks_for_margin(state: State, pending: Pending) -> str | None:
    currency, own = pending.cleared.trade.currency, state.accounts.definitions[pending.account].currency
    if state.otc.book(currency).curves.discounting is None:
        return f"{currency} curve"
    return f"FX rate from {currency} to {own}" if math.isnan(state.market.fx.rate(currency, own)) else None


def _tell_waiting(state: State, trade: OtcTrade, lacking: str) -> None:
    message = f"there is no {lacking}, so backloaded trade {trade.trade_id} cannot be margined and stays pending"
    state.outbox.publish(Notice(trade.member, "not_novated", "critical", message, account=trade.account))


def _is_capped(state: State, margin_slot: int, waiting: list[Pending]) -> bool:
    """Whether the requirement with these trades is a stand-in for one that is too large to work out."""
    slots = state.accounts.margin_accounts[margin_slot].accounts
    for book in state.books.values():
        cells = [book.positions.cell_of[slot] for slot in slots if slot in book.positions.cell_of]
        if (book.positions.cells["problems"][cells] & TOO_LARGE).any():
            return True
    if any(book.is_capped(slot) for book in state.otc.books.values() for slot in slots):
        return True
    return any(map(is_too_large, [*state.accounts.table[slots], *_accounts_with(state, waiting)[1]]))


def _tell_not_debited(state: State, margin_slot: int) -> None:
    owner = state.accounts.margin_accounts[margin_slot]
    message = f"margin account {owner.id} is too large to margin, so nothing is debited for its backloaded trades"
    state.outbox.publish(Notice(owner.member, "not_novated", "critical", message))


def _run_stage(state: State, stage: Stage, day: int, margin_slot: int, waiting: list[Pending]) -> None:
    if stage == "preliminary":
        _report(state, "preliminary", margin_slot, waiting)
    elif stage == "margin_call":
        shortfall = _report(state, "margin_call", margin_slot, waiting)
        most = 4 * MAX_VALUE * 10 ** state.accounts.margin_accounts[margin_slot].decimals  # as for any OTC payment
        if shortfall > most or _is_capped(state, margin_slot, waiting):
            _tell_not_debited(state, margin_slot)
        else:
            _debit(state, day, margin_slot, waiting, shortfall)
    elif stage == "novation" or (waiting := [each for each in waiting if 0 < each.debited_for <= day]):
        # What was paid for is novated whatever the night has brought; any deficit is then called as usual (ours).
        is_paid_for = stage != "novation" and not any(withheld(state, margin_slot, x.debited_for) for x in waiting)
        taken = waiting if is_paid_for else _covered(state, margin_slot, waiting)
        _report(state, "novation", margin_slot, taken)
        for pending in taken:
            novate(state, pending.account, as_novated(state, pending))


def _covered(state: State, margin_slot: int, waiting: list[Pending]) -> list[Pending]:
    """All together if the collateral covers that, as they may offset; otherwise one by one, in the order submitted."""
    if not _cover_with(state, margin_slot, waiting)[1]:
        return waiting
    taken: list[Pending] = []
    for pending in waiting:
        if not _cover_with(state, margin_slot, [*taken, pending])[1]:
            taken.append(pending)
    return taken


def _accounts_with(state: State, trades: Sequence[Pending]) -> tuple[Slots, Table]:
    """These trades' accounts, and a copy of their sums as they would be were the trades novated."""
    accounts, added = state.accounts, defaultdict[tuple[int, str], list[Cleared]](list)
    for pending in trades:
        added[pending.account, pending.cleared.trade.currency].append(as_novated(state, pending))
    slots = np.array(sorted({slot for slot, _ in added}), np.int64)
    rows = take_rows(accounts.table, slots)
    for (slot, currency), more in added.items():
        book, row = state.otc.book(currency), rows[np.searchsorted(slots, slot)]
        book.remargin(state.otc.today)
        rate = state.market.fx.rate(currency, accounts.definitions[slot].currency)
        unsettled = int(row["unsettled"])
        for field, before, after in zip(
            ("otc_im", "unsettled"), book.assess(slot)[:2], book.assess(slot, more)[:2], strict=True
        ):
            change = (after - before) * rate
            if abs(change) <= 4 * MAX_VALUE and not is_too_large(row):
                row[field] += round(change * FINE)
                row["size"] += round((abs(after) - abs(before)) * rate * FINE) >> SIZE_SHIFT
            else:
                row["size"] = int(MAX_ACCOUNT)
        if currency != accounts.definitions[slot].currency and not is_too_large(row):
            net, fx_range = int(accounts.net_values_in(currency)[slot]), state.market.house.fx_range
            row["fx_im"] += round(
                fx_margin(net + int(row["unsettled"]) - unsettled, fx_range) - fx_margin(net, fx_range)
            )
    return slots, rows


def _cover_with(state: State, margin_slot: int, trades: Sequence[Pending]) -> tuple[int, int]:
    """The margin account's requirement and shortfall, were these trades novated. It works on copies."""
    accounts, (slots, rows) = state.accounts, _accounts_with(state, trades)
    margin = take_rows(accounts.margin_table, np.array([margin_slot]))
    rows["margin_account"] = 0
    total_accounts(rows, np.arange(len(slots)), accounts.figures[slots], margin, SlotSet().array)
    requirement = int(margin["requirement"][0])
    collateral = to_minor(int(margin["collateral"][0]), int(margin["fine_per_minor"][0]))
    return requirement, eurex_novation.shortfall(requirement, collateral)


def _report(state: State, kind: OtcReportKind, margin_slot: int, trades: list[Pending]) -> int:
    owner, amounts = state.accounts.margin_accounts[margin_slot], _cover_with(state, margin_slot, trades)
    requirement, shortfall = (money_text(each, owner.decimals) for each in amounts)
    names = [each.cleared.trade.trade_id for each in trades]
    state.outbox.publish(OtcReport(owner.member, owner.id, kind, owner.currency, names, requirement, shortfall))
    return amounts[1]


def _debit(state: State, day: int, margin_slot: int, waiting: list[Pending], shortfall: int) -> None:
    value_day, owner = (
        business_days_on(Timetable(state.market).days, day, 1),
        state.accounts.margin_accounts[margin_slot],
    )
    earlier = (withheld(state, margin_slot, each.debited_for) for each in waiting)
    if all(each.debited_for for each in waiting) and not any(each and each.has_failed for each in earlier):
        return
    if shortfall:
        for pending in waiting:
            pending.debited_for = value_day
        value_date, account = date.fromordinal(value_day), state.accounts.definitions[waiting[0].account].account
        add_debit(state, waiting[0].account, owner.currency, value_date, shortfall)
        amount = money_text(-shortfall, owner.decimals)
        debit = Settlement(
            owner.member, account, "direct_debit", owner.currency, amount, value_date, date.fromordinal(day)
        )
        debit.id, debit.margin_account = settlement_id(owner.member, owner.id, day, "direct_debit"), owner.id
        state.outbox.publish(debit)
