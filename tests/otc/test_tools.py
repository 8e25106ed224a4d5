"""OTC trades in explain, what-if, the statement, the validator and calibration."""

import json
from decimal import Decimal

import numpy as np
import pytest

from marginwire_models.queries.account import standing
from marginwire_models.queries.change import Earlier, explain_change
from marginwire_models.queries.what_if import Shock, what_if
from marginwire_schemas.codec import InvalidEvent
from tests.calibration.prices import run, walk, write_events, write_history
from tests.support import events as e

SEASONED = e.otc_trade("OLD", product="irs", index="EURIBOR6M", start="2026-01-15", end="2029-01-15")
BOOK = [e.member(), e.account(), e.fx("EUR", "NOK", 11), e.curve(0.02, "EUR"), e.otc_trade(), SEASONED]
SCENARIOS = e.curve_scenarios([1, 10], np.random.default_rng(2).normal(0, 0.002, (400, 2)).round(6).tolist())


@pytest.fixture
def book(tmp_path):
    return write_events(tmp_path / "book.jsonl", *BOOK, SCENARIOS, e.fixing("2026-01-15", 0.02, "EURIBOR6M"))


@pytest.mark.parametrize(
    ("cause", "event"),
    [
        ("prices", e.curve(0.01, "EUR")),
        ("prices", e.curve(0.01, "EUR", index="EURIBOR6M")),
        ("time", e.fixing("2026-01-15", 0.01, "EURIBOR6M")),
        ("fx", e.fx("EUR", "NOK", 12)),
        ("parameters", SCENARIOS),
        ("trades", e.otc_trade("NEW")),
    ],
)
def test_one_cause_alone_gets_the_whole_change(cause, event):
    house = e.House(*BOOK)
    earlier = Earlier(house.engine, "M", "A")
    house.send(event, at="09:30:01")
    change = explain_change(earlier, house.engine, 0)
    assert {name: amount for name, amount in change["parts"].items() if Decimal(amount)} == {cause: change["change"]}


def test_what_if_of_a_swap_and_a_rate_shock_equals_the_same_really_sent():
    house, swap = e.House(*BOOK, SCENARIOS), e.otc_trade("NEW", direction="receive", end="2040-01-16")
    house.close()
    before = house.engine.snapshot()
    [answer] = what_if(house.engine, [0], [swap | {"backloaded": True}], [Shock(rates=0.01)])
    assert house.engine.snapshot() == before
    house.send(swap, e.curve(0.03, "EUR"))
    assert answer["after"]["requirement"] == standing(house.engine, 0)["requirement"] != answer["before"]["requirement"]


def test_what_if_of_an_ineligible_swap_is_refused_with_the_reason():
    with pytest.raises(InvalidEvent, match="`currency` NOK"):
        what_if(e.House(*BOOK).engine, [0], [e.otc_trade("NEW", currency="NOK")])


def test_commands_show_each_swap_and_agree_on_the_total(book):
    view = json.loads(run("explain", book, "--account", "A", "--json").stdout)
    [row], total = view["underlyings"], view["requirement"]["total"]
    assert [each["instrument"] for each in row["positions"]] == ["OLD", "S"]
    assert "OTC EUR" in run("explain", book, "--account", "A").stdout
    assert "OTC EUR" in run("report", book, "--statement").stdout
    [account] = json.loads(run("report", book, "--statement", "--json").stdout)["accounts"]
    assert [(each["underlying"], each["margin"]) for each in account["underlyings"]] == [("OTC EUR", total)]
    answer = json.loads(run("what-if", book, "--account", "A", "--rates", "-1%", "--json").stdout)
    assert answer["before"]["requirement"]["total"] == total
    assert float(answer["after"]["requirement"]["total"]) > 2 * float(total)


def test_validator_finds_the_99_percent_loss_of_the_curve_scenarios_and_names_the_book(book, tmp_path):
    history = write_history(tmp_path / "h.csv", EQNR=walk(600))
    result = json.loads(run("validate", book, "--history", history, "--json").stdout)
    state = e.House(*BOOK, SCENARIOS).engine.state
    losses = np.sort(-11 * state.otc.books["EUR"].assess(0)[2])
    assert losses[-6] <= result["var"] <= losses[-3]
    assert (result["clean_im"], result["value"]) == (pytest.approx(losses[-2], rel=1e-3), 1)
    assert [each["underlying"] for each in result["contributors"]] == ["OTC EUR"]


def margin_with(scenarios):
    house = e.House(e.member(), e.account("A", "EUR"), e.curve(0.02, "EUR"), e.otc_trade(), scenarios)
    assert (house.outputs("reject"), house.requirement()["warnings"]) == ([], [])
    return house.figures("im")[0]


def test_history_that_falls_a_basis_point_a_day_margins_a_five_point_fall(tmp_path):
    rates = 6 - 0.01 * np.arange(300)
    history = write_history(tmp_path / "curve.csv", **{"10Y": rates, "3M": rates})
    event = json.loads(run("calibrate", "--curve", history, "--currency", "EUR").stdout)
    assert (event["tenors"], event["shifts"]) == ([0.25, 10], [[-0.0005, -0.0005]] * 295)
    assert margin_with(event) == pytest.approx(margin_with(e.curve_scenarios([1], [[-0.0005], [0]])), rel=1e-4)


def test_treasury_history_gives_1200_scenarios_and_a_margin_of_tens_of_basis_points(shared):
    history = shared / "data/curves/us_treasury_par.csv"
    event = json.loads(run("calibrate", "--curve", history, "--currency", "EUR").stdout)
    one_point = margin_with(e.curve_scenarios([1], [[-0.0001], [0]]))
    assert (len(event["shifts"]), len(event["tenors"])) == (1200, 13)
    assert 30 < margin_with(event) / one_point < 80


@pytest.mark.parametrize(
    ("index", "notices"), [("EUR-EURIBOR-Reuters-3M", 1), ("SOFR", 1), ("euribor 3m", 0), (None, 0)]
)
def test_a_curve_that_no_trade_could_use_is_told_of_once(index, notices):
    house = e.House(*[e.curve(0.02, "EUR", index=index)] * 2)
    assert len(house.outputs("notice", kind="unusual_input")) == notices
