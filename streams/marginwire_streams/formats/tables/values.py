"""How each field's cells are parsed, which follows from the events' own types."""

import json
import re
from collections.abc import Callable
from functools import cache, partial
from typing import Any

from msgspec import inspect

from marginwire_models.validation.curve_scenarios import tenor_of
from marginwire_schemas.codec import INPUT_BY_TYPE
from marginwire_streams.console.errors import CannotRun
from marginwire_streams.formats.reading import Ambiguous, BadCell, NoEvent, Reading, bare, plain
from marginwire_streams.formats.tables.cells import Cells
from marginwire_streams.formats.tables.grids import Broken, Grid
from marginwire_streams.formats.tables.numbers import from_percent
from marginwire_streams.formats.tables.synonyms import FIELDS
from marginwire_streams.formats.tables.words import HUNDREDTHS, KINDS, LETTERS, side_of, status_of

INTEREST = {"rate", "fixed_rate", "loan_rate", "dividend_yield", "spread", "basis_range"}
# The largest bare number that is believed to be a fraction.
LARGEST_FRACTION = dict.fromkeys(INTEREST, 0.25) | {"volatility": 3.0}
LARGEST_FRACTION |= dict.fromkeys(("price_range", "volatility_range", "haircut", "fx_haircut", "factor"), 1.0)
LARGEST_FRACTION |= dict.fromkeys(("call_threshold_ratio", "call_increase_ratio", "limit_warning_ratio"), 1.0)
LARGEST_FRACTION |= dict.fromkeys(("fx_range", "extreme_cover", "allowance", "cap"), 1.0)
CURRENCY_FIELDS = {"currency", "account_currency", "base", "quote"}
QUOTED = ("trade", "position", "price")
DATED = {"time", "date", "expiry", "start", "end"}

_SIDES = {
    "buy": "b bought bot long l 1 buytoopen buytoclose",
    "sell": "s sold sld short 1- selltoopen selltoclose sellshort",
}
_RIGHTS = {"call": "c calls ce", "put": "p puts pe"}
_WORDS = {
    "right": _RIGHTS,
    "kind": KINDS | _RIGHTS | {"customer": "client", "index": "", "commodity": "", "loan": ""},
    "action": _SIDES | {"replace": "amend correct", "cancel": "cancelled canceled"},
    "exercise": {"american": "a", "european": "e"},
    "settlement": {"cash": "c", "physical": "p delivery"},
    "direction": {"pay": "payer payfixed", "receive": "receiver rec receivefixed"},
}
_WORDS["underlying_kind"] = _WORDS["kind"]
_TRUTH = dict.fromkeys(("true", "yes", "y", "1"), True) | dict.fromkeys(("false", "no", "n", "0"), False)

Parser = Callable[[str], Any]


@cache
def _types() -> dict[str, list[Any]]:
    types: dict[str, list[Any]] = {}
    for kind in INPUT_BY_TYPE.values():
        struct: Any = inspect.type_info(kind)
        for field in struct.fields:
            info = field.type
            while isinstance(info, inspect.UnionType | inspect.Metadata):
                info = info.types[0] if isinstance(info, inspect.UnionType) else info.type
            types.setdefault(field.name, []).append(info)
    return types


def is_numeric(field: str) -> bool:
    if field in (
        "long",
        "short",
        "mark",
        "bid",
        "ask",
        "tenor",
        "up",
        "factor",
        "down",
        "amount",
        "per",
        "bond_price_scale",
    ):
        return True
    return isinstance(_types().get(field, [None])[0], inspect.FloatType | inspect.IntType)


