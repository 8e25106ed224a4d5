"""Accounts, underlyings and instruments that only the rows of positions, trades and prices describe."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from datetime import UTC, datetime
from typing import Any

from marginwire_schemas.inputs import Instrument, Underlying
from marginwire_streams.console.errors import CannotRun
from marginwire_streams.formats.derivatives import looks_like_derivative
from marginwire_streams.formats.reading import Reading, some
from marginwire_streams.formats.tables.doubts import Sizes, require_apart
from marginwire_streams.formats.tables.occ import CONVENTION, occ_terms
from marginwire_streams.formats.tables.symbols import option_terms

Fields = dict[str, Any]
Key = tuple[str, ...]

SERIES_FIELDS = set(Instrument.__struct_fields__) - {"time", "instrument"}
UNDERLYING_FIELDS = set(Underlying.__struct_fields__) - {"time", "underlying", "kind", "issuer"} | {"underlying_kind"}
SIGNS = {"isin", "quoted_in", "described_as"}  # no fields of events, but what rows must agree with
MEMBER_FIELDS = {"credit_group", "risk_coefficient"}
DESCRIBING = SERIES_FIELDS | UNDERLYING_FIELDS | MEMBER_FIELDS | {"account_currency", "margin_account"} | SIGNS
# A table's row amends these, so that it erases nothing. To define one takes these fields, in any of the rows.
AMENDED = {"member": [], "account": ["currency"], "underlying": ["price_range", "currency"]}
SERIES_KINDS = ("option", "future", "forward", "loan")
_EXAMPLES = {"price_range": "15%", "currency": "USD", "account_currency": "USD", "multiplier": "100"}


def key_of(kind: str, fields: Fields) -> Key | None:
    names = {"member": ["member"], "account": ["member", "account"], "underlying": [kind], "instrument": [kind]}
    return (kind, *(fields[name] for name in names[kind])) if kind in names else None


def _usual_terms(name: str, terms: Fields) -> Fields | None:
    """Only an OCC symbol is surely of a US option, with its multiplier of 100."""
    symbol = option_terms(name)
    if symbol and terms.get("currency", "USD") != "USD" and not occ_terms(name):
        return {field: symbol[field] for field in ("kind", "underlying", "underlying_kind", "right", "strike")} | {
            "expiry": symbol["expiry"][:10],
            "currency": terms["currency"],
        }
    return symbol


class Definitions:
    """Its memory grows with the number of accounts and instruments, as the engine's does, and not with the rows."""

    def __init__(self, reading: Reading, defaults: Fields) -> None:
        self.defined: dict[Key, Fields] = {}
        self.missing: dict[str, dict[str, None]] = defaultdict(dict)  # field → what lacks it
        self.given: dict[str, Fields] = {}  # by --set, to the rows of each kind that amends
        self.unneeded: set[str] = set()  # priced, but neither held nor defined
        self.aliases: dict[str, str] = {}  # other spellings of an option's symbol
        self.sizes = Sizes()
        self.doubts: dict[str, str] = {}  # by instrument: why the command stops, if that is held and no future
        self._reading, self._defaults = reading, defaults
        self._prices: Mapping[str, tuple[float, float]] = {}
        self._described: dict[Key, Fields] = defaultdict(dict)
        self._origins: dict[Key, tuple[str, int]] = {}
        self._conflicts: dict[Key, str] = {}
        self._no_shares: list[str] = []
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
            self._add(("named", event["instrument"]), terms, SERIES_FIELDS | UNDERLYING_FIELDS | SIGNS, origin)

    def _add(self, key: Key, terms: Fields, wanted: set[str], origin: tuple[str, int]) -> None:
        known = self._described[key]
        self._origins.setdefault(key, origin)
        for name, value in terms.items():
            if name in wanted and known.setdefault(name, value) != value and name != "described_as":
                problem = f"{origin[0]}:{origin[1]}: `{name}` of {key[-1]} is {value}, but {known[name]} in another row"
                self._conflicts.setdefault(key, problem)

    def assume(self, fields: Fields, name: str, value: object, subject: str) -> None:
        if name not in fields:
            fields[name] = value
            self._assumed[f"`{name}` is taken as {value}"].append(subject)

    def series(self, name: str, terms: Fields) -> Fields:
        """An instrument's fields: its own columns, then its OCC symbol, then --set, then what is usual."""
        if symbol := _usual_terms(name, terms):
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

    def implied(
        self, prices: Mapping[str, tuple[float, float]], *, is_whole: bool
    ) -> Iterator[tuple[Fields, tuple[str, int]]]:
        """What no file defines. Only of a whole book is it known that what is lacking is defined nowhere else."""
        kinds, self._prices = {key[0] for key in self.defined}, prices
        self._join_spellings()
        if "similar-ids" not in self._reading.accepted:
            self._require_ids_apart()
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
        self._check_rows()
        for key, fields in found + accounts:
            if key[0] != "instrument" or key[1] not in self.unneeded:
                yield {"type": key[0]} | fields, self._origins[key]

    def _join_spellings(self) -> None:
        """One option goes by the spelling that is defined, or else by the first."""
        named = [key[1] for key in self._described if key[0] == "named" and ("instrument", key[1]) not in self.defined]
        if spelt := {name: terms["instrument"] for name in named if (terms := option_terms(name))}:
            own = (key[1] for key in self.defined if key[0] == "instrument")
            first = {terms["instrument"]: name for name in own if (terms := option_terms(name))}
            self.aliases = {name: x for name, symbol in spelt.items() if (x := first.setdefault(symbol, name)) != name}
        for name, usual in self.aliases.items():
            self._add(
                ("named", usual),
                self._described.pop(("named", name)),
                SERIES_FIELDS | UNDERLYING_FIELDS,
                self._origins["named", name],
            )
            for held in (each for each in self._held.values() if name in each):
                held.remove(name)
                held.add(usual)

    def _require_ids_apart(self) -> None:
        keys = [*self.defined, *self._described]
        spelt = {key for key in keys if "origin" in self.defined.get(key, {"origin": None})}
        members = {key[1] for key in spelt if key[0] in ("member", "account")}
        require_apart("the members", (key[1] for key in keys if key[0] in ("member", "account")), members)
        accounts = defaultdict[str, list[Key]](list)
        for key in (each for each in keys if each[0] == "account"):
            accounts[key[1]].append(key)
        for own in accounts.values():
            require_apart("the accounts", (key[2] for key in own), {key[2] for key in own if key in spelt})
        held = {x for x in set().union(*self._held.values()) if self._is_spelt(x)}
        require_apart("the symbols", (key[1] for key in keys if key[0] in ("named", "instrument", "underlying")), held)

    def _is_spelt(self, name: str) -> bool:
        """By a table, as against a file of JSON."""
        return "origin" in (
            self.defined.get(("instrument", name)) or self.defined.get(("underlying", name), {"origin": 0})
        )

    def _check_rows(self) -> None:
        """Against the definitions, wherever those are from."""
        held = set().union(*self._held.values())
        held |= {self.defined.get(("instrument", name), {}).get("underlying", name) for name in held}
        for name in sorted(held & self.doubts.keys()):
            if self.defined.get(("instrument", name), {}).get("kind") not in ("future", "forward"):
                raise CannotRun(self.doubts[name])
        for (kind, name, *_), terms in ((key, each) for key, each in self._described.items() if key[0] == "named"):
            series = self.defined.get(("instrument", name), {})
            underlying = self.defined.get(("underlying", series.get("underlying", name)))
            if not underlying or name in self.unneeded:
                continue
            file, line = self._origins[kind, name]
            scale, currency = underlying.get("price_scale", 1), underlying.get("currency")
            if (
                "quoted_in" in terms
                and currency
                and (terms["quoted_in"], terms.get("price_scale", scale)) != (currency, scale)
            ):
                raise CannotRun(
                    f"{file}:{line}: {name} is priced in {terms['quoted_in']} with a `price_scale` of "
                    f"{terms.get('price_scale', scale):g}, but defined in {currency} with {scale:g}; "
                    "convert the prices, or leave out the column or the unit that says so"
                )
            if "described_as" in terms and series.get("kind") != "option":
                raise CannotRun(
                    f"{file}: a row of {name} is described as {terms['described_as']!r}, which is no share; "
                    "give it its own symbol, or `right`, `strike` and `expiry`; --map 'COLUMN=' leaves the text out"
                )
            if series.get("kind") not in ("future", "forward"):  # whose value may be their gain
                self.sizes.require(name, series.get("multiplier", 1) * scale)

    def expired(self, time: float) -> list[str]:
        """Of what is held."""
        names = sorted(set().union(*self._held.values()))
        ends = ((name, self.defined.get(("instrument", name), {}).get("expiry")) for name in names)
        return [
            f"{name} ({end[:10]})" for name, end in ends if end and end[:10] < f"{datetime.fromtimestamp(time, UTC):%F}"
        ]

    def is_account(self, key: Key) -> bool:
        return key in self.defined or key in self._described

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
        self.missing = defaultdict(dict, {field: subjects for field, subjects in self.missing.items() if subjects})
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
            key, origin, symbol = ("instrument", name), self._origins["named", name], _usual_terms(name, terms)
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
            elif ("underlying", name) not in self.defined and self._is_no_share(name, terms):
                underlying = None
                self._has({}, ["underlying", "multiplier", "expiry"], name, must)
                self._no_shares.append(name)
            else:
                underlying, terms = (
                    name,
                    terms
                    | self._bond_scale(name, terms)
                    | ({"underlying_kind": terms["kind"]} if "kind" in terms else {}),
                )
            if underlying:
                self._add(("underlying", underlying), terms, UNDERLYING_FIELDS, origin)
                if symbol:
                    self._described["usual", underlying] = {k: symbol[k] for k in ("currency", "underlying_kind")}
                if symbol or "strike" in terms:
                    self._described["has options", underlying] = {}

    def _is_no_share(self, name: str, terms: Fields) -> bool:
        is_stated = {"kind", "underlying_kind"} & (terms | self._defaults).keys() and (terms | self._defaults).get(
            "kind"
        ) not in ("house", "customer")
        return not is_stated and looks_like_derivative(name)

    def _bond_scale(self, name: str, terms: Fields) -> Fields:
        """A bond near 100 is in percent of par, but its quantity may be its face value or a number of bonds."""
        is_near_par = 20 <= self._prices.get(name, (0, 100))[1] <= 250
        is_given = "price_scale" in terms | self._defaults or ("underlying", name) in self.defined
        if terms.get("kind") != "fixed_income" or is_given or not is_near_par:
            return {}
        scale = self._defaults.get("bond_price_scale") or next(
            (x for x in (0.01, 10, 1) if self.sizes.allow(name, x)), 0
        )
        if not scale and any(name in each for each in self._held.values()):
            raise CannotRun(
                "{}:{}: ".format(*self._origins["named", name]) + f"{name} is a bond, and has no `price_scale`; if its "
                "quantity is its face value and its price in percent, give --set bond_price_scale=0.01"
            )
        return {"price_scale": scale or 0.01}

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
                + (
                    f". {some(held)} may be no share; if it is, give --set kind=stock"
                    if (held := [x for x in self._no_shares if x not in self.unneeded])
                    else ""
                )
            )
        for assumption, subjects in self._assumed.items():
            self._reading.say(f"{assumption} for {some(subjects)}")
