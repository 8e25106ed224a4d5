"""Files of daily history: a date column, and a column of values for each name."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from datetime import date, time
from itertools import pairwise
from pathlib import Path

import numpy as np

from marginwire_models.validation.history import History
from marginwire_streams.console.errors import CannotRun
from marginwire_streams.formats.containers import sources
from marginwire_streams.formats.detection import format_of
from marginwire_streams.formats.reading import Ambiguous, BadCell, Reading
from marginwire_streams.formats.tables import dates
from marginwire_streams.formats.tables.chains import chain_header
from marginwire_streams.formats.tables.grids import Grid
from marginwire_streams.formats.tables.headers import layout_of
from marginwire_streams.formats.tables.opening import grids_of
from marginwire_streams.formats.tables.series import Series, is_treasury, series_of

Column = dict[date, tuple[str, float]]  # a day's last time of day, and its value then


def read_history(names: Sequence[str], reading: Reading | None = None) -> History:
    """Several files are joined by date, the later one winning. Values are as written, so rates may be in percent."""
    return read_rates(names, reading or Reading())[0]


def read_rates(names: Sequence[str], reading: Reading) -> tuple[History, bool]:
    """The history, and whether its files say that they are in percent."""
    values, in_percent = dict[str, Column](), True
    with ExitStack() as stack:
        for grid in _grids(names, reading, stack):
            if (series := series_of(grid, reading, adjusted=True)) is None:
                raise CannotRun(f"{grid.name} holds no history: a header, then rows of a date and its values")
            for name, column in _columns(series, reading).items():
                _require_daily(grid.name, name, sorted(column), reading)
                values.setdefault(name, {}).update(column)
            in_percent &= series.in_percent or is_treasury(list(series.names.values()))
    days = sorted({day for column in values.values() for day in column})
    if not days:
        raise CannotRun(f"{names[0]} holds no history")
    columns = {name: np.array([column.get(day, ("", np.nan))[1] for day in days]) for name, column in values.items()}
    return History(np.array(days, "datetime64[D]"), columns), in_percent


def _require_daily(file: str, name: str, days: list[date], reading: Reading) -> None:
    """Moves over weeks or months would pass for those of a day."""
    gaps = sorted((later - earlier).days for earlier, later in pairwise(days))
    if len(gaps) >= 5 and gaps[len(gaps) // 2] > 4 and "sparse-history" not in reading.accepted:
        raise CannotRun(
            f"{file}: the values of {name} are mostly {gaps[len(gaps) // 2]} days apart, and a history must be daily; "
            "--accept sparse-history takes each row for a day"
        )


def is_history(name: str, reading: Reading) -> bool:
    """What cannot be read is left for the events' reader to explain."""
    try:
        with ExitStack() as stack:
            return (Path(name).is_file() or Path(name).is_dir()) and all(
                not chain_header(grid) and not layout_of(grid, reading) for grid in _grids([name], reading, stack)
            )
    except CannotRun:
        return False


def _grids(names: Sequence[str], reading: Reading, stack: ExitStack) -> Iterator[Grid]:
    for source in sources(names, stack):
        if (form := format_of(source, reading)) not in ("text table", "xlsx"):
            raise CannotRun(f"{source.name} is {form}, and holds no history; give a table with a row for each date")
        for grid in grids_of(source, reading, stack):
            if not grid.top:
                raise CannotRun(f"{grid.name} is empty, and holds no history")
            yield grid


def _columns(series: Series, reading: Reading) -> dict[str, Column]:
    cells, columns, file = series.cells, dict[str, Column](), series.grid.name
    for line, row in series.rows():
        try:
            row = cells.fitted(row)
        except BadCell as error:
            raise CannotRun(f"{file}:{line}: {error}") from None
        at = series.date
        try:
            day, clock = cells.day(at, row[at]), (dates.split(row[at])[1] or time()).isoformat()
            for at, name in series.values(row):
                latest = clock, cells.number(at, row[at])
                series.in_percent |= "%" in row[at]
                column = columns.setdefault(
                    name if series.name_column is None else cells.text(row[series.name_column]), {}
                )
                if (held := column.setdefault(day, latest)) != latest:
                    if held[0] == clock:
                        raise BadCell(f"is a second value for {day}, which has {held[1]:g}")
                    column[day] = max(held, latest)
                    reading.say(f"{file}: each day's last value is taken as its close")
        except (BadCell, Ambiguous) as error:
            raise cells.stop(line, at, row[at], error) from None
    return columns
