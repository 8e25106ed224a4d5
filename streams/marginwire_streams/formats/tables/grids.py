"""CSV files and sheets as rows of text, which can be read more than once."""

import pickle
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from pathlib import Path, PurePath

from marginwire_streams.formats import limits

Line = tuple[int, list[str]]

TOTAL = re.compile(
    r"((grand|sub)[ -]?)?(totals?|sum|summe|gesamt|gesamtsumme|totalt|summa|somme|i alt|yhteensä)\s*:?", re.IGNORECASE
)
_COMMENT = re.compile(r"#|//|(generated|exported|printed|created|source|notes?|page|end of)\b", re.IGNORECASE)


class Exact(str):
    """A workbook's number, whose point is a decimal point in any locale."""


class Broken(str):
    """Says why a workbook's cell has no value."""


@dataclass
class Grid:
    name: str
    title: str  # the sheet's name, or the file's without its extensions
    form: str
    delimiter: str | None
    rows: Callable[[], Iterator[Line]]  # trimmed, and without the blank ones
    is_header: Callable[[list[str]], bool] = lambda row: False  # of another table

    @cached_property
    def top(self) -> list[Line]:
        return list(islice(self.rows(), limits.HEADER_ROWS))

    def below(self, line: int) -> Iterator[Line]:
        return (row for row in self.rows() if row[0] > line)

    def from_line(self, line: int, title: str) -> "Grid":
        return replace(self, title=title, rows=lambda: self.below(line - 1))


def is_comment(cells: list[str]) -> bool:
    """It says so itself, so it may stand anywhere."""
    return cells[0].startswith("# ") or (not any(cells[1:]) and " " in cells[0] and bool(_COMMENT.match(cells[0])))


def is_remark(cells: list[str]) -> bool:
    """It may be a footer, as against a row that has lost its other cells."""
    is_sentence = " " in cells[0] and (not re.search(r"\d", cells[0]) or len(re.findall(r"[^\W\d]{2,}", cells[0])) > 3)
    return is_comment(cells) or (not any(cells[1:]) and is_sentence)


def keep(rows: Iterator[Line], path: Path) -> bool:
    with path.open("wb") as file:
        while batch := list(islice(rows, 100)):
            pickle.dump(batch, file)
        return file.tell() > 0


def kept(path: Path) -> Iterator[Line]:
    with path.open("rb") as file:
        while file.peek(1):
            yield from pickle.load(file)


def sheet_title(file: str, sheet: str, count: int) -> str:
    """A workbook's only sheet goes by the file's name, unless it has one of its own."""
    is_unnamed = count == 1 and re.fullmatch(r"(sheet|tabelle|ark|blad|feuil|data)\d*", sheet.lower())
    return PurePath(file).stem if is_unnamed else sheet
