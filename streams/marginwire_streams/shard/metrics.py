"""The shard role's metrics. Their only label of ours is the shard, so their number does not grow with the book."""

import time
from collections import Counter as Tally
from collections.abc import Iterable

from confluent_kafka import Message
from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram

from marginwire_models.engine.engine import Engine
from marginwire_models.queries.desk import Desk, stale_prices, suspect_prices
from marginwire_schemas.outputs import OUTPUT_TOPICS
from marginwire_streams.journal.records import INPUT_TIME_HEADER
from marginwire_streams.kafka.transactions import Record

GAUGE_SECONDS = 1.0
LATENCY_BUCKETS = (0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 15, 60)

_GAUGES = {
    "calls": ("open_calls", "Margin calls that are open"),
    "overdue": ("overdue_calls", "Open calls past their deadline"),
    "breaches": ("open_breaches", "Limits that are breached or scaled"),
    "incomplete": ("incomplete_accounts", "Accounts whose margin may be too low"),
    "held": ("held_events", "Events that wait for what they name"),
    "set_aside": ("set_aside", "Events and parts of the book that are set aside after a fault in the engine"),
    "accounts": ("accounts", "Accounts"),
    "stale": ("stale_prices", "Underlyings whose price is stale"),
    "suspect": ("suspect_prices", "Prices, volatilities, FX rates and curves that are suspect"),
    "overdue_payments": ("overdue_payments", "Payments that have failed, or are not confirmed in time"),
    "snapshot_age": ("snapshot_age_seconds", "Since the last snapshot; 0 if nothing has happened since"),
}


class ShardMetrics:
    def __init__(self, registry: CollectorRegistry, prefix: str, shards: int) -> None:
        Gauge("marginwire_shards", "Shards in all, on any worker", registry=registry).set(shards)
        self._prefix, self._updated = prefix, 0.0
        self._input_times: list[float] = []
        self._outputs = Counter("marginwire_output_events", "Events published", ["topic"], registry=registry)
        self.lag = Gauge("marginwire_journal_lag_records", "Journal offsets not yet read", registry=registry)
        self._latency = Histogram(
            "marginwire_latency_seconds",
            "From a batch's oldest input being produced to its outputs being committed",
            buckets=LATENCY_BUCKETS,
            registry=registry,
        )
        self._gauges = {
            key: Gauge(f"marginwire_{name}", meaning, ["shard"], registry=registry)
            for key, (name, meaning) in _GAUGES.items()
        }
        for topic in OUTPUT_TOPICS:
            self._outputs.labels(topic)

    def note_taken(self, message: Message) -> None:
        stamp = dict(message.headers() or ()).get(INPUT_TIME_HEADER)
        if isinstance(stamp, bytes) and stamp.isdigit():
            self._input_times.append(int(stamp) / 1000)

    def note_committed(self, records: Iterable[Record]) -> None:
        for topic, count in Tally(record[0] for record in records).items():
            self._outputs.labels(topic.removeprefix(self._prefix)).inc(count)
        while self._input_times:
            self._latency.observe(max(time.time() - self._input_times.pop(), 0))

    @property
    def is_due(self) -> bool:
        return time.monotonic() - self._updated > GAUGE_SECONDS

    def update(self, shards: dict[int, tuple[Engine, float]]) -> None:
        """Each shard that is ours, with the age of its snapshot."""
        self._updated = time.monotonic()
        values = {
            str(number): Desk(engine, None).counts()
            | {"stale": len(stale_prices(engine)), "suspect": len(suspect_prices(engine)), "snapshot_age": age}
            for number, (engine, age) in shards.items()
        }
        for key, gauge in self._gauges.items():
            for shard in {
                sample.labels["shard"] for family in gauge.collect() for sample in family.samples
            } - values.keys():
                gauge.remove(shard)
            for shard, figures in values.items():
                gauge.labels(shard).set(figures[key])
