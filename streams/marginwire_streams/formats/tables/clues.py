"""What a column's values say about it, where its header says nothing or too little."""

import re
from collections.abc import Callable

from marginwire_streams.console.errors import CannotRun
from marginwire_streams.formats.reading import Reading, bare, plain
from marginwire_streams.formats.tables import dates, numbers, words
from marginwire_streams.formats.tables.cells import NO_VALUE
from marginwire_streams.formats.tables.grids import Grid
from marginwire_streams.formats.tables.symbols import option_terms
from marginwire_streams.formats.tables.units import split_unit

SAMPLE_ROWS = 1000
NUMBERS = ("quantity", "price", "mark", "amount", "strike", "multiplier", "long", "short")
_ACTIONS = ("new", "replace", "amend", "correct", "cancel")
_RIGHTS = {"call", "put", "calls", "puts"}
_OF_OTHER_MONEY = re.compile(
    r"fee|comm|tax|total|result|settle|base|account|konto|court|gebyr|gebuhr|avgift|cash|report"
)
_OF_NO_SIDE = re.compile(r"rating|recommend|analyst|consensus|signal|outlook|term$|tax|empfehl")
_OF_WHO_OR_WHERE = re.compile(
    r"venue|exch|mic$|market|bors|broker|trader|user|desk|book|strateg|name|descr|note|comment"
)
_VENUE = re.compile(r"venue|exch(ange)?|mic|market|borse?|series|sctysrs")
_UNDONE = re.compile(r"(is)?(makuler|cancel|storn|annul|revers|bust|void)(?!.*(qty|quant|fee))")
_OF_QUANTITY = re.compile(r"qty|quant|hold|held|units|shares|posit|antal|anzahl|stuck|cantidad")
LEVELS = ("execution", "order", "summary", "symbolsummary", "assetsummary", "lot", "closedlot")  # the best first


class Sample:
    """The first rows of a table, as --value has changed them."""

    def __init__(self, grid: Grid, line: int, headers: list[str], reading: Reading) -> None:
        self.headers, self.rows, self.where = headers, list[list[str]](), f"{grid.name}:{line}"
        change = replacer(headers, reading)
        for _, row in grid.below(line):
            if len(self.rows) == SAMPLE_ROWS or (self.rows and grid.is_header(row) and row != headers):
                break
            if sum(map(bool, row)) > 1 and row != headers:
                self.rows.append(change(row) if change else row)

    def of(self, at: int) -> list[str]:
        return [row[at] for row in self.rows if at < len(row) and row[at] not in NO_VALUE]

    def share(self, at: int, fits: Callable[[str], object]) -> float:
        values = self.of(at)
        return sum(bool(fits(each)) for each in values) / len(values) if values else 0.0

    def holds_sides(self, at: int) -> bool:
        return self.share(at, _is_side) > 0 and self.share(at, words.side_of) >= 0.5

    def is_signed(self, at: int | None) -> bool:
        return at is not None and any(min(numbers.readings(each).values(), default=0) < 0 for each in self.of(at))

    @property
    def has_highs(self) -> bool:
        """As a market's prices have."""
        return any(re.match(r"high|hgh|hoch|hogsta|hoy|plushaut", bare(each)) for each in self.headers)

    def fits(self, field: str, at: int) -> bool:
        """An empty column fits nothing that is only likely."""
        if field in NUMBERS:
            return self.share(at, numbers.readings) > 0.5
        if field in ("date", "expiry", "time"):
            return self.share(at, lambda text: dates.is_date(text) or (field == "time" and ":" in text[:3])) > 0.5
        if field == "side":
            return self.share(at, lambda text: _is_side(text) or text.lower() in words.LETTERS) > 0
        tests: dict[str, Callable[[str], object]] = {"currency": words.is_currency, "kind": _is_kind}
        return self.share(at, tests.get(field, bool)) > 0

    def stop(self, at: int, holds: str, field: str) -> CannotRun:
        header = self.headers[at]
        return CannotRun(
            f"{self.where}: column {header!r} {holds}; "
            f"read it with --map '{header}={field}', or leave it out with --map '{header}='"
        )


def replacer(headers: list[str], reading: Reading) -> Callable[[list[str]], list[str]] | None:
    if not reading.values:
        return None
    names, values = list(map(plain, headers)), reading.values

    def change(row: list[str]) -> list[str]:
        keyed = zip([*names, *[""] * len(row)], map(str.casefold, row), row, strict=False)
        return [values.get((name, key), values.get(("", key), text)) for name, key, text in keyed]

    return change


def _is_side(text: str) -> bool:
    return words.side_of(text) in ("buy", "sell")


def _is_kind(text: str) -> bool:
    return bare(text) in words.KIND_WORDS or bare(text) in _RIGHTS


def _is_unit(text: str) -> bool:
    unit = split_unit(f"({text})")[1]
    return (len(text) > 2 or text == "%") and not words.is_currency(text) and (unit.is_hundredth or unit.scale != 1)


def settle_vague_headers(sample: Sample, columns: dict[str, int], is_event_type: Callable[[str], object]) -> None:
    """Type and Action are what exports call sides, kinds, rights and much else."""
    if (at := columns.get("type")) is not None and sample.of(at):
        is_sides = sample.holds_sides(at) or sample.share(at, lambda text: text.lower() in ("b", "s")) == 1
        if is_sides or not sample.share(at, is_event_type):
            del columns["type"]
            is_letters = sample.share(at, lambda text: text.lower() in ("c", "p", "house", "customer", "client"))
            if is_sides or sample.share(at, _is_kind) or is_letters or not columns.keys() & {"quantity", "long"}:
                columns.setdefault("side" if is_sides else "right" if "kind" in columns else "kind", at)
    at = columns.get("action")
    is_sides = at is not None and sample.holds_sides(at) and not sample.share(at, lambda text: bare(text) in _ACTIONS)
    if is_sides and not columns.keys() & {"side", "revision"}:
        columns["side"] = columns.pop("action")


