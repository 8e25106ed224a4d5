import json
import math
from datetime import date

import numpy as np
import pytest

from marginwire_models.validation.calibration import Settings
from marginwire_models.validation.proposed_offsets import proposed_groups
from marginwire_models.validation.underlying_history import history_of
from marginwire_schemas.codec import decode
from marginwire_streams.console.errors import CannotRun
from marginwire_streams.formats.histories import read_history
from tests.calibration.prices import EXAMPLES, business_days, run, walk, write_events, write_history
from tests.support import events as e

OPTIONS = [*e.basics(), e.option(), e.price("EQNR", 100), e.price("CALL", volatility=0.3), e.position("CALL", -10, 0)]


def hedge_margin(one, other, allowance):
    """From each side's own margin."""
    at_the_cap = one + other - 0.8 * (one + other - abs(one - other))
    return np.maximum(np.maximum(one - allowance * other, other - allowance * one), at_the_cap)


def books(*arguments):
    return {book["name"]: book for book in json.loads(run("backtest", "--json", *arguments).stdout)["books"]}


@pytest.mark.parametrize("with_accounts", [False, True])
def test_changing_the_future_changes_no_earlier_margin(tmp_path, with_accounts):
    files = [write_events(tmp_path / "e.jsonl", *OPTIONS)] if with_accounts else ["--options"]
    calm = {"EQNR": walk(600), "B": walk(600) * walk(600, seed=2) / 100, "IV": walk(600, seed=3) / 4}
    calm["B"][399] *= 3  # only the next day shows whether that was true
    wild = {name: np.r_[values[:400], values[400:] * walk(200, 0.1) / 70] for name, values in calm.items()}
    wild["B"][400:] = np.nan
    before, after = (
        books(*files, write_history(tmp_path / "h.csv", **columns), "--volatility", "IV") for columns in (calm, wild)
    )
    for name, book in before.items():
        known = book["daily"]["day"].index(str(business_days(600)[400]))
        for figure in ("margin", "var"):
            assert book["daily"][figure][:known] == after[name]["daily"][figure][:known]
        assert book["daily"]["margin"][known:] != after[name]["daily"]["margin"][known:]


def test_a_days_margin_is_what_calibrate_gave_then_and_its_loss_is_what_followed(tmp_path):
    a, b = walk(400), walk(400, 0.02, seed=2)
    history, day = write_history(tmp_path / "h.csv", A=a, B=b), str(business_days(400)[350])
    ranges = [json.loads(line)["price_range"] for line in run("calibrate", history, "--to", day).stdout.splitlines()]
    found = books(history, "--from", day, "--to", day)
    for name, (sign_a, sign_b) in {"long": (1, 1), "short": (-1, -1), "hedged": (1, -1)}.items():
        gain = 500_000 * (sign_a * (a[352] / a[350] - 1) + sign_b * (b[352] / b[350] - 1))
        assert found[name]["daily"]["margin"] == pytest.approx([500_000 * sum(ranges)], abs=0.02)
        assert found[name]["daily"]["loss"] == pytest.approx([-gain], abs=0.02)


def test_a_crash_is_an_exceedance_for_the_long_book_alone(tmp_path):
    prices, days = walk(400), business_days(400)
    prices[350:] *= 0.7
    found = books(write_history(tmp_path / "h.csv", A=prices), "--period", f"crash={days[345]}:{days[355]}")
    assert {name: book["periods"]["crash"]["exceedances"] for name, book in found.items()} == {"long": 2, "short": 0}


def test_a_loss_runs_through_a_halt_to_the_next_price(tmp_path):
    halted = np.r_[walk(350), np.full(7, np.nan), walk(400)[357:] * 0.75]
    daily = books(write_history(tmp_path / "h.csv", A=halted, B=[50] * 400))["long"]["daily"]
    loss = daily["loss"][daily["day"].index(str(business_days(400)[349]))]
    assert loss == pytest.approx(500_000 * (1 - halted[357] / halted[349]), abs=0.02)


def test_an_accounts_options_are_revalued_and_age(tmp_path):
    history = write_history(tmp_path / "h.csv", EQNR=[50] * 300 + [60] * 2, IV=[30] * 300 + [40] * 2)
    loss = books(write_events(tmp_path / "e.jsonl", *OPTIONS), history, "--volatility", "IV")["M/A"]["daily"]["loss"]
    house = e.House(*OPTIONS)
    [before] = house.figures("market_value")
    house.send(e.price("EQNR", 100), at="2026-03-06T09:30")  # the last loss runs from a Thursday to a Monday
    assert loss[-6] == pytest.approx(before - house.figures("market_value")[0], abs=0.02)
    house.send(e.price("EQNR", 120), e.price("CALL", volatility=0.4))
    assert loss[-1] == pytest.approx(before - house.figures("market_value")[0], abs=0.02)


