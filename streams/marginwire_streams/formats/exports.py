"""Rows as files that a spreadsheet opens correctly: amounts as numbers, ids as text, and no formulas."""

import csv
import io
import sys
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from dataclasses import dataclass
from decimal import Decimal
from typing import IO, Any

from marginwire_streams.console.errors import CannotRun
from marginwire_streams.console.tables import Row, cell_text
from marginwire_streams.console.text import printable, spreadsheet_text


@dataclass
class Sheet:
    title: str
    rows: Sequence[Row]
    columns: Sequence[str]
    amounts: Collection[str]


@contextmanager
def output_to(path: str | None, form: str) -> Iterator[None]:
    """Without a byte-order mark, Excel takes a CSV file for a legacy code page."""
    if path is None:
        yield
        return
    encoding = "utf-8-sig" if form == "csv" else "utf-8"
    try:
        with open(path, "w", encoding=encoding, newline="") as file, redirect_stdout(file):
            yield
    except OSError as error:
        raise CannotRun(f"cannot write {path}: {error.strerror}") from None


def print_sheets(sheets: Sequence[Sheet], form: str) -> None:
    """CSV holds only the first."""
    _write_workbook(sheets, sys.stdout.buffer) if form == "xlsx" else _write_csv(sheets[0], sys.stdout)


def file_of(sheets: Sequence[Sheet], form: str) -> bytes:
    if form == "xlsx":
        _write_workbook(sheets, file := io.BytesIO())
        return file.getvalue()
    _write_csv(sheets[0], text := io.StringIO())
    return text.getvalue().encode("utf-8-sig")


def _write_csv(sheet: Sheet, file: IO[str]) -> None:
    writer = csv.writer(file)
    writer.writerow(sheet.columns)
    writer.writerows([spreadsheet_text(cell_text(row.get(column))) for column in sheet.columns] for row in sheet.rows)


def _write_workbook(sheets: Sequence[Sheet], file: IO[bytes]) -> None:
    from openpyxl import Workbook  # slow to import
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.utils import get_column_letter

    def cell(page: Any, value: Any, is_amount: bool) -> Any:
        if value is None or isinstance(value, bool):
            return value
        if is_amount:
            made = WriteOnlyCell(page, float(value))
            decimals = min(6, -int(Decimal(str(value)).as_tuple().exponent))
            made.number_format = "#,##0" + ("." + "0" * decimals if decimals > 0 else "")
        else:
            made = WriteOnlyCell(page, printable(cell_text(value)))
            made.data_type, made.number_format = "s", "@"  # openpyxl takes a leading = for a formula
        return made

    book = Workbook(write_only=True)
    for sheet in sheets:
        page = book.create_sheet(sheet.title)
        page.freeze_panes = "A2"
        for at, column in enumerate(sheet.columns, 1):  # a number that does not fit shows as ####
            widest = max(len(cell_text(value)) for value in [column, *(row.get(column) for row in sheet.rows)])
            page.column_dimensions[get_column_letter(at)].width = min(60, widest + 6)
        page.append(list(sheet.columns))
        for row in sheet.rows:
            page.append([cell(page, row.get(column), column in sheet.amounts) for column in sheet.columns])
    book.save(file)
