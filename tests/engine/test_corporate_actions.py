"""Adjustments, renames, delistings and official prices, against arithmetic of their own and with both sides."""

import random
from collections import Counter
from decimal import Decimal

import pytest

from marginwire_models.engine.engine import Engine
from marginwire_models.engine.steps import steps_by_time, timed
from marginwire_models.queries.change import Earlier, explain_change
from marginwire_schemas.journal import Entry
from tests.support import events as e

DAYS = [f"2026-03-{day:02}" for day in (2, 3, 4, 5, 6, 9, 10)]
MORNING = f"{DAYS[1]}T08:00"
VALUE = ("market_value", "receivables", "unsettled")


def both(instrument, quantity, price):
    return [e.trade(instrument, quantity, price), e.trade(instrument, -quantity, price, account="B")]


def house_with(*more, **terms):
    return e.House(*e.basics(haircut=0.2, **terms), e.account("B"), e.price("EQNR", 100), *more)


def on(time):
    return {"time": e.instant(time).isoformat()}


def paid(house, days=DAYS[1:5]):
    """A's cash and shares by kind, after these closes. B's must be the opposite."""
    for day in days:
        house.close(day)
        house.engine = Engine.restore(house.engine.snapshot())
    sums = {"A": Counter(), "B": Counter()}
    for each in house.outputs("settlement"):
        sums[each["account"]].update({each["kind"]: Decimal(each["amount"]), "shares": each.get("quantity", 0)})
    assert all(sums["A"][kind] == -sums["B"][kind] for kind in sums["A"] | sums["B"])
    return {kind: amount for kind, amount in sums["A"].items() if amount}


def test_after_an_adjustment_an_option_delivers_more_shares_for_the_same_cash():
    house = house_with(e.option(strike=90, expiry=DAYS[2], settlement="physical"), *both("CALL", 2, 0))
    house.send(e.adjustment(0.8), e.price("EQNR", 80), at=MORNING)
    assert paid(house) == {"delivery": -2 * 100 * 90, "shares": 250}


def test_a_borrower_and_a_deliverer_owe_what_an_adjustment_takes_and_the_shares_stay_as_many():
    expiring = e.option(strike=90, expiry=DAYS[0], settlement="physical")
    house = house_with(
        e.loan(loan_rate=0), expiring, *both("LOAN", 1000, 0), *both("EQNR", 30, 100), *both("CALL", 2, 0)
    )
    house.close()
    house.send(e.adjustment(0.8), at=MORNING)
    assert paid(house) == {"dividend": 20 * (1000 + 30 + 200), "delivery": -3000 - 18_000, "shares": 230}
    assert house.figures("market_value", account="B") == (-80_000,)


def test_an_adjustment_changes_no_dividend_that_is_paid_and_no_earlier_interest():
    dividend = {"ex_date": DAYS[2], "pay_date": DAYS[3], "amount": 3}
    house = house_with(e.loan(loan_rate=0.365), *both("LOAN", 1000, 0), dividends=[dividend])
    house.close()
    house.send(e.adjustment(0.5), e.amend("underlying", underlying="EQNR", price_range=0.2), at=MORNING)
    house.close(DAYS[1])
    house.send(*both("LOAN", -1000, 0), at=f"{DAYS[2]}T10:00")
    assert paid(house, DAYS[2:4]) == {"dividend": 50_000 + 3000, "loan_interest": 100 + 50}


def test_a_late_price_from_before_an_adjustment_corrects_what_it_took():
    house = house_with(e.loan(loan_rate=0), *both("LOAN", 1000, 0))
    house.send(e.adjustment(0.8), e.price("EQNR", 80), at=MORNING)
    house.close(DAYS[1])
    house.send(e.price("EQNR", 105, **on("17:00")))
    assert paid(house, DAYS[2:3]) == {"dividend": 21_000}


