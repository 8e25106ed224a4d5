"""Expiry, exercise and assignment. The share stands at 110, and series expire at 17:30 on the first day."""

import pytest

from tests.support import events as e

T1, T2 = "2026-03-03", "2026-03-04"
TODAY, CASH = {"expiry": e.DAY}, {"expiry": e.DAY, "settlement": "cash"}
LIVING, ON = e.future("F"), {"on": "F"}

OUTCOMES = {  # the series X, and what two bought at 4 (options) or 105 settle as; the future F stands at 112
    "call": ([e.option("X", **TODAY)], [("delivery", -20_000, T2, 200)]),
    "put": ([e.option("X", "put", 120, **TODAY)], [("delivery", 24_000, T2, -200)]),
    "at-the-money": ([e.option("X", strike=110, **TODAY)], []),
    "out-of-the-money": ([e.option("X", "put", **TODAY)], []),
    "cash-call": ([e.option("X", **CASH)], [("expiry", 2000, T2)]),
    "cash-put": ([e.option("X", "put", 111, **CASH)], [("expiry", 200, T2)]),
    "future": ([e.future("X", **TODAY)], [("delivery", -22_000, T2, 200), ("variation", 1000, T1)]),
    "cash-future": ([e.future("X", **CASH)], [("expiry", 1000, T2)]),
    "forward": ([e.forward("X", **TODAY)], [("delivery", -21_000, T2, 200)]),
    "cash-forward": ([e.forward("X", **CASH)], [("expiry", 1000, T2)]),
    "call-on-living-future": ([LIVING, e.option("X", **TODAY, **ON)], [("variation", 2400, T1)]),
    "put-on-living-future": ([LIVING, e.option("X", "put", 115, **TODAY, **ON)], [("variation", 600, T1)]),
    "cash-call-on-future": ([LIVING, e.option("X", **CASH, **ON)], [("expiry", 2400, T2)]),
    "call-on-expiring-future": (
        [e.future("F", **TODAY), e.option("X", **TODAY, **ON)],
        [("delivery", -22_400, T2, 200), ("variation", 2400, T1)],
    ),
    "call-on-expiring-cash-future": ([e.future("F", **CASH), e.option("X", **TODAY, **ON)], [("expiry", 2400, T2)]),
    "call-that-would-outlive-its-future": ([e.future("F", **CASH), e.option("X", **ON)], [("expiry", 2400, T2)]),
}


def holding(*series, spot=110, **underlying):
    """A has bought two of X from B."""
    is_option = series[-1]["kind"] == "option"
    quotes = [e.price("EQNR", spot)] * (spot is not None) + [e.price("X", volatility=0.2)] * is_option
    quotes += [e.price("F", 112)] * (len(series) > 1 and spot is not None)
    trades = [e.trade("X", n, 4 if is_option else 105, account=name, trade_id="T") for name, n in (("A", 2), ("B", -2))]
    return e.House(*e.basics(**underlying), e.account("B"), *series, *quotes, *trades)


def of_buyer(settlements):
    """Without the premium. The seller must have the opposite."""
    bought, sold = ([each[1:] for each in settlements if each[0] == name] for name in "AB")
    assert sold == [(kind, -amount, day, *(-n for n in units)) for kind, amount, day, *units in bought]
    return [each for each in bought if each[0] != "premium"]


@pytest.mark.parametrize("name", OUTCOMES)
def test_series_settles_as_its_outcome_and_the_close_leaves_the_margin_unchanged(name):
    series, wanted = OUTCOMES[name]
    house = holding(*series)
    house.send(at="18:00")
    before = [house.figures("im", "total", account=each) for each in "AB"]
    assert of_buyer(house.close()) == wanted
    assert [house.figures("im", "total", account=each) for each in "AB"] == before
    assert house.close(T1) == []
    house.send(at=f"{T2}T09:00")
    assert house.figures("total") == house.figures("total", account="B") == (2240 if "living" in name else 0,)
    market = house.engine.state.market
    assert "X" not in market.instruments
    assert [each.kind.name for each in market.listings["EQNR"].dated.values()] == ["SHARES"]


def test_pending_delivery_is_margined_at_the_live_price():
    house = holding(e.option("X", **TODAY))
    house.close()
    house.send(e.price("EQNR", 90), at=f"{T1}T10:00")
    assert house.figures("market_value", "change_value") == (-2000, 1800)


def test_deliveries_of_one_value_date_are_netted():
    house = holding(e.option("X", **TODAY))
    house.send(e.forward(**TODAY), e.trade("FWD", -1, 108), e.trade("EQNR", -30, 110))
    assert ("A", "delivery", -20_000 + 10_800 + 3300, T2, 70) in house.close()


