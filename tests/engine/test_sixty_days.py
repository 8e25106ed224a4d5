"""Sixty business days with both sides of every trade, against a ledger that knows nothing of the engine.

The ledger counts each trade in cash and shares at once, in exact fractions. Every series has expired or been returned
by the last days, so the settlements must add up to it.
"""

import random
import re
from collections import Counter, defaultdict
from datetime import date, timedelta
from fractions import Fraction
from itertools import product

import pytest

from tests.support import events as e

HOLIDAYS = ["2026-04-02", "2026-04-03", "2026-04-06", "2026-05-01"]
CALENDAR = [date(2026, 3, 2) + timedelta(days=n) for n in range(110)]
DAYS = [day for day in CALENDAR if day.weekday() < 5 and str(day) not in HOLIDAYS]
ACCOUNTS = {"A": "NOK", "B": "NOK", "C": "EUR", "D": "EUR"}
CURRENCY = {"EQNR": "NOK", "SAP": "EUR"}
TRADING_DAYS, CYCLE, SPLIT_DAY = 60, 5, 27
EX_DAYS = {"EQNR": 12, "SAP": 41}
DIVIDEND, LOAN_RATE = Fraction(3, 2), Fraction(3, 100)


class Run:
    def __init__(self, seed, lateness):
        self.lateness, self.delays, self.late, self.sent = lateness, random.Random(seed), [], 0
        self.random, self.house = random.Random(seed), e.House()
        self.spot = {"EQNR": Fraction(300), "SAP": Fraction(120)}
        self.cash, self.shares, self.interest = Counter(), Counter(), Counter()  # by account and underlying
        self.series, self.held, self.pending = {}, defaultdict(Counter), []
        self.sizes, self.factor = [], Counter(dict.fromkeys(CURRENCY, 1))
        self.send(0, "08:00", self.opening())
        for number in range(TRADING_DAYS + 3):
            self.today = number
            if number < TRADING_DAYS:
                self.morning(number)
                self.send(number, "12:00", self.trading(number))
            self.evening(number)
            self.sizes.append(len(self.house.engine.snapshot()))

    def send(self, number, at, events):
        """Some trades and exercises are held back, or sent again, for up to two days: within the window."""
        now, due = e.instant(f"{DAYS[number]}T{at}"), [each for day, each in self.late if day <= number]
        self.late = [each for each in self.late if each[0] > number]
        for event in events:
            self.sent += 1
            ids = {"trade_id": f"T{self.sent}"} if event["type"] == "trade" else {}
            stamped, is_delayed = event | ids | {"time": now.isoformat()}, False
            can_wait = event["type"] == "exercise" or (ids and not re.search("call|put", event["instrument"]))
            if can_wait and self.delays.random() < self.lateness:
                self.late.append((number + self.delays.randint(0, 2), stamped))
                is_delayed = self.delays.random() < 0.7
            due += [] if is_delayed else [stamped]
        self.house.send(*due, at=now)

    def opening(self):
        yield from [e.settings(holidays=HOLIDAYS, trade_id_days=3), e.member(), e.fx("EUR", "NOK", 11.5)]
        yield from (e.account(*each) for each in ACCOUNTS.items())
        for name, currency in CURRENCY.items():
            dates = {"ex_date": str(DAYS[EX_DAYS[name]]), "pay_date": str(DAYS[EX_DAYS[name] + 6])}
            yield e.underlying(name, currency, dividends=[dates | {"amount": float(DIVIDEND)}])
            yield e.curve(0.03, currency)
            yield e.loan(f"{name}-LOAN", underlying=name, loan_rate=float(LOAN_RATE))

    def morning(self, number):
        events = []
        for name in CURRENCY:
            for account, lent in self.held[f"{name}-LOAN"].items():
                self.cash[account, name] += lent * DIVIDEND * (number == EX_DAYS[name])
            for account, shares, value_day, owner in self.pending:
                if owner == name and number == EX_DAYS[name] <= value_day:
                    self.cash[account, name] += shares * DIVIDEND
        if number == SPLIT_DAY:  # the ledger's series stay in old shares
            events.append(e.split(2, 1))
            self.factor["EQNR"] = 2
            for account in ACCOUNTS:
                self.held["EQNR-LOAN"][account] *= 2
        for name in CURRENCY:
            self.spot[name] += Fraction(self.random.randint(-20, 20), 10)
            events.append(e.price(name, float(self.price(name))))
            if number % CYCLE == 0:
                events += self.list_series(name, min(number + 2 * CYCLE, TRADING_DAYS) - 1, number)
        for key, spec in self.series.items():
            if spec["kind"] == "future":
                events.append(e.price(key, float(self.price(spec["underlying"]))))
        self.send(number, "10:00", events)

    def price(self, name):
        return self.spot[name] / self.factor[name]

    def list_series(self, name, last_day, number):
        for kind, settlement in product(("future", "forward", "call", "put"), ("cash", "physical")):
            key, strike = f"{name}-{kind}-{settlement}-{number}", round(self.price(name)) + self.random.randint(-2, 2)
            terms = {"underlying": name, "multiplier": 10, "expiry": str(DAYS[last_day]), "settlement": settlement}
            self.series[key] = terms | {"kind": kind, "last_day": last_day, "strike": strike * self.factor[name]}
            if kind in ("call", "put"):
                yield from [e.option(key, kind, strike, exercise="american", **terms), e.price(key, volatility=0.3)]
            else:
                yield e.instrument(key, kind, **terms)

    def trading(self, number):
        rng = self.random
        for _ in range(12):
            key = rng.choice([*self.series, *CURRENCY, *CURRENCY, *(f"{name}-LOAN" for name in CURRENCY)])
            name, spec, size = key.split("-")[0], self.series.get(key), rng.randint(1, 30)
            is_option = spec and spec["kind"] in ("call", "put")
            price = (3 if is_option else self.price(name)) + Fraction(rng.randint(-99, 99), 100)
            for account, quantity in zip(rng.sample(list(ACCOUNTS), 2), (size, -size), strict=True):
                yield e.trade(key, quantity, float(price), account=account)
                if key.endswith("LOAN"):
                    self.held[key][account] += quantity
                    continue
                self.cash[account, name] -= quantity * price * (10 if spec else 1)
                if spec:
                    self.held[key][account] += Fraction(quantity, self.factor[name])
                else:
                    self.receive(account, name, Fraction(quantity, self.factor[name]))
        yield from self.exercising(number)
        if number == TRADING_DAYS - 1:
            for name in CURRENCY:
                yield from (
                    e.trade(f"{name}-LOAN", -n, 0, account=a) for a, n in self.held.pop(f"{name}-LOAN").items() if n
                )

    def exercising(self, number):
        for key, spec in self.series.items():
            held = self.held[key]
            if spec["kind"] in ("call", "put") and self.is_in_the_money(spec) and any(held.values()):
                holder, writer = max(held, key=held.get), min(held, key=held.get)
                size = min(held[holder], -held[writer])
                for account, contracts in ((holder, size), (writer, -size)):
                    quantity = float(contracts * self.factor[spec["underlying"]])
                    yield e.exercise(key, quantity, f"X{number}", account=account)
                    held[account] -= contracts
                    self.deliver(spec, account, contracts)
                return

    def is_in_the_money(self, spec):
        return (self.spot[spec["underlying"]] - spec["strike"]) * (-1 if spec["kind"] == "put" else 1) > 0

    def deliver(self, spec, account, contracts):
        name, units = spec["underlying"], contracts * 10 * (-1 if spec["kind"] == "put" else 1)
        if spec["kind"] in ("call", "put"):
            self.cash[account, name] -= units * spec["strike"]
        if spec["settlement"] == "cash":
            self.cash[account, name] += units * self.spot[name]
        else:
            self.receive(account, name, units)

    def receive(self, account, name, shares):
        self.shares[account, name] += shares
        self.pending.append((account, shares, self.today + 2, name))

    def evening(self, number):
        for key in [key for key, spec in self.series.items() if spec["last_day"] == number]:
            spec = self.series.pop(key)
            if spec["kind"] in ("future", "forward") or self.is_in_the_money(spec):
                for account, contracts in self.held.pop(key, {}).items():
                    self.deliver(spec, account, contracts)
        days = (DAYS[number + 1] - DAYS[number]).days
        for name in CURRENCY:
            for account, lent in self.held[f"{name}-LOAN"].items():
                self.interest[account, name] += lent * self.price(name) * LOAN_RATE * days / 365
        self.send(number, "18:00", [e.end_of_day(DAYS[number])])


