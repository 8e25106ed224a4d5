"""Snapshots and recovery, on Apache Kafka."""

import random
from contextlib import closing

import msgspec
import pytest
from confluent_kafka import TopicPartition

from marginwire_models.engine.engine import Engine
from marginwire_models.rules import RULES_VERSION
from marginwire_schemas.journal import Entry, Step, encode_steps
from marginwire_schemas.outputs import OUTPUT_TOPICS
from marginwire_streams.console.errors import CannotRun
from marginwire_streams.journal.recovery import recover
from marginwire_streams.journal.snapshots import CHUNK_BYTES, KEPT, SnapshotWriter, chunks_of, newest_first
from marginwire_streams.journal.states import committed_offsets
from marginwire_streams.journal.stretches import Stretch
from marginwire_streams.kafka.cluster import Cluster
from marginwire_streams.kafka.layout import LAYOUT
from marginwire_streams.kafka.reader import Reader
from marginwire_streams.kafka.retries import Retries
from marginwire_streams.kafka.topics import JOURNAL, JOURNAL_RULES, SNAPSHOTS, TAKEOVER_SNAPSHOTS, create_missing
from marginwire_streams.role.settings import Settings
from marginwire_streams.role.status import Role
from marginwire_streams.shard.worker import GROUP, ShardWorker
from tests.support import events as e
from tests.support.service import delete_before, produce

BATCHES = [[*e.basics(), e.future(), e.price("EQNR", 100)]] + [
    [e.trade("FUT", 1, 100, trade_id=f"T{number}")] for number in range(5)
]
END = len(BATCHES)


class Shard:
    """A journal of END records, with the state and sequence number that an engine has before each."""

    def __init__(self, brokers, prefix):
        self.cluster, engine = Cluster(brokers, prefix), Engine(0)
        topics = (LAYOUT, JOURNAL, SNAPSHOTS, JOURNAL_RULES, TAKEOVER_SNAPSHOTS, *OUTPUT_TOPICS)
        create_missing(self.cluster, dict.fromkeys(topics, 1))
        self.states, records, time = {}, [], e.instant("09:00")
        for offset, batch in enumerate(BATCHES, 1):
            entries = [Entry(e.raw(each | {"time": time.isoformat()}), "test", 0, 0) for each in batch]
            step = Step(time.timestamp() + offset, entries)
            records.append(encode_steps([step]))
            engine.step(step)
            self.states[offset], self.sequence = engine.snapshot(), engine.sequence
        self.add(JOURNAL, records)
        self.add(JOURNAL_RULES, [msgspec.json.encode(Stretch.of_this_release(0))])

    def add(self, topic, records):
        produce(self.cluster.brokers, self.cluster.prefix, [(topic, record) for record in records])

    def add_snapshots(self, *offsets):
        self.add(SNAPSHOTS, [chunk for offset in offsets for chunk in chunks_of(offset, self.states[offset])])

    def expire(self, offset):
        delete_before(self.cluster.brokers, self.cluster.topic(JOURNAL), 0, offset)

    def recover(self, committed=END, note=None):
        return recover(self.cluster, 0, committed, note or str(self.sequence), Retries())

    def recovers_from(self):
        engine, snapshot, *_ = self.recover()
        assert engine.snapshot() == self.states[END]
        return snapshot

    def stored(self):
        with Reader(self.cluster) as reader:
            return [(each.journal_offset, each.state) for each in newest_first(reader, 0, [])]


@pytest.fixture
def shard(brokers, prefix):
    return Shard(brokers, prefix)


def flipped(chunk):
    return chunk[:-1] + bytes([chunk[-1] ^ 1])


DAMAGE = {
    "fails its checksum": lambda state: map(flipped, chunks_of(4, state)),
    "is not a chunk": lambda state: [b"rubbish"],
    "at journal offset 4": lambda state: chunks_of(4, b"whole, but from no engine"),
}


@pytest.mark.parametrize("reason", DAMAGE)
def test_damaged_snapshot_falls_back_to_the_one_before(shard, reason, caplog):
    shard.add_snapshots(1, 2)
    shard.add(SNAPSHOTS, DAMAGE[reason](shard.states[4]))
    assert shard.recovers_from() == 2
    assert reason in caplog.text


