"""Late and corrected facts, each against its own arithmetic. A buys from B, and the window is three business days."""

from datetime import timedelta

import pytest

from marginwire_models.engine.engine import Engine
from marginwire_models.queries.account import explain
from tests.support import events as e

MON, TUE, WED, THU, FRI = (f"2026-03-0{day}" for day in range(2, 7))
NEXT_MON = "2026-03-09"
DIVIDEND = {"ex_date": TUE, "pay_date": "2026-03-20", "amount": 4}


def market(*more, window=3, **underlying):
    return e.House(
        e.settings(trade_id_days=window), *e.basics(**underlying), e.account("B"), e.price("EQNR", 100), *more
    )


def both(instrument, quantity, price, **fields):
    fields = {"trade_id": "T"} | fields
    return e.trade(instrument, quantity, price, **fields), e.trade(instrument, -quantity, price, account="B", **fields)


def paid(house, kind, account="A"):
    return sum(float(each["amount"]) for each in house.outputs("settlement", account=account, kind=kind))


def test_a_correction_goes_out_beside_the_days_own_amount_and_names_what_it_corrects():
    house = market(e.future(), e.price("FUT", 102), *both("FUT", 10, 100))
    house.close()
    [first] = house.outputs("settlement", account="A")
    house.send(e.price("FUT", 103), e.replace("T", "FUT", 10, 101), at=f"{TUE}T10:00")
    assert house.figures("unsettled") == (0,)
    [pending] = explain(house.engine, 0)["corrections"]
    assert (pending["status"], pending["amount"], pending["settlements"]) == ("pending", "-1000.00", [first["id"]])
    house.close(TUE)
    _, own, correcting = house.outputs("settlement", account="A")
    assert (own["amount"], "corrects" in own, correcting["amount"]) == ("1000.00", False, "-1000.00")
    part = {"close_date": MON, "settlements": [first["id"]], "amount": "-1000.00", "underlying": "EQNR"}
    assert correcting["corrects"] == [part | {"reason": "trade T was replaced"}]
    assert [(each["status"], each["id"]) for each in explain(house.engine, 0)["corrections"]] == [
        ("published", correcting["id"])
    ]


def test_a_settlement_that_netted_to_nothing_is_not_named():
    other = [e.underlying("DNB"), e.future("DNB-FUT", underlying="DNB"), e.price("DNB", 100)]
    house = market(e.future(), *other, e.trade("FUT", 1, 99, trade_id="T"), e.trade("DNB-FUT", 1, 101))
    assert house.close() == []
    house.send(e.cancel("T"), at=f"{TUE}T10:00")
    assert house.close(TUE) == [("A", "variation", -100, WED)]
    assert house.outputs("settlement")[0]["corrects"][0]["settlements"] == []


OLD = {"time": e.instant("12:00").isoformat()}


@pytest.mark.parametrize(
    "event",
    [
        e.trade("FUT", 1, 100) | OLD,
        e.cancel("T"),
        e.position("FUT", 1, 100) | OLD,
        e.exercise("CALL", 1) | OLD,
        e.price("EQNR", 120) | OLD,
        e.final_price("EQNR", 120, expiry=MON),
        e.option(expiry=MON, settlement="cash", exercise="american", multiplier=10),
        e.split(2, 1) | OLD,
        e.fixing(MON, 0.03, time="12:00"),
        e.otc_trade() | OLD,
    ],
    ids=lambda event: f"{event['type']} {event.get('action', '')}",
)
def test_a_fact_is_taken_on_the_windows_last_day_and_rejected_on_the_next(event):
    series = [e.future(), e.option(expiry=MON, settlement="cash", exercise="american"), e.position("CALL", 5, 0)]
    house = market(*series, e.fixing(MON, 0.02), e.curve(0.02, "EUR"), e.fx("EUR", "NOK", 11))
    house.send(e.price("EQNR", 110), at="13:00")
    house.close()
    house.send(e.trade("FUT", 1, 100, trade_id="T", time="11:00"), at=f"{TUE}T10:00")
    for day in TUE, WED, THU:
        house.close(day)
    in_time = e.House(engine=Engine.restore(house.engine.snapshot()), at=f"{THU}T23:59")
    assert e.matching(in_time.send(event), "reject") == []
    assert "`trade_id_days`" in house.refusal(event, at=f"{FRI}T00:00")


