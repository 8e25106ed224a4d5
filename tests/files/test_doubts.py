"""Where the reader is unsure it says so, and each refusal has a way forward. A share's margin is 15% of its value."""

import csv
import io
import json
import os
import random
import re
import shlex
import shutil
import zipfile
from datetime import date

import pytest
import xlwt

import marginwire
from marginwire_streams.console.errors import CannotRun
from marginwire_streams.formats.derivatives import looks_like_derivative
from marginwire_streams.formats.tables.symbols import option_terms
from tests.files.support import BOOK, as_csv, run, tables, write

SETTINGS = shlex.split("--set member=M --set account=A --set currency=USD --set price_range=15% --as-of 2026-03-03")
TRADES, POSITIONS = "Date,Symbol,Side,Quantity,Price\n", "Symbol,Position,Close\n"
UNSIDED = "Date,Symbol,Quantity,Price"


def outcome(*arguments):
    """The summed IM if all is complete, or else what was said."""
    try:
        result = run("report", "--json", *arguments)
    except CannotRun as error:
        return str(error)
    accounts = json.loads(result.stdout)["accounts"]
    if result.exit_code == 0 and all(each["complete"] for each in accounts):
        return sum(float(each["im"]) for each in accounts)
    assert not all(each["complete"] for each in accounts)
    return result.stderr + result.stdout


@pytest.fixture
def margin(tmp_path):
    prices = write(tmp_path / "prices.csv", "Symbol,Close\nACME,50\n")
    return lambda text, options="": outcome(
        write(tmp_path / ("trades.csv" if text.startswith(UNSIDED) else "export.csv"), text),
        prices,
        *SETTINGS,
        *shlex.split(options),
    )


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ("Date,What,Symbol,Quantity,Price\n2026-03-02,Buy,ACME,30,50\n2026-03-02,YOU SOLD ACME,ACME,20,50", 75),
        ("Date,Type,Symbol,Quantity,Price\n2026-03-02,Buy,ACME,10,50\n2026-03-02,Deposit,,,", 75),
        ("Datum;Geschäftsart;WKN;Stück;Kurs\n02.03.2026;Kauf;ACME;30;50,0\n02.03.2026;Verkauf;ACME;20;50,0", 75),
        ("Date;Sens;Titre;Quantité;Cours\n2 mars 2026;Achat;ACME;30;50\n2 mars 2026;Vente;ACME;20;50", 75),
        ("Handelsdag\tTransaksjonstype\tVerdipapir\tAntall\tKurs\n2026-03-02\tKJØPT\tACME\t10\t50", 75),
        (TRADES[:-1] + ",Result\n2026-03-02,ACME,Buy,10,50,Filled\n2026-03-02,ACME,Sell,10,50,Rejected", 75),
        (TRADES[:-1] + ",Filled Qty,Status\n2026-03-02,ACME,Buy,99,50,10,Cancelled", 75),
        (TRADES[:-1] + ",Trade id,Status\n2026-03-02,ACME,Buy,10,50,1,Done\n2026-03-02,ACME,Buy,10,50,1,Busted", 0),
        (TRADES[:-1] + ",Amount\n2026-03-02,ACME,Buy,10,50,-507\nTotal,,,10,,-507", 75),
        ("Symbol,Position (000s),Close\nACME,2,50", 15_000),
        (POSITIONS + "Stocks\nACME,10,50\nCash & Cash Investments,--,--\nPrices are from 2 March and may be late.", 75),
        (POSITIONS + "ACME,10,50\nOther holdings\nTicker,Last,Net position\nZETA,20,100", 375),
        ("Symbol,Type,Quantity,Price,Market Value\nNOTE,Bond,1000,98,980", 147),
        ("Symbol,ISIN,Position,Close\nACME,US1,10,50", 75),
        ("Symbol,Position,Close,Base Currency\nSIX2,10,50,EUR", 75),
        ("Symbol,Position,Avg Price,Close,Analyst Rating\nACME,10,50,50,Sell", 75),
        (TRADES[:-1] + ",Settlement Status\n2026-03-02,ACME,Buy,4,50,Settled\n2026-03-02,ACME,Buy,6,50,Pending", 75),
        (TRADES[:-1] + ",Level\n2026-03-02,ACME,Buy,10,50,ORDER\n" + "2026-03-02,ACME,Buy,5,50,EXECUTION\n" * 2, 75),
        (TRADES[:-1] + ",Makuleringsdatum\n2026-03-02,ACME,Buy,99,50,2026-03-03\n2026-03-02,ACME,Buy,10,50,", 75),
        (TRADES[:-1] + ",Filled,Status\n2026-03-02,ACME,Buy,99,50,10,Cancelled", 75),
        (TRADES[:-1] + ",Currency (Price / share),Currency (Total)\n2026-03-02,ACME,Buy,10,50,USD,EUR", 75),
    ],
)
def test_what_the_values_show_is_used(margin, text, wanted):
    assert margin(text) == wanted


