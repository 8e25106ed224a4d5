"""Variation margin, coupons and price alignment interest, through the engine's closes."""

from collections import defaultdict
from datetime import date, timedelta
from decimal import Decimal

import pytest
import QuantLib as ql

from marginwire_models.engine.engine import Engine
from tests.otc.rates import published
from tests.otc.reference import MARKETS, Desk, as_of, business_days
from tests.support import events as e

# Year ends with negative and positive rates; SONIA and SOFR have never been negative, so theirs are also turned over.
YEAR_ENDS = [("EUR", 2020, 1), ("EUR", 2023, 1), ("CHF", 2019, 1), ("CHF", 2022, 1), ("JPY", 2022, 1)]
YEAR_ENDS += [("JPY", 2024, 1), ("GBP", 2022, 1), ("GBP", 2022, -1), ("USD", 2023, 1), ("USD", 2023, -1)]


def opened(currency="EUR", *events, at="09:30", **terms):
    """Account A holds the trade, and B its other side."""
    terms = {"currency": currency, "index": MARKETS[currency][3]} | terms
    sides = [e.otc_trade(**terms), e.otc_trade(account="B", direction="receive", **terms)]
    accounts = [e.account(name, currency) for name in "AB"]
    return e.House(e.member(), *accounts, e.curve(0.03, currency), *events, *sides, at=at)


def close(house, day, *events):
    return house.send(*events, e.end_of_day(day), at=f"{day}T19:00")


def paid(house, kind, account="A"):
    return [Decimal(each["amount"]) for each in house.outputs("settlement", kind=kind, account=account)]


def assert_flat_and_paid_once(house):
    totals, settlements = defaultdict(Decimal), house.outputs("settlement")
    for each in settlements:
        totals[each["kind"], each["value_date"]] += Decimal(each["amount"])
    assert set(totals.values()) == {0}
    assert len({each["id"] for each in settlements}) == len(settlements)


@pytest.mark.parametrize(("currency", "year", "turn"), YEAR_ENDS)
def test_pai_over_a_real_year_end_follows_the_formula_and_goes_against_value_times_rate(shared, currency, year, turn):
    rates = {day: rate * turn for day, rate in published(shared, currency).items()}
    days = [day for day in sorted(rates) if date(year, 12, 15) <= day <= date(year + 1, 1, 20)]
    index, lag = MARKETS[currency][3], 2 if currency == "JPY" else 1
    house = opened(currency, at=f"{days[0]}T09:00", start=f"{year + 1}-06-15", end=f"{year + 6}-06-15")
    values, flows = [5e8 + 1e6 * n for n in range(len(days))], [3e6 * (n % 4 == 3) for n in range(len(days))]
    for n, day in enumerate(days[:-1]):
        given = [e.otc_valuation(day, s * values[n], s * flows[n], account=name) for name, s in (("A", 1), ("B", -1))]
        outputs = close(house, day, e.fixing(day, rates[day], index), *given)
        if n < lag:
            continue
        rate = rates[days[n - 1] if currency == "USD" else day]
        years = (days[n + 1] - day).days / (365 if currency in ("GBP", "JPY") else 360)
        basis = values[n - lag] - sum(flows[n - lag + 1 : n + 1])
        for name, side in (("A", 1), ("B", -1)):
            [pai] = e.matching(outputs, "settlement", kind="pai", account=name)
            assert (float(pai["basis"]), pai["rate"], pai["year_fraction"]) == (side * basis, rate, years)
            assert float(pai["amount"]) == pytest.approx(-side * basis * rate * years, abs=0.51 if lag == 2 else 0.0051)
            assert float(pai["amount"]) * side * rate < 0
    assert_flat_and_paid_once(house)


@pytest.mark.parametrize(
    ("terms", "formula", "wanted"),
    [
        ({}, None, -1e6 * 0.05 * 3 / 365),
        ({"product": "fra", "end": "2026-12-15"}, None, -1e6 * 0.04 * 3 / 365),
        ({"product": "fra", "end": "2026-12-15", "fra_payment": "end"}, None, -1e6 * 0.05 * 3 / 365),
        ({}, "previous", -1e6 * 0.04 / 360),
    ],
    ids=["swap", "fra-paid-at-start", "fra-paid-at-end", "older-formula"],
)
def test_on_a_friday_a_gbp_fra_paid_at_its_start_and_the_older_formula_take_thursdays_rate(terms, formula, wanted):
    fixings = [e.fixing("2026-03-05", 0.04, "SONIA"), e.fixing("2026-03-06", 0.05, "SONIA")]
    house = opened("GBP", e.settings(pai_formula=formula), *fixings, **terms)
    close(house, "2026-03-05", e.otc_valuation("2026-03-05", 1e6))
    close(house, "2026-03-06")
    assert paid(house, "pai") == [Decimal(f"{wanted:.2f}")]


