import pytest

from tests.support import events as e


def house_with(*events, **underlying_fields):
    """A house account's limit is 1000 shares."""
    series = [e.future(multiplier=1), e.future("CASH", settlement="cash"), e.option(), e.option("PUT", "put"), e.loan()]
    return e.House(*e.basics(**{"listed_shares": 10_000} | underlying_fields), *series, e.price("EQNR", 100), *events)


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize(
    ("units", "statuses"), [(900, []), (901, ["warning"]), (1000, ["warning"]), (1001, ["opened"])]
)
def test_a_warning_is_above_nine_tenths_and_a_breach_above_the_limit(side, units, statuses):
    assert house_with(e.trade("FUT", side * units, 100)).statuses("limit_breach") == statuses


@pytest.mark.parametrize(
    ("trades", "exposure"),
    [
        ([("CALL", 8), ("PUT", -8)], [1600]),
        ([("CALL", 20), ("PUT", 20)], []),
        ([("CASH", 500)], []),
        ([("LOAN", -600), ("FUT", -600)], [1200]),
        ([("LOAN", 5000)], []),
        ([("EQNR", 600), ("FUT", 600)], [1200]),
    ],
)
def test_exposure_is_the_net_units_to_receive_or_deliver(trades, exposure):
    house = house_with(*(e.trade(name, quantity, 5) for name, quantity in trades))
    assert [breach["value"] for breach in house.outputs("limit_breach")] == exposure


def test_an_account_that_becomes_a_customers_has_half_the_limit():
    house = house_with(e.trade("FUT", 600, 100))
    (breach,) = e.matching(house.send(e.account(kind="customer")), "limit_breach")
    assert (breach["status"], breach["threshold"], breach["subject"]) == ("opened", 500, "EQNR")


def test_fixed_income_is_limited_to_a_quarter_of_open_interest():
    house = house_with(e.trade("FUT", 600, 100), kind="fixed_income", open_interest=2000)
    assert [breach["threshold"] for breach in house.outputs("limit_breach", status="opened")] == [500]


def test_a_breach_keeps_one_id_and_the_next_has_another():
    house = house_with()
    for units in (950, 960, 1100, 1200, 1000, 990, 1100):
        house.send(e.position("FUT", units, 100))
    assert house.statuses("limit_breach") == ["warning", "opened", "cleared", "opened"]
    ids = [breach["breach_id"] for breach in house.outputs("limit_breach")]
    assert ids[0] == ids[1] == ids[2] != ids[3]


def test_a_change_of_listed_shares_opens_and_clears_a_breach():
    house = house_with(e.trade("FUT", 800, 100))
    for listed_shares in (5000, 20_000, 5000, None):
        house.send(e.underlying(listed_shares=listed_shares))
    assert house.statuses("limit_breach") == ["opened", "cleared", "opened"]  # losing its limit clears nothing
    house.send(e.trade("FUT", -300, 100))
    assert house.outputs("limit_breach")[-1] | {"status": "cleared", "value": 500, "threshold": 500} in house.published


def test_proof_of_delivery_is_asked_for_once_two_weeks_before_expiry():
    house = house_with(e.trade("FUT", 1100, 100))
    house.send(e.trade("FUT", 1, 100), at="2026-06-10T12:00")
    house.send(at="2026-06-11T12:00")
    (proof,) = house.outputs("limit_breach", status="delivery_proof_due")
    assert e.instant(proof["time"]) == e.instant("2026-06-05T17:30+02:00")


def test_a_breach_that_opens_close_to_expiry_needs_proof_at_once():
    house = house_with(e.future("NEAR", expiry="2026-03-10"), e.trade("NEAR", 11, 100))
    assert house.statuses("limit_breach") == ["opened", "delivery_proof_due"]


def test_a_breach_that_was_cleared_needs_no_proof():
    house = house_with(e.trade("FUT", 1100, 100))
    house.send(e.trade("FUT", -100, 100))
    house.send(at="2026-06-10T12:00")
    assert house.statuses("limit_breach") == ["opened", "cleared"]
