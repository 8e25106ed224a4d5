"""Corporate actions that have come ahead of their time, and wait for it."""

import math
from bisect import insort
from typing import NamedTuple

from msgspec.structs import replace

from marginwire_models.book.state import BookState
from marginwire_models.clearing.splits import NEAR_SECONDS
from marginwire_schemas.codec import InvalidEvent
from marginwire_schemas.fields import time_text
from marginwire_schemas.inputs import Adjustment, CorporateAction, Rename, Split
from marginwire_schemas.journal import Entry

MOST_WAITING = 10_000


class Waiting(NamedTuple):
    entry: Entry
    event: CorporateAction
    has_replaced: bool  # another that waited, so it corrects nothing that has happened

    @property
    def time(self) -> float:
        return self.event.time.timestamp()

    @property
    def to_apply(self) -> CorporateAction:
        return replace(self.event, revision=0) if self.has_replaced else self.event


class Announced:
    def __init__(self, state: BookState) -> None:
        self.waiting: list[Waiting] = []  # by time, and then as they came
        self.replaced: list[CorporateAction] = []  # so that a repeat does not bring one back
        self._state = state

    @property
    def next_due(self) -> float:
        return self.waiting[0].time if self.waiting else math.inf

    def take_due(self) -> Waiting | None:
        return self.waiting.pop(0) if self.next_due <= self._state.clock else None

    def due_now(self, entry: Entry, event: CorporateAction) -> CorporateAction | None:
        """What is to be applied at once, if anything."""
        new, subject = Waiting(entry, event, has_replaced=False), self._subject(event)
        near = [x for x in self.waiting if abs(x.time - new.time) < NEAR_SECONDS and self._subject(x.event) == subject]
        near.sort(key=lambda each: abs(each.time - new.time))
        is_ahead, is_cancel = new.time > self._state.clock, getattr(event, "cancelled", False)
        if any(self._is_version(each, event) for each in self.replaced):
            return None
        if same := next((each.event for each in near if self._is_version(each.event, event)), None):
            if self._terms(same) != self._terms(event) and not is_cancel:
                raise InvalidEvent(f"another {subject} waits for this `time`; a correction needs a higher `revision`")
            if not is_cancel:
                return None
        if is_ahead and len(self.waiting) >= MOST_WAITING:
            raise InvalidEvent(f"`time` lies ahead, and {MOST_WAITING} corporate actions wait for theirs already")
        if is_ahead and (
            later := next((x for x in near if x.event.revision > event.revision and not x.has_replaced), None)
        ):
            self.waiting[self.waiting.index(later)] = later._replace(has_replaced=True)
            self._give_way(new, f"revision {later.event.revision}, at {time_text(later.time)}")
            return None
        old = next((each for each in near if each.event.revision < event.revision or is_cancel), None)
        if old and (is_ahead or old.time - new.time < self._since_last(event)):
            self.waiting.remove(old)
            self._give_way(old, "its cancel" if is_cancel else f"revision {event.revision}, at {time_text(new.time)}")
            new = new._replace(has_replaced=True)
            if is_cancel:
                self.replaced.append(event)
                return None
        if is_ahead:
            insort(self.waiting, new, key=lambda each: each.time)
            self._state.outbox.tell_house(
                "action_announced", "info", f"the {subject} takes effect at {time_text(new.time)}"
            )
        return None if is_ahead else new.to_apply

    def _give_way(self, old: Waiting, to: str) -> None:
        start = self._state.clock - NEAR_SECONDS
        self.replaced = [*(each for each in self.replaced[-MOST_WAITING:] if each.time.timestamp() > start), old.event]
        message = f"the {self._subject(old.event)} at {time_text(old.time)} gives way to {to}"
        self._state.outbox.tell_house("check_correction", "warning", message)

    def _name(self, event: CorporateAction) -> str:
        return self._state.market.names.current(event.old if isinstance(event, Rename) else event.underlying)

    def _subject(self, event: CorporateAction) -> str:
        return f"{event.__struct_config__.tag} of {self._name(event)}"

    def _is_version(self, one: CorporateAction, other: CorporateAction) -> bool:
        return (one.time, one.revision, self._subject(one)) == (other.time, other.revision, self._subject(other))

    def _terms(self, event: CorporateAction) -> list[object]:
        return [getattr(event, name) for name in event.__struct_fields__ if name not in ("underlying", "old")]

    def _since_last(self, event: CorporateAction) -> float:
        """From the last of its kind that has happened, which a correction may be meant for."""
        listing, time = self._state.market.listings.get(self._name(event)), event.time.timestamp()
        splits = listing.past.splits if listing and isinstance(event, Split | Adjustment) else ()
        alike = (each for each in splits if each.is_adjustment == isinstance(event, Adjustment))
        return min((abs(time - each.time) for each in alike), default=math.inf)
