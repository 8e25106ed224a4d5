"""The Monte Carlo VaR against closed forms, and on real history."""

import json
import math
from datetime import date

import numpy as np
import pytest
from scipy import optimize, stats

from marginwire_models.rules.six_lambda import steadied
from marginwire_models.validation import risk_factors
from marginwire_models.validation.exposures import Exposures
from marginwire_models.validation.history import History, find_stress, returns
from marginwire_models.validation.scenarios import CannotValidate
from marginwire_models.validation.simulation import Simulation
from marginwire_models.validation.value_at_risk import Validation
from marginwire_schemas.codec import decode
from marginwire_streams.formats.histories import read_history
from tests.support import events as e
from tests.support.service import marginwire

Z = stats.norm.ppf(0.99)
DAYS = np.busday_offset("2020-01-01", np.arange(1001))
STRESS = [(DAYS[1].item(), DAYS[250].item())]


def history(volatilities, correlation=0.0, stress_rise=1.0):
    """Each regime has exactly these moments, and tails no heavier than the normal's, so it is simulated as normal."""
    count, chance, blocks = len(volatilities), np.random.default_rng(5), []
    for days, rise in ((250, stress_rise), (750, 1)):
        white = np.linalg.qr(chance.uniform(-1, 1, (days, count)))[0] * math.sqrt(days)
        mixed = white @ np.linalg.cholesky(np.full((count, count), correlation) + (1 - correlation) * np.eye(count)).T
        blocks.append(mixed * list(volatilities.values()) * rise)
    prices = 100 * np.cumprod(1 + np.vstack([np.zeros(count), *blocks]), axis=0)
    return History(DAYS, dict(zip(volatilities, prices.T, strict=True)))


def validated(past, *houses, **settings):
    exposures = Exposures()
    for house in houses:
        exposures.add(house.engine)
    simulation = Simulation(**{"stress": STRESS} | settings)
    return {each.credit_group: each for each in Validation(exposures, past, simulation).lambdas()}


def holding(name, units, kind="stock", currency="NOK", member="M", **fields):
    listed = [e.underlying(name, currency, kind=kind, **fields), e.price(name, 100)]
    return [*listed, e.position(name, units, 100, member=member)]


def book(*events):
    return e.House(e.member(), e.account(), e.curve(), *events)


def assert_near(result, expected):
    assert abs(result.var - expected) < 3 * result.var_error < 0.03 * expected


@pytest.mark.parametrize(("kind", "days"), [("stock", 2), ("fixed_income", 7)])
@pytest.mark.parametrize("units", [10_000, -10_000])
def test_linear_position_agrees_with_the_closed_form_at_its_horizon(kind, days, units):
    result = validated(history({"U": 0.01}), book(*holding("U", units, kind)))["M"]
    assert_near(result, Z * 1e6 * 0.01 * math.sqrt(days))
    assert (result.clean_im, result.value) == (100_000, 1)


def test_mixed_book_agrees_with_the_closed_form():
    house = book(*holding("A", 10_000), *holding("B", -4000), *holding("BOND", 30_000, "fixed_income"))
    daily, days = np.array([1e6 * 0.02, -4e5 * 0.015, 3e6 * 0.004]), np.array([2, 2, 7])
    covariance = np.outer(daily, daily) * (0.4 + 0.6 * np.eye(3)) * np.minimum.outer(days, days)
    result = validated(history({"A": 0.02, "B": 0.015, "BOND": 0.004}, 0.4), house)["M"]
    assert_near(result, Z * math.sqrt(covariance.sum()))
    shares = {each.underlying: each.var / result.var for each in result.contributors}
    assert shares == pytest.approx(
        {"A": covariance[0].sum() / covariance.sum(), "BOND": covariance[2].sum() / covariance.sum()}, abs=0.04
    )


def test_exactly_a_quarter_of_the_scenarios_is_stressed():
    result = validated(history({"U": 0.01}, stress_rise=3), book(*holding("U", 10_000)))["M"]
    deviation = 1e6 * 0.01 * math.sqrt(2)

    def above(loss):
        return 0.75 * stats.norm.sf(loss / deviation) + 0.25 * stats.norm.sf(loss / (3 * deviation)) - 0.01

    assert_near(result, optimize.brentq(above, 0, 1e6))
    regimes = [risk_factors.Regime(np.array([[size]]), math.inf) for size in (0.0, 1.0)]
    assert np.count_nonzero(risk_factors.simulate(regimes, {0: 2}, 20_004, (1, 0), lambda share: None)[0]) == 5001


