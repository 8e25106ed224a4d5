"""A stopped shard with another number of remembered trade ids. Ten million real trades would take too long to send."""

import numpy as np

from marginwire_models.book.trade_memory import TRADE, TradeMemory
from marginwire_streams.journal.recovery import apply_record
from marginwire_streams.journal.snapshots import SnapshotWriter
from marginwire_streams.journal.states import committed_offsets, latest_state
from marginwire_streams.kafka.cluster import Cluster
from marginwire_streams.kafka.reader import Reader
from marginwire_streams.kafka.topics import JOURNAL


def remember(cluster: Cluster, count: int) -> None:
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