@pytest.mark.parametrize("arrives", [None, f"{DAYS[3]}T12:00"])
def test_a_delisting_ends_everything_in_cash_also_when_it_comes_late(arrives):
    series = [
        e.future(settlement="physical"),
        e.forward(),
        e.loan(loan_rate=0),
        e.option(strike=90),
        e.option("PUT", "put", 150, on="FUT"),
    ]
    trades = [*both("FUT", 1, 100), *both("FWD", 2, 101), *both("LOAN", 7, 0), *both("CALL", 3, 0), *both("PUT", 4, 0)]
    house = house_with(*series, e.price("FUT", 100), *trades, *both("EQNR", 50, 99))
    house.close()
    if arrives:
        house.close(DAYS[1])
        house.send(e.position("CALL", 3, 0), e.trade("LOAN", 9, 0), at=f"{DAYS[2]}T08:00")
    house.send(e.delisting(140, **on(MORNING)), at=arrives or MORNING)
    assert house.figures("change_value") == (0,) or arrives
    wanted = 100 * 40 + 200 * 39 + 7 * 140 + 300 * 50 + 400 * 10 + 50 * 41
    assert paid(house, DAYS[3 if arrives else 1 :]) == {"expiry": wanted}
    assert len(house.outputs("notice", kind="check_correction", account="A")) == bool(arrives)
    assert "delisted" in house.refusal(e.trade("LOAN", 1, 0))
    assert "delisted" in house.refusal(e.position("LOAN", 7, 0))
    assert house.figures("total", *VALUE) == (0, 0, 0, 0)


def test_a_delisting_can_be_corrected_and_cancelled_and_pledges_count_at_its_price():
    house = house_with(e.future(), e.price("FUT", 100), *both("FUT", 1, 100), e.collateral(10, "EQNR"))
    house.send(e.delisting(14), at=MORNING)
    house.close(DAYS[1])
    house.send(e.delisting(140), at=f"{DAYS[2]}T08:00")
    assert (paid(house, DAYS[2:3]), house.cover()["collateral"]) == ({"expiry": 4000}, "1120.00")
    house.send(e.delisting(0, cancelled=True, revision=1))
    assert (paid(house, DAYS[3:]), house.figures("total")) == ({}, (1000,))


def test_limits_pledges_groups_and_repeats_follow_a_rename():
    trade = e.trade("FUT", 30, 100, trade_id="T")
    hedge = e.underlying("DNB"), e.price("DNB", 100), e.trade("DNB", -3000, 100), e.offset_group(["DNB", "EQNR"], 0.5)
    house = house_with(e.future(settlement="physical"), trade, e.collateral(10, "EQNR"), *hedge, listed_shares=20_000)
    before = house.requirement()["total"], house.cover()["collateral"]
    earlier, [opened] = Earlier(house.engine, "M", "A"), house.outputs("limit_breach")
    house.send(e.rename("EQNR", "NEW"), e.rename("FUT", "NEWFUT"), at="10:00")
    house.send(trade, trade | {"instrument": "NEWFUT"}, e.collateral(10, "NEW"), e.rename("EQNR", "NEW"), at="10:01")
    house.engine = Engine.restore(house.engine.snapshot())
    assert (house.requirement()["total"], house.cover()["collateral"], house.outputs("reject")) == (*before, [])
    change = explain_change(earlier, house.engine, 0)
    assert (change["change"], change["notes"][0]) == ("0.00", "EQNR was renamed NEW in between")
    [cleared] = e.matching(house.send(e.trade("FUT", -30, 100)), "limit_breach")
    assert (cleared["breach_id"], cleared["subject"], cleared["status"]) == (opened["breach_id"], "NEW", "cleared")


def test_a_correction_after_a_rename_names_the_delivery_that_went_out_under_the_old_id():
    house = house_with(e.trade("EQNR", 10, 100, trade_id="T"))
    house.close()
    house.send(e.rename("EQNR", "NEW"), e.cancel("T"), at=MORNING)
    house.close(DAYS[1])
    first, second = house.outputs("settlement")
    assert (first["underlying"], second["underlying"], second["corrects"][0]["settlements"]) == (
        "EQNR",
        "NEW",
        [first["id"]],
    )


