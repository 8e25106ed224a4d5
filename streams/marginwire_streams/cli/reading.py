"""The options of every command that reads files, defined once."""

import functools
import inspect
import os
from collections.abc import Callable
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from typing import Annotated, Any, Literal
from zoneinfo import ZoneInfo

import typer
from typer.core import TyperCommand

from marginwire_streams.cli.profiles import save_profile, with_profile
from marginwire_streams.console.errors import CannotRun
from marginwire_streams.formats.reading import ACCEPTABLE, Reading, plain

PANEL = "Reading files"


def _option(name: str, metavar: str | None, text: str) -> Any:
    return typer.Option(name, metavar=metavar, help=text, rich_help_panel=PANEL)


Many = list[str] | None
DryRun = Annotated[bool, _option("--dry-run", None, "Show how the files are understood, and do nothing else.")]
ProfileFile = Annotated[
    str | None, _option("--profile", "FILE", "Take these options from it; --dry-run saves them there.")
]


def reading_of(
    read_map: Annotated[Many, _option("--map", "COLUMN=FIELD", "Name a column's field; COLUMN= leaves it out.")],
    read_set: Annotated[Many, _option("--set", "FIELD=VALUE", "For rows that lack it, such as member=FJELL.")],
    read_type: Annotated[Many, _option("--type", "[FILE=]TYPE", "What the rows are, such as position or trade.")],
    as_of: Annotated[
        str | None,
        _option("--as-of", "TIME", "For rows with no time; also ends histories.  [default: the other rows', or now]"),
    ],
    time_zone: Annotated[str | None, _option("--time-zone", "ZONE", "Of times with none, such as Europe/Oslo.")],
    date_order: Annotated[Literal["dmy", "mdy", "ymd"] | None, _option("--date-order", None, "Of 03/04/2026.")],
    decimal: Annotated[str | None, _option("--decimal", "point|comma", "The decimal mark, for the likes of 1,234.")],
    rate_unit: Annotated[Many, _option("--rate-unit", "[FIELD=]UNIT", "percent or fraction, for rates with no %.")],
    encoding: Annotated[str | None, _option("--encoding", "NAME", "Such as cp1252.  [default: as marked, or UTF-8]")],
    sheet: Annotated[Many, _option("--sheet", "NAME", "Read only this sheet.  [default: every visible one]")],
    value: Annotated[
        Many, _option("--value", "[COLUMN:]TEXT=NEW", "Read a cell's text as another, such as Kjøp=buy.")
    ] = None,
    skip_row: Annotated[
        Many, _option("--skip-row", "RULE", "Lines (7, 20-35), a row's first text, or COLUMN=TEXT.")
    ] = None,
    accept: Annotated[Many, _option("--accept", "DOUBT", "Go on despite a doubt that a message has named.")] = None,
) -> Reading:
    if unknown := sorted(set(accept or ()) - set(ACCEPTABLE)):
        raise CannotRun(f"--accept {unknown[0]} is not one of {', '.join(ACCEPTABLE)}")
    if not all(map(str.strip, skip_row or ())):
        raise CannotRun("--skip-row needs a line's number or some text")
    marks = {None: None, "point": ".", "dot": ".", ".": ".", "comma": ",", ",": ","}
    if decimal not in marks:
        raise CannotRun("--decimal must be point or comma")
    units = {plain(name): unit for name, _, unit in (text.rpartition("=") for text in rate_unit or ())}
    if set(units.values()) - {"percent", "fraction"}:
        raise CannotRun("--rate-unit must be percent or fraction, alone or after a field, such as volatility=percent")
    try:
        b"a".decode(encoding or "utf-8", errors="ignore")
    except (LookupError, ValueError):
        raise CannotRun(f"--encoding {encoding} is not known; try cp1252, latin-1 or shift_jis") from None
    zone, columns = _zone(time_zone), _pairs("--map", read_map, str.rpartition)
    return Reading(
        columns,
        _types(read_type),
        _defaults(read_set),
        zone,
        date_order,
        marks[decimal],
        units,
        encoding,
        tuple(sheet or ()),
        _as_of(as_of, zone),
        _values(value),
        tuple(skip_row or ()),
        frozenset(accept or ()),
    )


def _values(texts: Many) -> dict[tuple[str, str], str]:
    """A cell's own text may have a colon, so each is also taken whole."""
    pairs = _pairs("--value", texts, str.rpartition)
    split = {(plain(x[0]), x[2].strip().casefold()): new for old, new in pairs.items() if (x := old.partition(":"))[1]}
    return split | {("", old.casefold()): new for old, new in pairs.items()}


