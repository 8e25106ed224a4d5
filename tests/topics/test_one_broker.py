"""Topics on a cluster that really has one broker."""

import socket

import pytest

from marginwire_streams.console.errors import CannotRun
from marginwire_streams.kafka.cluster import Cluster
from marginwire_streams.kafka.topics import DAY_MS, create_all, create_inputs
from tests.support.service import delete_before
from tests.topics.support import SOUND, add_partitions, make_topic, replicas_of, settings_of


@pytest.fixture(scope="module")
def kafka(local_kafka):
    with local_kafka() as kafka:
        yield kafka


@pytest.fixture
def cluster(kafka, prefix):
    return Cluster(kafka.address, prefix)


def test_a_restart_on_our_own_topics_warns_only_of_the_one_replica(cluster, caplog):
    create_all(cluster, 1)
    caplog.clear()
    create_all(cluster, None)
    [warning] = caplog.messages
    assert "a replication factor of 1" in warning
    assert settings_of(cluster, "trades")["message.timestamp.type"] == "LogAppendTime"


def test_a_silent_address_counts_as_a_broker_but_a_second_name_does_not(kafka, prefix):
    with socket.socket() as never_started:
        never_started.bind(("127.0.0.1", 0))
        short = Cluster(f"{kafka.address},127.0.0.1:{never_started.getsockname()[1]}", prefix)
        with pytest.raises(CannotRun, match="only 1 of at least 2 brokers"):
            create_inputs(short)
    create_inputs(cluster := Cluster(f"{kafka.address},localhost:{kafka.port}", prefix))
    assert replicas_of(cluster) == {1}


@pytest.mark.parametrize(
    ("name", "settings", "reason"),
    [
        ("journal", {}, "retention.ms=604800000 would delete"),  # the broker's default
        ("journal", {"retention.ms": "60000"}, "retention.ms=60000 would delete"),
        ("journal", SOUND | {"cleanup.policy": "compact"}, "cleanup.policy=compact"),
        ("snapshots", SOUND | {"retention.bytes": "1000000"}, "retention.bytes=1000000 would delete"),
        ("layout", {"retention.ms": str(365 * DAY_MS)}, "retention.ms=31536000000 would delete"),
        ("trades", {"cleanup.policy": "compact,delete"}, "cleanup.policy=compact,delete"),
        ("settlements", {"cleanup.policy": "compact"}, "cleanup.policy=compact"),
    ],
)
def test_a_topic_that_would_lose_records_is_refused(cluster, name, settings, reason):
    make_topic(cluster, name, settings)
    with pytest.raises(CannotRun, match=f"{name}: {reason}"):
        create_all(cluster, None)


def test_what_the_manual_allows_is_only_warned_of(cluster, caplog):
    make_topic(cluster, "journal", {"retention.ms": str(90 * DAY_MS)})
    make_topic(cluster, "calls", {})
    make_topic(cluster, "trades", SOUND)
    make_topic(cluster, "prices", SOUND | {"message.timestamp.type": "LogAppendTime"})
    assert create_all(cluster, None) == 4
    warnings = [each.removeprefix(cluster.prefix) for each in caplog.messages if "replica" not in each]
    assert sorted(warnings) == [
        "calls: retention.ms=604800000 deletes old records, where a new topic would get -1",
        "journal: retention.ms=7776000000 deletes old records, where a new topic would get -1",
        "trades: the order after an outage rests on the producers' clocks. Set message.timestamp.type=LogAppendTime",
    ]


def test_added_partitions_leave_the_shard_count_as_it_was_even_if_the_layout_is_lost(cluster):
    create_all(cluster, 2)
    producer = cluster.producer()
    for shard in range(2):
        producer.produce(cluster.topic("journal"), b"a step", partition=shard)
    assert producer.flush(30) == 0
    for name in ("journal", "snapshots", "calls", "trades"):
        add_partitions(cluster, name, 6)
    assert (create_all(cluster, None), create_all(cluster, 2)) == (2, 2)
    delete_before(cluster.brokers, cluster.topic("layout"), 0)
    assert create_all(cluster, None) == 2


def test_too_few_partitions_for_the_snapshots_are_refused(cluster):
    make_topic(cluster, "snapshots", SOUND, partitions=1)
    with pytest.raises(CannotRun, match="snapshots has 1 partitions, but the shard count was fixed at 2"):
        create_all(cluster, 2)