class Values:
    def __init__(self, cells: Cells, reading: Reading) -> None:
        self._cells, self._reading = cells, reading
        self._largest_percent: dict[tuple[int, str], float] = {}

    def parser(self, kind: str, field: str, column: int) -> Parser:
        cells, infos = self._cells, _types().get(field, [None])
        if field == "tenor":
            return lambda text: tenor_of(text) or (1 / 365 if plain(text) == "on" else self._amount(column, text))
        if field == "side":
            return _side
        if field == "status" and kind in ("trade", "position"):
            return partial(_status, kind, cells.headers[column])
        if field in LARGEST_FRACTION and kind not in ("fx", "adjustment"):
            return partial(self._fraction, column, field, cells.unit(column, field))
        if is_numeric(field):
            return partial(self._amount, column)
        if field == "expiry":
            return lambda text: cells.moment(column, text).isoformat()
        if isinstance(infos[0], inspect.DateType):
            return partial(cells.day, column)
        if isinstance(infos[0], inspect.BoolType):
            return partial(_word, _TRUTH)
        if field in _WORDS or isinstance(infos[0], inspect.LiteralType):
            words = {plain(each): each for info in infos for each in getattr(info, "values", ())}
            for word, others in _WORDS.get(field, {}).items():
                words |= dict.fromkeys([plain(word), *others.split()], word)
            return partial(_word, words)
        if isinstance(infos[0], inspect.VarTupleType | inspect.DictType):
            return partial(self._list, column, field)
        if field in CURRENCY_FIELDS:
            return partial(self._currency, kind)
        if field in ("product", "business_day_convention"):
            return lambda text: cells.text(text).lower().replace(" ", "_")
        return cells.text

    def _currency(self, kind: str, text: str) -> str:
        if text in HUNDREDTHS:
            if kind in QUOTED:
                return text
            raise BadCell("is a hundredth of a currency; write the currency, and give `price_scale` 0.01")
        return self._cells.text(text).upper()

    def _amount(self, column: int, text: str) -> float:
        if "%" in text:
            raise BadCell("is a percentage, which this field is not")
        return self._cells.number(column, text)

    def _fraction(self, column: int, field: str, unit: str | None, text: str) -> float:
        value = self._cells.number(column, text)
        if "%" in text or unit == "percent":
            return from_percent(value)
        if unit == "basis points":
            return from_percent(from_percent(value))
        if (unit or self._reading.rate_units.get("")) == "fraction":
            return value
        if self._reading.rate_units.get("") == "percent":
            self._largest_percent[column, field] = max(abs(value), self._largest_percent.get((column, field), 0))
            return from_percent(value)
        if abs(value) > LARGEST_FRACTION[field]:
            raise Ambiguous(f"has no unit; write {text}%, or give --rate-unit {field}=percent or {field}=fraction")
        if field in INTEREST and value:
            self._reading.say(f"{self._cells.grid.name}: `{field}` is read as a fraction (0.04 is 4%); see --rate-unit")
        return value

    def _list(self, column: int, field: str, text: str) -> Any:
        if isinstance(text, Broken):
            raise BadCell
        if not text.startswith(("[", "{")):
            items = re.split(r"[\s,;|]+", self._cells.text(text))
            return [self._cells.day(column, item) for item in items] if field == "holidays" else items
        try:
            return json.loads(text)
        except (ValueError, RecursionError):
            raise BadCell("is not valid JSON") from None

    def finish(self) -> None:
        """A --rate-unit that was meant for a curve must not shrink a range a hundredfold."""
        for (column, field), largest in self._largest_percent.items():
            where = f"{self._cells.grid.name}: column {self._cells.headers[column]!r} is at most {largest:g}"
            if field not in INTEREST and 0 < largest < 1:
                raise CannotRun(f"{where}, which looks like a fraction; add --rate-unit {field}=fraction or =percent")
            if 0 < largest < LARGEST_FRACTION[field]:
                self._reading.say(f"{where}, and is read as percent, as --rate-unit says")


def _word(words: dict[str, Any], text: str) -> Any:
    if (key := "1-" if text == "-1" else bare(text)) not in words:
        known = ", ".join(dict.fromkeys(str(word).lower() for word in words.values()))
        raise BadCell(f"is not one of {known}; --value 'TEXT=WORD' says which it is")
    return words[key]


def _side(text: str) -> str:
    side = side_of(text) or LETTERS.get(plain(text)) or {"1": "buy", "-1": "sell"}.get(text)
    if side == "no trade":
        raise NoEvent("they are no trades")
    if side not in ("buy", "sell"):
        raise BadCell(f"is not one of buy, sell; say which with --value '{text[:40]}=buy', or give --skip-row")
    return side


def _status(kind: str, header: str, text: str) -> str:
    status = status_of(text, header) or (
        {"open": "done", "closed": "void"}.get(plain(text)) if kind == "position" else None
    )
    if status not in ("done", "void"):
        raise BadCell(f"may or may not count; say which with --value '{text[:40]}=filled' or =cancelled")
    return status


def parsed_defaults(reading: Reading) -> dict[str, Any]:
    """The values of --set. Options about the files' own spelling do not apply to them."""
    own = Reading(zone=reading.zone, date_order=reading.date_order, quiet=True)
    values, defaults = Values(Cells(Grid("--set", "", "", ",", lambda: iter(())), 0, [""], [0], [0], own), own), {}
    for field, text in reading.defaults.items():
        if field not in FIELDS and not field.startswith(("fix_", "fpml_", "bond_price_scale", "tenor_unit")):
            reading.say(f"--set {field}: tables have no such field")
        try:
            defaults[field] = values.parser("", field, 0)(text)
        except (BadCell, Ambiguous) as error:
            raise CannotRun(f"--set {field}: {text!r} {str(error).partition(', or give --rate')[0]}") from None
    return defaults
