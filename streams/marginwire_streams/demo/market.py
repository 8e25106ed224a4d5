"""A small, invented Nordic market that sells off and recovers once a minute.

The script, in seconds of each cycle:

     0-4    calm
     4-9    prices gap down three times and volatility rises: thinly covered accounts are called
     4-11   one customer buys through the position limit's warning and into a breach
     6-10   one house account buys power futures past their market group's concentration limit
    14-24   most of the called members post collateral
    28-44   the market recovers, which meets the other calls, and both buyers sell down
    46-56   members withdraw what they no longer need

It advances by ticks, not by the time passed in, so a slow machine sees the same story.
"""

import random
from datetime import datetime, timedelta
from itertools import product

import numpy as np

from marginwire_streams.demo.reference_data import (
    BOND,
    BOND_HAIRCUT,
    CONCENTRATED,
    CONCENTRATION_LIMIT,
    CUSTOMER_LIMIT,
    EXPIRY_DAYS,
    INDICES,
    LAMBDAS,
    LIMIT_BREAKER,
    MEMBERS,
    PER_EURO,
    POWER,
    RATES,
    SLOW_PAYER,
    SMALL_STOCK,
    THIN,
    UNDERLYINGS,
    VOLATILITY_RANGE,
    Account,
    Event,
    Instrument,
    MarginAccount,
    Member,
    Underlying,
)

TICKS_PER_SECOND = 5
CYCLE_SECONDS = 60

# Paths over one cycle, as (second, level). Prices gap because a smooth fall would increase every call at every tick.
STRESS = ((4, 0), (5.4, 0.15), (5.6, 0.5), (7, 0.52), (7.2, 0.78), (8.6, 0.8), (8.8, 1), (28, 0.9), (44, 0))
SHARE_OF_LIMIT = ((4, 0.6), (7, 0.92), (9, 0.96), (11, 1.08), (30, 1.08), (38, 0.6))
SHARE_OF_CONCENTRATION = ((6, 0.7), (10, 1.2), (32, 1.2), (40, 0.7))


