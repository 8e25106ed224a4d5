"""A copy of a whole shard that can only be margined at other prices, which makes it quick to take and to move.

It runs the engine's own remargining. What a `price` event would do to the quotes is done to their tables directly.
"""

import math
from copy import copy, deepcopy
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from marginwire_models.book.figures import MARKET_VALUE, RECEIVABLES, UNSETTLED
from marginwire_models.book.underlying_book import UnderlyingBook
from marginwire_models.engine.engine import Engine
from marginwire_models.margin.calls import move_calls
from marginwire_models.margin.collateral import Pledges
from marginwire_models.margin.concentration import Concentration
from marginwire_models.market.series import Change, Kind, Listing
from marginwire_models.numerics.arrays import Floats, Slots, SlotSet, aligned, copied
from marginwire_models.otc.state import State
from marginwire_models.queries.what_if import LATER_SECONDS, moved_price
from marginwire_schemas.fields import EARLIEST
from marginwire_schemas.inputs import Curve, StressScenario
from marginwire_schemas.inputs.desk import OTHERS

_QUOTES = ("volatility", "future_price", "future_time", "future_dividends")


class Cover(NamedTuple):
    """For each margin account, in its minor units."""

    requirement: Slots
    collateral: Slots
    called: Slots
    owed: Slots  # if it were closed out


class _AddOns(Concentration):
    """Tiers change only at a close, so a scenario needs their add-ons and no breaches."""

    def check(self, changed: Slots) -> None:
        for slot in {slot for (slot, _), scaling in self.scalings.items() if scaling.tier}:
            self._set_add_on(slot)


