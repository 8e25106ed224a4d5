"""The open margin calls: moving each on as its cover changes, and keeping their deadlines."""

import heapq
import math

import numpy as np
from msgspec import Struct

from marginwire_models.book.accounts import Accounts
from marginwire_models.book.outbox import Outbox
from marginwire_models.margin.collateral import CollateralBook
from marginwire_models.market.market import Market
from marginwire_models.market.trusted import all_suspects
from marginwire_models.numerics.arrays import Slots, Table
from marginwire_models.numerics.compiled import inline, kernel
from marginwire_models.numerics.money import FINE, money_text, to_minor
from marginwire_models.rules import calls
from marginwire_schemas.fields import time_text
from marginwire_schemas.inputs import House
from marginwire_schemas.journal import Step, Visibility
from marginwire_schemas.outputs import CallStatus, MarginCall, Notice

STATUSES: tuple[CallStatus, ...] = ("issued", "increased", "overdue", "met")
ISSUED, INCREASED, OVERDUE, MET, REDUCED = range(5)
# A step that catches up on a backlog can span hours, so it is checked at intervals of the input's time. The short one
# holds while a member's time to pay is running: a call that was met must not be left to a later deficit. It is
# longer than the steps of a shard that is merely busy, which a second check would only make busier.
SHORT_CHECK_SECONDS, CHECK_SECONDS = 1.5, 60.0


class OpenCall(Struct, gc=False):
    id: str
    due: float
    unseen_sequence: int = 0  # of its first event that is not yet known to be published,
    unseen_since: float = 0.0  # and when the member should have had that


@inline
def is_complete(margin_account: np.void) -> bool:
    return bool(margin_account["incomplete"] == 0 and margin_account["suspect_pledges"] == 0)


