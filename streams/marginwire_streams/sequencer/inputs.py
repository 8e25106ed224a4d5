"""Fetching every input partition into the merge, and finding out how far each has been read."""

import logging
import time
from collections.abc import Callable, Iterable
from contextlib import suppress

from confluent_kafka import OFFSET_END, Consumer, KafkaError, KafkaException, Message, TopicPartition

from marginwire_schemas.fields import time_text
from marginwire_schemas.journal import Alarm
from marginwire_streams.kafka.cluster import Cluster
from marginwire_streams.kafka.group import Partition, require_sound_consumer
from marginwire_streams.kafka.reader import watermarks
from marginwire_streams.kafka.retries import Retries
from marginwire_streams.sequencer.merge import MEETING_CALLS, TOPIC_ORDER, Lane, Merge

BATCH_RECORDS = 10_000
ASK_SECONDS = 1.0
FETCH_SECONDS = 0.02  # to wait for records that are known to be there
LOOK_SECONDS = 1.0  # between looks for new partitions, and for what holds up the clock
TELL_SECONDS = 5.0

log = logging.getLogger(__name__)


class Inputs:
    def __init__(self, cluster: Cluster, retries: Retries, hold_seconds: float, tell: Callable[[Alarm], None]) -> None:
        self.merge = Merge()
        self._retries, self._hold_seconds, self._tell = retries, hold_seconds, tell
        self._ranks = {cluster.topic(name): rank for rank, name in enumerate(TOPIC_ORDER)}
        # The end of a partition is told even where it lies past a transaction's marker, which is no record.
        self._consumer = cluster.consumer("readers", {"enable.partition.eof": True})
        # Apart, since a broker answers one connection in order. Reading uncommitted, it sees past open transactions.
        self._asker = cluster.consumer("readers", {"isolation.level": "read_uncommitted"})
        self._paused: set[Partition] = set()
        self._held: dict[Partition, tuple[int, float]] = {}  # the position that it is stuck at, and since when
        self._told: set[Partition] = set()
        self._looked_at = 0.0

    def partitions(self) -> list[Partition]:
        return self._retries.retry("list the input topics", self._list_partitions)

    def _list_partitions(self) -> list[Partition]:
        topics = [self._asker.list_topics(name, ASK_SECONDS).topics[name] for name in self._ranks]
        if error := next((topic.error for topic in topics if topic.error), None):
            raise KafkaException(error)
        return [(topic.topic, number) for topic in topics for number in topic.partitions]

    def first_kept(self, partition: Partition) -> int:
        return watermarks(self._asker, partition, self._retries)[0]

    def start(self, positions: dict[Partition, int]) -> None:
        for partition, offset in positions.items():
            self.merge.lanes[partition] = Lane(self._ranks[partition[0]], offset)
        self._fetch_from_position(positions)

    def stop(self) -> None:
        self._stop_fetching(self.merge.lanes.keys() - self._paused)
        self.merge, self._paused = Merge(), set()

    def _fetch_from_position(self, partitions: Iterable[Partition]) -> None:
        self._consumer.incremental_assign(
            [TopicPartition(*each, self.merge.lanes[each].position) for each in partitions]
        )

    def _stop_fetching(self, partitions: Iterable[Partition]) -> None:
        self._consumer.incremental_unassign([TopicPartition(*each) for each in partitions])

    def fetch(self, seconds: float) -> int:
        """What has arrived, waiting only for the first record. Return how many there were."""
        first = self._consumer.poll(seconds)
        messages = [] if first is None else [first, *self._consumer.consume(BATCH_RECORDS, 0)]
        records = [message for message in messages if message.error() is None]
        self.merge.add(records, time.time())
        if len(records) < len(messages):
            for message in messages:
                if error := message.error():
                    self._handle(error, message)
        return len(records)

    def _handle(self, error: KafkaError, message: Message) -> None:
        partition = message.topic() or "", message.partition() or 0
        if error.code() == KafkaError._PARTITION_EOF:
            lane = self.merge.lanes[partition]
            lane.position = max(lane.position, message.offset() or 0)
        elif error.code() == KafkaError._AUTO_OFFSET_RESET and partition in self.merge.lanes:
            self._skip_expired(partition)
        else:
            require_sound_consumer(error)
            log.warning("the consumer goes on after: %s", error.str())

    def _skip_expired(self, partition: Partition) -> None:
        lane, first = self.merge.lanes[partition], self.first_kept(partition)
        message = (
            f"{_name(partition)} no longer holds offset {lane.position}, which was to be read next, "
            f"and now starts at {first}: input was lost, and margins may be too low until it is sent again"
        )
        self._tell(Alarm("input_lost", message))
        lane.position = first
        lane.ends.clear()
        self._stop_fetching([partition])
        self._fetch_from_position([partition])

    def read_to_now(self, fetched: int) -> None:
        """Ask where each partition ends, and fetch that far if it takes no time to speak of."""
        now = time.time()
        for partition, end in _ends(self._asker, self.merge.lanes).items():
            self.merge.lanes[partition].note_end(end, now)
        deadline = time.monotonic() + FETCH_SECONDS
        while fetched < BATCH_RECORDS and not self.merge.has_fetched(now) and (left := deadline - time.monotonic()) > 0:
            fetched += self.fetch(left)
        if time.monotonic() - self._looked_at > LOOK_SECONDS:
            self._add_new_partitions()
            self._watch_held(now)
            self._looked_at = time.monotonic()

    def pause_those_far_ahead(self) -> None:
        if (ahead := self.merge.far_ahead(self._paused)) != self._paused:
            self._stop_fetching(ahead - self._paused)
            self._fetch_from_position(self._paused - ahead)
            self._paused = ahead

    def _add_new_partitions(self) -> None:
        with suppress(KafkaException):
            if added := [each for each in self._list_partitions() if each not in self.merge.lanes]:
                log.info("now also reading %s", ", ".join(map(_name, added)))
                self.start(dict.fromkeys(added, 0))

    def _watch_held(self, now: float) -> None:
        """A partition holds up the clock while it is neither read to its end nor moving."""
        lanes = self.merge.lanes
        behind = [each for each, lane in lanes.items() if not lane.is_read_to(now) and each not in self._paused]
        stuck = {each: held for each in behind if (held := self._held.get(each)) and held[0] == lanes[each].position}
        self._held = {each: stuck.get(each) or (lanes[each].position, now) for each in behind}
        self._told &= stuck.keys()
        late = [each for each, (_, since) in stuck.items() if now - since > min(TELL_SECONDS, self._hold_seconds)]
        stable = _ends(self._consumer, [each for each in late if lanes[each].ends and not lanes[each].is_passed_over])
        blocked = [each for each, end in stable.items() if end <= lanes[each].position]
        if untold := [each for each in late if each not in self._told]:
            self._told.update(untold)
            self._tell_held(untold, is_blocked=untold[0] in blocked)
        for partition in blocked:
            if now - stuck[partition][1] > self._hold_seconds:
                self._pass_over(partition)

    def _tell_held(self, partitions: list[Partition], *, is_blocked: bool) -> None:
        why = "a producer's transaction is open on" if is_blocked else "Kafka does not answer for"
        more = f" and {len(partitions) - 1} more" if len(partitions) > 1 else ""
        message = (
            f"the clock has stood still since {time_text(round(self._held[partitions[0]][1]))}, because {why} "
            f"{_name(partitions[0])}{more}; all input waits meanwhile"
        )
        self._tell(Alarm("clock_held", message, "warning"))

    def _pass_over(self, partition: Partition) -> None:
        lane = self.merge.lanes[partition]
        lane.passed_over_at = lane.position
        calls = ", and no call falls overdue" if lane.rank in MEETING_CALLS else ""
        message = (
            f"a producer's transaction has been open on {_name(partition)} for {self._hold_seconds:g} seconds, so the "
            f"clock goes on without that partition. Until the transaction ends, nothing from offset {lane.position} on "
            f"counts in margins, expiries or closes{calls}"
        )
        self._tell(Alarm("input_blocked", message))

    def lag(self) -> int:
        """Offsets that were there at the last look, and are not yet released."""
        lanes = self.merge.lanes.values()
        return sum(max((lane.ends[-1][0] if lane.ends else lane.position) - lane.first_unreleased, 0) for lane in lanes)


def _ends(consumer: Consumer, partitions: Iterable[Partition]) -> dict[Partition, int]:
    """In one request to each broker. Those that it gets no answer for are left out."""
    wanted = [TopicPartition(*each, OFFSET_END) for each in partitions]
    try:
        answers = consumer.offsets_for_times(wanted, ASK_SECONDS) if wanted else []
    except KafkaException:
        return {}
    return {(each.topic, each.partition): each.offset for each in answers if each.error is None and each.offset >= 0}


def _name(partition: Partition) -> str:
    return f"partition {partition[1]} of {partition[0]}"