def test_with_no_sound_snapshot_the_whole_journal_is_replayed_unless_it_has_expired(shard):
    shard.add(SNAPSHOTS, map(flipped, chunks_of(4, shard.states[4])))
    assert shard.recovers_from() == -1
    shard.expire(3)
    with pytest.raises(CannotRun, match=r"expired up to offset 3, and the snapshot at .* 4 fails its checksum"):
        shard.recover()


def test_late_snapshot_of_a_replaced_worker_does_not_hide_a_usable_one(shard):
    shard.add_snapshots(4, 1)
    shard.expire(3)
    assert shard.recovers_from() == 4


def test_lost_or_rewound_offset_is_refused(shard):
    shard.add_snapshots(4)
    with pytest.raises(CannotRun, match="has lost its offset; see 'Lost offsets'"):
        shard.recover(committed=-1001)
    with pytest.raises(CannotRun, match="events would go out twice"):
        shard.recover(committed=2)


def test_worker_replaced_while_it_recovers_does_not_take_the_heirs_snapshot_for_damage(shard):
    shard.add_snapshots(4)
    with closing(shard.cluster.consumer(GROUP)) as heir:
        heir.commit(offsets=[TopicPartition(shard.cluster.topic(JOURNAL), 0, END)], asynchronous=False)
    worker = ShardWorker(Settings(shard.cluster, shards=1), Role("shard"))
    with closing(worker._group):
        assert worker._recover(0, 2, "").engine.snapshot() == shard.states[END]


def test_first_start_is_refused_when_the_journal_expired_unread(shard):
    shard.expire(1)
    with pytest.raises(CannotRun, match="expired up to offset 1 unread"):
        shard.recover(committed=-1001)


def test_replay_that_gives_other_events_than_were_published_goes_on_from_those_and_says_so(shard):
    engine, _, stretch, is_new = shard.recover(note="999")
    assert (is_new, stretch.offset, stretch.sequence, engine.sequence) == (True, END, 999, 999)
    assert "where 999 were published" in engine.step(Step(0.0, []))[0].message


def test_shard_that_later_rules_have_taken_over_is_left_alone(shard):
    shard.add(JOURNAL_RULES, [msgspec.json.encode(Stretch(0, RULES_VERSION + 1, "9.0.0", END))])
    with pytest.raises(CannotRun, match=r"release 9\.0\.0 has taken it over"):
        shard.recover()


@pytest.mark.parametrize("went_through", [False, True])
def test_shard_is_handed_over_with_a_snapshot_although_its_last_commit_failed(shard, monkeypatch, went_through):
    shard.add_snapshots(1)
    with closing(shard.cluster.consumer(GROUP)) as earlier:
        earlier.commit(offsets=[TopicPartition(shard.cluster.topic(JOURNAL), 0, 2)], asynchronous=False)
    worker = ShardWorker(Settings(shard.cluster, shards=1), Role("shard"))
    commit = worker._transactions.commit

    def in_flight(*arguments):
        worker._role.stopping.set()
        assert not went_through or commit(*arguments)
        return False

    monkeypatch.setattr(worker._transactions, "commit", in_flight)
    worker.run()
    [(committed, _)] = committed_offsets(shard.cluster, 1)
    assert (committed > 2) == went_through
    assert shard.stored()[0] == (committed, shard.states[committed])


def test_snapshot_of_many_chunks_is_read_back_and_one_cut_short_is_not(shard):
    state, writer = random.Random(1).randbytes(3 * CHUNK_BYTES + 1), SnapshotWriter(shard.cluster)
    writer.write(0, 2, state)
    writer.wait()
    shard.add(SNAPSHOTS, list(chunks_of(3, state))[:-1])
    assert shard.stored() == [(2, state)]


@pytest.mark.parametrize("restarts", [False, True])
def test_old_snapshots_are_deleted(shard, restarts):
    writer = SnapshotWriter(shard.cluster)
    for offset in range(1, 6):
        writer = SnapshotWriter(shard.cluster) if restarts else writer
        writer.write(0, offset, b"state")
        writer.wait()
    assert [offset for offset, _ in shard.stored()] == [5, 4, 3, 2, 1][:KEPT]
