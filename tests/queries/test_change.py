"""Why a total changed between two times."""

import json
from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from marginwire_models.engine.engine import Engine
from marginwire_models.queries.account import standing
from marginwire_models.queries.change import Earlier, explain_change
from tests.support import events as e
from tests.support.histories import histories, steps
from tests.support.service import EXAMPLE, marginwire


@pytest.mark.parametrize(
    ("cause", "events", "at"),
    [
        ("time", [], "09:44"),
        ("prices", [e.price("EQNR", 104)], "09:30:01"),
        ("prices", [e.curve(0.05, "EUR")], "09:30:01"),
        ("volatility", [e.price("CALL", volatility=0.4)], "09:30:01"),
        ("fx", [e.fx("EUR", "NOK", 12)], "09:30:01"),
        ("parameters", [e.lambda_(1.5)], "09:30:01"),
        ("parameters", [e.underlying(currency="EUR", price_range=0.2)], "09:30:01"),
        ("trades", [e.trade("CALL", -1, 5)], "09:30:01"),
    ],
)
def test_one_cause_alone_gets_the_whole_change(cause, events, at):
    market = [e.curve(0.02, "EUR"), e.fx("EUR", "NOK", 11), e.price("EQNR", 100), e.price("CALL", volatility=0.3)]
    house = e.House(*e.basics(currency="EUR"), e.option(), *market, e.trade("CALL", -1000, 5))
    earlier = Earlier(house.engine, "M", "A")
    house.send(*events, at=at)
    change = explain_change(earlier, house.engine, 0)
    assert {name: amount for name, amount in change["parts"].items() if Decimal(amount)} == {cause: change["change"]}


@settings(max_examples=50)
@given(histories(), st.floats(0, 1))
def test_parts_add_up_to_the_difference_of_the_published_totals(history, share):
    engine, all_steps = Engine(), steps(history)
    cut = int(share * len(all_steps))
    for step in all_steps[:cut]:
        engine.step(step)
    accounts = engine.state.accounts
    before = {
        key: (Earlier(engine, *key), standing(engine, slot)["requirement"]) for key, slot in accounts.slots.items()
    }
    for step in all_steps[cut:]:
        engine.step(step)
    for key, (earlier, then) in before.items():
        now = standing(engine, accounts.slots[key])["requirement"]
        if now["currency"] == then["currency"]:
            change = explain_change(earlier, engine, accounts.slots[key])
            assert sum(map(Decimal, change["parts"].values())) == Decimal(now["total"]) - Decimal(then["total"])
            for cause, amount in change["parts"].items():
                assert sum(Decimal(each["parts"][cause]) for each in change["underlyings"]) == Decimal(amount)
            for cause in ("parameters", "trades"):
                assert sum(Decimal(each["amount"] or 0) for each in change[cause]) == Decimal(change["parts"][cause])


def test_change_names_each_trade_underlying_and_parameter():
    other = [e.underlying("YAR"), e.future("YAR-FUT", underlying="YAR"), e.price("YAR", 50)]
    house = e.House(*e.basics(), e.future(), e.price("EQNR", 100), *other, e.trade("FUT", 10, 100))
    earlier = Earlier(house.engine, "M", "A")
    house.send(e.price("EQNR", 95), e.amend("underlying", underlying="EQNR", price_range=0.2, haircut=0.5), at="09:31")
    house.send(e.lambda_(1.5), e.trade("YAR-FUT", -4, 50), e.trade("FUT", -3, 96), at="09:32")
    change = explain_change(earlier, house.engine, 0)
    # 1,000 shares lose 5,000 and need 9,500; twice the range adds 9,500, and λ half of 19,000.
    assert [(x["of"], x["parameter"], x["from"], x["to"], x["amount"]) for x in change["parameters"]] == [
        ("EQNR", "price_range", 0.1, 0.2, "9500.00"),
        ("credit group M", "lambda", 1, 1.5, "9500.00"),
    ]
    assert {x["instrument"]: (x["quantity"], x["amount"]) for x in change["trades"]} == {
        "YAR-FUT": (-4, "3000.00"),
        "FUT": (-3, f"{-300 * 95 * 0.2 * 1.5 - 300:.2f}"),
    }
    assert [(x["underlying"], x["change"]) for x in change["underlyings"]] == [("EQNR", "14650.00"), ("YAR", "3000.00")]


def test_command_explains_an_account_and_its_change_from_files():
    view = json.loads(marginwire("explain", EXAMPLE, "--account", "CLIENT", "--json").stdout)
    [underlying] = view["underlyings"]
    assert underlying["worst"] == {"step": -15, "price": 156.4, "volatility": "up", "extreme": False}
    assert -min(map(min, underlying["grid"])) == pytest.approx(float(view["requirement"]["change_value"]), abs=0.01)
    assert "HAVBRIS-JUN-P190" in marginwire("explain", EXAMPLE, "--account", "CLIENT").stdout
    change = json.loads(
        marginwire("explain", EXAMPLE, "--account", "HOUSE", "--from", "2026-03-02T09:06+01:00", "--json").stdout
    )
    assert (change["change"], change["parts"]["prices"]) == ("127000.00", "127000.00")
    assert (
        "127,000.00" in marginwire("explain", EXAMPLE, "--account", "HOUSE", "--from", "2026-03-02T09:06+01:00").stdout
    )