@pytest.mark.parametrize(
    ("text", "named", "way", "wanted"),
    [
        (TRADES + "2026-03-02,ACME,Alis,10,50\n2026-03-02,ACME,Buy,1,50", "Alis", "--value Side:Alis=buy", 82.5),
        (TRADES + "2026-03-02,ACME,Buy,10,50\n2026-03-02,ACME,Stock dividend,1,0", "Stock div", "--skip-row 3", 75),
        (
            TRADES[:-1] + ",Status\n2026-03-02,ACME,Buy,10,50,Filled\n2026-03-02,ACME,Buy,9,50,Partial",
            "Partial",
            "--skip-row Status=Partial",
            75,
        ),
        (POSITIONS + "Account North\nACME,10,50\nAccount South\nACME,-10,50", "North", "--map section=account", 150),
        ("ZETA,5,80\n" + POSITIONS + "ACME,10,50", "ZETA", "--skip-row ZETA", 75),
        ("Positions in thousands\n" + POSITIONS + "ACME,10,50", "thousands", "--accept title-units", 75),
        (POSITIONS + "ACME,10,50\nTotal,15,", "add up to 10", "--skip-row Total", 75),
        ("Symbol,Position,Close,Value\nACME,10,50,25000", "50 times", "--map Value=", 75),
        ("Symbol,Position (lots of 25),Close\nACME,10,50", "lots of 25", "--map 'Position (lots of 25)=quantity'", 75),
        (POSITIONS + "ACME,10,50\nESM6,1,100", "no share", "--set kind=stock", 90),
        ("Symbol,Position,Close,Name\nACME,10,50,CALL ACME CORP $50 EXP 06/18/27", "no share", "--map Name=", 75),
        ("Symbol,Position,Close,Tip\nACME,10,50,Sell\nZETA,0,1,Hold\nY,0,1,Hold", "Tip", "--map Tip=", 75),
        ("Symbol,Units held,Last\nACME,10,50", "Units held", "--map 'Units held=quantity'", 75),
        (
            TRADES[:-1] + ",Status\n2026-03-02,ACME,Buy,9,50,Pending\n2026-03-02,ACME,Buy,1,50,Done",
            "Pending",
            "--value Pending=filled",
            75,
        ),
        (
            UNSIDED + ",Islem\n2026-03-02,ACME,30,50,Alis\n2026-03-02,ACME,20,50,Satis",
            "Islem",
            "--map Islem=side --value Alis=buy --value Satis=sell",
            75,
        ),
        (
            UNSIDED + ",Net Amount\n2026-03-02,ACME,30,50,-1500\n2026-03-02,ACME,20,50,1000",
            "shows sales",
            "--map 'Net Amount='",
            375,
        ),
        (
            UNSIDED + ",Debit,Credit\n2026-03-02,ACME,30,50,1500,\n2026-03-02,ACME,20,50,,1000",
            "shows sales",
            "--map Credit=",
            375,
        ),
        ("Symbol,Position,Close,Market Value\nACME,10,50,-500", "below zero", "--map 'Market Value='", 75),
        (
            "Symbol,Position,Pledged Qty,Close\nACME,4,10,50",
            "Pledged",
            "--map 'Pledged Qty=quantity' --type position",
            75,
        ),
        ("Symbol,Position,Close,Name\nACME,10,50,Turbo Long DAX 18000", "no share", "--map Name=", 75),
        (
            "Symbol,Position,Close,Name\nN,1000,98,TREAS NTS 4.5% 11/15/2033",
            "a bond",
            "--set bond_price_scale=0.01",
            147,
        ),
        (
            POSITIONS + "ZETA,10,\nSymbol,Venue,Close\nZETA,XNYS,100\nZETA,XTSE,137",
            "137 on XTSE",
            "--skip-row Venue=XTSE",
            150,
        ),
        (POSITIONS + "acme,10,50", "case", "--value acme=ACME", 75),
        ("Account," + POSITIONS + "07,ACME,10,50\n7,ACME,-10,50", "zeros", "--accept similar-ids", 150),
        ("Symbol,Type,Position,Close\nNOTE,Bond,1000,98", "price_scale", "--set bond_price_scale=0.01", 147),
        (
            POSITIONS + "ACME,10,50\n" + TRADES + "2026-03-03,ACME,Buy,10,50",
            "may include",
            "--accept trades-on-top",
            150,
        ),
    ],
)
def test_a_doubt_is_named_and_has_a_way_forward(margin, text, named, way, wanted):
    assert named in margin(text)
    assert margin(text, way) == wanted


