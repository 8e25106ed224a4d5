"""Seeded histories of valid but extreme events, and what must hold whatever they are.

Each value is ordinary, or with the history's own chance one at the limits of its schema. Ordinary values keep the book
alive, so that the extreme ones meet positions, expiries, closes and swaps. For a long run:

    python -m tests.support.extremes --seeds 1000
"""

import argparse
import faulthandler
import json
import random
import re
import sys
import traceback
import warnings
from collections import Counter
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from time import monotonic

import numpy as np

from marginwire_models.engine.engine import Engine
from marginwire_models.market.series import Kind
from marginwire_models.queries.account import explain
from marginwire_schemas.codec import encode_lines
from marginwire_schemas.outputs import REQUIREMENT_AMOUNTS
from tests.support import events as e
from tests.support.histories import Batch, steps

FIRST, LAST = datetime(1980, 1, 1, tzinfo=UTC), datetime(2189, 12, 31, 23, 59, 59, tzinfo=UTC)
STARTS = [FIRST, *[datetime(2026, 3, 2, 8, tzinfo=UTC)] * 2, LAST - timedelta(days=20)]
STARTS += [datetime(2011, 12, 27, tzinfo=UTC)]  # Samoa left out the 30th
PAUSES = [0] * 8 + [0.001, 1, 60, 900, 3600, 3600, 8 * 3600, 86_400]  # seconds
ZONES = ["Pacific/Kiritimati", "Pacific/Apia", "Etc/GMT+12", "Asia/Kathmandu", "Australia/Lord_Howe", "America/Havana"]
TIMES_OF_DAY = ["0:00", "00:00:01", "02:30", "23:59:59"]
CURRENCIES = ["JPY", "KWD", "USD", "XXX"]
INDICES = {"EUR": ("ESTR", "EURIBOR12M"), "USD": ("SOFR", "TERMSOFR1M"), "JPY": ("TONA", "JPYLIBOR6M")}
INDICES |= {"GBP": ("SONIA", "LIBOR"), "CHF": ("SARON", "CHFLIBOR3M")}
ACCOUNTS = [("M", "A"), ("M", "B"), ("N", "A")]
UNDERLYINGS = ["U", "V"]
SERIES = {"F": "future", "G": "future", "W": "forward", "O": "option", "P": "option", "Q": "option", "L": "loan"}
ANY_ID = [*UNDERLYINGS, *SERIES, "EUR", "é" * 128]

RATES = [-1, -1, 1, 0, -0.9, -0.999999, 5e-324]
SIZES = [0, 5e-324, 1e-9, 1e6, 1e12]
QUOTES = [*SIZES, -1e-9, -100, -1e12]
POSITIVES = [1e-9, 1e-3, 1e4, 1e9]
AMOUNTS = [0, 1e-9, 1e14]
COUNTS = [5e-324, 1, 1e14]
SECONDS_PER_HISTORY = 300  # a hang, even where kernels are compiled first

MOVES = {}


def move(weight):
    def register(method):
        MOVES[method] = weight
        return method

    return register


def extreme_history(seed, length=120):
    return Author(seed).write(length)


