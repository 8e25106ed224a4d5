"""Reading a stretch of one partition, outside any group."""

import time
from collections.abc import Callable, Iterator
from typing import Any, Self, TypeVar

from confluent_kafka import Consumer, KafkaError, KafkaException, Message, TopicPartition

from marginwire_streams.console.errors import CannotRun
from marginwire_streams.kafka.cluster import Cluster
from marginwire_streams.kafka.retries import CALL_SECONDS, Retries, refuse_if_lasting

T = TypeVar("T")


def watermarks(consumer: Consumer, partition: tuple[str, int], retries: Retries) -> tuple[int, int]:
    where = TopicPartition(*partition)
    return _ask_leader(consumer, where.topic, lambda: consumer.get_watermark_offsets(where, CALL_SECONDS), retries)


def _ask_leader(consumer: Consumer, topic: str, ask: Callable[[], T], retries: Retries) -> T:
    def attempt() -> T:
        try:
            return ask()
        except KafkaException:
            consumer.list_topics(topic, CALL_SECONDS)  # or the client would go on asking a leader that has died
            raise

    return retries.retry(f"read {topic}", attempt)


class Reader:
    def __init__(self, cluster: Cluster, retries: Retries | None = None) -> None:
        self._cluster, self._retries = cluster, retries or Retries()
        settings = {"enable.partition.eof": True, "fetch.wait.max.ms": 10, "max.partition.fetch.bytes": 8 << 20}
        self._consumer = cluster.consumer("readers", settings)
        self._uncommitted: Consumer | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._consumer.close()
        if self._uncommitted is not None:
            self._uncommitted.close()

    def _metadata(self, name: str) -> Any:
        topic = self._cluster.topic(name)
        return self._retries.retry(f"read {topic}", lambda: self._consumer.list_topics(topic, CALL_SECONDS)).topics[
            topic
        ]

    def has_topic(self, name: str) -> bool:
        error = self._metadata(name).error
        return error is None or error.code() != KafkaError.UNKNOWN_TOPIC_OR_PART

    def partition_count(self, name: str) -> int:
        def count() -> int:
            if error := (metadata := self._metadata(name)).error:
                raise KafkaException(error)
            return len(metadata.partitions)

        return self._retries.retry(f"read {self._cluster.topic(name)}", count)

    def end(self, name: str, partition: int) -> int:
        """Past open transactions too. Reading up to it waits for them, as committed records may lie behind."""
        consumer = self._uncommitted = self._uncommitted or self._cluster.consumer(
            "readers", {"isolation.level": "read_uncommitted"}
        )
        return watermarks(consumer, (self._cluster.topic(name), partition), self._retries)[1]

    def read_whole(self, name: str, partition: int) -> Iterator[Message]:
        return self.read(name, partition, None, self.end(name, partition))

    def bounds(self, name: str, partition: int) -> tuple[int, int]:
        """The first offset that is still kept, and the one after the last that is stable."""
        return watermarks(self._consumer, (self._cluster.topic(name), partition), self._retries)

    def offset_at(self, name: str, partition: int, time: float) -> int | None:
        """Of the first record written at or after `time`; None if there is none."""
        where = TopicPartition(self._cluster.topic(name), partition, max(int(time * 1000), 0))
        [found] = _ask_leader(
            self._consumer, where.topic, lambda: self._consumer.offsets_for_times([where], CALL_SECONDS), self._retries
        )
        return found.offset if found.offset >= 0 else None

    def read(self, name: str, partition: int, start: int | None = None, end: int | None = None) -> Iterator[Message]:
        """Committed records from `start` up to `end`; by default, all that there are now."""
        if start is None or end is None:
            first, after_last = self.bounds(name, partition)
            start, end = first if start is None else start, after_last if end is None else end
        if start >= end:
            return
        topic, since = self._cluster.topic(name), time.monotonic()
        self._consumer.assign([TopicPartition(topic, partition, start)])
        try:
            while True:
                message = self._consumer.poll(0.5)
                error = message.error() if message else None
                if message is not None and error is None:
                    if (message.offset() or 0) >= end:
                        return
                    since = time.monotonic()
                    yield message
                elif message is not None and error is not None and error.code() == KafkaError._PARTITION_EOF:
                    if (message.offset() or 0) >= end:
                        return
                elif error is not None and error.code() == KafkaError._AUTO_OFFSET_RESET:
                    raise CannotRun(f"partition {partition} of {topic} no longer holds offsets {start} to {end - 1}")
                else:
                    if error is not None:
                        refuse_if_lasting(error, f"read {topic}")
                    self._retries.wait(f"read {topic}", error.str() if error else "no answer", since)
        finally:
            self._consumer.unassign()