def test_prices_in_pence_and_a_rate_for_a_hundred_are_honoured(tmp_path):
    rates = write(tmp_path / "fx.csv", "Base,Quote,Units,Rate\nGBP,USD,100,125")
    for text in (
        "Symbol,Position,Close (GBp)\nT,1000,500",
        "Symbol,Position,Close,Ccy\nT,1000,500,GBX",
        POSITIONS + "T,1000,£5",
    ):
        assert outcome(write(tmp_path / "held.csv", text), rates, *SETTINGS) == 0.15 * 5000 * 1.25


def test_a_heading_gives_the_side_and_a_rating_does_not(tmp_path):
    headed = "Symbol,Position,Avg Price,Close\nLong Positions\nA,10,50,50\nShort Positions\nB,10,30,40"
    rated = "Symbol,Position,Avg Price,Close,Rating\nA,10,50,50,Buy\nB,10,50,40,Sell"
    for text in headed, rated:
        assert (
            json.loads(run("report", "--json", write(tmp_path / "a.csv", text), *SETTINGS).stdout)["accounts"][0][
                "total"
            ]
            == "235.00"
        )


def test_only_the_account_that_lost_a_row_is_incomplete_in_each_output(tmp_path):
    path = write(tmp_path / "held.csv", "Account," + POSITIONS + "A,ACME,10,50\nB,ACME,1,50\nB,ZETA,5 sh,80")
    result = run("report", path, *SETTINGS, "--output", tmp_path / "out.csv")
    saved = list(csv.DictReader(io.StringIO((tmp_path / "out.csv").read_text("utf-8-sig"))))
    assert (result.exit_code, [row["complete"].lower() for row in saved]) == (1, ["true", "false"])
    assert "INCOMPLETE: M B" in run("report", path, *SETTINGS).stdout
    assert "5 sh" in run("report", "--statement", path, *SETTINGS).stdout
    published = map(json.loads, run("replay", path, *SETTINGS).stdout.splitlines())
    assert {(x["account"], x["complete"]) for x in published if x["type"] == "requirement"} == {
        ("A", True),
        ("B", False),
    }


def test_a_trade_that_is_never_applied_or_is_rejected_gives_exit_code_1(tmp_path):
    for instrument, quantity in ("UNKNOWN", 1), ("NORDLYS", 1e-7):
        trade = {"type": "trade", "time": "2026-03-02T16:30:00+01:00", "member": "FJELL", "account": "0107"}
        trade |= {"trade_id": "T", "instrument": instrument, "quantity": quantity, "price": 1}
        result = run("report", "--json", BOOK, write(tmp_path / "more.jsonl", json.dumps(trade)))
        assert (result.exit_code, [x["complete"] for x in json.loads(result.stdout)["accounts"]]) == (1, [True, False])


