"""Opening a file as grids: text is split at its delimiter, and a workbook is left to `sheets`."""

import csv
import re
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import PurePath
from typing import IO

from marginwire_streams.console.errors import CannotRun
from marginwire_streams.formats import limits
from marginwire_streams.formats.containers import Source
from marginwire_streams.formats.detection import as_text, encoding_of, head_of
from marginwire_streams.formats.reading import Reading
from marginwire_streams.formats.tables.grids import Grid, Line
from marginwire_streams.formats.tables.headers import header_test
from marginwire_streams.formats.tables.other_sheets import other_sheets_of
from marginwire_streams.formats.tables.sections import tables_of, without_skipped


def grids_of(source: Source, reading: Reading, stack: ExitStack) -> list[Grid]:
    grids = (replace(each, is_header=header_test(reading)) for each in _whole(source, reading, stack))
    return [table for grid in grids for table in tables_of(without_skipped(grid, reading), reading)]


def _whole(source: Source, reading: Reading, stack: ExitStack) -> list[Grid]:
    if source.workbook in ("xls", "ods"):
        return other_sheets_of(source, reading, stack)
    if source.workbook:
        from marginwire_streams.formats.tables.sheets import sheets_of  # openpyxl is slow to import

        return sheets_of(source, reading, stack)
    source = source.kept(stack)
    delimiter = _delimiter(head_of(source, reading))
    title = re.sub(r"(\.(csv|tsv|txt|tab|dat|gz))+$", "", PurePath(source.name).name, flags=re.IGNORECASE)
    form = f"{encoding_of(source, reading).removesuffix('-sig')} text, split at {delimiter!r}"
    return [Grid(source.name, title, form, delimiter, partial(_text_rows, source, reading, delimiter))]


def _delimiter(head: str) -> str:
    """The comma comes last, since files with another delimiter have commas in their numbers."""
    if declared := re.match(r'"?sep=(.)', head):
        return declared[1]
    lines = re.sub(r'"[^"]*"', "", head).splitlines()[: 2 * limits.HEADER_ROWS]
    split = {mark: sum(mark in line for line in lines) for mark in "\t;|,"}
    return next((mark for mark, count in split.items() if count and count >= 0.6 * max(split.values())), ",")


def _text_rows(source: Source, reading: Reading, delimiter: str) -> Iterator[Line]:
    with source.open() as stream:
        line, left = 1, limits.ROW_CHARACTERS

        def lines(text: IO[str]) -> Iterator[str]:
            nonlocal left
            while each := text.readline(left + 1):
                if (left := left - len(each)) < 0:
                    raise csv.Error(f"the row is longer than the limit of {limits.ROW_CHARACTERS} characters")
                yield each.lstrip("\ufeff").rstrip("\x1a \n") + "\n"

        rows = csv.reader(
            lines(as_text(stream, source, reading)), delimiter=delimiter, skipinitialspace=True, strict=True
        )
        try:
            for row in rows:
                if len(row) > limits.COLUMNS:
                    raise csv.Error(f"the row has more than the limit of {limits.COLUMNS} columns")
                if any(cells := list(map(str.strip, row))):
                    yield line, cells
                line, left = rows.line_num + 1, limits.ROW_CHARACTERS
        except csv.Error as error:
            reason = str(error)
            if "field limit" in reason:
                reason = f"a cell is over the limit of {limits.CELL_CHARACTERS} characters, or a quote is never closed"
            elif "expected" in reason:
                reason = "a quote is never closed, or text follows it"
            raise CannotRun(f"{source.name}:{line}: {reason}") from None
