"""A backtest's made-up books, which hold equal values of every column of the history."""

import math
from datetime import UTC, date, datetime, time, timedelta
from statistics import NormalDist
from typing import Any, Literal

import numpy as np
from msgspec.structs import replace

from marginwire_models.engine.engine import Engine
from marginwire_models.numerics.arrays import Floats
from marginwire_models.validation.books import Book, Day, day_of, send
from marginwire_models.validation.calibration import REVIEW_DAYS, Settings
from marginwire_models.validation.history import Days
from marginwire_models.validation.proposed_charges import proposed_charges
from marginwire_models.validation.proposed_offsets import ProposedGroup, proposed_groups
from marginwire_models.validation.underlying_history import UnderlyingHistory
from marginwire_schemas.inputs import Account, Input, Instrument, Member, OffsetGroup, Position, Price

GROSS_VALUE = 1_000_000
MEMBER = "backtest"
OPTION_DAYS = 30
LEAST_VOLATILITY, MOST_VOLATILITY = 0.05, 5.0
# Each book's options: the right, the strike as a share of the price, and the sign.
OPTION_BOOKS: dict[str, list[tuple[Literal["call", "put"], float, int]]] = {
    "written puts": [("put", 0.85, -1)],
    "written straddles": [("call", 1, -1), ("put", 1, -1)],
    "bought straddles": [("call", 1, 1), ("put", 1, 1)],
}


def _close_of(day: date) -> datetime:
    return datetime.combine(day, time(16), UTC)


def _opening(now: datetime, books: list[Book]) -> list[Input]:
    return [Member(now, MEMBER), *(Account(now, MEMBER, book.name, book.currency) for book in books)]


class Reviews:
    """Offset groups, proposed anew each quarter from what was known by then."""

    def __init__(self, underlyings: list[UnderlyingHistory], settings: Settings) -> None:
        self._underlyings, self._settings, self._found = underlyings, settings, dict[int, list[ProposedGroup]]()

    def events(self, index: int, engine: Engine, now: datetime) -> list[Input]:
        """Those that give the engine that day's groups."""
        index -= index % REVIEW_DAYS
        if index not in self._found:
            known = [(each.definition_on(index), each.column.known_on(index)) for each in self._underlyings]
            self._found[index] = proposed_groups(known, self._settings)
        wanted = sorted((each.name, each.underlyings, each.allowance) for each in self._found[index])
        held = [(each.group, each.underlyings, each.allowance) for each in engine.state.offsets.in_force()]
        if held == wanted:
            return []
        return [*(OffsetGroup(now, name, (), 0) for name, _, _ in held), *(OffsetGroup(now, *each) for each in wanted)]


class ShareBooks:
    """Long, short and hedged: equal values of each underlying, bought anew at every close."""

    def __init__(self, underlyings: list[UnderlyingHistory], reviews: Reviews) -> None:
        self._underlyings, self._reviews, self._engine = underlyings, reviews, Engine(quiet=True)
        signs = {"long": [1] * len(underlyings), "short": [-1] * len(underlyings)}
        if len(underlyings) > 1:
            signs["hedged"] = [(-1) ** number for number in range(len(underlyings))]
        self._signs = np.array(list(signs.values()))
        self.books = [Book(name, underlyings[0].definition.currency, underlyings[0].horizon) for name in signs]
        self._ranges: dict[str, float] = {}

    def on(self, index: int, day: date) -> Day:
        now = _close_of(day)
        events = [] if self._ranges else _opening(now, self.books)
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
        send(self._engine, now, events + self._reviews.events(index, self._engine, now))
        return day_of(self._engine.state.accounts.table[: len(self.books)], -(self._signs @ gains))


