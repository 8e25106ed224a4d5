"""Stress against arithmetic, and against an engine that is really sent those prices."""

import math
import random
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from marginwire_models.engine.engine import Engine
from marginwire_models.market.series import Kind
from marginwire_models.queries.member import margin_account_row
from marginwire_models.queries.stress.report import StressQuestion, StressTest
from marginwire_models.queries.stress.worst_days import PastMoves
from marginwire_models.queries.what_if import Shock
from marginwire_schemas.codec import InvalidEvent
from marginwire_schemas.journal import Step
from tests.queries.books import after_history
from tests.support import events as e


def stress(*engines, past=None, **question):
    test = StressTest(StressQuestion(**{"call_moves": False} | question), past)
    for engine in engines:
        test.take(engine)
    return test.answer()


def holder(name, quantity, collateral, *, group=None, currency="NOK", instrument="FUT"):
    ids = {"member": name, "account": name}
    pledge = e.collateral(collateral, currency, member=name, margin_account=name)
    return [
        e.member(name, credit_group=group),
        e.account(currency=currency, **ids),
        pledge,
        e.trade(instrument, quantity, 100, **ids),
    ]


MARKET = [e.underlying(haircut=0.2), e.curve(), e.future(), e.price("EQNR", 100), e.fx("EUR", "NOK", 10)]


def test_cover_two_by_arithmetic_across_shards_and_currencies():
    """A fall of 25% loses 2,500 a future, against a requirement of 1,000."""
    shares = e.collateral(125, "EQNR", member="C", margin_account="C")
    first = e.House(*MARKET, *holder("A", 10, 1e6, group="G"), *holder("C", 10, 0), shares, *holder("S", -39, 39_000))
    second = e.House(*MARKET, *holder("B", 4, 400, group="G", currency="EUR"), *holder("D", 5, 5000))
    answer = stress(first.engine, second.engine, shocks=[Shock(price=-0.25)])
    [scenario] = answer["scenarios"]
    assert {x["member"]: (x["uncovered_loss"], x["call"]) for x in scenario["margin_accounts"]} == {
        "A": ("15000.00", "0.00"),  # its excess can be withdrawn, so it does not count
        "B": ("600.00", "900.00"),
        "C": ("17500.00", "25000.00"),  # its shares have fallen too, to 7,500
        "D": ("7500.00", "11250.00"),
        "S": ("0.00", "0.00"),
    }
    assert [tuple(x.values()) for x in scenario["credit_groups"]] == [
        ("G", "21000.00"),
        ("C", "17500.00"),
        ("D", "7500.00"),
    ]
    assert (answer["cover_two"], answer["currency"], answer["complete"]) == ("38500.00", "NOK", True)
    assert stress(first.engine, second.engine, shocks=[Shock(price=-0.25)], currency="EUR")["cover_two"] == "3850.00"


def test_what_cannot_be_valued_or_converted_is_not_passed_over():
    house = e.House(
        *MARKET, *holder("A", 10, 1e4), *holder("B", 1, 0, currency="USD"), e.stress_scenario({"TYPO": -0.3})
    )
    answer = stress(house.engine)
    assert not answer["complete"]
    assert [word in " ".join(answer["warnings"]) for word in ("from USD", "incomplete", "until TYPO")] == [True] * 3
    with pytest.raises(InvalidEvent, match="EQRN is not known"):
        stress(house.engine, shocks=[Shock("EQRN", -0.1)])


def test_stored_scenarios_are_ranked_replaced_and_removed():
    house = e.House(*MARKET, *holder("A", 10, 1e4), e.stress_scenario({"*": 0.5, "EQNR": -0.15}, "Mild"))
    house.send(e.stress_scenario({"*": -0.3}), e.stress_scenario({"*": -0.9}, "Gone"), e.stress_scenario({}, "Gone"))
    house.send(e.stress_scenario({"*": -0.99}, time="09:00"))
    answer = stress(Engine.restore(house.engine.snapshot()))
    assert [(x["scenario"], x["cover_two"]) for x in answer["scenarios"]] == [
        ("Crash", "20000.00"),
        ("Mild", "5000.00"),
    ]


def really_sent(engine, moves, volatility, rates):
    market, events = engine.state.market, []
    for name, listing in market.listings.items():
        move = moves.get(name, moves.get("*", 0 if volatility or rates else None))
        live = [each for each in listing.series.values() if not each.quote.expired]
        priced = [x for x in live if x.is_linear] if math.isnan(listing.quote.price) else [listing]
        for each in priced if move is not None else ():
            if not math.isnan(price := each.quote.price):
                events.append(e.price(each.id, price + abs(price) * move, confirmed=True))
        for each in live if volatility else ():
            if each.kind == Kind.OPTION and not math.isnan(each.quote.volatility):
                events.append(e.price(each.id, volatility=max(each.quote.volatility + volatility, 0), confirmed=True))
    for (currency, index), (curve, _) in market.curves.items() if rates else ():
        events.append(e.curve([[years, x + rates] for years, x in curve.points], currency, index=index, confirmed=True))
    return events


