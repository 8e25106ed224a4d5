"""The input partitions as one stream, in the order in which Kafka took their records. It does no I/O.

A record is let through only when no partition can still hold an earlier one. So a backlog comes out in the order that
a sequencer which never stopped would have chosen, and `until` says how far the house's clock may go.
"""

import math
from bisect import bisect_left, bisect_right
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import groupby
from operator import itemgetter, lt, methodcaller
from typing import Any

from confluent_kafka import Message

from marginwire_schemas.codec import claimed_time
from marginwire_schemas.fields import EARLIEST
from marginwire_streams.kafka.group import Partition
from marginwire_streams.kafka.order import place_of

TOPIC_ORDER = ("reference", "rates", "prices", "trades", "commands")  # within one millisecond
COMMANDS = TOPIC_ORDER.index("commands")
MEETING_CALLS = (TOPIC_ORDER.index("trades"), COMMANDS)  # by closing a position, or with collateral
CLOSE_GRACE_SECONDS = 1.0
SKEW_SECONDS = 5.0  # by which a broker's clock may be ahead of ours
MAX_WAITING = 20_000  # records of one partition that wait for another's
MAX_ENDS = 100

Arrival = tuple[float, Message]  # with when Kafka took it
Bound = tuple[float, float]  # a time, and the last of TOPIC_ORDER that may pass at exactly that time

_time, _topic, _partition = itemgetter(0), methodcaller("topic"), methodcaller("partition")
_EARLIEST = EARLIEST.timestamp()


@dataclass(eq=False)
class Lane:
    """One input partition."""

    rank: int  # in TOPIC_ORDER
    position: int  # the next offset to be fetched
    waiting: list[Arrival] = field(default_factory=list)
    latest: float = 0.0  # of its last record
    fetched_until: float = 0.0  # all that Kafka took before this time has been fetched
    ends: deque[tuple[int, float]] = field(default_factory=deque)  # offsets not yet reached, and when each was the end
    passed_over_at: int | None = None  # the position at which the others stopped waiting for it

    @property
    def frontier(self) -> Bound:
        return max((self.latest, self.rank), (self.fetched_until, math.inf))

    @property
    def is_passed_over(self) -> bool:
        return self.passed_over_at == self.position

    @property
    def first_unreleased(self) -> int:
        return (self.waiting[0][1].offset() or 0) if self.waiting else self.position

    def count_within(self, bound: Bound) -> int:
        return (bisect_right if self.rank <= bound[1] else bisect_left)(self.waiting, bound[0], key=_time)

    def note_end(self, offset: int, time: float) -> None:
        if self.ends and (self.ends[-1][0] == offset or len(self.ends) == MAX_ENDS):
            self.ends.pop()
        self.ends.append((offset, time))

    def pass_ends(self) -> None:
        while self.ends and self.ends[0][0] <= self.position:
            self.fetched_until = self.ends.popleft()[1]

    def is_read_to(self, time: float) -> bool:
        self.pass_ends()
        return self.fetched_until >= time


