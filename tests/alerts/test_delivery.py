"""Alerts from real Kafka topics to a real HTTP receiver."""

import base64
import hashlib
import hmac
import json
import time
from contextlib import closing
from itertools import pairwise

import msgspec
import pytest
from confluent_kafka import TopicPartition
from confluent_kafka.admin import AlterConfigOpType, ConfigEntry, ConfigResource

from marginwire_streams.alerts.alert import alert_for
from marginwire_streams.kafka.cluster import Cluster
from tests.alerts.support import (
    KEY,
    RETRY_AFTER_SECONDS,
    SECRET,
    SHARDS,
    Monitor,
    Receiver,
    breach,
    call,
    notice,
    publish,
    routes_file,
)
from tests.support.service import wait_until
from tests.topics.support import add_partitions


@pytest.fixture
def receiver():
    with Receiver() as receiver:
        yield receiver


@pytest.fixture
def cluster(brokers, prefix):
    return Cluster(brokers, prefix)


def calls(first, last):
    return [call(f"c{number}", member=f"M{number % 10}") for number in range(first, last)]


def ids(events):
    return [event["id"] for event in events]


def calls_are_committed(cluster):
    with closing(cluster.consumer("alerts")) as consumer:
        partitions = consumer.committed([TopicPartition(cluster.topic("calls"), each) for each in range(SHARDS)], 30)
        ends = [consumer.get_watermark_offsets(each, 30)[1] for each in partitions]
    assert all(ends), "the test should use every partition"
    return all(each.offset >= end - 1 for each, end in zip(partitions, ends, strict=True))  # the last is a marker


def test_alerts_are_routed_and_signed_whatever_other_receivers_do(cluster, receiver, tmp_path):
    receiver.answer = lambda name, _: {"hangs": None, "moved": 307}.get(name, 200)
    routes = routes_file(
        tmp_path,
        receiver.route("hangs", timeout_seconds=300, max_pending=3),
        receiver.route("moved"),
        receiver.route("all"),
        receiver.route("chat", format="slack", kinds=["notice"]),
        receiver.route("member", members=["M2"]),
        receiver.route("serious", kinds=["limit_breach", "incomplete"], min_severity="warning"),
        receiver.route("escalated", escalations_only=True),
    )
    story = [call(status, status, account="A") for status in ("issued", "increased", "overdue", "met")]
    others = [breach("opened", member="M2"), breach("cleared", "cleared", "M2"), notice("house")]
    others.append(notice("incomplete", "incomplete", "warning", "M1"))
    publish(cluster, [call("last-week")], timestamp=int((time.time() - 7 * 86_400) * 1000))
    publish(cluster, [b"not JSON", b"", *story[:2], *story, *others])
    expected = {
        "all": ids(story + others),
        "chat": ["house", "incomplete"],
        "member": ["opened", "cleared"],
        "serious": ["opened", "incomplete"],
        "escalated": ["overdue"],
    }
    with Monitor(cluster, routes) as monitor:
        monitor.ready()
        for name, wanted in expected.items():
            receiver.wait_for(name, wanted)
        wait_until(lambda: monitor.status("moved")["failing_since"], "the redirect to count as a failure")
        assert monitor.status("moved")["last_error"] == "HTTP 307 (redirects are not followed)"
        metrics = monitor.get("/metrics")[1]
        assert [monitor.get(path)[0] for path in ("/", "/table/", "/router/", "/graph/")] == [404] * 4
        assert monitor.stop() == 0
        assert SECRET not in monitor.log
        assert str(receiver.server_port) not in json.dumps(monitor.logged("route"))

    assert {name: sorted(receiver.ids(name)) for name in expected} == {k: sorted(v) for k, v in expected.items()}
    assert [id for id in receiver.ids("all") if id in ids(story)] == ids(story)
    assert "redirected" not in receiver.tried
    assert 'marginwire_alerts_pending{route="hangs"} 3.0' in metrics
    assert 'marginwire_alerts_dropped_total{route="hangs"} 5.0' in metrics
    assert "marginwire_alerts_unreadable_total 2.0" in metrics
    assert "marginwire_alerts_reading 1.0" in metrics
    [(headers, body)] = receiver.accepted["escalated"]
    signed = f"{headers['webhook-id']}.{headers['webhook-timestamp']}.".encode() + body
    assert headers["webhook-signature"] == "v1," + base64.b64encode(hmac.digest(KEY, signed, hashlib.sha256)).decode()
    assert {"severity": "critical", "escalated": True, "event": story[2]}.items() <= json.loads(body).items()


