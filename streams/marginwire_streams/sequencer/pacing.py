"""Ending a step only when its shard is about to be ready for one.

A step that moves every price costs the same with a hundred events as with ten thousand, so a shard that was given
steps faster than it can end them would never catch up. While a shard is busy with the last step that we ended, what we
write to it is marked as going on. The marks are in the journal, so a replay ends the same steps.

A monitor's copy repeats each step at a lower priority. Where cores are short it could never catch up either, so steps
also grow while the monitor beside us is behind.
"""

import statistics
import time
from collections import deque
from collections.abc import Callable

from confluent_kafka import KafkaError, KafkaException, Message, TopicPartition

from marginwire_streams.journal.records import Progress
from marginwire_streams.kafka.cluster import Cluster
from marginwire_streams.kafka.topics import JOURNAL
from marginwire_streams.role.status import Role

LONGEST_STEP_SECONDS = 1.0  # whatever the shard does, so that one that is behind still publishes as it goes
LEAD_SECONDS = 0.028  # about how long a write takes to get there: the next step should arrive as this one ends
LOOK_SECONDS = 0.005
USUAL_BACKLOG_SECONDS = 1.0  # of a monitor that keeps up
STEP_PER_BACKLOG = 0.25
LONGEST_FOR_A_MONITOR = 0.75


def least_step_seconds(monitor_backlog: float) -> float:
    return min(max(monitor_backlog - USUAL_BACKLOG_SECONDS, 0) * STEP_PER_BACKLOG, LONGEST_FOR_A_MONITOR)


class Pace:
    """One shard's."""

    def __init__(self) -> None:
        self.ends: deque[int] = deque(maxlen=2)  # the offsets of steps that it has yet to commit
        self._started = self._written = 0.0
        self._durations = deque([0.0], maxlen=5)

    def note_written(self, offset: int, now: float) -> None:
        self._started, self._written = self._started if self.ends else now, now
        self.ends.append(offset)

    def note_committed(self, committed: int, now: float) -> None:
        if committed < 0:  # nothing to go by
            self.ends.clear()
        while self.ends and self.ends[0] < committed:
            self.ends.popleft()
            self._durations.append(now - self._started)
            self._started = now

    def is_due_soon(self, now: float) -> bool:
        return bool(self.ends) and now - self._written < LONGEST_STEP_SECONDS

    def is_busy(self, now: float, least_step: float = 0.0) -> bool:
        if now - self._written < least_step:
            return True
        if not self.ends or now - self._written > LONGEST_STEP_SECONDS:
            return False
        return len(self.ends) > 1 or now < self._started + statistics.median(self._durations) - LEAD_SECONDS


class Pacing:
    def __init__(self, cluster: Cluster, shards: int, role: Role) -> None:
        self._role = role
        self.unended: set[int] = set()  # shards whose latest record left a step open
        self.progress = [Progress(0)] * shards  # as each was last seen to commit
        self._journal, self._paces = cluster.topic(JOURNAL), [Pace() for _ in range(shards)]
        # It never subscribes. Reading uncommitted, it is answered at once while a shard's transaction is open.
        self._consumer = cluster.consumer("shards", {"isolation.level": "read_uncommitted"})

    def note_end(self, shard: int) -> Callable[[KafkaError | None, Message], None]:
        """A delivery callback for the record that ends a step."""

        def delivered(error: KafkaError | None, message: Message) -> None:
            if error is None:
                self._paces[shard].note_written(message.offset() or 0, time.monotonic())

        return delivered

    def look(self, *, at_all: bool = False) -> None:
        shards = (shard for shard, pace in enumerate(self._paces) if pace.ends or at_all)
        if awaited := [TopicPartition(self._journal, shard) for shard in shards]:
            try:
                answers = self._consumer.committed(awaited, 0.25)
            except KafkaException:
                return
            for answer in answers:
                self._paces[answer.partition].note_committed(answer.offset, time.monotonic())
                self.progress[answer.partition] = Progress.from_note(answer.metadata) or self.progress[answer.partition]

    def busy(self) -> set[int]:
        now, least_step = time.monotonic(), least_step_seconds(self._role.monitor_backlog)
        return {shard for shard, pace in enumerate(self._paces) if pace.is_busy(now, least_step)}

    def wait_for_a_shard(self, seconds: float) -> None:
        """Input waits in the client meanwhile: a transaction that no shard could start on would only be in the way."""
        deadline = time.monotonic() + seconds
        self.look()
        while len(self.busy()) == len(self._paces) and time.monotonic() < deadline:
            time.sleep(LOOK_SECONDS)
            self.look()

    @property
    def is_waiting(self) -> bool:
        """Whether it should look again soon: for a step to end, or to time a shard that should soon be done."""
        return bool(self.unended) or any(pace.is_due_soon(time.monotonic()) for pace in self._paces)
