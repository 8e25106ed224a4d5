"""A borrows 1,000 shares at 100 from B. At 3.65% that costs 10 a day."""

import pytest

from tests.support import events as e

DIVIDEND = {"ex_date": "2026-03-04", "pay_date": "2026-03-07", "amount": 2.5}  # paid on a Saturday


def lend(quantity):
    return e.trade("LOAN", -quantity, 0), e.trade("LOAN", quantity, 0, account="B")


def lending(at="09:30", rate=0.0365, **underlying):
    market = [*e.basics(**underlying), e.account("B"), e.loan(loan_rate=rate), e.price("EQNR", 100)]
    return e.House(*market, *lend(1000), at=at)


def both(kind, amount, value_date):
    return [("A", kind, -amount, value_date), ("B", kind, amount, value_date)]


def test_interest_accrues_over_the_weekend_and_is_paid_on_return():
    house = lending(at="2026-03-05T10:00")
    assert house.close("2026-03-05") == house.close("2026-03-06") == []
    assert house.figures("receivables") + house.figures("receivables", account="B") == (-40, 40)
    house.send(*lend(-1000), at="2026-03-09T10:00")
    assert house.close("2026-03-09") == both("loan_interest", 40, "2026-03-10")
    assert house.figures("total") == (40,)
    house.send(at="2026-03-10T09:00")
    assert house.figures("total") == (0,)


def test_interest_is_paid_at_the_months_last_close_and_starts_again():
    house = lending(at="2026-02-26T10:00")
    assert house.close("2026-02-26") == []
    assert house.close("2026-02-27") == both("loan_interest", 40, "2026-03-02")
    assert house.close("2026-03-02") == []
    assert house.figures("receivables") == (-10,)


def test_missed_closes_are_made_up_for_on_what_was_lent_before():
    house = lending()
    house.close()
    house.send(*lend(1000), at="2026-03-05T10:00")
    house.close("2026-03-05")
    assert house.figures("receivables") == (-(3 * 10 + 20),)


def test_opening_position_sent_again_keeps_the_interest():
    house = lending()
    house.close()
    house.send(e.position("LOAN", -1000, 0), at="2026-03-03T08:00")
    assert house.figures("receivables", "market_value") == (-10, -100_000)


def test_close_without_a_price_says_that_no_interest_was_accrued_and_the_first_price_makes_up_for_it():
    house = e.House(*e.basics(), e.account("B"), e.loan(loan_rate=0.02), *lend(1000))
    house.close()
    assert len(house.outputs("notice", kind="interest_not_accrued")) == 1
    house.send(e.price("EQNR", 365), at="2026-03-03T10:00")
    assert house.figures("receivables") == (-20,)


def test_borrower_owes_the_dividend_from_the_ex_date_until_it_is_paid_although_the_shares_go_back():
    house = lending(rate=0, dividends=[DIVIDEND])
    house.send(at="2026-03-03T23:59")
    assert house.figures("receivables") == (0,)
    house.send(*lend(-1000), e.underlying(dividends=[DIVIDEND]), at="2026-03-04T10:00")
    assert house.close("2026-03-04") == both("dividend", 2500, "2026-03-09")
    assert house.close("2026-03-06") == []
    assert house.figures("receivables") == (-2500,)
    house.send(at="2026-03-09T09:00")
    assert house.figures("receivables") == (0,)


@pytest.mark.parametrize("day", ["2026-03-04", "2026-03-10"])
def test_loan_made_after_the_ex_date_began_owes_no_dividend(day):
    house = e.House(*e.basics(dividends=[DIVIDEND]), e.account("B"), e.loan(), e.price("EQNR", 100))
    house.send(*lend(1000), at=f"{day}T10:00")
    assert house.close(day) == []


def test_lent_shares_are_named_in_no_warning_since_nothing_of_them_is_at_risk():
    house = e.House(*e.basics(), e.loan(), e.future(), e.price("EQNR", 0), e.trade("LOAN", 5, 0), e.trade("FUT", 1, 0))
    assert [warning.split()[0] for warning in house.requirement()["warnings"]] == ["FUT"]
