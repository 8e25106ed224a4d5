"""An option's price is solved for its volatility only when that is needed, and the wait changes nothing."""

import os
import random
from datetime import timedelta

import pytest

from marginwire_models.engine.engine import Engine
from marginwire_models.engine.snapshot import read
from marginwire_models.market import option_price, option_quotes
from tests.pricing.reference import Option
from tests.support import events as e

DIVIDEND = {"ex_date": "2026-04-01", "pay_date": "2026-04-10", "amount": 1}
OPTIONS = {
    "CALL": {},
    "PUT": {"right": "put", "exercise": "american"},
    "FAR": {"strike": 130, "exercise": "american"},
    "ON": {"on": "FUT", "exercise": "american"},
}


def market(**fields):
    options = [e.option(name, **terms) for name, terms in OPTIONS.items()]
    quotes = [e.price("EQNR", 100), *(e.price(name, None, 0.3) for name in OPTIONS)]
    return e.House(*e.basics(**fields), e.account("B"), e.future(), *options, *quotes)


@pytest.fixture
def solved(monkeypatch):
    prices, solve = [], option_price.implied_volatility
    monkeypatch.setattr(option_price, "implied_volatility", lambda *x: prices.append(x[1]) or solve(*x))
    return prices


def test_no_price_is_solved_for_until_somebody_holds_the_option_and_then_only_the_last(solved):
    house = market(dividends=[DIVIDEND])
    for second in range(1, 50):
        house.send(*(e.price(name, 6 + second / 100) for name in ("CALL", "PUT", "ON")), at=f"09:30:{second:02}")
    house.engine = Engine.restore(house.engine.snapshot())
    assert solved == []
    house.send(e.trade("PUT", -1, 6))
    assert solved == [6.49]
    house.send(*(e.price("PUT", 7 + tenth / 10, time=f"09:30:50.{tenth}") for tenth in range(6)), at="09:30:51")
    assert solved == [6.49, 7.5]


@pytest.mark.parametrize("quantity", [-10, 10])
def test_a_first_trade_gets_the_volatility_of_the_prices_own_moment(solved, quantity):
    """Everything that it was implied against has changed by then."""
    years = (e.instant("2026-06-19T17:30+02:00") - e.instant("09:31")) / timedelta(days=365)
    waited, told = market(), market()
    waited.send(e.price("CALL", Option(years=years, rate=0, volatility=0.4, is_call=True).value()), at="09:31")
    told.send(e.price("CALL", None, 0.4), at="09:31")
    for house in waited, told:
        house.send(
            e.price("EQNR", 92),
            e.curve(0.04),
            e.amend("underlying", underlying="EQNR", dividends=[DIVIDEND]),
            at="2026-03-20T10:00",
        )
        assert solved == []
    for house in waited, told:
        house.send(e.trade("CALL", quantity, 4))
    assert waited.figures("clean_im", "market_value") == pytest.approx(
        told.figures("clean_im", "market_value"), abs=0.02
    )


@pytest.mark.parametrize(("price", "kind"), [(30, "suspect_price"), (0.4, "unusual_input")])
def test_a_jump_is_still_noticed_in_an_option_that_nobody_holds(price, kind):
    house = market()
    house.send(e.price("CALL", 6), at="09:31")
    [notice] = house.send(e.price("CALL", price), at="09:32")
    assert (notice["kind"], "the volatility of CALL has" in notice["message"]) == (kind, True)
    assert "from 0.27" in notice["message"]  # which 6 implies, and not the 0.3 that was last sent


def test_a_snapshot_holds_no_outdated_volatility_for_a_reader_that_knows_of_no_waiting():
    house = market()
    house.send(e.price("CALL", 9), at="09:31")
    stored = read(house.engine.snapshot())
    for series in stored.market.series:
        series.quote.unsolved = None
    house.engine = Engine.load(stored)
    house.send(e.trade("CALL", -100, 9))
    assert (house.requirement()["complete"], house.requirement()["warnings"]) == (False, ["CALL has no volatility"])


def wander(seed):
    chance, house, spot = random.Random(seed), market(dividends=[DIVIDEND][: seed % 2]), 100
    for _ in range(80):
        name, draw = chance.choice(list(OPTIONS)), chance.random()
        spot *= chance.choice([1.5, 0.66]) if draw < 0.01 else 1
        usual = 0.5 if name == "FAR" else 6.5
        events = [
            (12, e.price(name, round(usual * chance.lognormvariate(0, 0.2), 2))),
            (2, e.price(name, round(usual * chance.lognormvariate(0, 2), 2), confirmed=draw < 0.2)),
            (1, e.price(name, None, chance.choice([0.25, 0.9, 1.5]))),
            (3, e.price(chance.choice(["EQNR", "FUT"]), round(spot * chance.gauss(1, 0.01), 2))),
            (1, e.curve(chance.choice([-0.01, 0.02, 0.08]))),
            (0.1, e.amend("instrument", instrument=name, model=chance.choice(["normal", "lognormal"]))),
        ]
        weights, kinds = zip(*events, strict=True)
        trades = [e.trade(name, -1, usual), e.trade(name, 1, usual, account="B")] if draw > 0.95 else []
        house.send(
            *chance.choices(kinds, weights), *trades, at=house.now + timedelta(seconds=chance.choice([0, 1, 99]))
        )
        if 0.5 < draw < 0.53:
            house.engine = Engine.restore(house.engine.snapshot())
    house.send(*(e.trade(name, -1, 6) for name in OPTIONS))
    return house.published, [repr(house.engine.state.market.instruments[name].quote.volatility) for name in OPTIONS]


def test_every_output_is_the_same_as_if_each_price_were_solved_for_at_once(solved, monkeypatch):
    seeds = range(int(os.environ.get("MARGINWIRE_TEST_EXAMPLES", 12)))
    waited, few = list(map(wander, seeds)), len(solved)
    monkeypatch.setattr(option_quotes, "_can_wait", lambda *_: False)
    assert [seed for seed in seeds if wander(seed) != waited[seed]] == []
    assert few < len(solved) - few
