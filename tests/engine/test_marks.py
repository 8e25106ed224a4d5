import math
from itertools import permutations

import pytest

from tests.support.events import House, basics, curve, forward, future, option, position, price, settings
from tests.support.slow_model import american, bachelier, black

ONE_YEAR = "2027-03-02T09:30:00+01:00"


def holding(series, *events, **underlying_fields):
    """One unit that cost nothing, a thousand times over, so that the market value shows the mark."""
    series = series | {"multiplier": 1000}
    return House(*basics(**underlying_fields), series, position(series["instrument"], 1, 0), *events)


def mark(house):
    return house.figures("market_value")[0] / 1000


def near(value, tolerance=1e-4):
    return pytest.approx(value, abs=tolerance)


def test_a_european_option_is_worth_its_black_scholes_value():
    house = holding(option(expiry=ONE_YEAR), curve(0.05), price("EQNR", 100), price("CALL", volatility=0.2))
    assert mark(house) == near(10.450584)


def test_an_option_on_a_future_is_worth_its_black_76_value():
    put = option("PUT", "put", 20, on="FUT", expiry="2026-07-02T01:30:00+01:00")  # a third of a year
    house = holding(put, future(), curve(0.09), price("FUT", 20), price("PUT", volatility=0.25))
    assert mark(house) == near(1.116641, 2e-5)


def test_an_american_put_has_its_published_value():
    put = option("PUT", "put", exercise="american", expiry=ONE_YEAR)
    house = holding(put, curve(0.05), price("EQNR", 100), price("PUT", volatility=0.25), dividend_yield=0.05)
    assert mark(house) == near(9.569445, 5e-3)


def test_the_normal_model_values_an_option_on_a_price_below_zero():
    call = option(strike=-5, on="FUT", model="normal", expiry=ONE_YEAR)
    house = holding(call, future(), price("FUT", -8), price("CALL", volatility=12), kind="commodity")
    assert mark(house) == near(bachelier(1, -8, -5, 12))
    assert house.requirement()["complete"]


def test_a_lognormal_option_on_a_price_below_zero_is_incomplete():
    house = holding(option(on="FUT"), future(), price("FUT", -8), price("CALL", volatility=0.3), kind="commodity")
    assert not house.requirement()["complete"]


def test_only_dividends_before_expiry_are_escrowed():
    dividends = [{"ex_date": day, "pay_date": day, "amount": 5} for day in ("2026-01-05", "2026-06-01", "2027-06-01")]
    house = holding(option(expiry=ONE_YEAR), price("EQNR", 100), price("CALL", volatility=0.2), dividends=dividends)
    assert mark(house) == near(black(1, 95, 100, 0.2))


def test_an_options_own_price_is_its_mark_until_the_underlying_is_newer():
    house = holding(option(expiry=ONE_YEAR), price("EQNR", 100), price("CALL", 9, 0.2))
    assert mark(house) == 9
    house.send(price("EQNR", 100), at="09:30:01")
    assert mark(house) == near(black(1, 100, 100, 0.2))


def test_an_option_on_a_future_leaves_its_own_price_when_the_future_is_newer():
    house = holding(option(on="FUT", expiry=ONE_YEAR), future(), price("FUT", 100), price("CALL", 9, 0.2))
    assert mark(house) == 9
    house.send(price("FUT", 150), at="09:30:01")
    assert mark(house) == near(black(1, 150, 100, 0.2))


@pytest.mark.parametrize("order", [1, -1], ids=["underlying first", "option first"])
def test_a_price_without_a_volatility_implies_one(order):
    quotes = [price("EQNR", 100), price("CALL", black(1, 100, 100, 0.3))]
    house = holding(option(expiry=ONE_YEAR), *quotes[::order])
    house.send(price("EQNR", 110), at="09:30:01")
    assert mark(house) == near(black(1, 110, 100, 0.3))


@pytest.mark.parametrize(("quoted", "spot"), [("08:00", "09:29"), ("09:29", "08:00")])
def test_a_volatility_that_is_implied_against_a_price_of_another_time_warns_until_the_next_quote(quoted, spot):
    house = holding(option(), price("EQNR", 105, time=spot), price("CALL", 6, time=quoted))
    house.send(price("EQNR", 100), at="09:31")
    assert ["another time" in each for each in house.requirement()["warnings"]] == [True]
    house.send(price("CALL", 6))
    assert house.requirement()["warnings"] == []


def test_an_american_price_implies_its_volatility_with_early_exercise():
    put = option("PUT", "put", exercise="american", expiry=ONE_YEAR)
    house = holding(put, curve(0.08), price("EQNR", 100), price("PUT", american(-1, 100, 100, 1, 0.08, 0, 0.3)))
    house.send(price("EQNR", 90), at="09:30:01")
    assert mark(house) == near(american(-1, 90, 100, 1, 0.08, 0, 0.3), 5e-3)


