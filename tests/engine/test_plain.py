"""The short way for plain trades and prices, and trades that wait to be booked together, change no byte."""

import os
import sys
from collections import Counter

import pytest

from marginwire_models.book.positions import Positions
from marginwire_models.engine import intake, plain_runs
from marginwire_models.engine.engine import Engine
from marginwire_schemas.codec import encode_lines
from marginwire_schemas.inputs import Price, Trade
from tests.engine.test_any_order import steps as story_steps
from tests.support import disorder
from tests.support.extremes import extreme_history
from tests.support.histories import history, steps

EXAMPLES = int(os.environ.get("MARGINWIRE_TEST_EXAMPLES", 10))
SOURCES = {
    "day": (EXAMPLES, lambda seed: steps(history(seed, 120, intraday=True))),
    "weeks": (EXAMPLES, lambda seed: steps(history(seed, 120))),
    "extremes": (EXAMPLES, lambda seed: steps(extreme_history(seed))),
    "actions": (
        EXAMPLES // 10,
        lambda seed: list(story_steps(disorder.disordered(disorder.story(seed)[0], seed, moves_marks=True))),
    ),
}


def run(all_steps):
    engine = Engine()
    outputs = [encode_lines(engine.step(step)) for step in all_steps]
    return outputs, engine.snapshot()


@pytest.mark.parametrize("source", SOURCES)
def test_the_short_way_gives_what_the_handlers_give(source, monkeypatch):
    count, make = SOURCES[source]
    taken, histories = Counter(), [make(seed) for seed in range(count)]

    def counted(way):
        return lambda state, event, time: way(state, event, time) and not taken.update([type(event)])

    monkeypatch.setattr(intake, "SHORT_WAYS", {kind: counted(way) for kind, way in intake.SHORT_WAYS.items()})
    short = list(map(run, histories))
    monkeypatch.setattr(plain_runs, "LEAST_RUN", 1)
    in_columns = list(map(run, histories))
    monkeypatch.setattr(plain_runs, "LEAST_RUN", sys.maxsize)
    monkeypatch.setattr(intake, "SHORT_WAYS", {})
    monkeypatch.setattr(Positions, "headroom", lambda _: 0)
    assert [seed for seed, each in enumerate(histories) if not run(each) == short[seed] == in_columns[seed]] == []
    assert taken.keys() == {Price, Trade}
