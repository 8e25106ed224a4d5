"""The Monte Carlo VaR on the standard book, beside revaluing each series in each scenario with NumPy."""

import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from scipy.special import ndtr

from benchmarks.book import Book
from benchmarks.measure import Limit, Result, memory_bytes, seconds
from marginwire_models.market.series import Kind
from marginwire_models.numerics.arrays import Floats
from marginwire_models.validation.exposures import Exposures, Held
from marginwire_models.validation.history import History
from marginwire_models.validation.simulation import Simulation
from marginwire_models.validation.value_at_risk import Validation

PEER_UNDERLYINGS = 5  # of the 200; its work is the same for each


def history_of(book: Book) -> History:
    chance = np.random.default_rng(3)
    moves = 0.6 * chance.standard_t(5, (2500, 1)) + 0.8 * chance.standard_t(5, (2500, book.underlyings))
    prices = 100 * np.exp(np.cumsum(moves * book.volatilities / 20, axis=0))
    return History(
        np.busday_offset("2016-01-01", np.arange(2500)), {f"U{n}": column for n, column in enumerate(prices.T)}
    )


def revalued(held: Held, returns: Floats) -> Floats:
    """Portfolios × scenarios, in blocks that fit the cache. It takes every option as European, which favours it."""
    terms, series, is_option = held.terms[:, None], held.series[:, None], held.series["kind"] == Kind.OPTION
    option, sign = terms[is_option], np.where(terms["is_call"], 1.0, -1.0)[is_option]
    deviation, discount = option["volatility"] * np.sqrt(option["years"]), np.exp(-option["rate"] * option["years"])
    forward = option["spot"] * np.exp((option["rate"] - option["dividend_yield"]) * option["years"])
    moneyness, blocks = np.log(forward / option["strike"]) / deviation + deviation / 2, []
    for block in np.array_split(np.maximum(returns, -0.999999), len(returns) // 1000):
        upper = moneyness + np.log1p(block) / deviation
        values = (
            sign
            * discount
            * (forward * (1 + block) * ndtr(sign * upper) - option["strike"] * ndtr(sign * (upper - deviation)))
        )
        gains = terms["spot"] * series["unit_value"] * block
        gains[is_option] = values * series["unit_value"][is_option] - series["mark"][is_option]
        blocks.append(held.contracts @ gains)
    return np.hstack(blocks)


def peer_losses(exposures: Exposures, validation: Validation, names: list[str]) -> Floats:
    losses = np.zeros((len(exposures.portfolios), validation.scenarios.count))
    for name in names:
        for held in exposures.underlyings[name][1]:
            losses[held.portfolios] -= revalued(held, validation.scenarios.returns[name].astype(np.float64))
    return losses


def difference_on_a_small_book() -> float:
    """The largest over its 50 groups. Its options are European and it is liquid, since the peer knows no other."""
    book, exposures = (
        Book(accounts=400, underlyings=10, positions=20_000, american=False, daily_volume=None),
        Exposures(),
    )
    exposures.add(book.engine())
    validation = Validation(exposures, history_of(book), Simulation())
    theirs = np.quantile(
        peer_losses(exposures, validation, list(exposures.underlyings)), 0.99, axis=1, method="inverted_cdf"
    )
    return max(
        abs((each.var or 0) / theirs[exposures.portfolios[each.credit_group, "EUR"]] - 1)
        for each in validation.lambdas()
    )


def on_the_standard_book() -> tuple[list[float], list[float], int]:
    book, ours, theirs = Book(), [], []
    engine, history = book.engine(), history_of(book)
    kept: list[tuple[Exposures, Validation]] = []

    def validate() -> None:
        kept.clear()
        exposures = Exposures()
        exposures.add(engine)
        kept.append((exposures, Validation(exposures, history, Simulation())))
        kept[0][1].lambdas()

    for _ in range(4):
        ours.append(seconds(validate))
        names = list(kept[0][0].underlyings)[:PEER_UNDERLYINGS]
        theirs.append(seconds(lambda names=names: peer_losses(*kept[0], names)) * book.underlyings / PEER_UNDERLYINGS)
    return ours[1:], theirs[1:], memory_bytes(os.getpid(), "VmHWM")


def run() -> list[Result | Limit]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:  # so that its peak memory is its own
        ours, theirs, peak = fresh.submit(on_the_standard_book).result()
    return [
        Result("VaR, 100,000 scenarios", "NumPy, each series in each scenario", "run", ours, theirs, target=20),
        Limit("VaR: peak memory, with the book", peak / 1e9, "GB", most=2),
        Limit("VaR: difference from the peer's, small book", 100 * difference_on_a_small_book(), "%", most=1),
    ]