def test_a_new_book_takes_facts_of_any_age_until_its_first_close():
    old = e.trade("FUT", 1, 100, time="2025-11-03T10:00")
    house = market(e.future(), old)
    assert house.figures("im") == (1000,)
    house.close()
    assert "older than the window" in house.refusal(old)


@pytest.mark.parametrize("comes", [False, True])
def test_a_correction_whose_trade_has_not_come_by_the_close_is_reported_once(comes):
    house = market(e.future(), e.cancel("T"), e.replace("U", "FUT", 1, 100))
    house.send(*[e.trade("FUT", 5, 100, trade_id=name) for name in "TU"] * comes)
    house.close()
    house.close(TUE)
    told = [each["message"].split()[1] for each in house.outputs("notice", kind="unmatched_correction")]
    assert told == ([] if comes else ["T", "U"])


@pytest.mark.parametrize("order", [1, -1])
def test_a_replaced_loan_dates_from_its_first_version_in_either_order(order):
    house = market(e.loan(loan_rate=0.0365), dividends=[DIVIDEND])
    house.close()
    versions = [e.trade("LOAN", -5, 0, trade_id="T", time="16:00"), e.replace("T", "LOAN", -1000, 0)]
    house.send(*versions[::order], at=f"{TUE}T10:00")
    assert house.figures("receivables") == (-4000 - 10,)  # the dividend, and Monday's interest


@pytest.mark.parametrize(
    ("listed", "owed"),
    [
        ([], 4000),
        ([DIVIDEND | {"amount": 0}], 0),
        ([DIVIDEND | {"amount": 5}], 5000),
        ([DIVIDEND | {"ex_date": MON}], 0),
    ],
    ids=["leaves the list", "cancelled", "raised", "went ex before the loan"],
)
def test_a_dividend_that_has_been_published_follows_its_correction(listed, owed):
    house = market(e.loan(), *both("LOAN", 1000, 0), dividends=[DIVIDEND])
    house.close(TUE)
    house.send(e.underlying(dividends=listed), at=f"{WED}T10:00")
    assert house.figures("receivables") == (owed,)
    house.close(WED)
    assert (paid(house, "dividend"), paid(house, "dividend", "B")) == (owed, -owed)


def test_a_dividend_that_is_withdrawn_before_its_ex_date_is_not_owed_even_if_the_news_is_late():
    house = market(e.loan(), *both("LOAN", 1000, 0), dividends=[DIVIDEND])
    house.send(e.underlying(time="15:00"), at=f"{TUE}T10:00")
    assert house.figures("receivables") == (0,)


def test_a_dividend_stays_in_the_margin_after_its_close_has_left_the_window_and_a_change_is_then_reported():
    house = market(e.loan(), *both("LOAN", 1000, 0), dividends=[DIVIDEND], window=1)
    for day in TUE, WED, THU, FRI:
        house.close(day)
    house.send(e.underlying(dividends=[DIVIDEND | {"amount": 5}]))
    assert (house.figures("receivables"), house.close(NEXT_MON)) == ((4000,), [])
    assert len(house.outputs("notice", kind="too_late")) == 1
    house.send(at="2026-03-20T09:00")
    assert house.figures("receivables") == (0,)


def test_a_past_dividend_that_is_still_listed_after_a_split_is_not_paid_on_the_new_shares():
    house = market(e.loan(), *both("LOAN", 1000, 0), dividends=[DIVIDEND])
    house.send(e.split(2, 1), at=f"{WED}T08:00")
    house.send(e.underlying(dividends=[DIVIDEND]), at=f"{WED}T08:30")
    assert house.figures("receivables") == (4000,)


