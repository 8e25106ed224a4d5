import json

import openpyxl
import pytest

from marginwire_streams.console.errors import CannotRun
from tests.files.support import BOOK, NOON, accounts, events, run, write

HELD = "member,account,symbol,position,price\n"


@pytest.mark.parametrize(
    ("text", "options", "field", "values"),
    [
        ('symbol,price\nA,"1,234"\nB,"1,234.5"', {}, "price", [1234, 1234.5]),
        ("symbol;price\nA;1,234\nB;7,5", {}, "price", [1.234, 7.5]),
        ("symbol;price\nA;1.234\nB;7,5", {}, "price", [1234, 7.5]),
        ("symbol;price\nA;1.234", {"decimal": ","}, "price", [1234]),
        ("symbol,price\nA,1.234\nTOTAL,5\nNA,6", {}, "price", [1.234, 5, 6]),
        ("symbol,bid,ask\nA,1,2", {}, "price", [1.5]),
        ("symbol,IV (%)\nA,4.2", {}, "volatility", [0.042]),
        ("index,date,rate\nX,03/04/2026,1%\nX,25/04/2026,1%", {}, "date", ["2026-04-03", "2026-04-25"]),
        ("index,date,rate\nX,2026-03-02,4.5", {"rate_units": {"": "percent"}}, "rate", [0.045]),
        ("date,time,symbol,price\n2026-03-02,13:00+01:00,A,1", {}, "time", [NOON]),
        ("Papier;Kurs\n007;1", {"columns": {"Papier": "instrument", "price": "Kurs"}}, "instrument", ["007"]),
    ],
)
def test_what_the_file_or_an_option_settles(text, options, field, values, tmp_path):
    assert [each[field] for each in events(write(tmp_path / "t.csv", text), **options)] == values


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ('symbol,price\nA,5\nB,"1,234"', {}, r"t.csv:3: column 'price'.*--decimal"),
        ("index,date,rate\nX,03/04/2026,1%", {}, r"t.csv:2: column 'date'.*--date-order"),
        ("index,date,rate\nX,2026-03-02,4.5", {}, r"t.csv:2: column 'rate'.*--rate-unit"),
        ("underlying,currency,price_range\nA,USD,0.15", {"rate_units": {"": "percent"}}, "looks like a fraction"),
        ("member,account,symbol,qty,price\nM,A,X,1,1", {}, "--type trade or --type position"),
        ("member,account,symbol,Wieviel,price\nM,A,X,1,1", {}, "--map COLUMN=quantity"),
        ("symbol,settle,close\nA,1,2", {}, "may both be"),
        ('symbol,price\nA,"1\nB,2', {}, "t.csv:2: a quote is never closed"),
        ("currency,tenor,rate\nUSD,1Y,4%\nUSD,soon,5%", {}, "t.csv:3: column 'tenor'"),
        ("a,b\n1,2", {}, "--map"),
        ("symbol,price\n", {}, "no rows"),
        ("\n", {}, "is empty"),
        ('[{"type": "clock"},\n', {}, "cut short"),
    ],
)
def test_what_cannot_be_settled_stops_the_command(text, options, message, tmp_path):
    with pytest.raises(CannotRun, match=message):
        events(write(tmp_path / "t.csv", text), **options)


@pytest.mark.parametrize(
    ("row", "reason"),
    [
        ("M,A,Y,ten,1", "column 'position': 'ten' is not a number"),
        ("M,A,Y,1,234,5", "6 cells for 5 columns"),
        ("M,A,Y,1e13,5", "column 'position'"),
        ("M,1.23457E+11,Y,1,1", "rounded"),
        ("M,A,X,2,1", "add them up"),
    ],
)
def test_a_bad_row_is_refused_alone(row, reason, tmp_path):
    found = {each["type"]: each for each in events(write(tmp_path / "t.csv", f"{HELD}M,A,X,1,1\n{row}"))}
    assert (found["position"]["quantity"], found["refused"]["line"]) == (1, 3)
    assert reason in found["refused"]["reason"]


def test_a_formula_with_no_saved_result_is_refused(tmp_path):
    book = openpyxl.Workbook()
    for row in (["symbol", "price", "volatility"], ["A", 5, "=0.1+0.2"]):
        book.active.append(row)
    book.save(tmp_path / "t.xlsx")
    assert "column 'volatility': it holds a formula" in events(tmp_path / "t.xlsx")[0]["reason"]