def test_sampling_error_is_the_spread_between_seeds_and_a_seed_repeats():
    past, house = history({"U": 0.01}), book(*holding("U", 10_000))
    runs = [validated(past, house, scenarios=10_000, seed=seed)["M"] for seed in range(40)]
    assert np.std([run.var for run in runs]) == pytest.approx(np.mean([run.var_error for run in runs]), rel=0.3)
    assert validated(past, house, scenarios=10_000, seed=0)["M"] == runs[0]


def test_fat_tails_and_stress_periods_are_found_in_the_history():
    daily = 0.01 * np.random.default_rng(1).standard_t(6, (3000, 9))
    daily[1000:1300] *= 4
    stressed = find_stress(daily)
    ordinary, extreme = risk_factors.estimate(daily, stressed)
    assert stressed[1000:1300].sum() > 285
    assert 5 < ordinary.degrees_of_freedom < 9
    assert extreme.volatilities / ordinary.volatilities == pytest.approx(4, rel=0.2)


def test_options_are_revalued_at_each_price_and_volatility():
    series = [e.option(right, right, underlying="U", expiry="2026-05-01T09:30+01:00") for right in ("call", "put")]
    quotes = [e.price("U", 100), e.price("call", volatility=0.2), e.price("put", volatility=0.2)]
    house = book(e.underlying("U"), *series, *quotes, e.position("call", -100, 0), e.position("put", -100, 0))

    def straddle(spot, volatility):
        deviation = volatility * math.sqrt(60 / 365)
        upper = np.log(spot / 100) / deviation + deviation / 2
        return 10_000 * (spot * (2 * stats.norm.cdf(upper) - 1) - 100 * (2 * stats.norm.cdf(upper - deviation) - 1))

    results = []
    for size in (0, 0.05):
        past = history({"U": 0.01, "IV": 0.05}, -0.6)
        past.columns["IV"] = 0.2 * np.exp(np.cumsum(np.nan_to_num(returns(past.columns["IV"])) * size / 0.05))
        price, own = np.random.default_rng(2).standard_normal((2, 2_000_000)) * math.sqrt(2)
        volatility = 0.2 * np.exp(size * (-0.6 * price + 0.8 * own) * math.sqrt(30 / 60))
        results.append(validated(past, house, volatility=[("U", "IV")])["M"])
        assert_near(results[-1], np.quantile(straddle(100 + price, volatility) - straddle(100, 0.2), 0.99))
    assert results[1].var > 1.4 * results[0].var
    assert validated(past, house)["M"].var > 1.05 * results[0].var, "realised volatility stands in"


def customer(name, **holdings):
    return [
        e.account(name, kind="customer"),
        *(e.position(x, units, 100, account=name) for x, units in holdings.items()),
    ]


def test_a_customers_gain_offsets_nothing_but_the_houses_gain_covers_a_customer():
    past, one_side = history({"U": 0.01}), Z * 1e6 * 0.01 * math.sqrt(2)
    assert_near(validated(past, book(*holding("U", 10_000), *customer("C", U=-10_000)))["M"], one_side)
    both = book(*holding("U", 0), *customer("C", U=10_000), *customer("D", U=-10_000))
    assert_near(validated(past, both)["M"], one_side * stats.norm.ppf(0.995) / Z)
    assert (
        validated(past, book(*holding("U", 10_000), e.account("H"), e.position("U", -10_000, 100, account="H")))[
            "M"
        ].var
        == 0
    )


def test_many_customers_get_exactly_the_loss_of_valuing_each_in_every_scenario():
    chance, names = np.random.default_rng(3), list("UVWXYZ")
    units = chance.integers(-900, 900, (40, 6)) * (chance.random((40, 6)) < 0.6)
    customers = [
        x for n, row in enumerate(units[1:].tolist()) for x in customer(f"C{n}", **dict(zip(names, row, strict=True)))
    ]
    exposures = Exposures()
    exposures.add(
        book(*(x for each in zip(names, units[0].tolist(), strict=True) for x in holding(*each)), *customers).engine
    )
    run = Validation(exposures, history(dict.fromkeys(names, 0.01), 0.7), Simulation(20_004, stress=STRESS))
    gains = 100 * units @ np.array([run.scenarios.returns[name] for name in names], float)
    losses = np.maximum(-gains[1:], 0).sum(axis=0) - gains[0]
    assert run.lambdas()[0].var == pytest.approx(np.quantile(losses, 0.99, method="inverted_cdf"), rel=1e-5)


