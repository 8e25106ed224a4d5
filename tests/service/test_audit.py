"""The audit and the settlement example, on the topics that a real run has left."""

import json
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest
from confluent_kafka import Producer, TopicPartition

from marginwire_schemas.journal import Entry, Step, encode_steps
from marginwire_streams.kafka.cluster import Cluster
from tests.support.service import (
    EXAMPLE,
    ROOT,
    Outputs,
    Worker,
    delete_before,
    json_lines,
    marginwire,
    produce,
    wait_until,
)


@pytest.fixture
def published(brokers, prefix):
    count = len(json_lines(marginwire("replay", EXAMPLE).stdout))
    with Worker(brokers, prefix, "--clock", "event") as worker, Outputs(brokers, prefix) as outputs:
        marginwire("send", EXAMPLE, "--brokers", brokers, "--prefix", prefix)
        events = outputs.wait_for(count)
        assert worker.stop() == 0
    return events


def compact(event):
    return json.dumps(event, separators=(",", ":")).encode()


def lose_the_outputs_of(brokers, prefix, event):
    """It is journalled, and shard 0's offset moves past it, but nothing is published."""
    producer, journal = Producer({"bootstrap.servers": brokers}), prefix + "journal"
    producer.produce(journal, encode_steps([Step(0.0, [Entry(compact(event), "test", 0, 0)])]), partition=0)
    producer.flush()
    with closing(Cluster(brokers, prefix).consumer("shards")) as group:
        [held] = group.committed([TopicPartition(journal, 0)], 30)
        end = group.get_watermark_offsets(held, 30)[1]
        group.commit(offsets=[TopicPartition(journal, 0, end, held.metadata)], asynchronous=False)


def test_audit_keeps_to_its_times_and_does_not_call_expired_events_missing(brokers, prefix, published):
    def audit(*more):
        run = marginwire("audit", "--brokers", brokers, "--prefix", prefix, *more)
        return run.returncode, run.stdout.strip()

    times = sorted({event["time"] for event in published})
    within = sum(times[1] <= event["time"] <= times[-2] for event in published)
    assert 0 < within < len(published)
    assert audit("--from", times[1], "--to", times[-2]) == (
        0,
        f"{within} events match the journal byte for byte; 0 do not",
    )

    for partition in range(4):
        delete_before(brokers, prefix + "breaches", partition)
    expired = sum(event["type"] == "limit_breach" for event in published)
    summary = f"{len(published) - expired} events match the journal byte for byte; 0 do not"
    assert audit() == (0, f"{summary}; {expired} have expired from their topics")


def test_audit_passes_a_true_run_shows_the_past_and_names_each_planted_fault(brokers, prefix, published):
    def audit(*more):
        return marginwire("audit", "--brokers", brokers, "--prefix", prefix, *more)

    run = audit()
    assert (run.returncode, run.stdout.strip()) == (
        0,
        f"{len(published)} events match the journal byte for byte; 0 do not",
    )

    before, after = (
        json.loads(audit("--at", f"2026-03-02T{at}+01:00", "--account", "HOUSE", "--json").stdout)
        for at in ("09:11", "09:12")
    )
    assert (before["requirement"]["total"], before["call"]) == ("416625.00", None)
    assert (after["requirement"]["total"], after["call"]["amount"]) == ("543625.00", "43625.00")
    assert "Open call of 43,625.00" in audit("--account", "HOUSE").stdout
    assert "no account HOUSE" in audit("--at", "2026-03-01T00:00Z", "--account", "HOUSE").stderr

    call = next(event for event in published if event["type"] == "margin_call")
    planted = [call, call | {"amount": "1.00"}, call | {"sequence": 10_000}]
    produce(brokers, prefix, [("calls", compact(event)) for event in planted])
    lose_the_outputs_of(brokers, prefix, {"type": "member", "time": "2026-03-02T10:00:00+01:00", "member": "M", "x": 1})
    run = audit()
    assert run.returncode == 1
    # A set, since the true call is a repeat too when a planted one, on another partition, is read before it.
    assert {line.split(":")[0] for line in run.stderr.splitlines()} == {"differs", "extra", "missing", "repeated"}


def test_settlement_example_books_each_committed_event_once(brokers, prefix, published, tmp_path):
    calls = [event for event in published if event["type"] == "margin_call"]
    aborted = Producer({"bootstrap.servers": brokers, "transactional.id": prefix + "aborted"})
    aborted.init_transactions(30)
    aborted.begin_transaction()
    aborted.produce(prefix + "calls", compact(calls[0] | {"id": "aborted"}), partition=0)
    aborted.flush()
    aborted.abort_transaction(30)
    for event in (calls[0], calls[0] | {"id": "last"}):  # a delivery after a crash looks like the first of these
        aborted.begin_transaction()
        aborted.produce(prefix + "calls", compact(event), partition=0)
        aborted.commit_transaction(30)
    ledger, printed = tmp_path / "ledger.sqlite", tmp_path / "printed"
    command = [sys.executable, ROOT / "examples" / "settlement_consumer.py", brokers, ledger, prefix]
    with printed.open("w") as output, subprocess.Popen(command, stdout=output) as example:
        try:
            wait_until(lambda: printed.read_text().count("\n") > len(calls), "the bookings")
        finally:
            example.terminate()
    booked = sqlite3.connect(ledger).execute("SELECT id, amount FROM bookings").fetchall()
    assert sorted(booked) == sorted([(call["id"], call["amount"]) for call in calls] + [("last", calls[0]["amount"])])
    assert example.returncode == 0