def test_two_bare_files_lead_to_a_margin_through_one_message(tmp_path):
    write(tmp_path / "positions.csv", "Ticker,Qty\nACME,100\n")
    write(tmp_path / "prices.csv", "Ticker,Close\nACME,50\n")
    with pytest.raises(CannotRun, match="--set") as stopped:
        run("report", tmp_path)
    result = accounts(tmp_path, *str(stopped.value).partition("as in: ")[2].split())
    assert result["NAME"]["total"] == "750.00"  # 15% of 100 × 50


def test_prices_of_what_is_not_held_need_no_ranges(tmp_path):
    write(
        tmp_path / "positions.csv",
        "member,account,account type,ticker,qty,ccy,price range\nM,A,client,Cafe\u0301,100,USD,10%",
    )
    write(tmp_path / "prices.csv", "Ticker,Close\nCafé,50\nOTHER,7\nOTHER260619P00047500,2\n")
    assert accounts(tmp_path)["A"]["total"] == "500.00"
    assert '"reject"' not in run("replay", tmp_path).stdout


def test_a_damaged_first_row_of_a_history_is_not_taken_for_its_header(tmp_path):
    with pytest.raises(CannotRun):
        events(write(tmp_path / "h.csv", "Date,A\n2026-13-45,5\n2026-03-02,6\n"))


def test_a_history_that_ends_before_the_book_gives_its_last_curve_and_misses_no_close(tmp_path):
    write(tmp_path / "h.csv", "Date,1Y\n2026-02-27,4%\n2020-01-02,1%\n")
    write(tmp_path / "c.csv", "currency,tenor,rate\nNOK,1,4%\n")
    book = [path for path in BOOK.iterdir() if path.stem != "curves"]
    asked = [*book, tmp_path / "h.csv", "--set", "currency=NOK"]
    assert accounts(*asked) == accounts(*book, tmp_path / "c.csv") != accounts(*book)
    assert "no close" not in run("report", *asked).stderr


def test_an_occ_symbol_defines_its_option_and_says_what_was_assumed(tmp_path):
    write(tmp_path / "p.csv", f"{HELD}M,A,ACME  260619P00047500,-2,1\n")
    write(tmp_path / "q.csv", "symbol,price,price range\nACME260619P00047500,2,\nACME,50,10%\n")
    [option] = [each for each in events(tmp_path) if each["type"] == "instrument"]
    assert [option[name] for name in ("underlying", "strike", "right", "multiplier")] == ["ACME", 47.5, "put", 100]
    result = run("report", tmp_path, "--json", "--as-of", NOON)
    [account] = json.loads(result.stdout)["accounts"]
    assert (account["market_value"], account["complete"]) == ("-400.00", True)
    assert "multiplier 100" in result.stderr
    assert "no `volatility_range`" in result.stderr


def test_implied_definitions_never_replace_real_ones(tmp_path):
    options = {"price_range": "1%", "currency": "USD"}
    sent = events(
        write(tmp_path / "p.csv", f"time,{HELD}2026-03-02T15:30Z,FJELL,0042,NORDLYS,12500,48.2"), defaults=options
    )
    assert {"account", "underlying"} <= {each["type"] for each in sent}
    later = write(tmp_path / "sent.jsonl", "\n".join(map(json.dumps, events(BOOK) + sent)))
    assert accounts(later) == accounts(BOOK) == accounts(BOOK, "--set", "price_range=1%", "--set", "currency=USD")


def test_the_machines_clock_is_never_used_in_silence():
    assert "the time now" in run("replay", BOOK / "fx.csv").stderr
    assert "the time now" not in run("replay", BOOK / "fx.csv", "--as-of", NOON).stderr


def test_a_dry_run_shows_the_columns_and_needs_no_broker():
    result = run("send", BOOK, "--dry-run")
    assert result.exit_code == 0
    assert "Buy/Sell -> side" in result.stdout


def test_a_what_if_takes_a_table_of_trades(tmp_path):
    trades = write(tmp_path / "trades.csv", "member,account,symbol,qty,price\nFJELL,0042,HAVBRIS-JUN,-10,200.75")
    asked = ["what-if", BOOK, "--account", "0042", "--json"]
    by_file, by_option = run(*asked, "--events", trades), run(*asked, "--trade", "-10 HAVBRIS-JUN @ 200.75")
    assert json.loads(by_file.stdout) == json.loads(by_option.stdout)