class Author:
    def __init__(self, seed):
        self.random = rng = random.Random(seed)
        self.wildness = rng.choice([0.03, 0.1, 0.25, 0.5])
        self.now = rng.choice(STARTS)
        self.currency = rng.choice(list(INDICES))
        # Daily closes and reports cost a step each day, so a history that leaps over years has none.
        self.leaps = rng.random() < 0.15
        self.series, self.trades, self.swaps = {}, [], []

    def write(self, length):
        rng = self.random
        opening = [self.settings(), *(self.member(name) for name in "MN"), *map(self.account, ACCOUNTS)]
        opening += [*map(self.underlying, UNDERLYINGS), *map(self.instrument, SERIES), self.curve()]
        opening += [self.price(name) for name in [*UNDERLYINGS, *SERIES] if not self._is_wild()]
        batches = [Batch(self.now, list(map(self._stamped, opening)))]
        for _ in range(length):
            pause = timedelta(seconds=rng.choice(PAUSES))
            if self.leaps and rng.random() < 0.02:
                # A swap is owed PAI for every day that is leapt over, which takes long over centuries.
                pause = timedelta(days=rng.choice([45, 400, 1200, 1200 if self.swaps else 80_000]))
            self.now = min(self.now + pause, LAST)
            (method,) = rng.choices(list(MOVES), list(MOVES.values()))
            made = method(self)
            records = list(map(self._stamped, made if isinstance(made, list) else [made]))
            if not pause and rng.random() < 0.5:
                batches[-1].records.extend(records)
            else:
                batches.append(Batch(self.now, records))
        return batches

    def _is_wild(self):
        return self.random.random() < self.wildness

    def _value(self, ordinary, extremes):
        return self.random.choice(extremes) if self._is_wild() else ordinary

    def _pick(self, *choices):
        return self.random.choice(choices)

    def _stamped(self, record):
        time = self.now
        if self._is_wild() and self.random.random() < 0.2:
            time = self._pick(FIRST, LAST, max(self.now - timedelta(days=self._pick(0.01, 2)), FIRST))
        return record | {"time": time.isoformat()}

    def _day(self, *offsets, start=None):
        day = (start or self.now.date()) + timedelta(days=self._pick(*offsets))
        return self._value(min(max(day, FIRST.date()), LAST.date()), [FIRST.date(), LAST.date(), self.now.date()])

    def _any_day(self, *offsets):
        """For the fields that take every date of the calendar."""
        return self._value(self._day(*offsets), [date.min, date.max, FIRST.date(), LAST.date()])

    def _expiry(self):
        instants = ["1980-01-01T00:00:00+23:59", "2189-12-31T23:59:59-23:59", self.now.isoformat()]
        return self._value(str(self._day(-1, 0, 1, 1, 2, 3, 5, 90)), instants)

    def _id(self, *ordinary):
        return self._pick(*ANY_ID) if self._is_wild() and self.random.random() < 0.4 else self._pick(*ordinary)

    def _currency(self):
        return self._pick(*CURRENCIES) if self._is_wild() and self.random.random() < 0.4 else self.currency

    def _owner(self):
        return dict(zip(("member", "account"), self._pick(*ACCOUNTS), strict=True))

    def _quote(self):
        return self._value(round(self.random.uniform(80, 120), 2), QUOTES)

    @move(2)
    def settings(self):
        times = ["settlement_time", "expiry_time", "otc_cut_off", "otc_last_withdrawal", "otc_margin_call_time"]
        extremes = dict.fromkeys([*times, "otc_debit_novation_time"], TIMES_OF_DAY)
        extremes |= dict.fromkeys(["time_zone", "otc_time_zone"], ZONES)
        extremes |= {name: [[], TIMES_OF_DAY] for name in ("otc_preliminary_times", "otc_novation_times")}
        ratios = ["call_threshold_ratio", "call_increase_ratio", "fx_haircut", "fx_range", "limit_warning_ratio"]
        extremes |= {name: [0, 1] for name in ratios}
        unbroken = [str(self.now.date() + timedelta(days=n)) for n in range(self._pick(3, 400))]
        extremes |= {
            "holidays": [unbroken, [str(self._any_day(0, 1, 2)) for _ in range(4)]],
            "call_threshold": AMOUNTS,
            "call_minutes": [0, 5e-324, 1e-9, 100_000],
            "stale_minutes": [0, 1e9],
            "trade_id_days": [1, 1000],
            "held_limit": [0, 1, 10_000_000],
            "suspect_ranges": [0, 5e-324, 1000],
            "confirm_payments": [True],
            "four_eyes": [True],
            "pai_formula": ["previous"],
            "pai_indices": [{self.currency: name} for name in ("€", "EUR", INDICES[self.currency][1])],
        }
        close_time = None if self.leaps else self._value(self._pick(None, "18:00"), TIMES_OF_DAY)
        return e.settings(close_time=close_time, **{name: self._value(None, each) for name, each in extremes.items()})

    @move(1)
    def member(self, name=None):
        group, coefficient = self._pick(None, "GROUP"), self._value(1, [1e-9, 100])
        return e.member(name or self._pick("M", "N"), credit_group=group, risk_coefficient=coefficient)

    @move(1)
    def account(self, owner=None):
        member, name = owner or self._pick(*ACCOUNTS)
        kind, margin_account = self._pick("house", "customer"), self._value(None, ["A", "B"])
        return e.account(name, self._currency(), member=member, kind=kind, margin_account=margin_account)

    @move(3)
    def underlying(self, name=None):
        days = [sorted([self._day(-1, 1, 2), self._day(2, 9)]) for _ in range(self._pick(0, 0, 1, 3))]
        return e.underlying(
            name or self._id(*UNDERLYINGS),
            self._currency(),
            kind=self._pick("stock", "index", "fixed_income", "commodity"),
            price_range=self._value(0.1, [0, 5e-324, 1, 5]),
            volatility_range=self._value(0.05, SIZES),
            min_price_move=self._value(0, SIZES),
            price_scale=self._value(1, POSITIVES),
            settlement_days=self._value(2, [0, 60]),
            market_group=self._pick("G", "G", None),
            listed_shares=self._value(1e5, COUNTS),
            open_interest=self._value(1e5, AMOUNTS),
            daily_volume=self._value(None, AMOUNTS),
            haircut=self._value(0.2, [None, 0, 1]),
            dividend_yield=self._value(0, RATES),
            look_ahead_days=self._value(self._pick(0, 2), [5e-324, 366]),
            extreme_move=self._value(self._pick(0, 2), [5e-324, 100]),
            extreme_cover=self._value(0.35, [0, 1]),
            calendar_spread=self._value(self._pick(0, 1), SIZES),
            short_option_minimum=self._value(self._pick(0, 1), SIZES),
            dividends=[
                {"ex_date": str(ex), "pay_date": str(pay), "amount": self._value(2.3, SIZES)} for ex, pay in days
            ],
        )

    @move(9)
    def instrument(self, name=None):
        """Ids come round again, before and after their expiry, and at times as another kind."""
        name = name or self._id(*SERIES)
        kind = SERIES.get(name, "future") if self.random.random() < 0.9 else self._pick(*SERIES.values())
        underlying = self._id("U", "U", "U", "V")
        terms = {"underlying": underlying if underlying != name else "U" if name != "U" else "V"}
        terms |= {"multiplier": self._value(100, POSITIVES), "loan_rate": self._value(0.02, RATES)}
        terms |= {"expiry": self._expiry(), "settlement": self._pick("cash", "physical")}
        if kind == "option":
            model, strike, on = self._value("lognormal", ["normal"]), self._quote(), self._id("F", "G", "W")
            terms |= {"model": model, "strike": strike if model == "normal" else abs(strike)}
            terms |= {"right": self._pick("call", "put"), "exercise": self._pick("european", "american")}
            terms["on"] = self._pick(None, on) if on != name else None
        self.series[name] = e.instrument(name, kind, **terms)
        return self.series[name]

    @move(1)
    def lambda_(self):
        return e.lambda_(self._value(1.2, [0, 1000]), self._pick("M", "GROUP"), var=self._value(None, [0, 1e30]))

    @move(1.5)
    def concentration_limit(self):
        up, factor = self._value(1000, COUNTS), self._value(0.15, [5e-324, 5])
        tiers = [(up, factor, self._value(1100, AMOUNTS)), *([(1e14, 5, 1e14)] if up < 1e14 and factor < 5 else [])]
        scope, applies_to = self._pick("account", "margin_account"), self._pick("all", "all", "house", "customer")
        return e.concentration_limit(tiers, "G", self._currency(), scope=scope, applies_to=applies_to)

    def _holding(self):
        quantity = self._pick(-1, 1) * self._value(self._pick(1, 10, 500), [0, 1e-6, 1e6, 1e9, 1e12 - 1])
        price = 0 if abs(quantity) > 1e6 and self.random.random() < 0.7 else self._quote()  # or it is refused
        return {"instrument": self._id(*SERIES, *UNDERLYINGS), "quantity": quantity, "price": price} | self._owner()

    @move(20)
    def trade(self):
        name = f"T{len(self.trades)}"
        others = {field: self._value(None, [None, ["T0"], ["T1", name]]) for field in ("aliases", "supersedes")}
        self.trades.append(e.trade(**self._holding(), trade_id=name, **others))
        return self.trades[-1]

    @move(4)
    def correction(self):
        if not self.trades:
            return self.trade()
        original = self._pick(*self.trades)
        ids = {name: original[name] for name in ("trade_id", "member", "account")}
        ids["revision"] = self._value(self._pick(1, 2), [0, 2**53])
        return self._pick(e.cancel(**ids), e.replace(**self._holding() | ids))

    @move(4)
    def position(self):
        return e.position(**self._holding())

    @move(3)
    def exercise(self):
        options = [each for each in self.trades if self.series.get(each["instrument"], {}).get("kind") == "option"]
        held = self._pick(*options) if options else self._holding()
        ids = {"exercise_id": f"X{self.random.randrange(50)}", "member": held["member"], "account": held["account"]}
        return e.exercise(held["instrument"], held["quantity"], **ids)

    @move(14)
    def price(self, name=None):
        name = name or self._id(*SERIES, *UNDERLYINGS, *UNDERLYINGS)
        if self.series.get(name, {}).get("kind") != "option":
            return e.price(name, self._quote(), confirmed=self._pick(None, True))
        price, volatility = self._value(8, QUOTES), self._value(0.3, [*SIZES, 10])
        return e.price(name, *self._pick((price, None), (None, volatility), (price, volatility)))

    @move(2)
    def final_price(self):
        expiry = self._pick(None, self._pick(*self.series.values())["expiry"], self._expiry())
        return e.final_price(self._id("U", "V", "F", "G", "W"), self._quote(), expiry=expiry)

    @move(3)
    def fx(self):
        pair = self.random.sample(sorted({self.currency, *CURRENCIES}), 2)
        return e.fx(*pair, self._value(1.1, POSITIVES))

    @move(4)
    def curve(self):
        years = sorted({self._value(each, [0, 5e-324, 1e-9, 1 + 1e-15, 200]) for each in (0.25, 1, 10)})
        flat = self._value(None, RATES)
        points = [[each, flat or self._value(0.03, RATES)] for each in years]
        return e.curve(
            points,
            self._currency(),
            index=self._value(None, [None, *INDICES[self.currency], "€"]),
            confirmed=self._pick(None, True),
        )

    @move(1)
    def curve_scenarios(self):
        tenors = sorted({self._value(each, [5e-324, 1e-9, 200]) for each in (1, 10)})
        rows = range(self._pick(2, 3, 20))
        shifts = [[self._value(self._pick(-0.002, 0.003), [-0.2, 0, 0.2]) for _ in tenors] for _ in rows]
        return e.curve_scenarios(tenors, shifts, self._currency(), basis_range=self._value(0.001, [0, 5e-324, 0.2]))

    @move(2)
    def offset_group(self):
        names, fractions = {self._id(*UNDERLYINGS) for _ in range(self._pick(0, 2, 5))}, [0, 5e-324, 1]
        allowance, cap = self._value(0.6, fractions), self._value(0.8, fractions)
        return e.offset_group(sorted(names), allowance, self._id("OG", "OH"), cap=cap)

    @move(8)
    def otc_trade(self):
        product, start = self._pick("irs", "ois", "fra", "fra"), self._day(-360, -3, 1, 1, 2, 4)
        frequencies, counts = ["1M", "term"], ["ACT/ACT", "30/360", "30E/360"]
        terms = {
            "product": product,
            "currency": self.currency,
            "index": INDICES[self.currency][product != "ois" and not self._is_wild()],
            "notional": self._value(1e6, [0.01, 1e13, 1e13, 0, -1e30]),
            "direction": self._pick("pay", "receive"),
            "fixed_rate": self._value(0.02, RATES),
            "spread": self._value(0, RATES),
            "start": start,
            "end": self._day(1, 5, 7, 360, 365, 400, 1095 if product == "fra" else 18_262, start=start),
            "business_day_convention": self._pick("following", "modified_following", "preceding"),
            "backloaded": not self.leaps and self.random.random() < 0.3,
            "stub": self._pick("front", "back"),
            "fra_payment": self._pick("start", "start", "end"),
            "roll": self._pick(None, "eom", "imm"),
            "revision": self._pick(0, 0, 1, 2),
        }
        if product != "fra":
            terms |= {"payment_lag": self._pick(0, 0, 2, 30), "stub_index": self._pick(None, *INDICES[self.currency])}
        for leg in ("fixed", "floating") if product != "fra" else ():
            terms[f"{leg}_frequency"] = self._value(None, frequencies)
            terms[f"{leg}_day_count"] = self._value(None, counts)
        self.swaps.append(e.otc_trade(f"S{self.random.randrange(12)}", **terms, **self._owner()))
        return self.swaps[-1]

    def _swap_ids(self):
        swap = self._pick(*self.swaps[-3:]) if self.swaps else {"trade_id": "S0"} | self._owner()
        return {name: swap[name] for name in ("trade_id", "member", "account")}

    @move(1)
    def otc_withdrawal(self):
        return e.otc_withdrawal(**self._swap_ids())

    @move(2)
    def otc_termination(self):
        terms = {"notional": self._value(self._pick(None, 1e5), [5e-324, 1e30]), "fee": self._value(10, [-1e13, 1e13])}
        return e.otc_termination(self._pick("1", "2"), revision=self._pick(0, 0, 1), **terms, **self._swap_ids())

    @move(2)
    def otc_valuation(self):
        mtm, cash_flow = (self._value(each, [-1e13, 0, 1e-9, 1e13]) for each in (5000, 0))
        return e.otc_valuation(self._any_day(0, 0, 1), mtm, cash_flow, **self._swap_ids())

    @move(7)
    def fixing(self):
        if self.swaps and self.random.random() < 0.6:
            swap = self._pick(*self.swaps)
            return e.fixing(swap["start"], self._pick(0.02, *RATES), swap["index"])
        days = {self._any_day(-n) for n in range(4)}
        return [e.fixing(day, self._value(0.02, RATES), INDICES[self.currency][0]) for day in sorted(days)]

    @move(4)
    def collateral(self):
        member, margin_account = self._pick(*ACCOUNTS)
        asset, unit_value = self._id(self._currency(), *UNDERLYINGS), self._value(None, SIZES)
        quantity = self._value(1e5, AMOUNTS)
        return e.collateral(quantity, asset, member=member, margin_account=margin_account, unit_value=unit_value)

    @move(3)
    def transfer(self):
        balance, make = self.collateral(), self._pick(e.deposit, e.withdrawal)
        ids = {name: balance[name] for name in ("member", "margin_account", "asset")}
        return make(self._value(1e4, COUNTS), str(self.random.randrange(9)), sent_by=self._pick(None, "é"), **ids)

    @move(1)
    def desk_note(self):
        note = {"note": "é" * 500, "sent_by": "kari"}
        return [
            e.event("acknowledgement", member="M", breach_id="none", **note),
            e.event("delivery_proof", underlying=self._id(*UNDERLYINGS), **self._owner(), **note),
            e.event("approval", action_id="none", sent_by="ola"),
            e.stress_scenario({self._id("*", *UNDERLYINGS): self._value(-0.1, [-1, 10])}),
        ]

    @move(4)
    def payment(self):
        return e.payment(self._pick("paid", "failed"), self._day(0, 0, 1, -1), self._currency(), **self._owner())

    @move(4)
    def amendment(self):
        whole = self._pick(self.settings, self.member, self.account, self.underlying, self.instrument)()
        ids = {"type", "member", "account", whole["type"]}
        return {name: value for name, value in whole.items() if name in ids or self._pick(0, 1)} | {"amend": True}

    @move(1)
    def scale_down_request(self):
        return e.scale_down_request("G", **self._owner())

    @move(2)
    def split(self):
        ratio = self._value((2, 1), [(10**6, 1), (1, 10**6), (999_999, 10**6), (1, 1)])
        return e.split(*ratio, self._id(*UNDERLYINGS))

    @move(2)
    def adjustment(self):
        return e.adjustment(self._value(0.8, [0.001, 1000, 1, 0.1234567890123456]), self._id(*UNDERLYINGS))

    @move(2)
    def rename(self):
        old, new = self.random.sample([*UNDERLYINGS, *SERIES, "X", "Y", "Z"], 2)
        return e.rename(old, self._value(self._pick("X", "Y", "Z") + old, [new]))

    @move(0.7)
    def delisting(self):
        revision = self.random.randrange(4)
        return e.delisting(self._value(110, SIZES), self._id(*UNDERLYINGS), revision=revision, cancelled=revision == 2)

    @move(2)
    def settlement_price(self):
        return e.settlement_price(self._id("F", "G"), self._value(101, QUOTES), self._day(0, 0, -1))

    @move(1)
    def calendar(self):
        return e.calendar(self._day(-3, -1, 0, 1, 2), self._day(5, 360), currency=self.currency)

    @move(7)
    def end_of_day(self):
        return e.end_of_day(self._day(0, 0, 0, -1))

    @move(1)
    def idle(self):
        return self._pick(e.clock(), e.event("validation_failed", reason=self._value("no history", ["", "é" * 1000])))


