"""The compose file's broker settings, commands and health checks, run as plain processes on loopback."""

import json
import re
import subprocess
import sys
from contextlib import ExitStack
from datetime import date

import pytest

from marginwire_streams.demo.history import write_history
from tests.deploy.files import COMPOSE, DASHBOARD_QUERIES, PODS, RULES
from tests.support.broker import free_ports
from tests.support.service import NewWorker, Outputs, marginwire, wait_until

SERVICES = COMPOSE["services"]
TOKEN = "an-operators-token-for-this-test"
BEARER = {"Authorization": f"Bearer {TOKEN}"}


class Container(NewWorker):
    def __init__(self, arguments, brokers):
        settings = {"MARGINWIRE_BROKERS": brokers, "MARGINWIRE_OPERATOR_TOKEN": TOKEN}
        assert settings.keys() == SERVICES["worker"]["environment"].keys()
        self.start(arguments, settings | {"MARGINWIRE_HTTP": "127.0.0.1:0"})


@pytest.fixture(scope="module")
def stack(local_kafka, tmp_path_factory):
    ports = dict(zip(("9092", "9093", "19092"), free_ports(3), strict=True))

    def on_loopback(value):
        return re.sub(r"(?:kafka|127\.0\.0\.1)?:(\d+)", lambda found: f"127.0.0.1:{ports[found[1]]}", str(value))

    variables = SERVICES["kafka"]["environment"].items()
    settings = {name.removeprefix("KAFKA_").lower().replace("_", "."): on_loopback(value) for name, value in variables}
    del settings["log.dirs"]
    brokers = on_loopback(SERVICES["worker"]["environment"]["MARGINWIRE_BROKERS"])
    write_history(history := tmp_path_factory.mktemp("deploy") / "history.csv", 1, date(2026, 3, 2))
    commands = {name: SERVICES[name]["command"] for name in ("worker", "monitor")}
    commands["validator"] = ["serve", "--roles", "validator", "--history", history, "--scenarios", 1000]
    with local_kafka(ports["9092"], settings=settings) as kafka, ExitStack() as started:
        containers = {name: started.enter_context(Container(command, brokers)) for name, command in commands.items()}
        for container in containers.values():
            container.ready()
        feed = marginwire(*map(on_loopback, SERVICES["feed"]["command"]), "--seconds", 10)
        assert (feed.returncode, feed.stderr) == (0, "")
        yield kafka, containers


def test_feed_brings_calls_that_the_monitor_shows_to_an_operator(stack):
    kafka, containers = stack
    with Outputs(kafka.address, "margin.") as outputs:
        outputs.wait_for(type="margin_call", status="issued")
        assert outputs.matching(type="reject", status="rejected") == []
    assert containers["monitor"].get("/api/overview")[0] == 401
    wait_until(lambda: json.loads(containers["monitor"].get("/api/overview", BEARER)[1])["calls"], "a call on the page")


def test_every_metric_and_label_in_the_rules_and_the_dashboard_is_exported(stack):
    queries = " ".join([*DASHBOARD_QUERIES, *(rule["expr"] for rule in RULES)])
    names, labels = set(re.findall(r"marginwire_\w+", queries)), set(re.findall(r"by \((\w+)\)", queries))
    exported = "".join(container.get("/metrics", BEARER)[1] for container in stack[1].values())
    assert len(names) > 15
    assert names - set(re.findall(r"^marginwire_\w+", exported, re.MULTILINE)) == set()
    assert labels - set(re.findall(r'(\w+)="', exported)) == set()


def test_health_checks_and_probes_pass_until_a_graceful_stop(stack):
    for name in ("monitor", "worker"):
        container = stack[1][name]
        [pod] = [pod for pod in PODS if pod["containers"][0]["name"] == name]
        [spec] = pod["containers"]
        assert spec["args"] == SERVICES[name]["command"]
        probes = [spec[f"{kind}Probe"]["httpGet"]["path"] for kind in ("startup", "readiness", "liveness")]
        assert [container.get(path)[0] for path in probes] == [200] * 3
        _, _, option, code = SERVICES[name]["healthcheck"]["test"]
        check = [sys.executable, option, code.replace("http://127.0.0.1:6066/", container.address)]
        assert subprocess.run(check, capture_output=True, env={}).returncode == 0
        assert container.stop(pod["terminationGracePeriodSeconds"]) == 0
        assert subprocess.run(check, capture_output=True, env={}).returncode == 1
