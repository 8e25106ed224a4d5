"""The lines of a file that are to be read, and a broker's statement as the tables that it holds."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from marginwire_streams.console.errors import CannotRun
from marginwire_streams.formats.reading import Reading, plain, some
from marginwire_streams.formats.tables.grids import Grid, Line

_LINES = re.compile(r"(?:(.+):)?(\d+)(?:-(\d*))?")
_POSITIONS, _TRADES = ("Open Positions", "Offene Positionen"), ("Trades", "Transaktionen")
_PARTS_OF_ROWS = ("Lot", "ClosedLot", "WashSale")


def is_by_line(rule: str) -> bool:
    return _LINES.fullmatch(rule) is not None


def without_skipped(grid: Grid, reading: Reading) -> Grid:
    """--skip-row gives lines, the text that a row begins with, or COLUMN=TEXT."""
    spans = [
        (int(found[2]), int(found[2]) if found[3] is None else int(found[3] or 10**12))
        for found in map(_LINES.fullmatch, reading.skipped)
        if found and (not found[1] or found[1] == grid.title or f"/{grid.name}".endswith(f"/{found[1]}"))
    ]
    texts = [each.rpartition("=") for each in reading.skipped if not is_by_line(each)]
    starts = tuple(text.casefold() for column, _, text in texts if not column)
    cells = [(plain(column), text.casefold()) for column, _, text in texts if column]

    def rows() -> Iterator[Line]:
        places: dict[str, int] = {}
        for line, row in grid.rows():
            if cells and (named := {plain(x): at for at, x in enumerate(row) if any(plain(x) == y for y, _ in cells)}):
                places = named
            own = (
                (row[at : at + 1] or [""])[0].casefold() == text
                for name, text in cells
                if (at := places.get(name, -1)) >= 0
            )
            is_skipped = any(first <= line <= last for first, last in spans) or any(own)
            if not (is_skipped or next(filter(None, row)).casefold().startswith(starts)):
                yield line, row

    return replace(grid, rows=rows) if spans or texts else grid


def tables_of(grid: Grid, reading: Reading) -> list[Grid]:
    """In a statement in sections, each row begins with its section's name and then Header, Data or Total."""
    marks = [row[1:2] for _, row in grid.top]
    if marks[:1] != [["Header"]] or ["Data"] not in marks:
        return [grid]
    headers = [(line, row[0]) for line, row in grid.rows() if row[1:2] == ["Header"]]
    names = list(dict.fromkeys(name for _, name in headers))
    wanted = (
        [x for x in names if x in reading.sheets]
        or [x for x in names if x in _POSITIONS]
        or [x for x in names if x in _TRADES]
    )
    if not wanted or len(headers) > 1000:
        raise CannotRun(f"{grid.name} is a statement in sections: {some(names, 20)}; choose one with --sheet")
    reading.say(
        f"{grid.name}: only the section {' and '.join(wanted)} is read, as positions include their trades; "
        f"--sheet chooses from {some(names, 20)}"
    )
    return [replace(grid, title=name, rows=partial(_section, grid, line)) for line, name in headers if name in wanted]


def _section(grid: Grid, start: int) -> Iterator[Line]:
    for line, row in grid.below(start - 1):
        if line > start and row[1:2] == ["Header"]:
            return
        if row[1:2] not in (["Total"], ["SubTotal"], ["Notes"]) and any(row[2:]) and row[2] not in _PARTS_OF_ROWS:
            yield line, row[2:]
