"""Seeded histories of every kind of input, with the disorder of a real feed, cut into steps at random.

A history is a list of `Batch`. `history(seed, length)` makes one, `histories()` is its hypothesis
strategy, and `steps(history)` gives the journal's steps. To add an event, write a method on
`Author` and decorate it with `@move(weight)`. An `intraday` history has no close, expiry, ex-date, split,
concentration limit or suspect price, and its only OTC trades are FRAs that start months later.
"""

import math
import random
from datetime import datetime, timedelta
from typing import NamedTuple

from hypothesis import strategies as st

from marginwire_schemas.journal import Entry, Step
from tests.support import events as e

START = e.instant("09:30")
EXPIRIES = ["2026-03-13", "2026-03-20T12:00:00Z", "2026-06-19", "2027-12-17"]
PAUSES = [0] * 8 + [0.2, 1, 7, 45, 60, 400, 1000, 4000]  # seconds between events
NIGHT_CHANCE = 0.01
LAST_NIGHT = START + timedelta(days=5)  # keeps the clock of an intraday history short of the first expiry
LEAPS = [3, 8, 16, 24, 24, 72, 200]  # hours
LEAP_CHANCE = 0.12

NOK_PER_UNIT = {"NOK": 1, "EUR": 11.5, "USD": 10.6, "GBP": 13.4, "JPY": 0.07, "SEK": 1.02}
ACCOUNTS = [
    e.account("A", "NOK", member="M1", margin_account="POOL"),
    e.account("B", "NOK", member="M1", margin_account="POOL", kind="customer"),
    e.account("C", "JPY", member="M1"),
    e.account("A", "EUR", member="M2"),
    e.account("D", "USD", member="M3", kind="customer"),
]
DIVIDEND = {"ex_date": "2026-05-12", "pay_date": "2026-05-12", "amount": 4.5}
EARLY_DIVIDEND = {"ex_date": "2026-03-10", "pay_date": "2026-03-17", "amount": 3}
UNDERLYINGS = [  # each with its opening price
    (e.underlying("EQNR", "NOK", listed_shares=60_000, haircut=0.2, dividends=[DIVIDEND]), 300),
    (e.underlying("OMX", "SEK", kind="index", dividend_yield=0.03), 2400),
    (e.underlying("BARC", "GBP", price_scale=0.01, listed_shares=100_000, haircut=0.3, settlement_days=1), 280),
    (e.underlying("BUND", "EUR", kind="fixed_income", price_scale=0.01, open_interest=20_000, haircut=0.02), 98),
    (e.underlying("SONY", "JPY", listed_shares=1e9), 3100),
    (e.underlying("OIL", "USD", kind="commodity", min_price_move=4), 6),
]
UNQUOTED = {"OIL"}  # only its futures have prices, and those may go below zero
OTC_INDICES = {"EUR": ("ESTR", "EURIBOR3M"), "USD": ("SOFR", "TERMSOFR3M"), "JPY": ("TONA", "TIBOR3M")}


class Batch(NamedTuple):
    """One step. A record is a dict, or bytes where it is invalid in itself."""

    time: datetime
    records: list


def history(seed, length=80, intraday=False):
    """An opening of reference data and prices, some of which comes late or never, then `length` moves."""
    return Author(seed, intraday).write(length)


def histories(max_length=120, intraday=False):
    # Hypothesis favours small numbers, and short histories hold little, so lengths count down.
    lengths = st.integers(0, max_length).map(lambda cut: max_length - cut)
    return st.builds(history, st.integers(0, 2**32), lengths, st.just(intraday))


def steps(batches, **flags):
    made, line = [], 0
    for time, records in batches:
        entries = [Entry(e.raw(record), "file", None, line + n) for n, record in enumerate(records, 1)]
        made.append(Step(time.timestamp(), entries, **flags))
        line += len(entries)
    return made


MOVES, INTRADAY_MOVES = {}, {}


def move(weight, intraday=True, over_days=True):
    def register(method):
        if over_days:
            MOVES[method] = weight
        if intraday:
            INTRADAY_MOVES[method] = weight
        return method

    return register


