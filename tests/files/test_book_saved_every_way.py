import gzip
import json
import re
import zipfile
from datetime import date, datetime

import openpyxl
import pytest

from marginwire_streams.console.errors import CannotRun
from tests.files.support import BOOK, accounts, as_csv, events, run, tables, write

NUMBER = re.compile(r"-?[1-9][\d.]*%?")
TIME = "2026-03-02T16:30:00+01:00"


@pytest.fixture(scope="module")
def expected():
    return accounts(BOOK)


def each_cell(change):
    return lambda rows: [rows[0], *([change(cell) for cell in row] for row in rows[1:])]


def grouped(thousands, mark):
    def change(cell):
        if not NUMBER.fullmatch(cell) or "%" in cell:
            return cell.replace(".", mark)
        return f"{float(cell):,.4f}".translate(str.maketrans({",": thousands, ".": mark}))

    return each_cell(change)


def dated(day, time):
    return each_cell(lambda cell: {"2026-06-19": day, TIME: time}.get(cell, cell))


def dressed(rows):
    total = ["Total", *[""] * (len(rows[0]) - 2), "12"]
    return [["Fjell Clearing, daily export"], [], rows[0], [""] * len(rows[0]), *rows[1:], [], total, ["End of report"]]


def long_and_short(rows):
    if "Position" not in rows[0]:
        return rows
    sides = [[*row[:3], row[4], max(int(row[3]), 0), max(-int(row[3]), 0)] for row in rows[1:]]
    return [["Firm", "Acct", "Contract", "Avg Price", "Long", "Short"], *sides]


WAYS = {
    "tabs": (list, "\t", "utf-8", []),
    "bom": (list, ",", "utf-8-sig", []),
    "utf-16": (list, "\t", "utf-16", []),
    "utf-16-unmarked": (list, ",", "utf-16-le", []),
    "reversed-upper-case": (
        lambda rows: [[h.upper() for h in rows[0]][::-1], *(r[::-1] for r in rows[1:])],
        ",",
        "utf-8",
        [],
    ),
    "thousands": (grouped(",", "."), ",", "utf-8", []),
    "german": (grouped(".", ","), ";", "cp1252", []),
    "swiss": (grouped("'", "."), ";", "utf-8", []),
    "norwegian": (grouped("\xa0", ","), ";", "cp1252", ["--encoding", "cp1252"]),
    "brackets": (each_cell(lambda cell: re.sub(r"^-(\d+)$", r"(\1)", cell)), ",", "utf-8", []),
    "titles-and-totals": (dressed, ",", "utf-8", []),
    "long-and-short": (long_and_short, ",", "utf-8", []),
    "dotted-dates": (dated("19.06.2026", "02.03.2026 16:30"), ";", "utf-8", ["--time-zone", "Europe/Oslo"]),
    "american-dates": (dated("6/19/2026", "3/2/2026 10:30 AM EST"), ",", "utf-8", ["--date-order", "mdy"]),
    "named-months": (dated("19-Jun-26", "March 2, 2026 15:30 UTC"), ",", "utf-8", []),
}


@pytest.mark.parametrize("way", WAYS)
def test_text_gives_the_same_margins_and_trade_ids(way, expected, tmp_path):
    change, delimiter, encoding, options = WAYS[way]
    for name, rows in tables().items():
        write(tmp_path / f"{name}.csv", as_csv(change(rows), delimiter).encode(encoding))
    assert accounts(tmp_path, *options) == expected
    if not options:
        assert events(tmp_path / "trades.csv") == events(BOOK / "trades.csv")


@pytest.mark.parametrize(
    ("way", "message"),
    [
        ("norwegian", r"csv:2: column .*--encoding"),
        ("dotted-dates", r"prices.csv:2: column 'Time'.*--time-zone"),
        ("american-dates", r"prices.csv:2: column 'Time'.*--date-order mdy"),
    ],
)
def test_without_its_option_the_message_names_it(way, message, tmp_path):
    change, delimiter, encoding, _ = WAYS[way]
    for name, rows in tables().items():
        write(tmp_path / f"{name}.csv", as_csv(change(rows), delimiter).encode(encoding))
    with pytest.raises(CannotRun, match=message):
        run("report", tmp_path)


def test_archives_give_the_same_margins(expected, tmp_path):
    with zipfile.ZipFile(tmp_path / "book", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("__MACOSX/._prices.csv", b"\0\5\x16\7")
        for path in BOOK.iterdir():
            archive.writestr(f"book/{path.name}.gz", gzip.compress(path.read_bytes()))
    assert accounts(tmp_path / "book") == expected
    piped = run("report", "--json", "-", stdin=(tmp_path / "book").read_bytes())
    assert json.loads(piped.stdout)["accounts"] == list(expected.values())


def test_a_workbook_of_typed_cells_gives_the_same_margins(expected, tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = "Notes on this book"
    for name, rows in tables().items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
        for cell in (cell for row in sheet for cell in row):
            if cell.value.endswith("%"):
                cell.value, cell.number_format = round(float(cell.value[:-1]) / 100, 8), "0.0%"
            elif cell.value.startswith("0"):
                cell.value, cell.number_format = int(cell.value), "0000"
            elif NUMBER.fullmatch(cell.value):
                cell.value = float(cell.value)
            else:
                moment = datetime.fromisoformat(TIME).replace(tzinfo=None)
                cell.value = {"2026-06-19": date(2026, 6, 19), TIME: moment}.get(cell.value, cell.value)
    book.save(tmp_path / "book.xlsx")
    assert accounts(tmp_path / "book.xlsx", "--time-zone", "Europe/Oslo") == expected
    assert {each["type"] for each in events(tmp_path / "book.xlsx", sheets=("FX",))} == {"fx"}


def one_table(book):
    columns = list(dict.fromkeys(name for event in book for name in event))
    return as_csv([columns, *([event.get(name, "") for name in columns] for event in book)])


@pytest.mark.parametrize(
    "saved",
    [
        lambda book: "\n".join(map(json.dumps, book)),
        json.dumps,
        lambda book: json.dumps({"events": book}, indent=2),
        lambda book: "\n".join(json.dumps(event, indent=1) for event in book),
        one_table,
    ],
    ids=["lines", "array", "wrapped", "pretty-objects", "type-column"],
)
def test_its_events_in_one_file_give_the_same_margins(saved, expected, tmp_path):
    assert accounts(write(tmp_path / "book", saved(events(BOOK)))) == expected


def test_nothing_is_held_and_sending_the_trades_twice_books_them_once(expected):
    assert '"reject"' not in run("replay", *sorted(BOOK.iterdir(), reverse=True)).stdout
    assert accounts(BOOK, BOOK / "trades.csv") == expected
    assert len({each["trade_id"] for each in events(BOOK / "trades.csv")}) == 3  # two rows are identical
