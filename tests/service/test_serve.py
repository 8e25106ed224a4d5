"""The service's main job, on Apache Kafka."""

import json
from collections import Counter
from datetime import UTC, datetime, timedelta

from confluent_kafka.admin import AdminClient, ConfigResource

from marginwire_schemas.codec import MAX_EVENT_BYTES
from tests.support.service import (
    EXAMPLE,
    Outputs,
    Worker,
    content,
    final_requirements,
    json_lines,
    marginwire,
    produce,
    wait_until,
)


def now(**later):
    return (datetime.now(UTC) + timedelta(**later)).isoformat()


def small_book(**house):
    future = {"kind": "future", "underlying": "U", "multiplier": 10, "expiry": now(days=90), "settlement": "cash"}
    events = [
        {"type": "house", **house},
        {"type": "member", "member": "M"},
        {"type": "account", "member": "M", "account": "A", "currency": "EUR"},
        {"type": "underlying", "underlying": "U", "kind": "index", "currency": "EUR", "price_range": 0.1},
        {"type": "instrument", "instrument": "F", **future},
        {"type": "price", "instrument": "U", "price": 100},
        {"type": "price", "instrument": "F", "price": 100},
    ]
    time = now()
    return "".join(json.dumps(event | {"time": time}) + "\n" for event in events)


def trade(trade_id, quantity, **more):
    ids = {"trade_id": trade_id, "member": "M", "account": "A", "instrument": "F"}
    return {"type": "trade", "time": now(), **ids, "quantity": quantity, "price": 100} | more


def test_real_option_chain_ends_in_the_same_requirements_as_replay(brokers, prefix, shared):
    case = shared / "cases" / "core-real-chain.jsonl.gz"
    expected = final_requirements(json_lines(marginwire("replay", case).stdout))
    assert len(expected) == 40
    with Worker(brokers, prefix, "--clock", "event"), Outputs(brokers, prefix) as outputs:
        assert marginwire("send", case, "--brokers", brokers, "--prefix", prefix).returncode == 0
        wait_until(lambda: final_requirements(outputs.poll()) == expected, "replay's figures", 180)
        assert outputs.matching(type="reject") == []


def test_file_sent_before_the_service_starts_gives_every_output_of_replay(brokers, prefix):
    def counted(events):
        return Counter(json.dumps(content(event)) for event in events)

    expected = json_lines(marginwire("replay", EXAMPLE).stdout)
    assert {"margin_call", "limit_breach"} <= {event["type"] for event in expected}
    assert marginwire("send", EXAMPLE, "--brokers", brokers, "--prefix", prefix).returncode == 0
    with Worker(brokers, prefix, "--clock", "event") as worker, Outputs(brokers, prefix) as outputs:
        outputs.wait_for(len(expected))
        assert counted(outputs.events) == counted(expected)
        assert worker.stop() == 0
    admin = AdminClient({"bootstrap.servers": brokers})
    [described] = admin.describe_configs([ConfigResource("topic", prefix + "requirements")]).values()
    assert described.result()["cleanup.policy"].value == "compact"


def test_each_bad_record_is_rejected_and_the_next_is_processed(brokers, prefix):
    bad = {
        "not valid JSON": b'{"type": "trade", ',
        "is empty": b"",
        "record is empty": None,
        "not a JSON object": b"null",
        "`price` is not a finite number": json.dumps(trade("nan", 1, price=float("nan"))).encode(),
        "`quantity`": json.dumps(trade("huge", 2**70)).encode(),
        "larger than the limit": json.dumps(trade("long", 1, note="x" * 3 * MAX_EVENT_BYTES)).encode(),
        "nested deeper": b"[" * 50_000,
        "UTF-8": b"\x01\xff" * 100_000,
        "ahead of the wall clock": json.dumps(trade("early", 1, time=now(days=1))).encode(),
    }
    with Worker(brokers, prefix), Outputs(brokers, prefix) as outputs:
        assert marginwire("send", "-", "--brokers", brokers, "--prefix", prefix, stdin=small_book()).returncode == 0
        outputs.wait_for(type="requirement")
        for count, (reason, record) in enumerate(bad.items(), 1):
            produce(brokers, prefix, [("trades", record), trade(f"T{count}", 1)])
            reject = outputs.wait_for(count, type="reject", status="rejected")[-1]
            assert reason in reject["reason"]
            assert reject["source"].keys() == {"topic", "partition", "offset"}
        outputs.wait_for(type="requirement", total=f"{100 * len(bad)}.00")
        assert outputs.matching(type="reject")[0]["event"] == '{"type": "trade", '


def test_call_falls_overdue_while_the_input_is_quiet(brokers, prefix):
    with Worker(brokers, prefix) as worker, Outputs(brokers, prefix) as outputs:
        book = small_book(call_minutes=0.02) + json.dumps(trade("T", 5))
        assert marginwire("send", "-", "--brokers", brokers, "--prefix", prefix, stdin=book).returncode == 0
        [overdue] = outputs.wait_for(type="margin_call", status="overdue")
        assert (overdue["amount"], overdue["time"]) == ("500.00", overdue["due"])
        assert worker.get("/healthz")[0] == 200
        assert "marginwire_input_events_total 8.0" in worker.get("/metrics")[1]


def test_file_with_an_invalid_event_sends_nothing_unless_asked(brokers, prefix):
    book, where = small_book() + '{"type": "price"}\n', ("--brokers", brokers, "--prefix", prefix)
    refused = marginwire("send", "-", *where, stdin=book)
    assert refused.returncode == 2
    assert "-:8: `time` is required" in refused.stderr
    assert marginwire("send", "-", *where, "--skip-invalid", stdin=book).returncode == 1
    with Outputs(brokers, prefix, ["reference", "prices"]) as inputs:
        wait_until(lambda: len(inputs.poll()) >= 7, "the good events")
        assert len(inputs.poll()) == 7


def test_on_the_events_clock_a_mistyped_year_is_rejected_and_a_true_leap_is_taken(brokers, prefix):
    def price(value, **later):
        return {"type": "price", "time": now(**later), "instrument": "U", "price": value}

    with Worker(brokers, prefix, "--clock", "event"), Outputs(brokers, prefix) as outputs:
        produce(brokers, prefix, [*json_lines(small_book()), trade("1", 1)])
        wait_until(lambda: outputs.poll() and outputs.matching(type="requirement", total="100.00"), "the margin")
        produce(brokers, prefix, [price(105, days=365)])
        produce(brokers, prefix, [price(110, seconds=1)])
        wait_until(lambda: outputs.poll() and outputs.matching(type="requirement", clean_im="110.00"), "the next price")
        wait_until(lambda: outputs.poll() and outputs.matching(status="rejected"), "the reject")
        assert ["check its year" in each["reason"] for each in outputs.matching(status="rejected")] == [True]
        produce(brokers, prefix, [price(120, days=70)])
        wait_until(lambda: outputs.poll() and outputs.matching(type="requirement", clean_im="120.00"), "the leap")
