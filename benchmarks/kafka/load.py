"""The standard stream, sent open-loop: each event has its own time to go, and a stall delays no later one.

Among its trades are *probes*, each of which issues or meets a call of an account that holds nothing else.
"""

import multiprocessing
import time
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import cycle
from multiprocessing.connection import Connection

import orjson

from benchmarks.book import Book, Event
from marginwire_streams.kafka.cluster import Cluster

POOL = 200_000
PROBE_ACCOUNTS = 2000
PROBE_KEY = b"probe"

Template = tuple[bool, bytes]  # whether it is a trade, and its JSON up to the last fields


def probe_reference() -> Iterator[Event]:
    terms = {"kind": "future", "underlying": "PROBE", "multiplier": 1, "expiry": "2100-01-01", "settlement": "cash"}
    yield {"type": "underlying", "underlying": "PROBE", "kind": "index", "currency": "EUR", "price_range": 0.1}
    yield {"type": "instrument", "instrument": "PROBE-F", **terms}
    yield from ({"type": "price", "instrument": name, "price": 100} for name in ("PROBE", "PROBE-F"))
    yield from (
        {"type": "account", "member": "M0", "account": f"P{n}", "currency": "EUR"} for n in range(PROBE_ACCOUNTS)
    )


def templates(book: Book) -> list[Template]:
    made = []
    for event in book.stream(POOL):
        is_trade = event.pop("trade_id", None) is not None
        made.append((is_trade, orjson.dumps(event)[:-1]))
    return made


@dataclass(frozen=True)
class Load:
    rate: int
    seconds: float
    start: float
    first_probe: int  # counted over all loads, since each probe undoes that account's one before
    probes_a_second: int = 200

    @property
    def count(self) -> int:
        return int(self.rate * self.seconds)

    @property
    def probe_gap(self) -> int:
        return self.rate // self.probes_a_second

    @property
    def probe_times(self) -> list[float]:
        return [self.start + number / self.rate for number in range(0, self.count, self.probe_gap)]

    def records(self, pool: list[Template]) -> Iterator[tuple[float, bool, bytes | None, bytes]]:
        """Each with the time that it is meant to go, which is also its `time`."""
        second, stamp, gap, run = 0, b"", self.probe_gap, int(self.start)
        for number, (is_trade, body) in zip(range(self.count), cycle(pool), strict=False):
            due, key = self.start + number / self.rate, None
            if int(due) != second:
                second, stamp = int(due), datetime.fromtimestamp(int(due), UTC).isoformat()[:19].encode()
            if number % gap == 0:
                lap, account = divmod(self.first_probe + number // gap, PROBE_ACCOUNTS)
                deal = {"member": "M0", "account": f"P{account}", "instrument": "PROBE-F", "quantity": 1 - lap % 2 * 2}
                is_trade, key, body = True, PROBE_KEY, orjson.dumps({"type": "trade", **deal, "price": 100})[:-1]
            if is_trade:
                body = b'%s,"trade_id":"%d-%d"' % (body, run, number)
            yield due, is_trade, key, b'%s,"time":"%s.%06dZ"}' % (body, stamp, (due - second) * 1e6)


def send(cluster: Cluster, load: Load, pool: list[Template]) -> None:
    producer, topics = cluster.producer(), (cluster.topic("prices"), cluster.topic("trades"))
    for topic in topics:
        producer.list_topics(topic, 10)
    now = 0.0
    for due, is_trade, key, record in load.records(pool):
        if due > now and (now := time.time()) < due:
            producer.poll(0)
            time.sleep(due - now + 0.001)
        while True:
            try:
                producer.produce(topics[is_trade], record, key)
                break
            except BufferError:
                producer.poll(0.01)
    if producer.flush(120):
        raise RuntimeError("the broker did not take the whole load")


def _serve_loads(pipe: Connection, pool: list[Template]) -> None:
    pipe.send("ready")
    while order := pipe.recv():
        send(*order, pool)
        pipe.send(time.time())


class Sender:
    """A process of its own."""

    def __init__(self, pool: list[Template]) -> None:
        context = multiprocessing.get_context("spawn")
        self._pipe, theirs = context.Pipe()
        self._process = context.Process(target=_serve_loads, args=(theirs, pool), daemon=True)
        self._process.start()
        self._pipe.recv()

    def start(self, cluster: Cluster, load: Load) -> None:
        self._pipe.send((cluster, load))

    def finish(self) -> float:
        """When the last event was acknowledged."""
        return float(self._pipe.recv())

    def close(self) -> None:
        self._process.kill()
