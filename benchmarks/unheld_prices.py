"""What a shard pays for each kind of price of what it does not hold, against parsing that price."""

import gc
import json
import random
import sys
from collections.abc import Iterator
from functools import partial

from benchmarks.book import START, Book, Event, step_of
from benchmarks.measure import Result, seconds
from marginwire_models.engine.engine import Engine
from marginwire_models.market.rows import mark_of
from marginwire_models.queries.warm_up import warm_up
from marginwire_schemas.journal import Step

ROUNDS, PRICES_A_STEP = 9, 5000


def _quotes(engine: Engine) -> dict[str, list[Event]]:
    """One for each underlying and series of the standard book. Prices are the marks, in cents."""
    market = engine.state.market
    kinds = {"an underlying's price": [{"instrument": x.id, "price": x.quote.price} for x in market.listings.values()]}
    for series in market.instruments.values():
        assert series.definition is not None
        name, style = {"instrument": series.id}, series.definition.exercise
        kind = f"the price of one {style.title()} option" if style else "a future's price"
        kinds.setdefault(kind, []).append(name | {"price": round(mark_of(market, series), 2)})
        if style:
            kinds.setdefault("a volatility", []).append(name | {"volatility": series.quote.volatility})
    return kinds


def _parse(step: Step) -> None:
    for entry in step.entries:
        json.loads(entry.raw)


def run() -> Iterator[Result]:
    warm_up()
    engine, clock, chance = Engine(contains_faults=False), START.timestamp(), random.Random(1)
    engine.step(step_of(list(Book(charges=True).reference()), clock))
    engine.rest_on(Engine, sys.maxsize)
    kinds = _quotes(engine)
    gc.collect()
    gc.freeze()
    gc.set_threshold(100_000, 20, 100)  # as in a worker
    for kind, quotes in kinds.items():
        ours, theirs = [], []
        for _ in range(ROUNDS):
            clock += 0.25
            step = step_of([{"type": "price"} | x for x in chance.choices(quotes, k=PRICES_A_STEP)], clock, 1e-6)
            ours.append(seconds(partial(engine.step, step)) / PRICES_A_STEP)
            theirs.append(seconds(partial(_parse, step)) / PRICES_A_STEP)
        yield Result(f"With no holding, {kind}", "Python's json", "price", ours, theirs, None)
