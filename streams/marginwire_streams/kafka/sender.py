"""Putting events on their input topics, in an order that the sequencer keeps."""

import secrets
from collections.abc import Iterable
from itertools import chain, pairwise

from confluent_kafka import KafkaError, KafkaException, Message

from marginwire_schemas.codec import encode
from marginwire_schemas.inputs import Input
from marginwire_streams.console.errors import CannotRun
from marginwire_streams.kafka.cluster import Cluster
from marginwire_streams.kafka.order import Place

DELIVERY_MS = 60_000

Outgoing = tuple[float, str, bytes]  # time, topic, record


def send_events(cluster: Cluster, events: Iterable[Input]) -> None:
    sender = Sender(cluster)
    sender.send((0.0, event.topic, encode(event)) for event in events)
    sender.flush()


def send_command(cluster: Cluster, raw: bytes) -> None:
    """Whatever its type, an action of the desk goes on this one topic, so that it is never taken for the feed."""
    sender = Sender(cluster)
    sender.send([(0.0, "commands", raw)])
    sender.flush()


class Sender:
    """Numbers its records, and puts them all on partition 0, whose topics all go to one sequencer."""

    def __init__(self, cluster: Cluster) -> None:
        self.count = 0
        self._cluster, self._run = cluster, secrets.randbits(64)
        self._failures: list[KafkaError] = []
        settings = {
            "on_delivery": self._note_failure,
            "delivery.report.only.error": True,
            "message.timeout.ms": DELIVERY_MS,
        }
        self._producer = cluster.producer(settings)

    def _note_failure(self, error: KafkaError | None, _: Message) -> None:
        if error is not None and not self._failures:
            self._failures.append(error)

    def send(self, events: Iterable[Outgoing]) -> None:
        for (time, topic, raw), following in pairwise(chain(events, [(-1.0, "", b"")])):
            self._produce(self._cluster.topic(topic), raw, Place(self._run, self.count, following[0] == time))
            self.count += 1
        self._producer.poll(0)

    def _produce(self, topic: str, raw: bytes, place: Place) -> None:
        while not self._failures:
            try:
                return self._producer.produce(topic, raw, partition=0, headers=place.header())
            except BufferError:
                self._producer.poll(0.1)
            except KafkaException as failure:
                self._failures.append(failure.args[0])
        return self.flush()

    def flush(self) -> None:
        while not self._failures and self._producer.flush(1):
            pass
        if self._failures:
            raise CannotRun(f"not every event was sent ({self._failures[0].str()}); it is safe to send them all again")
