"""Latency with few and with many remembered trade ids."""

import numpy as np

from benchmarks.kafka.rig import standard_rig
from benchmarks.measure import Result
from benchmarks.service import TRIAL_SECONDS, say
from marginwire_models.book.trade_memory import TRADE, TradeMemory
from marginwire_streams.journal.recovery import apply_record
from marginwire_streams.journal.snapshots import SnapshotWriter
from marginwire_streams.journal.states import committed_offsets, latest_state
from marginwire_streams.kafka.cluster import Cluster
from marginwire_streams.kafka.reader import Reader
from marginwire_streams.kafka.topics import JOURNAL

FEW, MANY = 100_000, 10_000_000
RATE = 14_000  # about half of the sustained one


def remember(cluster: Cluster, count: int) -> None:
    """Made-up ids go into the stopped shard's snapshot, since ten million real trades take too long to send."""
    [(committed, _)] = committed_offsets(cluster, 1)
    with Reader(cluster) as reader:
        engine, offset = latest_state(reader, 0)
        for message in reader.read(JOURNAL, 0, offset, committed):
            apply_record(engine, message)
    trades, chance, known = np.zeros(count, TRADE), np.random.default_rng(1), engine.state.trades
    trades["high"], trades["low"] = chance.integers(-(2**63), 2**63 - 1, (2, count))
    trades["booked_time"] = engine.clock
    engine.state.trades = TradeMemory(trades)
    engine.state.trades.next_forgetting = known.next_forgetting
    writer = SnapshotWriter(cluster)
    writer.write(0, committed, engine.snapshot_parts())
    while not writer.is_idle:
        writer.wait()


def run() -> list[Result]:
    """In turn, each after a new start, so that a change in the machine or the broker hits both alike."""
    p99: dict[int, list[float]] = {FEW: [], MANY: []}
    with standard_rig() as rig:
        for count in [FEW, MANY, MANY, FEW, FEW, MANY]:
            remember(rig.cluster, count)
            with rig.worker().ready() as worker:
                rig.load(RATE, 5)
                p99[count].append(float(np.quantile(rig.load(RATE, TRIAL_SECONDS)[1], 0.99)))
                say(f"p99 with {count:,} ids: {p99[count][-1] * 1e3:.0f} ms")
                worker.stop()
    return [Result(f"p99 with {MANY:,} ids", f"with {FEW:,}", "trade", p99[MANY], p99[FEW], 1 / 1.25)]
