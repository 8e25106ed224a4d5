"""Corporate actions that have come ahead of their time, and wait for it."""

import math
from bisect import insort
from typing import NamedTuple

from marginwire_models.book.outbox import Outbox
from marginwire_models.clearing.splits import NEAR_SECONDS
from marginwire_schemas.codec import InvalidEvent
from marginwire_schemas.fields import time_text
from marginwire_schemas.inputs import CorporateAction, Rename
from marginwire_schemas.journal import Entry

MOST_WAITING = 10_000


class Waiting(NamedTuple):
    time: float
    entry: Entry
    event: CorporateAction


def _subject(event: CorporateAction) -> str:
    return f"{event.__struct_config__.tag} of {event.old if isinstance(event, Rename) else event.underlying}"


class Announced:
    def __init__(self, outbox: Outbox) -> None:
        self.waiting: list[Waiting] = []  # by time, and then as they came
        self._outbox = outbox

    @property
    def next_due(self) -> float:
        return self.waiting[0].time if self.waiting else math.inf

    def keeps(self, entry: Entry, event: CorporateAction) -> bool:
        """Whether it is not to be applied now. A higher revision takes the place of one that waits, at any time."""
        time, revision, subject = event.time.timestamp(), getattr(event, "revision", 0), _subject(event)
        is_ahead = time > self._outbox.clock
        near = [x for x in self.waiting if abs(x.time - time) < NEAR_SECONDS and _subject(x.event) == subject]
        if is_ahead and any(x.event == event or getattr(x.event, "revision", 0) > revision for x in near):
            return True
        if is_ahead and len(self.waiting) >= MOST_WAITING:
            raise InvalidEvent(f"`time` lies ahead, and {MOST_WAITING} corporate actions wait for theirs already")
        for each in (x for x in near if getattr(x.event, "revision", 0) < revision):
            self.waiting.remove(each)
            message = f"the {subject} at {time_text(each.time)} gives way to revision {revision}, at {time_text(time)}"
            self._outbox.tell_house("check_correction", "warning", message)
        if is_ahead:
            insort(self.waiting, Waiting(time, entry, event), key=lambda each: each.time)
            self._outbox.tell_house("action_announced", "info", f"the {subject} takes effect at {time_text(time)}")
        return is_ahead

    def take_due(self) -> Waiting | None:
        return self.waiting.pop(0) if self.next_due <= self._outbox.clock else None
