"""Every margin account's requirement and collateral through the last 24 hours, finer the more recent.

Samples are also kept in Kafka, so that a monitor that starts in the afternoon shows the morning.
"""

import struct
from bisect import insort
from operator import itemgetter

import numpy as np

from marginwire_models.engine.engine import Engine
from marginwire_models.numerics.arrays import Table
from marginwire_models.queries.desk import all_cover_amounts
from marginwire_streams.kafka.cluster import Cluster
from marginwire_streams.kafka.reader import Reader
from marginwire_streams.kafka.topics import DAY_CHART

CHART_VERSION = 1
STORE_SECONDS = 60
MAX_RECORD_BYTES = 900_000
MOST_LOADED = 5000
SPACING = ((120, 1), (600, 5), (7200, 60), (86_400, 600))  # up to this age in seconds, one sample in so many

_HEADER = struct.Struct("<Bd")


class DayChart:
    def __init__(self) -> None:
        self.samples: list[tuple[float, Table]] = []  # each with a row for every margin account, by slot
        self._stored = 0.0

    def sample(self, engine: Engine) -> None:
        is_due = not self.samples or engine.clock >= self.samples[-1][0] + 1
        if is_due and len(amounts := all_cover_amounts(engine)):
            self.add(engine.clock, amounts.astype("<f4"))

    def add(self, clock: float, amounts: Table) -> None:
        samples = list(self.samples)  # a question may be reading the old list
        insort(samples, (clock, amounts), key=itemgetter(0))
        kept: dict[tuple[int, float], tuple[float, Table]] = {}
        for sample in samples:
            if spacing := next((spacing for age, spacing in SPACING if samples[-1][0] - sample[0] <= age), 0):
                kept.setdefault((spacing, sample[0] // spacing), sample)
        self.samples = list(kept.values())

    def points(self, margin_slot: int) -> list[list[float]]:
        rows = ((clock, amounts[margin_slot]) for clock, amounts in self.samples if margin_slot < len(amounts))
        return [[round(clock, 3), *(float(f"{amount:.7g}") for amount in row)] for clock, row in rows]

    def record_to_store(self) -> bytes | None:
        if not self.samples or self.samples[-1][0] < self._stored + STORE_SECONDS:
            return None
        self._stored, amounts = self.samples[-1]
        record = _HEADER.pack(CHART_VERSION, self._stored) + amounts.tobytes()
        return record if len(record) <= MAX_RECORD_BYTES else None


def stored_samples(cluster: Cluster, shard: int) -> list[tuple[float, Table]]:
    chart = DayChart()
    with Reader(cluster) as reader:
        first, end = reader.bounds(DAY_CHART, shard)
        for message in reader.read(DAY_CHART, shard, max(first, end - MOST_LOADED), end):
            record = message.value() or b""
            if record[:1] == bytes([CHART_VERSION]) and len(record) % 8 == _HEADER.size % 8 and len(record) > 8:
                chart.add(
                    _HEADER.unpack_from(record)[1], np.frombuffer(record, "<f4", offset=_HEADER.size).reshape(-1, 2)
                )
    return chart.samples