def test_a_price_below_intrinsic_value_keeps_the_old_volatility_with_a_warning():
    house = holding(option(expiry=ONE_YEAR), price("EQNR", 120), price("CALL", volatility=0.2), price("CALL", 5))
    house.send(price("EQNR", 120), at="09:30:01")
    assert mark(house) == near(black(1, 120, 100, 0.2))
    assert house.requirement()["complete"]
    assert "implied" in house.requirement()["warnings"][0]


def test_an_option_with_no_volatility_is_valued_at_zero_volatility_and_incomplete():
    house = holding(option(), price("EQNR", 120), price("CALL", 5))
    house.send(price("EQNR", 130), at="09:31")
    assert mark(house) == 30
    assert not house.requirement()["complete"]


def test_time_value_decays_by_whole_minutes():
    house = holding(option(expiry="2026-03-02T09:40:00+01:00"), price("EQNR", 100), price("CALL", volatility=0.5))
    assert house.send(at="09:30:59") == []
    house.send(at="09:31:30")
    assert mark(house) == near(black(1, 100, 100, 0.5 * math.sqrt(9 / 525_600)))


def test_a_bare_expiry_date_is_half_past_five_in_the_houses_zone():
    house = holding(option(expiry="2026-03-02"), price("EQNR", 100), price("CALL", volatility=0.5))
    assert mark(house) == near(black(1, 100, 100, 0.5 * math.sqrt(8 / 8760)))
    house.send(settings(time_zone="America/New_York"))
    assert mark(house) == near(black(1, 100, 100, 0.5 * math.sqrt(14 / 8760)))


@pytest.mark.parametrize(
    ("points", "rate"),
    [([[0.5, 0.02], [1.5, 0.06]], 0.05), ([[2, 0.03], [5, 0.1]], 0.03), ([[0.1, 0], [0.5, 0.04]], 0.04)],
)
def test_an_unquoted_forward_is_marked_at_the_theoretical_forward(points, rate):
    house = holding(forward(expiry=ONE_YEAR), curve(points), price("EQNR", 100), dividend_yield=0.01)
    assert mark(house) == near(100 * math.exp(rate - 0.01))


def test_a_quoted_forward_follows_the_underlyings_change_since():
    house = holding(forward(), price("EQNR", 100), price("FWD", 103))
    house.send(price("EQNR", 90), at="09:31")
    assert mark(house) == 93
    house.send(price("FWD", 97), price("EQNR", 95), at="09:32")
    assert mark(house) == 97


@pytest.mark.parametrize("order", list(permutations(range(4))))
@pytest.mark.parametrize(("second", "wanted"), [(5, 92), (6, 82)])
def test_a_move_that_the_future_showed_up_to_five_seconds_earlier_counts_once_in_any_order(order, second, wanted):
    quotes = [
        ("EQNR", 100, "09:59:00"),
        ("FWD", 91, "10:00:00"),
        ("EQNR", 90, f"10:00:0{second}"),
        ("EQNR", 91, "10:01"),
    ]
    house = holding(forward())
    house.send(*(price(*quotes[each][:2], time=quotes[each][2]) for each in order), at="10:02")
    assert mark(house) == wanted


def test_a_dividend_is_added_to_the_mark_once_the_underlyings_price_is_without_it():
    dividend = {"ex_date": "2026-03-03", "pay_date": "2026-03-12", "amount": 5}
    house = holding(forward(), price("EQNR", 100), price("FWD", 95), dividends=[dividend])
    for at, quotes in ("07:00", []), ("08:00", [price("FWD", 95)]), ("09:00", [price("EQNR", 95)]):
        house.send(*quotes, at=f"2026-03-03T{at}")
        assert mark(house) == 95


def test_a_price_older_than_the_one_held_is_ignored():
    house = holding(forward(), price("EQNR", 100), price("FWD", 103))
    assert house.send(price("EQNR", 50, time="09:29"), price("FWD", 50, time="09:29")) == []


def test_a_stale_price_stays_in_use_with_a_warning():
    house = holding(forward(), price("EQNR", 100))
    assert house.send(at="09:45") == []
    house.send(at="09:46")
    assert (mark(house), house.requirement()["complete"]) == (100, True)
    assert house.requirement()["warnings"] == ["the price of EQNR is stale"]


def test_without_a_curve_the_rate_is_zero_with_a_warning():
    house = House(*basics()[:-1], forward(multiplier=1000), position("FWD", 1, 0), price("EQNR", 100))
    assert mark(house) == 100
    assert "no NOK curve" in house.requirement()["warnings"][0]
