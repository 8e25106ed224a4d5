"""Fixings that are corrected after a payment, and a side of a swap that comes late."""

from decimal import Decimal

import pytest

from tests.support import events as e

MON, TUE, WED, THU = (f"2026-03-0{day}" for day in range(2, 6))
FRA = {"product": "fra", "index": "EURIBOR6M", "start": WED, "end": "2026-09-04", "notional": 1e9}


def paid(house, kind, account="A"):
    return sum(Decimal(each["amount"]) for each in house.outputs("settlement", account=account, kind=kind))


def market(*more):
    fixings = [e.fixing(day, 0.036) for day in (MON, TUE, WED, THU)]
    return e.House(e.member(), e.account(currency="EUR"), e.account("B", "EUR"), e.curve(0.02, "EUR"), *fixings, *more)


def test_a_corrected_overnight_rate_corrects_pai_on_the_same_basis():
    house = market(e.otc_trade(), *(e.otc_valuation(day, 1e7) for day in (MON, TUE, WED)))
    house.close(MON)
    house.close(TUE)
    [first] = house.outputs("settlement", kind="pai")
    before = house.send(at=f"{WED}T10:00") and house.figures("unsettled")[0]
    house.send(e.fixing(TUE, 0.018), e.fixing(TUE, 0.036, time=f"{MON}T09:30"))
    assert (first["amount"], house.figures("unsettled")[0] - before) == ("-1000.00", pytest.approx(500))
    house.close(WED)
    [correcting] = [each for each in house.outputs("settlement") if "corrects" in each]
    assert (correcting["kind"], correcting["trade_id"], correcting["amount"]) == ("pai", "S", "500.00")
    assert correcting["corrects"][0]["settlements"] == [first["id"]]


@pytest.mark.parametrize("first_rate", [0.02, 0.05], ids=["paid nothing", "paid too much"])
def test_a_corrected_term_rate_corrects_the_coupon_of_a_trade_that_has_ended(first_rate):
    house = market(e.otc_trade(**FRA), e.fixing(WED, first_rate, "EURIBOR6M"))
    house.close(WED)
    house.send(e.fixing(WED, 0.03, "EURIBOR6M"), at=f"{THU}T10:00")
    house.close(THU)
    years = 184 / 360
    assert float(paid(house, "coupon")) == pytest.approx(1e9 * 0.01 * years / (1 + 0.03 * years), abs=0.005)


def test_a_side_that_comes_three_closes_late_gets_the_opposite_of_all_that_the_other_got():
    house = market(e.otc_trade(**FRA), e.fixing(WED, 0.05, "EURIBOR6M"))
    house.close(MON)
    house.send(e.curve(0.03, "EUR"), e.fixing(WED, 0.04, "EURIBOR6M"), at=f"{TUE}T10:00")
    house.close(TUE)
    house.close(WED)
    late = e.otc_trade(**FRA, account="B", direction="receive", time=f"{MON}T09:30")
    house.send(e.fixing(WED, 0.03, "EURIBOR6M"), late, at=f"{THU}T10:00")
    assert house.figures("unsettled", account="B")[0] < -5e6
    house.close(THU)
    for kind in ("variation", "coupon", "pai"):
        assert paid(house, kind) == -paid(house, kind, "B")
    assert paid(house, "pai") < -1000