@pytest.fixture(scope="module", params=[(1, 0), (2, 0.3)], ids=["in order", "late and repeated"])
def run(request):
    return Run(*request.param)


def parts(run):
    """Each settlement's amount for each of its underlyings."""
    for each in run.house.outputs("settlement"):
        amounts = each.get("by_underlying") or {each["underlying"]: each["amount"]}
        assert sum(map(Fraction, amounts.values())) == Fraction(each["amount"])
        for name, amount in amounts.items():
            assert each["currency"] == CURRENCY[name]
            yield each, name, Fraction(amount)


def test_every_kind_is_settled_on_business_days_and_nothing_is_refused(run):
    settlements = run.house.outputs("settlement")
    assert run.house.outputs("reject") == []
    assert {each["kind"] for each in run.house.outputs("notice")} == {
        "stale_rate",
        "stale_expiry",  # its market is slow
        "charge_off",
    }
    assert len({each["kind"] for each in settlements}) == 6
    assert len({each["id"] for each in settlements}) == len(settlements)
    assert {each["value_date"] for each in settlements} <= set(map(str, DAYS))


def test_cash_and_shares_sum_to_zero_for_each_underlying_kind_and_value_date(run):
    cash, shares, interest = Counter(), Counter(), Counter()
    for each, name, amount in parts(run):
        if each["kind"] == "loan_interest":
            interest[name] += amount
        else:
            day = None if run.lateness else each["value_date"]  # a side that came late is paid later
            cash[name, each["kind"], day] += amount
            shares[name, day] += in_old_shares(each, name)
    assert set(cash.values()) == set(shares.values()) == {0}
    for name in CURRENCY:
        assert abs(interest[name]) <= sum(interest_bound(run, account, name) for account in ACCOUNTS)


