"""Files of any format, as journal entries in the order of their times."""

import heapq
import math
import re
import sqlite3
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from itertools import chain
from operator import itemgetter

from msgspec import UNSET
from msgspec.structs import asdict

from marginwire_models.engine.steps import Timed, timed
from marginwire_models.engine.strays import FAR_SECONDS
from marginwire_schemas.codec import InvalidEvent, decode, encode
from marginwire_schemas.inputs import Clock
from marginwire_schemas.inputs.amendments import Amendment
from marginwire_schemas.journal import Entry
from marginwire_streams.console.errors import CannotRun
from marginwire_streams.formats import limits
from marginwire_streams.formats.containers import Source, sources
from marginwire_streams.formats.detection import Format, as_text, format_of
from marginwire_streams.formats.fix.files import fix_entries
from marginwire_streams.formats.fix.twice import Reports
from marginwire_streams.formats.fpml.documents import MOST_BYTES, fpml_entries
from marginwire_streams.formats.json_files import document_entries, line_entries
from marginwire_streams.formats.reading import Reading, plain, some
from marginwire_streams.formats.tables.chains import chain_header, load_chain
from marginwire_streams.formats.tables.definitions import AMENDED, Definitions, Fields, Key, key_of
from marginwire_streams.formats.tables.grids import Grid
from marginwire_streams.formats.tables.headers import Layout, layout_of, not_understood
from marginwire_streams.formats.tables.opening import grids_of
from marginwire_streams.formats.tables.published import load_series
from marginwire_streams.formats.tables.rows import Rows
from marginwire_streams.formats.tables.series import series_of
from marginwire_streams.formats.tables.spool import STREAM_RANK, Spool
from marginwire_streams.formats.tables.synonyms import field_named
from marginwire_streams.formats.tables.values import parsed_defaults


@dataclass
class Understood:
    """How one file or sheet was read."""

    name: str
    form: str
    columns: dict[str, str] = field(default_factory=dict)


def read_events(
    names: Sequence[str],
    reading: Reading | None = None,
    *,
    is_whole: bool = True,
    understood: list[Understood] | None = None,
) -> Iterator[Timed]:
    """JSON and FIX stream in their own order; tables are read to their end first, and sorted by time.

    Between files the earlier time goes first. Files that are not the whole book may rely on definitions elsewhere.
    """
    reading, understood = reading or Reading(), [] if understood is None else understood
    with ExitStack() as stack:
        streams, grids, tables_before = list[tuple[Source, Format]](), list[Grid](), list[set[str]]()
        found = [(source, format_of(source, reading)) for source in sources(names, stack)]
        for source, form in found:
            if form == "empty":
                if all(other == "empty" for _, other in found) and not source.is_pipe:
                    raise CannotRun(f"{source.name} is empty")
                reading.say(f"{source.name} is empty")
            elif form in ("text table", "xlsx"):
                grids += grids_of(source, reading, stack)
            else:
                streams.append((source, form))
                tables_before.append({grid.name for grid in grids})
                understood.append(Understood(source.name, form))
        reports = Reports()
        flows = [timed(_entries(source, form, reading, reports)) for source, form in streams]
        if not grids:
            yield from heapq.merge(*flows, key=itemgetter(0))
            return
        defaults = parsed_defaults(reading)
        spool = stack.enter_context(closing(Spool(Definitions(reading, defaults), reading.as_of)))
        try:
            histories = _load(grids, reading, defaults, spool, understood)
            survey = _Survey(reading, spool)
            for at, (source, form) in enumerate(streams):
                flows[at] = survey.take(source, form, flows[at], tables_before[at])
            if survey.amending:
                spool.put_after_streams(survey.amending)
            if histories or spool.last - spool.first > FAR_SECONDS:
                while (latest := spool.refuse_strays(survey.until)) < math.inf:
                    spool.last = min(spool.last, latest)
                    histories = {name: min(each, latest) for name, each in histories.items()}
            is_whole = is_whole and not any(source.is_pipe for source, _ in streams)
            yield from _merged(spool, flows, histories, reading, is_whole)
        except sqlite3.OperationalError as error:
            raise CannotRun(f"cannot keep the tables in a temporary file ({error}); set TMPDIR") from None


