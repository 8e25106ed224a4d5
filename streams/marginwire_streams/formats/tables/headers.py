"""Which field each column holds, and which event a table's rows are."""

import re
from dataclasses import dataclass

from marginwire_schemas.codec import INPUT_BY_TYPE
from marginwire_streams.console.errors import CannotRun
from marginwire_streams.formats.reading import Reading, plain, some
from marginwire_streams.formats.tables.grids import Grid

_SYNONYMS = {
    "type": "event, event type",
    "time": "timestamp, datetime, trade time, transact time, execution time, quote time, as of, time utc",
    "date": "trade date, business date, as of date, position date, price date, fixing date, observation date, day",
    "member": "member id, clearing member, firm, participant, member code",
    "account": "account id, acct, account no, account number, account code, portfolio",
    "instrument": "symbol, ticker, instrument id, contract, series, security, security id, isin, option symbol, "
    "occ symbol, contract symbol",
    "underlying": "underlying id, underlying symbol, underlier, root",
    "quantity": "qty, contracts, lots, shares, units, signed quantity, position, net position, net, net qty, "
    "net quantity, holding, balance",
    "long": "long qty, long quantity, long position, bought, buy qty",
    "short": "short qty, short quantity, short position, sold, sell qty",
    "side": "buy sell, bs, long short, ls, buy or sell",
    "price": "px, trade price, fill price, execution price, avg price, average price, contract price, entry price",
    "mark": "market price, mark price, last, last price, close, closing price, close price, settle, settle price, "
    "settlement price, mid, current price, spot",
    "bid": "bid price",
    "ask": "ask price, offer",
    "volatility": "vol, iv, implied vol, implied volatility",
    "trade_id": "trade no, trade number, trade ref, exec id, execution id, deal id, fill id",
    "currency": "ccy, curr, currency code",
    "account_currency": "account ccy, margin currency",
    "underlying_kind": "underlying type",
    "kind": "instrument type, security type, product type, asset type, sec type, account type",
    "right": "cp, pc, call put, put call, option type, put or call",
    "strike": "strike price, exercise price",
    "expiry": "expiration, expiry date, expiration date, maturity, maturity date, exp date",
    "multiplier": "contract size, lot size, mult, contract multiplier",
    "exercise": "style, exercise style",
    "settlement": "settlement type, settlement method, delivery",
    "price_range": "margin interval, price scan range, scan range",
    "volatility_range": "vol range, volatility scan range",
    "look_ahead_days": "look ahead",
    "short_option_minimum": "short option min, som",
    "group": "offset group",
    "pair": "currency pair, ccy pair",
    "base": "from, base currency",
    "quote": "to, quote currency",
    "rate": "zero rate, fx rate, exchange rate, fixing",
    "tenor": "years, term",
    "start": "start date, effective date",
    "end": "end date, termination date",
    "up": "",
    "factor": "",
    "down": "",
}
FIELDS = {*_SYNONYMS, *(name for kind in INPUT_BY_TYPE.values() for name in kind.__struct_fields__)}
_OWN_NAMES = {plain(name): name for name in FIELDS}
_FIELD_OF = {plain(word): name for name, words in _SYNONYMS.items() for word in words.split(",") if word} | _OWN_NAMES
_PARAMETERS = ["volatility_range", "min_price_move", "haircut", "listed_shares", "open_interest", "daily_volume"]
_PARAMETERS += ["market_group", "settlement_days", "dividend_yield", "look_ahead_days", "extreme_move"]
_PARAMETERS += ["extreme_cover", "calendar_spread", "short_option_minimum", "issuer"]
# The first whose fields are all there. A "holding" is a trade or a position.
_SIGNS = [
    ("otc_trade", "notional"),
    ("otc_valuation", "mtm"),
    ("exercise", "exercise_id"),
    ("withdrawal_request", "request_id asset"),
    ("deposit", "deposit_id asset"),
    ("stress_scenario", "scenario moves"),
    ("collateral", "asset quantity"),
    *(("holding", f"{what} {size}") for what in ("instrument", "underlying") for size in ("quantity", "long", "short")),
    ("split", "new_shares"),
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


def event_type(text: str) -> str | None:
    name = re.sub(r"[ -]", "_", text.lower())
    return next((each for each in (name, name.removesuffix("s")) if each in INPUT_BY_TYPE), None)


def field_named(text: str) -> str | None:
    return _FIELD_OF.get(plain(text))


def _mapped(reading: Reading) -> dict[str, str]:
    """--map is COLUMN=FIELD, but the other way round leaves no doubt when only its left side is a field."""
    mapped = {}
    for column, name in reading.columns.items():
        if plain(name) not in _OWN_NAMES and name and plain(column) in _OWN_NAMES:
            column, name = name, column
        mapped[plain(column)] = field_named(name) or name
    return mapped


def _field(header: str, mapped: dict[str, str]) -> tuple[int, str]:
    """How sure the match is, the surest lowest, and the field; "" for none."""
    if plain(header) in mapped:
        return 0, mapped[plain(header)] if mapped[plain(header)] in FIELDS else ""
    bare = plain(re.sub(r"[(\[].{0,20}[)\]]$|[ _](in )?(pct|percent|bps?)$", "", header.lower()))
    return 1 if bare in _OWN_NAMES else 2, _FIELD_OF.get(bare, "")


def layout_of(grid: Grid, reading: Reading, *, alone: bool = False) -> Layout | None:
    """None where the headers are not those of events. A plain --type overrules the headers only of a table `alone`."""
    mapped = _mapped(reading)
    line, headers = max(grid.top, key=lambda row: len({_field(cell, mapped)[1] for cell in row[1]} - {""}))
    matches = sorted((*_field(header, mapped), at) for at, header in enumerate(headers))
    columns: dict[str, int] = {}
    for _, name, at in matches:
        columns.setdefault(name, at)
    columns.pop("", None)
    first = next((row for at, row in grid.top if at > line), [])
    kinds = [row[columns["type"]] for at, row in grid.top if at > line and len(row) > columns.get("type", len(row))]
    if "type" in columns and not any(map(event_type, kinds)) and first:  # the likes of Call, Future or Buy
        at = columns.pop("type")
        is_side = all(kind.lower() in ("buy", "sell", "b", "s", "") for kind in kinds)
        columns.setdefault("side" if is_side else "right" if "kind" in columns else "kind", at)
    kind, why = ("", "its `type` column") if "type" in columns else _kind(grid, line, headers, columns, reading, alone)
    if kind is None or not columns:
        return None
    for sureness, name, at in matches:
        if name in columns and at != columns[name] and sureness == _field(headers[columns[name]], mapped)[0]:
            raise CannotRun(
                f"{grid.name}:{line}: columns {headers[columns[name]]!r} and {headers[at]!r} may both be `{name}`; "
                + (
                    f"choose with --map '{headers[at]}={name}'"
                    if headers[at] != headers[columns[name]]
                    else "rename one"
                )
            )
    return Layout(grid, line, headers, columns, kind, why)


def _kind(
    grid: Grid, line: int, headers: list[str], columns: dict[str, int], reading: Reading, alone: bool
) -> tuple[str | None, str]:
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
    raise CannotRun(
        f"{grid.name}:{line}: the rows may be trades, which add up and owe their premium, or positions, which set what "
        "is held; say which with --type trade or --type position"
    )


def not_understood(grid: Grid) -> CannotRun:
    line, headers = max(grid.top, key=lambda row: sum(bool(field_named(cell)) for cell in row[1]))
    return CannotRun(
        f"{grid.name}:{line}: cannot tell what this table holds from the headers {some(headers, 12)}; name its columns "
        "with --map COLUMN=FIELD, such as --map Stk=quantity, or its rows with --type"
        + ("" if grid.delimiter else ", or choose sheets with --sheet")
    )
