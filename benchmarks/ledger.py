"""The ledger on the standard book, with a full window: a close, the morning's payments, and a late trade."""

from datetime import timedelta
from itertools import count

from benchmarks.book import START, Book, step_of
from benchmarks.measure import Limit, Result, seconds
from marginwire_models.engine.engine import Engine
from marginwire_models.queries.warm_up import warm_up
from marginwire_schemas.journal import Step

CLOSES, MEASURED = 11, 3  # the last three, while the book's first million trades are still in the window
EVENTS_A_DAY = 100_000
HOUR = 3600


def run() -> list[Result | Limit]:
    warm_up()
    book, numbers = Book(), count()
    engine, mornings, closes, restores = book.engine(), list[float](), list[float](), list[float]()
    engine.publisher.quiet = True
    days = [day for day in (START + timedelta(days=n) for n in range(20)) if day.weekday() < 5][:CLOSES]

    def timed(step: Step) -> float:
        engine.rest_on(Engine, 10**9)  # as in the service, the engine takes no snapshots of its own
        return seconds(lambda: engine.step(step))

    for number, day in enumerate(days):
        clock = day.timestamp()
        mornings.append(timed(Step(clock, [])))
        timed(step_of(list(book.stream(EVENTS_A_DAY, seed=number + 2)), clock + HOUR))
        closes.append(timed(step_of([{"type": "end_of_day", "date": day.date().isoformat()}], clock + 10 * HOUR)))
        if number >= CLOSES - MEASURED:
            snapshot = engine.snapshot()
            restores.append(seconds(lambda stored=snapshot: Engine.restore(stored)))

    def trade(stamp: float) -> float:
        step = step_of([book.trade(f"L{next(numbers)}", 77, int(book.series_of[book.account_of == 77][0]), 1)], stamp)
        step.clock = engine.clock
        return timed(step)

    late, in_order = zip(*((trade(days[0].timestamp() + HOUR), trade(engine.clock)) for _ in range(21)), strict=True)
    peer = "restoring the shard"
    return [
        Result("A close, with a full window", peer, "shard", closes[-MEASURED:], restores, None),
        Result("Taking paid amounts out of the margin", peer, "shard", mornings[-MEASURED:], restores, None),
        Result("A trade that is ten closes late", "one that is in order", "trade", list(late), list(in_order), None),
        Limit("Snapshot, with a full window", len(snapshot) / 1e6, "MB"),
    ]