def in_old_shares(settlement, name):
    is_split = name == "EQNR" and settlement["value_date"] > str(DAYS[SPLIT_DAY])
    return Fraction(settlement.get("quantity", 0)) / (1 + is_split)


def interest_bound(run, account, name):
    """Half a minor unit for each payment, and half of 0.0001 for each day's accrual."""
    payments = sum(
        (each["account"], each["kind"], one) == (account, "loan_interest", name) for each, one, _ in parts(run)
    )
    return Fraction(payments + 1, 200) + Fraction(TRADING_DAYS, 20_000)


def test_each_accounts_settlements_add_up_to_its_trading_result(run):
    cash, shares, interest = Counter(), Counter(), Counter()
    for each, name, amount in parts(run):
        (interest if each["kind"] == "loan_interest" else cash)[each["account"], name] += amount
        shares[each["account"], name] += in_old_shares(each, name)
    assert (cash, shares) == (run.cash, run.shares)
    for key in product(ACCOUNTS, CURRENCY):
        assert abs(interest[key] - run.interest[key]) <= interest_bound(run, *key)


def test_state_levels_off_and_no_margin_is_left_at_the_end(run):
    assert max(run.sizes[45:60]) < 1.1 * max(run.sizes[30:45])
    assert run.house.engine.state.market.instruments.keys() == {"EQNR-LOAN", "SAP-LOAN"}
    assert [run.house.figures("total", "riva", "unsettled", account=name) for name in ACCOUNTS] == [(0, 0, 0)] * 4