def _entries(source: Source, form: Format, reading: Reading, reports: Reports) -> Iterator[Entry]:
    with source.open() as stream:
        if form == "FIX":
            yield from fix_entries(source.name, stream, reading.defaults, reports, reading.say)
        elif form == "FpML":
            options = ({"as_of": reading.as_of.isoformat()} if reading.as_of else {}) | reading.defaults
            yield from fpml_entries(stream.read(MOST_BYTES + 1), options, source.name, None, None)
        else:
            yield from (document_entries if form == "JSON" else line_entries)(
                source.name, as_text(stream, source, reading)
            )


def _load(
    grids: list[Grid], reading: Reading, defaults: Fields, spool: Spool, understood: list[Understood]
) -> dict[str, float]:
    """Return the last time of each history. Histories reach far, so they have no say in the time of other rows."""
    histories, headers = dict[str, float](), set[str]()
    for grid in grids:
        spool.begin(grid.name)
        headers.update(plain(cell) for _, row in grid.top for cell in row)
        if not grid.top:
            reading.say(f"{grid.name} is empty")
        elif header := chain_header(grid):
            load_chain(grid, header, reading, spool)
            understood.append(Understood(grid.name, f"{grid.form}; a Cboe option chain"))
        elif layout := layout_of(grid, reading, alone=len(grids) == 1):
            understood += _load_tables(layout, reading, defaults, spool)
        elif series := series_of(grid, reading, adjusted=False):
            span, spool.first, spool.last = (spool.first, spool.last), math.inf, -math.inf
            kind = load_series(series, reading, defaults, spool)
            histories[grid.name], (spool.first, spool.last) = spool.last, span
            columns = {f"{at + 1}: {series.cells.headers[at]}": name for at, name in series.names.items()}
            understood.append(Understood(grid.name, f"{grid.form}; a history of `{kind}`", columns))
        elif len(grids) > 1 and not grid.delimiter and all(sum(map(bool, row)) == 1 for _, row in grid.top):
            reading.say(f"{grid.name} holds no table, so it is left out")
        else:
            raise not_understood(grid)
        if grid.top and spool.counts[-1] == Counter():
            reading.say(f"{grid.name} gives no events")
    for column, name in reading.columns.items():
        if not {plain(column), plain(name)} & headers - {""} and not re.fullmatch(
            r"section|column \d+|.* \(\d+\.\)", column
        ):
            reading.say(f"--map {column}={name}: no table of events has such a column")
        elif name and not histories and not (field_named(name) or field_named(column)):
            raise CannotRun(f"--map {column}={name}: {name} is not a field; docs/files.md lists them")
    if not any(spool.counts) and len(understood) <= len(grids):
        raise CannotRun(f"{some([grid.name for grid in grids])}: there are no rows to read")
    return histories


def _load_tables(first: Layout, reading: Reading, defaults: Fields, spool: Spool) -> Iterator[Understood]:
    """One file may hold several, each below the other."""
    layout, kinds = first, set[str]()
    for _ in range(limits.TABLES):
        grid, rows = layout.grid, Rows(layout, reading, defaults, spool)
        rest = rows.load()
        form = f"{grid.form}; header on line {layout.line}; {layout.kind or 'typed'} rows, by {layout.why}"
        yield Understood(
            grid.name, form, {x: rows.used.get(at, "(left out)") for at, x in enumerate(layout.headers) if x}
        )
        kinds.add(layout.kind)
        if kinds >= {"trade", "position"} and "trades-on-top" not in reading.accepted:
            raise CannotRun(
                f"{grid.name}:{layout.line}: the file has a table of positions and one of trades, which those may "
                "include; leave one out with --skip-row FIRST-LAST, or give --accept trades-on-top"
            )
        if rest is None:
            return
        if not (following := layout_of(rest, reading)):
            raise not_understood(rest)
        layout = following
    raise CannotRun(f"{first.grid.name} holds more than the limit of {limits.TABLES} tables")