def test_a_dry_run_saves_a_profile_that_reads_tomorrows_file_with_one_flag(tmp_path):
    path, profile = (
        write(tmp_path / "day.csv", "Date,Wat,Side,Quantity,Close\n2026-03-02,ACME,Alis,10,50"),
        tmp_path / "p",
    )
    options = *SETTINGS, "--map", "Wat=instrument", "--value", "Alis=buy", "--skip-row", "9"
    assert "not saved" in run("report", path, *options, "--dry-run", "--profile", profile).stderr
    write(path, path.read_text().replace("10", "20") + "\n" * 8 + "2026-03-02,ACME,Alis,1,50")
    prices = write(tmp_path / "prices.csv", "Symbol,Close\nACME,50")
    assert (
        outcome(path, prices, "--profile", profile)
        == marginwire.load(path, prices, profile=profile).margins()[0]["im"]
        == 157.5
    )
    assert "version" in outcome(path, "--profile", write(profile, '{"version": 2}'))


@pytest.mark.parametrize(
    "symbol",
    [
        *("ACME 06/18/2027 47.50 P", "ACME 18JUN27 47.5 P", "-ACME270618P47.5", ".ACME270618P47.5", "ACME_061827P47.5"),
        *(
            "ACME Jun 18 '27 $47.50 Put",
            "ACME 6/18/2027 Put $47.50",
            "ACME US 06/18/27 P47.5 Equity",
            "O:ACME270618P00047500",
        ),
    ],
)
def test_each_spelling_is_the_same_option_and_meets_its_price(margin, symbol):
    assert option_terms(symbol)["instrument"] == "ACME270618P00047500"
    quoted = POSITIONS + "ACME270618P00047500,0,3\n"
    assert margin(quoted + f"{symbol},-20,") == margin(quoted.replace(",0,", ",-20,")) > 1000


def test_shares_are_told_from_derivatives():
    others = "ESM6 /NQ CL=F FDAXZ26 NIFTY26JUN24000CE ERICB6F100 OMXS306F2100 HAVBRIS-JUN NX30-202606-C2100"
    others += " NIFTY27JANFUT AAPL/15F27C200:xcbf FESX202703 BTC-PERP"
    shares = "AAPL BRK.B MUV2 VOW3 HEN3 PETR4 7203.T NOVO-B SE0000108656 DE000BAY0017 FJORD MAR G24 NOTE-2031 NX30"
    assert (
        [x for x in others.split() if not looks_like_derivative(x)],
        [*filter(looks_like_derivative, shares.split())],
    ) == ([], [])


def test_xls_and_ods_give_what_csv_does(tmp_path):
    rows, book = [["Symbol", "Position", "Close", "Date"], ["ACME", 10, 50.125, date(2026, 3, 2)]], xlwt.Workbook()
    sheet = book.add_sheet("Sheet1")
    for line, row in enumerate(rows):
        for at, value in enumerate(row):
            sheet.write(line, at, value, xlwt.easyxf(num_format_str="yyyy-mm-dd" if at == 3 else "General"))
    book.save(tmp_path / "held.xls")

    def ods(repeat):
        kinds = {str: 'string" office:string-value', date: 'date" office:date-value'}
        cells = (
            "".join(f'<table:table-cell office:value-type="{kinds.get(type(x), NUMBER)}="{x}"/>' for x in row)
            for row in rows
        )
        body = "".join(
            f'<table:table-row table:number-rows-repeated="{repeat}">{x * repeat}</table:table-row>' for x in cells
        )
        with zipfile.ZipFile(path := tmp_path / "held.ods", "w") as file:
            file.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
            file.writestr("META-INF/manifest.xml", "<manifest/>")
            file.writestr(
                "content.xml",
                f'<office:spreadsheet><table:table table:name="S">{body}</table:table></office:spreadsheet>',
            )
        return path

    assert outcome(tmp_path / "held.xls", *SETTINGS) == outcome(ods(1), *SETTINGS) == 75.19
    assert "limit" in outcome(ods(4000), *SETTINGS)