def test_business_day_without_a_close_gets_its_pai_at_the_next():
    house = opened("EUR", *(e.fixing(f"2026-03-0{day}", 0.036) for day in (3, 4)))
    close(house, "2026-03-02", e.otc_valuation("2026-03-02", 1e6))
    close(house, "2026-03-04")
    assert paid(house, "pai") == [-100, -100]


def test_pai_without_its_fixing_is_held_in_the_margin_with_one_notice_and_paid_once():
    house = opened("EUR", e.fixing("2026-03-02", 0.036))
    close(house, "2026-03-02", e.otc_valuation("2026-03-02", 1e6))
    close(house, "2026-03-03")
    house.send(at="2026-03-04T10:00")
    assert (paid(house, "pai"), house.figures("unsettled")[0] != 0) == ([], True)
    assert any("PAI is held" in each for each in house.requirement()["warnings"])
    house.engine = Engine.restore(house.engine.snapshot())
    for rate in (0.072, 0.072, 0.01):
        house.send(e.fixing("2026-03-03", rate))
    [pai] = house.outputs("settlement", kind="pai", account="A")
    assert (pai["amount"], pai["value_date"]) == ("-200.00", "2026-03-05")
    assert len(house.outputs("notice", kind="missing_fixing")) == 1


def live(currency, product, late=(), delay=0, **terms):
    """A trade's whole life on a moving curve. Returns the house, and the net coupons that QuantLib gives."""
    overnight, term = MARKETS[currency][3:]
    terms = {"product": product, "index": overnight if product == "ois" else term, "start": "2026-03-04"} | terms
    days = business_days(currency, "2026-03-02", "2026-05-22")
    rates = {day: 0.03 - 0.001 * n for n, day in enumerate(days)}
    house = opened(currency, **terms)
    for n, day in enumerate(days):
        due = [days[n - delay]] if n >= delay and str(days[n - delay]) in late else []
        due += [] if str(day) in late else [day]
        fixings = [e.fixing(each, rates[each], index) for each in due for index in (overnight, term)]
        close(house, day, e.curve(rates[day], currency), *fixings)
    house.send(at="2026-06-01T12:00")
    with as_of(days[-1]):
        desk, coupons = Desk(currency), defaultdict(float)
        desk.link({None: [[1, 0]]})
        desk.fix(terms["index"], rates)
        if product == "fra":
            start, end = (date.fromisoformat(terms[name]) for name in ("start", "end"))
            years = (end - start).days / (365 if desk.money_market == ql.Actual365Fixed() else 360)
            return house, [1e8 * (rates[start] - 0.02) * years / (1 + rates[start] * years)]
        swap = desk.instrument(e.otc_trade(currency=currency, **terms))
        for leg, sign in ((0, -1), (1, 1)):
            for flow in swap.leg(leg):
                coupons[flow.date().ISO()] += sign * flow.amount()
    return house, [amount for _, amount in sorted(coupons.items())]


MONTHLY = {"end": "2026-05-07", "fixed_frequency": "1M", "floating_frequency": "1M", "stub": "back"}


