"""A table's rows as events."""

import re
from datetime import datetime
from functools import lru_cache
from typing import Any

from marginwire_schemas.codec import INPUT_BY_TYPE
from marginwire_streams.console.errors import CannotRun
from marginwire_streams.formats.reading import Ambiguous, BadCell, NoEvent, Reading, bare, some
from marginwire_streams.formats.tables import dates
from marginwire_streams.formats.tables.cells import NO_VALUE, Cells
from marginwire_streams.formats.tables.clues import replacer
from marginwire_streams.formats.tables.definitions import AMENDED, DESCRIBING, Fields
from marginwire_streams.formats.tables.grids import TOTAL, Grid, Line, is_comment, is_remark
from marginwire_streams.formats.tables.headers import Layout, event_type
from marginwire_streams.formats.tables.holdings import Holdings
from marginwire_streams.formats.tables.spellings import name_series, sign_quantity, split_pair
from marginwire_streams.formats.tables.spool import Spool
from marginwire_streams.formats.tables.synonyms import mapped_columns
from marginwire_streams.formats.tables.totals import MOST_TOTALS, wrong_totals
from marginwire_streams.formats.tables.values import DATED, Parser, Values, is_numeric
from marginwire_streams.formats.tables.words import (
    KIND_WORDS,
    NOT_MARGINED,
    is_cash,
    side_of,
    side_of_heading,
    status_of,
)

_SIZE = {"side", "long", "short"}
_EXTRA = {
    "trade": DESCRIBING | _SIZE | {"status"},
    "position": DESCRIBING | _SIZE | {"status", "mark", "volatility"},
    "price": DESCRIBING | {"bid", "ask"},
    "exercise": _SIZE,
    "fx": {"pair", "per"},
    "curve": {"tenor", "rate"},
    "concentration_limit": {"up", "factor", "down"},
    "offset_group": {"underlying"},
}
# A field that has no column of its own may take one of these.
_STAND_INS = {
    "trade": {"price": "mark", "side": "direction"},
    "position": {"side": "direction action"},
    "price": {"price": "mark"},
    "final_price": {"price": "mark", "instrument": "underlying"},
    "underlying": {"underlying": "instrument", "kind": "underlying_kind"},
    "settlement_price": {"price": "mark"},
    **{kind: {"underlying": "instrument"} for kind in ("split", "adjustment", "delisting")},
    "offset_group": {"underlying": "instrument"},
    "account": {"currency": "account_currency"},
    "collateral": {"margin_account": "account", "asset": "instrument currency"},
    "otc_trade": {"direction": "side", "fixed_rate": "rate", "end": "expiry"},
    "fx": {"rate": "price mark", "pair": "instrument", "per": "quantity amount"},
}
_PARTS = {"curve": ("points", ("tenor", "rate")), "concentration_limit": ("tiers", ("up", "factor", "down"))}
_PARTS["offset_group"] = "underlyings", ("underlying",)
# Those of a definition's fields that a margin most depends on, and that can be left out.
_USUAL = {
    "underlying": ("kind", "volatility_range", "extreme_move", "short_option_minimum"),
    "account": ("kind",),
    "member": ("risk_coefficient",),
}
_SUBTOTAL = re.compile(r"^(sub-?)?total\b|\btotal:?$", re.IGNORECASE)

Plan = list[tuple[str, int, Parser, frozenset[str]]]


