"""Membership of a consumer group: which partitions are ours, and how far each is committed."""

import logging
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

from confluent_kafka import Consumer, KafkaError, KafkaException, Message, TopicPartition

from marginwire_streams.console.errors import CannotRun
from marginwire_streams.kafka.cluster import Cluster
from marginwire_streams.kafka.reader import watermarks
from marginwire_streams.kafka.retries import CALL_SECONDS, Retries, refuse_if_lasting

Partition = tuple[str, int]
Committed = dict[Partition, tuple[int, str]]  # the offset (negative if there is none) and the note stored with it

log = logging.getLogger(__name__)


def require_sound_consumer(error: KafkaError) -> None:
    refuse_if_lasting(error, "let us read")
    if error.fatal() or error.code() == KafkaError._FATAL:
        raise CannotRun(f"the consumer cannot go on: {error.str()}")


class Group:
    """`on_assign` gets what is committed and returns where to start. Every callback runs inside `take`.

    Partitions are revoked while they are still ours, and lost when another worker may have them already.
    """

    def __init__(
        self,
        cluster: Cluster,
        name: str,
        topics: Iterable[str],
        retries: Retries,
        *,
        on_assign: Callable[[Committed], dict[Partition, int]],
        on_revoke: Callable[[list[Partition]], None],
        on_lost: Callable[[list[Partition]], None],
        on_expired: Callable[[Partition], None],
    ) -> None:
        self.positions: dict[Partition, int] = {}  # the next offset to be taken, of every partition that is ours
        self.joined = self._is_closing = False
        self.is_shut_out = False  # by members that share the work in another way
        self._on_assign, self._on_revoke, self._on_lost, self._on_expired = on_assign, on_revoke, on_lost, on_expired
        self._retries, self._rebalanced = retries, False
        self.consumer: Consumer = cluster.consumer(name, {"partition.assignment.strategy": "cooperative-sticky"})
        self.consumer.subscribe(list(map(cluster.topic, topics)), self._assigned, self._revoked, self._lost)

    def close(self) -> None:
        self._is_closing = True
        self._on_revoke = self._on_lost = lambda partitions: None
        self.consumer.close()

    def _assigned(self, consumer: Consumer, partitions: list[TopicPartition]) -> None:
        if self._is_closing:  # a consumer that is closing never answers a question about offsets
            return
        starts = self._on_assign(self.committed([(each.topic, each.partition) for each in partitions]))
        self.positions.update(starts)
        self.joined, self._rebalanced, self.is_shut_out = True, True, False
        assignment = [TopicPartition(*partition, offset) for partition, offset in starts.items()]
        consumer.incremental_assign(assignment)

    def _revoked(self, consumer: Consumer, partitions: list[TopicPartition]) -> None:
        self._on_revoke(self._give_up(partitions))

    def _lost(self, consumer: Consumer, partitions: list[TopicPartition]) -> None:
        self.joined = False
        self._on_lost(self._give_up(partitions))

    def _give_up(self, partitions: list[TopicPartition]) -> list[Partition]:
        ours = [(each.topic, each.partition) for each in partitions if (each.topic, each.partition) in self.positions]
        self._rebalanced = True
        for partition in ours:
            del self.positions[partition]
        return ours

    def committed(self, partitions: Iterable[Partition]) -> Committed:
        """Waits for any transaction that may still move one of these offsets, so the answer is final."""
        wanted = [TopicPartition(*partition) for partition in partitions]

        def ask() -> Committed:
            answers = self.consumer.committed(wanted, CALL_SECONDS) if wanted else []
            if failed := next((each.error for each in answers if each.error), None):
                raise KafkaException(failed)
            return {(each.topic, each.partition): (each.offset, each.metadata or "") for each in answers}

        return self._retries.retry("tell the committed offsets", ask)

    def membership(self) -> Any | None:
        """What lets the broker refuse our commit once we have been replaced.

        A consumer that has fallen out of its group has no member id, and the broker checks nothing for such a one.
        """
        metadata, member = self.consumer.consumer_group_metadata(), self.consumer.memberid()
        return metadata if member and member.encode() in metadata else None

    def take(self, most: int, seconds: float) -> list[Message]:
        """What has arrived, waiting only for the first record."""
        self._rebalanced = False
        first = self.consumer.poll(seconds)
        messages = [] if first is None else [first, *self.consumer.consume(most - 1, 0)]
        # Some of these may no longer be ours. A rebalance also pauses the partitions that stay, from another thread,
        # and librdkafka may then go on from before this batch.
        if self._rebalanced:
            self.rewind(self.positions)
            return []
        records = [message for message in messages if message.error() is None and self._advance(message)]
        if len(records) < len(messages):
            for message in messages:
                if error := message.error():
                    self._handle(error, (message.topic() or "", message.partition() or 0))
        return records

    def _advance(self, message: Message) -> bool:
        """False for a record that was taken before: whatever the client does, none is applied twice."""
        partition, offset = (message.topic() or "", message.partition() or 0), message.offset() or 0
        if offset < self.positions[partition]:
            return False
        self.positions[partition] = offset + 1
        return True

    def _handle(self, error: KafkaError, partition: Partition) -> None:
        require_sound_consumer(error)
        if error.code() == KafkaError._AUTO_OFFSET_RESET and partition in self.positions:
            self._on_expired(partition)
        elif error.code() == KafkaError.INCONSISTENT_GROUP_PROTOCOL:
            if not self.is_shut_out:
                log.info("waiting for the workers of an earlier release to leave the group")
            self.is_shut_out = True
        else:
            log.warning("the consumer goes on after: %s", error.str())

    def rewind(self, positions: dict[Partition, int]) -> None:
        self.positions.update(positions)
        for partition in list(positions):
            self._retries.retry("go back", partial(self._seek, partition))

    def _seek(self, partition: Partition) -> None:
        """A seek needs a running fetcher. That takes a moment to start, and stops for good at an expired offset.

        An assignment would restart it, but could be taken for its answer to a rebalance under way.
        """
        try:
            self.consumer.seek(TopicPartition(*partition, self.positions[partition]))
        except KafkaException:
            first, end = self._bounds(partition)
            if not first <= self.positions[partition] <= end:
                self._on_expired(partition)
            raise

    def _bounds(self, partition: Partition) -> tuple[int, int]:
        return watermarks(self.consumer, partition, self._retries)

    def lag(self) -> int:
        """Offsets not yet taken, as of the last fetch."""
        ends = (
            (self.consumer.get_watermark_offsets(TopicPartition(*each), cached=True), at)
            for each, at in self.positions.items()
        )
        return sum(max(0, bounds[1] - at) for bounds, at in ends if bounds)
