import math
import os

import numpy as np
import pytest

from marginwire_models.pricing import implied_volatility, implies_between
from tests.pricing import samples
from tests.pricing.reference import Option, error_unit


def implied(option, price):
    return implied_volatility(option._replace(volatility=-1.0, move=math.nan).terms, price, option.schedule)


@pytest.mark.parametrize(
    ("sample", "tolerance"),
    [
        (samples.european, 5e-7),
        (samples.european_dividends, 5e-7),
        (samples.european_normal, 5e-7),
        (samples.american, 5e-6),
        (samples.two_boundaries, 5e-6),
        (samples.normal, 5e-6),
        (samples.dividends, 5e-5),
    ],
)
def test_the_implied_volatility_reproduces_the_price(sample, tolerance):
    random = np.random.default_rng(5)
    for _ in range(150):
        option = sample(random)
        price = option.value()
        volatility = implied(option, price)
        assert volatility >= 0, option
        assert abs(option._replace(volatility=volatility).value() - price) < tolerance * error_unit(option), option


@pytest.mark.parametrize("american", [False, True])
@pytest.mark.parametrize("volatility", [0.05, 0.3, 3.0])
@pytest.mark.parametrize("years", [1e-5, 0.1, 2.0])
def test_the_volatility_comes_back_at_the_money(american, volatility, years):
    option = Option(years=years, volatility=volatility, american=american)
    assert implied(option, option.value()) == pytest.approx(volatility, rel=1e-4)


@pytest.mark.parametrize("american", [False, True])
@pytest.mark.parametrize("price", [-1.0, 0.0, 10.0, 120.5, math.nan, math.inf])
def test_a_price_outside_the_bounds_implies_nothing(american, price):
    assert math.isnan(implied(Option(strike=120, american=american), price))


def test_an_american_price_below_intrinsic_implies_nothing():
    assert implied(Option(strike=120), 19.0) > 0
    assert math.isnan(implied(Option(strike=120, american=True), 19.0))


def test_an_expired_option_implies_nothing():
    assert math.isnan(implied(Option(strike=120, years=0), 20.0))


def test_a_price_without_time_value_implies_zero():
    assert implied(Option(strike=120, american=True), 20.0) == 0
    assert implied(Option(strike=120), 120 * math.exp(-0.05) - 100) == 0
    assert implied(Option(strike=50), 0.0) == 0


@pytest.mark.parametrize(
    "sample",
    [samples.european, samples.european_dividends, samples.american, samples.two_boundaries, samples.dividends],
)
def test_a_price_that_is_said_to_imply_a_volatility_between_two_does(sample):
    random, said = np.random.default_rng(6), 0
    for _ in range(int(os.environ.get("MARGINWIRE_TEST_EXAMPLES", 150))):
        x = sample(random)
        low, high = np.sort(x.volatility * np.exp(random.normal((-0.7, 0.3), 0.5))).tolist()
        terms = x.strike, x.years, x.rate, x.dividend_yield, x.spot, x.is_call, x.american, x.on_future
        for price in x.value(), round(x.value(), 2), x.value() * random.uniform(0, 2):
            if implies_between(*terms, price, x.schedule, low, high):
                said += 1
                assert low < implied(x, price) < high, (x, price, low, high)
    assert said > 50
