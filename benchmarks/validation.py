"""The Monte Carlo VaR on the standard book, beside revaluing each series in each scenario with NumPy."""

import multiprocessing
import os
from collections import deque
from collections.abc import Iterator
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


def revalued(held: Held, returns: Floats, volatility_moves: Floats) -> Floats:
    """Portfolios × scenarios, in blocks that fit the cache. It takes every option as European, which favours it."""
    terms, series, is_option = held.terms[:, None], held.series[:, None], held.series["kind"] == Kind.OPTION
    option, sign = terms[is_option], np.where(terms["is_call"], 1.0, -1.0)[is_option]
    today, discount = option["volatility"] * np.sqrt(option["years"]), np.exp(-option["rate"] * option["years"])
    forward = option["spot"] * np.exp((option["rate"] - option["dividend_yield"]) * option["years"])
    moneyness, term, blocks = np.log(forward / option["strike"]), np.minimum((30 / 365 / option["years"]) ** 0.5, 2), []
    for start in range(0, len(returns), 1000):
        block = np.maximum(returns[start : start + 1000], -0.999999)
        deviation = today * np.exp(term * volatility_moves[start : start + 1000])
        upper = (moneyness + np.log1p(block)) / deviation + deviation / 2
        values = forward * (1 + block) * ndtr(sign * upper) - option["strike"] * ndtr(sign * (upper - deviation))
        gains = terms["spot"] * series["unit_value"] * block
        gains[is_option] = sign * discount * values * series["unit_value"][is_option] - series["mark"][is_option]
        blocks.append(held.contracts @ gains)
    return np.hstack(blocks)


def peer_gains(exposures: Exposures, validation: Validation, names: list[str]) -> Iterator[tuple[Held, Floats]]:
    scenarios = validation.scenarios
    for name in names:
        for held in exposures.underlyings[name][1]:
            moves = scenarios.returns[name], scenarios.volatility_moves[name]
            yield held, revalued(held, *(each.astype(np.float64) for each in moves))


def difference_on_a_small_book() -> float:
    """The largest over its 50 groups. Its options are European and it is liquid, since the peer knows no other."""
    book, exposures = (
        Book(accounts=400, underlyings=10, positions=20_000, american=False, daily_volume=None),
        Exposures(),
    )
    exposures.add(book.engine())
    validation = Validation(exposures, history_of(book), Simulation())
    gains, losses = np.zeros((len(exposures.portfolios), validation.scenarios.count)), dict[str, Floats]()
    for held, part in peer_gains(exposures, validation, list(exposures.underlyings)):
        gains[held.portfolios] += part
    for portfolio, own in zip(exposures.portfolios, gains, strict=True):
        losses[portfolio.group] = losses.get(portfolio.group, 0) - (np.minimum(own, 0) if portfolio.customer else own)
    theirs = {name: float(np.quantile(each, 0.99, method="inverted_cdf")) for name, each in losses.items()}
    return max(abs((each.var or 0) / theirs[each.credit_group] - 1) for each in validation.lambdas())


def on_the_standard_book() -> tuple[list[float], list[float], int]:
    book, ours, theirs, peak = Book(), [], [], 0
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
        peak = peak or memory_bytes(os.getpid(), "VmHWM")  # before the peer has run
        spent = seconds(lambda names=names: deque(peer_gains(*kept[0], names), 0))
        theirs.append(spent * book.underlyings / PEER_UNDERLYINGS)
    return ours[1:], theirs[1:], peak


def run() -> list[Result | Limit]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:  # so that its peak memory is its own
        ours, theirs, peak = fresh.submit(on_the_standard_book).result()
    return [
        Result("VaR, 100,000 scenarios", "NumPy, each series in each scenario", "run", ours, theirs, target=20),
        Limit("VaR: peak memory, with the book", peak / 1e9, "GB", most=2),
        Limit("VaR: difference from the peer's, small book", 100 * difference_on_a_small_book(), "%", most=1),
    ]