class Market:
    """Input events for the service. The same seed and times give the same events."""

    def __init__(self, seed: int, start: datetime) -> None:
        self._random = random.Random(seed)
        self._start = start
        self._ticks = 0
        self._trades = 0
        self._prices = {underlying.name: underlying.opening_price for underlying in UNDERLYINGS}
        self._noise = dict.fromkeys(self._prices, 0.0)
        self._listed = {underlying.name: self._list(underlying) for underlying in UNDERLYINGS}
        self._chains = [self._listed[underlying.name] for underlying in UNDERLYINGS if underlying.volatility]
        self._margin_accounts = [each for member in MEMBERS for each in _margin_accounts(member)]
        self._accounts = {account.name: account for each in self._margin_accounts for account in each.accounts}
        self._opening = self._reference() + self._opening_prices() + self._opening_book()

    def opening(self) -> list[Event]:
        """Reference data, prices, positions and collateral, each before whatever depends on it."""
        return _stamp(self._opening, self._start)

    def tick(self, now: datetime) -> list[Event]:
        """The next fifth of a second."""
        self._ticks += 1
        cycle_tick = self._ticks % (CYCLE_SECONDS * TICKS_PER_SECOND)
        second = cycle_tick / TICKS_PER_SECOND
        stress = _level(STRESS, second)
        events = [self._move(underlying, stress) for underlying in UNDERLYINGS]
        events += self._quote(self._chains[self._ticks % len(self._chains)], stress)
        if self._ticks % (5 * TICKS_PER_SECOND) == 0:
            events += self._exchange_rates(stress)
        for account in self._random.sample(list(self._accounts.values()), self._random.randint(2, 6)):
            instrument = self._random.choice(list(account.usual))
            events += self._trade_to(account, instrument, account.usual[instrument] * self._random.uniform(0.93, 1.07))
        events += self._trade_to(self._accounts[LIMIT_BREAKER], *self._stake(second))
        events += self._trade_to(self._accounts[CONCENTRATED], *self._concentration(second))
        for margin_account in self._margin_accounts:
            if cycle_tick in (margin_account.top_up_tick, margin_account.withdrawal_tick):
                events.append(self._cash_balance(margin_account))
        return _stamp(events, now)

    # The opening

    def _expiry(self, days: int) -> str:
        return (self._start + timedelta(days=days)).date().isoformat()

    def _list(self, underlying: Underlying) -> list[Instrument]:
        """The nearest future or forward comes first."""
        kind, code = ("forward", "FWD") if underlying.kind == "stock" else ("future", "FUT")
        listed = []
        for days in EXPIRY_DAYS:
            series = f"{underlying.name}-{self._expiry(days)[:7]}"
            listed.append(Instrument(f"{series}-{code}", kind, underlying, days))
            if not underlying.volatility:
                continue
            for right, moneyness in product(("call", "put"), (0.9, 1.0, 1.1)):
                strike = round(underlying.opening_price * moneyness, -1 if underlying.opening_price > 150 else 0)
                name = f"{series}-{right[0].upper()}{strike:.0f}"
                listed.append(Instrument(name, "option", underlying, days, right, strike))
        if underlying.kind == "stock":
            listed.append(Instrument(f"{underlying.name}-LOAN", "loan", underlying))
        return listed

    def _reference(self) -> list[Event]:
        events = [_event("house", call_threshold_ratio=0.05, call_minutes=30, fx_haircut=0.03, fx_range=0.02)]
        for member in MEMBERS:
            terms = {"credit_group": member.credit_group, "risk_coefficient": member.risk_coefficient}
            events.append(_event("member", member=member.name, **terms))
        events += [_event("lambda", credit_group=group, value=value) for group, value in LAMBDAS.items()]
        for margin_account in self._margin_accounts:
            terms = {"currency": margin_account.member.currency, "margin_account": margin_account.name}
            events += [_event("account", **_ids(each), kind=each.kind, **terms) for each in margin_account.accounts]
        for underlying in UNDERLYINGS:
            events.append(_underlying_event(underlying))
            events += map(self._instrument_event, self._listed[underlying.name])
        events.append(_event("offset_group", group="Nordic indices", underlyings=INDICES, allowance=0.5))
        tiers = [{"up": CONCENTRATION_LIMIT, "factor": 0.15, "down": CONCENTRATION_LIMIT * 11 // 10}]
        return [*events, _event("concentration_limit", **POWER.terms, currency=POWER.currency, tiers=tiers)]

    def _instrument_event(self, instrument: Instrument) -> Event:
        underlying = instrument.underlying
        event = _event("instrument", instrument=instrument.name, kind=instrument.kind, underlying=underlying.name)
        event["multiplier"] = underlying.multiplier
        if instrument.kind == "loan":
            return event | {"loan_rate": 0.015}
        event["expiry"] = self._expiry(instrument.days)
        event["settlement"] = "physical" if underlying.kind in ("stock", "fixed_income") else "cash"
        if instrument.kind == "option":
            exercise = "american" if underlying.kind == "stock" else "european"
            event |= {"right": instrument.right, "strike": instrument.strike, "exercise": exercise}
        return event

    def _opening_prices(self) -> list[Event]:
        events = [
            _event("curve", currency=currency, points=[[0.25, rate], [1, rate], [10, round(rate + 0.003, 4)]])
            for currency, rate in RATES.items()
        ]
        events += self._exchange_rates(stress=0)
        events += [_event("price", instrument=name, price=price) for name, price in self._prices.items()]
        return events + [quote for chain in self._chains for quote in self._quote(chain, stress=0)]

    def _opening_book(self) -> list[Event]:
        """Collateral goes in before the positions, so that no batching of the opening can show a deficit."""
        positions = []
        for margin_account in self._margin_accounts:
            for account in margin_account.accounts:
                account.usual = self._portfolio(bullish=margin_account.cushion < THIN)
                positions += [self._open(account, *holding) for holding in account.usual.items()]
        positions.append(self._open(self._accounts[LIMIT_BREAKER], *self._stake(second=0)))
        positions.append(self._open(self._accounts[CONCENTRATED], *self._concentration(second=0)))
        collateral = []
        for margin_account in self._margin_accounts:
            member = margin_account.member
            margin_account.withdrawal_tick = self._random.randrange(46 * TICKS_PER_SECOND, 56 * TICKS_PER_SECOND)
            if margin_account.cushion < THIN and member.name != SLOW_PAYER:
                margin_account.top_up_tick = self._random.randrange(14 * TICKS_PER_SECOND, 24 * TICKS_PER_SECOND)
            if member.currency == BOND.currency:
                margin_account.pledged_bonds = int(round(self._collateral_wanted(margin_account) / 4, -5))
                collateral.append(_collateral(margin_account, BOND.name, margin_account.pledged_bonds))
            collateral.append(self._cash_balance(margin_account))
        return collateral + positions

    def _portfolio(self, bullish: bool) -> dict[Instrument, int]:
        """Bulls are long the market and short its puts. The others lean either way, and hold bonds and loans."""
        portfolio = {}
        margin_euros = self._random.uniform(150_000, 600_000)
        for linear, *others in self._random.sample(self._chains, 3):
            underlying = linear.underlying
            size = margin_euros / (underlying.opening_price * underlying.price_range * _euros_per_point(underlying))
            direction = 1 if bullish else self._random.choice((1, 1, -1))
            portfolio[linear] = round(direction * size)
            for right, share in (("put", -0.6 * direction), ("call", -0.3)):
                option = self._random.choice([each for each in others if each.right == right])
                portfolio[option] = round(share * size)
            if not bullish and others[-1].kind == "loan":
                portfolio[others[-1]] = round(-0.2 * size)
        if not bullish:
            portfolio[self._listed[BOND.name][0]] = self._random.choice((1, -1)) * self._random.randint(20, 90)
        return portfolio

    def _open(self, account: Account, instrument: Instrument, quantity: int) -> Event:
        price = self._fill(account, instrument, quantity, pays=instrument.kind in ("future", "forward"))
        return _event("position", **_ids(account), instrument=instrument.name, quantity=quantity, price=price)

    # Prices and trades

    def _move(self, underlying: Underlying, stress: float) -> Event:
        # The noise decays, so prices stay near the script however long it runs.
        noise = 0.97 * self._noise[underlying.name] + self._random.gauss(0, 0.004 * (1 + stress / 2))
        self._noise[underlying.name] = noise
        move = underlying.price_range * (underlying.sell_off * stress + noise)
        self._prices[underlying.name] = round(underlying.opening_price * (1 + move), 2)
        return _event("price", instrument=underlying.name, price=self._prices[underlying.name])

    def _quote(self, chain: list[Instrument], stress: float) -> list[Event]:
        options = [instrument for instrument in chain if instrument.kind == "option"]
        for option in options:
            skew = 1 + 0.8 * (1 - option.strike / option.underlying.opening_price)
            volatility = option.underlying.volatility * skew + 0.08 * stress + self._random.gauss(0, 0.001)
            option.volatility = round(volatility, 4)
        return [_event("price", instrument=option.name, volatility=option.volatility) for option in options]

    def _exchange_rates(self, stress: float) -> list[Event]:
        weakening = 1 + 0.008 * stress
        return [
            _event("fx", base="EUR", quote=currency, rate=round(rate * weakening + self._random.gauss(0, 0.002), 4))
            for currency, rate in PER_EURO.items()
            if currency != "EUR"
        ]

    def _stake(self, second: float) -> tuple[Instrument, int]:
        """What the limit breaker holds at this point of the cycle."""
        limit = CUSTOMER_LIMIT * SMALL_STOCK.terms["listed_shares"] / SMALL_STOCK.multiplier
        return self._listed[SMALL_STOCK.name][0], round(limit * _level(SHARE_OF_LIMIT, second))

    def _concentration(self, second: float) -> tuple[Instrument, int]:
        limit = CONCENTRATION_LIMIT / (POWER.opening_price * POWER.price_range * POWER.multiplier)
        return self._listed[POWER.name][0], round(limit * _level(SHARE_OF_CONCENTRATION, second))

    def _trade_to(self, account: Account, instrument: Instrument, target: float) -> list[Event]:
        quantity = round(target) - account.positions[instrument]
        # Borrowing brings in no cash, so loans stay as they opened.
        if quantity == 0 or instrument.kind == "loan":
            return []
        self._trades += 1
        price = self._fill(account, instrument, quantity, pays=True)
        terms = {"instrument": instrument.name, "quantity": quantity, "price": price}
        trade_id = f"T{self._start:%j%H%M%S}-{self._trades}"  # a feed that is started again must not reuse one
        return [_event("trade", trade_id=trade_id, **_ids(account), **terms)]

    def _fill(self, account: Account, instrument: Instrument, quantity: int, pays: bool) -> float:
        price = max(0.01, round(instrument.value(self._prices[instrument.underlying.name]), 2))
        account.positions[instrument] = account.positions.get(instrument, 0) + quantity
        if pays:
            account.cash_euros -= quantity * price * _euros_per_point(instrument.underlying)
        return price

    # Collateral, sized by the members' own rough idea of their margin

    def _cash_balance(self, margin_account: MarginAccount) -> Event:
        bonds = margin_account.pledged_bonds * self._prices[BOND.name] * BOND.price_scale * (1 - BOND_HAIRCUT)
        cash = max(0, int(round(self._collateral_wanted(margin_account) - bonds, -4)))
        return _collateral(margin_account, margin_account.member.currency, cash)

    def _collateral_wanted(self, margin_account: MarginAccount) -> float:
        member = margin_account.member
        scaling = LAMBDAS.get(member.credit_group, 1) * member.risk_coefficient
        euros = 0.0
        for account in margin_account.accounts:
            value, initial_margin = account.cash_euros, 0.0
            for underlying in UNDERLYINGS:
                current = self._holding_euros(account, underlying, 0, 0)
                corners = product((-underlying.price_range, underlying.price_range), (-1, 1))
                worst = min(self._holding_euros(account, underlying, *corner) for corner in corners)
                value += current
                initial_margin += max(0, current - worst) * scaling
            euros += max(0, initial_margin - value) + margin_account.cushion * initial_margin
        return euros * PER_EURO[member.currency]

    def _holding_euros(self, account: Account, underlying: Underlying, move: float, volatility_step: int) -> float:
        spot = self._prices[underlying.name] * (1 + move)
        return _euros_per_point(underlying) * sum(
            quantity * instrument.value(spot, volatility_step * VOLATILITY_RANGE)
            for instrument, quantity in account.positions.items()
            if instrument.underlying is underlying
        )


def _margin_accounts(member: Member) -> list[MarginAccount]:
    house = [Account(member, f"{member.name}-H", "house")]
    clients = [Account(member, f"{member.name}-C{number}", "customer") for number in (1, 2)]
    return [
        MarginAccount(member, f"{member.name}-HOUSE", member.house_cushion, house),
        MarginAccount(member, f"{member.name}-CLIENT", member.client_cushion, clients),
    ]


def _underlying_event(underlying: Underlying) -> Event:
    event = _event("underlying", underlying=underlying.name, kind=underlying.kind, currency=underlying.currency)
    event |= {"price_range": underlying.price_range, "price_scale": underlying.price_scale, **underlying.terms}
    move = underlying.opening_price * underlying.price_range
    event["calendar_spread"] = round(0.05 * move, 2)
    if underlying.volatility:
        event |= {"volatility_range": VOLATILITY_RANGE, "look_ahead_days": 2, "extreme_move": 2}
        event["short_option_minimum"] = round(0.1 * move, 2)
    if underlying is BOND:
        event["haircut"] = BOND_HAIRCUT
    return event


def _collateral(margin_account: MarginAccount, asset: str, quantity: int) -> Event:
    owner = {"member": margin_account.member.name, "margin_account": margin_account.name}
    return _event("collateral", **owner, asset=asset, quantity=quantity)


def _euros_per_point(underlying: Underlying) -> float:
    return underlying.multiplier * underlying.price_scale / PER_EURO[underlying.currency]


def _level(path: tuple[tuple[float, float], ...], second: float) -> float:
    seconds, levels = zip(*path, strict=True)
    return float(np.interp(second, seconds, levels))


def _ids(account: Account) -> Event:
    return {"member": account.member.name, "account": account.name}


def _event(event_type: str, **fields: object) -> Event:
    return {"type": event_type, **fields}


def _stamp(events: list[Event], time: datetime) -> list[Event]:
    stamp = time.isoformat()
    return [{"type": event["type"], "time": stamp} | event for event in events]
