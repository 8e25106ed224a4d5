"""Engines after seeded histories, and small seeded books."""

import random

from marginwire_models.engine.engine import Engine
from tests.support import events as e
from tests.support.histories import history, steps


def after_history(seed, length=60):
    engine, batches = Engine(), history(seed, length)
    for step in steps(batches):
        engine.step(step)
    return e.House(engine=engine, at=batches[-1].time)


def small_book(seed):
    """Return the events of its market, and the position to take in each instrument."""
    rng, events, held = random.Random(seed), [e.member(risk_coefficient=1.25), e.account(), e.curve(0.02)], {}
    has_charges = seed % 2
    for name, spot in (("U", 100), ("V", rng.choice([40, 250])))[: rng.choice([1, 2, 2])]:
        charges = {"extreme_move": 2, "calendar_spread": spot / 50, "short_option_minimum": spot / 40}
        terms = {"price_range": rng.choice([0.08, 0.15]), "volatility_range": 0.05} | (charges if has_charges else {})
        events += [e.underlying(name, **terms), e.price(name, spot)]
        events += [e.future(f"{name}-F", underlying=name, multiplier=rng.choice([50, 100])), e.price(f"{name}-F", spot)]
        held[f"{name}-F"] = rng.choice([0, 0, 3, -4])
        option = e.option(f"{name}-O", rng.choice(["call", "put"]), spot * rng.choice([0.9, 1, 1.1]), underlying=name)
        events += [option | {"expiry": "2026-09-18"}, e.price(f"{name}-O", volatility=0.3)]
        held[f"{name}-O"] = rng.choice([-6, -3, 4])
    events += [e.offset_group("UV", 0.4)] * (has_charges and "V-F" in held)
    return events, held
