"""What each release stored opens whole in this one. `record.py` made the files."""

import lzma
from pathlib import Path

import msgspec
import pytest

from marginwire_models.engine.engine import Engine
from marginwire_models.queries.account import explain
from marginwire_schemas.journal import Step, decode_steps
from marginwire_streams.alerts.outbox import Entry
from marginwire_streams.journal.recovery import starting_point
from marginwire_streams.journal.stretches import stretches_of
from marginwire_streams.kafka.cluster import Cluster
from marginwire_streams.kafka.reader import Reader
from marginwire_streams.kafka.topics import DAY_CHART, JOURNAL, LAYOUT, SNAPSHOTS, create_missing, shard_count
from marginwire_streams.monitor.day_chart import stored_samples

TOPICS = (JOURNAL, SNAPSHOTS, DAY_CHART, LAYOUT)


@pytest.fixture(params=["version-1"])
def shards(request):
    stored = Path(__file__).with_name(f"{request.param}.msgpack.xz").read_bytes()
    return msgspec.msgpack.decode(lzma.decompress(stored))


def desk_view(engine):
    return engine.sequence, [explain(engine, slot) for slot in engine.state.accounts.slots.values()]


def test_shards_go_on_from_their_snapshots_as_from_their_whole_journals(brokers, prefix, shards):
    cluster = Cluster(brokers, prefix)
    create_missing(cluster, dict.fromkeys(TOPICS, len(shards)))
    producer = cluster.producer()
    for shard, records in enumerate(shards):
        for topic in TOPICS:
            for record in records[topic]:
                producer.produce(cluster.topic(topic), record, partition=shard)
    assert producer.flush(30) == 0
    assert shard_count(cluster) == len(shards)
    for shard, records in enumerate(shards):
        replayed = Engine(shard)
        for record in records[JOURNAL]:
            replayed.step(*decode_steps(record))
        with Reader(cluster) as reader:
            restored, offset = starting_point(reader, stretches_of(reader, shard)[-1], len(records[JOURNAL]))
        for record in records[JOURNAL][offset:]:
            restored.step(*decode_steps(record))
        assert offset > 0
        assert desk_view(restored) == desk_view(replayed)
        month_later = Step(replayed.state.clock + 30 * 86400, [])
        assert restored.step(month_later) == replayed.step(month_later)
        [(_, amounts)] = stored_samples(cluster, shard)
        assert len(amounts) == len(replayed.state.accounts.margin_accounts)


def test_waiting_alerts_keep_their_events(shards):
    entries = [msgspec.json.decode(record, type=Entry) for records in shards for record in records["outbox"]]
    assert {(entry.alert.kind, entry.alert.event["status"]) for entry in entries} == {("margin_call", "issued")}
