"""How fresh the monitor's figures are, in plain words."""

import asyncio
import time
from functools import partial
from typing import Any

from marginwire_streams.console.errors import CannotRun
from marginwire_streams.journal.states import committed_offsets
from marginwire_streams.kafka.cluster import Cluster
from marginwire_streams.monitor.replicas import Replicas
from marginwire_streams.monitor.threads import in_thread

SILENT_SECONDS = 5  # of the journal, which on the wall clock gets the time twice a second
QUIET_SECONDS = 30  # of the input
UNPUBLISHED_SECONDS = 15
LOOK_SECONDS = 3


class Freshness:
    def __init__(self, replicas: Replicas, *, on_wall_clock: bool) -> None:
        self._replicas, self._on_wall_clock = replicas, on_wall_clock
        self._started = time.time()
        self._awaited: dict[
            int, tuple[int, float]
        ] = {}  # by shard: an offset that it has yet to commit, and since when

    async def watch_shards(self, cluster: Cluster) -> None:
        """Our copies run on without the shards, and would then show calls that nobody has been sent."""
        while True:
            positions, asked = {shard: each.position for shard, each in self._replicas.own.items()}, time.time()
            try:
                committed = await in_thread(partial(committed_offsets, cluster, self._replicas.count))
            except CannotRun:
                committed = []
            for shard, (offset, _) in enumerate(committed):
                if offset >= self._awaited.get(shard, (0, 0))[0]:
                    self._awaited.pop(shard, None)
                if offset < positions.get(shard, 0):
                    self._awaited.setdefault(shard, (positions[shard], asked))
            await asyncio.sleep(LOOK_SECONDS)

    def state(self) -> dict[str, Any]:
        now, shards = time.time(), self._replicas.own.values()
        records = [each.record_time for each in shards if each.record_time]
        inputs = [each.input_time for each in shards if each.input_time]
        journal_age, input_age = now - min(records) if records else None, now - max(inputs) if inputs else None
        state, message = self._verdict(now, journal_age, input_age)
        ages = {"input_age_seconds": input_age, "journal_age_seconds": journal_age}
        return {"state": state, "message": message} | {
            name: age and round(max(age, 0), 1) for name, age in ages.items()
        }

    def _verdict(self, now: float, journal_age: float | None, input_age: float | None) -> tuple[str, str]:
        silent = now - self._started if journal_age is None else journal_age
        if self._replicas.failure:
            return "stopped", f"The figures have stopped: {self._replicas.failure}."
        if not self._replicas.is_ready:
            return "starting", "Loading the book; the figures are not current yet."
        if not self._replicas.own:
            return "live", "Live."  # the monitors that hold the shards tell of those
        if silent > SILENT_SECONDS and not all(each.is_at_end for each in self._replicas.own.values()):
            return "behind", f"These figures are {_span(silent)} behind the service."
        if silent > SILENT_SECONDS and self._on_wall_clock:
            return "stopped", f"The feed has stopped: nothing for {_span(silent)}. No sequencer runs, or Kafka is away."
        if late := [shard for shard, (_, since) in self._awaited.items() if now - since > UNPUBLISHED_SECONDS]:
            return "stopped", f"Shard {late[0]} is not publishing: calls shown here may not have been sent."
        if input_age is None:
            return "quiet", "No trade, price or rate has come since the monitor started."
        if input_age > QUIET_SECONDS:
            return "quiet", f"The feed has stopped: no trade, price or rate for {_span(input_age)}."
        return "live", "Live."


def _span(seconds: float) -> str:
    return (
        f"{seconds:.0f} s"
        if seconds < 120
        else f"{seconds / 60:.0f} min"
        if seconds < 7200
        else f"{seconds / 3600:.0f} h"
    )
