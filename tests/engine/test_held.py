from itertools import permutations

import pytest

from tests.support import events as e


@pytest.fixture
def house():
    return e.House(*e.basics(), e.price("EQNR", 100))


def test_a_trade_in_an_unknown_series_is_held_and_its_account_incomplete_until_that_comes(house):
    house.send(e.trade("FUT", 1, 100))
    assert house.statuses("reject") == ["held"]
    assert not house.requirement()["complete"]
    assert "FUT" in house.requirement()["warnings"][0]
    house.send(e.future())
    assert house.figures("im", "complete") == (1000, True)


def test_any_order_of_arrival_gives_the_same_cover():
    events = [e.account(), e.underlying(haircut=0.5), e.future(), e.trade("FUT", 1, 100), e.collateral(30, "EQNR")]
    for order in permutations(events):
        house = e.House(e.price("EQNR", 100), *order)
        assert (house.cover()["excess"], house.cover()["complete"]) == ("500.00", True), order


def test_an_event_that_waits_for_two_things_is_reported_once(house):
    house.send(e.trade("FUT", 1, 100, account="B"))
    house.send(e.account("B"))
    assert house.statuses("reject") == ["held"]
    assert not house.requirement("B")["complete"]


def test_a_held_trade_that_is_repeated_counts_once(house):
    house.send(*[e.trade("FUT", 1, 100, trade_id="T")] * 2, e.future())
    assert (house.figures("im"), house.statuses("reject")) == ((1000,), ["held"])


def test_cancelling_a_held_trade_makes_the_account_complete(house):
    house.send(e.trade("TYPO", 1, 100, trade_id="T"))
    house.send(e.cancel("T"))
    assert house.requirement()["complete"]


@pytest.mark.parametrize("ids", [{"trade_id": "T"}, {"trade_id": "T2", "aliases": ["T"]}, {"trade_id": "K"}])
def test_a_replace_of_a_held_trade_dates_from_that_trade(house, ids):
    house.send(e.trade("EQRN", 10, 100, trade_id="T", aliases=["K"] if ids["trade_id"] == "K" else None))
    house.close()
    house.send(e.trade("EQNR", 10, 100, action="replace", revision=1, **ids), at="2026-03-03T09:00")
    assert (house.figures("im"), house.requirement()["complete"]) == ((100,), True)
    house.close("2026-03-03")
    house.send(at="2026-03-04T17:00")  # two days after the trade, its shares have been delivered
    assert house.figures("im") == (0,)


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    ("first", "second", "dividend"),
    [
        (e.exercise("TYPO", 3), e.exercise("CALL", 3, revision=1), 600),
        (e.exercise("TYPO", 3), e.exercise("CALL", 3), 600),
        (e.exercise("TYPO", 3), e.exercise("TYPO", 0, revision=1), 0),
        (e.exercise("TYPO", 3), e.exercise("CALL", 0, revision=1), 0),
        (e.exercise("CALL", 3), e.exercise("TYPO", 0, revision=1), 0),
    ],
)
def test_an_exercise_in_an_unknown_option_is_corrected_in_either_order(house, first, second, dividend, order):
    owed = [{"ex_date": "2026-03-04", "pay_date": "2026-03-05", "amount": 2}]
    house.send(e.underlying(dividends=owed), e.option(exercise="american"), e.price("CALL", volatility=0.2))
    house.send(e.trade("CALL", 5, 4))
    versions = [
        each | {"time": e.instant(at).isoformat()} for each, at in ((first, "12:00"), (second, "2026-03-04T12:00"))
    ]
    house.close()
    house.close("2026-03-03")
    for version in versions[::order]:
        house.send(version, at="2026-03-04T12:00")
    for day in "456":
        house.close(f"2026-03-0{day}")
    assert sum(float(each["amount"]) for each in house.outputs("settlement", kind="dividend")) == dividend
    assert sum(float(each["quantity"]) for each in house.outputs("settlement", kind="delivery")) == dividend / 2
    assert house.requirement()["complete"]


def test_another_futures_first_price_implies_no_old_quote_against_a_new_price():
    house = e.House(*e.basics(), e.future(), e.future("FAR"), e.option(on="FUT"), e.price("FUT", 104))
    house.send(e.price("CALL", 3), e.trade("CALL", -1, 3))  # below its intrinsic value of 4
    house.send(e.price("FUT", 102.9), at="09:31")
    house.send(e.price("FAR", 105))
    assert not house.requirement()["complete"]


def test_the_newest_held_price_is_the_one_applied():
    prices = [e.price("EQNR", 100, time="09:28"), e.price("EQNR", 200, time="09:29"), e.price("EQNR", 50, time="09:27")]
    assert e.House(*prices, *e.basics(), e.trade("EQNR", 1, 200)).figures("im") == (20,)


def test_a_held_option_price_is_implied_against_the_held_price_of_its_future(house):
    series, quotes = [e.option(on="FUT"), e.future()], [e.price("FUT", 90), e.price("CALL", 3)]
    in_order = e.House(*e.basics(), e.price("EQNR", 100), *series[::-1], *quotes, e.trade("CALL", -1, 3))
    house.send(series[0], *quotes, series[1], e.trade("CALL", -1, 3))
    assert house.figures("im") == in_order.figures("im")


def test_a_held_balance_that_is_changed_and_changed_back_ends_as_last_sent():
    house = e.House(e.collateral(100), e.collateral(900), e.collateral(100), e.account())
    assert house.cover()["collateral"] == "100.00"


def test_past_the_limit_events_are_rejected_but_prices_do_not_crowd_out_trades(house):
    house.send(e.settings(held_limit=1), e.price("X", 1), e.price("Y", 1), e.trade("FUT", 1, 100))
    assert house.statuses("reject") == ["held", "rejected", "held"]
