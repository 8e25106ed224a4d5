"""A fortnight with both sides of every trade, and the same facts late, twice, and wrong before they are right.

`story(seed)` gives the facts in order. `disordered(facts, seed)` gives (arrival, event) pairs with the same facts.
"""

import random
from collections import Counter
from datetime import date, timedelta
from fractions import Fraction
from itertools import product

from tests.support import events as e

WEEKDAYS = [day for day in (date(2026, 3, 2) + timedelta(days=n) for n in range(40)) if day.weekday() < 5]
HOLIDAY = WEEKDAYS[6]
DAYS = [day for day in WEEKDAYS if day != HOLIDAY]
TRADING_DAYS, CLOSES, WINDOW_DAYS = 9, 14, 6
MOST_DELAY = timedelta(days=4)
ACCOUNTS = [{"member": "M", "account": "A"}, {"member": "M", "account": "B"}, {"member": "K", "account": "C"}]
SPLIT_DAY, NEVER = 4, e.instant("2027-01-01T00:00")
SPLIT_AT = e.instant(f"{DAYS[SPLIT_DAY]}T08:00")
HOLDINGS = ("trade", "position", "exercise", "final_price", "settlement_price")
LOAN_RATE, LARGEST_TRADE = 0.05, 30
FACTOR, EURO_HOLIDAY = Fraction(4, 5), DAYS[3]
RENAMED = {"EQNR": "EQUINOR", "OMX-future-cash": "OMX-JUN", "EQNR-call-physical": "EQUINOR-CALL"}


def at(number, time):
    return e.instant(f"{DAYS[number]}T{time}")


