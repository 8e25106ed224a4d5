"""Writes what today's release stores: `python -m tests.formats.record NAME`.

Run it for each new format version, and keep the older files: they stand for what users have on their topics.
"""

import lzma
import sys
from pathlib import Path

import msgspec

from marginwire_models.engine.engine import Engine
from marginwire_schemas.codec import encode
from marginwire_schemas.journal import encode_steps
from marginwire_schemas.outputs import MarginCall
from marginwire_streams.alerts import outbox
from marginwire_streams.alerts.alert import alert_for
from marginwire_streams.journal.snapshots import chunks_of
from marginwire_streams.kafka.layout import LAYOUT, LAYOUT_VERSION
from marginwire_streams.kafka.topics import DAY_CHART, JOURNAL, SNAPSHOTS
from marginwire_streams.monitor.day_chart import DayChart
from tests.support.histories import history, steps

SHARDS = 12


def shard_records(shard):
    journal, engine, chart, calls = steps(history(shard, 200), thinned=True), Engine(shard), DayChart(), []
    for offset, step in enumerate(journal, 1):
        calls += [each for each in engine.step(step) if isinstance(each, MarginCall)]
        if offset == len(journal) * 2 // 3:
            snapshot = list(chunks_of(offset, engine.snapshot()))
    chart.sample(engine)
    entries = [outbox.Entry(outbox.FORMAT_VERSION, 0, alert_for(encode(call))) for call in calls[:1]]
    return {
        JOURNAL: [encode_steps([step]) for step in journal],
        SNAPSHOTS: snapshot,
        DAY_CHART: [chart.record_to_store()],
        LAYOUT: [] if shard else [encode({"version": LAYOUT_VERSION, "shards": SHARDS})],
        "outbox": list(map(msgspec.json.encode, entries)),
    }


if __name__ == "__main__":
    with lzma.open(Path(__file__).with_name(f"{sys.argv[1]}.msgpack.xz"), "xb") as file:
        file.write(msgspec.msgpack.encode([shard_records(shard) for shard in range(SHARDS)]))
