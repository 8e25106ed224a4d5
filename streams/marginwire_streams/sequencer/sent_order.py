"""Letting the records that `send` numbered into the journal by their numbers. Others keep the order that they have."""

import logging
from collections import deque
from itertools import islice

from msgspec import Struct

from marginwire_streams.kafka.group import Partition
from marginwire_streams.kafka.order import Place, place_of
from marginwire_streams.sequencer.merge import Arrival

GAP_SECONDS = 2.0  # of input time, to wait for a record that may never come
MAX_GAPS = 5  # after which a run's order is given up
MAX_RUNS = 1000
STORED_RUNS = 40  # Kafka takes 4,096 characters with an offset

log = logging.getLogger(__name__)


class Run(Struct, array_like=True):
    """The records of one sender."""

    id: int
    expected: int = 0
    gaps: int = 0
    moved_at: float = 0.0


class SentOrder:
    """A partition is let through in its own order, so that one offset says how far it has come."""

    def __init__(self, runs: list[Run]) -> None:
        self.waiting: dict[Partition, deque[tuple[Arrival, Place | None]]] = {}
        self.all_numbered = self.step_goes_on = False
        self._runs = {run.id: run for run in runs}  # the latest to move last
        self._now = 0.0

    def latest_runs(self) -> list[Run]:
        """For the next sequencer, which could not otherwise tell where a file had got to."""
        return list(islice(reversed(self._runs.values()), STORED_RUNS))[::-1]

    def admit(self, arrivals: list[Arrival], until: float) -> list[Arrival]:
        """All that Kafka took before `until` has been offered."""
        self.all_numbered = bool(self.waiting) or any(message.headers() for _, message in arrivals)
        if not self.all_numbered:
            return arrivals
        admitted: list[Arrival] = []
        for arrival in arrivals:
            time, message = arrival
            partition, place = (message.topic() or "", message.partition() or 0), place_of(message)
            if self.waiting:
                self._skip_gaps(time, admitted)
            self._now = time
            if partition in self.waiting or not self._take(place):
                self.waiting.setdefault(partition, deque()).append((arrival, place))
                continue
            admitted.append(arrival)
            if place and self.waiting:
                self._release(admitted)
        self._skip_gaps(until, admitted)
        return admitted

    def _release(self, admitted: list[Arrival]) -> None:
        count = -1
        while count < len(admitted):
            count = len(admitted)
            for queue in self.waiting.values():
                while queue and self._take(queue[0][1]):
                    admitted.append(queue.popleft()[0])
        self.waiting = {partition: queue for partition, queue in self.waiting.items() if queue}

    def _take(self, place: Place | None) -> bool:
        """Whether it is this record's turn."""
        if place is None:
            self.all_numbered = False
            return True
        run = self._runs.get(place.run) or Run(place.run)
        if place.number > run.expected and run.gaps < MAX_GAPS:
            return False
        run.expected, run.moved_at = max(run.expected, place.number + 1), self._now
        self._runs.pop(run.id, None)
        self._runs[run.id] = run
        if len(self._runs) > MAX_RUNS:
            del self._runs[next(iter(self._runs))]
        self.step_goes_on = place.step_goes_on
        return True

    def _skip_gaps(self, now: float, admitted: list[Arrival]) -> None:
        while stuck := [place for queue in self.waiting.values() if (place := self._is_stuck(*queue[0], now))]:
            first = min(
                place for queue in self.waiting.values() if (place := queue[0][1]) and place.run == stuck[0].run
            )
            run = self._runs.setdefault(first.run, Run(first.run))
            log.info("record %d of a sent file has not come; going on from %d", run.expected, first.number)
            run.expected, run.gaps, self._now = first.number, run.gaps + 1, now
            self._release(admitted)

    def _is_stuck(self, arrival: Arrival, place: Place | None, now: float) -> Place | None:
        run = self._runs.get(place.run) if place else None
        return place if now - max(arrival[0], run.moved_at if run else 0) > GAP_SECONDS else None
