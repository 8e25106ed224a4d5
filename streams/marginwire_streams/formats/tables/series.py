"""Tables with a row for each date, as the publishers of prices and rates write them."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from marginwire_streams.console.errors import CannotRun
from marginwire_streams.formats.reading import BadCell, Reading, bare, plain, some, word_list
from marginwire_streams.formats.tables import dates, numbers
from marginwire_streams.formats.tables.cells import NO_VALUE, Cells, named_apart
from marginwire_streams.formats.tables.grids import TOTAL, Grid, is_remark
from marginwire_streams.formats.tables.synonyms import field_of
from marginwire_streams.formats.tables.units import split_unit

OVERNIGHT = {"ESTR", "SARON", "SONIA", "SOFR", "TONA", "FEDFUNDS", "NOWA"}
_PUBLISHED_AS = {
    "IUDSOIA": "SONIA",
    "EFFR": "FEDFUNDS",
    "DFF": "FEDFUNDS",
    "RIFSPFF_N.D": "FEDFUNDS",
    "TONAR": "TONA",
    "€STR": "ESTR",
}
_ECB_ESTR = "EU000A2X2A25.WT"
_CLOSES = word_list(
    "adjclose adjustedclose close closelast closingprice closeprice clspric schlusskurs schluss slutkurs "
    "stangningskurs sluttkurs lukkekurs cloture coursdecloture last settle settlementprice lastprice letzter "
    "zuletzt siste senaste dernier price"
)
_OF_A_DAY = re.compile(
    r"(open(ing)?|high(est)?|low(est)?|average|prev(ious)?close|bid|ask|vwap)(price)?|(total)?vol(ume|umen|ym|um)?"
    r"|turnover|change|dividends|stocksplits|capitalgains|trades|numberof\w+|(tages)?(hoch|tief)|eroffnung(skurs)?"
    r"|erster|umsatz|(hogsta|lagsta|oppnings|hoyeste|laveste)(kurs)?|hoy|lav|omsattning|ouverture|ouv|(plus)?(haut|bas)"
)
_FILLER = re.compile(r"^yahoo[ _-]|[ _-](daily|history|historical|prices|data|reformatted|1d)\b.*", re.IGNORECASE)


@dataclass
class Series:
    grid: Grid
    line: int  # the header's last
    cells: Cells
    date: int
    names: dict[int, str]  # by column
    name_column: int | None  # where each row says what it is a price of
    in_percent: bool  # known from the publisher's layout
    is_of_rates: bool = False  # by its title

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        for line, row in self.grid.below(self.line):
            if not (is_remark(row) or TOTAL.fullmatch(row[0]) or row == self.cells.headers[: len(row)]):
                yield line, row

    def values(self, row: list[str]) -> Iterator[tuple[int, str]]:
        return ((at, name) for at, name in self.names.items() if row[at] not in NO_VALUE)


def series_of(grid: Grid, reading: Reading, *, adjusted: bool) -> Series | None:
    """Returns are taken from the `adjusted` close, and prices from the close as traded."""
    start = next((at for at, (_, row) in enumerate(grid.top) if at and _is_data(row, grid.top[at - 1][1])), None)
    if all(dates.is_date(row[0]) and len(row) == 2 for _, row in grid.top[:3]):
        return _without_header(grid, reading)
    if start is None:
        return None
    (line, headers), first = grid.top[start - 1], grid.top[start][1]
    headers = [*headers, *[""] * (len(named_apart(grid, line, headers)) - len(headers))]
    above = {plain(row[0]): row for _, row in grid.top[:start]}
    tickers = above.get("ticker") if "price" in above else None  # Yahoo's three lines
    if tickers and above["price"] is not tickers:
        headers = [headers[0], *above["price"][1:]]
    dated = [at for at, cell in enumerate(first[: len(headers)]) if dates.is_date(cell)]
    dated = [at for at in dated if at == dated[0] or not first[at].isdecimal()]
    if not dated:
        return None
    names = {at: header for at, header in enumerate(headers) if header and at not in dated}
    keys = {at: bare(split_unit(header)[0]) for at, header in names.items()}
    name_column = next(
        (at for at, header in names.items() if field_of(header, {})[1] in ("instrument", "underlying")), None
    )
    close = next((key for key in _CLOSES[0 if adjusted else 2 :] + _CLOSES if key in keys.values()), None)
    closes = [at for at, key in keys.items() if key == close]
    of_a_day = [headers[at] for at, key in keys.items() if _OF_A_DAY.fullmatch(key)]
    mapped = {plain(column) for column, name in reading.columns.items() if name in ("mark", "price", "close")}
    closes = [at for at in names if plain(headers[at]) in mapped] or closes
    if "symbol" in above and "isin" in above:  # SIX: a symbol stands over its first column
        names = {at: symbol for at, symbol in enumerate(above["symbol"]) if symbol and at in names}
    elif tickers:
        names = {at: tickers[at] for at in closes if at < len(tickers)}
    elif name_column is not None and closes:
        names = {closes[0]: headers[closes[0]]}
    elif len(closes) == 1 and (
        len(of_a_day) > 1 or all(x in _CLOSES or _OF_A_DAY.fullmatch(x) or at in closes for at, x in keys.items())
    ):
        stem = _FILLER.sub("", grid.title)
        names = {closes[0]: reading.defaults.get("instrument") or (stem.upper() if stem.islower() else stem)}
        reading.say(
            f"{grid.name}: {headers[closes[0]]} is read as {names[closes[0]]}; --set instrument=NAME renames it"
        )
    elif len(of_a_day) > 1 and not reading.columns:
        raise CannotRun(
            f"{grid.name}:{line}: beside {some(of_a_day, 4)}, it is not clear which column is the closing price; "
            "name it with --map COLUMN=close"
        )
    elif (
        all(re.fullmatch(r"\d{1,3}(\.\d+)?", name) for name in names.values())
        and len(names) > 1
        and not reading.columns
    ):
        names = _as_tenors(grid, line, names, reading)
    name_column = name_column if closes and not tickers else None
    renamed = {plain(column): name for column, name in reading.columns.items() if plain(column) not in mapped}
    names = {at: "ESTR" if _ECB_ESTR in name else _PUBLISHED_AS.get(name, name) for at, name in names.items()}
    names = {at: new for at, name in names.items() if (new := renamed.get(plain(name), name))}
    if len(set(names.values())) < len(names):
        twice = next(name for name in names.values() if list(names.values()).count(name) > 1)
        raise CannotRun(f"{grid.name}:{line}: two columns are named {twice!r}; rename one")
    in_percent = any("percent" in plain(cell) for cell in above.get("unit", ())[1:])
    is_published = in_percent or (
        "isin" in above or plain(headers[0]) == "observationdate" or any(_ECB_ESTR in each for each in headers)
    )
    cells = Cells(grid, line, headers, names, dated[:1], reading)
    for at, name in names.items():
        if re.search("[\udc80-\udcff]", name):
            raise cells.stop(line, at, name, BadCell())
    rows = [row for _, row in grid.top[start:]]
    filled = [[row[at] for row in rows if row[at : at + 1] and row[at] not in NO_VALUE] for at in names]
    if any(2 * sum(bool(numbers.readings(each)) for each in own) < len(own) for own in filled):
        return None  # a column of words is no history's
    return Series(grid, line, cells, dated[0], names, name_column, is_published, in_percent) if names else None


def _without_header(grid: Grid, reading: Reading) -> Series:
    if not (name := reading.defaults.get("index") or reading.defaults.get("instrument")):
        raise CannotRun(
            f"{grid.name} has dates and numbers, but no header; say what they are with --set index=NAME for "
            "fixings, or --set instrument=NAME for prices"
        )
    return Series(grid, 0, Cells(grid, 0, ["date", name], [1], [0], reading), 0, {1: name}, None, in_percent=False)


def _as_tenors(grid: Grid, line: int, names: dict[int, str], reading: Reading) -> dict[int, str]:
    unit = {"months": "M", "years": "Y"}.get(reading.defaults.get("tenor_unit", ""))
    if unit is None:
        raise CannotRun(
            f"{grid.name}:{line}: the columns {some(list(names.values()))} may be a curve's months or years; "
            "give --set tenor_unit=months or =years, with --set currency=CODE"
        )
    return {at: name + unit for at, name in names.items()}


def _is_data(row: list[str], previous: list[str]) -> bool:
    """A title may hold a date too, but it has no header above it."""
    is_header = sum(map(bool, previous)) > 1 or plain(previous[0]) in ("date", "datetime")
    is_header = is_header and not any(map(dates.is_date, previous)) and not re.search(r"\d\d", previous[0])
    has_values = len(row) > 1 and any(cell in NO_VALUE or numbers.readings(cell) for cell in row)
    return (
        is_header
        and has_values
        and (dates.is_date(row[0]) or any(map(dates.is_date, row) if _names_date(previous) else ()))
    )


def _names_date(headers: list[str]) -> bool:
    return any(field_of(header, {})[1] in ("date", "time") for header in headers)


def is_treasury(names: list[str]) -> bool:
    """The US Treasury alone spells its tenors like this."""
    return all(re.fullmatch(r"[\d.]+ (Mo|Month|Yr)", name) for name in names) and {"3 Mo", "10 Yr"} <= set(names)
