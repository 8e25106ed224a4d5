"""What each credit group holds, gathered from any number of shards, and its gain at any move of an underlying."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field

import numpy as np

from marginwire_models.book.figures import CLEAN_IM, INCOMPLETE
from marginwire_models.book.underlying_book import UnderlyingBook
from marginwire_models.engine.engine import Engine
from marginwire_models.margin.holdings import value_holdings
from marginwire_models.market.fx import FxRates
from marginwire_models.market.series import Kind
from marginwire_models.numerics.arrays import Floats, Slots, Table, take_rows
from marginwire_models.numerics.money import decimals_of
from marginwire_models.otc.state import State
from marginwire_models.pricing import PRICE_STEPS, PRICES, ROW, new_cache, scenario_values
from marginwire_schemas.inputs import Lambda, Underlying

Portfolio = tuple[str, str]  # a credit group's accounts in one currency


@dataclass
class Held:
    """One shard's holdings in one underlying, netted by portfolio."""

    series: Table
    terms: Table
    dividends: Floats
    portfolios: Slots
    contracts: Floats  # portfolios × series
    values: Floats  # of each portfolio, in the underlying's currency

    def scales(self, underlying: Underlying) -> Floats:
        """The price move of each series at a return of 100%."""
        scales: Floats = np.nan_to_num(
            self.terms["move"] / underlying.price_range if underlying.price_range else np.abs(self.terms["spot"])
        )
        return scales

    def gains(self, underlying: Underlying, edges: Floats) -> Floats:
        """Each series' gain per contract at `nodes(edges)`. Options are revalued by the engine's own models."""
        scales, series = self.scales(underlying), self.series
        gains = np.outer(scales * series["unit_value"], nodes(edges))
        is_option = series["kind"] == Kind.OPTION
        has_model = ~np.isnan(self.terms["spot"]) & ~(np.isnan(series["volatility"]) & np.isnan(series["price"]))
        gains[is_option] = 0
        options = np.flatnonzero(is_option & has_model)
        terms, cache, rows = take_rows(self.terms, options), new_cache(len(options)), np.zeros((len(options), ROW))
        spots = terms["spot"].copy()
        for window in range(len(edges) - 1) if len(options) else ():
            low, high, first = edges[window], edges[window + 1], window * (PRICES - 1)
            terms["spot"], terms["move"] = (
                spots + scales[options] * (low + high) / 2,
                scales[options] * (high - low) / 2,
            )
            scenario_values(terms, np.arange(len(options)), 0.0, self.dividends, cache, rows)
            values = rows[:, ROW // 3 : ROW // 3 + PRICES] * series["unit_value"][options, None]
            gains[options, first : first + PRICES] = values - series["mark"][options, None]
        return gains


def nodes(edges: Floats) -> Floats:
    """The returns that are priced: the kernel's 31 in each window between two edges."""
    steps = (PRICE_STEPS[: PRICES - 1] + 1) / 2
    return np.append((edges[:-1, None] + np.diff(edges)[:, None] * steps).ravel(), edges[-1])


@dataclass
class Exposures:
    portfolios: dict[Portfolio, int] = field(default_factory=dict)
    clean_im: defaultdict[Portfolio, float] = field(default_factory=lambda: defaultdict(float))
    incomplete: Counter[str] = field(default_factory=Counter)  # accounts, by credit group
    underlyings: dict[str, tuple[Underlying, list[Held]]] = field(default_factory=dict)
    otc: list[tuple[str, int, Floats]] = field(default_factory=list)  # a book's name, a portfolio, its scenarios' gains
    in_force: dict[str, Lambda] = field(default_factory=dict)
    fx: FxRates = field(default_factory=FxRates)
    clock: float = 0.0

    def add(self, engine: Engine) -> None:
        """Takes copies, so the shard may be let go."""
        state, accounts, numbers = engine.state, engine.state.accounts, []
        figures = accounts.figures[:, [CLEAN_IM, INCOMPLETE]].tolist()
        for account, (clean_im, incomplete) in zip(accounts.definitions, figures, strict=False):
            portfolio = accounts.credit_group(account.member), account.currency
            numbers.append(self.portfolios.setdefault(portfolio, len(self.portfolios)))
            self.clean_im[portfolio] += clean_im / 10 ** decimals_of(account.currency)
            self.incomplete[portfolio[0]] += incomplete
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
