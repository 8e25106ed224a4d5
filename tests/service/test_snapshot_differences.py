"""A large snapshot carries only what has changed since the last whole one."""

import random

from marginwire_streams.journal.snapshots import CHUNK_BYTES, SnapshotWriter, newest_first
from marginwire_streams.kafka.cluster import Cluster
from marginwire_streams.kafka.reader import Reader
from marginwire_streams.kafka.topics import SNAPSHOTS, create_missing
from tests.support.service import delete_before


def test_a_table_that_only_grows_is_not_stored_again_and_a_lost_base_is_noticed(brokers, prefix):
    cluster, chance = Cluster(brokers, prefix), random.Random(1)
    create_missing(cluster, {SNAPSHOTS: 1})
    writer, ids, states = SnapshotWriter(cluster), chance.randbytes(10 * CHUNK_BYTES), {}

    def store(offset, changed):
        parts = [chance.randbytes(changed + offset), ids + bytes(offset)]
        states[offset], before = b"".join(parts), reader.bounds(SNAPSHOTS, 0)[1]
        writer.write(0, offset, list(map(memoryview, parts)))
        writer.wait()
        return reader.bounds(SNAPSHOTS, 0)[1] - before

    with Reader(cluster) as reader:
        assert [store(n, size) for n, size in enumerate((9, 9, 6 * CHUNK_BYTES, 6 * CHUNK_BYTES, 9))] == [
            11,
            1,
            7,
            17,
            1,
        ]
        assert {each.journal_offset: each.state for each in newest_first(reader, 0, [])} == states
        delete_before(brokers, prefix + SNAPSHOTS, 0, 20)
        faults = []
        assert (list(newest_first(reader, 0, faults)), "builds on" in faults[0]) == ([], True)
        assert (store(5, 9), next(newest_first(reader, 0, [])).state) == (11, states[5])