def test_a_rename_that_comes_after_its_new_ids_were_defined_and_traded_joins_them():
    house = house_with(e.future(), e.price("FUT", 100), *both("FUT", 3, 100), e.collateral(10, "EQNR"))
    house.close()
    new = (
        e.underlying("NEW", haircut=0.2),
        e.future("NEWFUT", underlying="NEW"),
        e.price("NEW", 104),
        e.price("NEWFUT", 104),
    )
    house.send(*new, *both("NEWFUT", -1, 103), *both("NEW", 5, 104), e.collateral(10, "NEW"), at=f"{DAYS[1]}T10:00")
    house.close(DAYS[1])
    house.send(e.rename("FUT", "NEWFUT", **on(MORNING)), e.rename("EQNR", "NEW", **on(MORNING)), at="2026-03-04T08:00")
    assert paid(house, DAYS[2:]) == {"variation": 100 * (3 * 4 - 1), "delivery": -520, "shares": 5}
    assert (house.figures("total"), house.cover()["collateral"]) == ((2080,), "832.00")
    assert "already in use" in house_with(e.underlying("DNB")).refusal(e.rename("EQNR", "DNB"), at="10:00")


def test_an_id_can_pass_to_another_company_and_renames_may_come_in_any_order():
    house = house_with(e.underlying("FB"), e.price("FB", 10), e.trade("FB", 100, 10), e.trade("EQNR", 100, 100))
    renames = [
        e.rename("FB", "EQNR", **on("10:02")),
        e.rename("X", "Y", **on("10:01")),
        e.rename("EQNR", "X", **on("10:00")),
    ]
    house.send(*renames[1:], renames[0], *renames, at="10:05")
    house.send(e.price("EQNR", 11), e.price("EQNR", 101, **on("09:59")))
    assert (house.figures("change_value"), {*house.engine.state.books}) == ((110 + 1010,), {"Y", "EQNR"})


def test_an_action_that_is_sent_ahead_waits_for_its_time_and_can_be_put_off():
    house = house_with(e.future(), e.price("FUT", 100), *both("FUT", 1, 100))
    house.send(*[e.delisting(110, **on(MORNING))] * 2)
    house.send(e.delisting(110, revision=1, **on(f"{DAYS[2]}T08:00")))
    assert [each["kind"] for each in house.outputs("notice") if each["kind"] != "charge_off"] == [
        *("action_announced", "check_correction", "action_announced")
    ]
    assert (paid(house, DAYS[:2]), house.figures("change_value")) == ({}, (1000,))
    house.send(at=f"{DAYS[2]}T12:00")
    assert (house.figures("change_value"), house.requirement()["time"]) == ((0,), "2026-03-04T07:00:00+00:00")


def test_in_a_file_an_action_ahead_of_its_time_does_not_move_the_clock():
    events = [e.clock(**on("10:00")), e.adjustment(0.8, **on("12:00")), e.clock(**on("11:00"))]
    steps = steps_by_time(timed(Entry(e.raw(each), "file", None, line) for line, each in enumerate(events)))
    assert [[each.offset for each in step.entries] for step in steps] == [[0, 1], [2], [1]]


def march(day):
    return on(f"2026-03-{day:02}T08:00")


@pytest.mark.parametrize(
    ("sent", "wanted"),
    [
        (
            [e.adjustment(0.8, **march(4)), e.adjustment(0.8, revision=1, **march(9)), e.adjustment(0.8, **march(4))],
            [9],
        ),
        ([e.adjustment(0.8, revision=1, **march(9)), e.adjustment(0.8, **march(4))], [9]),
        ([e.adjustment(0.9), e.adjustment(0.9, **march(4)), e.adjustment(0.9, revision=1, **march(5))], [2, 5]),
        ([e.split(2, 1, **march(4)), e.split(2, 1, **march(9)), e.split(3, 1, revision=1, **march(9))], [4, 9]),
        ([e.split(2, 1, **march(3)), e.split(2, 1, revision=1, **march(4)), e.split(3, 1, **march(9))], [4, 9]),
        ([e.split(2, 1, **march(4)), e.rename("EQNR", "NEW"), e.split(2, 1, "NEW", revision=1, **march(9))], [9]),
        ([e.delisting(9, **march(4)), e.delisting(9, cancelled=True), e.split(2, 1, **march(5))], [5]),
    ],
)
def test_a_revision_takes_the_place_of_one_waiting_action_and_of_nothing_else(sent, wanted):
    house, sent = house_with(), [on("09:30") | each for each in sent]
    house.send(*sent)
    house.engine = Engine.restore(house.engine.snapshot())
    house.send(at="2026-03-10T12:00")
    house.send(*sent)
    [listing] = house.engine.state.market.listings.values()
    days = [house.engine.state.market.calendar.day_of(each.time).day for each in listing.past.splits]
    assert (days, listing.past.delisted, house.outputs("reject")) == (wanted, None, [])


