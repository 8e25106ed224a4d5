"""The close: what it pays and when, and that it pays once."""

import pytest

from marginwire_models.engine.engine import Engine
from tests.support import events as e

TUESDAY, WEDNESDAY = "2026-03-03", "2026-03-04"


def trading(*more, at="09:30"):
    """Ten futures that have gained 2,000, with an IM of 10,200."""
    book = [*e.basics(), e.future(), e.price("EQNR", 102), e.price("FUT", 102), e.trade("FUT", 10, 100, trade_id="T")]
    return e.House(*book, *more, at=at)


def test_variation_and_premium_stay_in_the_margin_until_the_settlement_time():
    house = trading(e.option(), e.price("CALL", 5, 0.2), e.trade("CALL", 1, 5))
    assert house.close() == [("A", "premium", -500, TUESDAY), ("A", "variation", 2000, TUESDAY)]
    house.send(at=f"{TUESDAY}T08:59:59")
    assert house.figures("unsettled") == (1500,)
    house.send(at=f"{TUESDAY}T09:00")
    assert house.figures("unsettled") == (0,)
    house.send(e.price("FUT", 101))
    assert house.close(TUESDAY) == [("A", "variation", -1000, WEDNESDAY)]


def test_repeated_or_earlier_date_pays_nothing_and_a_future_one_is_rejected():
    house = trading()
    house.close()
    assert e.settled(house.send(e.price("FUT", 110), e.end_of_day(), e.end_of_day("2026-02-27"))) == []
    assert "has not begun" in house.refusal(e.end_of_day(TUESDAY))


def test_close_time_skips_weekends_and_holidays_and_follows_daylight_saving():
    house = trading(e.settings(close_time="18:00", holidays=["2026-03-30"]), at="2026-03-27T10:00")
    house.send(e.price("FUT", 103), at="2026-03-28T10:00")
    house.send(e.end_of_day("2026-03-31"), at="2026-03-31T20:00")
    paid = [(e.instant(each["time"]), each["amount"], each["value_date"]) for each in house.outputs("settlement")]
    assert paid == [
        (e.instant("2026-03-27T17:00Z"), "2000.00", "2026-03-31"),
        (e.instant("2026-03-31T16:00Z"), "1000.00", "2026-04-01"),
    ]
    assert house.outputs("notice") == []


def test_close_by_event_leaves_nothing_for_that_days_close_time():
    house = trading(e.settings(close_time="18:00"))
    house.close(at="16:00")
    house.send(e.price("FUT", 110), at="17:00")
    assert e.settled(house.send(at="19:00")) == []


def test_missed_close_is_reported_once_and_the_next_close_pays_it_all():
    house = trading()
    assert e.matching(house.send(at=f"{TUESDAY}T08:59"), "notice") == []
    house.send(at=f"{TUESDAY}T09:00")
    house.send(e.price("FUT", 103), at=f"{TUESDAY}T12:00")
    [notice] = house.outputs("notice", kind="missed_close")
    assert e.DAY in notice["message"]
    assert house.close(TUESDAY) == [("A", "variation", 3000, WEDNESDAY)]


@pytest.mark.parametrize(("at", "value_date"), [("08:00", TUESDAY), ("09:00", WEDNESDAY)])
def test_late_close_pays_at_the_first_settlement_time_to_come(at, value_date):
    assert e.settled(trading().send(e.end_of_day(), at=f"{TUESDAY}T{at}")) == [("A", "variation", 2000, value_date)]


def test_deficit_below_the_threshold_is_called_at_the_close():
    house = trading(e.settings(call_threshold=1000), e.collateral(8199.99))
    house.send(at="17:59")
    assert house.outputs("margin_call") == []
    house.close()
    assert [(each["status"], each["amount"]) for each in house.outputs("margin_call")] == [("issued", "0.01")]