NUMBER = 'float" office:value'


def spoilt(rng, rows):
    """The table with one change, and a word that a message about that would have."""
    at, change = rng.randrange(len(rows[0])), rng.choice(["rename", "drop", "add", "row"])
    if change == "rename":
        return [[*rows[0][:at], "Xyzzy", *rows[0][at + 1 :]], *rows[1:]], "Xyzzy"
    if change == "drop":
        return [row[:at] + row[at + 1 :] for row in rows], "no column gives|no `price`|is taken as|rows with no time"
    if change == "add":
        values = rng.choice([["Sell"], ["Cancelled", "Filled"], ["USD"], ["GBp"], ["Put"], ["000s"], ["17"], ["text"]])
        return [[*rows[0], "Xyzzy"], *([*row, rng.choice(values)] for row in rows[1:])], "Xyzzy"
    foreign = rng.choice([["Account South"], ["ZETA", "5", "80"], ["Dividend", "", "12"], rows[-1][::-1]])
    place = rng.randint(0, len(rows))
    return [*rows[:place], foreign, *rows[place:]], "left out"


def test_a_changed_table_gives_the_same_margin_or_says_why_it_may_not(tmp_path):
    def totals(result):
        return [(each["account"], each["total"]) for each in json.loads(result.stdout)["accounts"]]

    clean, book, seen = run("report", "--json", BOOK), tables(), set()
    for seed in range(int(os.environ.get("MARGINWIRE_TEST_EXAMPLES", 100))):
        rng = random.Random(seed)
        shutil.copytree(BOOK, tmp_path / "book", dirs_exist_ok=True)
        rows, words = spoilt(rng, book[name := rng.choice([*book, "positions", "trades", "prices"])])
        write(tmp_path / "book" / f"{name}.csv", as_csv(rows))
        try:
            result = run("report", "--json", tmp_path / "book")
        except CannotRun:
            seen.add("stopped")
            continue
        is_flagged = result.exit_code or not all(each["complete"] for each in json.loads(result.stdout)["accounts"])
        seen.add(found := "flagged" if is_flagged else "same" if totals(result) == totals(clean) else "noted")
        news = set(result.stderr.replace(str(tmp_path / "book"), str(BOOK)).splitlines()) - set(
            clean.stderr.splitlines()
        )
        assert found != "noted" or any(word in line for line in news for word in words.split("|")), (seed, rows)
    assert seen == {"stopped", "flagged", "same", "noted"}


def test_a_history_must_be_daily_and_have_one_close(tmp_path):
    monthly = write(tmp_path / "m.csv", "Date,ACME\n" + "".join(f"2020-{x:02}-01,{x}\n" for x in range(1, 13)))
    with pytest.raises(CannotRun, match="31 days apart"):
        run("calibrate", "--history", monthly)
    bars = write(tmp_path / "b.csv", "Datum;Hoch;Tief;Ende;Umsatz\n02.03.2026;3;1;2;900")
    with pytest.raises(CannotRun, match="closing price"):
        run("calibrate", "--history", bars, "--dry-run")
    assert "1 days, from 2 on" in run("calibrate", "--history", bars, "--dry-run", "--map", "Ende=close").stdout


def test_the_shared_files_give_their_answers(shared, monkeypatch):
    monkeypatch.chdir(shared / "files")
    for case in json.loads((shared / "files/expected.json").read_text()):
        command = shlex.split(case["command"].replace("$S", " ".join(SETTINGS[:-2])))
        if command[0] == "report" and isinstance(got := outcome(*command[1:]), str):
            assert re.search(case["or_names"], got, re.IGNORECASE), case
        elif "im" in case:
            assert got == pytest.approx(case["im"], abs=case.get("tolerance", 0.02)), case
        elif command[0] == "report":
            accounts = json.loads(run(*command, "--json").stdout)["accounts"]
            assert sum(float(each["total"]) for each in accounts) == case["total"], case
