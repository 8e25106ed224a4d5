"""What a run left in Kafka, read with a plain consumer and none of the service's Kafka code."""

import json
from contextlib import closing, contextmanager
from dataclasses import dataclass
from typing import NamedTuple

from confluent_kafka import OFFSET_BEGINNING, Consumer, KafkaError, KafkaException, TopicPartition

from marginwire_schemas.inputs import INPUT_TOPICS
from marginwire_schemas.outputs import OUTPUT_TOPICS
from tests.support.broker import QUIET
from tests.support.service import wait_until


class Record(NamedTuple):
    topic: str
    partition: int
    offset: int
    value: bytes
    time: float  # when Kafka took it
    key: bytes | None


@dataclass(frozen=True)
class Evidence:
    inputs: list[Record]
    journal: list[Record]
    outputs: list[Record]
    processed: dict[int, int]  # each shard's committed journal offset
    stretches: list[dict]  # the records of journal-rules
    aborted: int  # journal and output records that only a read_uncommitted consumer sees


def _require_no_error(answers):
    if error := next((each.error for each in answers if each.error), None):
        raise KafkaException(error)


class Observer:
    """It keeps its connections between questions, since it asks several times a second."""

    def __init__(self, brokers, prefix):
        self._brokers, self._prefix, self._kept = brokers, prefix, {}

    def close(self):
        while self._kept:
            self._kept.popitem()[1].close()

    @contextmanager
    def avoiding(self, address):
        """A frozen broker takes a connection and never answers."""
        every, self._brokers = self._brokers, ",".join(each for each in self._brokers.split(",") if each != address)
        self.close()
        yield
        self._brokers = every

    def _consumer(self, group, isolation):
        settings = {"bootstrap.servers": self._brokers, "group.id": self._prefix + group, "isolation.level": isolation}
        reading = {"enable.auto.commit": False, "enable.partition.eof": True, "fetch.wait.max.ms": 10}
        return Consumer(settings | reading | {"fetch.queue.backoff.ms": 10, "logger": QUIET})

    def _ask(self, question, group="checker", isolation="read_uncommitted"):
        """Again and anew until it is answered, since leaders and coordinators move for a while after a fault."""
        key, refusals = (group, isolation), []

        def ask():
            if key not in self._kept:
                self._kept[key] = self._consumer(*key)
            try:
                return question(self._kept[key])
            except KafkaException as refusal:
                refusals.append(refusal)
                return self._kept.pop(key).close()

        return wait_until(ask, lambda: f"Kafka's answer: {refusals[-1:]}")

    def _partitions(self, names):
        def question(consumer):
            topics = [consumer.list_topics(self._prefix + name, 10).topics[self._prefix + name] for name in names]
            _require_no_error(topics)
            return [(topic.topic, number) for topic in topics for number in topic.partitions]

        return self._ask(question)

    def ends(self, names, isolation="read_uncommitted"):
        partitions = self._partitions(names)

        def question(consumer):
            return {each: consumer.get_watermark_offsets(TopicPartition(*each), 5)[1] for each in partitions}

        return self._ask(question, isolation=isolation)

    def committed(self, group, partitions):
        def question(consumer):
            _require_no_error(answers := consumer.committed([TopicPartition(*each) for each in partitions], 10))
            return {(each.topic, each.partition): max(each.offset, 0) for each in answers}

        return self._ask(question, group)

    def read(self, names, isolation="read_committed"):
        records = []
        with closing(self._consumer("checker", isolation)) as consumer:
            unfinished = set(self._partitions(names))
            consumer.assign([TopicPartition(*each, OFFSET_BEGINNING) for each in unfinished])

            def is_at_end():
                for each in consumer.consume(100_000, 0.1):
                    if each.error() is None:
                        place, taken = (each.topic(), each.partition(), each.offset()), each.timestamp()[1] / 1000
                        records.append(Record(*place, each.value(), taken, each.key()))
                    elif each.error().code() == KafkaError._PARTITION_EOF:
                        unfinished.discard((each.topic(), each.partition()))
                    else:
                        raise KafkaException(each.error())
                return not unfinished

            wait_until(is_at_end, f"the end of {names}", 300)
        return records

    def evidence(self):
        """Call once the workers have stopped."""
        written = ["journal", *OUTPUT_TOPICS]
        wait_until(lambda: self.ends(written) == self.ends(written, "read_committed"), "open transactions to end")
        journal, outputs = self.read(["journal"]), self.read(OUTPUT_TOPICS)
        committed = self.committed("shards", self._partitions(["journal"]))
        processed = {shard: offset for (_, shard), offset in committed.items()}
        aborted = len(self.read(written, "read_uncommitted")) - len(journal) - len(outputs)
        stretches = [json.loads(each.value) for each in self.read(["journal-rules"])]
        return Evidence(self.read(INPUT_TOPICS), journal, outputs, processed, stretches, aborted)
