"""Records a whole service, as a release leaves it: `python -m tests.formats.record_service NAME COMMAND...`.

COMMAND is that release's `marginwire`. It runs two parts of `story`, and is stopped cleanly, or killed.
"""

import json
import lzma
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import msgspec
from confluent_kafka import Producer, TopicPartition

from marginwire_schemas.inputs import INPUT_TOPICS
from marginwire_schemas.outputs import OUTPUT_TOPICS
from marginwire_streams.kafka.cluster import Cluster
from marginwire_streams.kafka.topics import create_missing
from tests.faults.evidence import Observer
from tests.support import events as e
from tests.support.broker import LocalKafka
from tests.support.service import NewWorker, Outputs, wait_until

SHARDS = 2
TOPICS = ("layout", "journal", "snapshots", *INPUT_TOPICS, *OUTPUT_TOPICS)
GROUPS = {"sequencer": INPUT_TOPICS, "shards": ["journal"]}
B = {"member": "K", "account": "B"}


def story():
    """Three parts. A buys 10 futures from B, whose member is in the other shard, and both are called and in breach."""
    book = [
        e.settings(stale_minutes=1e6),
        *e.basics(listed_shares=5000),
        e.member("K"),
        e.account("B", member="K"),
    ]
    trades = [e.trade("FUT", 10, 100, trade_id="T"), e.trade("FUT", -10, 100, trade_id="T", **B)]
    parts = [
        {"09:00": [*book, e.future(), e.price("EQNR", 100)]},
        {"10:00": trades, "10:30": [e.collateral(50_000)], "17:00": [e.price("EQNR", 103)], "18:00": [e.end_of_day()]},
        {
            "2026-03-03T10:00": [e.collateral(50_000, member="K", margin_account="B"), *trades],
            "2026-03-03T11:00": [e.underlying(listed_shares=1e6), e.price("EQNR", 101)],
            "2026-03-03T18:00": [e.end_of_day(), e.end_of_day("2026-03-03")],
        },
    ]
    return [
        "".join(
            json.dumps({"time": e.instant(at).isoformat()} | each) + "\n"
            for at, events in part.items()
            for each in events
        )
        for part in parts
    ]


def record(brokers, prefix, command, *, is_killed):
    with NewWorker(brokers, prefix, "--clock", "event", "--shards", SHARDS, command=command) as worker:
        observer, send = Observer(brokers, prefix), ("send", "-", "--brokers", brokers, "--prefix", prefix)
        worker.ready()
        subprocess.run([*command, *send], input=story()[0], text=True, check=True)
        wait_until(lambda: len(worker.logged("has a new snapshot")) == SHARDS, "the first snapshots")
        subprocess.run([*command, *send], input=story()[1], text=True, check=True)
        with Outputs(brokers, prefix) as outputs:
            outputs.wait_for(2, type="settlement")
        worker.kill() if is_killed else worker.stop()
    offsets = []
    for group, topics in GROUPS.items():
        with closing(Cluster(brokers, prefix).consumer(group)) as consumer:
            held = consumer.committed([TopicPartition(*each) for each in observer.ends(topics)], 30)
        offsets += [
            (group, each.topic.removeprefix(prefix), each.partition, each.offset, each.metadata) for each in held
        ]
    records = [(each.topic.removeprefix(prefix), *each[1:4], each.key) for each in observer.read(TOPICS)]
    return {"records": records, "offsets": offsets}


def put_back(brokers, prefix, recorded):
    """The journal's records keep their offsets, which snapshots name: each commit's marker takes one between them."""
    cluster = Cluster(brokers, prefix)
    create_missing(cluster, dict.fromkeys(TOPICS, SHARDS) | dict.fromkeys(INPUT_TOPICS, 4) | {"layout": 1})
    plain, journal = (
        Producer({"bootstrap.servers": brokers}),
        Producer({"bootstrap.servers": brokers, "transactional.id": prefix}),
    )
    journal.init_transactions(30)
    for topic, partition, _, value, key in recorded["records"]:
        if topic == "journal":
            journal.begin_transaction()
        (journal if topic == "journal" else plain).produce(prefix + topic, value, key, partition=partition)
        if topic == "journal":
            journal.commit_transaction(30)
    assert plain.flush(30) == 0
    wanted = sorted(each[1:3] for each in map(tuple, recorded["records"]) if each[0] == "journal")
    observer = Observer(brokers, prefix)
    wait_until(lambda: sorted(each[1:3] for each in observer.read(["journal"])) == wanted, "the journal's own offsets")
    for group in GROUPS:
        with closing(cluster.consumer(group)) as consumer:
            own = [each[1:] for each in recorded["offsets"] if each[0] == group]
            consumer.commit(
                offsets=[TopicPartition(prefix + topic, *at, note or "") for topic, *at, note in own],
                asynchronous=False,
            )


if __name__ == "__main__":
    with LocalKafka() as kafka, lzma.open(Path(__file__).with_name(f"{sys.argv[1]}.msgpack.xz"), "xb") as file:
        ends = {"stopped": False, "killed": True}
        file.write(
            msgspec.msgpack.encode(
                {end: record(kafka.address, f"{end}.", sys.argv[2:], is_killed=ends[end]) for end in ends}
            )
        )
