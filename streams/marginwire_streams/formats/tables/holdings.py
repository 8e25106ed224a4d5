"""What a row of trades, positions or prices says beside its event: units, its status, its value, and other signs."""

import math
import re

from marginwire_streams.console.errors import CannotRun
from marginwire_streams.formats.derivatives import described_kind, looks_like_derivative
from marginwire_streams.formats.reading import Ambiguous, BadCell, NoEvent, Reading, bare, plain
from marginwire_streams.formats.tables import dates, words
from marginwire_streams.formats.tables.cells import NO_VALUE, Cells
from marginwire_streams.formats.tables.clues import LEVELS
from marginwire_streams.formats.tables.definitions import Fields
from marginwire_streams.formats.tables.headers import MARKET_VALUE, Layout
from marginwire_streams.formats.tables.symbols import option_terms
from marginwire_streams.formats.tables.synonyms import MAPPED, field_of, mapped_columns
from marginwire_streams.formats.tables.units import Unit, split_unit

_SIZES, _PRICES = ("quantity", "long", "short", "notional"), ("price", "mark", "bid", "ask")
_OF_FX = re.compile(r"fx|exchangerate|wechselkurs|devisenkurs|valutakurs|v[ae]xlingskurs|vekslingskurs|change$|base")
FEES = 150  # by which a trade's value may differ, beside its share
_CURRENCY_SIGNS = {"€": ("EUR",), "£": ("GBP",), "¥": ("JPY", "CNY", "CNH")}  # many currencies are written $
_NO = ("no", "n", "false", "0", "nej", "nei", "nein", "non")