@pytest.mark.parametrize(("ex_date", "owed"), [(MON, 0), (TUE, 800), (WED, 800), (THU, 0)])
@pytest.mark.parametrize("name", ["EQNR", "FWD"])
@pytest.mark.parametrize("closes", [True, False])
def test_a_delivery_carries_a_dividend_that_goes_ex_while_it_is_pending(name, ex_date, owed, closes):
    events = [e.forward(expiry=MON), *both(name, 200 if name == "EQNR" else 2, 100)]
    house = market(*events, dividends=[DIVIDEND | {"ex_date": ex_date}])
    if closes:
        house.close()
    elif ex_date == THU:
        owed = 800  # nothing was delivered, since nothing was published
    house.send(at=f"{THU}T10:00")
    assert house.figures("receivables", account="B") == (-owed,)
    house.close(THU)
    assert (paid(house, "dividend"), paid(house, "dividend", "B")) == (owed, -owed)


def test_a_holiday_that_is_declared_late_moves_a_published_delivery():
    house = market(*both("EQNR", 100, 100))
    house.close()
    house.send(e.settings(holidays=[WED]), at=f"{TUE}T10:00")
    assert house.close(TUE)[:2] == [("A", "delivery", -10_000, THU, 100), ("A", "delivery", 10_000, WED, -100)]
    house.send(at=f"{WED}T12:00")
    assert house.figures("im") == (1000,)
    house.send(at=f"{THU}T09:00")
    assert house.figures("im") == (0,)


def test_a_holiday_that_has_passed_stays_one_when_the_next_list_leaves_it_out():
    house = market(e.settings(holidays=[TUE]), *both("EQNR", 100, 100))
    assert house.close()[0] == ("A", "delivery", -10_000, THU, 100)
    house.send(e.settings(holidays=["2027-01-01"]), at=f"{WED}T10:00")
    assert (house.figures("im"), house.close(WED)) == ((1000,), [])


def test_a_new_loan_rate_or_settlement_period_is_not_a_correction():
    house = market(e.loan(loan_rate=0.0365), *both("LOAN", 1000, 0), *both("EQNR", 100, 100, trade_id="U"))
    house.close()
    house.send(e.loan(loan_rate=0.073), e.underlying(settlement_days=5), at=f"{TUE}T10:00")
    assert (house.close(TUE), house.figures("receivables")) == ([], (10 + 20,))


def exercising():
    call = e.option(strike=90, exercise="american", settlement="cash")
    house = market(call, e.price("CALL", volatility=0.2), *both("CALL", 10, 12))
    house.send(e.exercise("CALL", 10), e.exercise("CALL", -10, account="B"), at="11:00")
    return house


def test_an_exercise_in_cash_is_margined_at_the_live_price_until_the_close():
    house = exercising()
    house.send(e.price("EQNR", 120), at="12:00")
    assert house.figures("market_value", "change_value", account="B") == (-30_000, 12_000)
    house.close()
    house.send(e.price("EQNR", 150), e.price("EQNR", 130, time="17:00"), at="19:00")  # the close's mark is final
    assert house.figures("receivables", "change_value", account="B") == (-30_000, 0)


def test_an_assignment_after_the_close_is_at_that_days_price_like_its_exercise():
    call = e.option(strike=90, exercise="american", settlement="cash")
    house = market(call, e.price("CALL", volatility=0.2), *both("CALL", 10, 12), e.exercise("CALL", 10))
    house.close()
    house.send(e.price("EQNR", 150), e.exercise("CALL", -10, account="B"), at="19:00")
    house.close(TUE)
    assert (paid(house, "expiry"), paid(house, "expiry", "B")) == (10_000, -10_000)


@pytest.mark.parametrize(("quantity", "total"), [(4, 4000), (0, 0)])
def test_an_exercise_is_corrected_by_a_later_one_at_the_price_of_its_own_day(quantity, total):
    house = exercising()
    house.close()
    house.send(
        e.price("EQNR", 150), e.exercise("CALL", quantity), e.exercise("CALL", 10, time="11:00"), at=f"{TUE}T10:00"
    )
    house.close(TUE)
    assert paid(house, "expiry") == total


