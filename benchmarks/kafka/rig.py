"""The service with the standard book, a reader of its calls, and a replay of its input to check it against."""

import time
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from datetime import UTC, datetime
from itertools import chain, islice
from pathlib import Path

import numpy as np
import orjson
from confluent_kafka import Consumer, TopicPartition

from benchmarks.book import Book, Event, record_of
from benchmarks.kafka.load import PROBE_ACCOUNTS, Load, Sender, probe_reference, templates
from benchmarks.measure import memory_bytes
from marginwire_models.book.figures import TOTAL
from marginwire_models.engine.engine import Engine
from marginwire_models.numerics.arrays import Floats
from marginwire_models.numerics.money import money_text
from marginwire_schemas.codec import INPUT_BY_TYPE
from marginwire_schemas.journal import Entry, Step
from marginwire_streams.kafka import sender
from marginwire_streams.kafka.cluster import Cluster
from tests.support.broker import LocalKafka
from tests.support.service import NewWorker, wait_until

GIVE_UP_SECONDS = 300


class Broker(LocalKafka):
    """With Java's optimising compiler, as in production. The tests' brokers do without it, to start sooner."""

    java_options = ("-XX:+UseSerialGC", "-XX:-UsePerfData")


def reader_from_now(cluster: Cluster, name: str) -> Consumer:
    consumer = cluster.consumer("benchmark")
    partitions = [
        TopicPartition(cluster.topic(name), each)
        for each in consumer.list_topics(timeout=30).topics[cluster.topic(name)].partitions
    ]
    consumer.assign(
        [TopicPartition(each.topic, each.partition, consumer.get_watermark_offsets(each, 30)[1]) for each in partitions]
    )
    return consumer


def probe_latencies(reader: Consumer, load: Load, field: str) -> Floats:
    """From each probe's intended time to its event being read. An account's events answer its probes in order."""
    times, waiting = load.probe_times, defaultdict[str, deque[int]](deque)
    for number in range(len(times)):
        waiting[f"P{(load.first_probe + number) % PROBE_ACCOUNTS}"].append(number)
    latencies, left = np.zeros(len(times)), len(times)
    while left:
        if time.time() > times[-1] + GIVE_UP_SECONDS:
            raise AssertionError(f"{left} probes were never answered")
        if (message := reader.poll(0.2)) is not None and not message.error():
            event = orjson.loads(message.value() or b"")
            if waiting.get(event[field]):
                number = waiting[event[field]].popleft()
                latencies[number], left = time.time() - times[number], left - 1
    reader.close()
    return latencies


def role_processes(worker: NewWorker) -> list[int]:
    """The largest last: that is the shard role's."""
    children = Path(f"/proc/{worker.process.pid}/task/{worker.process.pid}/children").read_text().split()
    return sorted([worker.process.pid, *map(int, children)], key=lambda pid: memory_bytes(pid, "VmRSS"))


def processor_seconds(pid: int) -> float:
    return sum(map(int, Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13])) / 100


class Rig:
    def __init__(self, cluster: Cluster, book: Book) -> None:
        self.cluster, self.book, self.pool = cluster, book, templates(book)
        self.sender, self.replay, self._probes = Sender(self.pool), Engine(quiet=True), 0
        self._files = sender.Sender(cluster)

    def worker(self, roles: str = "sequencer,shard") -> NewWorker:
        return NewWorker(self.cluster.brokers, self.cluster.prefix, "--shards", 1, roles=roles)

    def send(self, events: Iterable[Event]) -> tuple[list[bytes], float]:
        """As one step. Return the records, and when the first was produced."""
        now = time.time()
        records = [(now, INPUT_BY_TYPE[event["type"]].topic, record_of(event, now)) for event in events]
        started = time.time()
        self._files.send(records)
        self._files.flush()
        return [record for _, _, record in records], started

    def open_the_book(self) -> None:
        quiet = [{"type": "house", "amend": True, "stale_minutes": 600}]
        self.check(
            *self.send(
                chain(self.book.reference(), quiet, probe_reference(), self.book.collateral(), self.book.trades())
            )
        )

    def load(
        self, rate: int, seconds: float, at_end: Callable[[], None] = lambda: None, **probing: int
    ) -> tuple[Load, Floats]:
        """Send at a rate, and check the margins that it ends in."""
        reader, load = (
            reader_from_now(self.cluster, "calls"),
            Load(rate, seconds, time.time() + 0.5, self._probes, **probing),
        )
        self._probes += len(load.probe_times)
        self.sender.start(self.cluster, load)
        latencies = probe_latencies(reader, load, "margin_account")
        at_end()
        self.sender.finish()
        self.check((record for *_, record in load.records(self.pool)), time.time() - 3)
        return load, latencies

    def check(self, records: Iterable[bytes], since: float) -> None:
        """Every account's latest published total must come to equal a replay's, at the same valuation minute."""
        entries = (Entry(record, "replay", None, 0) for record in records)
        while batch := list(islice(entries, 50_000)):
            self.replay.step(Step(0.0 if self.replay.state.clock else time.time(), batch, partial=True))
        consumer, topic = self.cluster.consumer("benchmark"), self.cluster.topic("requirements")
        partitions = consumer.list_topics(timeout=30).topics[topic].partitions
        consumer.assign(
            consumer.offsets_for_times([TopicPartition(topic, each, int(since * 1000)) for each in partitions], 30)
        )
        published: dict[str, str] = {}

        def differences() -> int:
            while messages := consumer.consume(50_000, 0.2):
                events = (orjson.loads(each.value() or b"") for each in messages if not each.error())
                published.update((each["account"], each["total"]) for each in events if each["type"] == "requirement")
            self.replay.step(Step(time.time(), []))
            totals = self.replay.state.accounts.figures[: self.book.accounts, TOTAL].tolist()
            names = (each.account for each in self.replay.state.accounts.definitions)
            return sum(
                published.get(name, "0.00") != money_text(total, 2) for name, total in zip(names, totals, strict=False)
            )

        wait_until(lambda: not differences(), lambda: f"replay's margins; {differences()} differ", GIVE_UP_SECONDS)
        consumer.close()


@contextmanager
def standard_rig() -> Iterator[Rig]:
    """A new broker that holds the standard book, with every charge on. No worker runs."""
    with Broker() as kafka:
        rig = Rig(Cluster(kafka.address), Book(start=datetime.now(UTC), charges=True))
        with closing(rig.sender):
            with rig.worker().ready() as worker:
                rig.open_the_book()
                worker.stop()
            yield rig
