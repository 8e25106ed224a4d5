"""A curve tick on 10,000 euro swaps in 100 accounts: our values and margins, beside QuantLib's values alone."""

import random
from datetime import date, timedelta
from typing import Any

import numpy as np

from benchmarks.measure import Result, compare, seconds
from marginwire_models.numerics.money import FINE
from marginwire_schemas.journal import Entry, Step
from tests.otc.reference import Desk, as_of, business_days, term_structure
from tests.support import events as e

SWAPS, ACCOUNTS, NOTIONAL, SCENARIOS, TICKS = 10_000, 100, 1e7, 1000, 10
TODAY, INDEX = date.fromisoformat(e.DAY), "EURIBOR6M"
TENORS = [days / 365 for days in (30, 91, 182, 365, 730, 1095, 1825, 2555, 3650, 7300, 10950)]


def swap(rng: random.Random, number: int) -> Any:
    """Against EURIBOR, which is QuantLib's fast case: an OIS would cost it more and us the same."""
    start = TODAY + timedelta(rng.randint(-360, 30))
    end = start + timedelta(365 * rng.choice([2, 3, 5, 5, 7, 10, 10, 15, 20, 30]))
    terms = {"direction": rng.choice(["pay", "receive"]), "fixed_rate": rng.uniform(0.01, 0.04), "notional": NOTIONAL}
    return e.otc_trade(
        f"S{number}", account=f"A{number % ACCOUNTS}", product="irs", index=INDEX, start=start, end=end, **terms
    )


def points(tick: int) -> list[list[float]]:
    return [[years, 0.02 + 0.0003 * years + 1e-5 * tick] for years in TENORS]


class Book:
    """Both sides discount on the curve that ticks, and project on one of the index's own."""

    def __init__(self) -> None:
        rng, self.desk, self.projection = random.Random(1), Desk("EUR"), points(200)
        trades = [swap(rng, number) for number in range(SWAPS)]
        fixings = dict.fromkeys(business_days("EUR", TODAY - timedelta(400), TODAY), 0.021)
        accounts = [e.account(f"A{number}", "EUR") for number in range(ACCOUNTS)]
        market = [e.curve(points(0), "EUR"), e.curve(self.projection, "EUR", index=INDEX)]
        self.house = e.House(e.member(), *accounts, *market, *(e.fixing(*each, INDEX) for each in fixings.items()))
        self.house.send(*trades)
        self.desk.fix(INDEX, fixings)
        self.desk.link({None: points(0), INDEX: self.projection})
        self.swaps = [self.desk.instrument(each) for each in trades]
        self.tick, self.values = 0, list[float]()

    def ours(self) -> None:
        for _ in range(TICKS):
            self.tick += 1
            entry = Entry(e.raw(e.curve(points(self.tick), "EUR", time=self.house.now)), "benchmark", None, self.tick)
            outputs = self.house.engine.step(Step(self.house.now.timestamp(), [entry]))
            if len(outputs) < ACCOUNTS:
                raise AssertionError("a tick did not publish every account's requirement")

    def theirs(self) -> None:
        self.desk.discounting.linkTo(term_structure(points(self.tick)))
        self.values = [each.NPV() for each in self.swaps]

    def check(self) -> None:
        ours = self.house.engine.state.accounts.table["unsettled"][:ACCOUNTS] / FINE
        if np.abs(ours - np.reshape(self.values, (-1, ACCOUNTS)).sum(axis=0)).max() > 1e-8 * NOTIONAL:
            raise AssertionError("our values are not QuantLib's")


def run() -> list[Result]:
    with as_of(TODAY):
        book, work = Book(), f"Curve tick, {SWAPS:,} swaps"
        beside = compare(work, "QuantLib", book.ours, book.theirs, target=50, ours_units=TICKS, unit="tick", rounds=15)
        book.check()
    shifts = np.random.default_rng(1).normal(0, 0.001, (SCENARIOS, len(TENORS))).round(6).tolist()
    if e.matching(book.house.send(e.curve_scenarios(TENORS, shifts)), "reject"):
        raise AssertionError("the scenarios were refused")
    rounds = [seconds(book.ours) / TICKS for _ in range(8)][1:]
    return [beside, Result(f"{work}, {SCENARIOS:,} scenarios", "", "tick", rounds, [], target=None)]
