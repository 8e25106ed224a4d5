"""One fault run: events flow all the while, and after each fault the service must go on by itself."""

import json
import math
import random
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from typing import NamedTuple

from confluent_kafka import Producer

from marginwire_schemas.codec import INPUT_BY_TYPE
from tests.faults.checker import replay
from tests.faults.evidence import Evidence, Observer
from tests.faults.fleet import Fleet
from tests.faults.market import CLOSE_SECONDS, Market
from tests.faults.saboteur import COMMIT_STEPS
from tests.support.broker import QUIET

IN_A_COMMIT = [f"{role}.{step}" for role in ("sequencer", "shard") for step in COMMIT_STEPS]
EVERY_FAULT = [
    *(("kill", point) for point in (*IN_A_COMMIT, "shard.snapshot", "shard.recovery")),
    *(("freeze", point) for point in (*IN_A_COMMIT, "shard.snapshot", "shard.recovery")),
    *(("stall", f"{role}.{step}") for role in ("sequencer", "shard") for step in ("produce", "send_offsets")),
    *((name,) for name in ("kill", "freeze", "join", "leave", "stop_across_a_close", "crash_across_a_close")),
    *(("kill_leader", topic) for topic in ("journal", "prices")),
    *(("kill_coordinator", which) for which in ("sequencer", "shards", "transactions")),
    ("freeze_broker", "journal"),
    ("restart_broker",),
    ("reshard",),
    ("reshard", "abandoned"),
]


class Result(NamedTuple):
    evidence: Evidence
    market: Market
    fired: list
    replayed: dict


def plan(seed, count):
    """Every kind of fault once, in the seed's order, before any comes again."""
    chance, faults = random.Random(seed), []
    while len(faults) < count:
        faults += chance.sample(EVERY_FAULT, len(EVERY_FAULT))
    return faults[:count]


def run(kafka, prefix, folder, seed, rate, faults, pause=0.1, ease_after=math.inf, say=print, **fleet_options):
    """`rate` events a second are sent, with a `pause` between batches. Each batch costs every role a transaction.

    From `ease_after` seconds into a fault, only a trickle is sent. So a slow machine is not given more work for it.
    """
    market, observer, fired, calm = Market(seed), Observer(kafka.address, prefix), [], threading.Event()
    started = time.monotonic()

    def is_eased():
        return time.monotonic() - started > ease_after

    fleet = Fleet(kafka, prefix, observer, folder, random.Random(seed), **fleet_options)
    with closing(observer), fleet, ThreadPoolExecutor(1) as thread:
        fleet.heal()
        started = time.monotonic()
        feeding = thread.submit(feed, kafka.address, prefix, market, rate, pause, is_eased, calm)
        try:
            time.sleep(2)  # for calls to be open
            for name, *point in faults:
                started = time.monotonic()
                getattr(fleet, name)(*point)
                fleet.heal()
                fired.append((name, *point))
                say(f"{len(fired):3} {' '.join(fired[-1]):32}{time.monotonic() - started:5.1f} s{market.count:9,} sent")
        finally:
            calm.set()
        feeding.result()
        for _ in range(3):  # the latest requirements are thinned, and follow within a second of the journal's clock
            time.sleep(1)
            fleet.wait_for_progress()
        fleet.stop()
        evidence = observer.evidence()
    return Result(evidence, market, fired, replay(evidence))


def feed(brokers, prefix, market, per_second, pause, is_eased, calm):
    """As any producer might: no key, no header, and any partition."""
    settings = {"enable.idempotence": True, "sticky.partitioning.linger.ms": 0, "queue.buffering.max.messages": 0}
    settings |= {"reconnect.backoff.max.ms": 500, "topic.metadata.refresh.interval.ms": 1000, "socket.timeout.ms": 5000}
    producer = Producer(settings | {"bootstrap.servers": brokers, "logger": QUIET})

    def send(events):
        for event in events:
            producer.produce(prefix + INPUT_BY_TYPE[event["type"]].topic, json.dumps(event))
        producer.poll(0)

    def close():
        assert producer.flush(120) == 0
        send(market.close())
        assert producer.flush(120) == 0
        time.sleep(0.002)  # Kafka's stamps are whole milliseconds

    send(market.opening())
    closed_at = time.monotonic()
    while not calm.wait(pause):
        send(market.more(per_second * pause * (0.05 if is_eased() else 1)))
        if time.monotonic() - closed_at > CLOSE_SECONDS and not is_eased():
            close()
            closed_at = time.monotonic()
    while market.has_an_option:
        time.sleep(0.1)
    close()