def test_every_alert_arrives_when_the_receiver_fails_and_the_monitor_is_killed(cluster, receiver, tmp_path):
    routes = routes_file(tmp_path, receiver.route("desk"), receiver.route("steady"))
    receiver.answer = lambda name, _: 503 if name == "desk" else 200
    with Monitor(cluster, routes) as first:
        publish(cluster, calls(0, 200), per_transaction=10)
        wait_until(lambda: first.status("steady")["delivered"] == 200, "the steady route")
        wait_until(lambda: calls_are_committed(cluster), "the offsets")  # so only the table can save these
        assert first.status("desk")["pending"] == 200
        publish(cluster, calls(200, 2000))
        wait_until(lambda: first.status("desk")["pending"] > 200, "the burst to begin")
    publish(cluster, [*calls(0, 10), *calls(2000, 2100), breach("first-of-its-topic")])
    receiver.answer = lambda *_: 200
    with Monitor(cluster, routes):
        receiver.wait_for("desk", [*ids(calls(0, 2100)), "first-of-its-topic"])
        receiver.wait_for("steady", ids(calls(0, 2100)))
    assert len(receiver.ids("desk")) == 2101
    assert receiver.ids("steady").count("c0") == 1


def test_monitors_share_the_work_and_one_without_routes_takes_none(cluster, receiver, tmp_path):
    routes = routes_file(tmp_path, receiver.route("desk"))
    receiver.answer = lambda *_: 500
    publish(cluster, calls(0, 100))
    with Monitor(cluster, routes) as first, Monitor(cluster) as bystander:
        wait_until(lambda: first.status("desk")["pending"] == 100, "the first monitor to hold everything")
        with Monitor(cluster, routes) as second:
            wait_until(lambda: 0 < second.status("desk")["pending"] < 100, "the second to take its share")
            publish(cluster, calls(100, 200))
            assert second.stop() == 0
        receiver.answer = lambda *_: 200
        receiver.wait_for("desk", ids(calls(0, 200)))
        wait_until(lambda: len(bystander.logged("alert: Margin call")) == 200, "the alerts in the log")
    assert len(receiver.ids("desk")) == 200


def test_no_alert_is_lost_when_partitions_are_added(cluster, receiver, tmp_path):
    def spread(make, partitions, **options):
        for partition in partitions:
            sent.append(make(f"e{len(sent)}"))
            publish(cluster, sent[-1:], partition=partition, **options)

    def pending():
        return [monitor.status("desk")["pending"] for monitor in (first, second)]

    routes, sent = routes_file(tmp_path, receiver.route("desk")), []
    receiver.answer = lambda *_: 503
    spread(call, range(SHARDS))
    with Monitor(cluster, routes) as first, Monitor(cluster, routes) as second:
        wait_until(lambda: pending() == [1, 1], "each monitor to take its share")
        for name, total in (("calls", 5), ("notices", 3), ("alerts-outbox", 4)):
            add_partitions(cluster, name, total)
        spread(call, range(5))
        spread(notice, range(3))
        wait_until(lambda: sorted(pending()) == [4, 6], lambda: f"the new partitions, with {pending()} waiting")
        assert (second.stop(), first.stop()) == (0, 0)
        assert first.logged("will start again") + second.logged("will start again") == []

    add_partitions(cluster, "breaches", 7)
    spread(breach, [6], timestamp=int((time.time() - 2 * 86_400) * 1000))  # a new group would skip it
    released = {"version": 1, "order": 1, "alert": alert_for(json.dumps(call("stored")).encode())}
    producer = cluster.producer()  # as when all four topics had been grown alike
    producer.produce(cluster.topic("alerts-outbox"), msgspec.json.encode(released), b"3/desk/stored", partition=3)
    assert producer.flush(30) == 0
    receiver.answer = lambda *_: 200
    with Monitor(cluster, routes):
        receiver.wait_for("desk", [*ids(sent), "stored"])
    assert len(receiver.ids("desk")) == len(sent) + 1


