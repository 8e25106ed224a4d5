"""A what-if says what the engine would really do, and changes nothing."""

import json
import random

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from marginwire_models.engine.engine import Engine
from marginwire_models.queries.account import standing
from marginwire_models.queries.what_if import Deal, Shock, trade_events, what_if
from marginwire_schemas.codec import InvalidEvent, encode_lines
from marginwire_schemas.journal import Entry, Step
from tests.pricing.reference import MINUTE, Option
from tests.support import events as e
from tests.support.histories import histories, steps
from tests.support.service import EXAMPLE, marginwire


def figures(view):
    return {
        part: {name: value for name, value in view[part].items() if name != "warnings"}
        for part in ("requirement", "cover")
    }


def told(events):
    wanted = ("margin_call", "limit_breach")
    return [
        (each["type"], each["status"], each.get("amount"), each.get("value"))
        for each in events
        if each["type"] in wanted
    ]


@settings(max_examples=80)
@given(histories(), st.integers(0, 2**32), st.booleans())
def test_what_if_equals_the_real_trades_and_leaves_the_engine_as_it_was(history, seed, whole_copy):
    asked, chance = Engine(), random.Random(seed)
    for step in steps(history):
        asked.step(step)
    untouched = Engine.restore(asked.snapshot())
    market, owners = asked.state.market, asked.state.accounts.definitions
    names = [name for name, series in market.instruments.items() if not series.quote.expired] + list(market.listings)
    assume(owners and names)
    slot = chance.randrange(len(owners))
    deals = [Deal(chance.choice(names), chance.choice([-900, -3, 1, 40]), 7.0) for _ in range(chance.randint(1, 3))]
    events = trade_events(asked, slot, deals) + [e.lambda_(2, "nobody's")] * whole_copy
    try:
        [answer] = what_if(asked, [slot], events)
    except InvalidEvent:
        assume(False)
    time = e.instant(history[-1].time).isoformat()
    real = [event | {"time": time, "trade_id": f"real {n}"} for n, event in enumerate(events[: len(deals)])]
    step = Step(0.0, [Entry(e.raw(event), "file", None, 0) for event in real])
    outputs = asked.step(step)
    assert encode_lines(outputs) == encode_lines(untouched.step(step))
    assume(not e.matching(e.as_dicts(outputs), "reject"))
    assert figures(answer["after"]) == figures(standing(asked, slot))
    assert told(answer["events"]) == told(e.as_dicts(outputs))


def test_shock_equals_the_same_prices_really_sent_and_moves_pledged_shares():
    book = [e.future(), e.option(), e.price("EQNR", 100), e.price("FUT", 101), e.price("CALL", 7, 0.3)]
    book += [e.collateral(500, "EQNR"), e.trade("FUT", 20, 101), e.trade("CALL", -5, 7)]
    house = e.House(*e.basics(volatility_range=0.05, haircut=0.2), *book)
    [answer] = what_if(house.engine, [0], [], [Shock(price=-0.25, volatility=0.125)])
    outputs = house.send(e.price("EQNR", 75), e.price("CALL", volatility=0.425), at="09:30:01")
    assert figures(answer["after"]) == figures(standing(house.engine, 0))
    assert (answer["before"]["cover"]["collateral"], answer["after"]["cover"]["collateral"]) == ("40000.00", "30000.00")
    assert told(answer["events"]) == told(outputs) != []


def test_volatility_shock_adds_to_an_implied_volatility_above_any_that_may_be_sent():
    house = e.House(*e.basics(), e.option("WING", "put", 70, expiry=e.DAY), e.price("EQNR", 100), at="17:00")
    house.send(e.price("WING", 0.05), e.trade("WING", -100, 0.05))
    volatility = house.engine.state.market.instruments["WING"].quote.volatility
    assert volatility > 10
    [answer] = what_if(house.engine, [0], [], [Shock(volatility=1)])
    value = Option(70, 30 * MINUTE, rate=0, volatility=volatility + 1).value()
    assert float(answer["after"]["requirement"]["market_value"]) == pytest.approx(-10_000 * value, abs=0.01)
    with pytest.raises(InvalidEvent, match="above 10"):
        what_if(house.engine, [0], [e.price("WING", volatility=25)], [Shock(volatility=1)])


def test_trade_without_a_price_is_done_at_the_mark():
    house = e.House(*e.basics(), e.option(), e.price("EQNR", 100), e.price("CALL", volatility=0.3))
    [answer] = what_if(house.engine, [0], trade_events(house.engine, 0, [Deal("CALL", 10)]))
    after = answer["after"]["requirement"]
    assert float(after["market_value"]) == -float(after["unsettled"]) > 0


def test_command_answers_from_files():
    run = marginwire("what-if", EXAMPLE, "--account", "HOUSE", "--trade", "-100 HAVBRIS-JUN", "--json")
    answer = json.loads(run.stdout)
    assert (answer["after"]["requirement"]["total"], answer["events"][0]["status"]) == ("160000.00", "met")
    shocked = json.loads(marginwire("what-if", EXAMPLE, "--shock", "HAVBRIS=-10%", "--json").stdout)
    assert [each["account"] for each in shocked] == ["CLIENT", "HOUSE"]
    assert "would publish: margin call increased" in marginwire("what-if", EXAMPLE, "--shock", "-0.1").stdout


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [(["--shock", "-10"], "ambiguous"), (["--shock", "NONE=1%"], "not known"), (["--trade", "1 X"], "--account")],
)
def test_command_refuses_with_one_line(arguments, reason):
    run = marginwire("what-if", EXAMPLE, *arguments)
    assert (run.returncode, reason in run.stderr, len(run.stderr.splitlines())) == (2, True, 1)
