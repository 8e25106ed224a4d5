"""What each release stored opens whole in this one. `record.py` made the files."""

import lzma
from datetime import UTC, datetime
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
from marginwire_streams.kafka.layout import LAYOUT, shard_count
from marginwire_streams.kafka.reader import Reader
from marginwire_streams.kafka.topics import DAY_CHART, JOURNAL, SNAPSHOTS, create_missing
from marginwire_streams.monitor.day_chart import stored_samples
from tests.support import events as e

TOPICS = (JOURNAL, SNAPSHOTS, DAY_CHART, LAYOUT)
# Each account's total margin in each shard's snapshot, as release 0.1 gives it.
TOTALS = [
    ["163863.84", "19340.76", "2628544.03"],
    ["4694.22"],
    ["1449.35", "0.00"],
    ["8444.81"],
    ["4064387"],
    ["726591", "65.26", "5760.91"],
    ["182441.84", "3414.39", "99109.05"],
    ["0.00", "235118.49"],
    ["827667632"],
    ["356501.53", "2417934"],
    ["0.00", "0.00", "24837.98"],
    ["834808.05"],
]


@pytest.fixture(params=["version-1"])
def shards(request):
    stored = Path(__file__).with_name(f"{request.param}.msgpack.xz").read_bytes()
    return msgspec.msgpack.decode(lzma.decompress(stored))


def desk_view(engine):
    return engine.sequence, [explain(engine, slot) for slot in engine.state.accounts.slots.values()]


def totals_at_direct_rates(engine):
    """Release 0.1 used a stale direct FX rate where a fresher cross now counts, so here nothing is stale."""
    copy = Engine.restore(engine.snapshot())
    e.House(e.amend("house", stale_minutes=1e9), engine=copy, at=datetime.fromtimestamp(copy.state.clock, UTC))
    return [each["requirement"]["total"] for each in desk_view(copy)[1]]


def test_shards_go_on_from_their_snapshots_with_the_same_margins(brokers, prefix, shards):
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
        assert offset > 0
        before = desk_view(restored)
        # In these two, a future's mark now includes a dividend that has gone ex.
        assert (totals_at_direct_rates(restored) == TOTALS[shard]) == (shard not in (7, 10)), shard
        for listing in restored.state.market.listings.values():
            restored.state.market.restate(listing)
        restored.state.remargin()
        assert [each["requirement"] for each in desk_view(restored)[1]] == [each["requirement"] for each in before[1]]
        again = Engine.restore(restored.snapshot())
        month_later = Step(replayed.state.clock + 30 * 86400, [])
        for step in [*(each for record in records[JOURNAL][offset:] for each in decode_steps(record)), month_later]:
            assert restored.step(step) == again.step(step)
        assert restored.state.accounts.slots == replayed.state.accounts.slots
        [(_, amounts)] = stored_samples(cluster, shard)
        # In one, release 0.1 let an account leave an open call for a new margin account.
        assert len(amounts) == len(replayed.state.accounts.margin_accounts) + (shard == 6), shard


def test_waiting_alerts_keep_their_events(shards):
    entries = [msgspec.json.decode(record, type=Entry) for records in shards for record in records["outbox"]]
    assert {(entry.alert.kind, entry.alert.event["status"]) for entry in entries} == {("margin_call", "issued")}
