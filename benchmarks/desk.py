"""The desk's questions on the standard book, and the operator's overview while one member floods the monitor."""

import asyncio
import multiprocessing
import statistics
import tempfile
import time
from collections import Counter
from datetime import UTC, datetime
from pathlib import Path

import aiohttp
import orjson

from benchmarks.book import Book, record_of, step_of
from benchmarks.margining import remargining
from benchmarks.measure import Limit, Result, compare, seconds
from benchmarks.what_if import thousand_positions
from marginwire_models.engine.engine import Engine
from marginwire_models.queries.account import standing
from marginwire_models.queries.question import ask
from marginwire_models.queries.stress.house import StressedHouse, everything_by
from marginwire_models.queries.stress.report import StressQuestion, StressTest
from marginwire_models.queries.stress.shadow import Shadow
from marginwire_models.queries.trades.check import Check
from marginwire_models.queries.trades.remedy import Remedy
from marginwire_models.queries.what_if import Deal, Shock, trade_events, what_if
from marginwire_schemas.codec import INPUT_BY_TYPE
from marginwire_streams.kafka.cluster import Cluster
from marginwire_streams.kafka.sender import Sender
from tests.support.broker import LocalKafka
from tests.support.service import NewWorker, wait_until

OPERATOR, MEMBER = "operator-0123456789", "member-0123456789"
FLOODERS, FLOOD_SECONDS, ROUNDS = 60, 15, 3


def stress(engine: Engine) -> list[Result]:
    house, remargin = StressedHouse([Shadow(engine)]), remargining(engine)
    question = StressQuestion(shocks=[Shock(price=-0.1)], most=20, call_moves=False)
    works = {
        "One stress scenario": lambda: house.result(everything_by(-0.1), 20),
        "The same, with copying the book for it": lambda: ask(StressTest(question), [engine]),
    }
    return [
        compare(name, "a whole remargin", work, remargin, target=1 / 2, unit="pass", rounds=15)
        for name, work in works.items()
    ]


def check(engine: Engine, book: Book) -> Result:
    places = range(0, book.positions, book.positions // 100)
    deals = [(int(book.account_of[each]), Deal(f"S{book.series_of[each]}", 10)) for each in places]
    return compare(
        "Check, with the largest quantity",
        "a what-if",
        lambda: [Check(engine, slot, deal).answer() for slot, deal in deals],
        lambda: [what_if(engine, [slot], trade_events(engine, slot, [deal])) for slot, deal in deals],
        target=1 / 10,
        ours_units=len(deals),
        theirs_units=len(deals),
        unit="trade",
    )


def remedy(*, charges: bool) -> Result:
    """The account's collateral covers 80% of its requirement."""
    book = thousand_positions()
    book.charges = charges
    engine, owner = book.engine(), {"type": "collateral", "member": "M0", "margin_account": "A0"}
    cash = 0.8 * float(standing(engine, 0)["cover"]["requirement"])
    engine.step(
        step_of([owner | {"asset": "U0", "quantity": 0}, owner | {"asset": "EUR", "quantity": cash}], engine.clock)
    )
    if not Remedy(engine, 0).answer()["found"]:
        raise AssertionError("no remedy was found")
    rounds = [seconds(lambda: Remedy(engine, 0).answer()) for _ in range(7)]
    return Result(
        f"Remedy on 1,000 positions, charges {'on' if charges else 'off'}", "", "account", rounds, [], target=1
    )


def _flood(address: str, body: bytes, statuses: "multiprocessing.Queue[Counter[int]]") -> None:
    """Each client asks again as soon as it has an answer, whatever that is."""

    async def client(session: aiohttp.ClientSession) -> None:
        while time.monotonic() < until:
            async with session.post(address + "api/what-if", data=body) as response:
                await response.read()
                counts[response.status] += 1

    async def flood() -> None:
        async with aiohttp.ClientSession(
            headers={"Authorization": f"Bearer {MEMBER}", "Content-Type": "application/json"}
        ) as session:
            await asyncio.gather(*(client(session) for _ in range(FLOODERS)))

    until, counts = time.monotonic() + FLOOD_SECONDS, Counter[int]()
    asyncio.run(flood())
    statuses.put(counts)


def _overviews(worker: NewWorker, until: float) -> list[float]:
    times = []
    while time.monotonic() < until:
        times.append(seconds(lambda: worker.get("api/overview", {"Authorization": f"Bearer {OPERATOR}"})))
        time.sleep(0.1)
    return times


def flooded() -> list[Result | Limit]:
    """The feed is quiet. The flood is of the largest account's what-ifs."""
    book, context = Book(start=datetime.now(UTC)), multiprocessing.get_context("spawn")
    trades = [{"instrument": f"S{each}", "quantity": 1} for each in book.series_of[:200].tolist()]
    body = orjson.dumps(book.ids(0) | {"trades": trades, "shocks": [{"price": -0.01, "volatility": 0.01}] * 5})
    with tempfile.TemporaryDirectory() as folder, LocalKafka() as kafka:
        (tokens := Path(folder, "tokens.toml")).write_text(f'operators = ["{OPERATOR}"]\n[members]\nM0 = ["{MEMBER}"]')
        with NewWorker(
            kafka.address, "margin.", "--shards", "1", "--tokens", tokens, roles="sequencer,shard,monitor"
        ) as worker:
            worker.ready()
            sender, now, headers = Sender(Cluster(kafka.address)), time.time(), {"Authorization": f"Bearer {OPERATOR}"}
            events = [*book.events(), {"type": "lambda", "credit_group": "LAST", "value": 1}]
            sender.send((now, INPUT_BY_TYPE[event["type"]].topic, record_of(event, now)) for event in events)
            sender.flush()
            wait_until(lambda: "LAST" in worker.get("api/overview", headers)[1], "the book", 600)
            time.sleep(30)  # for the opening's alerts to drain
            idle, busy, statuses = list[list[float]](), list[list[float]](), context.Queue()
            for _ in range(ROUNDS):
                idle.append(_overviews(worker, time.monotonic() + FLOOD_SECONDS))
                (flood := context.Process(target=_flood, args=(worker.address, body, statuses), daemon=True)).start()
                time.sleep(1)
                busy.append(_overviews(worker, time.monotonic() + FLOOD_SECONDS - 1))
                if statuses.get(timeout=120).keys() != {200, 429}:
                    raise AssertionError("the flood was not answered in part, and refused in part")
                flood.join()
    return [
        Result(f"Overview during a flood, {name}", "idle", "request", [*map(of, busy)], [*map(of, idle)], 1 / 3)
        for name, of in (("median", statistics.median), ("mean", statistics.fmean))
    ]


def run() -> list[Result | Limit]:
    book = Book(charges=True)
    engine = book.engine()
    results: list[Result | Limit] = [check(engine, book), *stress(engine)]
    del engine
    return [*results, remedy(charges=False), remedy(charges=True), *flooded()]