class Holdings:
    def __init__(self, layout: Layout, cells: Cells, reading: Reading) -> None:
        self._layout, self._cells, columns = layout, cells, layout.columns
        mapped = mapped_columns(reading)
        self._units = {name: split_unit(layout.headers[at])[1] for name, at in columns.items()}
        self._scales, self._terms = dict[str, float](), dict[str, object]()
        for name in (each for each in (*_SIZES, *_PRICES) if each in columns):
            self._take_unit(name, is_mapped=plain(layout.headers[columns[name]]) in mapped)
        self._is_filled = "quantity" in columns and field_of(layout.headers[columns["quantity"]], {})[0] == MAPPED + 1
        self.value = columns.get("amount", columns.get("value")) if layout.kind in ("trade", "position") else None
        self._value_unit = Unit() if self.value is None else split_unit(layout.headers[self.value])[1]
        currencies = {*layout.sample.of(columns.get("currency", len(layout.headers))), self._terms.get("currency")}
        currencies |= {self._value_unit.currency, reading.defaults.get("currency")}
        self.may_be_converted = len(currencies - {None}) > 1 or any(_OF_FX.search(bare(x)) for x in layout.headers)
        self.price_is_mark = layout.kind == "position" and "mark" not in columns and self._value_follows_price()
        prices = [columns[name] for name in _PRICES if name in columns]
        self._signed = [at for at in prices if layout.sample.share(at, lambda text: _CURRENCY_SIGNS.keys() & {*text})]
        self._given_currency = reading.defaults.get("currency")
        levels = {bare(x) for at, holds in layout.checked.items() if holds == "level" for x in layout.sample.of(at)}
        self._level = next((each for each in LEVELS if each in levels), None)
        self._quotes: dict[str, tuple[str, float]] = {}  # each instrument's first venue, and its latest price there
        self.doubts: dict[str, str] = {}  # by instrument, which matter if it is held
        self.is_plain = not (
            self._scales or self._terms or self._signed or layout.checked or columns.keys() & {"status", "currency"}
        )

    def _take_unit(self, name: str, *, is_mapped: bool) -> None:
        unit, header = self._units[name], self._layout.headers[self._layout.columns[name]]
        is_wrong = unit.is_hundredth or (unit.currency and name != "notional") if name in _SIZES else unit.scale != 1
        terms: dict[str, object] = {"currency": unit.currency, "quoted_in": unit.currency} if unit.currency else {}
        terms |= {"price_scale": 0.01} if unit.is_hundredth else {}
        others = [self._units[x] for x in _PRICES if x in self._units and name in _PRICES]
        is_wrong = (
            is_wrong or len({x.is_hundredth for x in others}) > 1 or len({x.currency for x in others} - {None}) > 1
        )
        if unit.unknown or is_wrong:
            if not is_mapped:
                raise CannotRun(
                    f"{self._layout.sample.where}: the unit of column {header!r} cannot be honoured; convert its "
                    f"numbers, or take them as they are with --map '{header}={name}'"
                )
        elif name in _PRICES:
            self._terms |= terms
        elif unit.scale != 1:
            self._scales[name] = unit.scale

    def _value_follows_price(self) -> bool:
        """Beside a market value that it explains, a plain Price is the market's."""
        columns, ratios = self._layout.columns, []
        if self.value is None or not columns.keys() >= {"price", "quantity"}:
            return False
        for row in self._layout.sample.rows:
            try:
                value, quantity, price = (
                    self._cells.number(at, row[at]) for at in (self.value, columns["quantity"], columns["price"])
                )
                ratios.append(math.log10(abs(value / quantity / price)))
            except (BadCell, Ambiguous, IndexError, ValueError, ZeroDivisionError):
                continue
        is_cost = re.search(r"av|entry|contract|trade|fill", plain(self._layout.headers[columns["price"]]))
        is_market = (
            MARKET_VALUE.search(bare(self._layout.headers[self.value]))
            or bare(self._layout.headers[self.value]) == "value"
        )
        return bool(is_market) and not is_cost and 2 * sum(abs(x - round(x)) < 0.002 for x in ratios) > len(ratios)

    def follow(self, row: list[str], fields: Fields) -> None:
        """Raises NoEvent for a row that does not count."""
        for name in self._scales.keys() & fields.keys():
            fields[name] = round(fields[name] * self._scales[name], 6)
        if fields["type"] not in ("trade", "position", "price"):
            return
        if (currency := fields.get("currency")) in words.HUNDREDTHS:
            fields |= dict.fromkeys(("currency", "quoted_in"), words.HUNDREDTHS[currency]) | {"price_scale": 0.01}
        elif currency and fields["type"] == "price":
            fields["quoted_in"] = currency
        for name, value in self._terms.items():
            if fields.setdefault(name, value) != value:
                raise BadCell(f"`{name}` is {fields[name]}, but the header of its price says {value}")
        for at in self._signed:
            self._follow_sign(row[at], fields)
        is_void = fields.pop("status", None) == "void"
        for at, holds in self._layout.checked.items():
            if text := row[at]:
                is_void |= self._check(at, holds, text, fields)
        if self._is_filled and fields["type"] == "trade":
            is_void = not fields.get("quantity")
        if is_void and "trade_id" in fields:  # an earlier row may have booked it
            fields |= {"action": "cancel", "revision": max(fields.get("revision", 0), 1)}
        elif is_void:
            raise NoEvent("they were cancelled or never filled")

    def _follow_sign(self, text: str, fields: Fields) -> None:
        for sign, meant in (each for each in _CURRENCY_SIGNS.items() if each[0] in text):
            given = self._given_currency if self._given_currency in meant else meant[0]
            if fields.setdefault("currency", given) not in meant or fields.get("price_scale", 1) != 1:
                raise BadCell(
                    f"`currency` is {fields['currency']}, or its hundredth, but the price is written in {sign}"
                )
            fields["quoted_in"] = fields["currency"]
        if "$" in text and "currency" not in fields and self._given_currency in ("EUR", "GBP", "JPY", "CNY"):
            fields |= dict.fromkeys(("currency", "quoted_in"), "USD")

    def _compare_venues(self, at: int, venue: str, name: str, price: float) -> None:
        first, known = self._quotes.get(name, (venue, price))
        if first == venue:
            self._quotes[name] = venue, price
        elif not math.isclose(price, known, rel_tol=0.02) and "time" not in self._layout.columns:
            self.doubts[name] = (
                f"{self._layout.grid.name}: {name} is at {known:g} on {first} and at {price:g} on {venue}; "
                f"leave one out, as with --skip-row '{self._layout.headers[at]}={venue}'"
            )

    def _check(self, at: int, holds: str, text: str, fields: Fields) -> bool:
        """Of a column that is left out. Return whether it makes the row void."""
        header, name = self._layout.headers[at], fields.get("instrument", "")
        way = f"--map '{header}=' leaves that column out"
        if holds == "level" and bare(text) != self._level:
            if bare(text) not in LEVELS:
                raise BadCell(f"column {header!r} says {text[:40]!r}, which may repeat other rows; {way}")
            raise NoEvent("they repeat other rows at another level of detail")
        if holds == "venue" and "price" in fields:
            self._compare_venues(at, text, name, fields["price"])
        if holds == "undone" and text not in NO_VALUE and bare(text) not in _NO:
            if not (dates.is_date(text) or bare(text) in ("yes", "y", "true", "1", "x", "ja", "oui")):
                raise BadCell(f"column {header!r} says {text[:40]!r}, so the row may not count; {way}")
            return True
        side = words.side_of(text) if holds == "side" and bare(text) not in ("long", "short") else None
        if side in ("buy", "sell") and side != fields.get("side", side):
            raise BadCell(f"column {header!r} says {text[:40]!r}, but the side is {fields['side']}; {way}")
        if holds == "text" and len(text) < 20:
            is_sale = words.side_of(text) == "sell" and not self._layout.columns.keys() & {"side", "long", "short"}
            if words.status_of(text) == "void" or (is_sale and fields.get("quantity", 0) > 0):
                raise BadCell(
                    f"column {header!r} says {text!r}, and is not read; give --map '{header}=status' or =side; {way}"
                )
        is_share = not (fields.keys() & {"strike", "right"} or looks_like_derivative(name) or option_terms(name))
        if is_share and holds in ("text", "option"):
            if (terms := holds == "option" and option_terms(text)) and terms["underlying"] == name:
                fields["instrument"] = terms["instrument"]
            elif terms or described_kind(text) == "option":
                fields["described_as"] = text[:60]
            elif described_kind(text) and not self._layout.columns.keys() & {"kind", "underlying_kind"}:
                fields.setdefault("kind", "fixed_income")
        return holds == "status" and words.status_of(text, header) == "void"

    def implied_size(self, row: list[str], fields: Fields) -> tuple[float, float] | None:
        """The least and the most that the row's value allows for multiplier × `price_scale`."""
        is_marked = fields["type"] == "position" and not self.price_is_mark
        price, quantity = fields.get("mark" if is_marked else "price"), fields.get("quantity")
        if self.value is None or not price or not quantity or row[self.value] in NO_VALUE:
            return None
        try:
            value = self._cells.number(self.value, row[self.value]) * self._value_unit.scale
        except (BadCell, Ambiguous):
            return None
        if value < 0 < min(price, quantity) and fields["type"] == "position" and not fields.keys() & {"side", "expiry"}:
            header = self._layout.headers[self.value]
            if fields.get("kind") not in ("future", "forward") and MARKET_VALUE.search(bare(header)):
                self.doubts[fields.get("instrument", "")] = (
                    f"{self._layout.grid.name}: the value of {fields.get('instrument')} is below zero, but its "
                    f"quantity is not; give a short position a minus sign, or leave the check out with "
                    f"--map '{header}='"
                )
        value, each = abs(value), abs(price * quantity)
        if self._value_unit.is_hundredth:
            value /= 100
        slack = (FEES if fields["type"] == "trade" else 1) * self._value_unit.scale
        return (max(value - slack, 0) / each / 1.1, (value + slack) / each * 1.1) if value else None