@pytest.mark.parametrize(
    ("late", "paid"),
    [
        ([e.price("EQNR", 130)], 2000),
        ([e.price("EQNR", 111, time="17:29"), e.price("EQNR", 112, time="17:00")], 2200),
        ([e.final_price("EQNR", 103), e.price("EQNR", 111, time="17:29")], 600),
        ([e.final_price("EQNR", 103), e.final_price("EQNR", 104, expiry=e.DAY)], 800),
    ],
    ids=["later-price", "late-price", "official", "official-corrected"],
)
def test_price_to_expire_at_can_be_corrected_before_and_after_the_close(late, paid):
    house = holding(e.option("X", **CASH))
    house.send(*late, at="17:45")
    assert house.figures("receivables") == (paid,)
    assert of_buyer(house.close()) == [("expiry", paid, T2)]
    closed = holding(e.option("X", **CASH))
    closed.close()
    closed.send(*late, at=f"{T1}T10:00")
    assert closed.figures("receivables") == (paid,)
    assert of_buyer(closed.close(T1)) == [("expiry", paid - 2000, T2)] * (paid != 2000)


@pytest.mark.parametrize(("time", "paid"), [("17:29", 3000), ("17:31", 2400)])
def test_late_price_of_a_living_future_corrects_its_options_only_if_from_before_their_expiry(time, paid):
    house = holding(LIVING, e.option("X", **CASH, **ON))
    house.send(e.price("F", 115, time=time), at="17:45")
    assert of_buyer(house.close()) == [("expiry", paid, T2)]


def test_official_price_of_an_expired_future_settles_its_options_too():
    house = holding(e.future("F", **CASH), e.option("X", **TODAY, **ON))
    house.send(e.final_price("F", 101), e.price("F", 150), at="17:45")
    assert of_buyer(house.close()) == [("expiry", 200, T2)]


@pytest.mark.parametrize(
    ("series", "priced"), [([e.option("X", **CASH)], "EQNR"), ([LIVING, e.option("X", **CASH, **ON)], "F")]
)
def test_series_without_a_price_stays_incomplete_until_one_comes(series, priced):
    house = holding(*series, spot=None)
    assert of_buyer(house.close()) == []
    assert not house.requirement("B")["complete"]
    house.send(e.price(priced, 107), at=f"{T1}T10:00")
    assert house.requirement("B")["complete"]
    assert of_buyer(house.close(T1)) == [("expiry", 1400, T2)]


def test_trade_from_before_the_expiry_is_taken_even_after_the_close():
    house = holding(e.future("X", **CASH))
    assert "expired" in house.refusal(e.trade("X", 1, 100), at="17:40")
    house.send(e.trade("X", 1, 100, time="17:29"))
    assert ("A", "expiry", 2000, T2) in house.close()
    house.send(e.trade("X", 1, 100, time="17:29"), at=f"{T1}T10:00")
    assert house.close(T1) == [("A", "expiry", 1000, T2)]


def test_cancel_of_a_settled_trade_does_not_touch_a_new_series_with_the_same_id():
    house = holding(e.future("X", **CASH))
    house.close()
    house.send(e.future("X"), e.trade("X", 2, 110))
    house.send(e.cancel("T"))
    assert house.figures("im", "receivables") == (2200, 0)


def test_position_breach_lasts_until_the_delivery_is_made():
    house = holding(e.forward("X", **TODAY), listed_shares=1000)
    house.close()
    house.close(T1)
    assert "cleared" not in house.statuses("limit_breach")
    house.send(at=f"{T2}T09:00")
    assert house.statuses("limit_breach", account="A")[-1] == "cleared"


@pytest.mark.parametrize(
    ("series", "wanted"),
    [
        ([e.option("X", exercise="american")], [("delivery", -10_000, T2, 100)]),
        ([e.option("X", "put", 120, exercise="american")], [("delivery", 12_000, T2, -100)]),
        ([e.option("X", exercise="american", settlement="cash")], [("expiry", 1000, T2)]),
        ([LIVING, e.option("X", exercise="american", **ON)], [("variation", 1200, T1)]),
    ],
)
def test_exercise_and_assignment_count_once_and_leave_the_rest_of_the_position(series, wanted):
    house = holding(*series)
    house.send(*[e.exercise("X", 1), e.exercise("X", -1, account="B")] * 2, at="12:00")
    assert of_buyer(house.close()) == wanted
    house.send(e.exercise("X", 2, "MORE"), at=f"{T1}T10:00")
    house.close(T1)
    assert house.statuses("reject") == ["held", "rejected"]
    assert house.outputs("reject")[-1]["reason"].endswith(f"it is 1 at the close of {T1}")


@pytest.mark.parametrize(
    ("event", "reason"),
    [
        (e.exercise("X", 1), "European"),
        (e.exercise("F", 1), "not an option"),
        (e.exercise("EQNR", 1), "not an option"),
    ],
)
def test_impossible_exercise_is_rejected_and_changes_nothing(event, reason):
    assert reason in holding(LIVING, e.option("X")).refusal(event)


def test_a_future_that_was_first_quoted_after_a_wrong_expiry_follows_its_underlying_once_that_is_corrected():
    house = e.House(*e.basics(), e.future(expiry="2026-02-27"), e.price("EQNR", 100))
    house.send(e.price("FUT", 102), at="09:31")
    house.send(e.future(), e.trade("FUT", 1, 102), e.price("EQNR", 98), at="09:32")
    assert house.figures("unsettled", "im", "complete") == (-200, 1000, True)
