"""Accounts, underlyings and instruments that only the rows of positions, trades and prices describe."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from marginwire_schemas.inputs import Instrument, Underlying
from marginwire_streams.console.errors import CannotRun
from marginwire_streams.formats.reading import Reading, some
from marginwire_streams.formats.tables.occ import CONVENTION, occ_terms

Fields = dict[str, Any]
Key = tuple[str, ...]

SERIES_FIELDS = set(Instrument.__struct_fields__) - {"time", "instrument"}
UNDERLYING_FIELDS = set(Underlying.__struct_fields__) - {"time", "underlying", "kind", "issuer"} | {"underlying_kind"}
MEMBER_FIELDS = {"credit_group", "risk_coefficient"}
DESCRIBING = SERIES_FIELDS | UNDERLYING_FIELDS | MEMBER_FIELDS | {"account_currency", "margin_account"}
# A table's row amends these, so that it erases nothing. To define one takes these fields, in any of the rows.
AMENDED = {"member": [], "account": ["currency"], "underlying": ["price_range", "currency"]}
SERIES_KINDS = ("option", "future", "forward", "loan")
_EXAMPLES = {"price_range": "15%", "currency": "USD", "account_currency": "USD", "multiplier": "100"}


def key_of(kind: str, fields: Fields) -> Key | None:
    names = {"member": ["member"], "account": ["member", "account"], "underlying": [kind], "instrument": [kind]}
    return (kind, *(fields[name] for name in names[kind])) if kind in names else None


class Definitions:
    """Its memory grows with the number of accounts and instruments, as the engine's does, and not with the rows."""

    def __init__(self, reading: Reading, defaults: Fields) -> None:
        self.defined: dict[Key, Fields] = {}
        self.missing: dict[str, dict[str, None]] = defaultdict(dict)  # field → what lacks it
        self.given: dict[str, Fields] = {}  # by --set, to the rows of each kind that amends
        self.unneeded: set[str] = set()  # priced, but neither held nor defined
        self._reading, self._defaults = reading, defaults
        self._described: dict[Key, Fields] = defaultdict(dict)
        self._origins: dict[Key, tuple[str, int]] = {}
        self._conflicts: dict[Key, str] = {}
        self._held: dict[Key, set[str]] = defaultdict(set)  # an account's instruments
        self._assumed: dict[str, list[str]] = defaultdict(list)

    def describe(self, event: Fields, terms: Fields, origin: tuple[str, int]) -> None:
        if "account" in event:
            account = ("account", event["member"], event["account"])
            if terms.get("kind") in ("house", "customer"):
                self._add(account, {"kind": terms.pop("kind")}, {"kind"}, origin)
            self._add(account, terms, {"account_currency", "margin_account"}, origin)
            self._held[account].update([event["instrument"]] if "instrument" in event else [])
            if terms.keys() & MEMBER_FIELDS:
                self._add(("member", event["member"]), terms, MEMBER_FIELDS, origin)
        if "instrument" in event:
            self._add(("named", event["instrument"]), terms, SERIES_FIELDS | UNDERLYING_FIELDS, origin)

    def _add(self, key: Key, terms: Fields, wanted: set[str], origin: tuple[str, int]) -> None:
        known = self._described[key]
        self._origins.setdefault(key, origin)
        for name, value in terms.items():
            if name in wanted and known.setdefault(name, value) != value:
                problem = f"{origin[0]}:{origin[1]}: `{name}` of {key[-1]} is {value}, but {known[name]} in another row"
                self._conflicts.setdefault(key, problem)

    def assume(self, fields: Fields, name: str, value: object, subject: str) -> None:
        if name not in fields:
            fields[name] = value
            self._assumed[f"`{name}` is taken as {value}"].append(subject)

    def series(self, name: str, terms: Fields) -> Fields:
        """An instrument's fields: its own columns, then its OCC symbol, then --set, then what is usual."""
        if symbol := occ_terms(name):
            if {"multiplier", "exercise", "settlement"} - terms.keys():
                self._reading.say(CONVENTION)
            terms = symbol | terms
        fields = {key: value for key, value in (self._defaults | terms).items() if key in SERIES_FIELDS}
        if fields.get("kind") not in SERIES_KINDS:
            fields.pop("kind", None)
        if fields.keys() & {"right", "strike"}:
            fields.setdefault("kind", "option")
        self.assume(fields, "kind", "future", name)
        if fields["kind"] == "option":
            self.assume(fields, "exercise", "american", name)
        if fields["kind"] != "loan":
            self.assume(fields, "settlement", "cash", name)
        return fields | {"instrument": name}

    def implied(self, *, is_whole: bool) -> Iterator[tuple[Fields, tuple[str, int]]]:
        """What no file defines. Only of a whole book is it known that what is lacking is defined nowhere else."""
        kinds = {key[0] for key in self.defined}
        found = [*self._series_and_shares(is_whole and "instrument" not in kinds)]
        found += self._underlyings(is_whole and "underlying" not in kinds)
        found += self._under_amendments()
        self.defined |= found
        accounts = [*self._accounts(is_whole and "account" not in kinds)]
        self.defined |= accounts
        self._excuse_what_is_not_held()
        for key, fields in self.defined.items() if is_whole else ():
            self._has(fields, AMENDED.get(key[0], []) if fields.get("amend") else [], key[-1], must=True)
        self._report()
        for key, fields in found + accounts:
            if key[0] != "instrument" or key[1] not in self.unneeded:
                yield {"type": key[0]} | fields, self._origins[key]

    def _under_amendments(self) -> Iterator[tuple[Key, Fields]]:
        """What is only assumed must not amend what is known, so it goes under the row as a definition."""
        for key, row in self.defined.items():
            if key[0] not in AMENDED or "origin" not in row:
                continue
            assumed = {name: value for name, value in sorted(self.given.get(key[0], {}).items()) if name not in row}
            fields = assumed | {name: row[name] for name in ("member", key[0], *AMENDED[key[0]]) if name in row}
            if fields.keys() >= {*AMENDED[key[0]]}:
                if key[0] == "underlying" and "kind" not in row:
                    self.assume(assumed, "kind", "stock", key[1])
                if assumed:
                    self._origins[key] = row["origin"]
                    yield key, fields | assumed | ({"kind": row["kind"]} if "kind" in row else {})

    def _excuse_what_is_not_held(self) -> None:
        """A price file often covers a whole market, and only what the book holds needs terms and ranges."""
        held = set().union(*self._held.values())
        held |= {self.defined.get(("instrument", name), {}).get("underlying", name) for name in held}
        if not held:
            return
        for field in self.missing.keys() - {"member", "account", "account_currency"}:
            self.unneeded |= self.missing[field].keys() - held
            self.missing[field] = {name: None for name in self.missing[field] if name in held}
        self.unneeded |= {key[1] for key, terms in self.defined.items() if terms.get("underlying") in self.unneeded}
        self.missing = {field: subjects for field, subjects in self.missing.items() if subjects}
        if self.unneeded:
            self._assumed["prices are left out, as no account holds it and its terms are incomplete,"] += sorted(
                self.unneeded
            )

    def _undefined(self, kind: str) -> Iterator[tuple[Key, Fields]]:
        for key, terms in list(self._described.items()):
            if key[0] == kind and key not in self.defined:
                if key in self._conflicts:
                    raise CannotRun(self._conflicts[key])
                yield key, terms
            elif key[0] == kind:
                self._compare(key, terms)

    def _compare(self, key: Key, terms: Fields) -> None:
        for name in sorted(terms.keys() & {"price_range", "volatility_range", "multiplier", "strike"}):
            if self.defined[key].get(name, terms[name]) != terms[name]:
                self._assumed[f"a column's `{name}` is left out, as another file defines it otherwise,"].append(key[-1])

    def _has(self, fields: Fields, needed: list[str], subject: str, must: bool) -> bool:
        for name in needed:
            if name not in fields and must:
                self.missing[name][subject] = None
        return all(name in fields for name in needed)

    def _series_and_shares(self, must: bool) -> Iterator[tuple[Key, Fields]]:
        named = [(key, terms) for key, terms in self._described.items() if key[0] == "named"]
        for (_, name), terms in named:
            key, origin, symbol = ("instrument", name), self._origins["named", name], occ_terms(name)
            is_series = symbol or terms.get("kind") in SERIES_KINDS or terms.keys() & {"expiry", "strike", "right"}
            if key in self.defined:
                self._compare(key, terms)
                underlying = self.defined[key]["underlying"]
            elif ("named", name) in self._conflicts and ("underlying", name) not in self.defined:
                hint = "; if that is an underlying's name, add --map COLUMN=underlying" if is_series else ""
                raise CannotRun(self._conflicts["named", name] + hint)
            elif is_series or terms.get("underlying", name) != name or terms.get("multiplier", 1) != 1:
                if ("underlying", name) in self.defined:
                    problem = f"{name} is an underlying, but the row has a series' terms; add --map COLUMN=underlying"
                    raise CannotRun(f"{origin[0]}:{origin[1]}: {problem}")
                fields, self._origins[key] = self.series(name, terms), origin
                needed = ["underlying", "multiplier", *["expiry"] * (fields["kind"] != "loan")]
                if self._has(fields, needed + ["right", "strike"] * (fields["kind"] == "option"), name, must):
                    yield key, fields
                underlying = fields.get("underlying")
            else:
                underlying, terms = name, terms | ({"underlying_kind": terms["kind"]} if "kind" in terms else {})
            if underlying:
                self._add(("underlying", underlying), terms, UNDERLYING_FIELDS, origin)
                if symbol:
                    self._described["usual", underlying] = {k: symbol[k] for k in ("currency", "underlying_kind")}
                if symbol or "strike" in terms:
                    self._described["has options", underlying] = {}

    def _underlyings(self, must: bool) -> Iterator[tuple[Key, Fields]]:
        for key, fields in self.defined.items():
            if key[0] == "instrument" and "origin" in fields:
                self._add(("underlying", fields["underlying"]), {}, set(), fields["origin"])
        given = {name: value for name, value in self._defaults.items() if name in UNDERLYING_FIELDS}
        if self._defaults.get("kind") in ("stock", "index", "fixed_income", "commodity"):
            given.setdefault("underlying_kind", self._defaults["kind"])
        for key, terms in self._undefined("underlying"):
            name = key[1]
            fields = given | self._described.get(("usual", name), {}) | terms | {"underlying": name}
            if self._has(fields, ["price_range", "currency"], name, must):
                if "underlying_kind" in fields:
                    fields["kind"] = fields.pop("underlying_kind")
                self.assume(fields, "kind", "stock", name)
                if ("has options", name) in self._described and "volatility_range" not in fields:
                    self._assumed["no `volatility_range` is given, so volatility is not stressed"].append(name)
                yield key, fields

    def _accounts(self, must: bool) -> Iterator[tuple[Key, Fields]]:
        for key, terms in self._undefined("member"):
            yield key, terms | {"member": key[1]}
        for key, terms in self._undefined("account"):
            fields, held = terms | {"member": key[1], "account": key[2]}, {*map(self._currency, self._held[key])}
            if currency := self._defaults.get("account_currency") or self._defaults.get("currency"):
                fields.setdefault("account_currency", currency)
            elif len(held) == 1 and (currency := held.pop()):
                self.assume(fields, "account_currency", currency, key[2])
            if self._has(
                fields, ["account_currency"], key[2], must and all(self._currency(name) for name in self._held[key])
            ):
                fields["currency"] = fields.pop("account_currency")
                yield from self._member(key, must)
                yield key, fields

    def _member(self, account: Key, must: bool) -> Iterator[tuple[Key, Fields]]:
        key, fields = ("member", account[1]), {k: self._defaults[k] for k in MEMBER_FIELDS & self._defaults.keys()}
        if (fields or must) and key not in self.defined and key not in self._origins:
            self._origins[key] = self._origins[account]
            self.assume(fields, "risk_coefficient", 1, key[1])
            yield key, fields | {"member": key[1]}

    def _currency(self, instrument: str) -> str | None:
        series = self.defined.get(("instrument", instrument), {})
        name = series.get("underlying", instrument)
        known = self.defined.get(("underlying", name)) or self._described.get(("underlying", name), {})
        usual = self._described.get(("usual", name)) or self._described.get(("named", instrument), {})
        return known.get("currency") or usual.get("currency")

    def _report(self) -> None:
        if self.missing:
            lacks = "; ".join(f"`{name}` for {some(list(subjects), 4)}" for name, subjects in self.missing.items())
            settable = [name for name in self.missing if name in ("member", "account", *_EXAMPLES)]
            options = " ".join(f"--set {name}={_EXAMPLES.get(name, 'NAME')}" for name in settable)
            raise CannotRun(
                f"the files lack {lacks}. Add a column of that name, or point to one with --map COLUMN=FIELD"
                + (f", or give your own value for all rows, as in: {options}" if options else "")
            )
        for assumption, subjects in self._assumed.items():
            self._reading.say(f"{assumption} for {some(subjects)}")
