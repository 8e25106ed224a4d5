"""What outgrows the whole numbers that count it is never paid, and never lowers a margin."""

import pytest

from marginwire_models.engine.engine import Engine
from tests.support import events as e

TUESDAY = "2026-03-03"
DIVIDEND = {"ex_date": TUESDAY, "pay_date": TUESDAY, "amount": 1e12}


def test_futures_at_a_mark_too_large_to_count_wait_for_the_next_close():
    house = e.House(*e.basics(), e.future(), e.trade("FUT", 1e6, 100), e.price("FUT", 1e12))
    assert house.close() == []
    assert house.outputs("notice", kind="value_too_large", account="A")
    house.send(e.price("FUT", 101, confirmed=True))
    assert house.close(TUESDAY) == [("A", "variation", 1e8, "2026-03-04")]


def calls(count, **terms):
    names = [f"CALL{n}" for n in range(count)]
    return [each for name in names for each in (e.option(name, expiry=e.DAY, **terms), e.position(name, 3e10, 0))]


OVERFLOWS = {
    "cash at expiry": [e.future(expiry=e.DAY, settlement="cash", multiplier=1e9), e.trade("FUT", 1e6, 0)],
    "a delivery": [e.forward(expiry=e.DAY), e.trade("FWD", 1e12, 0)],
    "a sum of expiries": calls(6, strike=0, settlement="cash"),
    "a sum of exercises": [
        *(e.option(strike=0, exercise="american"), e.trade("CALL", 5e10, 0)),
        *(e.exercise("CALL", 1e10, f"X{n}") for n in range(5)),
    ],
    "a split": [e.future(), e.trade("FUT", 1e7, 100), e.split(10**6, 1)],
    "a corrected multiplier": [e.future(multiplier=1), e.trade("FUT", 1e4, 100), e.future(multiplier=1e9)],
    "loan interest": [
        e.loan(multiplier=1e3, loan_rate=1),
        e.trade("LOAN", -1e9, 0),
        e.price("EQNR", 1e9, confirmed=True),
    ],
    "a dividend": [e.underlying(dividends=[DIVIDEND]), e.loan(), e.trade("LOAN", 1e6, 0)],
}


@pytest.mark.parametrize("events", OVERFLOWS.values(), ids=OVERFLOWS)
def test_an_account_that_overflows_is_capped_incomplete_and_not_paid_while_others_go_on(events):
    house = e.House(*e.basics(), e.account("B"), e.price("EQNR", 100), *events, e.option("OTHER"))
    house.send(e.trade("OTHER", 1, 2, account="B"))
    assert house.close() + house.close(TUESDAY) == [("B", "premium", -200, TUESDAY)]
    assert house.outputs("notice", kind="value_too_large", account="A")
    house.engine = Engine.restore(house.engine.snapshot())
    house.send(e.price("EQNR", 100), e.split(1, 3), at="2026-03-20T09:00")
    assert house.figures("total", "complete") == (4e13, False)
    assert "the holdings in EQNR are too large to margin; the figures are capped" in house.requirement()["warnings"]


def test_an_account_that_overflowed_is_paid_once_the_fact_is_corrected():
    house = e.House(*e.basics(), e.price("EQNR", 101), *OVERFLOWS["a corrected multiplier"])
    assert house.close() == []
    house.send(e.future(multiplier=10), at=f"{TUESDAY}T10:00")
    assert house.close(TUESDAY) == [("A", "variation", 1e5, "2026-03-04")]
    assert house.requirement()["complete"]


def test_collateral_is_capped_where_its_sum_would_wrap_around_and_recovers():
    names = [f"U{n}" for n in range(12)]
    house = e.House(*e.basics(), *map(e.underlying, names), *(e.collateral(1e14, name, unit_value=1) for name in names))
    assert (float(house.cover()["collateral"]), house.outputs("margin_call")) == (9e14, [])
    house.send(*(e.collateral(1, name, unit_value=1) for name in names))
    assert house.cover()["collateral"] == "12.00"


def test_a_split_that_would_leave_no_listed_shares_is_rejected():
    house = e.House(*e.basics(listed_shares=5e-324))
    assert "out of range" in house.refusal(e.split(1, 10))
    Engine.restore(house.engine.snapshot())