def test_an_exercise_falls_with_the_trade_that_covered_it():
    house = exercising()
    house.close()
    house.send(e.cancel("T"), e.cancel("T", account="B"), at=f"{TUE}T10:00")
    house.close(TUE)
    house.close(WED)
    assert (paid(house, "expiry"), paid(house, "premium"), house.figures("im", "total")) == (0, 0, (0, 0))
    assert [each["account"] for each in house.outputs("notice", kind="exercise_uncovered")] == ["A", "B"]


def test_an_account_is_incomplete_while_its_exercise_waits_for_the_position():
    house = market(e.option(exercise="american"), e.price("CALL", volatility=0.2), e.exercise("CALL", -3))
    assert (house.statuses("reject"), house.requirement()["complete"]) == (["held"], False)
    house.send(e.position("CALL", -3, 0))
    assert (house.requirement()["complete"], house.close()) == (True, [("A", "delivery", 30_000, WED, -300)])


@pytest.mark.parametrize(("quantity", "price", "value"), [(1, 120, -2000), (5, 90, 5000), (-2, 110, 2000), (0, 0, 0)])
def test_a_position_restates_a_forwards_open_side_and_leaves_what_is_locked_in(quantity, price, value):
    house = market(e.forward(), e.trade("FWD", 10, 120), e.trade("FWD", -9, 100))
    house.close()
    house.send(e.position("FWD", quantity, price), at=f"{TUE}T08:00")
    assert house.figures("receivables", "market_value") == (-18_000, value)


def test_a_trade_from_before_a_position_is_paid_for_and_leaves_that_position_as_it_is():
    house = market(e.future())
    house.close()
    house.send(e.position("FUT", 3, 100), at=f"{TUE}T08:00")
    house.send(e.trade("FUT", 3, 98, time="12:00"), at=f"{TUE}T10:00")
    assert (house.figures("im"), house.close(TUE)) == ((3000,), [("A", "variation", 600, WED)])


def test_a_series_that_is_defined_late_expires_at_the_price_of_its_own_time():
    house = market(*both("CALL", 1, 2))
    for second in range(20_000):  # more than are kept whole
        house.send(
            e.price("EQNR", 100 + second / 1000), at=f"17:{10 + second // 600}:{second % 600 / 10:04}", partial=True
        )
    house.close()
    house.send(e.option(expiry=MON, settlement="cash", time="09:30"), at=f"{TUE}T10:00")
    assert house.close(TUE)[:2] == [("A", "expiry", 1200, WED), ("A", "premium", -200, WED)]
    assert len(house.engine.state.market.listings["EQNR"].prices.times) < 2400


def test_positions_that_are_replaced_between_two_closes_are_not_kept():
    house = market(e.future())
    for quantity in range(5000):
        house.send(e.position("FUT", quantity, 99), partial=True)
    assert len(house.engine.state.ledgers["EQNR"].lots) <= 1024
    assert house.close() == [("A", "variation", 4999 * 100, TUE)]


@pytest.mark.parametrize(
    "event",
    [e.replace("T", "CALL", 5, 1), e.cancel("T"), e.exercise("CALL", 4, revision=1)],
    ids=["replace", "cancel", "exercise"],
)
def test_a_correction_of_what_has_been_forgotten_is_not_booked_as_new(event):
    house = exercising()
    house.send(e.trade("CALL", 9, 1), at="2026-03-10T10:00")
    house.engine = Engine.restore(house.engine.snapshot())
    assert "older than the window" in house.refusal(event)
    house.send(at="2026-03-24T10:00")
    assert len(house.engine.state.trades.traces) == 1  # of the later trade alone


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    ("second", "shares"),
    [
        (e.exercise("CALL", 0, time="12:00"), 0),
        (e.exercise("CALL", 8, revision=1, time=f"{WED}T09:00"), 800),
        (e.exercise("CALL", 5, time=f"{TUE}T09:00"), 1000),
    ],
    ids=["cancelled", "revised after the expiry", "sent again after the split"],
)
def test_two_versions_of_an_exercise_give_the_same_shares_in_either_order(second, shares, order):
    house = market(e.option(strike=120, exercise="american", expiry=TUE), e.position("CALL", 10, 0))
    house.send(e.split(2, 1), at=f"{TUE}T08:00")
    house.close(TUE)
    house.send(*[e.exercise("CALL", 5, time="11:00"), second][::order], at=f"{WED}T10:00")
    assert sum(each[4] for each in house.close(WED)) == shares
    assert (house.outputs("reject", status="rejected"), house.outputs("notice", kind="unmatched_correction")) == (
        [],
        [],
    )