class _Survey:
    """Tables need to know the other files' times and definitions. Of a pipe, only the start is known."""

    def __init__(self, reading: Reading, spool: Spool) -> None:
        self.until = 0.0
        self.amending: set[tuple[str, int]] = set()  # the tables' rows that amend what these files define
        self._reading, self._spool = reading, spool

    def take(self, source: Source, form: Format, flow: Iterator[Timed], tables_before: set[str]) -> Iterator[Timed]:
        spool = self._spool
        spool.begin(source.name)
        start = [first] if source.is_pipe and (first := next(flow, None)) else []
        for _, entry in start if source.is_pipe else timed(_entries(source, form, self._reading, Reports())):
            with suppress(InvalidEvent):
                if entry.refusal is None:
                    event = decode(entry.raw)[0]
                    kind, fields = str(event.__struct_config__.tag), asdict(event)
                    spool.note(kind, fields, event.time.timestamp())
                    self.until = max(self.until, event.time.timestamp())
                    if form == "FIX" and fields["instrument"]:
                        named = ("member", "account", *["instrument"] * (not fields["listed_as"]))
                        spool.definitions.describe({x: fields[x] for x in named}, {}, (source.name, entry.offset))
                    if key := key_of(kind, fields):
                        self._define(key, fields, isinstance(event, Amendment), source.name, tables_before)
        return chain(start, flow)

    def _define(self, key: Key, fields: Fields, is_amendment: bool, name: str, tables_before: set[str]) -> None:
        """A table's row amends it, unless that is a whole definition in a file that was named earlier."""
        spool, defined = self._spool, self._spool.definitions.defined
        known = defined.get(key, {})
        if is_amendment:
            fields = {name: value for name, value in fields.items() if value is not UNSET and value is not None}
            if known or (key[0] in AMENDED and fields.keys() >= {*AMENDED[key[0]]}):
                defined[key] = known | fields
            return
        if origin := known.get("origin"):
            is_whole = origin[0] in tables_before and known.keys() >= {*AMENDED.get(key[0], ())}
            if key[0] in AMENDED and not is_whole:
                self.amending |= spool.rows_of[key]
            elif origin[0] in spool.untimed:
                self._reading.say(
                    f"{name} defines the {key[0]} again; that or the row of {origin[0]} replaces the other whole"
                )
        defined[key] = fields
        spool.streamed.add(key)


def _merged(
    spool: Spool, flows: list[Iterator[Timed]], histories: dict[str, float], reading: Reading, is_whole: bool
) -> Iterator[Timed]:
    if is_whole:
        spool.add_last_resorts()
    implied = list(spool.definitions.implied(spool.prices, is_whole=is_whole))
    for scope in [each for each in reading.losses if each[0] == "account" and not spool.definitions.is_account(each)]:
        reading.losses.setdefault(("house",), reading.losses.pop(scope))  # the row's account may be misread too
    for fields, origin in implied:
        spool.imply(fields, origin)
    first, last = _span(spool, histories, reading)
    if is_whole and (expired := spool.definitions.expired(first)):
        reading.say(f"{some(expired)} expired before {_text(first)}, and is margined as what that leaves; see --as-of")
    # A history's past comes at the book's start, or the clock would run through years of missed closes.
    floor = first if spool.untimed or math.isfinite(spool.first) else -math.inf
    opening = max(floor, min(first, spool.first_price))
    tables = spool.entries(first, last, opening, floor, reading.unpriced)
    if implied or (histories and floor == first):  # or a service on the events' clock would start at their early dates
        clock = Entry(encode(Clock(datetime.fromtimestamp(opening, UTC))), spool.origins[0], None, 0)
        tables = heapq.merge([(opening, 0, clock)], tables, key=itemgetter(0, 1))
    ranked = [((time, STREAM_RANK, entry) for time, entry in flow) for flow in flows]
    for time, _, entry in heapq.merge(tables, *ranked, key=itemgetter(0, 1)):
        yield time, entry


def _span(spool: Spool, histories: dict[str, float], reading: Reading) -> tuple[float, float]:
    first, last, whence = spool.first, spool.last, "from the other rows"
    if math.isinf(first):
        first = last = max(histories.values(), default=-math.inf)
    if math.isinf(first):
        first = last = (reading.as_of or datetime.now(UTC).replace(microsecond=0)).timestamp()
        whence = "the time now, so the result will differ another day"
    if spool.untimed:
        times = (
            _text(first) if first == last else f"{_text(first)} (definitions, positions) or {_text(last)} (the rest)"
        )
        reading.say(f"rows with no time in {some(list(spool.untimed), 3)} take {times}, {whence}; see --as-of")
    for name, end in histories.items():
        if end > last:
            reading.say(f"{name} moves the clock on to {_text(end)}, past the other files; --as-of cuts it short")
    return first, last


def _text(time: float) -> str:
    return datetime.fromtimestamp(time, UTC).isoformat()
