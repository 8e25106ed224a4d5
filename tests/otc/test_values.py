"""Values and IM through the engine, against QuantLib's own instruments."""

import random
from calendar import monthrange
from datetime import date, timedelta
from itertools import pairwise

import numpy as np
import pytest

from marginwire_models.market.calendars import CurrencyDays
from marginwire_models.market.curves import zero_rate
from marginwire_models.otc.conventions import business_days_on
from marginwire_models.otc.fixings import Fixings
from marginwire_models.otc.valuation import LONGEST_DAYS, discount_factors
from marginwire_schemas.inputs import Fixing
from tests.otc.rates import saron
from tests.otc.reference import CONVENTIONS, DAY_COUNTS, MARKETS, Desk, as_of, business_days
from tests.support import events as e

TODAY = date.fromisoformat(e.DAY)
NOTIONAL = 1e10  # so that a yen of rounding is far inside the tolerance
LEVELS = {"EUR": 0.02, "USD": 0.045, "GBP": 0.04, "CHF": -0.007, "JPY": -0.001}
TENORS = [days / 365 for days in (30, 91, 182, 365, 730, 1825, 3650, 10950)]


def month_end(day):
    return day.replace(day=monthrange(day.year, day.month)[1])


def third_wednesday(day):
    return day.replace(day=15 + (2 - day.replace(day=15).weekday()) % 7)


def random_trade(rng, currency, name):
    product, (*_, overnight, term) = rng.choice(["irs", "ois", "fra"]), MARKETS[currency]
    terms = {"business_day_convention": rng.choice(list(CONVENTIONS)), "spread": rng.choice([0, 0.0015, -0.002])}
    age = rng.choice([rng.randint(-400, 0), rng.randint(0, 700), rng.randint(-3, 3)])
    if product == "fra":
        terms["fra_payment"] = rng.choice(["start", "end"])
        start = TODAY + timedelta(rng.randint(5 if terms["fra_payment"] == "start" else -20, 500))
        end = start + timedelta(rng.choice([30, 91, 182]))
    else:
        start, years = TODAY - timedelta(age), rng.choice([1, 2, 5, 10, 30])
        end = max(start, TODAY) + timedelta(rng.randint(10, years * 365))
        if rng.random() < 0.4:  # no stub
            end = date(max(start, TODAY).year + years, start.month, start.day)
        terms |= {"stub": rng.choice(["front", "back"]), "fixed_frequency": rng.choice([None, None, "3M", "6M"])}
        terms["roll"], terms["payment_lag"] = rng.choice([None, "eom", "imm"]), rng.choice([None, None, 1, 2, 5])
        if terms["roll"] == "eom":
            start, end = (month_end(each) for each in (start, end))
        elif terms["roll"] == "imm":
            start, end = third_wednesday(start), third_wednesday(max(end, start + timedelta(40), TODAY + timedelta(40)))
            terms["stub"] = "back"
        if product == "irs" and terms["roll"] != "imm" and rng.random() < 0.5:
            terms["stub_index"] = term[:-2] + "1M"
    if product == "ois":
        terms["floating_frequency"] = terms["fixed_frequency"]
    if product == "irs":
        terms["floating_frequency"] = rng.choice([None, None, "3M", "12M"])
        terms |= {f"{leg}_day_count": rng.choice([None, None, None, *DAY_COUNTS]) for leg in ("fixed", "floating")}
    terms |= {"product": product, "index": overnight if product == "ois" else term, "start": start, "end": end}
    terms |= {"direction": rng.choice(["pay", "receive"]), "fixed_rate": LEVELS[currency] + rng.uniform(-0.01, 0.01)}
    return e.otc_trade(name, account=name, currency=currency, notional=NOTIONAL, **terms)


class Market:
    """The same 100 trades, curves and fixings in the engine and in QuantLib. Each trade has an account."""

    def __init__(self, currency):
        rng, level, (*_, overnight, term) = random.Random(currency), LEVELS[currency], MARKETS[currency]
        stub = term[:-2] + "1M"
        self.curves = {name: [[t, level + rng.uniform(-0.004, 0.004)] for t in TENORS] for name in (None, term, stub)}
        if currency in ("GBP", "JPY"):
            self.curves[overnight] = [[t, rate + 0.001] for t, rate in self.curves[None]]
        self.desk, events = Desk(currency), [e.curve(points, currency, index=n) for n, points in self.curves.items()]
        for index in (overnight, term, stub):
            days = business_days(currency, TODAY - timedelta(760), TODAY - timedelta(currency != "USD"))
            rates = {day: level + rng.uniform(-0.003, 0.003) for day in days}
            self.desk.fix(index, rates)
            events += [e.fixing(day, rate, index) for day, rate in rates.items()]
        self.trades = [random_trade(rng, currency, f"T{number}") for number in range(100)]
        self.house = e.House(e.member(), *(e.account(each["account"], currency) for each in self.trades), *events)
        self.house.send(*self.trades)
        self.desk.link(self.curves)
        self.instruments = [self.desk.instrument(each) for each in self.trades]

    def ours(self, name):
        latest = {each["account"]: each for each in self.house.outputs("requirement")}
        assert all(each["complete"] for each in latest.values())
        return np.array([float(latest[each["account"]][name]) for each in self.trades])

    def theirs(self, *shifts, only=None):
        self.desk.link(self.curves, *shifts, only=only)
        return np.array([each.NPV() for each in self.instruments])


