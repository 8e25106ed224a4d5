"""The whole service over TLS and SCRAM, on a broker that allows only what the manual's table of ACLs lists."""

import re
import subprocess

import pytest
from confluent_kafka.admin import (
    AclBinding,
    AclBindingFilter,
    AclOperation,
    AclPermissionType,
    ResourcePatternType,
    ResourceType,
)

from marginwire_streams.kafka.cluster import Cluster
from marginwire_streams.kafka.topics import create_all
from tests.alerts.support import Receiver, routes_file
from tests.support.service import EXAMPLE, ROOT, Worker, marginwire, wait_until
from tests.support.tools import program

USER, PASSWORD, PREFIX = "marginwire", "password-for-tests", "margin."
MANUAL = (ROOT / "docs" / "operations.md").read_text("utf-8")
ROWS = re.findall(r"^\| (\w+) \| `(.+?)` \| (prefixed|literal) \| (.+?) \|", MANUAL, re.MULTILINE)
GRANTS = [(kind, name, pattern, each) for kind, name, pattern, operations in ROWS for each in operations.split(", ")]
RESOURCES = {"Topic": ResourceType.TOPIC, "Group": ResourceType.GROUP, "TransactionalId": ResourceType.TRANSACTIONAL_ID}


def constant(operation):
    return re.sub(r"(?<=[a-z])(?=[A-Z])", "_", operation).upper()


def acl(kind, name, pattern, operation, make=AclBinding):
    how, what = ResourcePatternType[pattern.upper()], AclOperation[constant(operation)]
    return make(RESOURCES[kind], name, how, f"User:{USER}", "*", what, AclPermissionType.ALLOW)


def decisions(kafka, outcome):
    """The operation, the kind of resource and its name, for each time that the broker decided so about our user."""
    line = rf"Principal = User:{USER} is {outcome} operation = (\w+) .*? on resource = (\w+):LITERAL:(\S+)"
    return set(re.findall(line, kafka.log_path.read_text()))


@pytest.fixture
def kafka(local_kafka, tmp_path):
    key, certificate = tmp_path / "key.pem", tmp_path / "ca.pem"
    subject = ["-subj", "/CN=kafka", "-addext", "subjectAltName=IP:127.0.0.1"]
    request = [program("openssl"), "req", "-x509", "-newkey", "rsa:2048", "-nodes", *subject]
    subprocess.run([*request, "-keyout", key, "-out", certificate], check=True, capture_output=True)
    (keystore := tmp_path / "keystore.pem").write_text(key.read_text() + certificate.read_text())
    (tmp_path / "simplelogger.properties").write_text("org.slf4j.simpleLogger.log.kafka.authorizer.logger=debug")
    login = "org.apache.kafka.common.security.scram.ScramLoginModule required;"
    settings = {
        "listener.security.protocol.map": "CLIENT:SASL_SSL,INTERNAL:PLAINTEXT,CONTROLLER:PLAINTEXT",
        "listener.name.client.sasl.enabled.mechanisms": "SCRAM-SHA-512",
        "listener.name.client.scram-sha-512.sasl.jaas.config": login,
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": keystore,
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "allow.everyone.if.no.acl.found": "false",
        "super.users": "User:ANONYMOUS",  # the broker itself and this test, on the listeners without SASL
    }
    user = ["--add-scram", f"SCRAM-SHA-512=[name={USER},password={PASSWORD}]"]
    with local_kafka(settings=settings, plugins=tmp_path, format_options=user) as kafka:
        yield kafka


def test_the_manuals_acls_are_enough_and_all_used(kafka, tmp_path, caplog):
    admin = Cluster(kafka.open_address).admin()
    for granted in admin.create_acls([acl(*grant) for grant in GRANTS]).values():
        granted.result(30)
    example = re.search(r"```properties\n(.+?)```", MANUAL, re.DOTALL)[1].replace("/etc/marginwire", str(tmp_path))
    (config := tmp_path / "client.properties").write_text(f"{example}sasl.password={PASSWORD}\n")
    options = ("--brokers", kafka.address, "--config", config)
    events, logs = EXAMPLE.read_text().splitlines(keepends=True), []
    first_half = events[: len(events) // 2]

    def send(lines):
        sent = marginwire("send", "-", *options, stdin="".join(lines))
        assert sent.returncode == 0, sent.stderr
        logs.append(sent.stderr)

    def has_deleted_a_snapshot():
        """That takes several steps, and a repeated event makes one more."""
        return any(each[0] == "DELETE" for each in decisions(kafka, "Allowed")) or send(events[-1:])

    with Receiver() as receiver:
        serve = ("--config", config, "--clock", "event", "--shards", 1, "--snapshot-seconds", 0)
        serve += ("--alerts", routes_file(tmp_path, receiver.route("desk")))
        for part in (first_half, events[len(first_half) :]):
            with Worker(kafka.address, PREFIX, *serve, roles="sequencer,shard,monitor") as worker:
                worker.ready()
                send(part)
                if part is not first_half:
                    wait_until(lambda: any(b"margin_call" in body for _, body in receiver.accepted["desk"]), "a call")
                    wait_until(has_deleted_a_snapshot, "a deletion")
                assert worker.stop() == 0
                logs.append(worker.log)
    audit = marginwire("audit", *options)
    assert audit.returncode == 0, audit.stdout + audit.stderr

    assert decisions(kafka, "Denied") == set()
    assert re.findall(r"(?i).*authoriz.*", "\n".join([*logs, audit.stderr])) == []
    used = decisions(kafka, "Allowed")
    for kind, name, _, operation in GRANTS:
        assert any(each[:2] == (constant(operation), kind) and each[2].startswith(name) for each in used), operation

    # The manual says that we can do without this one. Its denial also shows that the checks above would see one.
    [withdrawn] = admin.delete_acls([acl("Topic", PREFIX, "prefixed", "DescribeConfigs", AclBindingFilter)]).values()
    assert withdrawn.result(30)
    cluster = Cluster.configured(kafka.address, PREFIX, str(config))
    wait_until(lambda: create_all(cluster, None) and "AUTHORIZATION_FAILED), so they" in caplog.text, "the warning")
    assert ("DESCRIBE_CONFIGS", "Topic", "margin.journal") in decisions(kafka, "Denied")