class Shadow:
    """It shares nothing that the engine changes, so the engine may go on meanwhile."""

    def __init__(self, engine: Engine) -> None:
        source, self.state = engine.state, State(engine.state.outbox.shard)
        self.clock, self.state.has_past = source.clock, False
        self._copy_market(source)
        self._copy_accounts(source)
        self._copy_books(source)
        accounts, market = self.state.accounts, self.state.market
        self.owners, self.currencies = accounts.margin_accounts, accounts.currencies
        accounts.members = dict(source.accounts.members)
        self.margins = accounts.margin_table[: len(self.owners)]
        self.is_complete = (self.margins["incomplete"] == 0) & (self.margins["suspect_pledges"] == 0)
        self._calls = copied(self.margins)
        self._curves = [curve for curve, _ in market.curves.values()]
        unquoted = {each.definition.currency for each in market.listings.values()} - source.otc.books.keys()
        self._curves += [Curve(EARLIEST, x, ((1, 0),)) for x in sorted(unquoted) if (x, None) not in market.curves]
        self._prices = {name: (each.quote.price, each.quote.price_time) for name, each in market.listings.items()}
        self._quotes = {name: [book.table[x].copy() for x in _QUOTES] for name, book in self.state.books.items()}
        self._moved: set[str] = set()
        self._rates = 0.0
        self.present = self._cover()

    def _copy_market(self, source: State) -> None:
        market, theirs = self.state.market, source.market
        market.house, market.calendar, market.valuation_time = theirs.house, theirs.calendar, theirs.valuation_time
        market.fx, market.curves, market.trusted_curves = theirs.fx.copy(), {**theirs.curves}, {**theirs.trusted_curves}
        market.suspended, market.names, market.calendars = (
            set(theirs.suspended),
            deepcopy(theirs.names),
            theirs.calendars,
        )
        for name, listing in theirs.listings.items():
            own = market.listings[name] = copy(listing)
            own.quote, own.requoted, own.changed = copy(listing.quote), set(), Change.NONE

    def _copy_accounts(self, source: State) -> None:
        state, accounts, theirs = self.state, self.state.accounts, source.accounts
        accounts.definitions, accounts.margin_accounts = list(theirs.definitions), list(theirs.margin_accounts)
        accounts.table, accounts.margin_table = copied(theirs.table), copied(theirs.margin_table)
        accounts.figures, accounts.currencies = theirs.figures.copy(), list(theirs.currencies)
        accounts.group_im = {name: each.copy() for name, each in theirs.group_im.items()}
        accounts.net_values = {name: each.copy() for name, each in theirs.net_values.items()}
        accounts.changed.allow(len(accounts.table))
        accounts.margin_changed.allow(len(accounts.margin_table))
        for asset, pledges in source.collateral.pledges.items():
            if asset in state.market.listings:
                state.collateral.pledges[asset] = Pledges(asset, copied(pledges.table[: len(pledges.row_of)]))
        state.concentration = _AddOns(state.market, accounts, state.outbox)
        state.concentration.limits = dict(source.concentration.limits)
        state.concentration.scalings = dict(source.concentration.scalings)

    def _copy_books(self, source: State) -> None:
        state = self.state
        for name, book in source.books.items():
            state.books[name] = book.copy_to_reprice(state.market.listings[name], state.market, state.accounts)
        for group in {id(each): each for each in source.offsets.group_of.values()}.values():
            own = copy(group)
            own.legs, own.pairs, own.gains = copied(group.legs), copied(group.pairs), aligned(group.gains)
            own.changed = SlotSet()
            own.changed.allow(len(own.pairs))
            state.offsets.group_of |= dict.fromkeys(group.definition.underlyings, own)
        for currency, swaps in source.otc.books.items():
            state.otc.book(currency).follow(swaps)
        state.otc.fixings.rates = {name: dict(rates) for name, rates in source.otc.fixings.rates.items()}

    def under(self, scenario: StressScenario) -> Cover:
        """Each scenario starts from the market as it was when the copy was taken."""
        market, moved = self.state.market, set()
        # An option leaves its own quote for its model value only when its underlying gets a price.
        others = scenario.moves.get(OTHERS, 0.0 if scenario.volatility or scenario.rates else None)
        for name, listing in market.listings.items():
            move = scenario.moves.get(name, others)
            if move is not None or name in self._moved:
                self._move(listing, move, scenario.volatility)
            if move is not None:
                moved.add(name)
        for curve in self._curves if scenario.rates != self._rates else ():
            market.set_curve(replace(curve, points=tuple((years, x + scenario.rates) for years, x in curve.points)))
        self._moved, self._rates = moved, scenario.rates
        self.state.remargin()
        self.state.recomputed.clear()
        return self._cover()

    def _move(self, listing: Listing, move: float | None, volatility: float) -> None:
        quote, book = listing.quote, self.state.books.get(listing.id)
        quote.price, quote.price_time = self._prices[listing.id]
        self.state.market.touch(listing, Change.PRICES)
        if book:
            book.surveyed[:] = 0
            for name, column in zip(_QUOTES, self._quotes[listing.id], strict=True):
                book.table[name] = column
            if move is not None:
                self._move_series(book, move, volatility)
        if move is not None and not math.isnan(quote.price):
            quote.price, quote.price_time = moved_price(quote.price, move), self.clock + LATER_SECONDS

    def _move_series(self, book: UnderlyingBook, move: float, volatility: float) -> None:
        table, listing = book.table, book.listing
        if volatility:
            is_live = (table["kind"] == Kind.OPTION) & (table["expiry"] > 0)
            table["volatility"] = np.maximum(table["volatility"] + volatility * is_live, 0.0)
        if math.isnan(listing.quote.price):  # its futures stand on their own quotes
            on_future = table["on_future"] | (table["kind"] == Kind.FUTURE) | (table["kind"] == Kind.FORWARD)
            prices = table["future_price"]
            table["future_price"] = np.where(on_future, prices + np.abs(prices) * move, prices)
            table["future_time"][on_future & ~np.isnan(prices)] = self.clock + LATER_SECONDS
        for dividend in listing.dividends:
            if listing.quote.price_time < dividend.ex_at <= self.clock:
                table["future_dividends"] += dividend.amount * (dividend.ex_at <= table["future_expiry"])

    def _cover(self) -> Cover:
        accounts, margins, house = self.state.accounts, self.margins, self.state.market.house
        for name in ("called", "deadline_passed", "overdue", "provisional", "unseen"):
            margins[name] = self._calls[name]
        thresholds = float(house.call_threshold), float(house.call_threshold_ratio), float(house.call_increase_ratio)
        move_calls(margins, np.arange(len(margins)), *thresholds, False)
        figures, owed = accounts.figures[: len(accounts.definitions)], np.zeros(len(margins), np.int64)
        value = figures[:, MARKET_VALUE] + figures[:, RECEIVABLES] + figures[:, UNSETTLED]
        np.subtract.at(owed, accounts.table["margin_account"][: len(value)], value)
        collateral = (margins["collateral"] + margins["fine_per_minor"] // 2) // margins["fine_per_minor"]
        return Cover(margins["requirement"].copy(), collateral, margins["called"].copy(), owed)

    def values_by_cell(self) -> dict[str, tuple[Slots, Floats]]:
        """By underlying: its holders' margin accounts, and their values in fine units, as last margined."""
        values, margin_of = {}, self.state.accounts.table["margin_account"]
        for name, book in self.state.books.items():
            cells = book.positions.cells[: len(book.positions.cell_of)]
            value = cells["market_value"].astype(float) + cells["receivables"] + cells["unsettled"]
            values[name] = margin_of[cells["account"]].astype(np.int64), value
        return values
