"""The peers: a bare transactional copy with confluent-kafka, and a Faust agent that counts in a table."""

import asyncio
import logging
import multiprocessing
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import orjson
from confluent_kafka import Consumer

from benchmarks.kafka.load import PROBE_KEY
from marginwire_streams.kafka.cluster import Cluster


def copy(pipe: Connection, cluster: Cluster, sources: list[str], target: str, probes: str, count: int) -> None:
    """With our own client settings. Reports once it has joined, and the seconds that `count` records took."""
    producer = cluster.producer({"transactional.id": cluster.topic(f"{target}-{time.time()}")})
    producer.init_transactions(60)
    consumer: Consumer = cluster.consumer(f"{target}-{time.time()}", {"auto.offset.reset": "earliest"})
    consumer.subscribe(list(map(cluster.topic, sources)), on_assign=lambda *_: pipe.send("joined"))
    target, probes, copied, started = cluster.topic(target), cluster.topic(probes), 0, 0.0
    while not count or copied < count:
        if (first := consumer.poll(0.1)) is None:
            continue
        started = started or time.perf_counter()
        messages = [first, *consumer.consume(9999, 0)]
        producer.begin_transaction()
        for message in messages:
            key = message.key()
            producer.produce(probes if key == PROBE_KEY else target, message.value(), key)
        positions = [each for each in consumer.position(consumer.assignment()) if each.offset >= 0]
        producer.send_offsets_to_transaction(positions, consumer.consumer_group_metadata())
        producer.commit_transaction()
        copied += len(messages)
    pipe.send((time.perf_counter() - started) / copied)


def count_in_faust(pipe: Connection, cluster: Cluster, seconds: float) -> None:
    """At least once, with an in-memory table: Faust at its quickest."""
    import faust

    async def run() -> None:
        settings: dict[str, Any] = {
            "store": "memory://",
            "datadir": Path(tempfile.gettempdir(), "marginwire-faust"),  # which it makes, though it stores nothing
            "topic_partitions": 4,
            "web_enabled": False,
            "topic_disable_leader": True,
        }
        app = faust.App(
            f"faust-{time.time_ns()}", broker=f"kafka://{cluster.brokers}", loop=asyncio.get_running_loop(), **settings
        )
        counts = app.Table("counts", default=int)
        seen, started = 0, 0.0

        @app.agent(app.topic(cluster.topic("prices"), cluster.topic("trades"), value_serializer="raw"))
        async def tally(records: Any) -> None:
            nonlocal seen, started
            async for record in records:
                counts[orjson.loads(record)["instrument"]] += 1
                seen, started = seen + 1, started or time.perf_counter()
                if seen % 500 == 0 and time.perf_counter() - started > seconds:
                    pipe.send((time.perf_counter() - started) / seen)

        await app.start()
        await asyncio.Event().wait()

    logging.disable(logging.CRITICAL)
    asyncio.run(run())


@contextmanager
def running(peer: Callable[..., None], *arguments: Any) -> Iterator[Callable[[], Any]]:
    """Gives a function that waits for the peer's next report."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    process = context.Process(target=peer, args=(theirs, *arguments), daemon=True)
    process.start()
    theirs.close()

    def report() -> Any:
        if not ours.poll(180):
            raise RuntimeError(f"the peer {peer.__name__} did not report")
        return ours.recv()

    try:
        yield report
    finally:
        process.kill()
        process.join()
