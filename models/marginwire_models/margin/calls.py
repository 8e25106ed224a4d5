"""The open margin calls: moving each on as its cover changes, and keeping their deadlines."""

import heapq
import math

import numpy as np
from msgspec import Struct

from marginwire_models.book.accounts import Accounts
from marginwire_models.book.outbox import Outbox
from marginwire_models.numerics.arrays import Slots, Table
from marginwire_models.numerics.compiled import kernel
from marginwire_models.numerics.money import FINE, money_text, to_minor
from marginwire_models.rules import calls
from marginwire_schemas.fields import time_text
from marginwire_schemas.inputs import House
from marginwire_schemas.outputs import CallStatus, MarginCall

STATUSES: tuple[CallStatus, ...] = ("issued", "increased", "overdue", "met")
ISSUED, INCREASED, OVERDUE, MET = range(4)


class OpenCall(Struct, gc=False):
    id: str
    due: float


@kernel
def _move_calls(margins: Table, which: Slots, threshold: float, threshold_ratio: float, increase_ratio: float) -> Slots:
    """Move each margin account's call on. Return a row of (slot, status, amount, requirement, collateral) per move."""
    moves, count = np.empty((2 * len(which), 5), np.int64), 0
    for slot in which:
        account = margins[slot]
        requirement, called = account["requirement"], account["called"]
        collateral = to_minor(account["collateral"], account["fine_per_minor"])
        deficit, status = calls.deficit(requirement, collateral), -1
        if called == 0:
            if calls.is_issued(deficit, requirement, threshold * (FINE // account["fine_per_minor"]), threshold_ratio):
                status, called = ISSUED, deficit
                account["called"], account["deadline_passed"], account["overdue"] = called, False, False
        elif calls.is_increased(deficit, called, increase_ratio):
            status, called = INCREASED, deficit
            account["called"] = called
        elif calls.is_met(deficit, account["incomplete"] == 0):
            status, account["called"] = MET, 0
        overdue = (
            account["called"] > 0 and not account["overdue"] and calls.is_overdue(deficit, account["deadline_passed"])
        )
        account["overdue"] |= overdue
        for move in (status, OVERDUE if overdue else -1):
            if move >= 0:
                moves[count, 0], moves[count, 1], moves[count, 2] = slot, move, called
                moves[count, 3], moves[count, 4] = requirement, collateral
                count += 1
    return moves[:count]


class Calls:
    def __init__(self, accounts: Accounts, outbox: Outbox) -> None:
        self.open: dict[int, OpenCall] = {}
        self._accounts, self._outbox = accounts, outbox
        self._deadlines: list[tuple[float, int]] = []

    def track(self, margin_slot: int, call: OpenCall) -> None:
        self.open[margin_slot] = call
        if not self._accounts.margin_table["deadline_passed"][margin_slot]:
            heapq.heappush(self._deadlines, (call.due, margin_slot))

    def next_due(self) -> float:
        while self._deadlines:
            due, slot = self._deadlines[0]
            if slot in self.open and self.open[slot].due == due:
                return due
            heapq.heappop(self._deadlines)
        return math.inf

    def fire(self) -> None:
        _, slot = heapq.heappop(self._deadlines)
        self._accounts.margin_table["deadline_passed"][slot] = True
        self._accounts.margin_changed.add(slot)

    def check(self, margin_slots: Slots, house: House, *, any_deficit: bool = False) -> None:
        thresholds = (0.0, 0.0) if any_deficit else (float(house.call_threshold), float(house.call_threshold_ratio))
        moves = _move_calls(self._accounts.margin_table, margin_slots, *thresholds, float(house.call_increase_ratio))
        for slot, status, amount, requirement, collateral in moves.tolist():
            if status == ISSUED:
                self.track(slot, OpenCall(self._outbox.next_id(), self._outbox.clock + house.call_minutes * 60))
            call = self.open.pop(slot) if status == MET else self.open[slot]
            account = self._accounts.margin_accounts[slot]
            self._outbox.publish(
                MarginCall(
                    member=account.member,
                    call_id=call.id,
                    margin_account=account.id,
                    status=STATUSES[status],
                    currency=account.currency,
                    amount=money_text(amount, account.decimals),
                    due=time_text(call.due),
                    requirement=money_text(requirement, account.decimals),
                    collateral=money_text(collateral, account.decimals),
                )
            )
