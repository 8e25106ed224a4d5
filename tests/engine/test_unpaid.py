"""What an account has not paid stays in its margin, and is never asked for twice."""

import pytest

from marginwire_models.engine.engine import Engine
from marginwire_models.queries.account import explain
from marginwire_models.queries.desk import Desk
from tests.support import events as e

TUE, WED = "2026-03-03", "2026-03-04"
B = {"account": "B"}


def after_a_loss(*events):
    """A owes 20,000 on Tuesday, and B is owed that. Each has an IM of 8,000."""
    house = e.House(*e.basics(), e.account("B"), e.future(), e.price("EQNR", 80), e.collateral(8000), *events)
    house.send(e.trade("FUT", 10, 100), e.trade("FUT", -10, 100, **B))
    assert house.close()[:1] in ([("A", "variation", -20_000, TUE)], [("A", "premium", 30_000, TUE)])
    return house


def totals(house):
    return house.figures("total") + house.figures("total", **B)


def test_with_confirmations_a_loss_stays_past_the_window_until_it_is_paid_and_a_gain_leaves():
    house = after_a_loss(e.settings(confirm_payments=True, trade_id_days=2))
    for day in range(3, 14):
        assert house.close(f"2026-03-{day:02}") == []
        house.engine = Engine.restore(house.engine.snapshot())
    assert (totals(house), house.statuses("margin_call", margin_account="A")[-1]) == ((28_000, 8000), "overdue")
    assert [each["account"] for each in house.outputs("notice", kind="payment_overdue")] == ["A"]
    [row] = Desk(house.engine, "M").overdue_payments(5)
    assert (row["amount"], row["value_date"], explain(house.engine, 0)["underlyings"][0]["unsettled"]) == (
        "20000.00",
        TUE,
        "-20000.00",
    )
    house.send(e.payment("paid"))
    assert (totals(house), house.statuses("margin_call", margin_account="A")[-1]) == ((8000, 8000), "met")
    assert house.close("2026-03-16") == []


@pytest.mark.parametrize("at", [f"{e.DAY}T20:00", f"{TUE}T09:30", "2026-03-06T12:00"])
def test_a_failure_counts_whenever_it_is_told(at):
    house = after_a_loss()
    house.send(e.payment("failed"), e.payment("failed"), e.payment("failed", **B), at=at)
    house.send(at="2026-03-06T13:00")
    assert totals(house) == (28_000, 8000)
    assert len(house.outputs("notice", kind="payment_failed", account="A")) == 1


@pytest.mark.parametrize("order", [1, -1])
def test_of_two_reports_the_later_counts_in_either_order(order):
    house = after_a_loss()
    house.send(
        *[e.payment("paid", time=f"{TUE}T09:10"), e.payment("failed", time=f"{TUE}T09:20")][::order], at=f"{TUE}T10:00"
    )
    assert totals(house)[0] == 28_000
    assert "later" in house.refusal(e.payment("paid", time=f"{TUE}T09:20"))


def test_the_days_cash_is_netted_over_underlyings_and_kinds():
    premium = e.underlying("DNB"), e.option(underlying="DNB"), e.trade("CALL", -100, 3), e.trade("CALL", 100, 0)
    house = after_a_loss(e.settings(confirm_payments=True), *premium)
    house.send(at=f"{TUE}T10:00")
    assert (totals(house)[0], house.outputs("notice", kind="payment_overdue")) == (8000, [])


def test_dropping_the_setting_forgives_nothing_that_is_overdue():
    house = after_a_loss(e.settings(confirm_payments=True))
    house.send(e.settings(), at=f"{TUE}T10:00")
    assert (totals(house)[0], len(house.outputs("notice", kind="parameter_dropped"))) == (28_000, 1)


def test_a_payment_that_names_no_settlement_is_rejected():
    house = after_a_loss()
    assert "`value_date`" in house.refusal(e.payment("failed", WED))
    assert "no SEK settlement" in house.refusal(e.payment("failed", currency="SEK"))


