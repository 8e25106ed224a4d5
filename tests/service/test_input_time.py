"""One order and one time on Apache Kafka, with an ordinary producer."""

import json
import time
from contextlib import closing
from datetime import UTC, datetime

from confluent_kafka import Consumer, Producer
from confluent_kafka.admin import AdminClient, NewPartitions, NewTopic

from marginwire_schemas.codec import INPUT_BY_TYPE
from marginwire_schemas.inputs import INPUT_TOPICS
from marginwire_streams.kafka.cluster import Cluster
from marginwire_streams.kafka.retries import Retries
from marginwire_streams.kafka.topics import create_all
from marginwire_streams.sequencer.inputs import BATCH_RECORDS, LOOK_SECONDS, Inputs
from tests.faults.fleet import SABOTEUR
from tests.support import events as e
from tests.support.service import Outputs, Worker, marginwire, produce, wait_until

B = {"member": "N", "account": "B"}


def book(**house):
    accounts = [e.settings(**house), *e.basics(), e.member("N"), e.account("B", member="N")]
    trades = [e.trade("FUT", 10, 100, trade_id="T"), e.trade("FUT", -10, 100, trade_id="T", **B)]
    return [*accounts, e.future(expiry="2099-01-01"), e.price("EQNR", 100), *trades]


def now(*events):
    return [{"time": datetime.now(UTC).isoformat()} | each for each in events]


def test_close_that_is_produced_behind_30000_prices_while_the_service_is_stopped_settles_at_the_last(brokers, prefix):
    create_all(Cluster(brokers, prefix), 4)
    prices = [e.price("FUT", 100 + number / 1000) for number in range(1, 30_001)]
    produce(brokers, prefix, now(*book(), *prices, e.end_of_day()))
    with Worker(brokers, prefix), Outputs(brokers, prefix) as outputs:
        assert [each[:3] for each in e.settled(outputs.wait_for(2, type="settlement"))] == [
            ("A", "variation", 30_000),
            ("B", "variation", -30_000),
        ]


def test_catching_up_runs_an_expiry_a_deadline_and_the_timed_close_among_the_input_of_their_day(brokers, prefix):
    """The input topics keep the producer's own stamps here, so that the outage can lie on a Monday."""
    admin, producer = AdminClient({"bootstrap.servers": brokers}), Producer({"bootstrap.servers": brokers})
    topics = [NewTopic(prefix + name, 4, config={"retention.ms": "-1"}) for name in INPUT_TOPICS]
    for created in admin.create_topics(topics).values():
        created.result(30)
    call = e.option(expiry=e.instant("17:00").isoformat(), settlement="cash")
    day = {
        "09:00": [*book(close_time="17:30"), call, e.price("CALL", volatility=0.2)],
        "16:59": [
            e.trade("CALL", 50, 1, trade_id="O"),
            e.trade("CALL", -50, 1, trade_id="O", **B),
            e.price("EQNR", 145),
        ],
        "17:01": [e.price("EQNR", 150)],
        "17:31": [
            e.price("EQNR", 1),
            e.trade("FUT", -10, 150, trade_id="U"),
            e.trade("FUT", 10, 150, trade_id="U", **B),
        ],
    }
    for at, events in day.items():
        for event in events:
            value, stamp = (
                json.dumps(event | {"time": e.instant(at).isoformat()}),
                int(e.instant(at).timestamp() * 1000),
            )
            producer.produce(prefix + INPUT_BY_TYPE[event["type"]].topic, value, timestamp=stamp)
    assert producer.flush(30) == 0
    with Worker(brokers, prefix), Outputs(brokers, prefix) as outputs:
        paid = e.settled(outputs.wait_for(6, type="settlement", close_date=e.DAY))
        owed = [("expiry", 225_000), ("premium", -5000), ("variation", 50_000)]
        assert [each[:3] for each in paid] == [
            (name, kind, sign * amount) for name, sign in (("A", 1), ("B", -1)) for kind, amount in owed
        ]
        assert outputs.matching(type="reject", status="rejected") == []
        assert outputs.matching(type="margin_call", status="issued") != outputs.matching(status="overdue") == []


def test_quiet_partition_is_not_taken_for_a_blocked_one_while_full_batches_come_from_another(brokers, prefix):
    cluster, told = Cluster(brokers, prefix), []
    create_all(cluster, 1)
    inputs = Inputs(cluster, Retries(), 0.5, told.append)
    inputs.start(dict.fromkeys(inputs.partitions(), 0))
    for _ in range(3):
        inputs.read_to_now(BATCH_RECORDS)
        time.sleep(LOOK_SECONDS)
    assert (told, [lane for lane in inputs.merge.lanes.values() if lane.is_passed_over]) == ([], [])


