"""Amendments change what they name, by their own times. What a slip of the hand would ease gives a notice."""

from itertools import permutations

import pytest

from marginwire_models.engine.engine import Engine
from tests.support import events as e

EQNR = {"underlying": "EQNR"}


def market(*events, **parameters):
    opening = [*e.basics(haircut=0.2, **parameters), e.future(), e.price("EQNR", 100), e.position("FUT", 10, 100)]
    return e.House(*opening, e.collateral(10, "EQNR"), *events)


def notices(house, kind):
    return [each["message"] for each in house.outputs("notice", kind=kind)]


def test_amendments_and_replacements_give_the_same_in_any_order():
    events = [
        e.amend("underlying", **EQNR, price_range=0.3, min_price_move=50, time="10:00"),
        e.underlying(price_range=0.12, haircut=0.1, time="10:01"),
        e.amend("underlying", **EQNR, price_range=0.14, time="10:02"),
        e.amend("underlying", **EQNR, price_range=0.15, time="10:03"),
        e.amend("underlying", **EQNR, haircut=0.5, time="10:04"),
    ]
    for order in permutations(events):
        house = market()
        for event in order:
            house.send(event, at="11:00")
        assert (house.figures("total"), house.cover()["collateral"]) == ((15_000,), "500.00"), order


def test_every_kind_is_amended_and_the_amendments_survive_a_restore():
    house = market(
        e.member(credit_group="G"), e.lambda_(2, "G"), e.account(kind="customer"), e.settings(call_minutes=5)
    )
    house.send(e.amend("member", member="M", risk_coefficient=1.5), e.amend("house", stale_minutes=1), at="10:00")
    house.send(e.amend("account", member="M", account="A"), e.amend("instrument", instrument="FUT", multiplier=200))
    house.engine = Engine.restore(house.engine.snapshot())
    house.send(e.member(credit_group="G", time="09:45"))
    state = house.engine.state
    assert house.figures("im") == (20_000 * 2 * 1.5,)
    assert (state.market.house.call_minutes, state.accounts.definitions[0].kind) == (5, "customer")
    assert house.outputs("reject") + house.outputs("notice", kind="parameter_dropped") == []


@pytest.mark.parametrize("order", [1, -1])
def test_an_amendment_after_a_split_leaves_the_other_fields_in_the_right_shares(order):
    house = market(e.option(expiry=e.DAY, settlement="physical"), e.position("CALL", 1, 0), min_price_move=20)
    events = [e.split(2, 1, time="10:00"), e.amend("underlying", **EQNR, haircut=0.3, time="10:05")]
    house.send(
        *[*events, e.amend("instrument", instrument="CALL", settlement="cash", time="10:05")][::order], at="11:00"
    )
    house.send(e.price("EQNR", 55))
    assert ("A", "expiry", 200 * 5, "2026-03-04") in house.close()
    assert house.figures("clean_im") == (2000 * 10,)


def test_an_amendment_of_what_is_unknown_is_held_or_defines_it():
    house = market(e.amend("underlying", underlying="DNB", haircut=0.5), e.collateral(10, "DNB"))
    assert house.statuses("reject") == ["held", "held"]
    house.send(e.underlying("DNB", time="09:00"), e.price("DNB", 10))
    house.send(e.underlying("YAR", haircut=0, amend=True), e.price("YAR", 1), e.collateral(1, "YAR"))
    assert house.cover()["collateral"] == "851.00"


def test_a_bad_amendment_names_its_field_and_a_null_drops_one():
    house = market()
    assert "`price_range`" in house.refusal(e.amend("underlying", **EQNR, price_range=7))
    assert "`currency` is required" in house.refusal(e.amend("underlying", **EQNR) | {"currency": None})
    assert "`amend`" in house.refusal(e.underlying(amend="perhaps"))
    assert "`underlying` is required" in house.refusal(e.amend("underlying", haircut=0.1))
    house.send(e.amend("underlying", **EQNR) | {"haircut": None})
    assert "`haircut` (it was 0.2)" in notices(house, "parameter_dropped")[0]


@pytest.mark.parametrize(
    ("first", "field"),
    [
        (e.member(risk_coefficient=2), "risk_coefficient"),
        (e.account(kind="customer"), "kind"),
        (e.settings(fx_haircut=0.1), "fx_haircut"),
        (e.underlying(volatility_range=0.1), "volatility_range"),
        (e.underlying(dividends=[{"ex_date": "2026-04-01", "pay_date": "2026-04-09", "amount": 1}]), "dividends"),
        (e.loan(loan_rate=0.02), "loan_rate"),
    ],
)
def test_a_replacement_that_drops_a_parameter_says_so(first, field):
    house = market(first)
    house.published.clear()
    house.send({name: value for name, value in first.items() if name != field}, at="10:00")
    [message] = notices(house, "parameter_dropped")
    assert f"`{field}`" in message


