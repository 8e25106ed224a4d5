"""The desk's commands on files, each against the Python API or the example's own figures."""

import json
from decimal import Decimal

import pytest
from openpyxl import load_workbook
from typer.testing import CliRunner

import marginwire as api
from marginwire_streams.cli import app
from marginwire_streams.console.errors import CannotRun
from tests.support.service import EXAMPLE, ROOT

EXAMPLES = ROOT / "examples"


def run(*arguments, code=0):
    """In this process, since each start of the command costs seconds."""
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result.stdout


def answer(*arguments, **options):
    return json.loads(run(*arguments, "--json", **options))


def test_stress():
    stressed = answer("stress", EXAMPLE, "--shock", "-25%")
    [house] = [each for each in stressed["scenarios"][0]["margin_accounts"] if each["margin_account"] == "HOUSE"]
    assert (house["owed"], house["uncovered_loss"]) == (f"{10_000 * (202 - 186 + 184 / 4):.2f}", "120000.00")
    assert api.load(EXAMPLE).stress(shocks={"price": -0.25})["cover_two"] == Decimal(stressed["cover_two"])
    assert "called now" in run("stress", EXAMPLE)
    days = answer("stress", EXAMPLES / "book", "--history", EXAMPLES / "history.csv", "--worst", 2, "--horizon", 2)
    assert [len(each["scenario"]) for each in days["scenarios"]] == [len("2020-01-01")] * 2


def test_check_and_remedy():
    checked = answer("check", EXAMPLE, "--account", "HOUSE", "--trade", "-400 HAVBRIS-JUN")
    assert (checked["accepted"], checked["largest_quantity"], len(checked["reasons"])) == (False, -200, 1)
    assert "REFUSED" in run("check", EXAMPLE, "--account", "HOUSE", "--trade", "1 HAVBRIS-JUN")
    [trade] = answer("remedy", EXAMPLE, "--account", "HOUSE")["trades"]
    assert trade == {"instrument": "HAVBRIS-JUN", "quantity": -12, "price": 186}  # 43,625 at 3,836.25 each
    assert "-12" in run("remedy", EXAMPLE, "--account", "HOUSE")
    book = api.load(EXAMPLE)
    assert (book.remedy("HOUSE")["trades"], book.check("HOUSE", trade)["accepted"]) == ([trade], True)


def test_members_show_the_premium_that_is_still_to_settle():
    assert "825,000.00" in run("members", EXAMPLE, "--member", "FJELL")
    assert answer("members", EXAMPLE)["members"][0]["deficit"] == "43625.00"
    book = api.load(EXAMPLE)
    assert Decimal(825_000) in [each["amount"] for each in book.member("FJELL")["outlook"]["settlements"]]
    assert book.totals()["credit_groups"][0]["called"] == book.statement()["margin_accounts"][1]["call"]["amount"]


def test_estimate_books_nothing_and_exits_1_for_a_lost_row(tmp_path):
    path = tmp_path / "mine.csv"
    path.write_text("Instrument;Position;Price\nHAVBRIS-JUN;10;186\n")
    [account] = answer("estimate", EXAMPLE, "--positions", path, "--member", "FJELL")["accounts"]
    assert (account["total"], account["complete"]) == ("38362.50", True)
    assert api.load(EXAMPLE).estimate(path, member="FJELL")["accounts"][0]["total"] == Decimal("38362.50")
    unpriced = tmp_path / "unpriced.csv"
    unpriced.write_text("account,instrument,quantity\nCLIENT,HAVBRIS-JUN,10\n")
    assert (
        answer("estimate", EXAMPLE, "--positions", unpriced, "--member", "FJELL")["accounts"][0]["unsettled"] == "0.00"
    )
    assert "name the member" in run("estimate", EXAMPLE, "--positions", unpriced, code=1)
    path.write_text(path.read_text() + "TYPO;1;1\n")
    assert "mine.csv:3: TYPO is not known" in run("estimate", EXAMPLE, "--positions", path, code=1)


def test_action_is_previewed_printed_as_an_event_and_listed(tmp_path):
    change = ("act", "parameter", EXAMPLE, "kind=underlying", "name=HAVBRIS", "price_range=25%", "--by", "kari")
    [call] = answer(*change, "--preview")["calls"]
    assert "increased" in run(*change, "--preview")
    assert api.load(EXAMPLE).preview("underlying", "HAVBRIS", {"price_range": 0.25})["calls"][0]["amount"] == Decimal(
        call["amount"]
    )
    (path := tmp_path / "more.jsonl").write_text(run(*change))
    assert answer("report", EXAMPLE, path)["calls"][0]["amount"] == call["amount"]
    assert [(x["sent_by"], x["status"]) for x in api.load(EXAMPLE, path).actions()] == [("kari", "done")]
    assert "price_range 0.25" in run("actions", EXAMPLE, path)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["act", "deposit", EXAMPLE], "takes member, deposit_id"),
        (["act", "parameter", EXAMPLE, "kind=underlying", "name=HAVBRIS", "range=1"], "`range` is no parameter"),
        (["act", "parameter", EXAMPLE, "kind=underlying", "name=HAVBRIS", "haircut=20"], "`haircut` is '20'"),
        (["act", "confirmation", EXAMPLE, "name=HAVBRIS", "value=184"], "is not suspect"),
        (["stress", EXAMPLE, "--scenario", "none"], "no stored scenario none"),
        (["stress", EXAMPLE, "--shock", "-150%"], "out of range"),
        (["members", EXAMPLE, "--member", "X"], "X has no account"),
    ],
)
def test_what_cannot_be_done_says_why(arguments, message):
    with pytest.raises(CannotRun, match=message):
        run(*arguments)


def test_statement_has_collateral_and_calls_in_each_format(tmp_path):
    run("report", EXAMPLE, "--statement", "--output", tmp_path / "s.xlsx")
    sheets = load_workbook(tmp_path / "s.xlsx")
    assert (sheets["Cover and calls"]["G3"].value, sheets["Collateral"]["I3"].value) == (43_625, 500_000)
    assert "43625.00" in run("report", EXAMPLE, "--statement", "--csv").splitlines()[-1]
    assert '<DfcitAmt Ccy="NOK">43625.00<' in run("report", EXAMPLE, "--format", "secl.005")
    run("report", EXAMPLE, "--format", "colr.003", "--output", f"{tmp_path}/calls/")
    [call] = (tmp_path / "calls").iterdir()
    assert '<DueToPtyA Ccy="NOK">43625.00<' in call.read_text()


def test_time_before_the_first_event_is_the_time_that_was_asked_for():
    early = "2026-01-05T12:00:00+00:00"
    change = answer("explain", EXAMPLE, "--account", "HOUSE", "--from", early)
    assert (change["from"]["time"], change["trades"][0]["trade_id"]) == (early, "T1")
    assert answer("report", EXAMPLE, "--statement", "--at", early)["date"] == "2026-01-05"
