"""One table's cells as values. Where a cell could mean two things, the rest of the table is asked."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from datetime import UTC, date, datetime, time
from functools import cached_property

from marginwire_streams.console.errors import CannotRun
from marginwire_streams.formats.reading import Ambiguous, BadCell, Reading, plain
from marginwire_streams.formats.tables import dates, numbers
from marginwire_streams.formats.tables.grids import Broken, Exact, Grid

NO_VALUE = frozenset({"", "-", "--", ".", "N/A", "n/a", "#N/A", "NA", "NaN", "nan", "null", "NULL", "None", "ND"})
_UNDECODED = re.compile("[\udc80-\udcff]")
_INVISIBLE = re.compile("[\u200b-\u200f\u202a-\u202e\u2060\ufeff]")
_ROUNDED = re.compile(r"\d[.,]\d+[eE]\+\d+")


def named_apart(grid: Grid, line: int, headers: list[str]) -> list[str]:
    """So that an option can name any column. One without a header goes by its number.

    Only with commas may rows that are all longer than the header have a delimiter inside a value.
    """
    widths = {len(row) for at, row in grid.top if at > line and sum(map(bool, row)) > 1}
    more = (
        max(widths) - len(headers)
        if widths and (not grid.delimiter or (len(widths) == 1 and grid.delimiter != ","))
        else 0
    )
    seen, names = Counter[str](), []
    for at, header in enumerate([*headers, *[""] * more]):
        seen[header] += 1
        is_filled = not header and any(any(row[at : at + 1]) for below, row in grid.top if below > line)
        names.append(
            f"column {at + 1}" if is_filled else f"{header} ({at + 1}.)" if header and seen[header] > 1 else header
        )
    return names


class Cells:
    def __init__(
        self, grid: Grid, line: int, headers: list[str], numeric: Iterable[int], dated: Iterable[int], reading: Reading
    ) -> None:
        self.grid, self.headers, self._line, self._reading = grid, headers, line, reading
        self.are_rates = False  # which never run into thousands
        self._numeric, self._dated = list(numeric), list(dated)
        widths = [len(row) for at, row in grid.top if at > line] or [0]
        self._width = max(len(headers), max(set(widths), key=widths.count))

    def problem(self, column: int, text: str, error: Exception) -> str:
        said = f"it holds {text}" if isinstance(text, Broken) else f"{text[:40]!r} {error}"
        if _UNDECODED.search(text):
            said = f"{text[:40]!r} is not valid {self._reading.encoding or 'UTF-8'}; give --encoding, such as cp1252"
        return f"column {self.headers[column][:40] or column + 1!r}: {said}"

    def stop(self, line: int, column: int, text: str, error: Exception) -> CannotRun:
        return CannotRun(f"{self.grid.name}:{line}: {self.problem(column, text, error)}")

    def fitted(self, row: list[str]) -> list[str]:
        """A row that is too long has a delimiter inside a value, so every cell after that is in the wrong column."""
        count = len(self.headers)
        if len(row) > count and self.grid.delimiter and (any(row[count:]) or len(row) > self._width):
            raise BadCell(f"the row has {len(row)} cells for {count} columns; quote a value that holds the delimiter")
        if len(row) < count and self.grid.delimiter and any(self.headers[len(row) :]):
            self._reading.say(f"{self.grid.name}: some rows are short of cells; their last columns are taken as empty")
        return row if len(row) >= count else row + [""] * (count - len(row))

    def text(self, text: str) -> str:
        if type(text) is Broken:
            raise BadCell
        if not text.isprintable():
            if _UNDECODED.search(text):
                raise Ambiguous
            text = _INVISIBLE.sub("", text).replace("\xa0", " ").strip()
            if not text.isprintable():
                raise BadCell("has a line break or a control character in it")
        if not text.isascii():
            text = unicodedata.normalize("NFC", text)  # macOS keeps accents apart from their letters
        if _ROUNDED.fullmatch(text) or (type(text) is Exact and len(text.lstrip("0")) > 15):
            raise BadCell("is an id that a spreadsheet has rounded; format the column as text")
        if text.startswith('="') and text.endswith('"'):  # how a CSV keeps its zeros from a spreadsheet
            return text[2:-1]
        return text[1:] if re.match(r"'[-=+@\d]", text) else str(text)

    def number(self, column: int, text: str) -> float:
        if not text.isascii() and _UNDECODED.search(text):
            raise Ambiguous
        return numbers.number(text, self._reading.decimal, lambda: self._mark(column, text))

    def unit(self, column: int, field: str) -> str | None:
        """The unit of a column's bare rates, where the user or the header gives one for this very column."""
        header, units = self.headers[column], self._reading.rate_units
        stated = "percent" if re.search(r"%|percent|\bpct\b|_pct", header, re.IGNORECASE) else None
        if re.search(r"\bbps?\b|_bps?$", header, re.IGNORECASE):
            stated = "basis points"
        return units.get(plain(header)) or units.get(plain(field)) or stated

    def day(self, column: int, text: str) -> date:
        return self._day(column, dates.split(text)[0])

    def moment(self, column: int, text: str) -> datetime | date:
        if text[4:5] == "-" and text[13:14] == ":":
            try:
                moment = datetime.fromisoformat(text)
            except ValueError:
                pass
            else:
                return dates.placed(moment, self._reading.zone)
        written, clock = dates.split(text)
        if not written:
            raise BadCell("is a time of day with no date; add a date column")
        day = self._day(column, written)
        return day if clock is None else dates.placed(datetime.combine(day, clock), self._reading.zone)

    def instant(self, column: int, text: str) -> datetime:
        if isinstance(moment := self.moment(column, text), datetime):
            return moment
        zone = self._reading.zone or UTC
        self._reading.say(f"{self.grid.name}: a date with no time of day is taken as 00:00 {zone}")
        return datetime.combine(moment, time(), zone)

    def _day(self, column: int, text: str) -> date:
        days = dates.readings(text)
        if not days:
            is_serial = re.fullmatch(r"\d{5}([.,]\d+)?", text)
            raise BadCell("is a spreadsheet's day number; format the column as dates" if is_serial else "is not a date")
        if "" in days:
            return days[""]
        if given := self._reading.date_order:
            if given not in days:
                raise BadCell(f"is not a date in the order {given}, which --date-order says")
            return days[given]
        if len(set(days.values())) == 1:
            return next(iter(days.values()))
        own, everywhere = self._orders[column] & days.keys(), set(days).intersection(*self._orders.values())
        if "." in text and "dmy" in own:  # nobody writes the month first with dots
            return days["dmy"]
        for orders in (own, everywhere):
            if len(meant := {days[order] for order in orders}) == 1:
                return meant.pop()
        choices = " or ".join(f"{day} (--date-order {order})" for order, day in days.items())
        raise Ambiguous(f"may be {choices}")

    def _mark(self, column: int, text: str) -> str:
        if self.are_rates:
            return "," if "," in text else "."
        marks = self._marks[column] or set().union(*self._marks.values())
        if len(marks) == 1:
            return next(iter(marks))
        if not marks and "." in text and self.grid.delimiter == ",":
            return "."
        point, comma = numbers.readings(text).values()
        raise Ambiguous(f"may be {point:g} (--decimal point) or {comma:g} (--decimal comma)")

    @cached_property
    def _marks(self) -> dict[int, set[str]]:
        marks = {column: set[str]() for column in self._numeric}
        for _, row in self.grid.below(self._line):
            for column, seen in marks.items():
                text = row[column] if column < len(row) else ""
                is_news = ("," in text or "." in text) and not (seen == {"."} and "," not in text)
                if is_news and type(text) is str and len(values := numbers.readings(text)) == 1:
                    seen.update(values)
        return marks

    @cached_property
    def _orders(self) -> dict[int, set[str]]:
        orders = {column: set(dates.ORDERS) for column in self._dated}
        for _, row in self.grid.below(self._line):
            for column, possible in orders.items():
                try:
                    days = dates.readings(dates.split(row[column])[0])
                except (BadCell, IndexError):
                    continue
                if days and "" not in days:
                    possible.intersection_update(days)
        return orders
