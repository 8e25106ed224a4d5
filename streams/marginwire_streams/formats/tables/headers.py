"""Which field each column holds, and which event a table's rows are."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

from marginwire_schemas.codec import INPUT_BY_TYPE
from marginwire_streams.console.errors import CannotRun
from marginwire_streams.formats.reading import Reading, bare, plain, some
from marginwire_streams.formats.tables import clues, dates, numbers
from marginwire_streams.formats.tables.cells import named_apart
from marginwire_streams.formats.tables.clues import Sample
from marginwire_streams.formats.tables.grids import Grid, Line, is_comment
from marginwire_streams.formats.tables.synonyms import LIKELY, MAPPED, field_named, field_of, mapped_columns
from marginwire_streams.formats.tables.units import unit_in_title

_PARAMETERS = ["volatility_range", "min_price_move", "haircut", "listed_shares", "open_interest", "daily_volume"]
_PARAMETERS += ["market_group", "settlement_days", "dividend_yield", "look_ahead_days", "extreme_move"]
_PARAMETERS += ["extreme_cover", "calendar_spread", "short_option_minimum", "issuer"]
# The first whose fields are all there. A "holding" is a trade or a position.
_SIGNS = [
    ("otc_termination", "termination_id"),
    ("otc_trade", "notional"),
    ("otc_valuation", "mtm"),
    ("exercise", "exercise_id"),
    ("withdrawal_request", "request_id asset"),
    ("deposit", "deposit_id asset"),
    ("stress_scenario", "scenario moves"),
    ("collateral", "asset quantity"),
    *(("holding", f"{what} {size}") for what in ("instrument", "underlying") for size in ("quantity", "long", "short")),
    ("split", "new_shares"),
    ("adjustment", "underlying factor"),
    ("rename", "old new"),
    ("calendar", "currency holidays"),
    ("payment", "value_date status"),
    ("concentration_limit", "market_group up"),
    ("concentration_limit", "tiers"),
    ("curve", "tenor rate"),
    ("curve", "points"),
    ("fx", "base quote"),
    ("fx", "pair"),
    ("fixing", "index rate"),
    *(
        ("price", f"{what} {how}")
        for what in ("instrument", "underlying")
        for how in ("price", "mark", "volatility", "ask")
    ),
    ("instrument", "instrument underlying"),
    ("underlying", "price_range"),
    ("offset_group", "group allowance"),
    ("lambda", "credit_group value"),
    ("account", "account currency"),
    ("account", "account account_currency"),
    ("member", "member risk_coefficient"),
    ("member", "member credit_group"),
    *(("underlying", f"underlying {name}") for name in _PARAMETERS),
    ("account", "account margin_account"),
    ("account", "account kind"),
    *(("house", name) for name in ("time_zone", "close_time", "call_threshold", "holidays", "fx_range")),
]
_OF_OTHER_EVENTS = ("note", "product", "index", "scope", "base", "quote", "reason", "group")
_HELD_WORDS = re.compile(r"portfolio|depot|bestand|beholdning|innehav|portefeuille", re.IGNORECASE)
_DEALT_WORDS = re.compile(r"transa[ck][ts]|ums[aä]e?tze|activity|order|aff[aä]r|handler|op[eé]rations", re.IGNORECASE)
MARKET_VALUE = re.compile(r"^(market|mkt|current|position)val|^markt|^kurswert|^marknadsv|^markedsv|^valorisation")
_POSITION_WORDS = re.compile(r"position|holding|^long|^short", re.IGNORECASE)
_TRADE_WORDS = re.compile(r"trade|fill|execution|blotter", re.IGNORECASE)


@dataclass
class Layout:
    grid: Grid
    line: int
    headers: list[str]
    columns: dict[str, int]  # by field
    kind: str  # an event type, or "" where each row has its own
    why: str
    written: list[str]  # the headers as the file has them
    sample: Sample
    checked: dict[int, str]  # columns that are left out but watched, with what each holds


def event_type(text: str) -> str | None:
    name = re.sub(r"[ -]", "_", text.lower())
    return next((each for each in (name, name.removesuffix("s")) if each in INPUT_BY_TYPE), None)


def _fields_in(row: list[str], mapped: dict[str, str]) -> set[str]:
    return {field_of(cell, mapped)[1] for cell in row[:200] if len(cell) < 80} - {""}


def header_test(reading: Reading) -> Callable[[list[str]], bool]:
    """Whether a row in the midst of a file begins another table."""
    mapped = mapped_columns(reading)

    def is_header(row: list[str]) -> bool:
        if any(cell[:1].isdecimal() or cell[1:2].isdecimal() for cell in row):
            return False
        fields = _fields_in(row, mapped)
        return len(fields) > 2 or any(fields >= set(needs.split()) for _, needs in _SIGNS if " " in needs)

    return is_header


def _header_of(grid: Grid, mapped: dict[str, str]) -> Line:
    """The row with most fields, unless an earlier table has rows above that."""
    best = max(grid.top, key=lambda row: len(_fields_in(row[1], mapped)))
    above = [each for each in grid.top if each[0] < best[0]]
    return next((each for each, below in pairwise(above) if grid.is_header(each[1]) and _numbers_in(below[1])), best)


def _numbers_in(row: list[str]) -> int:
    return sum(bool(numbers.readings(cell)) and not dates.is_date(cell) for cell in row)


def require_titles_above(grid: Grid, line: int, width: int, reading: Reading) -> None:
    for at, row in (each for each in grid.top if each[0] < line and not is_comment(each[1])):
        filled = [cell for cell in row if cell]
        is_labelled = any(cell.endswith(":") for cell in filled) or field_named(filled[0]) or " " in filled[0]
        if _numbers_in(row) > (
            0 if len(filled) >= width and not is_labelled else max(len(filled) / 2, 1) if is_labelled else 1
        ):
            raise CannotRun(
                f"{grid.name}:{at}: the line {some(filled, 4)} stands above the header on line {line}, and is no "
                f"title; give its table a header that is known, or leave it out with --skip-row {at}"
            )
        if any(map(unit_in_title, filled)) and "title-units" not in reading.accepted:
            raise CannotRun(
                f"{grid.name}:{at}: the title {some(filled, 2)} states a unit; put it in the header "
                "of each column that it is for, as in Position (000s), and give --accept title-units"
            )


def _is_meant(sample: Sample, sureness: int, field: str, at: int) -> bool:
    """Of the usual headers that have a second meaning."""
    header = plain(sample.headers[at]) if sureness != MAPPED else ""
    if header == "series":
        return bool(sample.share(at, lambda text: len(text) > 2))
    return sample.fits(field, at) if header == "filled" else not (header == "vol" and sample.has_highs)


def layout_of(grid: Grid, reading: Reading, *, alone: bool = False) -> Layout | None:
    """None where the headers are not those of events. A plain --type overrules the headers only of a table `alone`."""
    mapped = mapped_columns(reading)
    line, written = _header_of(grid, mapped)
    sample = Sample(grid, line, written, reading)
    headers = sample.headers = named_apart(grid, line, written)
    matches = sorted((*field_of(header, mapped), at) for at, header in enumerate(headers))
    matches = [(sure, name, at) for sure, name, at in matches if sure < LIKELY or sample.fits(name, at)]
    matches = [x for x in matches if _is_meant(sample, *x)]
    columns: dict[str, int] = {}
    for _, name, at in matches:
        columns.setdefault(name, at)
    columns.pop("", None)
    clues.settle_vague_headers(sample, columns, event_type)
    checked, unread = dict[int, str](), list[int]()
    is_holding = bool(columns.keys() & {"quantity", "long", "short"}) and not columns.keys() & {"asset", "rate"}
    if columns.keys() & {"instrument", "underlying"} and (is_holding or columns.keys() & {"price", "mark"}):
        unread = [at for at, header in enumerate(headers) if at not in columns.values() and plain(header) not in mapped]
        unread += [
            columns.pop(x)
            for x in _OF_OTHER_EVENTS
            if x in columns and is_holding and "type" not in columns and plain(headers[columns[x]]) not in mapped
        ]
        checked = clues.read_clues(sample, columns, unread, is_holding=is_holding)
        for name, at in ((name, at) for name, at in columns.items() if at in unread):
            reading.say(f"{grid.name}: column {headers[at]!r} is read as `{name}`, by its values; see --map")
        if (isin := next((at for at in unread if plain(headers[at]) == "isin"), None)) is not None:
            columns["isin"] = isin
    kind, why = ("", "its `type` column") if "type" in columns else _kind(grid, line, sample, columns, reading, alone)
    if kind is None or not columns:
        return None
    for sureness, name, at in (each for each in matches if each[0] < LIKELY):
        if name in columns and at != columns[name] and (sureness, name) == field_of(headers[columns[name]], mapped):
            raise CannotRun(
                f"{grid.name}:{line}: columns {headers[columns[name]]!r} and {headers[at]!r} may both be `{name}`; "
                f"choose with --map '{headers[at]}={name}'"
            )
    if kind == "trade" and plain(headers[columns.get("quantity", 0)]) == "balance" and "balance" not in mapped:
        raise CannotRun(f"{grid.name}:{line}: a balance is no trade's quantity; name that with --map COLUMN=quantity")
    unread = [at for at in unread if at not in columns.values()]
    if kind == "price" and why != "--type":
        is_named_so = bool(_POSITION_WORDS.search(grid.title) or _HELD_WORDS.search(grid.title))
        clues.require_no_quantity(sample, unread, is_named_so=is_named_so and "price" not in grid.title.lower())
    elif kind == "trade":
        clues.require_no_sides(sample, columns, unread)
    elif kind == "position" and "quantity" in columns:
        clues.require_no_more_held(sample, columns["quantity"], unread)
    require_titles_above(grid, line, sum(map(bool, written)), reading)
    return Layout(grid, line, headers, columns, kind, why, written, sample, checked)


def _kind(
    grid: Grid, line: int, sample: Sample, columns: dict[str, int], reading: Reading, alone: bool
) -> tuple[str | None, str]:
    headers = sample.headers
    for name, kind in reading.types.items():
        if name and (name.casefold() == grid.title.casefold() or f"/{grid.name}".endswith(f"/{name}")):
            return kind, "--type"
    given, there = reading.types.get(""), columns.keys() | (reading.defaults.keys() & {"index", "base", "quote"})
    found = next(
        (kind for kind, needs in _SIGNS if there >= set(needs.split()) and columns.keys() & needs.split()), None
    )
    if found is None and columns.keys() <= {"date", "time", "mark", "price"} and len(headers) > 1:
        return None, ""  # a history
    if given and (alone or found is None):
        return given, "--type"
    if found == "price" and columns.keys() & {"account", "side", "trade_id"}:
        raise CannotRun(f"{grid.name}:{line}: no column is the quantity; name it with --map COLUMN=quantity")
    if found == "price" and re.search(r"final|expiry", grid.title, re.IGNORECASE):
        return "final_price", "its name"
    if found != "holding":
        return found, "its headers"
    if columns.keys() & {"trade_id", "revision"}:
        return "trade", "its headers"
    if any(_POSITION_WORDS.search(headers[columns[name]]) for name in ("quantity", "long", "short") if name in columns):
        return "position", "its headers"
    if given in ("trade", "position"):
        return given, "--type"
    if bool(is_trades := _TRADE_WORDS.search(grid.title)) != bool(_POSITION_WORDS.search(grid.title)):
        return "trade" if is_trades else "position", "its name"
    has_dates, sides = bool(columns.keys() & {"date", "time"}), sample.of(columns.get("side", len(headers)))
    if sides and {plain(each) for each in sides} <= {"long", "short", "l", "s"} and {*map(plain, sides)} != {"s"}:
        return "position", "its sides"
    if has_dates and (sides or _DEALT_WORDS.search(grid.title)):
        return "trade", "its dates and sides" if sides else "its name"
    is_valued = "mark" in columns or any(MARKET_VALUE.search(bare(each)) for each in headers)
    if not sides and (_HELD_WORDS.search(grid.title) or (is_valued and not has_dates)):
        return "position", "its market values" if is_valued else "its name"
    raise CannotRun(
        f"{grid.name}:{line}: the rows may be trades, which add up and owe their premium, or positions, which set what "
        "is held; say which with --type trade or --type position"
    )


def not_understood(grid: Grid) -> CannotRun:
    line, headers = max(grid.top, key=lambda row: sum(bool(field_named(cell)) for cell in row[1]))
    return CannotRun(
        f"{grid.name}:{line}: cannot tell what this table holds from the headers {some(headers, 12)}; name its columns "
        "with --map COLUMN=FIELD, such as --map Held=quantity, or its rows with --type; --skip-row leaves lines out"
        + ("" if grid.delimiter else ", or choose sheets with --sheet")
    )
