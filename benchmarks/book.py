"""The standard book and the standard stream, generated from a seed."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from itertools import islice
from typing import Any

import numpy as np
import orjson

from marginwire_models.engine.engine import Engine
from marginwire_schemas.journal import Entry, Step

Event = dict[str, Any]

START = datetime(2026, 3, 2, 8, tzinfo=UTC)
SERIES_EACH = 100  # 50 American options, 45 European and 5 futures
MEMBERS, CREDIT_GROUPS = 200, 50
LARGE_SHARE = 1000  # one account in this many is very large; together those hold a tenth of the positions
GROUP_SIZE = 20
EXPIRY_DAYS = (30, 60, 120, 210, 360)


@dataclass
class Book:
    accounts: int = 10_000
    underlyings: int = 200
    positions: int = 1_000_000
    start: datetime = START
    seed: int = 1
    american: bool = True
    daily_volume: float | None = 200_000
    charges: bool = False  # every charge, and offset groups of twenty underlyings

    def __post_init__(self) -> None:
        chance = np.random.default_rng(self.seed)
        self.spots = np.round(chance.uniform(20, 400, self.underlyings), 2)
        self.volatilities = np.round(chance.uniform(0.15, 0.5, self.underlyings), 3)
        large = max(1, self.accounts // LARGE_SHARE)
        each_large = min(self.positions // 10 // large, self.underlyings * SERIES_EACH // 2)
        held = [chance.choice(self.underlyings * SERIES_EACH, each_large, replace=False) for _ in range(large)]
        for count in map(len, np.array_split(range(self.positions - large * each_large), self.accounts - large)):
            favourites = chance.choice(self.underlyings, min(10, self.underlyings), replace=False)
            picks = chance.choice(len(favourites) * SERIES_EACH, count, replace=False)
            held.append(favourites[picks // SERIES_EACH] * SERIES_EACH + picks % SERIES_EACH)
        self.account_of = np.repeat(np.arange(self.accounts), [len(each) for each in held])
        self.series_of = np.concatenate(held)
        self.quantities = chance.integers(1, 50, self.positions) * chance.choice([-1, 1], self.positions)

    def ids(self, account: int) -> Event:
        return {"member": f"M{account % MEMBERS}", "account": f"A{account}"}

    def reference(self) -> Iterator[Event]:
        yield {"type": "curve", "currency": "EUR", "points": [[0.25, 0.03], [1, 0.032], [5, 0.034]]}
        for member in range(MEMBERS):
            group = f"G{member % CREDIT_GROUPS}"
            yield {
                "type": "member",
                "member": f"M{member}",
                "credit_group": group,
                "risk_coefficient": 1 + member % 3 / 4,
            }
        for number in range(self.underlyings):
            yield from self._underlying(number)
        if self.charges:
            yield {"type": "house", "fx_range": 0.05}
            for first in range(0, self.underlyings, GROUP_SIZE):
                names = [f"U{each}" for each in range(first, min(first + GROUP_SIZE, self.underlyings))]
                yield {"type": "offset_group", "group": names[0], "underlyings": names, "allowance": 0.3}
        for account in range(self.accounts):
            yield {
                "type": "account",
                **self.ids(account),
                "currency": "EUR",
                "kind": ("house", "customer")[account % 2],
            }

    def _underlying(self, number: int) -> Iterator[Event]:
        name, spot = f"U{number}", float(self.spots[number])
        ranges = {"price_range": 0.12, "volatility_range": 0.06, "dividend_yield": 0.02, "haircut": 0.3}
        if self.charges:
            ranges |= {"look_ahead_days": 2, "extreme_move": 2}
            ranges |= {"calendar_spread": round(0.01 * spot, 2), "short_option_minimum": round(0.01 * spot, 2)}
        limits = {"listed_shares": 5_000_000, "daily_volume": self.daily_volume, "market_group": f"group {number % 4}"}
        yield {"type": "underlying", "underlying": name, "kind": "stock", "currency": "EUR", **ranges, **limits}
        yield {"type": "price", "instrument": name, "price": spot}
        for place in range(SERIES_EACH):
            expiry = (self.start + timedelta(days=EXPIRY_DAYS[place % 5])).date().isoformat()
            series = {"instrument": f"S{number * SERIES_EACH + place}"}
            terms = {"underlying": name, "multiplier": 100, "expiry": expiry, "settlement": "physical"}
            if place >= 95:
                yield {"type": "instrument", **series, "kind": "future", **terms}
                yield {"type": "price", **series, "price": spot}
                continue
            strike = round(spot * (0.8 + 0.1 * (place // 10 % 5)), 1)
            option = {
                "right": ("call", "put")[place // 5 % 2],
                "exercise": "american" if self.american and place < 50 else "european",
            }
            yield {"type": "instrument", **series, "kind": "option", **terms, "strike": strike, **option}
            yield {"type": "price", **series, "volatility": float(self.volatilities[number])}

    def trade(self, trade_id: str, account: int, series: int, quantity: int) -> Event:
        spot = float(self.spots[series // SERIES_EACH])
        price = spot if series % SERIES_EACH >= 95 else round(spot * 0.09, 2)
        deal = {"instrument": f"S{series}", "quantity": quantity, "price": price}
        return {"type": "trade", "trade_id": trade_id, **self.ids(account), **deal}

    def trades(self) -> Iterator[Event]:
        """One for each position, in no order."""
        order = np.random.default_rng(self.seed).permutation(self.positions)
        columns = (column[order].tolist() for column in (self.account_of, self.series_of, self.quantities))
        for number, (account, series, quantity) in enumerate(zip(*columns, strict=True)):
            yield self.trade(f"T{number}", account, series, quantity)

    def collateral(self) -> Iterator[Event]:
        """Roughly the requirement: most accounts are covered, and a 10% gap calls many."""
        exposure = np.abs(self.quantities) * self.spots[self.series_of // SERIES_EACH] * 100
        for account, gross in enumerate(np.bincount(self.account_of, exposure, self.accounts).tolist()):
            owner, share = (
                {"member": self.ids(account)["member"], "margin_account": f"A{account}"},
                account % self.underlyings,
            )
            yield {"type": "collateral", **owner, "asset": "EUR", "quantity": round(gross * 0.045)}
            yield {
                "type": "collateral",
                **owner,
                "asset": f"U{share}",
                "quantity": round(gross * 0.01 / self.spots[share]),
            }

    def events(self) -> Iterator[Event]:
        for part in (self.reference(), self.collateral(), self.trades()):
            yield from part

    def stream(self, count: int, seed: int = 2) -> Iterator[Event]:
        """70% prices of underlyings, which wander near their opening ones, and 30% trades."""
        chance = np.random.default_rng(seed)
        draws = (chance.random(count), chance.integers(self.positions, size=count), chance.normal(0, 5e-4, count))
        offsets = [0.0] * self.underlyings
        for number, (kind, place, shock) in enumerate(zip(*(each.tolist() for each in draws), strict=True)):
            if kind < 0.3:
                quantity = 1 if shock > 0 else -1
                yield self.trade(f"{seed}-{number}", int(self.account_of[place]), int(self.series_of[place]), quantity)
            else:
                which = place % self.underlyings
                offsets[which] = 0.995 * offsets[which] + shock
                price = round(float(self.spots[which]) * math.exp(offsets[which]), 3)
                yield {"type": "price", "instrument": f"U{which}", "price": price}

    def steps(self, size: int = 10_000) -> Iterator[Step]:
        events = self.events()
        while batch := list(islice(events, size)):
            yield step_of(batch, self.start.timestamp())

    def engine(self) -> Engine:
        engine = Engine()
        for step in self.steps():
            step.partial = True
            engine.step(step)
        engine.step(Step(0.0, []))
        return engine


def record_of(event: Event, clock: float) -> bytes:
    # A copy: what orjson returns holds 4 kB however short it is, which would count as the engine's memory.
    return bytes(memoryview(orjson.dumps(event | {"time": datetime.fromtimestamp(clock, UTC)})))


def step_of(events: list[Event], clock: float, apart: float = 0.0) -> Step:
    records = (record_of(event, clock - apart * (len(events) - place)) for place, event in enumerate(events))
    return Step(clock, [Entry(record, "benchmark", 0, 0) for record in records], thinned=True)
