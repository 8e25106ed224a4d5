"""Terminations, corrections, the newer terms and unscheduled holidays, against arithmetic of their own."""

from collections import Counter
from decimal import Decimal

import pytest

from marginwire_models.engine.engine import Engine
from marginwire_models.market.calendars import CurrencyDays
from marginwire_models.otc.cash_flows import cash_flows
from marginwire_models.otc.fixings import day_text
from marginwire_schemas.codec import decode
from tests.support import events as e

DAYS = [f"2026-03-{day:02}" for day in (2, 3, 4, 5, 6, 9, 10, 11, 12, 13)]
# It pays 3% against 2% for the 28 days to 4 March, and then goes on for a year.
SWAP = {"product": "irs", "index": "EURIBOR1M", "start": "2026-02-04", "end": "2027-02-04", "fixed_rate": 0.02}
SWAP |= {"fixed_frequency": "1M", "fixed_day_count": "ACT/360"}
COUPON = 1e8 * 0.01 * 28 / 360


def house_with(**terms):
    sides = e.otc_trade(**SWAP | terms), e.otc_trade(**SWAP | terms, account="B", direction="receive")
    fixings = [e.fixing(day, 0.03, "EURIBOR1M") for day in ("2026-02-04", *DAYS)] + [e.fixing(x, 0.036) for x in DAYS]
    return e.House(e.member(), e.account("A", "EUR"), e.account("B", "EUR"), e.curve(0.025, "EUR"), *fixings, *sides)


def run(house, sent, days=DAYS[:7]):
    """`sent` has events by the day on which they arrive. Return the sums by account and kind."""
    for day in days:
        house.send(*sent.get(day, ()), at=f"{day}T12:00")
        house.close(day)
        house.engine = Engine.restore(house.engine.snapshot())
    sums, settlements = Counter(), house.outputs("settlement")
    for each in settlements:
        sums[each["account"], each["kind"]] += Decimal(each["amount"])
    assert len({each["id"] for each in settlements}) == len(settlements)
    return sums


def both(name, fee=0, **fields):
    return [e.otc_termination(name, account=x, fee=fee * sign, **fields) for x, sign in (("A", 1), ("B", -1))]


def on(day):
    return {"time": e.instant(f"{day}T12:00").isoformat()}


def test_a_terminated_swaps_payments_add_up_to_its_coupons_pai_and_fees():
    house = house_with()
    sums = run(house, {DAYS[1]: both("1", 100_000, notional=2.5e7), DAYS[3]: both("2", 350_000)})
    assert sums["A", "variation"] == 0
    assert float(sums["A", "coupon"]) == pytest.approx(0.75 * COUPON + 450_000, abs=0.005)
    marks = [Decimal(each["amount"]) for each in house.outputs("settlement", account="A", kind="variation")]
    flows = [100_000, round(0.75 * COUPON, 2), 350_000]
    pai = sum(round(-(float(sum(marks[:n])) - flow) * 0.036 / 360, 2) for n, flow in enumerate(flows, 1))
    assert float(sums["A", "pai"]) == pytest.approx(pai, abs=0.011)
    assert all(sums["A", kind] == -sums["B", kind] for kind in ("coupon", "pai"))
    house.send(at="2026-03-12T12:00")
    assert house.figures("total", "unsettled") == (0, 0)


def test_a_fee_is_in_the_margin_at_once_and_a_coupon_of_the_same_day_is_still_paid():
    house = house_with()
    house.send(e.otc_termination(fee=-5000))
    assert house.figures("clean_im", "total") == (0, 5000)
    assert float(run(house_with(), {DAYS[2]: both("1")})["A", "coupon"]) == pytest.approx(COUPON, abs=0.005)


@pytest.mark.parametrize("arrives", DAYS[2:5])
def test_a_late_termination_ends_with_the_money_of_one_in_time(arrives):
    events = both("1", 100_000, notional=2.5e7, **on(DAYS[1]))
    assert run(house_with(), {DAYS[1]: events[1:], arrives: events[:1]}) == run(house_with(), {DAYS[1]: events})


def test_a_termination_that_is_cancelled_brings_the_swap_back():
    sent = {DAYS[1]: both("1", 100_000), DAYS[4]: both("1", notional=0, revision=1)}
    assert +run(house_with(), sent) == +run(house_with(), {})


def test_a_correction_counts_from_the_start_and_names_what_it_corrects():
    house, right = house_with(fixed_rate=0.2), [e.otc_trade(**SWAP, revision=1)]
    sums, wanted = run(house, {DAYS[4]: right}), run(house_with(), {})
    assert [sums["A", kind] for kind in ("variation", "coupon", "pai")] == [
        wanted["A", x] for x in ("variation", "coupon", "pai")
    ]
    paid, correction = house.outputs("settlement", account="A", kind="coupon")
    [part] = correction["corrects"]
    assert (part["settlements"], part["reason"]) == ([paid["id"]], "trade S was corrected")


def test_a_coupon_that_a_correction_takes_back_and_a_late_fixing_brings_again_has_a_new_id():
    corrected = e.otc_trade(**SWAP | {"index": "EURIBOR3M", "floating_frequency": "1M"}, revision=1)
    sums = run(house_with(), {DAYS[3]: [corrected], DAYS[5]: [e.fixing("2026-02-04", 0.04, "EURIBOR3M")]})
    assert float(sums["A", "coupon"]) == pytest.approx(2 * COUPON, abs=0.005)


