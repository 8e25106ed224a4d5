"""Going on from what another release has published.

After a crash, a release replays the journal from its predecessor's last snapshot. Under its own rules that may give
other calls, breaches and payments than went out. What went out stands, since members and banks have acted on it: the
state is made to agree with it, and what is still owed or untold follows as new events.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from copy import deepcopy
from datetime import datetime
from decimal import Decimal
from typing import Literal

from msgspec.structs import replace

from marginwire_models.clearing.arrears import Payable, book_arrears
from marginwire_models.engine.engine import Engine
from marginwire_models.engine.stored import StoredCall
from marginwire_models.margin.calls import OpenCall
from marginwire_models.margin.concentration import Scaling
from marginwire_models.margin.position_limits import Watch
from marginwire_models.numerics.money import MICRO, decimals_of
from marginwire_models.otc import arrears as otc_arrears
from marginwire_models.otc.state import State
from marginwire_schemas.codec import InvalidEvent, encode
from marginwire_schemas.fields import EARLIEST
from marginwire_schemas.inputs import ScaleDownRequest
from marginwire_schemas.outputs import LimitBreach, MarginCall, Notice, OtcStatus, Output, Reject, Settlement


class Takeover:
    """Make it before the replay, and give it each of the replay's outputs."""

    def __init__(self, engine: Engine) -> None:
        state, self._engine = engine.state, engine
        self.first_sequence = engine.sequence + 1
        rows = state.accounts.margin_table[["called", "deadline_passed", "overdue"]]
        self._calls = {
            slot: StoredCall(slot, deepcopy(call), *rows[slot].item()) for slot, call in state.calls.open.items()
        }
        self._watched, self._scalings = deepcopy(state.position_limits.watched), dict(state.concentration.scalings)
        self._replayed: list[Output] = []
        self._unmatched: list[str] = []

    def note_replayed(self, outputs: Sequence[Output]) -> None:
        self._replayed += [each for each in outputs if each.topic != "requirements"]

    def would_miss_any(self, published: Sequence[Output]) -> bool:
        """Whether the replay gave a call, breach, payment or novation that is not among these."""
        acted_on = (each for each in self._replayed if not isinstance(each, Reject | Notice))
        return bool(Counter(map(_content, acted_on)) - Counter(map(_content, published)))

    def finish(self, published: Sequence[Output], sequence: int, why: str) -> bytes:
        """The snapshot to go on from. `published` runs from `first_sequence` to `sequence`, without requirements."""
        engine = self._engine
        self.note_replayed(engine.end_round())
        state, published = engine.state, sorted(published, key=lambda each: each.sequence)
        state.outbox.sequence = sequence
        for event in published:
            if isinstance(event, MarginCall):
                self._follow_call(state, event)
            elif isinstance(event, LimitBreach):
                (self._follow_position if event.limit == "position" else self._follow_concentration)(state, event)
            elif isinstance(event, OtcStatus) and not otc_arrears.follow_status(state, event):
                self._unmatched.append(event.id)
        self._put_back(state)
        corrections = self._book_differences(state, published)
        self._tell_untold(state, published)
        self._tell(state, why, corrections)
        engine.publisher.forget_all()
        return engine.snapshot()

    def _follow_call(self, state: State, event: MarginCall) -> None:
        slot = state.accounts.margin_slots.get((event.member, event.margin_account))
        if slot is None:
            self._unmatched.append(event.id)
        elif event.status == "met":
            self._calls.pop(slot, None)
        else:
            held = self._calls.get(slot)
            is_overdue = event.status == "overdue" or (held is not None and held.overdue)
            call = OpenCall(event.call_id, datetime.fromisoformat(event.due).timestamp())
            self._calls[slot] = StoredCall(slot, call, _minor(event.amount, event.currency), is_overdue, is_overdue)

    def _follow_position(self, state: State, event: LimitBreach) -> None:
        slot, watched = (
            state.accounts.slots.get((event.member, event.account)),
            self._watched.setdefault(event.subject, {}),
        )
        if slot is None or event.subject not in state.market.listings:
            self._unmatched.append(event.id)
        elif event.status == "cleared":
            watched[slot] = Watch("")
        else:
            state.book(state.market.listings[event.subject])
            is_open, is_asked = event.status != "warning", event.status == "delivery_proof_due"
            watched[slot] = Watch(event.breach_id, is_open, is_asked, limit=float(event.threshold))

    def _follow_concentration(self, state: State, event: LimitBreach) -> None:
        try:
            subjects = state.concentration.requested(
                ScaleDownRequest(EARLIEST, event.member, event.account, event.subject)
            )
        except InvalidEvent:
            self._unmatched.append(event.id)
            return
        for key in ((slot, event.subject) for subject in subjects for slot in subject.slots):
            was_open = self._scalings.pop(key, Scaling()).opened
            is_open = event.status == "opened" or (was_open and event.status not in ("cleared", "scaled"))
            if event.tier or is_open:
                self._scalings[key] = Scaling(event.breach_id, event.tier or 0, is_open)

    def _put_back(self, state: State) -> None:
        """Only what a snapshot stores: the rest is worked out again when that is loaded."""
        replayed, state.calls.open = state.calls.open, {}
        for slot, stored in self._calls.items():
            call, own = stored.call, replayed.get(slot)
            # A deadline that was put back is in no call's event until the next.
            state.calls.open[slot] = replace(own, due=max(own.due, call.due)) if own and own.id == call.id else call
            row = state.accounts.margin_table[slot]
            row["called"], row["deadline_passed"], row["overdue"] = (
                stored.called,
                stored.deadline_passed,
                stored.overdue,
            )
        state.position_limits.watched, state.concentration.scalings = self._watched, self._scalings

    def _book_differences(self, state: State, published: Sequence[Output]) -> int:
        """What the replay would have paid, less what was paid. Return how many amounts differ."""
        differences: defaultdict[Payable, list[int]] = defaultdict(lambda: [0, 0])
        for sign, events in (1, self._replayed), (-1, published):
            for event in (each for each in events if isinstance(each, Settlement)):
                slot = state.accounts.slots.get((event.member, event.account))
                parts = event.by_underlying or {event.underlying or event.trade_id or "": event.amount}
                if slot is None:
                    self._unmatched.append(event.id)
                    continue
                for part, amount in parts.items():
                    difference = differences[Payable(slot, event.kind, event.currency, event.value_date, part)]
                    difference[0] += sign * _minor(amount, event.currency)
                    difference[1] += sign * round((event.quantity or 0) * MICRO)
        owed = sorted((payable, amounts) for payable, amounts in differences.items() if any(amounts))
        for payable, (minor, quantity) in owed:
            if payable.kind not in ("coupon", "pai", "direct_debit") and payable.part in state.market.listings:
                book_arrears(state, payable, minor, quantity)
            elif not otc_arrears.book_arrears(state, payable, minor):
                self._unmatched.append(f"the {payable.kind} of {payable.part}")
        return len(owed)

    def _tell_untold(self, state: State, published: Sequence[Output]) -> None:
        """Calls and breaches follow by themselves, when the next step compares the new figures with those told."""
        told = Counter(map(_content, published))
        for event in self._replayed:
            told[_content(event)] -= 1
            if told[_content(event)] < 0 and isinstance(event, Reject | Notice | OtcStatus):
                state.outbox.publish(replace(event, id=""))

    def _tell(self, state: State, why: str, corrections: int) -> None:
        message = f"shard {state.outbox.shard} {why}"
        if corrections:
            message += (
                f"; {corrections} published amounts differ from its own, and the next close settles the difference"
            )
        if self._unmatched:
            message += f"; check these by hand, as they name what it does not hold: {', '.join(self._unmatched[:20])}"
        severity: Literal["info", "warning", "critical"] = (
            "critical" if self._unmatched else "warning" if corrections else "info"
        )
        state.outbox.publish(Notice(None, "taken_over", severity, message))


def _content(event: Output) -> bytes:
    return encode(replace(event, id="", sequence=-1))


def _minor(amount: str, currency: str) -> int:
    return int(Decimal(amount).scaleb(decimals_of(currency)))