@pytest.mark.parametrize("seed", range(40))
def test_each_scenario_equals_what_is_published_when_its_prices_are_sent(seed):
    house, rng = after_history(seed), random.Random(seed)
    minute = datetime.fromtimestamp(house.engine.clock // 60 * 60 + 60, UTC)
    house.send(e.amend("house", suspect_ranges=0), at=minute)
    names = sorted(house.engine.state.market.listings)
    scenarios = {
        "all": ({"*": rng.choice([-0.3, 0.12])}, rng.choice([0, 0.2, -0.1]), rng.choice([0, 0.01])),
        "one": (dict.fromkeys(names[:1], -0.2) or {"*": 0}, 0, 0),
        "rates": ({}, 0, -0.02),
    }
    house.send(*(e.stress_scenario(x[0], name, volatility=x[1], rates=x[2]) for name, x in scenarios.items()))
    saved = house.engine.snapshot()
    results = {each["scenario"]: each for each in stress(house.engine)["scenarios"]}
    assert house.engine.snapshot() == saved
    for name, scenario in scenarios.items():
        real = e.House(engine=Engine.restore(saved), at=minute + timedelta(seconds=10))
        real.send(*really_sent(real.engine, *scenario))
        for stressed in results[name]["margin_accounts"]:
            slot = real.engine.state.accounts.margin_slots[stressed["member"], stressed["margin_account"]]
            row = margin_account_row(real.engine, slot)
            assert (stressed["requirement"], stressed["collateral"]) == (row["requirement"], row["collateral"])
            if stressed["complete"]:  # a confirmed price may end a suspicion, and so a call; a scenario ends none
                assert float(stressed["call"]) == float(row["call"]["amount"] if row["call"] else 0)


def test_smallest_move_calls_and_one_step_less_does_not():
    put = [e.option("PUT", "put", 80), e.price("PUT", volatility=0.3)]
    holders = [
        *holder("LONG", 10, 19_000),
        *holder("SHORT", -10, 21_000),
        *holder("SAFE", 1, 1e6),
        *holder("DUE", 1, 0),
    ]
    house = e.House(
        *MARKET,
        *put,
        *holders,
        *holder("PUTS", -10, 1e5, instrument="PUT")[:3],
        e.position("PUT", -300, 0, member="PUTS", account="PUTS"),
    )
    moves = {x["member"]: x["move"] for x in stress(house.engine, call_moves=True)["call_moves"]}
    # The long needs 10,000 × (1 − x) + 100,000 × x, and the short 10,000 × (1 + x) + 100,000 × x.
    assert {**moves, "PUTS": 0} == {"DUE": 0, "LONG": -0.1001, "SHORT": 0.1001, "SAFE": None, "PUTS": 0}
    for move, is_called in (moves["PUTS"] + 0.0001, False), (moves["PUTS"], True):
        house.send(e.price("EQNR", 100 * (1 + move), confirmed=True), at=house.now + timedelta(seconds=1))
        assert bool(house.outputs("margin_call", member="PUTS")) == is_called


def test_worst_days_are_those_of_this_book_not_of_the_market():
    other = [e.underlying("YAR"), e.future("Y", underlying="YAR"), e.price("YAR", 100), e.underlying("NEW")]
    hedge = e.trade("Y", -10, 100, member="A", account="A")
    house, rng = e.House(*MARKET, *other, *holder("A", 10, 20_000), hedge), np.random.default_rng(1)
    common = rng.normal(0, 0.12, 1200).clip(-0.39, 0.39)
    columns = {name: np.round(common + rng.normal(0, 0.06, 1200), 4) for name in ("EQNR", "YAR")}
    answer = stress(house.engine, past=PastMoves([f"day {n}" for n in range(1200)], columns), worst_days=3)
    losses = 100_000 * (columns["YAR"] - columns["EQNR"]) - 20_000
    expected = [(f"day {n}", f"{losses[n]:.2f}") for n in np.argsort(-losses)[:3]]
    assert [(x["scenario"], x["cover_two"]) for x in answer["scenarios"]] == expected


def test_book_with_no_accounts_has_nothing_uncovered():
    engine = Engine()
    engine.step(Step(1e9, []))
    assert stress(engine, call_moves=True)["cover_two"] == "0.00"