class Story:
    """Quantities and prices are kept in old shares, and are sent in those of their time."""

    def __init__(self, seed):
        self.random = rng = random.Random(seed)
        self.ratio = rng.choice([Fraction(2), Fraction(3, 2), Fraction(1, 2), Fraction(5)])
        self.facts, self.held, self.series = [], Counter(), {}
        self.spot = {"EQNR": 300, "OMX": 2400}
        self.dividends = [
            {"ex_date": str(DAYS[ex]), "pay_date": str(DAYS[pay]), "amount": amount}
            for ex, pay, amount in ((2, 5, 3), (rng.choice([3, 5, 6]), 12, 6))
        ]
        self.has_actions = seed % 2 == 1
        self.adjusted_at, self.renamed_at, self.delisted_at, self.delisted = NEVER, NEVER, NEVER, None
        if self.has_actions:
            self.adjusted_at, self.renamed_at = at(rng.choice([1, 3, 7]), "08:05"), at(rng.choice([2, 6, 6]), "08:06")
            self.delisted_at, self.delisted = at(8, rng.choice(["08:07", "12:00:10"])), rng.choice([*self.spot])
        self.opening()
        for number in range(CLOSES):
            self.day(number)

    def say(self, time, event):
        if time >= self.delisted_at and event["type"] in HOLDINGS and event["instrument"].startswith(self.delisted):
            return
        self.facts.append(event | {"time": time.isoformat()})

    def shares(self, name, time):
        return self.ratio if name == "EQNR" and time > SPLIT_AT else Fraction(1)

    def per_price(self, name, time):
        return self.shares(name, time) / (FACTOR if name == "EQNR" and time > self.adjusted_at else 1)

    def contracts(self, key, time):
        ratio = self.shares(key.split("-")[0], time)
        return ratio if ratio.denominator == 1 or key not in self.series else 1

    def opening(self):
        rng, time = self.random, at(0, "07:00")
        settings = e.settings(trade_id_days=WINDOW_DAYS, stale_minutes=600)
        events = [settings, e.member(), e.member("K"), e.curve(0.03), e.curve(0.02, "EUR"), e.fx("EUR", "NOK", 11.5)]
        events += [e.account(each["account"], member=each["member"]) for each in ACCOUNTS]
        events += [e.underlying(dividends=self.dividends, haircut=0.2), e.underlying("OMX", kind="index")]
        events += [e.loan("EQNR-LOAN", loan_rate=LOAN_RATE), e.lambda_(1.1)]
        kinds = ("future", "forward", "call", "put", "on")
        for name, kind, settlement in product(self.spot, kinds, ("cash", "physical")):
            key, last_day = f"{name}-{kind}-{settlement}", rng.choice([2, 3, 5, 7, 20])
            terms = {"underlying": name, "multiplier": 10, "settlement": settlement}
            if kind == "on":
                terms["on"] = f"{name}-future-{rng.choice(['cash', 'physical'])}"
                last_day = min(last_day, self.series[terms["on"]]["last_day"])
            terms["expiry"], strike = str(DAYS[last_day]), self.spot[name] + 3 * rng.randint(-3, 3)
            if kind in ("future", "forward"):
                events.append(e.instrument(key, kind, **terms))
            else:
                right = "put" if kind == "put" else "call"
                events.append(e.option(key, right, strike, exercise="american", **terms))
            self.series[key] = events[-1] | {"last_day": last_day}
        for event in events:
            self.say(time, event)
        self.say(at(3, "12:00"), settings | {"holidays": [str(HOLIDAY)]})
        self.say(SPLIT_AT, e.split(*self.ratio.as_integer_ratio()))
        self.say(at(0, "08:00"), e.collateral(900, "EQNR"))
        if self.has_actions:
            self.say(self.adjusted_at, e.adjustment(float(FACTOR)))
            self.say(at(1, "12:00"), e.calendar(EURO_HOLIDAY))
            for old, new in RENAMED.items():
                if self.is_alive(old, self.renamed_at):
                    self.say(self.renamed_at, e.rename(old, new))
            self.say(self.delisted_at, e.delisting(self.price(self.delisted, self.delisted_at, 30), self.delisted))

    def day(self, number):
        rng = self.random
        self.say(at(number, "08:10"), e.fixing(DAYS[number], rng.randint(100, 300) / 1e4))
        if DAYS[number] - HOLIDAY == timedelta(days=1):
            self.say(at(number, "08:11"), e.fixing(HOLIDAY, 0.02))
        self.say(at(number, "08:20"), e.curve(rng.randint(100, 300) / 1e4, "EUR"))
        if number == TRADING_DAYS + 1:  # so that the last interest is paid
            for owner in ACCOUNTS:
                self.say(at(number, "08:30"), e.position("EQNR-LOAN", 0, 0, **owner))
        if number in (0, 3, 6):
            self.positions(number)
        for time in ("09:00", "13:00", "17:29", "17:45"):
            self.prices(at(number, time), is_closing=time == "17:45")
        if number < TRADING_DAYS:
            for minute in sorted(rng.sample(range(1, 780), 14)):  # some come after the close
                time = at(number, "09:00:30") + timedelta(minutes=minute)
                (self.exercise if rng.random() < 0.2 and minute < 500 else self.trade)(time)
            self.swap(number)
        for name in self.spot:
            if any(each["last_day"] == number for each in self.series.values()) and rng.random() < 0.5:
                self.final_price(number, name)
        if self.has_actions and self.is_alive(key := "EQNR-future-physical", time := at(number, "17:50")):
            self.say(time, e.settlement_price(key, self.price("EQNR", time, 6), DAYS[number]))
        self.say(at(number, "18:00"), e.end_of_day(DAYS[number]))

    def final_price(self, number, name):
        on_it = [
            x for x in self.series.values() if (x["underlying"], x["last_day"], x.get("on")) == (name, number, None)
        ]
        if on_it:
            time, expiry = at(number, "17:40"), self.random.choice([None, str(DAYS[number])])
            self.say(time, e.final_price(name, self.price(name, time, 3), expiry=expiry))

    def price(self, name, time, more=0):
        return float((self.spot[name] + more) / self.per_price(name, time))

    def is_alive(self, key, time):
        return key not in self.series or time < at(self.series[key]["last_day"], "17:30")

    def prices(self, time, is_closing):
        rng = self.random
        for name in self.spot:
            self.spot[name] += 3 * rng.randint(-2, 2)
            self.say(time, e.price(name, self.price(name, time)) | {"is_closing": is_closing})
        for key, spec in self.series.items():
            if self.is_alive(key, time) and (is_closing or rng.random() < 0.3):
                quoted = time + timedelta(seconds=0 if is_closing else rng.choice([-60, -2, 0, 1]))
                if spec["kind"] == "option":
                    quote = e.price(key, volatility=rng.choice([0.2, 0.3]))
                else:
                    quote = e.price(key, self.price(spec["underlying"], quoted, 3 * rng.randint(-1, 1)))
                self.say(quoted, quote | {"is_closing": is_closing})

    def both_sides(self, time, make):
        for owner, side in zip(self.random.sample(ACCOUNTS, 2), (1, -1), strict=True):
            self.say(time, make(owner, side))

    def trade(self, time):
        rng = self.random
        key = rng.choice([each for each in (*self.series, *["EQNR", "EQNR-LOAN"] * 4) if self.is_alive(each, time)])
        name, size = key.split("-")[0], 2 * rng.randint(1, LARGEST_TRADE // 2)
        is_option = self.series.get(key, {}).get("kind") == "option"
        price = float((3 * rng.randint(1, 4) + (0 if is_option else self.spot[name])) / self.per_price(name, time))

        def make(owner, side):
            self.held[owner["account"], key] += side * size
            quantity = float(side * size * self.contracts(key, time))
            return e.trade(key, quantity, price, trade_id=f"T{len(self.facts)}", **owner)

        self.both_sides(time, make)

    def exercise(self, time):
        options = [key for key, spec in self.series.items() if spec["kind"] == "option" and self.is_alive(key, time)]
        held = [key for key in options if any(self.held[each["account"], key] for each in ACCOUNTS)]
        if held:
            key = self.random.choice(held)
            writer, *_, holder = sorted(ACCOUNTS, key=lambda each: self.held[each["account"], key])
            for owner, side in (holder, 1), (writer, -1):
                self.held[owner["account"], key] -= side * 2
                quantity = float(side * 2 * self.contracts(key, time))
                self.say(time, e.exercise(key, quantity, f"X{len(self.facts)}", **owner))

    def positions(self, number):
        """New ones on the first day. Later, the opening ones again, as a morning file has them."""
        time, closed = at(number, "08:30"), at(max(number - 1, 0), "18:00")
        for key in self.random.sample([*self.series, "EQNR-LOAN"], 8):
            name, kind = key.split("-")[:2]
            if number == 0:

                def make(owner, side, key=key, name=name):
                    self.held[owner["account"], key] += side * 20
                    return e.position(key, side * 20, self.spot[name], **owner)

                self.both_sides(time, make)
            elif kind not in ("future", "forward") and self.is_alive(key, time):
                for owner in ACCOUNTS:
                    since = [
                        x["quantity"]
                        for x in self.facts
                        if (x["type"], x.get("account"), x.get("instrument")) == ("trade", owner["account"], key)
                        and e.instant(x["time"]) > closed
                    ]
                    quantity = self.held[owner["account"], key] * self.contracts(key, time) - sum(since)
                    self.say(time, e.position(key, float(quantity), 0, **owner))

    def swap(self, number):
        rng, time = self.random, at(number, "11:00")
        product_, start = rng.choice(["ois", "fra", "irs"]), DAYS[number + 1]
        terms = {"product": product_, "start": start, "end": DAYS[number + 3] if product_ == "ois" else "2026-09-15"}
        terms |= {"index": "ESTR" if product_ == "ois" else "EURIBOR6M", "notional": 1e7}
        if rng.random() < 0.6:
            self.say(time, e.fixing(start, rng.randint(100, 300) / 1e4, "EURIBOR6M"))
            self.both_sides(
                time,
                lambda owner, side: e.otc_trade(
                    f"S{number}", direction="pay" if side > 0 else "receive", **terms | owner
                ),
            )
            if self.has_actions:
                self.end_swap(number, self.facts[-2:])

    def end_swap(self, number, sides):
        ends = [(at(number + 1, "15:00"), 4e6), (at(number + 2, "19:00"), None)][: self.random.choice([0, 1, 2])]
        for (time, notional), trade in product(ends, sides if sides[0]["product"] != "fra" else ()):
            ids = {name: trade[name] for name in ("member", "account", "trade_id")}
            fee = 1234.5 if trade["direction"] == "pay" else -1234.5
            self.say(time, e.otc_termination(f"E{notional}", notional=notional, fee=fee, **ids))

    def with_new_ids(self):
        """After the renames most events use the new ids, and the reference data comes again under them."""
        renamed = {each["old"]: each["new"] for each in self.facts if each["type"] == "rename"}

        def anew(fact):
            return fact | {x: renamed[fact[x]] for x in ("instrument", "underlying", "on") if fact.get(x) in renamed}

        def is_anew(fact):
            """Of the prices that wait for an unknown id only the latest is kept, so prices need it to be defined."""
            is_known = fact["type"] != "price" or (is_defined and fact["instrument"] == "EQNR")
            return is_known and e.instant(fact["time"]) > time and self.random.random() < 0.7

        time, is_defined = (
            self.renamed_at + timedelta(minutes=1),
            NEVER > self.renamed_at > max(self.adjusted_at, SPLIT_AT),
        )
        later = [anew(each) if is_anew(each) else each for each in self.facts]
        if is_defined:
            dividends = [each | {"amount": float(each["amount"] / self.ratio)} for each in self.dividends]
            later.append(e.underlying("EQUINOR", dividends=dividends, haircut=0.2, time=time.isoformat()))
        return later


def story(seed):
    made = Story(seed)
    return sorted(made.with_new_ids(), key=lambda each: e.instant(each["time"])), made.ratio


def in_order(facts):
    return [(e.instant(each["time"]), _sent(each)) for each in facts]


def _sent(fact):
    return {name: value for name, value in fact.items() if name != "is_closing"}


ACTIONS = ("split", "adjustment", "rename", "delisting")
ON_TIME = {"end_of_day", "curve", "member", "account", "fx", "lambda"}


def disordered(facts, seed, *, moves_marks):
    """Unless it `moves_marks`, the prices and fixings that a close marks at are on time and right."""
    rng, arrivals, last = random.Random(seed), [], at(CLOSES - 1, "12:00")

    def arrive(event, chance=0.3):
        time = e.instant(event["time"])
        delay = rng.choice([timedelta(minutes=5), timedelta(hours=12), MOST_DELAY]) * rng.random()
        arrivals.append((max(min(time + delay, last), time) if rng.random() < chance else time, event))

    for fact in facts:
        event, time = _sent(fact), e.instant(fact["time"])
        is_opening = time == at(0, "07:00") or fact["type"] == "underlying"
        is_marked = fact.get("is_closing") or fact["type"] == "fixing"
        if fact["type"] in ON_TIME or time > last or (is_marked and not moves_marks):
            arrivals.append((time, event))
            continue
        wrong, *right = _versions(rng, event) if rng.random() < 0.3 + 0.4 * (fact["type"] in ACTIONS) else [event]
        arrive(wrong, 0 if is_opening else 0.6 if fact["type"] in (*ACTIONS, "house", "calendar") else 0.3)
        for version in right:
            arrive(version, 0.9)
        if rng.random() < 0.2:
            arrive(rng.choice([wrong, *right]), 1)
        if fact["type"] in ACTIONS[1:] and rng.random() < 0.3:
            arrivals.append((time - timedelta(hours=20), wrong))
        if fact["type"] in (
            "exercise",
            "otc_termination",
        ):  # the close rejects one whose trade is later still, so it is sent again
            arrivals.append((time + MOST_DELAY + timedelta(minutes=1), [wrong, *right][-1]))
    return sorted(arrivals, key=lambda each: each[0])


def _versions(rng, event):
    """A wrong version and the right one, which is later by its revision or its time."""
    kind, time = event["type"], e.instant(event["time"])
    later = {"time": (time + timedelta(seconds=1)).isoformat()}
    if kind == "trade" and rng.random() < 0.3:
        bust = {"trade_id": f"{event['trade_id']}-bust"}
        return [event | bust, event, event | bust | later | {"action": "cancel", "revision": 1}]
    if kind == "trade":
        change = rng.choice([{"quantity": 7}, {"price": 99}, {"instrument": "EQNR-LOAN"}])
        return [event | change, event | later | {"action": "replace", "revision": 1}]
    if kind in ("otc_trade", "otc_termination"):
        wrong = [{"notional": 2e7}, {"fixed_rate": 0.03}] if kind == "otc_trade" else [{"fee": 7}, {"notional": 1e6}]
        return [event | rng.choice(wrong), event | later | {"revision": 1}]
    if kind == "underlying" and "dividends" in event:
        first, second = event["dividends"]
        change = rng.choice([{"amount": 30}, {"ex_date": str(DAYS[1])}])
        return [event | {"dividends": rng.choice([[second], [first | change, second]])}, event | later]
    changes = {
        "exercise": lambda: {"quantity": event["quantity"] / 2},
        "position": lambda: {"quantity": 3 * event["quantity"] + 2},
        "final_price": lambda: {"price": event["price"] * 1.5},
        "fixing": lambda: {"rate": 0.05},
        "settlement_price": lambda: {"price": event["price"] * 1.1},
        "delisting": lambda: {"price": event["price"] * 1.1},
        "adjustment": lambda: {"factor": 0.5},
        "split": lambda: {"new_shares": 7},
        "instrument": lambda: {"multiplier": 100},
    }
    return [event | changes[kind](), event | later] if kind in changes else [event]