def test_a_settlement_price_that_comes_late_moves_variation_between_two_closes():
    house = house_with(e.future(), e.price("FUT", 100), *both("FUT", 1, 100))
    house.close()
    house.send(e.split(2, 1), at=MORNING)
    house.send(e.settlement_price("FUT", 101), e.settlement_price("FUT", 52, DAYS[1]), at=f"{DAYS[1]}T17:00")
    assert house.close(DAYS[1])[:2] == [("A", "variation", 100, DAYS[2]), ("A", "variation", 300, DAYS[2])]
    house.send(at=f"{DAYS[2]}T12:00")
    assert house.figures("unsettled") == (-400,)
    assert "must be a future" in house.refusal(e.settlement_price("EQNR", 1))
    assert "no close" in house.refusal(e.settlement_price("FUT", 1, "2026-02-27"))
    assert e.matching(house.send(e.settlement_price("FUT", 1, DAYS[2])), "notice", kind="unusual_input")


def random_house(rng, *, has_time_value):
    dividends = [{"ex_date": "2026-04-01", "pay_date": "2026-04-08", "amount": 2}] * has_time_value
    events = [e.curve(0.03 * has_time_value), e.loan(loan_rate=0.04), e.collateral(77, "EQNR")]
    for name in "FUT", "FWD", "CALL", "PUT":
        terms = {"settlement": rng.choice(["cash", "physical"]), "expiry": rng.choice([DAYS[0], "2026-06-19"])}
        if name in ("FUT", "FWD"):
            events += [(e.future if name == "FUT" else e.forward)(**terms), e.price(name, 100 + has_time_value)]
        else:
            events += [
                e.option(name, name.lower(), rng.randint(90, 110), **terms),
                e.price(name, None, 0.3 * has_time_value),
            ]
    for name in rng.choices(["FUT", "FWD", "CALL", "PUT", "LOAN", "EQNR"], k=10):
        events += both(
            name, rng.choice([-1, 1]) * rng.randint(1, 99), rng.randint(1, 9) + 95 * (name not in ("CALL", "PUT"))
        )
    house = house_with(*events, dividends=dividends)
    if rng.random() < 0.7:
        house.close()
    house.send(at=MORNING)
    return house


def values(house):
    """The margin gives a lender no credit for its shares, so those are added."""
    market = house.engine.state.market
    [book], loan = house.engine.state.books.values(), market.instruments[market.names.current("LOAN")]
    lent = [max(book.net_quantity(slot, loan), 0) / 1e6 * book.listing.quote.price for slot in (0, 1)]
    return [sum(house.figures(*VALUE, account=each)) + more for each, more in zip("AB", lent, strict=True)]


@pytest.mark.parametrize("action", ["adjustment", "rename", "delisting"])
@pytest.mark.parametrize("seed", range(15))
def test_no_action_changes_an_accounts_value_and_cash_still_sums_to_zero(seed, action):
    """A delisting is at the last price, of contracts without time value."""
    rng = random.Random(seed)
    house = random_house(rng, has_time_value=action != "delisting")
    before = values(house)
    factor, name = round(rng.uniform(0.3, 1.2), 6), rng.choice(["EQNR", "LOAN"])
    house.send(
        {"adjustment": e.adjustment(factor), "rename": e.rename(name, "NEW"), "delisting": e.delisting(100)}[action]
    )
    assert values(house) == pytest.approx(before, abs=0.031)
    assert paid(house)
    assert house.outputs("reject") == []