def check(seed, length=120):
    """Run one history, asserting as it goes. Return the outputs."""
    faulthandler.dump_traceback_later(SECONDS_PER_HISTORY, exit=True, file=sys.__stderr__)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", RuntimeWarning)  # numpy only warns of an overflow or a NaN
            return _check(extreme_history(seed, length), random.Random(seed))
    finally:
        faulthandler.cancel_dump_traceback_later()


def _check(batches, rng):
    engine, restored, published, journal = Engine(contains_faults=False), None, [], steps(batches)
    for step in journal:
        outputs = engine.step(step)
        if restored:
            assert encode_lines(restored.step(step)) == encode_lines(outputs), "a restored engine differs"
        for output in e.as_dicts(outputs):
            _check_amounts(output)
            published.append(output)
        _check_nothing_is_left_out(engine.state)
        if rng.random() < 0.08 or step is journal[-1]:
            restored = Engine.restore(engine.snapshot())
            _check_explanations(engine)
    assert len({output["id"] for output in published}) == len(published), "an id is used twice"
    _check_verdicts(journal, published)
    return published


def _check_amounts(output):
    for name in {*REQUIREMENT_AMOUNTS, "amount", "requirement", "collateral", "shortfall"} & output.keys():
        assert re.fullmatch(r"-?\d+(\.\d+)?", output[name]), output
    if output["type"] == "requirement":
        f = {name: Decimal(output[name]) for name in REQUIREMENT_AMOUNTS}
        assert f["riva"] == f["change_value"] - f["market_value"] - f["receivables"], output
        assert f["im"] == f["clean_im"] + f["im_lambda"] + f["im_rc"], output
        assets = f["market_value"] + f["receivables"] + f["unsettled"]
        assert f["total"] == max(0, f["im"] + f["im_concentration"] - assets), output
        assert min(f["change_value"], f["im"], f["im_lambda"], f["im_concentration"]) >= 0, output
        assert output["complete"] or output["warnings"], output
    elif output["type"] == "cover":
        requirement, collateral, excess = (Decimal(output[name]) for name in ("requirement", "collateral", "excess"))
        assert excess == collateral - requirement, output
        assert min(requirement, collateral) >= 0, output
    elif output["type"] == "settlement":
        is_otc = output["kind"] in ("coupon", "direct_debit")
        assert not is_otc or abs(Decimal(output["amount"])) <= 4 * 10**13, f"a capped amount is paid: {output}"
        amount, parts = Decimal(output["amount"]), output.get("by_underlying", {"": output["amount"]}).values()
        assert amount == sum(map(Decimal, parts)), output
        # An exact amount may be as large as the engine's cap, but is most unlikely to lie right at it.
        assert all(abs(abs(float(part)) - 4e14) > 1e6 for part in parts), f"a capped amount is paid: {output}"
        assert abs(output.get("quantity", 0)) != 4 * 10**12, f"a capped quantity is delivered: {output}"
        assert output["value_date"] > output["close_date"], output
    elif output["type"] == "limit_breach":
        assert Decimal(output["value"]).is_finite(), output
        assert Decimal(output["threshold"]).is_finite(), output


