import csv
import io
import json
import math
import zipfile
from datetime import UTC, datetime

import numpy as np
import pytest

from marginwire_streams.formats.histories import read_history
from marginwire_streams.formats.tables.published import zero_rates
from tests.files.support import events, run


def history(path, name):
    found = read_history([str(path)])
    return {str(day): value for day, value in zip(found.days, found.columns[name], strict=True) if not np.isnan(value)}


@pytest.mark.parametrize(
    ("file", "index", "skip", "column", "form"),
    [
        ("estr_ecb.csv", "ESTR", 1, 2, "%Y-%m-%d"),
        ("saron_six_hsrron.csv", "SARON", 4, 1, "%d.%m.%Y"),
        ("sofr_fred.csv", "SOFR", 1, 1, "%Y-%m-%d"),
        ("sonia_fred.csv", "SONIA", 1, 1, "%Y-%m-%d"),
        ("tona_reformatted.csv", "TONA", 1, 4, "%Y%m%d"),
    ],
)
def test_every_fixing_is_the_files(shared, file, index, skip, column, form):
    path = shared / "data/rates" / file
    rows = list(csv.reader(io.StringIO(path.read_text().replace(";", ","))))[skip:]
    written = {
        f"{datetime.strptime(r[0], form).replace(tzinfo=UTC):%F}": float(r[column]) for r in rows if r and r[column]
    }
    fixings = events(path)
    assert [(each["index"], each["date"]) for each in fixings] == [(index, day) for day in sorted(written)]
    assert [each["rate"] * 100 for each in fixings] == pytest.approx([written[day] for day in sorted(written)])
    assert history(path, index) == written


def test_the_ecbs_rates_come_oldest_first_and_end_at_as_of(shared):
    path = shared / "data/fx/eurofxref-hist.zip"
    with zipfile.ZipFile(path) as archive:
        rows = list(csv.DictReader(io.StringIO(archive.read("eurofxref-hist.csv").decode())))[::-1]
    written = [
        (row["Date"], "EUR", name, float(text))
        for row in rows
        for name, text in row.items()
        if len(name) == 3 and text != "N/A" and row["Date"] < "2001"
    ]
    found = events(path, as_of=datetime(2000, 12, 31, tzinfo=UTC))
    assert [(each["time"][:10], each["base"], each["quote"], each["rate"]) for each in found] == written
    assert history(path, "ISK") == {row["Date"]: float(row["ISK"]) for row in rows if row["ISK"] != "N/A"}


def test_treasury_curves_price_the_files_bonds_at_par(shared):
    path = shared / "data/curves/us_treasury_par.csv"
    rows = {row["Date"]: row for row in csv.DictReader(io.StringIO(path.read_text())) if row["10 Yr"]}
    curves = {each["time"][:10]: each for each in events(path)}
    assert list(curves) == sorted(rows)
    for day, row in rows.items():
        discount = {years: math.exp(-years * rate) for years, rate in curves[day]["points"]}
        coupon = float(row["1 Yr"]) / 200
        assert coupon * discount[0.5] + (1 + coupon) * discount[1] == pytest.approx(1, abs=1e-8)
    assert history(path, "10 Yr") == {day: float(row["10 Yr"]) for day, row in rows.items()}
    result = run("calibrate", "--curve", path, "--currency", "USD")
    assert len(json.loads(result.stdout)["tenors"]) == 13
    assert "par yields" in result.stderr


def test_a_flat_par_curve_is_flat_at_its_continuous_rate():
    points = zero_rates([(years, 0.05) for years in (0.5, 2, 30)])
    assert [rate for _, rate in points] == pytest.approx([2 * math.log(1.025)] * 3)


@pytest.mark.parametrize(
    ("file", "name", "day", "value"),
    [
        ("equities/NESN.SW.csv", "NESN.SW", "1990-01-03", 4.788094),
        ("equities/vix_daily.csv", "VIX", "2026-07-23", 18.7),
        ("equities/index_sp500.csv.gz", "SP500", "2022-12-28", 3783.22),
        ("equities/sp500_20_stocks.csv.gz", "AAPL", "2022-12-28", 125.674),
        ("intraday/yahoo_SPY_1m_2025-05.csv", "SPY", "2025-05-16", 590.3400268554688),
    ],
)
def test_price_histories(shared, file, name, day, value):
    assert history(shared / "data" / file, name)[day] == value


def test_minute_bars_are_prices(shared):
    first = events(shared / "data/intraday/yahoo_SPY_1m_2025-05.csv")[0]
    assert first == {"type": "price", "time": "2025-05-09T13:44:00Z", "instrument": "SPY", "price": 566.2100219726562}


@pytest.mark.parametrize(
    ("name", "spot", "symbol", "quote", "exercise"),
    [
        ("SPY", 450.81, "SPY260116P00670000", (220.5, 0.2698), "american"),
        ("SPX", 4505.1001, "SPX251219P12000000", (6364.4, 0.2062), "european"),
    ],
)
def test_cboe_chains(shared, name, spot, symbol, quote, exercise):
    chain = events(shared / f"data/options/cboe_{name.lower()}_2023-09-14.csv")
    found = {(each["type"], each.get("instrument")): each for each in chain}
    assert (found["price", name]["price"], found["price", name]["time"]) == (spot, "2023-09-14T20:31:00Z")
    assert (found["price", symbol]["price"], found["price", symbol]["volatility"]) == quote
    assert found["instrument", symbol]["exercise"] == exercise
    assert ("refused", None) not in found
