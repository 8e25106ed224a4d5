"""How `serve` starts, stops and waits, on Apache Kafka."""

import os
import shutil
import signal
import socket
import subprocess

import pytest
from confluent_kafka.admin import AdminClient

from marginwire_streams.console.errors import CannotRun
from marginwire_streams.kafka import cluster as clusters
from marginwire_streams.kafka.topics import create_all
from marginwire_streams.role.settings import Settings
from marginwire_streams.service import processes
from tests.support import events as e
from tests.support.service import NewWorker, Outputs, Worker, delete_before, marginwire, produce, wait_until

BOOK = [*e.basics(), e.future(), e.price("EQNR", 100), e.price("FUT", 100)]
OPTIONS = ("--clock", "event", "--shards", 1)


def at_nine(*events):
    return [event | {"time": e.instant("09:00").isoformat()} for event in events]


def trades(*names):
    return at_nine(*(e.trade("FUT", 1, 100, trade_id=name) for name in names))


def test_stop_restart_expired_input_and_lost_offsets(brokers, prefix):
    """One story, since each part needs a service that has run before."""
    with NewWorker(brokers, prefix, *OPTIONS) as worker, Outputs(brokers, prefix) as outputs:
        produce(brokers, prefix, at_nine(*BOOK) + trades("a"))
        outputs.wait_for(type="requirement", total="1000.00")
        produce(brokers, prefix, trades("b"))  # after the snapshot that a first commit brings
        outputs.wait_for(type="requirement", total="2000.00")
        assert worker.stop() == 0

        produce(brokers, prefix, trades("expires"))
        for partition in range(4):
            delete_before(brokers, prefix + "trades", partition)
        with Worker(brokers, prefix, *OPTIONS) as again:
            [notice] = outputs.wait_for(type="notice", kind="input_lost")
            assert (notice["severity"], prefix + "trades" in notice["message"]) == ("critical", True)
            [recovery] = again.logged("shard 0 is at work")
            assert (recovery["replayed"], recovery["offset"] > 0) == (0, True)
            produce(brokers, prefix, trades(*"cdefghij"), {"sticky.partitioning.linger.ms": 0})
            outputs.wait_for(type="requirement", total="10000.00")
            assert again.stop() == 0
        assert len(outputs.matching(kind="input_lost")) == 1

    admin = AdminClient({"bootstrap.servers": brokers})
    admin.delete_consumer_groups([prefix + "sequencer"])[prefix + "sequencer"].result()
    with Worker(brokers, prefix, *OPTIONS, roles="sequencer") as refusing:
        assert refusing.process.wait(90) == 2
        assert "has lost its offsets, so the input would be read twice" in refusing.log.splitlines()[-1]


def test_broker_outage_is_waited_out(local_kafka, prefix):
    with local_kafka() as kafka, Worker(kafka.address, prefix, "--shards", 1) as worker:
        with Outputs(kafka.address, prefix) as outputs:
            produce(kafka.address, prefix, at_nine(*BOOK) + trades("before"))
            outputs.wait_for(type="requirement", total="1000.00")
        kafka.kill()
        wait_until(lambda: worker.logged("waiting for Kafka"), "the worker to notice")
        kafka.start()
        produce(kafka.address, prefix, trades("after"))
        with Outputs(kafka.address, prefix) as outputs:
            outputs.wait_for(type="requirement", total="2000.00")
            assert len(outputs.wait_for(type="margin_call", status="issued")) == 1
        assert worker.stop() == 0


@pytest.mark.skipif(not shutil.which("ps"), reason="needs ps")
def test_no_role_outlives_a_killed_serve(brokers, prefix):
    def living(group):
        listing = subprocess.run(["ps", "-A", "-o", "pgid=,stat="], capture_output=True, text=True, check=True).stdout
        return sum(int(pgid) == group and state[0] != "Z" for pgid, state in map(str.split, listing.splitlines()))

    with NewWorker(brokers, prefix, *OPTIONS) as worker:
        assert living(worker.ready().process.pid) >= 3
        worker.process.kill()
        wait_until(lambda: not living(worker.process.pid), "the roles to end", 30)


def test_address_with_no_broker_gives_one_line(monkeypatch):
    monkeypatch.setattr(clusters, "CONNECT_SECONDS", 1)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(CannotRun, match=rf"\Acannot reach Kafka at {address}.*check --brokers.*\Z"):
            clusters.Cluster(address).connect()


def test_port_in_use_gives_one_line():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        result = marginwire("serve", "--brokers", address, "--http", address)
    assert result.returncode == 2
    assert result.stderr == f"marginwire: {address} is in use; choose another with --http, or port 0 for any\n"


def test_a_frozen_process_does_not_pass_for_what_it_last_reported(brokers, prefix, monkeypatch):
    monkeypatch.setattr(processes, "STUCK_SECONDS", 2)
    cluster = clusters.Cluster(brokers, prefix)
    role = processes.RoleProcess("alerts", Settings(cluster, shards=create_all(cluster, 1, None)))
    try:
        wait_until(lambda: role.is_running() and b"alerts_reading 1.0" in role.metrics(), "the alerts to be read")
        os.kill(role._process.pid, signal.SIGSTOP)
        wait_until(lambda: role.is_running() and not role.is_working, "the silence to be noticed", 20)
        assert (role.is_ready, role.metrics()) == (False, b"")
        os.kill(role._process.pid, signal.SIGCONT)
        wait_until(lambda: role.is_running() and role.is_ready, "it to be ready again")
    finally:
        role.kill()