def read_clues(sample: Sample, columns: dict[str, int], unread: list[int], *, is_holding: bool) -> dict[int, str]:
    """Put to use the columns that no header explains, or stop. Return the others that each row must agree with."""
    checked: dict[int, str] = {}
    has_sides = bool(columns.keys() & {"side", "long", "short"})
    needs_sides = is_holding and not has_sides and not sample.is_signed(columns.get("quantity"))
    for at in unread:
        letters, header = {each.lower() for each in sample.of(at)}, bare(sample.headers[at])
        if is_holding and _UNDONE.match(header):
            checked[at] = "undone"
        if at in checked or sample.share(at, numbers.readings) > 0.5 or _OF_NO_SIDE.search(header):
            continue
        is_described = sample.share(at, lambda text: len(text.split()) > 4) > 0.5
        if is_holding and len(letters) > 1 and sample.share(at, lambda text: bare(text) in LEVELS) == 1:
            checked[at] = "level"
        elif _VENUE.fullmatch(header) and not is_holding:
            checked[at] = "venue"
        elif is_holding and sample.share(at, words.status_of) >= 0.5:
            _use(columns, checked, "status", at)
        elif is_holding and (sample.holds_sides(at) or letters == {"b", "s"}) and not (has_sides and is_described):
            _use(columns, checked, "side", at)
        elif needs_sides and (sample.share(at, _is_side) or (len(letters) == 2 and letters <= {*words.LETTERS, "a"})):
            raise sample.stop(at, "may hold the trades' sides", "side")
        elif sample.share(at, _is_kind) >= 0.5:
            is_right = sample.share(at, lambda text: bare(text) in _RIGHTS) == 1
            _use(columns, checked, "right" if is_right else "kind", at)
        elif sample.share(at, _is_unit) >= 0.5:
            raise sample.stop(
                at, f"holds units, such as {sample.of(at)[0]}, which only a header can give", "price_scale"
            )
        elif is_holding and sample.share(at, option_terms):
            checked[at] = "option"
        elif is_holding and sample.share(at, words.is_currency) < 1:
            checked[at] = "text"
    if "currency" not in columns:
        _choose_currency(sample, columns, [at for at in unread if sample.share(at, words.is_currency) == 1])
    return checked


def require_no_quantity(sample: Sample, unread: list[int], *, is_named_so: bool) -> None:
    """Positions that are taken for prices would vanish."""
    for at in (each for each in unread if sample.share(each, numbers.readings) > 0.5 and not sample.has_highs):
        header = bare(sample.headers[at])
        if is_named_so or (_OF_QUANTITY.search(header) and not re.search(r"bid|ask|trad|trd|outst|listed", header)):
            raise sample.stop(at, "may be the quantity that is held", "quantity")


def require_no_sides(sample: Sample, columns: dict[str, int], unread: list[int]) -> None:
    """Of trades that have neither sides nor signs, and so would all be purchases."""
    if columns.keys() & {"side", "long", "short", "action"} or sample.is_signed(columns.get("quantity")):
        return
    for at in (*unread, *(columns[each] for each in ("amount", "value") if each in columns)):
        values, header = sample.of(at), bare(sample.headers[at])
        is_money = at not in unread or re.search(r"amount|cash|proceeds|value|total", header)
        signs = {min(found.values()) < 0 for each in values if (found := numbers.readings(each)) and is_money}
        if len(signs) > 1 or (header in ("credit", "haben", "kredit") and set(values) - {"0", "0.00", "0,00"}):
            raise CannotRun(
                f"{sample.where}: column {sample.headers[at]!r} shows sales, but no column gives a side and no "
                "quantity is negative; name the sides with --map COLUMN=side, or leave it out with "
                f"--map '{sample.headers[at]}='"
            )
        if len(set(values)) == 2 and all(map(str.isalpha, values)) and not _OF_WHO_OR_WHERE.search(header):
            raise sample.stop(at, "may hold the trades' sides", "side")


def require_no_more_held(sample: Sample, quantity: int, unread: list[int]) -> None:
    """Some brokers count what is pledged or unsettled beside the quantity, and some within it."""
    for at in (each for each in unread if re.search(r"pledg|t1q|lent|blocked|unsettled", bare(sample.headers[each]))):
        for row in sample.rows if _OF_QUANTITY.search(bare(sample.headers[at])) else ():
            part, whole = (
                abs(min(numbers.readings("".join(row[x : x + 1])).values(), default=0)) for x in (at, quantity)
            )
            if part > whole:
                raise sample.stop(at, f"holds more than {sample.headers[quantity]!r}, and may add to it", "quantity")


def _use(columns: dict[str, int], checked: dict[int, str], field: str, at: int) -> None:
    if columns.setdefault(field, at) != at and field in ("side", "status"):
        checked[at] = field


def _choose_currency(sample: Sample, columns: dict[str, int], found: list[int]) -> None:
    """Of the prices. Brokers also give those of fees and of totals."""
    found = [at for at in found if not re.search(r"base|account|report", bare(sample.headers[at]))]
    beside = [at for at in found if at - 1 in (columns.get("price"), columns.get("mark"))]
    own = beside or [at for at in found if not _OF_OTHER_MONEY.search(bare(sample.headers[at]))]
    if len({tuple(sample.of(at)) for at in own}) > 1:
        raise sample.stop(own[0], "is one of several that hold currencies", "currency")
    if own:
        columns["currency"] = own[0]
