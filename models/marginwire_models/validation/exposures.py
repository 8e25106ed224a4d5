"""What each credit group holds, gathered from any number of shards, and its gain at any move of an underlying."""

from collections import Counter, defaultdict
from copy import deepcopy
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from marginwire_models.book.figures import CLEAN_IM, INCOMPLETE
from marginwire_models.book.underlying_book import UnderlyingBook
from marginwire_models.engine.engine import Engine
from marginwire_models.margin.holdings import value_holdings
from marginwire_models.market.fx import FxRates
from marginwire_models.market.names import Names
from marginwire_models.market.series import Kind
from marginwire_models.numerics.arrays import Floats, Slots, Table, take_rows
from marginwire_models.numerics.money import decimals_of
from marginwire_models.otc.state import State
from marginwire_models.pricing import Cache, point_values
from marginwire_models.pricing.lanes import whole_lanes
from marginwire_models.rules.six_lambda import volatility_factor
from marginwire_schemas.inputs import Lambda, Underlying


class Portfolio(NamedTuple):
    """One customer account, or all of a credit group's house accounts in one currency."""

    group: str
    currency: str
    customer: tuple[str, ...] = ()  # its member and account


@dataclass
class Held:
    """One shard's holdings in one underlying, netted by portfolio."""

    series: Table
    terms: Table
    dividends: Floats
    portfolios: Slots
    contracts: Floats  # portfolios × series
    values: Floats  # of each portfolio, in the underlying's currency

    def has_options(self) -> bool:
        return bool(self.contracts[:, self.series["kind"] == Kind.OPTION].any())

    def scales(self, underlying: Underlying) -> Floats:
        """The price move of each series at a return of 100%."""
        scales: Floats = np.nan_to_num(
            self.terms["move"] / underlying.price_range if underlying.price_range else np.abs(self.terms["spot"])
        )
        return scales

    def gains(self, underlying: Underlying, returns: Floats, volatility_move: float = 0.0) -> Floats:
        """Series × returns: the gain per contract. Options are revalued by the engine's own models."""
        scales, series = self.scales(underlying), self.series
        gains = np.outer(scales * series["unit_value"], returns)
        is_option = series["kind"] == Kind.OPTION
        has_model = ~np.isnan(self.terms["spot"]) & ~(np.isnan(series["volatility"]) & np.isnan(series["price"]))
        gains[is_option] = 0
        options = np.flatnonzero(is_option & has_model & self.contracts.any(axis=0))
        terms, steps = take_rows(self.terms, options), np.zeros((2, whole_lanes(len(returns))))
        terms["move"], steps[0, : len(returns)] = scales[options], returns
        terms["volatility"] *= volatility_factor(volatility_move, terms["years"])
        values = np.zeros((len(options), steps.shape[1]))
        point_values(terms, np.arange(len(options)), steps, self.dividends, Cache(1), values)
        gains[options] = values[:, : len(returns)] * series["unit_value"][options, None] - series["mark"][options, None]
        return gains


@dataclass
class Exposures:
    portfolios: dict[Portfolio, int] = field(default_factory=dict)
    clean_im: defaultdict[tuple[str, str], float] = field(default_factory=lambda: defaultdict(float))  # by currency too
    incomplete: Counter[str] = field(default_factory=Counter)  # accounts, by credit group
    names: Names = field(default_factory=Names)
    underlyings: dict[str, tuple[Underlying, list[Held]]] = field(default_factory=dict)
    otc: list[tuple[str, int, Floats]] = field(default_factory=list)  # a book's name, a portfolio, its scenarios' gains
    in_force: dict[str, Lambda] = field(default_factory=dict)
    fx: FxRates = field(default_factory=FxRates)
    fx_range: float = 0.0
    clock: float = 0.0

    def add(self, engine: Engine) -> None:
        """Takes copies, so the shard may be let go."""
        state, accounts, numbers = engine.state, engine.state.accounts, []
        figures = accounts.figures[:, [CLEAN_IM, INCOMPLETE]].tolist()
        for account, (clean_im, incomplete) in zip(accounts.definitions, figures, strict=False):
            customer = (account.member, account.account) if account.kind == "customer" else ()
            portfolio = Portfolio(accounts.credit_group(account.member), account.currency, customer)
            numbers.append(self.portfolios.setdefault(portfolio, len(self.portfolios)))
            self.clean_im[portfolio.group, portfolio.currency] += clean_im / 10 ** decimals_of(account.currency)
            self.incomplete[portfolio.group] += incomplete
        portfolio_of = np.array(numbers, np.int64)
        for name, book in state.books.items():
            if not state.is_suspended(name) and (held := _held(state, book, portfolio_of)):
                self.underlyings.setdefault(name, (book.listing.definition, []))[1].append(held)
        for otc_book in state.otc.at_work().values():
            for slot in (slot for slot, portfolio in otc_book.portfolios.items() if portfolio.trades):
                rate = state.market.fx.rate(otc_book.currency, accounts.definitions[slot].currency)
                self.otc.append((otc_book.name, numbers[slot], np.nan_to_num(otc_book.assess(slot)[2] * rate)))
        if state.clock >= self.clock:
            self.clock, self.fx, self.in_force = state.clock, state.market.fx.copy(), dict(accounts.lambdas)
            self.fx_range, self.names = state.market.house.fx_range, deepcopy(state.market.names)


def _held(state: State, book: UnderlyingBook, portfolio_of: Slots) -> Held | None:
    holdings, count = book.positions.packed(), len(book.series)
    if not len(holdings):
        return None
    values = value_holdings(holdings, book.table)
    portfolios, places = np.unique(portfolio_of[holdings["account"]], return_inverse=True)
    contracts: Table = np.bincount(places * count + holdings["series"], values[:, 0], len(portfolios) * count)
    worth: Table = np.bincount(places, values[:, 1:].sum(axis=1))
    series, terms = (take_rows(table, np.arange(count)) for table in (book.table, book.terms))
    dividends = state.market.pricing_inputs(book.listing)[2]
    return Held(series, terms, dividends, portfolios, contracts.reshape(-1, count), worth)
