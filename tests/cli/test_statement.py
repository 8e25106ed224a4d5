import csv
import io
import json
from decimal import Decimal
from pathlib import Path

import pytest
from openpyxl import load_workbook

from tests.support import events as e
from tests.support.service import marginwire

PARTS = ["clean_im", "im_lambda", "im_rc", "im", "im_concentration", "market_value", "receivables", "unsettled"]


@pytest.fixture(scope="module")
def report():
    """A is scaled by 15% on two of its three underlyings, at factors that leave odd cents. N holds nothing."""
    events = [e.member(risk_coefficient=1.333), e.lambda_(1.777), e.account(), e.member("N"), e.account(member="N")]
    events += [e.curve(), e.concentration_limit([(1000, 0.15, 1100), (5000, 0.3, 5100)])]
    for name, group, price in (("EQNR", "G", 33.37), ("DNB", "G", 21.11), ("YAR", None, 7.77)):
        events += [e.underlying(name, market_group=group, listed_shares=2020), e.price(name, price)]
        events.append(e.trade(name, 101, price + 0.013, trade_id=name))
    events.append(e.end_of_day())
    text = "".join(json.dumps(each | {"time": e.instant("18:00").isoformat()}) + "\n" for each in events)

    def run(*options):
        result = marginwire("report", "-", *options, stdin=text)
        assert result.returncode == 0, result.stderr
        return result.stdout

    return run


def rows_of(text):
    return list(csv.DictReader(io.StringIO(text)))


def test_statement_adds_up_exactly_and_is_the_same_in_each_format(report):
    account, empty = json.loads(report("--statement", "--json"))["accounts"]
    underlyings = account["underlyings"]
    for name in PARTS:
        assert sum(Decimal(row[name]) for row in underlyings) == Decimal(account[name])
    assert sum(Decimal(row["margin"]) for row in underlyings) == Decimal(account["total"])
    assert [(row["underlying"], float(row["im_concentration"]) > 0) for row in underlyings] == [
        ("DNB", True),
        ("EQNR", True),
        ("YAR", False),
    ]
    assert (empty["total"], empty["underlyings"]) == ("0.00", [])

    *rows, last = rows_of(report("--statement", "--csv"))
    assert [[row[name] for name in PARTS] for row in rows] == [[row[name] for name in PARTS] for row in underlyings]
    assert {(row["date"], row["account_total"]) for row in rows} == {(e.DAY, account["total"])}
    assert (last["member"], last["margin"]) == ("N", "0.00")

    table = report("--statement", "--member", "M")
    assert f"Statement of M for {e.DAY}" in table
    assert "Statement of N" not in table
    [total] = [line.split() for line in table.splitlines() if "= total" in line]
    assert total[-9:] == [f"{Decimal(account[name]):,}" for name in (*PARTS, "total")]


def test_headroom_shows_each_limits_use_in_each_format(report):
    rows = [row for row in json.loads(report("--headroom", "--json")) if row["member"] == "M"]
    *positions, scaled = rows
    assert [(row["value"], row["threshold"], row["left"], row["used"]) for row in positions] == [
        (101, 202, 101, 0.5)
    ] * 3
    assert (scaled["subject"], scaled["tier"], scaled["threshold"], scaled["down"]) == ("G", 1, "5000.00", "1100.00")
    assert float(scaled["value"]) == pytest.approx(101 * (33.37 + 21.11) * 0.1 * 1.777 * 1.333 * 1.15, abs=0.03)
    assert Decimal(scaled["value"]) + Decimal(scaled["left"]) == 5000
    as_csv = rows_of(report("--headroom", "--csv", "--member", "M"))
    assert [(row["subject"], row["left"]) for row in as_csv] == [(row["subject"], str(row["left"])) for row in rows]
    assert f"{Decimal(scaled['left']):,}" in report("--headroom")


def test_headroom_with_no_limits_says_what_a_limit_needs():
    book = json.dumps(e.account() | {"time": e.instant("09:00").isoformat()})
    assert "needs `listed_shares`" in marginwire("report", "-", "--headroom", stdin=book).stdout
    assert json.loads(marginwire("report", "-", "--headroom", "--json", stdin=book).stdout) == []


def test_statement_and_explanation_show_a_correction_in_each_format(tmp_path):
    case, path = Path(__file__).parents[1] / "cases" / "late-multiplier.jsonl", tmp_path / "statement.xlsx"
    [row] = json.loads(marginwire("report", case, "--statement", "--json").stdout)["accounts"][1]["corrections"]
    assert (row["amount"], row["close_date"], row["reason"]) == ("-900000.00", e.DAY, "the `multiplier` of F changed")
    text = f"-900,000.00 NOK of variation in U for the close of {e.DAY} (settlement {row['settlements'][0]})"
    for options in (["report", "--statement"], ["report", "--statement", "--csv"], ["explain", "--account", "B"]):
        assert text in marginwire(*options, case).stdout
    assert marginwire("report", case, "--statement", "--output", path).returncode == 0
    head, _, cells = load_workbook(path)["Corrections"].values
    assert [dict(zip(head, cells, strict=True))[name] for name in ("id", "amount")] == [row["id"], -900_000]