def test_an_exercise_that_is_cancelled_while_it_is_held_never_counts():
    house = market(e.option(exercise="american"), e.exercise("CALL", 5))
    house.send(e.exercise("CALL", 0), e.position("CALL", 10, 0), at="11:00")
    assert (house.close(), house.outputs("notice", kind="unmatched_correction")) == ([], [])


def expired(*more):
    """Ten calls have paid 10,000 at Monday's close."""
    house = market(e.option(strike=90, expiry=MON, settlement="cash"), e.position("CALL", 10, 0), *more)
    house.close()
    return house


def test_a_final_price_is_in_the_shares_of_its_expiry():
    house = expired()
    house.send(e.split(2, 1), at=f"{TUE}T08:00")
    house.send(e.final_price("EQNR", 101, expiry=MON), at=f"{TUE}T09:00")
    assert house.close(TUE) == [("A", "expiry", 1000, WED)]


@pytest.mark.parametrize("order", [1, -1])
def test_a_final_price_with_a_higher_revision_wins_and_one_without_an_expiry_is_reported(order):
    house = expired()
    house.send(*[e.final_price("EQNR", 130), e.final_price("EQNR", 103, revision=1)][::order], at=f"{TUE}T09:00")
    assert house.close(TUE) == [("A", "expiry", 3000, WED)]
    assert house.outputs("notice", kind="check_correction")


def test_a_final_price_that_could_be_for_two_expiries_is_rejected():
    house = expired(e.option("NEXT", expiry=WED))
    assert "`expiry` is required" in house.refusal(e.final_price("EQNR", 120), at=f"{WED}T16:30")


def test_a_final_price_also_serves_an_earlier_expiry_of_its_day_that_has_none():
    noon = e.option("NOON", strike=90, expiry=f"{MON}T12:00:00+01:00", settlement="cash")
    house = market(noon, e.option(expiry=MON), e.position("NOON", 1, 0))
    house.send(e.final_price("EQNR", 110), at="17:45")
    assert house.close() == [("A", "expiry", 2000, WED)]


@pytest.mark.parametrize(("together", "owed"), [(False, 4000), (True, 8000)], ids=["moved", "two instalments"])
def test_a_dividend_whose_pay_date_alone_changes_is_owed_once(together, owed):
    later = DIVIDEND | {"pay_date": "2026-03-23"}
    house = market(e.loan(), *both("LOAN", 1000, 0), dividends=[DIVIDEND, *[later] * together])
    house.close(TUE)
    house.send(e.underlying(dividends=[later]), at=f"{WED}T10:00")
    house.close(WED)
    assert paid(house, "dividend") == owed


def test_a_futures_last_price_that_comes_a_day_late_counts_from_the_spot_of_its_own_second():
    house = market(e.future(expiry=MON, settlement="cash"), e.position("FUT", 10, 100))
    start = e.instant("17:15")
    for second in range(4000):
        price = 100 if second < 90 else 103 if second <= 900 else 110
        house.send(e.price("EQNR", price), at=start + timedelta(seconds=second), partial=True)
    house.close(at="19:00")
    house.send(e.price("FUT", 104, time=start + timedelta(seconds=100.5)), at=f"{TUE}T10:00")
    house.close(TUE)
    assert paid(house, "expiry") == 4000


