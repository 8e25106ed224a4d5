"""Topics on three brokers that refuse settings by a policy, and on the two that are left when one is down."""

import subprocess
from pathlib import Path

import pytest

from marginwire_streams.console.errors import CannotRun
from marginwire_streams.kafka.cluster import Cluster
from marginwire_streams.kafka.replication import known_brokers
from marginwire_streams.kafka.topics import create_all, create_missing
from tests.support.broker import fetch_jars
from tests.support.service import EXAMPLE, Outputs, Worker, marginwire, wait_until
from tests.support.tools import program
from tests.topics.support import SOUND, make_topic, replicas_of, settings_of, wait_until_known


@pytest.fixture(scope="module")
def kafka(local_cluster, tmp_path_factory):
    classes, policy = tmp_path_factory.mktemp("classes"), Path(__file__).with_name("ManagedPolicy.java")
    subprocess.run([program("javac"), "-proc:none", "-cp", fetch_jars() / "*", "-d", classes, policy], check=True)
    settings = {"create.topic.policy.class.name": policy.stem, "log.retention.bytes": 2**30}
    with local_cluster(settings=settings, plugins=classes) as kafka:
        yield kafka


def managed(kafka, prefix, *refused):
    return Cluster(kafka.address, prefix + "".join(f"no-{name}_" for name in refused))


@pytest.mark.parametrize(
    ("replicas", "settings", "reason", "accepted_with"),
    [
        (1, {}, "a replication factor of 1 cannot survive", 1),
        (2, {}, "a replication factor of 2 cannot survive", 2),
        (3, {"min.insync.replicas": "1"}, "min.insync.replicas=1 can lose", 2),
        (3, {"min.insync.replicas": "3"}, "min.insync.replicas=3 stops writes", 2),
        (3, {"unclean.leader.election.enable": "true"}, "unclean.leader.election.enable=true can lose", 2),
    ],
)
def test_a_weak_topic_is_refused_unless_the_operator_chose_it(
    kafka, prefix, caplog, replicas, settings, reason, accepted_with
):
    cluster = Cluster(kafka.address, prefix)
    make_topic(cluster, "journal", SOUND | {"retention.bytes": "-1"} | settings, replicas, partitions=1)
    for asked in (None, 3):
        with pytest.raises(CannotRun, match=f"journal: {reason}.* --replication-factor {accepted_with}$"):
            create_all(cluster, None, asked)
    with pytest.raises(CannotRun, match="--shards is 2"):  # past the checks, and before most of the topics are made
        create_all(cluster, 2, accepted_with)
    assert f"journal: {reason}" in caplog.text


def test_refused_settings_are_left_out_if_optional_or_right_by_default(kafka, prefix, caplog):
    fixed = ("min.insync.replicas", "unclean.leader.election.enable")
    cluster = managed(kafka, prefix, "segment.bytes", "message.timestamp.type", *fixed)
    create_missing(cluster, {"alerts-outbox": 1, "trades": 1})
    outbox, trades = settings_of(cluster, "alerts-outbox"), settings_of(cluster, "trades")
    assert (outbox["cleanup.policy"], outbox["segment.bytes"]) == ("compact", str(2**30))
    assert (trades["retention.ms"], trades["message.timestamp.type"]) == ("2592000000", "CreateTime")
    assert [each.split()[5] for each in caplog.messages] == [
        "segment.bytes=4194304,",
        "message.timestamp.type=LogAppendTime,",
    ]


def test_a_refused_setting_that_is_needed_stops_the_start(kafka, prefix):
    with pytest.raises(CannotRun, match=r"journal with the settings that it needs: .* not allow retention\.ms"):
        create_missing(cluster := managed(kafka, prefix, "retention.ms"), {"journal": 1})
    assert replicas_of(cluster) == set()
    with pytest.raises(CannotRun, match=r"journal needs retention\.bytes=-1, but .* gave it 1073741824"):
        create_missing(cluster := managed(kafka, prefix, "retention.bytes"), {"journal": 1})
    wait_until_known(cluster, cluster.topic("journal"), 1)
    with pytest.raises(CannotRun, match=r"journal: retention\.bytes=1073741824 would delete"):
        create_all(cluster, None)


def test_with_a_broker_down_a_first_start_is_refused_and_a_restart_works(kafka, prefix):
    create_all(Cluster(kafka.address, prefix), 1)
    kafka.wait_until_in_sync()
    lost = kafka.leader_of(prefix + "journal", 0)
    lost.stop()
    kafka.wait_until_in_sync()
    address = next(node.address for node in kafka.nodes if node.running)  # the list gives nothing away
    new = Cluster(address, "new-" + prefix)
    for command in (
        ["serve", "--http", "127.0.0.1:0", "--brokers"],
        ["send", EXAMPLE, "--brokers"],
        ["demo", "--seconds", 1, "--feed"],
    ):
        refused = marginwire(*command, address, "--prefix", new.prefix)
        [line] = refused.stderr.splitlines()
        assert (refused.returncode, "only 2 of at least 3 brokers" in line) == (2, True), line
    assert replicas_of(new) == set()

    admin, metadata = new.connect()
    metadata.topics.clear()  # as on a new cluster, or with ACLs that hide the topics of others
    assert known_brokers(new, admin, metadata) == 3
    create_missing(new, {"journal": 1}, 2)
    wait_until(lambda: replicas_of(new) == {2}, "the replicas that were asked for")

    with Worker(kafka.address, prefix, "--clock", "event", roles="sequencer,shard,monitor") as worker:
        worker.ready()
        assert marginwire("send", EXAMPLE, "--brokers", kafka.address, "--prefix", prefix).returncode == 0
        with Outputs(kafka.address, prefix) as outputs:
            outputs.wait_for(type="margin_call")
    assert replicas_of(Cluster(address, prefix)) == {3}  # with the monitor's outbox, which is new
