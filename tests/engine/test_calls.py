import pytest

from marginwire_models.engine.engine import Engine
from tests.support import events as e


def house_short_of(deficit, **settings):
    """A requirement of 10,000."""
    market = [*e.basics(), e.settings(**settings), e.price("EQNR", 100)]
    return e.House(*market, e.trade("EQNR", 1000, 100), e.collateral(10_000 - deficit))


def calls(house):
    return [(call["status"], float(call["amount"])) for call in house.outputs("margin_call")]


@pytest.mark.parametrize(
    ("settings", "least"),
    [
        ({}, 0),
        ({"call_threshold": 500, "call_threshold_ratio": 0.01}, 500),
        ({"call_threshold": 500, "call_threshold_ratio": 0.07}, 700),
    ],
)
def test_a_call_is_issued_only_above_both_thresholds(settings, least):
    assert calls(house_short_of(least, **settings)) == []
    assert calls(house_short_of(least + 0.01, **settings)) == [("issued", least + 0.01)]


def test_a_call_increases_only_past_a_tenth_more_and_keeps_its_id_and_deadline():
    house = house_short_of(1000, call_minutes=30)
    house.send(e.collateral(8900), at="09:31")
    house.send(e.collateral(8899.99), at="09:32")
    assert calls(house) == [("issued", 1000), ("increased", 1100.01)]
    issued, increased = house.outputs("margin_call")
    assert issued["call_id"] == increased["call_id"]
    assert e.instant(issued["due"]) == e.instant(increased["due"]) == e.instant("10:00")


def test_a_call_is_overdue_once_stamped_at_its_deadline():
    house = house_short_of(1000)
    house.send(e.collateral(9500), at="11:00")
    house.send(at="13:00")
    assert house.statuses("margin_call") == ["issued", "overdue"]
    assert e.instant(house.outputs("margin_call")[-1]["time"]) == e.instant("10:30")


@pytest.mark.parametrize(("at", "statuses"), [("10:30", ["issued", "met"]), ("10:30:01", ["issued", "overdue", "met"])])
def test_payment_is_in_time_up_to_the_deadline(at, statuses):
    house = house_short_of(1000)
    house.send(e.collateral(10_000), at=at)
    house.send(at="13:00")
    assert house.statuses("margin_call") == statuses


def test_a_deficit_below_the_threshold_does_not_meet_an_open_call():
    house = house_short_of(1000, call_threshold=500)
    house.send(e.collateral(9999.99))
    assert house.statuses("margin_call") == ["issued"]


def test_a_call_is_met_only_when_every_account_is_complete():
    house = house_short_of(1000)
    house.send(e.account("B", margin_account="A"), e.trade("FUT", 1, 100, account="B"), e.underlying(price_range=0.06))
    house.send(at="11:00")
    assert house.statuses("margin_call") == ["issued"]
    house.send(e.future())
    assert house.statuses("margin_call") == ["issued", "met"]


def test_a_later_deficit_is_a_new_call_with_its_own_deadline():
    house = house_short_of(1000)
    house.send(e.collateral(10_000), at="09:40")
    house.send(e.collateral(9800), at="10:00")
    house.send(at="10:59")
    first, _, second = house.outputs("margin_call")
    assert first["call_id"] != second["call_id"]
    assert (second["status"], e.instant(second["due"])) == ("issued", e.instant("11:00"))


def test_a_deficit_that_lasts_less_than_a_step_is_not_called():
    house = house_short_of(0)
    house.send(e.collateral(0), partial=True)
    house.send(e.collateral(10_000))
    assert calls(house) == []


def calls_of(house):
    return [(each["status"], float(each["amount"])) for each in house.outputs("margin_call")]


def called_for_10_000(*events):
    pledged = e.underlying("DNB", haircut=0.5), e.price("DNB", 10), e.collateral(200, "DNB")
    return e.House(*e.basics(), *pledged, e.price("EQNR", 100), e.position("EQNR", 1100, 100), *events)


def test_a_call_that_is_paid_in_parts_is_met_and_the_rest_is_a_new_call_with_its_own_time():
    house = called_for_10_000()
    house.send(e.collateral(6000), e.position("EQNR", 1600, 100), at="09:40")
    house.engine = Engine.restore(house.engine.snapshot())
    house.send(e.split(2, 1, "DNB"), e.collateral(2000, "DNB"), at="09:50")
    assert calls_of(house) == [("issued", 10_000), ("met", 10_000), ("issued", 5000)]
    first, _, second = house.outputs("margin_call")
    assert (second["due"][11:16], second["call_id"] != first["call_id"]) == ("09:50", True)


@pytest.mark.parametrize(
    "events",
    [
        [e.collateral(9999)],
        [e.collateral(6000), e.collateral(0), e.collateral(6000)],
        [e.collateral(10_000), e.collateral(0, "DNB")],
        [e.collateral(200, "DNB", unit_value=60)],
        [e.underlying("YAR"), e.price("YAR", 10), e.collateral(1e6, "YAR")],
    ],
    ids=["short", "the same money twice", "a swap of assets", "a higher value", "not eligible"],
)
def test_only_what_is_brought_in_counts_towards_a_call(events):
    house = called_for_10_000()
    house.send(*events, e.position("EQNR", 1400, 100))
    assert "met" not in house.statuses("margin_call")


def test_what_was_paid_before_an_increase_is_in_its_amount_and_does_not_count_again():
    house = called_for_10_000()
    house.send(e.collateral(6000), e.position("EQNR", 1900, 100))
    house.send(e.collateral(12_000))
    assert calls_of(house) == [("issued", 10_000), ("increased", 12_000)]


def test_an_account_cannot_leave_a_margin_account_that_has_an_open_call():
    house = called_for_10_000()
    assert "open call" in house.refusal(e.account(margin_account="Z"))
    house.send(e.collateral(10_000))
    house.send(e.account(margin_account="Z"))
    assert house.cover("Z")["requirement"] == "11000.00"
