"""A split changes the units and nothing else."""

import pytest

from tests.support import events as e

RATIOS = pytest.mark.parametrize(("new", "old"), [(4, 1), (3, 2), (1, 3), (7, 3)])
FIGURES = ("market_value", "change_value", "receivables", "unsettled", "total")
TRADES = [("FUT", 7, 101), ("FWD", -5, 103), ("CALL", -11, 6), ("PUT", 3, 4), ("LOAN", -1000, 0), ("EQNR", 250, 99)]


def portfolio():
    dividend = {"ex_date": "2026-04-01", "pay_date": "2026-04-10", "amount": 3}
    market = e.basics(volatility_range=0.05, haircut=0.2, dividends=[dividend], listed_shares=16_000)
    market += [e.future(), e.forward(), e.option(), e.option("PUT", "put", 95, exercise="american"), e.loan()]
    market += [e.price("EQNR", 100), e.price("FUT", 102), e.price("CALL", 6), e.price("PUT", volatility=0.3)]
    house = e.House(*market, e.collateral(500, "EQNR"), *(e.trade(*each, trade_id=each[0]) for each in TRADES))
    house.send(e.price("EQNR", 101), at="10:00")
    house.send(at="10:01")
    return house


@RATIOS
def test_margin_collateral_and_limits_do_not_move_then_or_at_the_next_price(new, old):
    plain, house = portfolio(), portfolio()
    house.send(e.split(new, old), e.split(new, old))  # the repeat does nothing
    for spot in (None, 93):
        if spot:
            plain.send(e.price("EQNR", spot), at="11:00")
            house.send(e.price("EQNR", spot * old / new), at="11:00")
        assert house.figures(*FIGURES) == pytest.approx(plain.figures(*FIGURES), abs=0.02)
        assert house.cover()["collateral"] == plain.cover()["collateral"]
    assert house.statuses("limit_breach") == plain.statuses("limit_breach") == ["opened"]


@RATIOS
@pytest.mark.parametrize("closes", [False, True])
def test_cancels_after_a_split_leave_nothing(new, old, closes):
    house = portfolio()
    if closes:
        house.close()
    house.send(e.split(new, old), *(e.cancel(name) for name, _, _ in TRADES), at="2026-03-03T08:00")
    house.close("2026-03-03")
    house.send(at="2026-03-04T09:00")
    assert house.figures(*FIGURES) == (0,) * 5
    assert sum(each[2] for each in e.settled(house.published)) == 0


@RATIOS
def test_option_delivers_new_shares_for_the_same_money(new, old):
    house = e.House(*e.basics(), e.option(expiry=e.DAY), e.price("EQNR", 110), e.position("CALL", 3, 0))
    house.send(e.split(new, old), at="10:00")
    assert house.close() == [("A", "delivery", -30_000, "2026-03-04", 300 * new / old)]


@pytest.mark.parametrize("overtaking", [["EQNR"], ["FUT"], ["EQNR", "FUT"], ["FUT", "EQNR"]], ids="-".join)
def test_price_in_new_shares_that_overtakes_its_split_is_not_divided_again(overtaking):
    house = e.House(*e.basics(), e.future(), e.price("EQNR", 100), e.price("FUT", 104), e.trade("FUT", 10, 104))
    for second, name in enumerate(overtaking, 1):
        house.send(e.price(name, {"EQNR": 25, "FUT": 26}[name]), at=f"10:00:0{second}")
    house.send(e.split(4, 1, time="10:00"))
    assert house.figures("im", "unsettled") == (10_400, 0)


def test_pledge_in_new_shares_that_overtakes_its_split_is_not_multiplied_again():
    house = portfolio()
    before = house.cover()["collateral"]
    house.send(e.collateral(2000, "EQNR"), at="10:05")
    house.send(e.split(4, 1, time="10:04"))
    assert house.cover()["collateral"] == before


def test_another_ratio_at_the_time_of_a_split_is_rejected():
    house = portfolio()
    house.send(e.split(4, 1))
    assert "another ratio" in house.refusal(e.split(5, 1))


EVENTS = {  # in old shares, and in those after a split of 4 for 1
    "trade": (e.trade("FUT", 1, 100), e.trade("FUT", 4, 25)),
    "position": (e.position("FUT", 1, 100), e.position("FUT", 4, 25)),
    "collateral": (e.collateral(1, "EQNR"), e.collateral(4, "EQNR")),
    "exercise": (e.exercise("PUT", 3), e.exercise("PUT", 12)),
    "price": (e.price("EQNR", 96), e.price("EQNR", 24)),
    "implying price": (e.price("CALL", 8), e.price("CALL", 2)),
    "instrument": (e.option(strike=104), e.option(strike=26)),
}