class Author:
    def __init__(self, seed, intraday):
        self.random = rng = random.Random(seed)
        self.intraday = intraday
        # What is due at a step's very clock comes after that step's events, so there the batching would matter.
        self.now = START if intraday else START + timedelta(seconds=0.05)
        self.accounts = rng.sample(ACCOUNTS, rng.randint(1, 3))
        if ACCOUNTS[0] in self.accounts and ACCOUNTS[1] not in self.accounts:
            self.accounts.append(ACCOUNTS[1])
        chosen = rng.sample(UNDERLYINGS, rng.randint(1, 3))
        self.underlyings = {spec["underlying"]: spec for spec, _ in chosen}
        self.levels = {spec["underlying"]: level for spec, level in chosen}
        self.series = {spec["instrument"]: spec for name in self.underlyings for spec in self._list_series(name)}
        self.currencies = sorted({spec["currency"] for spec in [*self.accounts, *self.underlyings.values()]})
        self.otc_currency = self._pick(sorted(OTC_INDICES.keys() & self.currencies) or ["EUR"])
        self.currencies = sorted({*self.currencies, self.otc_currency})
        # Whether an account may move depends on an open call, and so on the batching, unless no call is ever made.
        self.moves_accounts = intraday and rng.random() < 0.4
        self.has_charges = rng.random() < 0.7
        self.otc_trades = []
        self.delayed = []
        self.trades = []

    def write(self, length):
        rng, moves = self.random, INTRADAY_MOVES if self.intraday else MOVES
        timed = [(self.now, self._stamped(record)) for record in self._opening()]
        for _ in range(length):
            self.now += timedelta(seconds=rng.choice(PAUSES))
            if self.intraday and rng.random() < NIGHT_CHANCE and self.now < LAST_NIGHT:
                self.now += timedelta(hours=20)
            if not self.intraday and rng.random() < LEAP_CHANCE:
                self.now += timedelta(hours=rng.choice(LEAPS))
            (method,) = rng.choices(list(moves), list(moves.values()))
            timed.append((self.now, self._stamped(method(self))))
        return self._batched(timed)

    def _opening(self):
        rng = self.random
        records = [e.member(name) for name in sorted({spec["member"] for spec in self.accounts})]
        records += [*self.accounts, *map(self.underlying, self.underlyings), *self.series.values()]
        records += [self.curve(currency) for currency in self.currencies]
        records += [self.fx(currency, "NOK") for currency in self.currencies if currency != "NOK"]
        records += [self.underlying_price(name) for name in self.underlyings]
        records += [self.series_price(name) for name in self.series]
        records += [self.offset_group(self.underlyings)] if self.has_charges else []
        if not self.intraday:
            records += [self.settings(), self.concentration_limit()]
        elif self.has_charges:
            records += [self.index_curve(), self.curve_scenarios(self.otc_currency)]
        if rng.random() < 0.2:
            rng.shuffle(records)
        first = [self.settings() | {"time": self.now.isoformat()}] if self.intraday else []
        lateness, on_time = rng.choice([0, 0, 0.05, 0.15]), first
        for record in records:
            (self.delayed if rng.random() < lateness else on_time).append(record)
        return on_time

    def _stamped(self, record):
        if isinstance(record, bytes) or "time" in record:
            return record
        late = self.random.random() < 0.08
        return record | {"time": (self.now - timedelta(seconds=late * self.random.choice([1, 90, 5000]))).isoformat()}

    def _batched(self, timed):
        """A step's clock is that of its last event, as under a sequencer."""
        cut, batches, records = self.random.choice([1, 0.5, 0.15]), [], []
        for time, record in timed:
            records.append(record)
            if self.random.random() < cut:
                batches.append(Batch(time, records))
                records = []
        return [*batches, Batch(self.now, records)]

    def _list_series(self, name):
        rng, level = self.random, self.levels[name]

        def terms(**fields):
            settlement = rng.choice(["cash", "physical", "physical"])
            common = {"multiplier": rng.choice([1, 100, 100, 2.5]), "expiry": rng.choice(EXPIRIES)}
            return common | {"underlying": name, "settlement": settlement} | fields

        def option(suffix, **fields):
            strike = round(level * rng.uniform(0.85, 1.15), 1)
            return e.option(f"{name}-{suffix}", rng.choice(["call", "put"]), strike, **terms(**fields))

        future = e.future(f"{name}-FUT", **terms(expiry=EXPIRIES[-1] if self.intraday else rng.choice(EXPIRIES)))
        series = [future, e.forward(f"{name}-FWD", **terms())]
        if name in UNQUOTED:
            return [*series, *(option(f"NORMAL{n}", on=future["instrument"], model="normal") for n in (1, 2))]
        series += [option("OPT1"), option("OPT2"), option("BLACK", on=future["instrument"])]
        if rng.random() < (0.25 if self.intraday else 0.7) and "dividends" not in self.underlyings[name]:
            series.append(option("AMERICAN", exercise="american"))
        return [*series, e.loan(f"{name}-LOAN", underlying=name, loan_rate=0.02)]

    def _pick(self, names):
        return self.random.choice(list(names))

    def _maybe(self, value, chance=0.5):
        return value if self.random.random() < chance else None

    def _fair_price(self, name):
        """Roughly right, so that most option prices imply a volatility."""
        rng, spec = self.random, self.series.get(name, {"underlying": name, "kind": "share"})
        level = self.levels[spec["underlying"]]
        if spec["kind"] != "option":
            return round(level + abs(level) * rng.uniform(-0.02, 0.02), rng.choice([0, 2, 4]))
        intrinsic = max(0, (level - spec["strike"]) * (1 if spec["right"] == "call" else -1))
        years = (e.instant(spec["expiry"][:10] + "T12:00") - START).days / 365
        return round(intrinsic + max(abs(level), 5) * math.sqrt(years) * rng.uniform(0.03, 0.15), 2)

    @move(0.5)
    def failed_validation(self):
        return e.event("validation_failed", reason="no history")

    def _holding(self):
        rng, owner = self.random, self._pick(self.accounts)
        name = self._pick([*self.series, *(name for name in self.underlyings if name not in UNQUOTED)])
        quantity = rng.choice([-1, 1]) * rng.choice([1, 5, 10, 10, 25, 40, 1000, 0.5, 3.333333])
        ids = {"member": owner["member"], "account": owner["account"]}
        return {"instrument": name, "quantity": quantity, "price": self._fair_price(name)} | ids

    @move(24)
    def trade(self):
        fields = self._holding()
        if self.trades and self.random.random() < 0.3:  # close out, or trade both ways
            earlier = self._pick(self.trades)
            fields = {name: earlier[name] for name in fields} | {"price": self._fair_price(earlier["instrument"])}
            fields["quantity"] *= self.random.choice([-1, -1, -2, 1])
        self.trades.append(self._stamped(e.trade(**fields, trade_id=f"T{len(self.trades)}")))
        if self.random.random() < 0.15:  # its correction overtakes it
            self.delayed.append(self.trades[-1])
            return self.correction(self.trades[-1])
        return self.trades[-1]

    @move(6)
    def correction(self, original=None):
        if not self.trades:
            return self.trade()
        original = original or self._pick(self.trades)
        ids = {name: original[name] for name in ("trade_id", "member", "account")}
        ids["revision"] = self.random.randint(1, 3)
        if self.random.random() < 0.4:
            return e.cancel(**ids)
        same_series = {name: original[name] for name in ("instrument", "price")} if self._maybe(True) else {}
        return e.replace(**self._holding() | same_series | ids)

    @move(4)
    def repeat_or_conflict(self):
        if not self.trades:
            return self.trade()
        original = self._pick(self.trades)
        return original | {"quantity": original["quantity"] + self.random.choice([0, 0, 1])}

    @move(5)
    def position(self):
        fields = self._holding()
        return e.position(**fields | {"quantity": self._maybe(fields["quantity"], 0.85) or 0})

    @move(12)
    def underlying_price(self, name=None):
        name = name or self._pick(self.underlyings)
        if name in UNQUOTED:
            self.levels[name] += self.random.gauss(-0.5, 3)
            return self.series_price(f"{name}-FUT")
        self.levels[name] *= math.exp(self.random.gauss(0, 0.03))
        return e.price(name, round(self.levels[name], 2))

    @move(12)
    def series_price(self, name=None):
        rng, name = self.random, name or self._pick(self.series)
        spec, quote = self.series[name], self._fair_price(name)
        if spec["kind"] == "loan":
            return e.clock()
        if spec["kind"] != "option":
            return e.price(name, quote)
        volatility = round(rng.uniform(0.05, 0.7) * (10 if spec.get("model") == "normal" else 1), 3)
        if spec["exercise"] == "american":  # an implied volatility would carry the model's error into every scenario
            return e.price(name, self._maybe(quote), volatility)
        quotes = [(quote, None), (None, volatility), (quote, volatility), (None, 0.004), (None, 0)]
        return e.price(name, *rng.choices(quotes, [8, 6, 6, 1, 1])[0])

    @move(3)
    def fx(self, base=None, quote=None):
        rng = self.random
        pair = [base, quote] if base else rng.sample(sorted({*self.currencies, "NOK", "EUR"}), 2)
        rng.shuffle(pair)
        return e.fx(*pair, round(NOK_PER_UNIT[pair[0]] / NOK_PER_UNIT[pair[1]] * rng.uniform(0.97, 1.03), 6))

    @move(2)
    def curve(self, currency=None):
        rng = self.random
        points = [
            [years, round(rng.uniform(-0.01, 0.06), 4)] for years in rng.sample([0.1, 0.25, 1, 5], rng.randint(1, 3))
        ]
        index = None if currency else self._maybe(self._pick(["IBOR", *OTC_INDICES[self.otc_currency]]), 0.3)
        return e.curve(points, currency or self._pick(self.currencies), index=index)

    @move(6)
    def collateral(self):
        rng, owner = self.random, self._pick(self.accounts)
        asset = rng.choice([owner["currency"], self._pick(self.currencies), self._pick(self.underlyings)])
        ids = {"member": owner["member"], "margin_account": owner.get("margin_account", owner["account"])}
        unit_value = self._maybe(round(rng.uniform(0, 200), 2), 0.2) if asset in self.underlyings else None
        return e.collateral(rng.choice([0, 1000, 12_345.67, 1e6, 1e9]), asset, unit_value=unit_value, **ids)

    @move(2)
    def underlying(self, name=None):
        rng, spec = self.random, self.underlyings[name or self._pick(self.underlyings)]
        changes = {"price_range": rng.choice([0.05, 0.15, 0.3]), "volatility_range": rng.choice([0, 0.05, 0.1, 0.3])}
        for size in {"listed_shares", "open_interest"} & spec.keys():
            changes[size] = spec[size] * rng.choice([0.5, 1, 2])
        if not self.intraday:
            changes["market_group"] = rng.choice(["G", "G", "G", "H"])
            if "dividends" in spec:
                changes["dividends"] = [EARLY_DIVIDEND, DIVIDEND]
        size = abs(self.levels[spec["underlying"]])
        charges = {
            "look_ahead_days": self._pick([1, 3, 20]),
            "extreme_move": self._pick([2, 3.5]),
            "extreme_cover": self._pick([0.3, 0.6]),
            "calendar_spread": round(0.02 * size, 3),
            "short_option_minimum": round(self._pick([0.01, 0.08]) * size, 3),
            "issuer": self._pick(["GROUP", "M2", "OTHER", "OTHER"]),
        }
        return spec | changes | {name: x for name, x in charges.items() if self.has_charges and rng.random() < 0.7}

    @move(1)
    def offset_group(self, names=None):
        names = names or [name for name in self.underlyings if self.random.random() < 0.8]
        group = "OG" if self.intraday else self._pick(["OG", "OG", "OTHER"])  # which an underlying may not join too
        return e.offset_group(names, self._pick([0.3, 0.7, 1]), group, cap=self._maybe(1))

    @move(2)
    def instrument(self):
        rng, spec = self.random, self.series[self._pick(self.series)]
        changes = [{}, {"multiplier": rng.choice([1, 10, 100])}]
        if spec["kind"] == "option":
            changes += [{"strike": spec["strike"] + 1}, {"expiry": rng.choice(EXPIRIES)}, {"settlement": "cash"}]
        if spec["kind"] == "forward":
            changes += [{"kind": "future"}, {"underlying": self._pick(self.underlyings)}]  # refused, unless first
        return spec | rng.choice(changes)

    @move(1)
    def account(self):
        spec = self._pick(self.accounts)
        changes = [{"kind": "house"}, {"kind": "customer"}]
        if "margin_account" in spec and self.moves_accounts:
            changes.append({"margin_account": "SPARE"})
        return spec | self.random.choice(changes)

    @move(2)
    def amendment(self):
        rng, owner = self.random, self._pick(self.accounts)
        ranges = {"price_range": self._maybe(rng.choice([0.05, 0.2])), "volatility_range": self._maybe(0.07)}
        options = [name for name, spec in self.series.items() if "strike" in spec]
        return self._pick(
            [
                e.amend("underlying", underlying=self._pick(self.underlyings), **ranges),
                e.amend("underlying", underlying=self._pick(self.underlyings), haircut=0.45),
                e.amend("instrument", instrument=self._pick(options), multiplier=10),
                e.amend("member", member=owner["member"], risk_coefficient=1.5),
                e.amend("house", fx_haircut=0.03),
            ]
        )

    @move(4, intraday=False)
    def payment(self):
        owner, currency = self._pick(self.accounts), self._pick(self.underlyings.values())["currency"]
        day, currency = (
            self.now.date() - timedelta(days=self._pick([0, 0, 1, -1])),
            self._pick([currency, self.otc_currency]),
        )
        return e.payment(
            self._pick(["paid", "failed"]), day, currency, member=owner["member"], account=owner["account"]
        )

    @move(2)
    def member(self):
        name = self._pick(self.accounts)["member"]
        return e.member(name, credit_group=self._maybe("GROUP"), risk_coefficient=self._pick([1, 1.25, 1.333]))

    @move(2)
    def lambda_(self):
        group = self._pick(["GROUP", self._pick(self.accounts)["member"]])
        return e.lambda_(self._pick([0.8, 1, 1.1, 1.777]), group)

    @move(1)
    def settings(self):
        return e.settings(
            time_zone=self._maybe("America/New_York", 0.2),
            holidays=self._maybe(["2026-03-04"], 0.2),
            call_threshold=1e14 if self.moves_accounts else self._maybe(500),
            suspect_ranges=0 if self.intraday else None,
            confirm_payments=None if self.intraday else self._maybe(True, 0.4),
            call_threshold_ratio=self._maybe(0.05),
            call_minutes=self._maybe(10),
            fx_haircut=self._maybe(0.08),
            fx_range=self._maybe(0.06, 0.7 * self.has_charges),
            stale_minutes=self._maybe(2),
            close_time=None if self.intraday else self._maybe(self._pick(["16:00", "18:00"])),
            settlement_time=None if self.intraday else self._maybe("12:00", 0.2),
        )

    @move(4, intraday=False)
    def transfer(self):
        balance, make = self.collateral(), self._pick([e.deposit, e.withdrawal])
        ids = {name: balance[name] for name in ("member", "margin_account", "asset")}
        return make(self._pick([10, 500.5, 1e5]), self._pick("12345"), sent_by=self._maybe("kari"), **ids)

    @move(1.5, intraday=False)
    def desk_note(self):
        owner, name = self._pick(self.accounts), self._pick(self.underlyings)
        ids = {"member": owner["member"], "note": "seen", "sent_by": self._maybe("kari")}
        return self._pick(
            [
                e.event("acknowledgement", call_id="none", **ids),
                e.event("delivery_proof", account=owner["account"], underlying=name, **ids),
                e.event("approval", action_id="none", sent_by="ola"),
                e.stress_scenario({name: -0.2, "*": 0.1}, volatility=self._maybe(0.1)),
            ]
        )

    @move(5, intraday=False)
    def end_of_day(self):
        return e.end_of_day(self.now.date() - timedelta(days=self._pick([0, 0, 0, 1, 3, -1])))

    @move(1.5, intraday=False)
    def concentration_limit(self):
        up = self._pick([100, 10_000, 1_000_000])
        return e.concentration_limit(
            [(up, 0.15, 1.1 * up), (3 * up, 0.3, 3.2 * up)][: self._pick([1, 2, 2])],
            self._pick(["G", "G", "G", "H"]),
            self._pick(["EUR", *self.currencies]),
            scope=self._maybe("margin_account"),
            applies_to=self._maybe(self._pick(["house", "customer"]), 0.3),
        )

    @move(3, intraday=False)
    def scale_down_request(self):
        owner = self._pick(self.accounts)
        name = owner.get(self._pick(["account", "margin_account"]), owner["account"])
        return e.scale_down_request(self._pick("GGH"), member=owner["member"], account=name)

    @move(3, intraday=False)
    def exercise(self):
        options = [each for each in self.trades if self.series.get(each["instrument"], {}).get("kind") == "option"]
        if not options:
            return self.trade()
        bought = self._pick(options)
        ids = {"exercise_id": f"X{self.random.randrange(20)}", "member": bought["member"], "account": bought["account"]}
        return e.exercise(bought["instrument"], bought["quantity"] * self._pick([1, 1, 2]), **ids)

    @move(2, intraday=False)
    def final_price(self):
        name = self._pick(self.underlyings) + self._pick(["", "", "-FUT"])
        return e.final_price(name, self._fair_price(name), expiry=self._maybe(self._pick(EXPIRIES)))

    @move(1, intraday=False)
    def adjustment(self):
        name, factor = self._pick(self.underlyings), self._pick([0.8, 0.987654, 1.25])
        self.levels[name] *= factor
        return e.adjustment(factor, name)

    @move(1, intraday=False)
    def settlement_price(self):
        name = self._pick(self.underlyings) + "-FUT"
        return e.settlement_price(name, self._fair_price(name), self.now.date())

    @move(1, intraday=False)
    def calendar(self):
        return e.calendar(self.now.date() + timedelta(self.random.randint(-5, 5)), currency=self._pick(["EUR", "USD"]))

    @move(1, intraday=False)
    def split(self):
        name, (new, old) = self._pick(self.underlyings), self._pick([(4, 1), (3, 2), (1, 3), (7, 3)])
        self.levels[name] *= old / new
        for key, spec in self.series.items():
            if spec["underlying"] == name and "strike" in spec:
                self.series[key] = spec | {"strike": spec["strike"] * old / new}
        return e.split(new, old, name)

    @move(7, intraday=False)
    def otc_trade(self):
        """Most have a payment within days, so that coupons fall due and trades mature."""
        rng, owner, product = self.random, self._pick(self.accounts), self._pick(["irs", "ois", "fra"])
        if self.otc_trades and rng.random() < 0.15:
            return self._pick(self.otc_trades) | self._pick(
                [{}, {}, {"notional": 5}, {"fixed_rate": 0.03, "revision": 1}]
            )
        start = self.now.date() + timedelta(
            days=rng.choice([2, 4, 30] if product == "fra" else [-88, -2, 0, 1, 1, 30, 30])
        )
        terms = {
            "member": owner["member"],
            "account": owner["account"],
            "product": product,
            "currency": self.otc_currency,
            "index": OTC_INDICES[self.otc_currency][product != "ois"],
            "notional": rng.choice([1e5, 1e6, 3.3e7]),
            "direction": rng.choice(["pay", "receive"]),
            "start": start,
            "end": start + timedelta(days=rng.choice([7, 92, 92] if product == "fra" else [5, 7, 92, 1900])),
            "stub": self._maybe("back"),
            "backloaded": self._maybe(True, 0.4),
        }
        faults = [{"business_day_convention": "none"}, {"currency": "NOK"}, {"index": "IBOR"}, {"notional": -1}]
        terms |= self._maybe(self._pick(faults), 0.12) or {}
        self.otc_trades.append(e.otc_trade(f"S{len(self.otc_trades)}", **terms))
        return self.otc_trades[-1]

    def _otc_ids(self, trade):
        return {name: trade[name] for name in ("trade_id", "member", "account")}

    @move(1.5, intraday=False)
    def otc_termination(self):
        if not self.otc_trades:
            return self.otc_trade()
        terms = {"notional": self._maybe(4e4, 0.5), "fee": self._pick([0, 100, -2500])}
        return e.otc_termination(self._pick("123"), **terms, **self._otc_ids(self._pick(self.otc_trades)))

    @move(1.5, intraday=False)
    def otc_withdrawal(self):
        backloaded = [each for each in self.otc_trades if "backloaded" in each]
        return e.otc_withdrawal(**self._otc_ids(backloaded[-1])) if backloaded else self.otc_trade()

    @move(2, intraday=False)
    def otc_valuation(self):
        if not self.otc_trades:
            return self.otc_trade()
        mtm, ids = round(self.random.uniform(-1e5, 1e5), 2), self._otc_ids(self._pick(self.otc_trades))
        return e.otc_valuation(self.now.date(), mtm, self._maybe(-123.45), **ids)

    @move(7, intraday=False)
    def fixing(self):
        rng, (overnight, term) = self.random, OTC_INDICES[self.otc_currency]
        day, index = self.now.date() - timedelta(days=rng.choice([0, 0, 1, 1, 2, 3, 5])), overnight
        if self.otc_trades and rng.random() < 0.3:
            day, index = self._pick(self.otc_trades)["start"], term
        return e.fixing(day, round(rng.uniform(-0.01, 0.05), 5), index)

    @move(4, over_days=False)
    def later_fra(self):
        owner, start = self._pick(self.accounts), START.date() + timedelta(weeks=self._pick([14, 28, 66]), days=1)
        terms = {"product": "fra", "fra_payment": "end", "start": start, "end": start + timedelta(weeks=13)}
        terms |= {"notional": self._pick([1e4, 1e5]), "direction": self._pick(["pay", "receive"])}
        terms |= {"currency": self.otc_currency, "index": self._pick(self._term_indices())}
        ids = {"trade_id": f"S{len(self.otc_trades)}", "member": owner["member"], "account": owner["account"]}
        self.otc_trades.append(e.otc_trade(**ids, **terms))
        return self.otc_trades[-1]

    def _term_indices(self):
        return [OTC_INDICES[self.otc_currency][1].replace("3M", tenor) for tenor in ("3M", "6M")]

    @move(2, over_days=False)
    def index_curve(self):
        return self.curve(self.otc_currency) | {
            "index": self._pick([*self._term_indices() * 2, OTC_INDICES[self.otc_currency][0]])
        }

    @move(1)
    def curve_scenarios(self, currency=None):
        shifts = [[round(self.random.gauss(0, 0.002), 5) for _ in range(3)] for _ in range(self._pick([2, 9]))]
        currency, chance = currency or self._pick([self.otc_currency, *self.currencies]), 0.9 if currency else 0.5
        return e.curve_scenarios([0.25, 2, 10], shifts, currency, basis_range=self._maybe(0.001, chance))

    @move(2)
    def clock(self):
        return e.clock(misspelt=self._maybe(1, 0.2))

    @move(8)
    def latecomer(self):
        return self.delayed.pop(self.random.randrange(len(self.delayed))) if self.delayed else self.trade()

    @move(0.3)
    def trade_in_what_never_arrives(self):
        return e.trade(**self._holding() | {self._pick(["instrument", "account"]): "GHOST"}, trade_id="LOST")

    @move(2)
    def invalid(self):
        good = self._stamped(e.trade(**self._holding(), trade_id="BAD"))
        faults = [{"quantity": "NaN"}, {"quantity": 1e300}, {"price": None}, {"type": "trad"}, {"time": "today"}]
        return self._pick([b"", b"null", b"\xff\xfe", e.raw(good)[:-9], *(e.raw(good | fault) for fault in faults)])
