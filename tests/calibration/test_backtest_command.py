import json

import numpy as np
import pytest

from marginwire_streams.console.errors import CannotRun
from tests.calibration.prices import EXAMPLES, business_days, run, walk, write_events, write_history
from tests.support import events as e

OPTIONS = [*e.basics(), e.option(), e.price("EQNR", 100), e.price("CALL", volatility=0.3), e.position("CALL", -10, 0)]


def books(*arguments):
    return {book["name"]: book for book in json.loads(run("backtest", "--json", *arguments).stdout)["books"]}


@pytest.mark.parametrize("with_accounts", [False, True])
def test_changing_the_future_changes_no_earlier_margin(tmp_path, with_accounts):
    files = [write_events(tmp_path / "e.jsonl", *OPTIONS)] if with_accounts else []
    calm = {"EQNR": walk(600), "B": walk(600, seed=2), "IV": walk(600, seed=3) / 4}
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


def test_an_accounts_options_are_revalued(tmp_path):
    history = write_history(tmp_path / "h.csv", EQNR=[50] * 300 + [60] * 2, IV=[30] * 300 + [40] * 2)
    loss = books(write_events(tmp_path / "e.jsonl", *OPTIONS), history, "--volatility", "IV")["M/A"]["daily"]["loss"]
    house = e.House(*OPTIONS)
    [before] = house.figures("market_value")
    house.send(e.price("EQNR", 120), e.price("CALL", volatility=0.4))
    assert (loss[0], loss[-1]) == pytest.approx((0, before - house.figures("market_value")[0]), abs=0.02)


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