@pytest.mark.parametrize(
    ("event", "reason"),
    [
        (e.cancel("S"), "is an OTC trade"),
        (e.replace("S", "FUT", 1, 1), "is an OTC trade"),
        (e.otc_termination("2", notional=9e7), "than the 75000000 that is left"),
        (e.otc_termination("1", notional=1), "other content"),
        (e.otc_termination("2", "T"), "not an OTC trade"),
        (e.otc_termination("2", "P"), "not novated yet"),
        (e.otc_trade(**SWAP | {"notional": 1e6}, revision=1), "would end more"),
        (e.otc_trade(**SWAP | {"index": "X"}, revision=1), "stays as it was"),
        (e.otc_trade(**SWAP | {"index": "SOFR", "currency": "USD"}, revision=1), "cannot change"),
        (e.calendar(DAYS[3], currency="NOK"), "`holidays` of the `house`"),
    ],
)
def test_an_event_that_can_do_nothing_is_rejected(event, reason):
    house = house_with()
    house.send(e.underlying(), e.future(), e.trade("FUT", 1, 1, trade_id="T"), e.otc_trade("P", backloaded=True))
    house.send(e.otc_termination("1", notional=2.5e7))
    assert reason in house.refusal(event)


def test_an_ended_swap_is_not_ended_twice_and_no_repeat_brings_it_back():
    house = house_with()
    house.send(e.settings(trade_id_days=1), *both("1"))
    assert "left" in house.refusal(e.otc_termination("2"))
    run(house, {}, DAYS)
    assert house.send(e.otc_trade(**SWAP)) == []


def test_a_termination_waits_for_its_trade_until_the_close():
    house = house_with()
    house.send(e.otc_termination("1", "LATE"), e.otc_termination("2", "NEVER"), e.otc_termination("3"))
    assert house.requirement()["complete"] is False
    house.send(e.otc_trade("LATE"))
    house.close()
    assert house.statuses("reject") == ["held", "held", "rejected"]
    assert (house.figures("total"), house.requirement()["complete"]) == ((0,), True)


@pytest.mark.parametrize("arrives", DAYS[:6:2])
def test_a_holiday_on_a_coupons_day_lengthens_its_period_whenever_it_is_told(arrives):
    house = house_with()
    sums = run(house, {arrives: [e.calendar(DAYS[2], **on(DAYS[0]))]})
    assert float(sums["A", "coupon"]) == pytest.approx(COUPON * 29 / 28, abs=0.005)
    assert sums == run(house_with(), {DAYS[0]: [e.calendar(DAYS[2])]})
    assert float(run(house_with(), {})["A", "coupon"]) == pytest.approx(COUPON, abs=0.005), "another book is as it was"


def test_a_holiday_that_has_passed_stays_until_it_is_reopened():
    sent = {DAYS[0]: [e.calendar(DAYS[2])], DAYS[3]: [e.calendar("2026-12-01")]}
    assert float(run(house_with(), sent)["A", "coupon"]) == pytest.approx(COUPON * 29 / 28, abs=0.005)
    assert run(house_with(), sent | {DAYS[4]: [e.calendar(reopened=[DAYS[2]])]}) == run(house_with(), {})


def test_a_payment_that_is_published_for_a_new_holiday_stays_in_the_margin_over_it():
    house = house_with(fixed_rate=0.05)
    house.close()
    house.send(e.calendar(DAYS[1]), at="19:00")
    house.send(at=f"{DAYS[1]}T12:00")
    [owed] = house.figures("unsettled")
    house.send(at=f"{DAYS[2]}T12:00")
    assert owed < -2e6 < -1e4 < house.figures("unsettled")[0]


def test_imm_dates_with_a_front_stub_follow_the_end():
    terms = SWAP | {"start": "2026-01-05", "end": "2026-09-16", "index": "EURIBOR3M", "roll": "imm"}
    trade = decode(
        e.raw(e.otc_trade(**terms, stub_index="EURIBOR1M", payment_lag=2, fixed_payment_lag=0, **on(e.DAY)))
    )[0]
    flows = cash_flows(trade, CurrencyDays("EUR"))
    floating = [(day_text(pay), stub) for pay, stub in flows[flows["floating"] != 0][["pay", "is_stub"]].tolist()]
    assert floating == [("2026-03-20", 1), ("2026-06-19", 0), ("2026-09-18", 0)]
    assert day_text(flows["pay"][0]) == "2026-01-21"


@pytest.mark.parametrize(
    ("wrong", "right"), [({}, {"payment_lag": 4}), ({"payment_lag": 4}, {}), ({"fixed_rate": 0.2}, {})]
)
def test_a_correction_also_mends_the_coupons_from_before_the_window(wrong, right):
    house = house_with(**wrong)
    house.send(e.settings(trade_id_days=2))
    sums = run(house, {DAYS[7]: [e.otc_trade(**SWAP | right, revision=1)]}, DAYS)
    assert float(sums["A", "coupon"]) == pytest.approx(COUPON, abs=0.005)
    assert house.outputs("notice", kind="too_late")