def test_shares_that_are_not_paid_for_stay_at_risk():
    house = e.House(*e.basics(), e.settings(confirm_payments=True), e.price("EQNR", 100), e.trade("EQNR", 1000, 100))
    house.close()
    house.send(e.price("EQNR", 90), at=f"{WED}T10:00")
    assert house.figures("total") == (10_000 + 9000,)
    house.send(e.payment("paid", WED))
    assert house.figures("total") == (0,)


@pytest.mark.parametrize("at", ["08:00", "10:00"])
def test_shares_that_are_not_delivered_stay_at_risk(at):
    house = e.House(*e.basics(), e.price("EQNR", 100), e.trade("EQNR", -1000, 100))
    house.close()
    house.send(e.price("EQNR", 110), e.payment("failed", WED), at=f"{WED}T{at}")
    house.send(at=f"{WED}T11:00")
    assert house.figures("total") == (10_000 + 11_000,)
    house.send(e.payment("paid", WED))
    assert house.figures("total") == (0,)


def swap(*events, **terms):
    return e.House(e.member(), e.account(currency="EUR"), e.curve(0.01, "EUR"), e.otc_trade(**terms), *events)


def test_a_swaps_variation_comes_back_into_the_margin_when_it_fails():
    house = swap()
    [(_, _, loss, _)] = house.close()
    house.send(at=f"{TUE}T10:00")
    (paid,) = house.figures("unsettled")
    house.send(e.payment("failed", currency="EUR"))
    assert house.figures("unsettled") == (pytest.approx(paid + loss),)
    assert loss < -1e6
    house.send(e.payment("paid", currency="EUR"), at=f"{TUE}T10:01")
    assert house.figures("unsettled") == (paid,)


def debited(*events):
    house = swap(*events, backloaded=True)
    house.send(at="23:30")
    return house, -float(house.outputs("settlement", kind="direct_debit")[0]["amount"])


@pytest.mark.parametrize("at", ["08:00", "09:10"])
def test_a_debit_that_fails_is_no_collateral_novates_nothing_and_is_made_again(at):
    house, _ = debited()
    house.send(e.payment("failed", currency="EUR"), at=f"{TUE}T{at}")
    house.send(at=f"{TUE}T23:30")
    assert (house.cover()["collateral"], house.statuses("otc_status")) == ("0.00", ["pending"])
    assert [each["value_date"] for each in house.outputs("settlement")] == [TUE, WED]


def test_with_confirmations_a_debit_is_collateral_only_in_a_balance_and_is_made_once():
    house, amount = debited(e.settings(confirm_payments=True))
    house.send(at=f"{TUE}T09:10")
    assert house.cover()["collateral"] == "0.00"
    house.send(e.collateral(amount, "EUR"))
    house.send(e.payment("paid", currency="EUR"), at=f"{TUE}T23:30")
    assert (float(house.cover()["collateral"]), house.statuses("otc_status")) == (amount, ["pending", "novated"])
    assert (len(house.outputs("settlement")), house.outputs("reject")) == (1, [])


@pytest.mark.parametrize(("cash_flow", "coupons"), [(None, [-50_000]), (0, []), (-7, [-7])])
def test_a_valuation_replaces_a_coupon_only_if_it_gives_a_cash_flow(cash_flow, coupons):
    fixings = [e.fixing(f"2026-03-0{day}", 0) for day in range(2, 7)]
    house = swap(*fixings, start=e.DAY, end="2026-03-11", notional=1e8)
    house.send(e.fixing("2026-03-09", 0), e.fixing("2026-03-10", 0), e.otc_valuation("2026-03-11", 0, cash_flow))
    house.close("2026-03-11"), house.close("2026-03-12"), house.close("2026-03-13")
    assert [float(each["amount"]) for each in house.outputs("settlement", kind="coupon")] == coupons


def test_a_valuation_that_no_close_used_is_told_of():
    house = swap(e.otc_valuation(e.DAY, 5))
    house.close(TUE)
    assert "was not used" in house.outputs("notice", kind="too_late")[0]["message"]
