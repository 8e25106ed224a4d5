"""CSV files and sheets as rows of text, which can be read more than once."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

from marginwire_streams.formats import limits

Line = tuple[int, list[str]]

TOTAL = re.compile(r"((grand|sub)[ -]?)?(totals?|sum|summe|gesamt|totalt)\s*:?", re.IGNORECASE)
_REMARK = re.compile(r"#|//|(generated|exported|printed|created|source|notes?|page|end of)\b|\D*$", re.IGNORECASE)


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

    @cached_property
    def top(self) -> list[Line]:
        return list(islice(self.rows(), limits.HEADER_ROWS))

    def below(self, line: int) -> Iterator[Line]:
        return (row for row in self.rows() if row[0] > line)


def is_remark(cells: list[str]) -> bool:
    """A comment or a footer, as against a row that has lost its other cells."""
    return cells[0].startswith("# ") or (not any(cells[1:]) and " " in cells[0] and bool(_REMARK.match(cells[0])))
