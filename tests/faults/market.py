"""A seeded market with both sides of every trade, whose payments and margins can be worked out without the engine."""

import random
from collections import Counter, deque
from datetime import UTC, date, datetime, timedelta

ACCOUNTS = [(f"M{member}", f"A{account}") for member in range(20) for account in range(3)]
PAYERS = [(f"P{number}", "A") for number in range(4)]  # who keep being called, and always pay soon after
UNDERLYINGS = ("U0", "U1", "U2")
MULTIPLIER = 10
CALL_SECONDS = 6
PAYER_SECONDS = 1  # between two payers' turns; each is short of collateral for two turns
CLOSE_SECONDS = 3
OPTION_SECONDS = 4  # that an option lives
STRIKE = 90
FIRST_CLOSE = date(2010, 1, 1)  # in the past, so that there can be a close every few seconds


class Market:
    """Positions and prices are pulled towards the middle, so calls and breaches keep opening and closing."""

    def __init__(self, seed):
        self.count = 0
        self.payments = Counter()  # by close, account and kind
        self.expiry_cash = Counter()  # by account, over all closes: the one that an expiry falls in is Kafka's choice
        self._chance = random.Random(seed)
        self._prices = dict.fromkeys(UNDERLYINGS, 100)
        self._net, self._cost, self._settled = Counter(), Counter(), Counter()
        self._premiums, self._day = Counter(), FIRST_CLOSE
        self._option = None  # its expiry, and who holds how many
        self._recent, self._cancelled = deque(maxlen=2000), set()
        self._time = self._payers_at = datetime.now(UTC)
        self._turn = 0

    def _tick(self):
        self._time = max(datetime.now(UTC), self._time + timedelta(microseconds=1))
        if self._option and self._time > self._option[0]:  # before any later price
            for account, contracts in self._option[1].items():
                self.expiry_cash[account] += contracts * max(self._prices["U0"] - STRIKE, 0) * MULTIPLIER
            self._option = None
        return self._time

    def _stamped(self, *events):
        self.count += len(events)
        return [{"time": self._time.isoformat()} | event for event in events]

    def opening(self):
        # Half a day away, so that nothing is paid out and leaves the margin during the run.
        hours = {"time_zone": "UTC", "settlement_time": f"{self._tick() + timedelta(hours=12):%H:%M}"}
        events = [{"type": "house", "call_minutes": CALL_SECONDS / 60, **hours}]
        events += [{"type": "member", "member": member} for member in sorted(dict(ACCOUNTS + PAYERS))]
        for member, account in ACCOUNTS + PAYERS:
            events += [{"type": "account", "member": member, "account": account, "currency": "EUR"}]
            events += [_collateral(member, account, 5000)]
        terms = {"kind": "future", "multiplier": MULTIPLIER, "settlement": "physical"}
        for name in (*UNDERLYINGS, "STILL"):
            share = {"kind": "stock", "currency": "EUR", "price_range": 0.1, "listed_shares": 3000}
            future = {"instrument": f"F{name}", "underlying": name, "expiry": f"{self._time + timedelta(90):%F}"}
            events += [{"type": "underlying", "underlying": name, **share}, {"type": "instrument", **future, **terms}]
        events += [{"type": "price", "instrument": name, "price": 100} for name in ("STILL", "FSTILL")]
        for number, payer in enumerate(PAYERS):
            events += [_trade("T", payer, "FSTILL", (-1) ** number, 100)]
        return self._stamped(*events) + [event for name in UNDERLYINGS for event in self._quote(name)]

    def more(self, count):
        events = self._payers() + self._new_option()
        while len(events) < count:
            events += self._next()
        return events

    @property
    def has_an_option(self):
        self._tick()
        return self._option is not None

    def close(self):
        """Send it when Kafka has all that came before, and wait for that again before sending more."""
        self._tick()
        for account in ACCOUNTS:
            gain = self._futures_gain(account)
            self.payments[self._day.isoformat(), account, "variation"] = gain - self._settled[account]
            self.payments[self._day.isoformat(), account, "premium"] = self._premiums.pop(account, 0)
            self._settled[account] = gain
        day, self._day = self._day, self._day + timedelta(days=1)
        return self._stamped({"type": "end_of_day", "date": day.isoformat()})

    def _payers(self):
        if self._tick() < self._payers_at:
            return []
        self._payers_at, self._turn = self._time + timedelta(seconds=PAYER_SECONDS), self._turn + 1
        short, paying = (PAYERS[(self._turn + ahead) % len(PAYERS)] for ahead in (0, 2))
        return self._stamped(_collateral(*short, 0), _collateral(*paying, 5000))

    def _new_option(self):
        if self.has_an_option:
            return []
        name, expiry = f"O{self.count}", self._time + timedelta(seconds=OPTION_SECONDS)
        terms = {"kind": "option", "underlying": "U0", "multiplier": MULTIPLIER, "settlement": "cash", "right": "call"}
        terms |= {"strike": STRIKE, "exercise": "european", "expiry": expiry.isoformat()}
        holders, premium = dict(zip(self._chance.sample(ACCOUNTS, 2), (3, -3), strict=True)), 10
        self._option = expiry, holders
        for account, contracts in holders.items():
            self._premiums[account] -= contracts * premium * MULTIPLIER
        return self._stamped(
            {"type": "instrument", "instrument": name, **terms},
            {"type": "price", "instrument": name, "volatility": 0.2},
            *(_trade(name, account, name, contracts, premium) for account, contracts in holders.items()),
        )

    def _next(self):
        draw = self._chance.random()
        self._tick()
        if draw < 0.2:
            name = self._chance.choice(UNDERLYINGS)
            self._prices[name] += self._towards(100 - self._prices[name], 40)
            return self._quote(name)
        if draw > 0.28 or not self._recent:
            return self._both_sides()
        earlier = self._chance.choice(self._recent)
        return self._stamped(*earlier) if draw < 0.24 else self._cancel(earlier)

    def _towards(self, distance, reach):
        return 1 if self._chance.random() < 0.5 + distance / reach else -1

    def _quote(self, name):
        price = {"type": "price", "price": self._prices[name]}
        return self._stamped(price | {"instrument": name}, price | {"instrument": f"F{name}"})

    def _both_sides(self):
        (one, other), future = self._chance.sample(ACCOUNTS, 2), "F" + self._chance.choice(UNDERLYINGS)
        apart = self._net[other, future] - self._net[one, future]
        quantity, price = self._chance.randint(1, 5) * self._towards(apart, 800), self._chance.randint(99, 101)
        name = f"T{self.count}"
        sides = self._stamped(_trade(name, one, future, quantity, price), _trade(name, other, future, -quantity, price))
        self._book(sides, 1)
        self._recent.append(sides)
        return sides

    def _cancel(self, sides):
        if sides[0]["trade_id"] not in self._cancelled:
            self._cancelled.add(sides[0]["trade_id"])
            self._book(sides, -1)
        ids = ({name: side[name] for name in ("type", "trade_id", "member", "account")} for side in sides)
        return self._stamped(*(each | {"action": "cancel", "revision": 1} for each in ids))

    def _book(self, sides, sign):
        for side in sides:
            holding = (side["member"], side["account"]), side["instrument"]
            self._net[holding] += sign * side["quantity"]
            self._cost[holding] += sign * side["quantity"] * side["price"]

    def _futures_gain(self, account):
        holdings = (((account, f"F{name}"), price) for name, price in self._prices.items())
        return sum(self._net[each] * price - self._cost[each] for each, price in holdings) * MULTIPLIER

    def margins(self):
        """Each account's (clean_im, unsettled, total), once the last option has expired and there has been a close."""
        figures = dict.fromkeys(PAYERS, (100, 0, 100))
        for account in ACCOUNTS:
            im = (
                sum(abs(self._net[account, f"F{name}"]) * price for name, price in self._prices.items())
                * MULTIPLIER
                // 10
            )
            unsettled = sum(amount for (_, owner, _), amount in self.payments.items() if owner == account)
            figures[account] = im, unsettled, max(0, im - unsettled - self.expiry_cash[account])
        return {account: tuple(f"{figure}.00" for figure in each) for account, each in figures.items()}


def _collateral(member, account, balance):
    return {"type": "collateral", "member": member, "margin_account": account, "asset": "EUR", "quantity": balance}


def _trade(name, account, instrument, quantity, price):
    ids = {"trade_id": name, "member": account[0], "account": account[1], "instrument": instrument}
    return {"type": "trade", **ids, "quantity": quantity, "price": price}
