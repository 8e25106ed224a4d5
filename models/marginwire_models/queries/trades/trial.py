"""One copy of a margin account, on which trades are tried and taken back many times."""

import math
from collections.abc import Collection, Mapping
from typing import NamedTuple

from marginwire_models.clearing.lots import cost_of, millionths
from marginwire_models.engine.engine import Engine
from marginwire_models.margin.position_limits import exposure
from marginwire_models.market.proceeds import value_date_after
from marginwire_models.market.series import Kind, Series
from marginwire_models.numerics.money import to_minor
from marginwire_models.queries.account import margin_slot_of
from marginwire_models.queries.fork import Fork
from marginwire_models.rules import calls
from marginwire_schemas.codec import InvalidEvent


class Limit(NamedTuple):
    """What an account must stay within."""

    kind: str  # deficit, position or concentration
    subject: str = ""


DEFICIT = Limit("deficit")


class Trial:
    def __init__(self, engine: Engine, slot: int, prices: Mapping[str, float], only: Collection[str] | None) -> None:
        """`prices` has each instrument or underlying that may be traded."""
        fork = Fork(engine, [margin_slot_of(engine, slot)], only)
        for name in prices:
            fork.take(name)
        self.state, self.slot, self.prices = fork.state, fork.slots[slot], prices
        self.series = {name: self._series(name) for name in prices}
        for series in self.series.values():
            self.state.book(series.listing).slot(series)
        self.state.remargin()
        self.margin_account = self.state.accounts.margin_table[0]
        underlyings = dict.fromkeys(each.listing.id for each in self.series.values())
        self.position_limits = {name: x for name in underlyings if (x := self._position_limit(name)) < math.inf}
        subjects = (self.state.concentration.subject(self.slot, group) for group in self.state.concentration.groups)
        tiers = {each: self.state.concentration.scaling(each).tier for each in subjects if each}
        self.tiers = {subject.limit.market_group: (subject, tier) for subject, tier in tiers.items()}
        self._booked: dict[str, float] = {}

    def _series(self, name: str) -> Series:
        market = self.state.market
        if series := market.instruments.get(name):
            return series
        listing = market.listings[name]
        value_date = value_date_after(market, self.state.clock, listing.definition.settlement_days)
        return market.dated_series(listing, Kind.SHARES, value_date)

    def _position_limit(self, name: str) -> float:
        limits = self.state.position_limits
        if (watch := limits.watched.get(name, {}).get(self.slot)) and watch.opened:
            return watch.limit
        is_customer = self.state.accounts.definitions[self.slot].kind == "customer"
        return limits.limits(self.state.market.listings[name].definition)[is_customer]

    def _book(self, name: str, quantity: float, sign: int) -> None:
        series, price = self.series[name], self.prices[name]
        units = millionths(series, quantity, price)
        cost = cost_of(series, units, 0.0 if series.kind == Kind.LOAN else price)
        if not self.state.books[series.listing.id].add_trade(self.slot, series, units, cost, sign):
            raise InvalidEvent("`quantity` would take the position past what can be margined exactly")

    def after(self, quantities: Mapping[str, float]) -> dict[Limit, float]:
        """How far the account is over each limit with these trades, in place of those tried before.

        Raises InvalidEvent for a size that the engine would reject.
        """
        for name in [name for name, quantity in self._booked.items() if quantities.get(name) != quantity]:
            self._book(name, self._booked.pop(name), -1)
        for name, quantity in quantities.items():
            if quantity and name not in self._booked:
                self._book(name, quantity, 1)
                self._booked[name] = quantity
        self.state.remargin()
        self.state.recomputed.clear()
        return self._over()

    def _over(self) -> dict[Limit, float]:
        state, row = self.state, self.margin_account
        over = {DEFICIT: float(calls.deficit(row["requirement"], to_minor(row["collateral"], row["fine_per_minor"])))}
        for name, limit in self.position_limits.items():
            over[Limit("position", name)] = exposure(state.books[name], self.slot) - limit
        for group, (subject, tier) in self.tiers.items():
            if tier < len(subject.limit.tiers) and (im := state.concentration.unscaled_im(subject)) is not None:
                over[Limit("concentration", group)] = float(subject.scaled(im, tier)) - subject.limit.tiers[tier].up
        return over