def test_a_concentration_breach_outlives_its_market_group_and_its_accounts_kind():
    limit = e.concentration_limit([(5000, 0.5, 6000)], applies_to="house")
    house = market(limit, market_group="G")
    house.send(e.underlying(), e.account(kind="customer"), at="10:00")
    house.close()
    assert (house.statuses("limit_breach"), house.figures("im_concentration")) == (["opened", "scaled"], (5000,))
    house.engine = Engine.restore(house.engine.snapshot())
    house.send(e.trade("FUT", -7, 100), e.scale_down_request())
    assert (house.statuses("limit_breach")[2:], house.figures("total")) == (["scaled_down"], (3000,))


SCENARIOS = {"tenors": [1], "currency": "EUR"}
SLIPS = {
    "price_range": [e.underlying(haircut=0.2, price_range=0.01)],
    "currency": [e.amend("underlying", **EQNR, currency="JPY")],
    "multiplier": [e.future(multiplier=10)],
    "expiry": [e.future(expiry="2025-06-19")],
    "credit_group": [e.member(credit_group="TYPO")],
    "call_threshold": [e.settings(call_threshold=1e9)],
    "dividend_yield": [e.amend("underlying", **EQNR, dividend_yield=0.9)],
    "a dividend": [
        e.amend("underlying", **EQNR, dividends=[{"ex_date": "2026-04-01", "pay_date": "2026-04-09", "amount": 50}])
    ],
    "haircut": [e.underlying("DNB"), e.underlying("DNB", haircut=0)],
    "no data": [e.option(), e.price("CALL", volatility=0.3), e.price("CALL", 0)],
    "up from 90": [e.underlying("DNB"), *(e.collateral(1, "DNB", unit_value=each) for each in (90, 9000))],
    "notional": [e.otc_trade(), e.otc_valuation(e.DAY, 0, 5e7)],
    "λ": [e.lambda_(4), e.lambda_(0.4)],
    "a trade": [e.trade("FUT", 5, 1), e.trade("FUT", 5, 1)],
    "in CALL": [e.option(), e.price("CALL", volatility=0.3), e.trade("CALL", -1, 6), e.trade("CALL", -1, 600)],
    "the position": [e.position("FUT", 5, 0)],
    "balance": [e.collateral(10_000, "EQNR")],
    "unit_value": [e.collateral(10, "EQNR", unit_value=8000)],
    "final price": [e.final_price("EQNR", 1000, expiry=e.EXPIRY)],
    "fixing": [e.fixing("2026-02-26", 0.02), e.fixing("2026-02-27", 0.2)],
    "tiers": [e.concentration_limit([(1e6, 0.1, 1e6)]), e.concentration_limit([(1e9, 0.1, 1e9)])],
    "shift": [e.curve_scenarios(shifts=[[x], [-x]], **SCENARIOS) for x in (0.01, 0.0001)],
}


@pytest.mark.parametrize("word", SLIPS)
def test_a_likely_slip_gives_one_notice(word):
    house = market()
    house.send(*SLIPS[word], at="10:00")
    [message] = notices(house, "unusual_input")
    assert word in message


@pytest.mark.parametrize(
    "event",
    [
        e.underlying(price_range=0.2, time="2025-03-02T10:00"),
        e.collateral(0, "EQNR", time="2025-03-02T10:00"),
        e.amend("underlying", **EQNR, price_range=0.2, time="00:00"),
    ],
)
def test_what_a_wrong_date_has_outdated_is_told_of(event):
    house = market()
    assert [(each["kind"], "left out" in each["message"]) for each in house.send(event)] == [("too_late", True)]


def test_a_close_that_comes_after_the_next_days_positions_says_so():
    house = market(e.trade("FUT", 5, 100))
    house.send(e.position("FUT", 15, 100), at="2026-03-03T07:00")
    house.send(e.end_of_day(), at="2026-03-03T07:30")
    assert "perhaps twice" in notices(house, "check_correction")[0]
    house.send(e.position("FUT", 10, 100, time="2026-03-03T07:00"))
    assert house.figures("clean_im") == (15_000,)


def test_each_member_has_its_own_quota_of_held_events_and_strangers_share_one():
    house = market(e.settings(held_limit=1), e.member("K"))
    for name in "MMKXY":
        house.send(e.trade("GHOST", 1, 1, member=name))
    assert house.statuses("reject") == ["held", "rejected", "held", "held", "rejected"]