def test_settlement_id_depends_on_what_it_settles_and_not_on_other_accounts():
    alone, crowded = trading(), trading(e.account("0"), e.trade("FUT", -10, 100, account="0"))
    for house in (alone, crowded):
        house.close()
        house.send(e.price("FUT", 104))
        house.close(TUESDAY)
    ids = [[each["id"] for each in house.outputs("settlement", account="A")] for house in (alone, crowded)]
    assert ids[0] == ids[1]
    assert len({each["id"] for each in crowded.outputs("settlement")}) == 4


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize(("name", "kind", "paid"), [("FUT", "variation", 9600), ("CALL", "premium", -600)])
def test_cancel_after_a_close_pays_back_what_the_trade_was_paid(name, kind, paid, side):
    market = [*e.basics(), e.future(), e.option(), e.price("EQNR", 102), e.price("FUT", 102), e.price("CALL", 5, 0.2)]
    house = e.House(*market, e.trade(name, side, 6, trade_id="T"))
    assert house.close() == [("A", kind, side * paid, TUESDAY)]
    house.send(e.price("EQNR", 90), e.cancel("T"), at=f"{TUESDAY}T10:00")
    assert house.close(TUESDAY) == [("A", kind, -side * paid, WEDNESDAY)]
    house.send(at=f"{WEDNESDAY}T09:00")
    assert house.figures("im", "unsettled", "total") == (0, 0, 0)


def test_replaced_share_trade_is_corrected_on_its_value_date_and_on_the_next_once_it_has_settled():
    house = e.House(*e.basics(), e.price("EQNR", 100), e.trade("EQNR", 10, 100, trade_id="T"))
    assert house.close() == [("A", "delivery", -1000, WEDNESDAY, 10)]
    house.send(e.replace("T", "EQNR", 7, 100), at=f"{TUESDAY}T10:00")
    assert house.close(TUESDAY) == [("A", "delivery", 300, WEDNESDAY, -3)]
    house.send(at=f"{WEDNESDAY}T09:00")
    assert house.figures("total") == (0,)
    house.send(e.cancel("T", 2), at=f"{WEDNESDAY}T10:00")
    assert house.figures("total") == (70,)  # 7 shares are to be given back
    assert house.close(WEDNESDAY) == [("A", "delivery", 700, "2026-03-05", -7)]


def test_future_without_a_price_is_not_settled_and_stays_incomplete():
    house = e.House(*e.basics(), e.future(), e.trade("FUT", 1, 100))
    assert house.close() == []
    assert not house.requirement()["complete"]


@pytest.mark.parametrize("close_time", [None, "18:00"])
def test_restart_after_any_step_with_the_close_sent_again_pays_nothing_twice_and_nothing_less(close_time):
    series = [e.option(expiry=e.DAY), e.forward(expiry=e.DAY, settlement="cash"), e.loan(loan_rate=0.05)]
    trades = [e.trade("CALL", 2, 1), e.trade("FWD", 3, 99), e.trade("LOAN", -5000, 0), e.trade("EQNR", 5, 101)]
    script = [
        ("17:30", []),
        ("17:45", [e.final_price("EQNR", 104)]),
        ("18:00", [e.end_of_day()] * (close_time is None)),
        ("18:01", [e.price("EQNR", 99), e.trade("LOAN", 5000, 0, trade_id="BACK")]),
        (f"{TUESDAY}T09:00", []),
        (f"{TUESDAY}T18:00", [e.end_of_day(TUESDAY)] * (close_time is None)),
        (f"{WEDNESDAY}T09:00", []),
    ]

    def run(restart_after):
        house = trading(e.settings(close_time=close_time), *series, *trades)
        for number, (at, events) in enumerate(script):
            house.send(*events, at=at)
            if number == restart_after:
                house.engine = Engine.restore(house.engine.snapshot())
                house.send(*(e.end_of_day(each["close_date"]) for each in house.outputs("settlement")))
        return house.published

    steady = run(None)
    assert {each[1] for each in e.settled(steady)} == {"variation", "premium", "expiry", "delivery", "loan_interest"}
    for number in range(len(script)):
        assert run(number) == steady
