"""Deposits and withdrawals. Ten futures need 10,000."""

import itertools

import pytest

from marginwire_models.engine.engine import Engine
from tests.support import events as e


def covered(*more, collateral=15_000):
    book = [*e.basics(haircut=0.2), e.future(), e.price("EQNR", 100), e.trade("FUT", 10, 100)]
    return e.House(*book, e.collateral(collateral), *more)


def decision(house, *events, at="09:31"):
    [answer] = e.matching(house.send(*events, at=at), "collateral_decision")
    return answer["status"], answer.get("reason")


def collateral(house):
    return float(house.cover()["collateral"])


def test_withdrawal_may_leave_exactly_the_requirement_and_not_a_cent_less():
    house = covered()
    assert decision(house, e.withdrawal(5000.01, "1")) == (
        "refused",
        "the 9999.99 NOK that would be left does not cover the requirement of 10000.00 NOK",
    )
    assert decision(house, e.withdrawal(5000, "2")) == ("approved", None)
    assert (collateral(house), house.outputs("margin_call")) == (10_000, [])


def test_security_leaves_at_its_value_after_the_haircut():
    house = covered(e.collateral(100, "EQNR"), collateral=6000)
    assert decision(house, e.withdrawal(51, "1", "EQNR"))[0] == "refused"
    assert (decision(house, e.withdrawal(50, "2", "EQNR"))[0], collateral(house)) == ("approved", 10_000)


@pytest.mark.parametrize(
    ("events", "request_", "reason"),
    [
        ([], e.withdrawal(15_001), "only 15000 of NOK is pledged"),
        ([], e.withdrawal(1, asset="EUR"), "only 0 of EUR is pledged"),
        ([e.price("EQNR", 94)], e.withdrawal(1), "does not cover"),
        ([e.price("EQNR", 200)], e.withdrawal(1), "incomplete"),
        ([e.trade("UNKNOWN", 1, 1)], e.withdrawal(1), "incomplete"),
    ],
)
def test_refusal_sees_what_came_in_the_same_step_and_takes_nothing(events, request_, reason):
    house = covered()
    status, why = decision(house, *events, request_)
    assert (status, reason in why, collateral(house)) == ("refused", True, 15_000)


def test_nothing_leaves_while_a_call_is_open():
    house = covered(collateral=9000)
    status, why = decision(house, e.deposit(50_000), e.withdrawal(1))
    assert (status, "is open" in why, house.statuses("margin_call")) == ("refused", True, ["issued", "met"])


def test_an_id_counts_once_also_after_a_restart_and_a_close():
    house = covered()
    house.send(e.withdrawal(1000), e.deposit(300), at="09:31")
    house.close()
    house.engine = Engine.restore(house.engine.snapshot())
    house.send(e.withdrawal(1000), e.deposit(300), e.collateral(15_000, time="09:30"))
    assert (collateral(house), house.statuses("collateral_decision")) == (14_300, ["approved"])
    assert "`request_id` W is already used" in house.refusal(e.withdrawal(2000))
    assert "`deposit_id` D is already used" in house.refusal(e.deposit(300, asset="EQNR"))


def test_request_that_is_older_than_the_window_is_not_decided_again():
    house = covered(e.settings(trade_id_days=1))
    house.send(e.withdrawal(1000), at="09:31")
    for day in ("2026-03-02", "2026-03-03", "2026-03-04", "2026-03-05"):
        house.close(day)
    assert "older than the window" in house.refusal(e.withdrawal(1000, time="09:31"))
    house.send(e.collateral(15_000, time="09:30"))
    assert collateral(house) == 14_000


@pytest.mark.parametrize("order", list(itertools.permutations(range(3))))
def test_balance_includes_what_moved_before_its_time_in_any_order_of_arrival(order):
    events = [e.deposit(700, "1", time="09:31"), e.collateral(20_000, time="09:32"), e.deposit(40, "2", time="09:33")]
    house = covered()
    for place in order:
        house.send(events[place], at="09:34")
    assert collateral(house) == 20_040


def test_late_balance_does_not_undo_a_withdrawal_and_a_later_one_that_does_is_told():
    house = covered()
    house.send(e.withdrawal(3000), at="09:32")
    house.send(e.collateral(14_000, time="09:31"))
    assert collateral(house) == 11_000
    [notice] = e.matching(house.send(e.collateral(14_000), at="09:40"), "notice")
    assert (notice["severity"], "withdrawal of 3000" in notice["message"]) == ("critical", True)


def test_deposit_of_the_called_amount_meets_the_call():
    house = covered(collateral=9000)
    house.send(e.price("EQNR", 99.95), e.deposit(1000), at="09:31")
    assert house.statuses("margin_call") == ["issued", "met", "issued"]


@pytest.mark.parametrize("is_late", [False, True])
def test_movement_is_in_the_shares_of_its_own_time(is_late):
    house = covered(e.collateral(100, "EQNR"))
    split, deposit = e.split(2, 1, time="09:31"), e.deposit(10, asset="EQNR", time="09:32")
    for event in (deposit, split) if is_late else (split, deposit):
        house.send(event, at="09:33")
    assert collateral(house) == 15_000 + 210 * 50 * 0.8


def with_excess(*more):
    """A requirement of 1,000,000, and collateral of 1,500,000."""
    return e.House(*e.basics(), e.future(), e.price("EQNR", 100), e.trade("FUT", 1000, 100), e.collateral(1.5e6), *more)


def decided(house, quantity, name, at):
    [decision] = e.matching(house.send(e.withdrawal(quantity, name), at=at), "collateral_decision")
    return decision.get("reason", "approved")


def test_withdrawal_that_a_new_balance_does_not_show_is_not_paid_out_again():
    house = with_excess()
    assert decided(house, 500_000, "1", "09:31") == "approved"
    assert e.matching(house.send(e.collateral(1_499_999), at="09:32"), "notice", severity="critical")
    house.engine = type(house.engine).restore(house.engine.snapshot())
    assert "after earlier withdrawals" in decided(house, 1, "2", "09:33")
    house.send(e.collateral(1_000_000), at="09:34")
    house.send(e.collateral(1_300_000), at="09:35")
    assert decided(house, 300_000, "3", "09:36") == "approved"


def test_nothing_is_paid_out_after_a_missed_close_or_while_a_trade_waits_for_its_account():
    assert "not known yet" in decided(with_excess(e.trade("FUT", 1, 100, account="NEW")), 1, "1", "09:31")
    house = with_excess()
    house.close()
    assert decided(house, 1, "1", "2026-03-04T08:00") == "approved"
    assert "missed" in decided(house, 1, "2", "2026-03-04T12:00")
