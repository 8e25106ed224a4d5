"""Rates and notionals at the limits of the schemas."""

import pytest

from marginwire_models.engine.engine import Engine
from tests.support import events as e

INDEX, START = "EURIBOR12M", "2026-03-06"


def opened(*events):
    return e.House(e.member(), e.account(currency="EUR"), e.curve(0.02, "EUR"), *events)


def coupons(house):
    return [float(each["amount"]) for each in house.outputs("settlement", kind="coupon")]


@pytest.mark.parametrize(("end", "days", "rate"), [("2027-03-01", 360, -1), ("2028-03-06", 731, -0.9)])
def test_a_fra_is_not_paid_on_a_fixing_that_cannot_discount_it_until_that_is_corrected(end, days, rate):
    house = opened(e.otc_trade(product="fra", index=INDEX, start=START, end=end))
    (unsettled,) = house.figures("unsettled")
    house.send(e.fixing(START, rate, INDEX))
    assert house.figures("unsettled", "complete") == (pytest.approx(unsettled), False)
    assert "too far below zero" in house.requirement()["warnings"][0]
    house.close(START)
    assert coupons(house) == []
    assert "until it is corrected" in house.outputs("notice", kind="missing_fixing")[-1]["message"]
    house.send(e.fixing(START, 0.03, INDEX))
    assert coupons(house) == [round(1e8 * 0.01 * days / 360 / (1 + 0.03 * days / 360), 2)]
    assert house.requirement()["complete"]


def test_a_missing_fixing_is_estimated_on_a_curve_of_minus_100_percent():
    house = opened(
        e.otc_trade(product="fra", index=INDEX, start=START, end="2027-03-01"), e.curve(-1.0, "EUR", confirmed=True)
    )
    house.close("2026-03-11")
    assert (coupons(house), house.requirement()["complete"]) == ([], False)


def test_a_coupon_that_is_too_large_is_held_until_its_fixing_is_corrected():
    house = opened(e.otc_trade(product="fra", index=INDEX, start=START, end="2027-03-01", notional=1e13))
    house.send(e.fixing(START, -0.98, INDEX))
    assert house.close(START) == []
    assert house.outputs("notice", kind="value_too_large", account="A")
    house.send(e.fixing(START, 0, INDEX))
    house.close("2026-03-09")
    assert coupons(house) == [pytest.approx(-2e11)]


def test_a_valuation_on_the_day_of_a_wild_curve_leaves_no_trace_of_that_curve():
    house = opened(e.otc_trade(end="2066-09-15"))
    (value,) = house.figures("unsettled")
    house.send(e.curve(-1.0, "EUR", confirmed=True), e.otc_valuation(e.DAY, 1000))
    assert house.close() == [("A", "variation", 1000, "2026-03-03")]
    house.send(e.curve(0.02, "EUR", confirmed=True))
    assert house.figures("unsettled", "complete") == (pytest.approx(value), True)


@pytest.mark.parametrize(
    "cause",
    [
        [e.curve(-1.0, "EUR", confirmed=True)],
        [e.underlying(currency="EUR"), e.future(), e.trade("FUT", -1e6, 100), e.price("EQNR", 1e12)],
    ],
    ids=["the trade", "other holdings"],
)
def test_nothing_is_debited_for_a_capped_requirement(cause):
    house = opened(e.otc_trade(end="2066-09-15", backloaded=True), *cause)
    house.send(at="2026-03-03T10:00")
    assert (house.outputs("settlement"), house.statuses("otc_status")) == ([], ["pending"])
    assert house.outputs("notice", kind="not_novated")


def test_a_fixing_that_an_estimate_rests_on_is_not_forgotten():
    trade = e.otc_trade(product="fra", index=INDEX, start=START, end="2027-03-01")
    house = opened(trade, e.fixing("2026-03-05", 0.1, INDEX))
    house.close("2029-03-04")  # a Sunday, so the book is not settled
    assert e.House(engine=Engine.restore(house.engine.snapshot()), at=house.now).send() == []
