"""The sheets of an xls or ods workbook, as grids.

calamine holds a sheet whole, so a few bytes can ask for any amount of memory. It runs in a process of its own.
"""

import json
import resource
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from datetime import date, datetime, time
from functools import partial
from pathlib import Path
from typing import Any

from marginwire_streams.console.errors import CannotRun
from marginwire_streams.formats import limits
from marginwire_streams.formats.containers import Source
from marginwire_streams.formats.reading import Reading, some
from marginwire_streams.formats.tables.grids import Exact, Grid, Line, keep, kept, sheet_title


def other_sheets_of(source: Source, reading: Reading, stack: ExitStack) -> list[Grid]:
    folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="marginwire-")))
    with source.open() as stream, (path := folder / f"book.{source.workbook}").open("wb") as copy:
        shutil.copyfileobj(stream, copy)
    try:
        command = [sys.executable, "-m", __name__, str(path)]
        run = subprocess.run(command, capture_output=True, check=True, timeout=limits.SHEET_SECONDS)
    except (subprocess.CalledProcessError, subprocess.TimeoutExpired):
        raise CannotRun(
            f"cannot read {source.name} as a workbook: it is damaged, has a password, or needs more than the limit of "
            f"{limits.SHEET_MEMORY // limits.MIB} MiB or {limits.SHEET_SECONDS} seconds; save it as .xlsx or CSV"
        ) from None
    sheets, wanted, grids = json.loads(run.stdout), {name.casefold() for name in reading.sheets}, []
    if unknown := sorted(wanted - {title.casefold() for title, *_ in sheets}):
        raise CannotRun(f"{source.name} has no sheet {unknown[0]!r}; it has {some([x[0] for x in sheets], 20)}")
    for place, (title, is_visible, has_rows) in enumerate(sheets):
        name, rows = f"{source.name}[{title}]", partial(kept, folder / str(place))
        if not (wanted or is_visible):
            reading.say(f"{name} is hidden, so it is left out; --sheet reads it")
        elif has_rows and (not wanted or title.casefold() in wanted):
            grids.append(
                Grid(name, sheet_title(source.name, title, len(sheets)), f"an {source.workbook} sheet", None, rows)
            )
    if not grids:
        raise CannotRun(f"{source.name} is empty")
    reading.say(f"{source.name}: a cell's format is not read, and a formula's error counts as an empty cell")
    return grids


def _text(value: Any) -> str:
    if isinstance(value, datetime) and value.time() == time():
        return value.date().isoformat()
    if isinstance(value, date | time):
        return value.isoformat()
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    return Exact(repr(value).removesuffix(".0")) if is_number else str(value).strip()


def _rows(sheet: Any) -> Iterator[Line]:
    for line, row in enumerate(sheet.to_python(skip_empty_area=False), 1):
        cells = list(map(_text, row))
        while cells and not cells[-1]:
            cells.pop()
        if len(cells) > limits.COLUMNS or max(map(len, cells), default=0) > limits.CELL_CHARACTERS:
            sys.exit(1)
        if cells:
            yield line, cells


def _main(path: Path) -> None:
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    with suppress(ValueError, OSError):  # macOS has no such limit
        resource.setrlimit(resource.RLIMIT_DATA, (limits.SHEET_MEMORY, limits.SHEET_MEMORY))
    book, sheets = CalamineWorkbook.from_path(path), []
    for place, each in enumerate(book.sheets_metadata):
        has_rows = keep(_rows(book.get_sheet_by_index(place)), path.with_name(str(place)))
        sheets.append((each.name, each.visible == SheetVisibleEnum.Visible, has_rows))
    print(json.dumps(sheets))


if __name__ == "__main__":
    _main(Path(sys.argv[1]))