class Merge:
    def __init__(self) -> None:
        self.lanes: dict[Partition, Lane] = {}
        self.until = 0.0  # all that Kafka took before this time has been released
        self.journalled_until = 0.0  # the journal's clock, if it is known
        self.has_more = False  # than the last release could hold
        self._closes: list[tuple[Arrival, Lane]] = []  # that still wait for their stragglers

    def add(self, messages: Iterable[Message], now: float) -> None:
        for _, run in groupby(messages, _partition):
            for _, own in groupby(run, _topic):
                self._add_to_lane(list(own), now)

    def _add_to_lane(self, messages: list[Message], now: float) -> None:
        lane = self.lanes[messages[0].topic() or "", messages[0].partition() or 0]
        offsets: list[Any] = [each.offset() for each in messages]
        # The middle of its millisecond, so that it is never level with a deadline.
        stamps = [each.timestamp()[1] / 1000 + 0.0005 for each in messages]
        is_in_order = lane.position <= offsets[0] and all(map(lt, offsets, offsets[1:])) and stamps == sorted(stamps)
        if is_in_order and lane.rank != COMMANDS and _EARLIEST < stamps[0] >= lane.latest and stamps[-1] <= now:
            lane.waiting += zip(stamps, messages, strict=True)  # as the loop below would
            lane.position, lane.latest = offsets[-1] + 1, stamps[-1]
            return
        for offset, sent, message in zip(offsets, stamps, messages, strict=True):
            if offset < lane.position:  # whatever the client does, none is taken twice
                continue
            stamp = sent
            if not _EARLIEST < stamp < now + SKEW_SECONDS:  # a producer's own; it must not delay what lies behind it
                stamp = max(lane.latest, lane.fetched_until, self.journalled_until) or now
            time = max(min(stamp, now), lane.latest)
            lane.position, lane.latest = offset + 1, time
            lane.waiting.append((time, message))
            if lane.rank == COMMANDS and _is_close(message) and place_of(message) is None:
                self._closes.append((lane.waiting[-1], lane))

    @property
    def is_empty(self) -> bool:
        return not any(lane.waiting for lane in self.lanes.values())

    def _frontier(self) -> Bound:
        for lane in self.lanes.values():
            lane.pass_ends()
        return min((lane.frontier for lane in self.lanes.values() if not lane.is_passed_over), default=(self.until, -1))

    def has_fetched(self, time: float) -> bool:
        return self._frontier()[0] >= time

    def release(self, most: int) -> list[Arrival]:
        bound, lanes = self._before_closes(self._frontier()), sorted(self.lanes.values(), key=lambda each: each.rank)
        counts, each_at_most = [lane.count_within(bound) for lane in lanes], most
        self.has_more = sum(counts) > most
        while sum(counts) > most and each_at_most:
            cuts = ((lane.waiting[each_at_most][0], lane.rank) for lane in lanes if len(lane.waiting) > each_at_most)
            bound = min([bound, *cuts])
            counts, each_at_most = [min(lane.count_within(bound), each_at_most) for lane in lanes], each_at_most // 2
        released: list[Arrival] = []
        for lane, count in zip(lanes, counts, strict=True):
            released += lane.waiting[:count]
            del lane.waiting[:count]
        self.until = bound[0]
        return sorted(released, key=_time)

    def _before_closes(self, bound: Bound) -> Bound:
        """A producer sends to each partition apart, so its `end_of_day` can reach Kafka before its last prices."""
        self._closes.sort(key=lambda each: each[0][0])
        while self._closes and self._closes[0][0][0] + CLOSE_GRACE_SECONDS < bound[0]:
            close, own = self._closes.pop(0)
            for lane in self.lanes.values():
                if lane is not own:
                    _move_stragglers(lane, *close)
        return min(bound, (self._closes[0][0][0], -1)) if self._closes else bound

    def far_ahead(self, paused: set[Partition]) -> set[Partition]:
        """The partitions that need not be fetched until the others have caught up with them."""
        needed = max(self._frontier()[0], min((close[0] for close, _ in self._closes), default=0) + CLOSE_GRACE_SECONDS)
        return {
            partition
            for partition, lane in self.lanes.items()
            if len(lane.waiting) > (MAX_WAITING // 4 if partition in paused else MAX_WAITING) and lane.latest > needed
        }

    def payments_until(self) -> float:
        passed_over = (lane for lane in self.lanes.values() if lane.rank in MEETING_CALLS and lane.is_passed_over)
        return min((lane.frontier[0] for lane in passed_over), default=math.inf)


def _is_close(message: Message) -> bool:
    return b'"end_of_day"' in (message.value() or b"")


def _move_stragglers(lane: Lane, time: float, close: Message) -> None:
    """Put before the close what Kafka took just after it, but whose own `time` is no later than the close's."""
    closed_at = claimed_time(close.value() or b"")
    for place in range(bisect_left(lane.waiting, time, key=_time), len(lane.waiting)):
        taken, message = lane.waiting[place]
        own = claimed_time(message.value() or b"")
        if closed_at is None or own is None or taken > time + CLOSE_GRACE_SECONDS or own > closed_at:
            return
        if own == closed_at and _is_close(message):
            return
        lane.waiting[place] = math.nextafter(time, 0), message