def test_open_transaction_holds_the_clock_only_for_a_while_and_makes_nobody_overdue(brokers, prefix):
    with Worker(brokers, prefix, "--hold-seconds", 2) as worker, Outputs(brokers, prefix) as outputs:
        worker.ready()
        payer = Producer({"bootstrap.servers": brokers, "transactional.id": prefix + "slow"})
        payer.init_transactions(30)
        produce(brokers, prefix, now(*book(call_minutes=0.05)))
        calls = outputs.wait_for(2, type="margin_call", status="issued")
        payer.begin_transaction()
        payer.produce(prefix + "commands", json.dumps(now(e.collateral(1e6))[0]), partition=0)
        payer.flush()
        produce(brokers, prefix, now(e.price("EQNR", 101)))

        assert "transaction is open on partition 0" in outputs.wait_for(kind="clock_held")[0]["message"]
        assert outputs.wait_for(kind="input_blocked")[0]["severity"] == "critical"
        wait_until(
            lambda: time.time() > max(datetime.fromisoformat(each["due"]).timestamp() for each in calls) + 1,
            "the deadline",
        )
        produce(brokers, prefix, now(e.trade("FUT", -1, 101, trade_id="U", **B)))
        wait_until(
            lambda: [each for each in outputs.matching(type="requirement", account="B") if float(each["im"]) > 11_000],
            "the trade",
        )
        assert "marginwire_blocked_partitions 1.0" in worker.get("/metrics")[1]
        assert outputs.matching(status="overdue") == []

        payer.commit_transaction(30)
        outputs.wait_for(status="overdue", member="N")
        outputs.wait_for(status="met", member="M")
        assert outputs.matching(status="overdue", member="M") == []


def test_partitions_added_to_the_input_and_the_journal_stop_nothing(brokers, prefix):
    with Worker(brokers, prefix, "--shards", 2) as worker, Outputs(brokers, prefix) as outputs:
        produce(brokers, prefix, now(*book()))
        outputs.wait_for(2, type="margin_call")
        admin = AdminClient({"bootstrap.servers": brokers})
        for added in admin.create_partitions(
            [NewPartitions(prefix + name, 6) for name in ("commands", "journal", "layout")]
        ).values():
            added.result(30)
        producer = Producer({"bootstrap.servers": brokers})
        wait_until(
            lambda: len(producer.list_topics(prefix + "commands", 5).topics[prefix + "commands"].partitions) == 6,
            "them",
        )
        producer.produce(prefix + "commands", json.dumps(now(e.collateral(1e6))[0]), partition=5)
        assert producer.flush(30) == 0
        outputs.wait_for(status="met")
        assert worker.stop() == 0
        with Worker(brokers, prefix):
            produce(brokers, prefix, now(e.collateral(1e6, member="N", margin_account="B")))
            outputs.wait_for(2, status="met")


def test_sequencer_stands_by_until_those_of_the_first_release_have_left(brokers, prefix):
    create_all(Cluster(brokers, prefix), 1)
    earlier = Consumer(
        {"bootstrap.servers": brokers, "group.id": prefix + "sequencer", "partition.assignment.strategy": "range"}
    )
    earlier.subscribe([prefix + name for name in INPUT_TOPICS])
    wait_until(lambda: earlier.poll(0.1) or earlier.assignment(), "its partitions")
    with Worker(brokers, prefix, roles="sequencer") as worker:
        with closing(earlier):
            assert "marginwire_sequencer_active 0.0" in worker.ready().get("/metrics")[1]
            assert worker.logged("earlier release")
        wait_until(lambda: "marginwire_sequencer_active 1.0" in worker.get("/metrics")[1], "it to take over")


def test_bugs_in_a_handler_and_in_the_revaluation_leave_the_service_running_and_the_audit_clean(
    brokers, prefix, tmp_path
):
    env = {
        "FAULT_TRAPS": str(tmp_path),
        "FAULT_PLANT": "bugs_in_the_engine",
        "MARGINWIRE_KAFKA_SESSION_TIMEOUT_MS": "3000",
    }
    with (
        Worker(brokers, prefix, "--shards", 1, roles="sequencer,shard,monitor", env=env, command=SABOTEUR) as worker,
        Outputs(brokers, prefix) as outputs,
    ):
        produce(brokers, prefix, now(*book()))
        outputs.wait_for(type="requirement", account="B", complete=True)
        produce(brokers, prefix, now(e.trade("FUT", 5, 100, trade_id="poison"), e.trade("FUT", 1, 100, trade_id="U")))
        outputs.wait_for(kind="engine_fault", account="A")
        produce(brokers, prefix, now(e.price("EQNR", 666)))
        outputs.wait_for(type="requirement", account="B", complete=False)
        produce(brokers, prefix, now(e.price("EQNR", 200, confirmed=True)))
        outputs.wait_for(type="requirement", account="A", im="22000.00", complete=False)
        outputs.wait_for(type="requirement", account="B", im="20000.00", complete=True)
        assert "was set aside" in worker.ready().get("/api/account?member=M&account=A")[1]
        worker.kill()
        with Worker(brokers, prefix, env=env, command=SABOTEUR) as again:
            produce(brokers, prefix, now(e.cancel("poison")))
            outputs.wait_for(type="requirement", account="A", im="22000.00", complete=True)
            assert again.stop() == 0
        assert (len(outputs.matching(kind="engine_fault")), outputs.matching(kind="taken_over")) == (2, [])
    audit = marginwire("audit", "--brokers", brokers, "--prefix", prefix, env=env, command=SABOTEUR)
    assert (audit.returncode, "; 0 do not" in audit.stdout) == (0, True)