@pytest.mark.parametrize(("old", "new"), EVENTS.values(), ids=EVENTS)
def test_event_counts_in_the_shares_of_its_own_time_whichever_comes_first(old, new):
    split, seen = e.split(4, 1, time="10:04"), []
    before, after = (each | {"time": e.instant(at).isoformat()} for each, at in ((old, "10:03"), (new, "10:05")))
    for events in ([before, split], [split, before], [split, after], [after, split]):
        house = portfolio()
        for event in events:
            house.send(event, at="10:06")
        house.send(e.price("EQNR", 23), at="10:07")
        seen.append((*house.figures(*FIGURES), float(house.cover()["collateral"])))
        assert not house.outputs("reject", status="rejected")
    assert seen[1:] == [pytest.approx(seen[0], abs=0.02)] * 3
    unchanged = portfolio()
    unchanged.send(split, e.price("EQNR", 23), at="10:07")
    is_the_same = seen[0] == (*unchanged.figures(*FIGURES), float(unchanged.cover()["collateral"]))
    assert is_the_same == (old.get("instrument") == "EQNR")  # whose next price has replaced it


@pytest.mark.parametrize("correction", [{"time": "10:30"}, {"time": "10:04", "revision": 1}], ids=["later", "revised"])
def test_wrong_ratio_is_corrected_across_a_close_and_a_resend_does_not_bring_it_back(correction):
    wrong, houses = e.split(1, 4, time="10:04"), [portfolio(), portfolio()]
    for house, first in zip(houses, (wrong, e.split(4, 1, time="10:04")), strict=True):
        house.send(first, e.price("EQNR", 25), e.trade("FUT", 4, 25), at="10:05")
        house.close()
        house.send(e.split(4, 1, **correction), first, at="2026-03-03T10:00")
        house.close("2026-03-03")
        house.send(at="2026-03-05T10:00")
    late, clean = ([sum(x[2] for x in e.settled(each.published)), *each.figures(*FIGURES)] for each in houses)
    assert late == clean
    assert [len(each.outputs("notice", kind="check_correction")) for each in houses] == [1, 0]


def test_late_split_does_not_leave_a_false_mark_for_the_next_position_to_fix_for_good():
    house = e.House(*e.basics(), e.future(), e.price("EQNR", 100), e.price("FUT", 104), e.trade("FUT", 10, 104))
    house.send(e.price("EQNR", 25), at="12:00")
    house.close()
    house.send(e.split(4, 1, time="10:00"), e.position("FUT", 40, 26), at="2026-03-03T08:00")
    house.close("2026-03-03")
    assert sum(each[2] for each in e.settled(house.published)) == 0


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(("revision", "shares"), [(1, 2000), (0, 6000)], ids=["a revision", "a second split"])
def test_next_days_split_corrects_the_first_only_with_a_revision_and_is_reported(revision, shares, order):
    house = e.House(*e.basics(), e.forward(expiry="2026-03-04"), e.price("EQNR", 100), e.trade("FWD", 10, 100))
    splits = [e.split(3, 1, time="12:00"), e.split(2, 1, revision=revision, time="2026-03-03T09:00")]
    house.send(*splits[::order], at="2026-03-03T10:00")
    assert house.close("2026-03-04") == [("A", "delivery", -100_000, "2026-03-06", shares)]
    assert len(house.outputs("notice", kind="check_correction")) == (order == 1 or not revision)


def test_replace_that_repeats_the_quantity_from_before_a_split_is_reported():
    house = portfolio()
    house.send(e.split(4, 1))
    house.send(e.replace("FUT", "FUT", 28, 26), e.replace("FWD", "FWD", -5, 26), at="10:30")
    [notice] = house.outputs("notice", kind="check_correction")
    assert notice["message"].startswith("trade FWD is replaced after a split")


@pytest.mark.parametrize("order", [1, -1])
def test_morning_file_that_repeats_the_numbers_from_before_a_split_does_not_undo_it(order):
    houses, split = [portfolio(), portfolio()], e.split(1, 10, time="11:00")
    dividend = {"ex_date": "2026-04-01", "pay_date": "2026-04-10", "amount": 3}
    stale = [
        e.underlying(volatility_range=0.05, haircut=0.2, dividends=[dividend], listed_shares=16_000),
        e.future(),
        e.option(),
    ]
    houses[0].send(split, at="12:00")
    houses[1].send(*[split, *stale][::order], at="12:00")
    assert houses[1].figures(*FIGURES) == houses[0].figures(*FIGURES)


def test_two_splits_with_the_same_revision_on_different_days_are_two():
    house = e.House(*e.basics(), e.forward(expiry="2026-03-04"), e.price("EQNR", 100), e.trade("FWD", 10, 100))
    for day in (2, 3):
        house.send(e.split(2, 1, revision=1), at=f"2026-03-0{day}T10:00")
    assert house.close("2026-03-04")[0][4] == 4000