def _check_nothing_is_left_out(state):
    """A value that is not a number would drop out of the worst case unseen."""
    for book in state.books.values():
        held = book.positions.packed()
        is_lent = (book.table["kind"][held["series"]] == Kind.LOAN) & (held["bought"] > held["sold"])
        for holding in held[(held["bought"] != held["sold"]) & ~is_lent]:
            slot = holding["series"]
            if not (book.table["priced"][slot] and np.isfinite(book.rows[slot]).all()):
                assert state.accounts.table["incomplete"][holding["account"]], f"{book.series[slot].id} is left out"
    for series in state.market.instruments.values():
        if series.definition.kind == "option" and series.definition.on:
            future = state.market.future_under(series)
            assert future, f"{series.id} has lost its future"
            assert series.quote.expired or not future.quote.expired, f"{series.id} outlives its future"


def _check_explanations(engine):
    for slot in engine.state.accounts.slots.values():
        explanation = explain(engine, slot)
        json.dumps(explanation, allow_nan=False)
        for name in ("clean_im", "im", "market_value", "receivables", "unsettled"):
            parts = sum(Decimal(row[name]) for row in explanation["underlyings"])
            assert parts == Decimal(explanation["requirement"][name]), f"the parts of {name} do not add up"


def _check_verdicts(journal, published):
    """A shard without members must refuse the same of the house's events."""
    empty = e.House()
    for step in journal:
        entries = [entry for entry in step.entries if "member" not in json.loads(entry.raw)]
        empty.step(type(step)(step.clock, entries))
    ours, theirs = (
        [(each["source"], each["reason"]) for each in e.matching(outputs, "reject", member=None)]
        for outputs in (published, empty.published)
    )
    assert ours == theirs, "shards differ on the house's events"


def main():
    parser = argparse.ArgumentParser(description="Run the engine on valid but extreme events.")
    parser.add_argument("--seeds", type=int, default=200, help="how many histories")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--length", type=int, default=120, help="moves in a history")
    parser.add_argument("--seconds", type=float, default=float("inf"), help="start no history after this long")
    options, faults, events = parser.parse_args(), Counter(), 0
    seeds, started = 0, monotonic()
    while seeds < options.seeds and monotonic() - started < options.seconds:
        seed, seeds = options.first + seeds, seeds + 1
        events += sum(len(batch.records) for batch in extreme_history(seed, options.length))
        try:
            check(seed, options.length)
        except Exception as error:
            place = traceback.extract_tb(error.__traceback__)[-1]
            faults[place.filename, place.lineno] += 1
            if faults[place.filename, place.lineno] == 1:
                print(f"seed {seed}:", *traceback.format_exception(error, limit=-3), flush=True)
    print(f"{seeds} seeds, {events} events, {faults.total()} failed")
    return bool(faults)


if __name__ == "__main__":
    sys.exit(main())
