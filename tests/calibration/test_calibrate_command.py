import json

import numpy as np
import pytest

from marginwire_streams.console.errors import CannotRun
from tests.calibration.prices import EXAMPLES, run, walk, write_events, write_history
from tests.support import events as e

DAY, HISTORY = EXAMPLES / "day.jsonl", EXAMPLES / "history.csv"


def lines(result):
    return [json.loads(line) for line in result.stdout.splitlines()]


def test_the_ranges_take_effect_and_keep_the_other_fields(tmp_path):
    result = run("calibrate", DAY, "--history", HISTORY)
    [event] = lines(result)
    assert (event["currency"], event["listed_shares"], event["haircut"]) == ("NOK", 2_000_000, 0.25)
    (tmp_path / "ranges.jsonl").write_text(result.stdout)
    outputs = lines(run("replay", tmp_path / "ranges.jsonl", DAY))
    house = e.matching(outputs, "requirement", account="HOUSE")[-1]
    assert float(house["clean_im"]) == pytest.approx(10_000 * 186 * event["price_range"])


def test_a_bare_history_gives_an_event_a_column_and_says_what_it_assumed():
    result = run("calibrate", HISTORY)
    assert [event["underlying"] for event in lines(result)] == ["HAVBRIS", "NORDLYS", "FJORDKRAN"]
    assert "stock in USD" in result.stderr


def test_an_implied_column_in_percent_sets_the_volatility_range(tmp_path):
    history = write_history(tmp_path / "h.csv", A=walk(400), IV=[20, 20, 24, 24] * 100)
    [event] = lines(run("calibrate", history, "--volatility", "IV"))
    assert event["volatility_range"] == 0.05


def test_too_little_history_warns_and_never_lowers_a_range(tmp_path):
    events = write_events(tmp_path / "e.jsonl", e.underlying(price_range=0.4), e.underlying("NEW"))
    result = run("calibrate", events, "--history", write_history(tmp_path / "h.csv", EQNR=walk(30)))
    assert [event["price_range"] for event in lines(result)] == [0.4]
    assert "EQNR: too little history" in result.stderr
    assert "NEW: no history" in result.stderr


def test_a_volatility_range_in_price_units_is_kept(tmp_path):
    events = write_events(tmp_path / "e.jsonl", e.underlying(volatility_range=8), e.option(model="normal"))
    [event] = lines(run("calibrate", events, "--history", write_history(tmp_path / "h.csv", EQNR=walk(400))))
    assert event["volatility_range"] == 8


def test_a_jump_in_real_data_is_reported(shared):
    result = run("calibrate", shared / "data/equities/sp500_20_stocks.csv.gz", "--only", "RRC")
    assert "RRC: suspect jump on 1990-04-10" in result.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([DAY], "--history"),
        ([HISTORY, "--confidence", "99"], "--confidence"),
        ([HISTORY, "--buffer", "nan"], "--buffer"),
        ([HISTORY, "--currency", "kroner"], "`currency`"),
        ([HISTORY, "--volatility", "VIX"], "not a column"),
        ([HISTORY, "--only", "EQNR"], "not an underlying"),
        ([HISTORY, "--to", "1999-01-01"], "begins after"),
        ([DAY, HISTORY, "--time", "2026-03-01T00:00Z"], "would ignore"),
    ],
)
def test_bad_arguments_are_explained(arguments, message):
    with pytest.raises(CannotRun, match=message):
        run("calibrate", *arguments)


def test_an_infinite_price_is_refused(tmp_path):
    with pytest.raises(CannotRun):
        run("calibrate", write_history(tmp_path / "h.csv", A=[5, float("inf"), 6]))


def test_charges_are_proposed_with_what_they_rest_on_unless_only_ranges_are_asked_for(tmp_path):
    spot = walk(400)
    history = write_history(tmp_path / "h.csv", EQNR=spot, FUT=spot, FAR=spot + np.tile([0, 0, 2, 2], 100))
    events = write_events(
        tmp_path / "e.jsonl", e.underlying(), e.future(), e.future("FAR", expiry="2027-01-15"), e.price("EQNR", 200)
    )
    result = run("calibrate", events, history)
    [event] = lines(result)
    assert (event["look_ahead_days"], event["extreme_move"], event["calendar_spread"]) == (
        2,
        2,
        pytest.approx(2.5, abs=0.011),
    )
    assert event["short_option_minimum"] == pytest.approx(0.1 * 200 * event["price_range"], rel=0.01)
    assert result.stderr.count(" rests on ") == 4
    assert "extreme_move" not in run("calibrate", events, history, "--ranges-only").stdout


def test_offsets_go_only_to_what_moves_together_and_replace_the_present_groups(tmp_path):
    market = walk(900)
    alike = {name: market * walk(900, 0.005, seed) for seed, name in enumerate("ABC", 2)}
    history = write_history(
        tmp_path / "h.csv", **alike, APART=walk(900, seed=9), INVERSE=1e4 / market, USDNOK=walk(900, seed=7)
    )
    defined = [e.underlying(name, "USD") for name in ("A", "B", "C", "APART", "INVERSE")]
    events = write_events(tmp_path / "e.jsonl", e.account(), *defined, e.offset_group(["A", "APART"], 0.9))
    assert {each["type"] for each in lines(run("calibrate", events, history))} == {"underlying"}
    result = run("calibrate", events, history, "--offsets")
    ended, group, house = lines(result)[5:]
    assert (ended["group"], ended["underlyings"], group["underlyings"]) == ("OG", [], ["A", "B", "C"])
    assert 0.4 < group["allowance"] < 0.65  # 1 − 2.33 × 0.005 × √2 / (1.25 × 2.58 × 0.0112) is 0.54
    assert (house["amend"], house["fx_range"]) == (True, pytest.approx(0.047, abs=0.01))
    (tmp_path / "proposed.jsonl").write_text(result.stdout)
    assert run("replay", events, tmp_path / "proposed.jsonl").exit_code == 0


def test_a_jump_that_is_undone_the_next_day_sets_no_range(tmp_path):
    def range_of(prices, *options):
        result = run("calibrate", write_history(tmp_path / "h.csv", A=prices), *options)
        return lines(result)[0]["price_range"], result.stderr

    clean, ticked = walk(400), walk(400)
    ticked[[300, 350]] /= 10
    value, said = range_of(ticked)
    assert value == pytest.approx(range_of(clean)[0], rel=0.05)
    assert said.count("it sets no range") == 2
    assert range_of(ticked, "--keep-jumps")[0] > 0.8


def test_a_false_last_price_sets_no_charge_and_a_convention_lowers_no_minimum(tmp_path):
    prices, ticks = walk(400), [e.price("EQNR", 100), e.price("EQNR", 1, time="09:31")]
    events = write_events(tmp_path / "e.jsonl", e.underlying(short_option_minimum=8, extreme_move=5), *ticks)
    result = run("calibrate", events, write_history(tmp_path / "h.csv", EQNR=prices))
    [event] = lines(result)
    assert (event["calendar_spread"], event["short_option_minimum"]) == (
        pytest.approx(5 * event["price_range"], rel=0.01),
        8,
    )
    assert "`extreme_move` 2 (it was 5)" in result.stderr
    prices[-1] /= 100
    [event] = lines(run("calibrate", write_history(tmp_path / "h.csv", EQNR=prices)))
    assert event["calendar_spread"] == pytest.approx(0.05 * prices[-2] * event["price_range"], rel=0.05)