@pytest.fixture(params=MARKETS)
def market(request):
    with as_of(TODAY):
        yield Market(request.param)


def test_values_of_new_and_seasoned_trades_are_quantlibs_to_1e_8_of_notional(market):
    assert market.house.statuses("otc_status") == ["novated"] * 100
    assert market.ours("unsettled") == pytest.approx(market.theirs(), abs=1e-8 * NOTIONAL, rel=0)


def test_without_scenarios_im_is_quantlibs_worse_loss_under_two_parallel_shifts(market):
    losses = market.theirs() - [market.theirs([[1, shift]]) for shift in (-0.005, 0.005)]
    assert market.ours("clean_im") == pytest.approx(losses.max(axis=0).clip(0), rel=0, abs=1e-8 * NOTIONAL)


def test_with_400_scenarios_im_is_quantlibs_second_worst_loss(market):
    shifts = np.random.default_rng(1).normal(0, 0.002, (6, len(TENORS))).tolist()
    quiet = [[0] * len(TENORS)] * 394
    market.house.send(e.curve_scenarios(TENORS, shifts + quiet, market.trades[0]["currency"]))
    losses = market.theirs() - [market.theirs(list(zip(TENORS, row, strict=True))) for row in shifts]
    wanted = np.sort(losses, axis=0)[-2].clip(0)
    assert market.ours("clean_im") == pytest.approx(wanted, rel=2e-3, abs=1e-6 * NOTIONAL)


def test_basis_range_adds_quantlibs_worse_loss_for_each_index_curve_shifted_alone(market):
    currency = market.trades[0]["currency"]
    market.house.send(e.account("ALL", currency), *(each | {"account": "ALL"} for each in market.trades))
    market.house.send(e.curve_scenarios([1], [[0], [0]], currency, basis_range=0.0007))
    shifted = [[market.theirs([[1, x]], only=name) for x in (-0.0007, 0.0007)] for name in market.curves if name]
    losses = market.theirs() - np.array(shifted)  # by curve, direction and trade
    apart, together = (each.max(axis=1).clip(0).sum(axis=0) for each in (losses, losses.sum(axis=2)))
    assert market.ours("clean_im") == pytest.approx(apart, rel=0, abs=1e-8 * NOTIONAL)
    assert market.house.figures("clean_im", account="ALL") == pytest.approx((together,), rel=0, abs=1e-8 * NOTIONAL)
    assert 0 < together < apart.sum() / 2


def test_all_trades_in_one_account_have_the_value_and_im_of_their_sum(market):
    market.house.send(e.account("ALL", market.trades[0]["currency"]), *(t | {"account": "ALL"} for t in market.trades))
    value, *shifted = (market.theirs([[1, shift]]).sum() for shift in (0, -0.005, 0.005))
    wanted = pytest.approx((value, value - min(shifted)), rel=0, abs=1e-8 * NOTIONAL)
    assert market.house.figures("unsettled", "clean_im", account="ALL") == wanted


@pytest.mark.parametrize("years", [[], [0], [0.25], [0, 0.001, 0.002, 0.1, 1, 7.3, 30.01], [2, 60, 200]])
def test_discount_factors_are_the_curves_on_every_day_wherever_its_points_lie(years):
    points = np.array([[each, 0.05 * np.cos(n)] for n, each in enumerate(years)], float).reshape(-1, 2)
    factors = np.zeros(LONGEST_DAYS + 1)
    discount_factors(points, factors)
    wanted = np.exp([-zero_rate(points, day / 365) * day / 365 for day in range(len(factors))])
    assert np.abs(factors / wanted - 1).max() < 1e-11


def test_compounding_saron_gives_six_its_own_index_on_every_day(shared):
    rows, fixings = saron(shared), Fixings()
    for day, rate, _ in rows:
        fixings.update(Fixing(e.instant("09:00"), "SARON", day, rate))

    def grown(first, last):
        growth = fixings.compounded(
            CurrencyDays("CHF"), "SARON", first.toordinal(), last.toordinal(), TODAY.toordinal(), 0
        )
        assert (growth.until, growth.missing) == (last.toordinal(), None)
        return growth.factor

    assert sum(rate < 0 for _, rate, _ in rows) > 1000
    for (day, _, index), (following, _, published) in pairwise(rows):
        assert business_days_on(CurrencyDays("CHF"), day.toordinal(), 1) == following.toordinal()
        assert index * grown(day, following) == pytest.approx(published, abs=1e-6, rel=0)
    assert rows[0][2] * grown(rows[0][0], rows[-1][0]) == pytest.approx(rows[-1][2], rel=1e-7)
