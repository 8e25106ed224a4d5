from datetime import timedelta
from itertools import pairwise

from tests.support import events as e


def house_with(accounts):
    holders = [each for name in accounts for each in (e.account(name), e.trade("EQNR", 10, 100, account=name))]
    return e.House(*e.basics(), e.price("EQNR", 100), *holders)


def tick(house, *events):
    return house.send(*events, at=house.now + timedelta(seconds=0.25), thinned=True)


def test_figures_go_out_at_most_once_a_second_and_the_latest_follows():
    house = house_with(["A"])
    for price in range(101, 111):
        tick(house, e.price("EQNR", price))
    for _ in range(4):
        tick(house)
    for kind in ("requirement", "cover"):
        times = [e.instant(output["time"]) for output in house.outputs(kind)]
        assert [(later - earlier).total_seconds() for earlier, later in pairwise(times)] == [1, 1, 1]
    assert (house.figures("im"), house.cover()["requirement"]) == ((110,), "10.00")


def test_calls_and_rejects_do_not_wait():
    outputs = tick(house_with(["A"]), e.price("EQNR", 50, confirmed=True), b"")
    assert [output["type"] for output in outputs] == ["reject", "margin_call"]


def test_a_change_that_is_undone_while_it_waits_is_not_published():
    house = house_with(["A"])
    assert tick(house, e.price("EQNR", 101)) + tick(house, e.price("EQNR", 100)) + tick(house) + tick(house) == []


def test_no_account_is_starved_while_the_whole_market_keeps_moving():
    names = [f"A{number}" for number in range(600)]
    house = house_with(names)
    for price in range(101, 105):
        tick(house, e.price("EQNR", price))
    outputs = [output for price in range(105, 110) for output in tick(house, e.price("EQNR", price))]
    assert {output["account"] for output in e.matching(outputs, "requirement")} >= set(names)
