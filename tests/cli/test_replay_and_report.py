import csv
import gzip
import io
import json

import pytest

from tests.support.service import EXAMPLE, content, json_lines, marginwire


@pytest.fixture(scope="module")
def clean():
    return marginwire("replay", EXAMPLE).stdout


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: gzip.compress(text.encode()),
        lambda text: text.replace("\n", "\r\n\r\n").encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
    ],
    ids=["gzip", "bom-and-blank-lines", "utf-16"],
)
def test_file_as_people_save_it_gives_the_same_bytes(saved, clean, tmp_path):
    (tmp_path / "day").write_bytes(saved(EXAMPLE.read_text()))
    run = marginwire("replay", tmp_path / "day")
    assert (run.returncode, run.stdout) == (0, clean)


def test_several_files_are_merged_by_time(clean, tmp_path):
    lines = EXAMPLE.read_text().splitlines(keepends=True)
    (tmp_path / "trades").write_text("".join(line for line in lines if '"trade"' in line))
    rest = "".join(line for line in lines if '"trade"' not in line)
    assert marginwire("replay", tmp_path / "trades", "-", stdin=rest).stdout == clean


def test_invalid_event_from_the_future_is_rejected_and_leaves_the_clock_alone(clean):
    lines = EXAMPLE.read_text().splitlines()
    lines.insert(14, '{"type": "price", "time": "2031-01-01T00:00:00Z", "instrument": "HAVBRIS", "price": "high"}')
    run = marginwire("replay", "-", stdin="\n".join(lines))
    outputs = json_lines(run.stdout)
    assert run.returncode == 1
    assert "-:15: rejected: `price`" in run.stderr
    assert [content(each) for each in outputs if each["type"] != "reject"] == list(map(content, json_lines(clean)))


@pytest.mark.parametrize("data", [None, gzip.compress(EXAMPLE.read_bytes())[:-20]], ids=["missing", "cut-short"])
def test_file_that_cannot_be_read_ends_with_one_line_and_code_2(data, tmp_path):
    if data:
        (tmp_path / "day.gz").write_bytes(data)
    run = marginwire("report", tmp_path / "day.gz")
    assert (run.returncode, run.stdout, len(run.stderr.splitlines())) == (2, "", 1)
    assert "day.gz" in run.stderr


def test_report_gives_one_total_in_each_format_and_keeps_ids_as_text():
    events = EXAMPLE.read_text().replace('"HOUSE"', json.dumps("=[red]1\x1b"))
    table, as_csv, as_json = (
        marginwire("report", "-", *form, stdin=events).stdout for form in ([], ["--csv"], ["--json"])
    )
    row, account = next(csv.DictReader(io.StringIO(as_csv))), json.loads(as_json)["accounts"][0]
    # 100 futures of 100 shares at 186: 15% of that × λ 1.1 × RC 1.25, and the 16 a share lost since the trade.
    assert row["total"] == account["total"] == "543625.00"
    assert "543,625.00" in table
    assert (row["account"], account["account"]) == ("'=[red]1\x1b", "=[red]1\x1b")
    assert "=[red]1\\x1b" in table


def test_validate_takes_a_foreign_holding_whose_currency_has_no_history():
    run = marginwire("validate", "examples/book", "--history", "examples/history.csv", "--scenarios", 1000, "--json")
    assert run.returncode == 0
    assert any("EUR/NOK has too little history" in each for line in json_lines(run.stdout) for each in line["warnings"])
