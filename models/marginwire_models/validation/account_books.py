"""A backtest's books, where they are the accounts in the user's files."""

import math
from datetime import UTC, date, datetime

import numpy as np
from msgspec.structs import replace

from marginwire_models.engine.engine import Engine
from marginwire_models.margin.holdings import value_holdings
from marginwire_models.market.series import Kind, Series
from marginwire_models.numerics.arrays import Floats, Table
from marginwire_models.numerics.money import FINE
from marginwire_models.pricing import UNCHANGED
from marginwire_models.validation.books import Book, Day, day_of, send
from marginwire_models.validation.history import Days
from marginwire_models.validation.underlying_history import UnderlyingHistory
from marginwire_schemas.inputs import Input, Price

MIN_VOLATILITY = 0.01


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
    """Accounts as they stand, under each past day's ranges and then its moves. Each day starts from today's book."""

    def __init__(
        self, engine: Engine, held: dict[int, set[str]], underlyings: list[UnderlyingHistory], days: Days
    ) -> None:
        self._days = days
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

    def on(self, index: int, day: date) -> Day:
        now, before, after = self._now, list[Input](), list[Input]()
        for underlying, (prices, volatilities) in zip(self._underlyings, self._quotes, strict=True):
            before.append(replace(underlying.definition_on(index), time=now))
            ahead = self._days[min(index + underlying.horizon, len(self._days) - 1)].item() - day
            after.append(replace(underlying.definition_on(index), time=now, look_ahead_days=min(ahead.days, 366)))
            move, shift = float(np.nan_to_num(underlying.price_moves[index])), float(underlying.volatility_moves[index])
            for name, price in prices.items():
                before.append(Price(now, name, price, confirmed=True))
                after.append(Price(now, name, price + abs(price) * move, confirmed=True))
            for name, volatility in volatilities.items():
                before.append(Price(now, name, None, volatility, confirmed=True))
                after.append(
                    Price(now, name, None, max(volatility + shift, min(volatility, MIN_VOLATILITY)), confirmed=True)
                )
        accounts, values = self._figures(before)
        losses = values - self._figures(after)[1] - self._ageing()
        losses[self._holds @ np.array([not underlying.listed[index] for underlying in self._underlyings])] = np.nan
        return day_of(accounts, losses)

    def _figures(self, events: list[Input]) -> tuple[Table, Floats]:
        send(self._engine, self._now, events)
        rows = self._engine.state.accounts.table[self._slots]
        return rows, (rows["market_value"] + rows["receivables"] + rows["unsettled"]) / FINE

    def _ageing(self) -> Floats:
        """What each account gains as the horizon passes: its scenario of no move, which looks that far ahead."""
        state = self._engine.state
        gains, currencies = np.zeros(len(state.accounts.definitions)), state.accounts.currencies
        for underlying in self._underlyings:
            book = state.books[underlying.definition.underlying]
            held, rates = book.positions.packed(), state.market.fx.into(underlying.definition.currency, currencies)[0]
            each = value_holdings(held, book.table)[:, 0] * book.rows[held["series"], UNCHANGED]
            np.add.at(
                gains, held["account"], each * np.nan_to_num(rates)[state.accounts.table["currency"][held["account"]]]
            )
        return gains[self._slots]


def _known(quotes: dict[str, float]) -> dict[str, float]:
    return {name: value for name, value in quotes.items() if not math.isnan(value)}