def test_a_groups_lambda_does_not_depend_on_what_others_hold():
    chance = np.random.default_rng(4)
    daily = 0.02 * chance.standard_t(5, (1001, 41))
    daily[100:250, 0] *= 3
    daily[600:800, 1:] *= 2
    names = ["U", "USDNOK", *(f"S{n}" for n in range(39))]
    past = History(DAYS, dict(zip(names, 100 * np.exp(np.cumsum(daily, axis=0)).T, strict=True)))
    call = [e.option(underlying="U"), e.price("CALL", volatility=0.3), e.position("CALL", -50, 0)]
    own = [*holding("U", 10_000, daily_volume=5000), *call, *holding("NEW", 100)]
    others = [e.member("N"), e.account(member="N"), e.position("U", 10**7, 100, member="N"), e.fx("USD", "NOK", 10)]
    others += [x for name in names[2:-1] for x in holding(name, 1, currency="USD", member="N")]
    others += holding(names[-1], 1, "fixed_income", member="N")
    alone, among = (validated(past, book(*each), stress=[], scenarios=20_000)["M"] for each in (own, own + others))
    assert alone == among
    assert alone.value > 1


@pytest.mark.parametrize("column", ["USDNOK", "NOK/USD"])
def test_value_held_in_another_currency_is_exposed_to_the_rate(column):
    loan = [e.underlying("U", "USD"), e.loan(underlying="U"), e.price("U", 100), e.position("LOAN", -1000, 0)]
    result = validated(history({"U": 0.002, column: 0.004}), book(e.fx("USD", "NOK", 10), *loan))["M"]
    assert_near(result, Z * 1e6 * math.hypot(0.002, 0.004) * math.sqrt(2))


def test_members_of_a_group_net_across_shards_and_their_liquidity_is_judged_together():
    def shard(member, units):
        owner = [e.member(member, credit_group="G"), e.account(member=member)]
        return e.House(*owner, *holding("U", units, member=member, daily_volume=4000))

    result = validated(history({"U": 0.01}), shard("M", 10_000), shard("N", -2000))["G"]
    assert_near(result, Z * 800_000 * 0.01 * math.sqrt(8))  # 8,000 units take eight days at 1,000 a day
    assert (result.clean_im, result.contributors[0].stretch) == (120_000, 2)


def test_underlying_with_too_little_history_is_charged_on_top_with_a_warning():
    past = history({"U": 0.01, "NEW": 0.01}, 0.99)
    past.columns["NEW"][:-50] = np.nan
    result = validated(past, book(*holding("U", 10_000), *holding("NEW", -10_000, price_range=0.15)))["M"]
    assert_near(result, Z * 1e6 * 0.01 * math.sqrt(2) + 150_000)
    assert "NEW has too little history" in result.warnings[0]
    assert f"the history of U ends on {DAYS[-1]}" in result.warnings[1]


def test_stress_periods_outside_the_history_are_refused():
    with pytest.raises(CannotValidate, match="hold 0 days"):
        validated(history({"U": 0.01}), book(*holding("U", 1)), stress=[(date(1990, 1, 1), date(1991, 1, 1))])


def test_sampling_noise_does_not_move_lambda_but_a_real_change_does():
    past, house, in_force, changes = history({"U": 0.05}), book(*holding("U", 10_000)), 1.0, 0
    for seed in range(12):
        run = validated(past, house, seed=seed)["M"]
        value = steadied(run.value, run.var_error / run.clean_im, in_force)
        changes, in_force = changes + (value != in_force), value
    assert changes == 1
    assert steadied(in_force * 1.05, run.var_error / run.clean_im, in_force) == in_force * 1.05


def test_on_real_history_only_an_illiquid_book_gets_a_lambda_and_it_rises_with_size(shared):
    past = read_history([str(shared / "data" / "equities" / "sp500_20_stocks.csv.gz")])
    assert np.isfinite(returns(past.columns["AMD"])[1:]).all()

    def lambda_of(names, value):
        terms = {"price_range": 0.12, "daily_volume": 500_000}
        positions = [event for name in names for event in holding(name, value / 100 / len(names), **terms)]
        return validated(past, book(*positions), stress=[], scenarios=20_000)["M"].value

    assert lambda_of(past.columns, 2e8) == 1
    assert 1 < lambda_of(["AMD"], 2e8) < lambda_of(["AMD"], 4e8)


def test_command_prints_lambda_events_that_can_be_sent(tmp_path):
    past = history({"HAVBRIS": 0.08})
    rows = "".join(f"{day},{price}\n" for day, price in zip(past.days, past.columns["HAVBRIS"], strict=True))
    (tmp_path / "history.csv").write_text("Date,HAVBRIS\n" + rows)
    arguments = ("validate", "examples/day.jsonl", "--history", tmp_path / "history.csv", "--scenarios", 4000)
    [line] = marginwire(*arguments, "--json").stdout.splitlines()
    event, unknown = decode(line.encode())
    assert (event.credit_group, unknown) == ("FJELL", ())
    assert 1 < event.value == pytest.approx(json.loads(line)["var"] / json.loads(line)["clean_im"])
    assert "HAVBRIS 100%" in marginwire(*arguments).stdout