def test_options_are_held_to_expiry_so_a_writer_in_a_still_market_earns_each_premium(tmp_path):
    history = write_history(tmp_path / "h.csv", A=[50] * 400, IV=[20] * 400)
    found = books(history, "--options", "--volatility", "IV", "--horizon", 1)
    written, bought = (found[f"{each} straddles"]["daily"] for each in ("written", "bought"))
    months = np.array([date.fromisoformat(day).toordinal() // 30 for day in written["day"]])
    for month in np.unique(months)[1:-1]:
        first = date.fromisoformat(written["day"][months.searchsorted(month)]).toordinal()
        premium = 1e6 * 0.2 * math.sqrt((30 - first % 30) / 365) * math.sqrt(2 / math.pi)
        assert np.array(written["loss"])[months == month].sum() == pytest.approx(-premium, rel=1e-3)
        assert bought["margin"][months.searchsorted(month)] <= premium


def test_cost_and_coverage_are_shown_with_and_without_offsets(tmp_path):
    history = write_history(tmp_path / "h.csv", A=walk(600), B=walk(600) * walk(600, 0.004, 2) / 100)
    day = str(business_days(600)[8 * 63])  # of a quarterly review
    *ranges, group = (
        json.loads(each) for each in run("calibrate", history, "--to", day, "--offsets").stdout.splitlines()
    )
    sides = sorted(500_000 * each["price_range"] for each in ranges)
    hedged = books(history, "--from", day, "--to", day)["hedged"]["periods"]["whole period"]
    assert hedged["average_margin_without_offsets"] == pytest.approx(sum(sides), abs=0.02)
    assert hedged["average_margin"] == pytest.approx(hedge_margin(*sides, group["allowance"]), abs=0.02)
    assert "With and without offsets" in run("backtest", history).stdout


def test_futures_with_no_underlying_price_move_on_their_own_quotes(tmp_path):
    events = write_events(tmp_path / "e.jsonl", *e.basics(), e.future(), e.price("FUT", 80), e.position("FUT", 10, 75))
    found = books(events, write_history(tmp_path / "h.csv", EQNR=[50] * 300 + [45] * 2))
    assert found["M/A"]["daily"]["loss"][-1] == 8000


def test_an_account_with_a_holding_that_has_no_history_is_left_out(tmp_path):
    other = [e.account("B"), e.underlying("NEW"), e.price("NEW", 5), e.position("NEW", 9, 5, account="B")]
    events = write_events(tmp_path / "e.jsonl", *OPTIONS, *other)
    result = run("backtest", events, write_history(tmp_path / "h.csv", EQNR=walk(300)))
    assert "M/B: not tested, because it holds NEW" in result.stderr
    assert "M/A" in result.stdout
    assert "M/B" not in result.stdout


def test_the_report_is_self_contained_and_escapes_names(tmp_path):
    history, page = write_history(tmp_path / "h.csv", **{"<i>A": walk(300)}), tmp_path / "report.html"
    run("backtest", history, "--html", page, "--period", "<i>late=2026-02-01:2026-03-01")
    text = page.read_text(encoding="utf-8")
    assert text.count("<svg") == 4
    assert "&lt;i&gt;A" in text
    assert not any(part in text for part in ("<i>", "<script", "src=", "href=", "url("))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--from", "2030-01-01"], "no day to test"),
        (["--from", "2005"], "--from must be a date"),
        (["--period", "x=2020"], "--period"),
        (["--from", "2026-02-01", "--html", EXAMPLES], "cannot write"),
    ],
)
def test_bad_arguments_are_explained(arguments, message):
    with pytest.raises(CannotRun, match=message):
        run("backtest", EXAMPLES / "history.csv", *arguments)


def test_the_defaults_cover_twenty_stocks_from_2005_to_2022(shared):
    found = books(shared / "data/equities/sp500_20_stocks.csv.gz", "--from", "2005-01-01")
    assert list(found) == ["long", "short", "hedged"]
    for book in found.values():
        assert list(book["periods"]) == ["whole period", "2008", "March 2020"]
        assert book["periods"]["whole period"]["coverage"] >= 0.99
    hedged = found["hedged"]["periods"]["whole period"]
    assert hedged["average_margin"] <= 0.45 * hedged["average_margin_without_offsets"]


def test_every_long_short_pair_of_the_twenty_stocks_keeps_its_coverage_with_offsets(shared):
    past, settings = read_history([str(shared / "data/equities/sp500_20_stocks.csv.gz")]), Settings()
    stocks = {
        name: history_of(
            decode(e.raw(e.underlying(name, time="09:00")))[0], past.days, prices, None, settings, options=False
        )
        for name, prices in past.columns.items()
    }
    days, exceeded = range(past.days.searchsorted(np.datetime64("2005-01-01")), len(past.days) - 2), np.zeros((20, 20))
    for day in days:
        if day % 63 == 0 or day == days[0]:
            review, allowances = day - day % 63, np.full((20, 20), np.nan)
            for group in proposed_groups(
                [(x.definition_on(review), x.column.known_on(review)) for x in stocks.values()], settings
            ):
                inside = np.isin(list(stocks), group.underlyings)
                allowances[np.outer(inside, inside)] = group.allowance
        ranges, moves = np.array([(each.price_ranges[day], each.price_moves[day]) for each in stocks.values()]).T
        margins = np.where(
            np.isnan(allowances), ranges[:, None] + ranges, hedge_margin(ranges[:, None], ranges, allowances)
        )
        exceeded += moves - moves[:, None] > margins
    assert 0 < exceeded.max() / len(days) <= 0.01, exceeded.max() / len(days)
