"""Client settings, credentials, and the shape of new topics."""

import pytest

from marginwire_streams.console.errors import CannotRun
from marginwire_streams.kafka.cluster import Cluster
from marginwire_streams.kafka.replication import durability
from marginwire_streams.kafka.topics import create_all
from tests.support.service import EXAMPLE, Outputs, Worker, marginwire

RIGHT, WRONG = "correct-horse-battery", "incorrect-donkey-staple"


def test_sasl_takes_the_right_password_refuses_the_wrong_one_and_logs_neither(local_kafka, prefix, tmp_path):
    login = {"security.protocol": "SASL_PLAINTEXT", "sasl.mechanism": "PLAIN", "sasl.username": "margin"}
    login["sasl.password"] = RIGHT
    config = tmp_path / "kafka.properties"
    config.write_text("".join(f"{name}={value}\n" for name, value in login.items()))
    with local_kafka(sasl_users={"margin": RIGHT}) as kafka:
        with Worker(kafka.address, prefix, "--clock", "event", "--config", config) as worker:
            sent = marginwire("send", EXAMPLE, "--brokers", kafka.address, "--prefix", prefix, "--config", config)
            with Outputs(kafka.address, prefix, settings=login) as outputs:
                outputs.wait_for(type="margin_call")
            assert (sent.returncode, worker.stop()) == (0, 0)
        with Worker(kafka.address, prefix, "--config", config, env={"MARGINWIRE_KAFKA_SASL_PASSWORD": WRONG}) as wrong:
            assert wrong.process.wait(60) == 2
    [line] = wrong.log.splitlines()
    assert "refused our credentials" in line
    for secret in (RIGHT, WRONG):
        assert secret not in worker.log + wrong.log + sent.stderr


def test_secret_is_kept_out_of_a_complaint_about_a_setting():
    cluster = Cluster("127.0.0.1:1", client={"sasl.password": RIGHT, "security.protocol": RIGHT})
    with pytest.raises(CannotRun, match=r"bad Kafka client setting: .*\[secret\]") as refusal:
        cluster.producer()
    assert RIGHT not in f"{refusal.value} {cluster}"


@pytest.mark.parametrize("name", ["isolation.level", "acks", "enable.auto.commit", "transactional.id"])
def test_setting_that_the_guarantees_rest_on_is_refused(name, tmp_path, monkeypatch):
    config = tmp_path / "kafka.properties"
    config.write_text(f"{name} = 0\n")
    with pytest.raises(CannotRun, match=f"{name} is marginwire's own"):
        Cluster.configured("127.0.0.1:1", "margin.", str(config))
    monkeypatch.setenv("MARGINWIRE_KAFKA_" + name.upper().replace(".", "_"), "0")
    with pytest.raises(CannotRun, match=f"{name} is marginwire's own"):
        Cluster.configured("127.0.0.1:1", "margin.", None)


@pytest.mark.parametrize(
    ("broker_count", "asked", "expected"),
    [(1, None, (1, 1)), (2, None, (2, 2)), (3, None, (3, 2)), (9, None, (3, 2)), (9, 5, (5, 4))],
)
def test_replicas_and_replicas_in_sync(broker_count, asked, expected):
    assert durability(broker_count, asked) == expected


def test_shard_count_is_fixed_at_creation(brokers, prefix):
    cluster = Cluster(brokers, prefix)
    assert (create_all(cluster, 2), create_all(cluster, None)) == (2, 2)
    with pytest.raises(CannotRun, match=r"--shards is 3, but .* has 2"):
        create_all(cluster, 3)