@kernel
def move_calls(
    margins: Table, which: Slots, threshold: float, threshold_ratio: float, increase_ratio: float, awaits_sight: bool
) -> Slots:
    """Move each margin account's call on. Return a row of (slot, status, amount, requirement, collateral) per move."""
    moves, count = np.empty((3 * len(which), 5), np.int64), 0
    for slot in which:
        account = margins[slot]
        requirement, called = account["requirement"], account["called"]
        collateral = to_minor(account["collateral"], account["fine_per_minor"])
        deficit, status = calls.deficit(requirement, collateral), -1
        brought_in = to_minor(account["brought_in"], account["fine_per_minor"])
        if called and account["provisional"] and is_complete(account):
            account["provisional"], called = False, calls.reviewed_amount(called, deficit, brought_in, increase_ratio)
            status, account["called"] = REDUCED if called < account["called"] else -1, called
        met = called if called and calls.is_met(deficit, is_complete(account), brought_in, called) else 0
        if met or called == 0:
            least = threshold * (FINE // account["fine_per_minor"])
            status, called = (
                (ISSUED, deficit) if calls.is_issued(deficit, requirement, least, threshold_ratio) else (-1, 0)
            )
            account["deadline_passed"] = account["overdue"] = False
        elif calls.is_increased(deficit, called, increase_ratio):
            status, called = INCREASED, deficit
        if met or status in (ISSUED, INCREASED):
            account["called"], account["unseen"] = called, awaits_sight and called > 0 and not account["overdue"]
        deadline_passed = account["deadline_passed"] and not account["unseen"] and not account["payment_set_aside"]
        overdue = called > 0 and not account["overdue"] and calls.is_overdue(deficit, deadline_passed)
        account["overdue"] |= overdue
        for move in (MET if met else -1, status, OVERDUE if overdue else -1):
            if move >= 0:
                moves[count, 0], moves[count, 1], moves[count, 2] = slot, move, met if move == MET else called
                moves[count, 3], moves[count, 4] = requirement, collateral
                count += 1
    return moves[:count]


class Calls:
    def __init__(self, market: Market, accounts: Accounts, collateral: CollateralBook, outbox: Outbox) -> None:
        self.open: dict[int, OpenCall] = {}
        self.check_by = math.inf
        self._market, self._accounts, self._collateral, self._outbox = market, accounts, collateral, outbox
        self._deadlines: list[tuple[float, int]] = []
        self._unseen: set[int] = set()
        self._visibility: Visibility | None = None
        self._payments_until = math.inf
        self._published: float = -1

    def track(self, margin_slot: int, call: OpenCall) -> None:
        self.open[margin_slot] = call
        if call.unseen_sequence:
            self._unseen.add(margin_slot)
            self._accounts.margin_table["unseen"][margin_slot] = True
        if not self._accounts.margin_table["deadline_passed"][margin_slot]:
            heapq.heappush(self._deadlines, (call.due, margin_slot))

    def follow(self, step: Step, house: House) -> None:
        """No deadline passes before its call is published, nor while a payment from before it may still be unread."""
        visibility = self._visibility = step.visibility
        self._payments_until = min(step.clock, visibility.payments_until) if visibility else math.inf
        published = visibility.published if visibility else math.inf
        if self._unseen and published != self._published:
            for slot in sorted(each for each in self._unseen if self.open[each].unseen_sequence <= published):
                self._note_seen(slot, visibility.published_at if visibility else 0.0, house.call_minutes * 60)
        self._published = published if visibility else -1

    def _note_seen(self, slot: int, seen_at: float, time_to_pay: float) -> None:
        call, row = self.open[slot], self._accounts.margin_table[slot]
        delay, row["unseen"] = seen_at - call.unseen_since, False
        call.unseen_sequence, call.unseen_since = 0, 0.0
        self._unseen.remove(slot)
        self._accounts.margin_changed.add(slot)
        if delay > 0 and (calls.is_late(delay, time_to_pay) or seen_at > call.due):
            call.due, row["deadline_passed"] = call.due + delay, False
            self.track(slot, call)
            account = self._accounts.margin_accounts[slot]
            message = f"call {call.id} was published {delay:.0f} seconds late, so it is now due {time_text(call.due)}"
            self._outbox.publish(Notice(account.member, "call_extended", "warning", message, account=account.id))

    def _issued_at(self, time_to_pay: float) -> float:
        """While the service catches up, its clock shows a time at which nobody could have been told."""
        clock = self._outbox.clock
        written = self._visibility.written if self._visibility else clock
        return written if calls.is_late(written - clock, time_to_pay) else clock

    def next_due(self) -> float:
        due = self._first_deadline()
        return due if due <= self._payments_until else math.inf

    def _first_deadline(self) -> float:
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

    def _tell_reduced(self, slot: int, amount: int) -> None:
        """A notice, since consumers of calls know no such status."""
        account, call = self._accounts.margin_accounts[slot], self.open[slot]
        text = f"{money_text(amount, account.decimals)} {account.currency}"
        message = f"the amount of call {call.id} rested on a suspect price; it is now {text}, and its deadline stays"
        self._outbox.publish(Notice(account.member, "call_reduced", "warning", message, account=account.id))

    def check(self, margin_slots: Slots, house: House, *, any_deficit: bool = False) -> None:
        usual = float(house.call_threshold), float(house.call_threshold_ratio), float(house.call_increase_ratio)
        thresholds = (0.0, 0.0, 0.0) if any_deficit else usual
        moves = move_calls(self._accounts.margin_table, margin_slots, *thresholds, self._visibility is not None)
        has_suspects = None
        for slot, status, amount, requirement, collateral in moves.tolist():
            if status == REDUCED:
                self._tell_reduced(slot, amount)
                continue
            if status != OVERDUE:
                row = self._accounts.margin_table[slot]
                is_in_doubt = status != MET and bool(row["incomplete"] or row["suspect_pledges"])
                if is_in_doubt and has_suspects is None:
                    has_suspects = bool(self._market.doubted_expiries or all_suspects(self._market))
                row["provisional"] = is_in_doubt and has_suspects
                self._collateral.start_afresh(slot)
            since = self._issued_at(house.call_minutes * 60) if status == ISSUED else self._outbox.clock
            if status == ISSUED:
                self.track(slot, OpenCall(self._outbox.next_id(), since + house.call_minutes * 60))
            call = self.open.pop(slot) if status == MET else self.open[slot]
            if status == MET:
                self._unseen.discard(slot)
            elif self._visibility and slot not in self._unseen and self._accounts.margin_table["unseen"][slot]:
                call.unseen_sequence, call.unseen_since = self._outbox.sequence + 1, since
                self._unseen.add(slot)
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

        clock = self._outbox.clock
        is_running = self._first_deadline() <= clock + house.call_minutes * 60
        self.check_by = clock + (SHORT_CHECK_SECONDS if is_running else CHECK_SECONDS)
