"""Which of a route's pending alerts to try next. It does no I/O, and is told the time."""

import heapq
import itertools
import random
from collections import OrderedDict
from collections.abc import Iterator
from dataclasses import dataclass

from marginwire_streams.alerts.receiver import Failure

FIRST_RETRY_SECONDS = 0.5
LONGEST_RETRY_SECONDS = 30
PAUSE_AFTER_REFUSAL_SECONDS = 0.1
FAILURES_BEFORE_STEPPING_ASIDE = 5
MOST_IN_FLIGHT = 8
MOST_AT_FAULT = 3  # if more alerts are refused in a row, the receiver is to blame
MOST_LOOKED_AT = 1000  # for alerts that can join a request


@dataclass(slots=True, eq=False)
class Delivery:
    key: bytes
    thread: str
    failures: int = 0
    tried_at: float = 0
    was_refused: bool = False


def back_off_seconds(failures: int) -> float:
    longest = min(LONGEST_RETRY_SECONDS, FIRST_RETRY_SECONDS * 2.0 ** min(failures - 1, 20))
    return longest * random.uniform(0.75, 1)


class Schedule:
    """Only the first alert of each thread may be tried. While the receiver fails, one is tried at a time."""

    def __init__(self) -> None:
        self._pending: OrderedDict[bytes, Delivery] = OrderedDict()
        self._threads: dict[str, OrderedDict[bytes, Delivery]] = {}
        self._untried: OrderedDict[bytes, Delivery] = OrderedDict()
        self._retries: list[tuple[float, int, Delivery]] = []
        self._in_flight: set[Delivery] = set()
        self._tie_break = itertools.count()
        self._failed_rounds = 0
        self._refused_in_a_row: set[Delivery] = set()
        self._failed_at = self._succeeded_at = self._paused_until = float("-inf")

    def __len__(self) -> int:
        return len(self._pending)

    def add(self, key: bytes, thread: str) -> None:
        delivery = self._pending[key] = Delivery(key, thread)
        waiting = self._threads.setdefault(thread, OrderedDict())
        waiting[key] = delivery
        if len(waiting) == 1:
            self._untried[key] = delivery

    def take(self, now: float) -> Delivery | None:
        if self._is_full or now < self._paused_until:
            return None
        if self._untried:  # first, so that no number of refused alerts can hold up a new one
            _, delivery = self._untried.popitem(last=False)
        else:
            while self._retries and self._retries[0][2].key not in self._pending:
                heapq.heappop(self._retries)
            if not self._retries or self._retries[0][0] > now:
                return None
            _, _, delivery = heapq.heappop(self._retries)
        delivery.tried_at = now
        self._in_flight.add(delivery)
        return delivery

    def companions(self, first: Delivery) -> Iterator[Delivery]:
        """What may follow `first` in the only request in flight, oldest first. If that fails, only `first` has failed.

        After a refusal alerts go alone until one is taken, so that the one at fault cannot hold up the rest.
        """
        if self._refused_in_a_row or first.was_refused:
            return
        held_up = set()
        for delivery in itertools.islice(self._pending.values(), MOST_LOOKED_AT):
            if delivery.was_refused:
                if delivery.key in self._threads.get(delivery.thread, ()):
                    held_up.add(delivery.thread)
            elif delivery is not first and delivery.thread not in held_up:
                yield delivery

    def next_due(self) -> float | None:
        """None if only a new alert or the end of an attempt can give `take` something."""
        if self._is_full or not (self._untried or self._retries):
            return None
        return self._paused_until if self._untried else max(self._paused_until, self._retries[0][0])

    def succeeded(self, delivery: Delivery, now: float) -> bool:
        """False if it was dropped meanwhile."""
        self._in_flight.discard(delivery)
        self._failed_rounds, self._succeeded_at = 0, now
        if len(self._refused_in_a_row) > MOST_AT_FAULT:
            for each in self._refused_in_a_row:
                each.was_refused = False
        self._refused_in_a_row.clear()
        return self._remove(delivery)

    def failed(self, delivery: Delivery, failure: Failure, now: float) -> None:
        self._in_flight.discard(delivery)
        if failure.is_refusal:
            delivery.was_refused = True
            if len(self._refused_in_a_row) < MOST_LOOKED_AT:
                self._refused_in_a_row.add(delivery)
        others_get_through = self._succeeded_at > self._failed_at
        if delivery.tried_at >= self._failed_at:  # attempts that were in flight together count once
            self._failed_rounds += 1
            self._failed_at = now
        pause = PAUSE_AFTER_REFUSAL_SECONDS if failure.is_refusal else back_off_seconds(self._failed_rounds)
        self._paused_until = max(self._paused_until, now + max(pause, failure.retry_after_seconds))
        if delivery.key not in self._pending:
            return
        delivery.failures += 1
        if delivery.failures >= FAILURES_BEFORE_STEPPING_ASIDE and (failure.is_refusal or others_get_through):
            self._leave_thread(delivery)
        heapq.heappush(self._retries, (now + back_off_seconds(delivery.failures), next(self._tie_break), delivery))

    def drop_oldest(self) -> bytes:
        oldest = next(iter(self._pending.values()))
        self._remove(oldest)
        if len(self._retries) > 2 * len(self._pending):
            self._retries = sorted(each for each in self._retries if each[2].key in self._pending)
        return oldest.key

    @property
    def _is_full(self) -> bool:
        return len(self._in_flight) >= (1 if self._failed_rounds else MOST_IN_FLIGHT)

    def _remove(self, delivery: Delivery) -> bool:
        self._untried.pop(delivery.key, None)
        self._leave_thread(delivery)
        return self._pending.pop(delivery.key, None) is not None

    def _leave_thread(self, delivery: Delivery) -> None:
        waiting = self._threads.get(delivery.thread)
        if waiting is None or waiting.pop(delivery.key, None) is None:
            return
        if waiting:
            following = next(iter(waiting.values()))
            self._untried[following.key] = following
        else:
            del self._threads[delivery.thread]