def test_a_reason_is_given_only_for_what_it_can_have_changed():
    house = market(e.future(), e.option())
    house.close()
    house.send(e.trade("FUT", 1, 99, trade_id="F") | OLD, e.trade("CALL", 1, 2, trade_id="C") | OLD, at=f"{TUE}T10:00")
    reasons = {each["kind"]: each["reason"] for each in explain(house.engine, 0)["corrections"]}
    assert reasons["premium"] == "trade C came late"


@pytest.mark.parametrize(
    ("wrong", "mend"),
    [
        ([e.future(multiplier=1000)], e.future()),
        ([e.underlying(price_scale=0.01)], e.underlying()),
        ([e.future(multiplier=25), e.price("EQNR", 440)], e.split(1, 4, time=f"{THU}T06:00")),
    ],
    ids=["multiplier", "price scale", "split that comes after its new terms"],
)
def test_a_mend_reaches_every_close_that_the_wrong_terms_reached(wrong, mend):
    house = market(e.future(), e.trade("FUT", 10, 90), window=2)
    for day in MON, TUE, WED:
        house.close(day)
    house.send(*wrong, at=f"{THU}T07:00")
    house.close(THU)
    house.close(FRI)
    house.send(mend, at=f"{NEXT_MON}T07:00")
    for day in range(9, 14):
        house.close(f"2026-03-{day:02}")
    assert paid(house, "variation") == (20_000 if mend["type"] == "split" else 10_000)
    assert len(house.engine.state.market.listings["EQNR"].past.closes) == 3


@pytest.mark.parametrize("arrival", ["17:45", "18:05"])
def test_an_expiry_that_is_corrected_before_the_close_lives_on_whenever_the_news_comes(arrival):
    house = market(e.future(expiry=MON, settlement="cash"), e.trade("FUT", 10, 90))
    events = {arrival: e.future(settlement="cash", time="17:45"), "18:00": e.end_of_day()}
    for at in sorted(events):
        house.send(events[at], at=at)
    house.close(TUE)
    assert (paid(house, "variation"), paid(house, "expiry"), house.figures("im")) == (10_000, 0, (10_000,))
    assert len(house.outputs("notice", kind="check_correction")) == 1


def test_a_cancel_that_a_later_position_overrules_is_reported():
    house = market(e.future(), e.trade("FUT", 10, 100, trade_id="T"))
    house.close()
    house.send(e.position("FUT", 10, 100), at=f"{TUE}T07:00")
    [notice] = e.matching(house.send(e.cancel("T"), at=f"{TUE}T10:00"), "notice")
    assert (notice["kind"], house.figures("im")) == ("check_correction", (10_000,))


@pytest.mark.parametrize(
    ("listed", "owed", "notices"),
    [
        ([DIVIDEND | {"ex_date": FRI, "amount": 1}], 5000, 0),
        ([DIVIDEND | {"pay_date": "2026-03-23", "amount": 2}], 6000, 1),
    ],
    ids=["one of two with the same pay date", "another with the same ex-date"],
)
def test_a_dividend_that_leaves_the_list_beside_a_like_one_is_still_owed(listed, owed, notices):
    house = market(e.loan(), *both("LOAN", 1000, 0), dividends=[DIVIDEND, DIVIDEND | {"ex_date": FRI, "amount": 1}])
    house.send(e.underlying(dividends=listed), at=f"{WED}T07:00")
    house.close(FRI)
    assert (paid(house, "dividend"), len(house.outputs("notice", kind="check_correction"))) == (owed, notices)


@pytest.mark.parametrize("order", [1, -1])
def test_a_late_loan_rate_counts_from_its_own_time(order):
    house = market(e.loan(loan_rate=0.0365), *both("LOAN", 1000, 0))
    for day in MON, TUE, WED:
        house.close(day)
    house.send(*[e.loan(loan_rate=0.073, time=f"{TUE}T07:00"), e.loan(loan_rate=0.1)][::order], at=f"{THU}T07:00")
    assert house.figures("receivables") == (10 + 20 + 20,)