class Rows:
    def __init__(self, layout: Layout, reading: Reading, defaults: Fields, spool: Spool) -> None:
        self.used: dict[int, str] = {}
        self._layout, self._reading, self._defaults, self._spool = layout, reading, defaults, spool
        self._name, columns = layout.grid.name, layout.columns
        numeric = [at for name, at in columns.items() if is_numeric(name)]
        dated = [at for name, at in columns.items() if name in DATED]
        self._cells = Cells(layout.grid, layout.line, layout.headers, numeric, dated, reading)
        self._values = Values(self._cells, reading)
        self._plans: dict[str, tuple[Plan, Fields]] = {}
        self._groups: dict[str, tuple[int, datetime | None, Fields]] = {}
        self._terms: dict[tuple[datetime | None, str | None], Fields] = {}  # of each offset group
        self._instant = lru_cache(16)(self._cells.instant)
        self._said: set[str] = set()
        self._holdings, self._has_sales = Holdings(layout, self._cells, reading), False
        self._left_out: dict[str, list[str]] = {}  # lines, by the reason
        self._section_field, self._section = mapped_columns(reading).get("section"), dict[str, Any]()

    def load(self) -> Grid | None:
        """Return the rest of the file, if another table begins."""
        layout, spool, lone, rest = self._layout, self._spool, list[Line](), None
        change, totals, width = replacer(layout.headers, self._reading), set[int](), len(layout.headers)
        for line, row in layout.grid.below(layout.line):
            if row == layout.written:
                continue
            if self._is_total(row):
                totals.update([line] * (len(totals) < MOST_TOTALS))
                self._leave_out("they are totals or remarks", line)
                continue
            if width > 1 and not any(row[1:]) and self._is_label(row):
                lone += [(line, row)] * (len(lone) < 100)
                continue
            try:
                if lone and not layout.grid.is_header(row):
                    self._follow_labels(lone)
                self._row(line, self._cells.fitted(change(row) if change else row))
            except NoEvent as reason:
                self._leave_out(str(reason), line)
            except BadCell as error:
                if layout.grid.is_header(row):
                    rest = layout.grid.from_line(line, lone[-1][1][0] if lone else layout.grid.title)
                    break
                self._refuse(line, row, str(error))
        for line, _ in lone:
            self._leave_out("they are totals or remarks", line)
        for line, moment, fields in self._groups.values():
            try:
                spool.add(line, moment, fields)
            except BadCell as error:
                spool.refuse(line, [], str(error))
        self._finish(totals)
        return rest

    def _finish(self, totals: set[int]) -> None:
        layout, holdings, say = self._layout, self._holdings, self._reading.say
        self._values.finish()
        self._spool.definitions.doubts |= holdings.doubts
        if totals and layout.kind in ("trade", "position") and not self._reading.skipped:
            summed = [layout.columns.get("quantity"), None if holdings.may_be_converted else holdings.value]
            for line, problem in wrong_totals(
                layout, self._cells, totals, [x for x in summed if x is not None]
            ).items():
                self._refuse(line, [], problem)
        for reason, lines in self._left_out.items():
            say(f"{self._name}: left out, as {reason}: line {some(lines)}")
        if holdings.value is not None:
            self.used[holdings.value] = "amount, to check the row"
        unused = [header for at, header in enumerate(layout.headers) if header and at not in self.used]
        if unused and self._plans:
            say(f"{self._name}: columns left out: {some(unused, 12)}; --map COLUMN=FIELD reads one")
        if layout.kind == "trade" and self._plans and not (self._has_sales or layout.columns.keys() & _SIZE):
            say(f"{self._name}: no column gives a side, and no quantity is negative, so every trade is a purchase")
        if layout.kind in _USUAL and (lacking := [x for x in _USUAL[layout.kind] if x not in self.used.values()]):
            say(f"{self._name}: no column gives {', '.join(lacking)}; each stays as it was, or has its default")

    def _leave_out(self, reason: str, line: int) -> None:
        lines = self._left_out.setdefault(reason, [])
        lines += [str(line)] * (len(lines) < 1000)

    def _refuse(self, line: int, row: list[str], reason: str) -> None:
        layout = self._layout
        if layout.kind in _PARTS:  # without one of its points, a curve is another curve
            raise CannotRun(f"{self._name}:{line}: {reason}")
        self._spool.refuse(line, row, reason)
        self._once("way", "for a refused row, --value TEXT=NEW reads a cell as another, and --skip-row leaves it out")
        named = (
            self._defaults | self._section | {x: row[at] for x, at in layout.columns.items() if row[at : at + 1] > [""]}
        )
        if layout.kind in ("", "trade", "position", "exercise", "collateral", "otc_trade", "otc_termination"):
            is_whole = len(row) <= len(layout.headers) and row and layout.kind != "collateral"
            scope = ("account", named.get("member", ""), named.get("account", "")) if is_whole else ("house",)
            self._reading.lose(scope, self._name, line, reason)
        elif layout.kind in ("price", "instrument", "underlying") and (
            name := named.get("instrument", named.get("underlying"))
        ):
            self._reading.lose(("underlying", name), self._name, line, reason)

    def _is_total(self, row: list[str]) -> bool:
        label = row[0] or next(filter(None, row))
        if TOTAL.fullmatch(label) or _SUBTOTAL.search(label):
            columns = self._layout.columns
            at = columns.get("instrument", columns.get("underlying", row.index(label)))
            named = row[at] if at < len(row) else ""
            # TOTAL is also a ticker, whose row is filled in.
            is_ticker = label.isupper() and all(column < len(row) and row[column] for column in columns.values())
            is_sized = row[columns.get("quantity", at) :][:1] not in ([], *([each] for each in NO_VALUE))
            return not named or (named == label and (bool(TOTAL.fullmatch(label)) or not is_sized) and not is_ticker)
        return " " in label and is_comment(row)

    def _is_label(self, row: list[str]) -> bool:
        is_heading = bare(row[0]) in KIND_WORDS or side_of_heading(row[0]) is not None or row[0].endswith(":")
        return is_heading or is_remark(row) or self._section_field is not None

    def _follow_labels(self, lone: list[Line]) -> None:
        """A line of text with rows below it is no footer: it says something about those."""
        for line, (text, *_) in lone:
            if side := side_of_heading(text):
                self._section["side"] = side
            elif self._section_field:
                name = re.sub(r"^(account|konto|compte|depot|portfolio)\b[\s:#]*", "", text, flags=re.IGNORECASE)
                self._section = {self._section_field: name or text}
            elif bare(text) in KIND_WORDS - NOT_MARGINED and "kind" not in self._layout.columns:
                self._section["kind"] = self._values.parser("position", "kind", 0)(text)
            elif bare(text) not in KIND_WORDS or "kind" not in self._layout.columns:
                raise CannotRun(
                    f"{self._name}:{line}: the line {text[:60]!r} stands among the rows; if it names the account of "
                    f"those below it, give --map section=account, and otherwise --skip-row {text[:60]!r}"
                )
        lone.clear()

    def _plan(self, kind: str) -> tuple[Plan, Fields]:
        own, columns = set(INPUT_BY_TYPE[kind].__struct_fields__) - {"time"}, dict(self._layout.columns)
        for name, others in _STAND_INS.get(kind, {}).items():
            if name not in columns and (other := next((each for each in others.split() if each in columns), None)):
                columns[name] = columns.pop(other)
        plan: Plan = []
        for name, at in columns.items():
            if name in own or name in _EXTRA.get(kind, ()):
                is_value = is_numeric(name) or name in DATED or name in ("right", "exercise", "settlement")
                parse = lru_cache(256, typed=True)(self._values.parser(kind, name, at))  # NA and ND are also tickers
                plan.append((name, at, parse, NO_VALUE if is_value else frozenset({"", "N/A", "#N/A", "NULL"})))
                self.used[at] = name
        plan.sort(key=lambda each: each[0] != "side")  # a dividend's row need have nothing else that can be read
        given = {name: value for name, value in self._defaults.items() if name in own}
        if kind == "instrument" or (given.get("kind") in ("house", "customer")) != (kind == "account"):
            given = {name: value for name, value in given.items() if name != "kind" and kind != "instrument"}
        for name in sorted(own & {"member", "account"} - columns.keys() - given.keys() - {self._section_field}):
            self._spool.definitions.missing[name][self._name] = None
            given[name] = "?"  # the rows are still read, so that one message can name all that is missing
        if kind in AMENDED:  # --set supplies what a definition lacks, and amends nothing
            self._spool.definitions.given[kind] = {
                name: given.pop(name) for name in given.keys() - {"member", "account", kind}
            }
        self._plans[kind] = plan, given | {"type": kind}
        return self._plans[kind]

    def _row(self, line: int, row: list[str]) -> None:
        kind, at = self._layout.kind, self._layout.columns.get("type", 0)
        try:
            if not kind:
                self.used[at] = "type"
                if not (kind := event_type(row[at]) or ""):
                    if side_of(row[at]) == "no trade":
                        raise NoEvent("they are no trades")
                    raise BadCell(f"is not one of {', '.join(INPUT_BY_TYPE)}")
            plan, given = self._plans.get(kind) or self._plan(kind)
            fields = given | self._section
            for name, at, parse, blanks in plan:
                if row[at] not in blanks:
                    fields[name] = parse(row[at])
                elif name == "side" and fields.get("action") != "cancel" and self._needs_side(row):
                    raise BadCell("is empty, so the quantity has no sign")
            moment, (at, text) = None, self._time_text(kind, row)
            if text:
                moment = self._instant(at, text)
            elif text is not None and INPUT_BY_TYPE[kind].topic != "reference" and not self._reading.as_of:
                raise BadCell("is empty; fill it in, or give such rows a time with --as-of")
        except Ambiguous as error:
            raise self._cells.stop(line, at, row[at], error) from None
        except BadCell as error:
            self._raise_if_no_holding(kind, row)
            raise BadCell(self._cells.problem(at, row[at], error)) from None
        try:
            if not self._holdings.is_plain:
                self._holdings.follow(row, fields)
            size = None if self._holdings.value is None else self._holdings.implied_size(row, fields)
            self._event(line, moment, kind, fields)
            if size:
                where = f"{self._name}:{line}", self._layout.headers[self._holdings.value or 0]
                self._spool.definitions.sizes.note(fields["instrument"], size, where, self._holdings.may_be_converted)
        except BadCell as error:
            self._raise_if_no_holding(kind, row)
            named = re.match(r"`(\w+)`", str(error))
            column = self._layout.columns.get(named[1]) if named else None
            raise BadCell(error if column is None else f"column {self._layout.headers[column]!r}: {error}") from None

    def _raise_if_no_holding(self, kind: str, row: list[str]) -> None:
        """A row that cannot be read may plainly not count, whatever else it lacks."""
        cells = {name: row[at] for name, at in self._layout.columns.items()}
        if kind in ("trade", "position"):
            is_empty = all(cells.get(name, "") in NO_VALUE for name in ("quantity", "long", "short"))
            if side_of(cells.get("side", "")) == "no trade" or (
                is_empty
                and cells.get("instrument") == ""
                and "side" in cells
                and side_of(cells["side"]) not in ("buy", "sell")
            ):
                raise NoEvent("they are no trades")
            if is_cash(cells.get("kind", "")) or (
                is_empty and any(is_cash(each) for each in row if each not in (cells.get("side"), cells.get("account")))
            ):
                raise NoEvent("they are cash, which only a table of collateral gives")
            if status_of(cells.get("status", "")) == "void" and "trade_id" not in cells:
                raise NoEvent("they were cancelled or never filled")

    def _needs_side(self, row: list[str]) -> bool:
        at = self._layout.columns.get("quantity")
        return at is not None and row[at] not in ("", "0") and not row[at].startswith("-")

    def _time_text(self, kind: str, row: list[str]) -> tuple[int, str | None]:
        """None where the table has no times. A date and a time of day may have a column each."""
        clock, day = self._layout.columns.get("time"), self._layout.columns.get("date")
        if day is not None and "date" not in INPUT_BY_TYPE[kind].__struct_fields__:
            self.used[day] = "time"
            if clock is None or not row[clock]:
                return day, row[day]
        if clock is None:
            return 0, None
        self.used[clock] = "time"
        if day is not None and row[day] and ":" in row[clock][:3]:
            return day, f"{dates.split(row[day])[0]} {row[clock]}"
        if "utc" in self._layout.headers[clock].lower() and (time := dates.split(row[clock])[1]) and not time.tzinfo:
            return clock, row[clock] + "Z"
        return clock, row[clock]

    def _event(self, line: int, moment: datetime | None, kind: str, fields: Fields) -> None:
        spool, terms = self._spool, dict[str, Any]()
        if kind in ("trade", "position", "exercise"):
            sign_quantity(fields)
            self._has_sales = self._has_sales or fields.get("quantity", 0) < 0
        if kind in ("trade", "position", "price", "instrument", "exercise", "final_price"):
            name_series(fields)
        if kind in ("trade", "position", "price"):
            terms = {name: fields.pop(name) for name in DESCRIBING.intersection(fields)}
        if kind == "trade" and "trade_id" not in fields:
            if ("trade_id" in self._layout.columns and self._layout.kind) or fields.get("action", "new") != "new":
                raise BadCell("`trade_id` is required")
            self._once("ids", "trades get ids from their content, so a trade that is in two files counts once")
        elif kind == "position":
            quote = {name: fields.pop(key) for key, name in (("mark", "price"), ("volatility",) * 2) if key in fields}
            if quote and "instrument" in fields:
                spool.add(line, moment, {"type": "price", "instrument": fields["instrument"]} | quote)
            if self._holdings.price_is_mark and "price" in fields and "instrument" in fields:
                spool.last_resorts[fields["instrument"]] = len(spool.origins) - 1, line, moment, fields["price"]
                self._once(
                    "mark", "beside a market value, the price is also the market's, unless another file gives one"
                )
            if "price" not in fields:
                self._once("price", "a position with no `price` is taken at the latest price, with no profit or loss")
        elif kind == "price":
            bid, ask = fields.pop("bid", None), fields.pop("ask", None)
            if "price" not in fields and bid is not None and ask:
                fields["price"] = (bid + ask) / 2
                self._once("mid", "a price is the middle of bid and ask")
            if fields.get("volatility") == 0 and "price" in fields:
                del fields["volatility"]
                self._once("zero", "a volatility of 0 beside a price is taken as missing")
            if terms and "instrument" in fields and not fields.keys() & {"price", "volatility"}:
                spool.definitions.describe(fields, terms, (self._name, line))
        elif kind == "fx":
            split_pair(fields)
            if (per := fields.pop("per", 1)) <= 0:
                raise BadCell("`per` is not above zero")
            fields |= {"rate": float(f"{fields['rate'] / per:.15g}")} if "rate" in fields and per != 1 else {}
        elif kind in AMENDED:
            fields.setdefault("amend", True)
        elif kind == "instrument" and "instrument" in fields:
            fields = spool.definitions.series(fields["instrument"], fields) | {"type": kind}
        elif kind in _PARTS and _PARTS[kind][0] not in fields:
            return self._part(line, moment, fields, *_PARTS[kind])
        spool.add(line, moment, fields, once=bool(self._layout.kind))
        if kind in ("trade", "position", "price", "otc_trade"):
            spool.definitions.describe(fields, terms, (self._name, line))
        return None

    def _part(self, line: int, moment: datetime | None, fields: Fields, whole: str, names: tuple[str, ...]) -> None:
        """A curve has a row for each point, a limit one for each tier, and an offset group one for each underlying."""
        if absent := [name for name in names if name not in fields]:
            raise BadCell(f"`{absent[0]}` is required")
        part = {name: fields.pop(name) for name in names}
        group = self._groups.setdefault(repr((moment, fields)), (line, moment, fields | {whole: []}))[2]
        if whole == "underlyings":
            if self._terms.setdefault((moment, fields.get("group")), fields) != fields:
                raise BadCell(f"the rows of offset group {fields.get('group')} must agree on `allowance` and `cap`")
            group[whole].append(part["underlying"])
        else:
            group[whole].append(part if whole == "tiers" else list(part.values()))
            group[whole].sort(key=lambda each: each["up" if whole == "tiers" else 0])

    def _once(self, what: str, assumption: str) -> None:
        if what not in self._said:
            self._said.add(what)
            self._reading.say(f"{self._name}: {assumption}")