class OptionBooks:
    """European options that are held for 30 days until they expire. Their losses are not the engine's."""

    def __init__(self, underlyings: list[UnderlyingHistory], reviews: Reviews, days: Days, settings: Settings) -> None:
        self._underlyings, self._reviews, self._days, self._settings = underlyings, reviews, days, settings
        self.books = [Book(name, underlyings[0].definition.currency, underlyings[0].horizon) for name in OPTION_BOOKS]
        self._engine, self._expiry = Engine(quiet=True), date.min
        self._held: list[tuple[UnderlyingHistory, dict[str, Any], list[tuple[Instrument, float]]]] = []
        self._books: list[int] = []

    def _roll(self, index: int, now: datetime) -> list[Input]:
        """The charges are those that `calibrate` would have proposed on the day of the trade."""
        start = now.date() - timedelta(now.toordinal() % OPTION_DAYS)
        first, self._expiry = int(self._days.searchsorted(np.datetime64(start))), start + timedelta(OPTION_DAYS)
        self._engine, self._held, self._books, expiry = Engine(quiet=True), [], [], _close_of(self._expiry)
        listed = [each for each in self._underlyings if each.listed[first] and each.volatilities[first] >= 0]
        events = _opening(now, self.books) + [replace(each.definition, time=now) for each in self._underlyings]
        for each in listed:
            name, price, options = each.definition.underlying, float(each.prices[first]), []
            charges = proposed_charges(
                each.definition_on(first), price, each.column.known_on(first), [], self._settings
            )
            for number, (book, legs) in enumerate(OPTION_BOOKS.items()):
                for right, strike, sign in legs:
                    option = Instrument(
                        now,
                        f"#{len(self._books)}",
                        "option",
                        name,
                        1,
                        expiry=expiry.isoformat(),
                        settlement="cash",
                        right=right,
                        strike=strike * price,
                        exercise="european",
                    )
                    options.append((option, round(sign * GROSS_VALUE / len(listed) / price, 6)))
                    events += [option, Position(now, MEMBER, book, option.instrument, options[-1][1], 0)]
                    self._books.append(number)
            self._held.append((each, {field: value for field, (value, _) in charges.items()}, options))
        return events

    def on(self, index: int, day: date) -> Day:
        now, losses = _close_of(day), list[float]()
        events = self._roll(index, now) if day >= self._expiry else []
        for each, charges, options in self._held:
            events.append(replace(each.definition_on(index), time=now, **charges))
            events.append(Price(now, each.definition.underlying, float(each.prices[index]), confirmed=True))
            for option, quantity in options:
                events.append(Price(now, option.instrument, None, _volatility(each, index), confirmed=True))
                losses.append(
                    quantity
                    * (
                        self._value(each, option, index, each.prices)
                        - self._value(each, option, index + each.horizon, each.closing_prices)
                    )
                )
        send(self._engine, now, events + self._reviews.events(index, self._engine, now))
        by_book = np.bincount(np.array(self._books, np.int64), losses, len(self.books)).astype(np.float64)
        return day_of(self._engine.state.accounts.table[: len(self.books)], by_book)

    def _value(self, underlying: UnderlyingHistory, option: Instrument, index: int, prices: Floats) -> float:
        """By Black and Scholes with no interest; after its expiry, what it paid."""
        years = (self._expiry - self._days[index].item()).days / 365
        index = index if years > 0 else int(self._days.searchsorted(np.datetime64(self._expiry), "right")) - 1
        price, strike, sign = float(prices[index]), option.strike or 0.0, 1 if option.right == "call" else -1
        if years <= 0:
            return max(sign * (price - strike), 0.0)
        deviation, normal = _volatility(underlying, index) * math.sqrt(years), NormalDist().cdf
        upper = math.log(price / strike) / deviation + deviation / 2
        return sign * (price * normal(sign * upper) - strike * normal(sign * (upper - deviation)))


def _volatility(underlying: UnderlyingHistory, index: int) -> float:
    return min(max(float(underlying.volatilities[index]), LEAST_VOLATILITY), MOST_VOLATILITY)
