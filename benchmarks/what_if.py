"""A one-trade what-if on an account of 1,000 positions: in the engine, and over HTTP beside a health check."""

import time
import urllib.request
from datetime import UTC, datetime

import orjson

from benchmarks.book import START, Book, record_of
from benchmarks.measure import Result, compare, seconds
from marginwire_models.queries.what_if import Deal, trade_events, what_if
from marginwire_schemas.codec import INPUT_BY_TYPE
from marginwire_streams.kafka.cluster import Cluster
from marginwire_streams.kafka.sender import Sender
from tests.support.broker import LocalKafka
from tests.support.service import NewWorker, wait_until

CALLS = 200


def thousand_positions(start: datetime = START) -> Book:
    """Its account 0 holds 1,000 positions."""
    return Book(accounts=100, underlyings=20, positions=10_000, start=start)


def in_the_engine() -> Result:
    book = thousand_positions()
    engine, deal = book.engine(), Deal(f"S{book.series_of[0]}", 10, 5.0)

    def ask() -> None:
        for _ in range(CALLS):
            [answer] = what_if(engine, [0], trade_events(engine, 0, [deal]))
        if answer["before"]["requirement"] == answer["after"]["requirement"]:
            raise AssertionError("the trade changed nothing")

    rounds = [seconds(ask) / CALLS for _ in range(8)][1:]
    return Result("What-if in the engine", "", "trade", rounds, [], target=0.003)


def over_http() -> Result:
    """A real worker with the monitor role, asked as a script would ask: one request at a time, each connecting."""
    book = thousand_positions(datetime.now(UTC))
    asked = book.ids(0) | {"trades": [{"instrument": f"S{book.series_of[0]}", "quantity": 10, "price": 5}]}
    with (
        LocalKafka() as kafka,
        NewWorker(kafka.address, "margin.", "--shards", "1", roles="sequencer,shard,monitor") as worker,
    ):
        sender = Sender(Cluster(kafka.address))
        worker.ready()
        now = time.time()
        sender.send((now, INPUT_BY_TYPE[event["type"]].topic, record_of(event, now)) for event in book.events())
        sender.flush()
        wait_until(lambda: '"total":100' in worker.get("/api/accounts")[1], "the book")
        time.sleep(3)  # for the opening's alerts to drain
        address, opener = worker.address, urllib.request.build_opener(urllib.request.ProxyHandler({}))

        def requests(path: str, body: bytes | None = None) -> None:
            for _ in range(CALLS):
                with opener.open(
                    urllib.request.Request(address + path, body, {"Content-Type": "application/json"})
                ) as answer:
                    answer.read()

        return compare(
            "What-if over HTTP",
            "a health check",
            lambda: requests("api/what-if", orjson.dumps(asked)),
            lambda: requests("healthz"),
            target=1 / 3,
            ours_units=CALLS,
            theirs_units=CALLS,
            unit="request",
        )


def run() -> list[Result]:
    return [in_the_engine(), over_http()]