def _pairs(option: str, texts: Many, split: Callable[[str, str], tuple[str, str, str]]) -> dict[str, str]:
    if wrong := [text for text in texts or () if not all(split(text, "=")[:2])]:
        raise CannotRun(f"{option} {wrong[0]!r} must be NAME=VALUE; repeat the option for several")
    return {name.strip(): value.strip() for name, _, value in (split(text, "=") for text in texts or ())}


def _defaults(texts: Many) -> dict[str, str]:
    if not texts:
        return {}
    from marginwire_streams.formats.tables.synonyms import field_named

    return {field_named(name) or name: value for name, value in _pairs("--set", texts, str.partition).items()}


def _types(texts: Many) -> dict[str, str]:
    types = {}
    for name, _, text in (each.rpartition("=") for each in texts or ()):
        from marginwire_streams.formats.tables.headers import event_type

        if not (kind := event_type(text)):
            raise CannotRun(f"--type {text} is not an event type, such as position, trade, price, fx, curve or fixing")
        types[name] = kind
    return types


def _zone(text: str | None) -> tzinfo | None:
    try:
        if text and text[0] in "+-":
            return timezone(datetime.strptime(text, "%z").utcoffset() or timedelta())
        return None if text is None else UTC if text.upper() in ("UTC", "Z") else ZoneInfo(text)
    except (KeyError, ValueError, OSError):
        raise CannotRun(f"--time-zone {text} must be a name such as Europe/Oslo, or an offset such as +01:00") from None


def _as_of(text: str | None, zone: tzinfo | None) -> datetime | None:
    if text is None:
        return None
    try:
        moment = datetime.fromisoformat(text)
        if len(text) <= len("yyyy-mm-dd"):  # as a date in a file is taken
            zone = zone or UTC
        if (moment.tzinfo or zone) and 1980 <= moment.year < 2190:
            return moment.replace(tzinfo=moment.tzinfo or zone)
    except ValueError:
        pass
    raise CannotRun("--as-of must be a date, or a time with an offset or --time-zone, such as 2026-03-02T17:30+01:00")


def reads_files(command: Callable[..., None]) -> Callable[..., None]:
    """Replaces a command's `reading` parameter with the options that make it."""
    options = [
        each.replace(kind=each.KEYWORD_ONLY, default=None) for each in inspect.signature(reading_of).parameters.values()
    ]

    @functools.wraps(command)
    def with_options(*, dry_run: bool, profile: str | None, **arguments: Any) -> None:
        given = {each.name: arguments.pop(each.name) for each in options}
        if profile and (not dry_run or os.path.exists(profile)):
            given = with_profile(profile, given)
        reading = reading_of(**given)
        if dry_run:
            code = _dry_run(command.__name__, arguments, reading)
            if profile:
                save_profile(profile, given)
            raise typer.Exit(code)
        command(**arguments, reading=reading)

    own = [each for each in inspect.signature(command).parameters.values() if each.name != "reading"]
    dry = inspect.Parameter("dry_run", inspect.Parameter.KEYWORD_ONLY, default=False, annotation=DryRun)
    saved = inspect.Parameter("profile", inspect.Parameter.KEYWORD_ONLY, default=None, annotation=ProfileFile)
    vars(with_options)["__signature__"] = inspect.Signature([*own, dry, saved, *options])
    with_options.__annotations__ = {each.name: each.annotation for each in [*own, dry, saved, *options]}
    return with_options


def _dry_run(command: str, arguments: dict[str, Any], reading: Reading) -> int:
    from marginwire_streams.formats.dry_run import dry_run
    from marginwire_streams.formats.histories import is_history

    files = [*(arguments["files"] or ()), *filter(None, [arguments.get("events")]), *arguments.get("positions", ())]
    histories = [*(arguments.get("history") or ()), *filter(None, [arguments.get("curve")])]
    if command in ("calibrate", "backtest"):
        histories += [name for name in files if is_history(name, reading)]
        files = [name for name in files if name not in histories]
    if not files and not histories:
        raise CannotRun("--dry-run needs a file")
    return dry_run(files, histories, reading, is_whole=command != "send" and not arguments.get("brokers"))


class WithPanel(TyperCommand):
    """Typer shows panels only in its rich help, which is slow to import."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[tuple[str, str]]] = {"Arguments": [], "Options": [], PANEL: []}
        for each in self.get_params(ctx):
            if record := each.get_help_record(ctx):
                sections[getattr(each, "rich_help_panel", None) or f"{each.param_type_name.title()}s"].append(record)
        for title, records in sections.items():
            if records:
                with formatter.section(title):
                    formatter.write_dl(records)