def test_slack_gets_a_burst_in_few_messages_and_one_a_second_at_each_url(cluster, receiver, tmp_path):
    slack = receiver.route("chat", format="slack")
    routes = routes_file(tmp_path, slack | {"kinds": ["margin_call"]}, slack | {"name": "ops", "kinds": ["notice"]})
    receiver.answer = lambda *_: 429 if len(receiver.arrivals) == 1 else 200
    story, notices = [call(f"c{number}", account="A") for number in range(150)], [notice("n1"), notice("n2")]
    publish(cluster, story + notices)
    with Monitor(cluster, routes):
        receiver.wait_for("chat", ids(story + notices))
    assert sorted(receiver.ids("chat"), key=lambda id: id[0]) == ids(story + notices)
    assert receiver.ids("chat")[-1] == "c149"  # the notices did not wait for the burst
    assert len(receiver.arrivals) <= 11
    assert max(len(json.loads(body)["text"]) for _, body in receiver.accepted["chat"]) <= 4000
    for (earlier, status), (later, _) in pairwise(receiver.arrivals):
        assert later - earlier >= (RETRY_AFTER_SECONDS if status == 429 else 1)


def test_no_offset_passes_a_write_that_kafka_refused(cluster, receiver, tmp_path):
    def limit_records_to(size):
        entry = ConfigEntry("max.message.bytes", str(size), incremental_operation=AlterConfigOpType.SET)
        resource = ConfigResource("topic", cluster.topic("alerts-outbox"), incremental_configs=[entry])
        admin.incremental_alter_configs([resource])[resource].result(30)

    admin = cluster.admin()
    receiver.answer = lambda *_: 503
    with Monitor(cluster, routes_file(tmp_path, receiver.route("desk"))) as monitor:
        monitor.ready()
        limit_records_to(100)
        publish(cluster, calls(0, 20))
        wait_until(lambda: monitor.logged("will start again"), "the app to give up")
        assert not calls_are_committed(cluster)
        wait_until(lambda: "marginwire_alerts_reading 0.0" in monitor.get("/metrics")[1], "the metric to say so")
        limit_records_to(1_000_000)
        receiver.answer = lambda *_: 200
        receiver.wait_for("desk", ids(calls(0, 20)))
        wait_until(lambda: calls_are_committed(cluster), "the offsets")


def test_alerts_go_on_after_an_outage_of_a_broker_with_sasl(local_kafka, prefix, receiver, tmp_path):
    login = {"security.protocol": "SASL_PLAINTEXT", "sasl.mechanism": "PLAIN"}
    with local_kafka(sasl_users={"margin": "password-for-tests"}) as kafka:
        cluster = Cluster(
            kafka.address, prefix, login | {"sasl.username": "margin", "sasl.password": "password-for-tests"}
        )
        receiver.answer = lambda *_: 500
        with Monitor(cluster, routes_file(tmp_path, receiver.route("desk"))) as monitor:
            publish(cluster, calls(0, 20))
            wait_until(lambda: monitor.status("desk")["pending"] == 20, "the alerts")
            kafka.kill()
            receiver.answer = lambda *_: 200
            wait_until(lambda: "alerts_reading 0.0" in monitor.get("/metrics")[1], "the metric to say so", 25)
            kafka.start()
            publish(cluster, calls(20, 40))
            receiver.wait_for("desk", ids(calls(0, 40)))
            kafka.kill()
            assert monitor.stop() == 0
            assert "password-for-tests" not in monitor.log
