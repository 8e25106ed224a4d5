import openpyxl
import pytest

from marginwire_streams.console.errors import CannotRun
from tests.files.support import BOOK, accounts, run, write


@pytest.mark.parametrize(("options", "column"), [([], "total"), (["--statement"], "account_total")])
def test_xlsx_has_numbers_for_amounts_text_for_ids_and_no_formula(options, column, tmp_path):
    for path in BOOK.iterdir():
        write(tmp_path / path.name, path.read_text().replace("FJELL", "=1+1"))
    run("report", tmp_path, *options, "--output", tmp_path / "out.xlsx")
    header, first, *_ = openpyxl.load_workbook(tmp_path / "out.xlsx").active
    cells = {name.value: (cell.value, cell.data_type) for name, cell in zip(header, first, strict=True)}
    assert (cells["member"], cells["account"]) == (("=1+1", "s"), ("0042", "s"))
    assert cells[column] == (float(accounts(BOOK)["0042"]["total"]), "n")


def test_headroom_as_xlsx_has_the_rows_of_its_csv(tmp_path):
    asked = ["report", BOOK.parent / "day.jsonl", "--headroom"]
    run(*asked, "--output", tmp_path / "out.xlsx")
    rows = openpyxl.load_workbook(tmp_path / "out.xlsx").active.max_row
    assert rows == len(run(*asked, "--csv").stdout.splitlines()) > 1


def test_a_csv_file_is_marked_as_utf_8(tmp_path):
    run("report", BOOK, "--output", tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_bytes().startswith(b"\xef\xbb\xbfmember,account,")


def test_xlsx_needs_a_file():
    with pytest.raises(CannotRun, match="--output"):
        run("report", BOOK, "--format", "xlsx")
