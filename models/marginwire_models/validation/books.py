"""The books that a backtest margins. Each gives, for a day, the engine's margins and the losses that followed."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, date, datetime, time

import numpy as np
from msgspec.structs import replace

from marginwire_models.engine.engine import Engine
from marginwire_models.market.series import Kind, Series
from marginwire_models.numerics.arrays import Floats
from marginwire_models.numerics.money import FINE
from marginwire_models.validation.underlying_history import UnderlyingHistory
from marginwire_schemas.codec import encode
from marginwire_schemas.inputs import Account, Input, Member, Position, Price
from marginwire_schemas.journal import Entry, Step
from marginwire_schemas.outputs import Reject

GROSS_VALUE = 1_000_000
MEMBER = "backtest"
MIN_VOLATILITY = 0.01


class CannotBacktest(ValueError):
    pass


@dataclass(frozen=True)
class Book:
    name: str
    currency: str
    horizon: int


def _send(engine: Engine, moment: datetime, events: Iterable[Input]) -> None:
    entries = [Entry(encode(event), "backtest", None, number) for number, event in enumerate(events)]
    for output in engine.step(Step(moment.timestamp(), entries)):
        if isinstance(output, Reject):
            raise CannotBacktest(f"the engine refused an event made from the history: {output.reason}")


class BuiltInBooks:
    """Long, short and hedged: equal values of each underlying, bought anew at every close."""

    def __init__(self, underlyings: list[UnderlyingHistory]) -> None:
        self._underlyings, self._engine = underlyings, Engine(quiet=True)
        signs = {"long": [1] * len(underlyings), "short": [-1] * len(underlyings)}
        if len(underlyings) > 1:
            signs["hedged"] = [(-1) ** number for number in range(len(underlyings))]
        self._signs = np.array(list(signs.values()))
        self.books = [Book(name, underlyings[0].definition.currency, underlyings[0].horizon) for name in signs]
        self._ranges: dict[str, float] = {}

    def on(self, index: int, day: date) -> tuple[Floats, Floats]:
        now, events = datetime.combine(day, time(16), UTC), list[Input]()
        if not self._ranges:
            events.append(Member(now, MEMBER))
            events += [Account(now, MEMBER, book.name, book.currency) for book in self.books]
        each = GROSS_VALUE / max(sum(bool(underlying.listed[index]) for underlying in self._underlyings), 1)
        gains = np.zeros(len(self._underlyings))
        for number, underlying in enumerate(self._underlyings):
            name, price = underlying.definition.underlying, float(underlying.prices[index])
            if math.isnan(price):
                continue
            if self._ranges.get(name) != underlying.price_ranges[index]:
                self._ranges[name] = underlying.price_ranges[index]
                events.append(replace(underlying.definition_on(index), time=now))
            quantity = round(each / price, 6) if underlying.listed[index] else 0.0
            events.append(Price(now, name, price, confirmed=True))
            for book, sign in zip(self.books, self._signs[:, number].tolist(), strict=True):
                events.append(Position(now, MEMBER, book.name, name, sign * quantity, price))
            gains[number] = quantity * price * underlying.price_moves[index]
        _send(self._engine, now, events)
        return self._engine.state.accounts.table["change_value"][: len(self.books)] / FINE, -(self._signs @ gains)


def holdings(engine: Engine) -> dict[int, set[str]]:
    """The underlyings in which each account has an open position."""
    held: dict[int, set[str]] = {}
    for name, book in sorted(engine.state.books.items()):
        rows = book.positions.packed()
        for row in rows[rows["bought"] != rows["sold"]]:
            if book.series[row["series"]].kind <= Kind.DELIVERY:
                held.setdefault(int(row["account"]), set()).add(name)
    return held


def is_complete(engine: Engine, slot: int) -> bool:
    return not engine.state.accounts.table["incomplete"][slot]


class AccountBooks:
    """Accounts as they stand, under each past day's ranges and then its moves. The clock stays, so nothing expires."""

    def __init__(self, engine: Engine, held: dict[int, set[str]], underlyings: list[UnderlyingHistory]) -> None:
        self._engine, self._underlyings, self._slots = engine, underlyings, sorted(held)
        # Just after the last quote, so that options are at their model values both before and after a move.
        self._now = datetime.fromtimestamp(engine.state.clock + 0.001, UTC)
        self._holds = np.array(
            [[underlying.definition.underlying in held[slot] for underlying in underlyings] for slot in self._slots]
        )
        horizons = (self._holds * [underlying.horizon for underlying in underlyings]).max(axis=1).tolist()
        accounts = [engine.state.accounts.definitions[slot] for slot in self._slots]
        self.books = [
            Book(f"{each.member}/{each.account}", each.currency, horizon)
            for each, horizon in zip(accounts, horizons, strict=True)
        ]
        self._quotes = [self._quotes_of(underlying.definition.underlying) for underlying in underlyings]

    def _quotes_of(self, name: str) -> tuple[dict[str, float], dict[str, float]]:
        listing = self._engine.state.market.listings[name]
        live: list[Series] = [each for each in listing.series.values() if not each.quote.expired]
        prices = {name: listing.quote.price}
        if math.isnan(listing.quote.price):  # its futures stand on their own quotes
            prices = {each.id: each.quote.price for each in live if each.kind in (Kind.FUTURE, Kind.FORWARD)}
        volatilities = {each.id: each.quote.volatility for each in live if each.kind == Kind.OPTION and each.slot >= 0}
        return _known(prices), _known(volatilities)

    def on(self, index: int, day: date) -> tuple[Floats, Floats]:
        now, before, after = self._now, list[Input](), list[Input]()
        for underlying, (prices, volatilities) in zip(self._underlyings, self._quotes, strict=True):
            before.append(replace(underlying.definition_on(index), time=now))
            move, shift = float(np.nan_to_num(underlying.price_moves[index])), float(underlying.volatility_moves[index])
            for name, price in prices.items():
                before.append(Price(now, name, price, confirmed=True))
                after.append(Price(now, name, price + abs(price) * move, confirmed=True))
            for name, volatility in volatilities.items():
                before.append(Price(now, name, None, volatility, confirmed=True))
                after.append(
                    Price(now, name, None, max(volatility + shift, min(volatility, MIN_VOLATILITY)), confirmed=True)
                )
        margins, values = self._figures(before)
        losses = values - self._figures(after)[1]
        losses[self._holds @ np.array([not underlying.listed[index] for underlying in self._underlyings])] = np.nan
        return margins, losses

    def _figures(self, events: list[Input]) -> tuple[Floats, Floats]:
        _send(self._engine, self._now, events)
        rows = self._engine.state.accounts.table[self._slots]
        return rows["change_value"] / FINE, (rows["market_value"] + rows["receivables"] + rows["unsettled"]) / FINE


def _known(quotes: dict[str, float]) -> dict[str, float]:
    return {name: value for name, value in quotes.items() if not math.isnan(value)}
