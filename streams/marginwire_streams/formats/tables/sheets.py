"""The sheets of an xlsx workbook, as grids."""

import re
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import ExitStack
from datetime import date, datetime, time
from decimal import Decimal
from functools import partial
from pathlib import Path
from typing import Any

import openpyxl

from marginwire_streams.console.errors import CannotRun
from marginwire_streams.console.progress import progress
from marginwire_streams.formats import limits
from marginwire_streams.formats.containers import Source
from marginwire_streams.formats.reading import Reading, some
from marginwire_streams.formats.tables.grids import Broken, Exact, Grid, Line, keep, kept, sheet_title


def sheets_of(source: Source, reading: Reading, stack: ExitStack) -> list[Grid]:
    """Parsing is slow, so each sheet is parsed once, into a temporary file."""
    folder, grids = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="marginwire-"))), list[Grid]()
    wanted = {name.casefold() for name in reading.sheets}
    try:
        with source.open() as file, source.open() as again, warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(file, read_only=True, keep_links=False)
            titles = [sheet.title for sheet in book.worksheets]
            if unknown := sorted(wanted - {title.casefold() for title in titles}):
                raise CannotRun(f"{source.name} has no sheet {unknown[0]!r}; it has {some(titles, 20)}")
            for sheet in book.worksheets:
                name, path = f"{source.name}[{sheet.title}]", folder / str(len(grids))
                if wanted and sheet.title.casefold() not in wanted:
                    continue
                if sheet.sheet_state != "visible" and not wanted:
                    reading.say(f"{name} is hidden, so it is left out; --sheet reads it")
                elif keep(_rows(name, sheet, _results(again, sheet.title)), path):
                    title = sheet_title(source.name, sheet.title, len(titles))
                    grids.append(Grid(name, title, "an xlsx sheet", None, partial(kept, path)))
    except CannotRun:
        raise
    except Exception as error:  # openpyxl has no error type of its own for a damaged file
        reason = str(error.__cause__ or error).partition("\n")[0][:200]
        raise CannotRun(f"cannot read {source.name} as a workbook: {reason}") from None
    if not grids:
        raise CannotRun(f"{source.name} is empty")
    return grids


def _results(file: Any, title: str) -> Iterator[tuple[int, Any]]:
    """openpyxl gives formulas or their saved results, never both. This second reading starts at the first formula."""
    sheet: Any = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)[title]
    sheet.reset_dimensions()
    yield from enumerate(sheet.iter_rows(), 1)


def _rows(name: str, sheet: Any, results: Iterator[tuple[int, Any]]) -> Iterator[Line]:
    stated = sheet.max_row or 1
    sheet.reset_dimensions()  # some programs state too few rows
    with progress("Reading a sheet") as report:
        for line, row in enumerate(sheet.iter_rows(), 1):
            if line > limits.SHEET_ROWS:
                raise CannotRun(f"{name} has more than the limit of {limits.SHEET_ROWS} rows")
            saved = next(each for at, each in results if at == line) if any(c.data_type == "f" for c in row) else row
            cells = [_text(cell, was.data_type == "f") for cell, was in zip(saved, row, strict=True)]
            while cells and not cells[-1]:
                cells.pop()
            if len(cells) > limits.COLUMNS or max(map(len, cells), default=0) > limits.CELL_CHARACTERS:
                most = f"{limits.COLUMNS} columns, or of {limits.CELL_CHARACTERS} characters in a cell"
                raise CannotRun(f"{name}:{line}: the row is over the limit of {most}")
            if cells:
                yield line, cells
            report(line / stated)


def _text(cell: Any, is_formula: bool) -> str:
    value = cell.value
    if value is None:
        is_missing = is_formula and cell.data_type != "str"
        return Broken("a formula with no saved result; open the workbook and save it again") if is_missing else ""
    if cell.data_type == "e" and value != "#N/A":
        return Broken(f"the error {value}")
    if isinstance(value, datetime) and value.time() == time():
        return value.date().isoformat()
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value).strip()
    if "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format):
        return Exact(f"{Decimal(repr(value)).scaleb(2):f}%")
    digits = repr(value).removesuffix(".0")
    if "%" in cell.number_format:  # a sign that is only printed after the number
        return Exact(digits + "%")
    return Exact(digits.zfill(len(cell.number_format)) if re.fullmatch("0+", cell.number_format) else digits)