@pytest.mark.parametrize(
    ("currency", "product", "late", "delay"),
    [
        *((currency, "ois", (), 0) for currency in MARKETS),
        ("EUR", "irs", (), 0),
        ("GBP", "fra", (), 0),
        ("EUR", "ois", ("2026-03-31", "2026-04-02"), 6),
        ("JPY", "ois", ("2026-05-01",), 4),
        ("USD", "irs", ("2026-03-04",), 45),
        ("CHF", "fra", ("2026-03-04",), 3),
    ],
)
def test_over_a_life_variation_sums_to_zero_and_each_coupon_is_paid_once_even_if_late(currency, product, late, delay):
    house, coupons = live(currency, product, late, delay, **{"end": "2026-05-07"} if product == "fra" else MONTHLY)
    assert list(map(float, paid(house, "coupon"))) == pytest.approx(coupons, abs=0.51 if currency == "JPY" else 0.0051)
    assert (sum(paid(house, "variation")), len(paid(house, "variation")) > 1) == (0, True)
    assert_flat_and_paid_once(house)
    assert house.figures("total", "unsettled", "im") == (0, 0, 0)
    assert house.engine.state.otc.find(0, "S") is None
    notices = [each["message"] for each in house.outputs("notice", kind="missing_fixing")]
    assert (bool(notices), len(set(notices))) == (bool(late), len(notices))


SHORT = {"product": "irs", "index": "EURIBOR3M", "start": "2025-12-03", "end": "2026-03-03", "fixed_rate": 0.1}
SHORT_COUPON = Decimal("-2000000.00")  # 2% less 10%, for a quarter


def test_held_coupon_outlives_a_later_valuation_and_stays_in_the_margin_until_it_is_paid():
    house = opened("EUR", e.fixing("2025-12-02", 0.02, "EURIBOR3M"), **SHORT)
    close(house, "2026-03-02")
    close(house, "2026-03-03")
    close(house, "2026-03-04", e.otc_valuation("2026-03-04", 0))
    house.send(at="2026-03-05T10:00")
    assert house.figures("unsettled")[0] == pytest.approx(float(SHORT_COUPON), abs=1000)
    house.send(e.fixing("2025-12-03", 0.02, "EURIBOR3M"))
    assert house.figures("unsettled")[0] == pytest.approx(float(SHORT_COUPON), abs=1000)
    close(house, "2026-03-05")
    assert (paid(house, "coupon"), sum(paid(house, "variation"))) == ([SHORT_COUPON], 0)


def test_valuation_replaces_the_coupon_of_its_own_close():
    house = opened("EUR", e.fixing("2025-12-03", 0.02, "EURIBOR3M"), **SHORT)
    close(house, "2026-03-02")
    close(house, "2026-03-03", e.otc_valuation("2026-03-03", 0, -7))
    close(house, "2026-03-04")
    assert (paid(house, "coupon"), paid(house, "coupon", "B")) == ([-7], [-SHORT_COUPON])


def test_side_that_is_novated_the_morning_after_its_debit_still_pays_that_days_coupon():
    rich = e.collateral(1e9, "EUR", margin_account="B")
    house = opened("EUR", rich, e.fixing("2025-12-03", 0.02, "EURIBOR3M"), backloaded=True, **SHORT)
    close(house, "2026-03-02")
    close(house, "2026-03-03")
    assert [each["time"][:10] for each in house.outputs("otc_status", status="novated")] == ["2026-03-02", "2026-03-03"]
    assert (paid(house, "coupon"), paid(house, "coupon", "B")) == ([SHORT_COUPON], [-SHORT_COUPON])


def test_close_of_yesterday_leaves_out_a_trade_novated_today():
    house = opened("EUR", at="2026-03-03T07:00")
    assert e.settled(house.send(e.end_of_day("2026-03-02"))) == []
    close(house, "2026-03-03")
    assert (len(paid(house, "variation")), paid(house, "pai"), house.outputs("notice")) == (1, [], [])


def test_without_a_curve_the_close_pays_nothing_and_says_so():
    house = e.House(e.member(), e.account("A", "EUR"), e.otc_trade())
    assert (house.close(), house.requirement()["complete"]) == ([], False)
    assert len(house.outputs("notice", kind="missing_curve")) == 1


def test_curve_that_gives_absurd_values_settles_nothing_and_the_engine_goes_on():
    house = opened("EUR", end=date(2026, 9, 15) + timedelta(49 * 365))
    close(house, "2026-03-02", e.curve(-0.75, "EUR", confirmed=True))  # meant as a percentage
    assert (house.outputs("settlement"), house.requirement()["complete"]) == ([], False)
    assert len(house.outputs("notice", kind="value_too_large")) == 1
    house.engine = Engine.restore(house.engine.snapshot())
    close(house, "2026-03-03", e.curve(-0.0075, "EUR", confirmed=True))
    assert (len(paid(house, "variation")), house.requirement()["complete"]) == (1, True)
