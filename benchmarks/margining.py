"""The engine alone on the standard book, and on ten times that: summing, one trade, and the pauses."""

import gc
from collections.abc import Callable
from itertools import count, pairwise

import marginism
import numpy as np
from marginism.algorithm import _scan_risk
from scipy import sparse

from benchmarks.book import SERIES_EACH, Book, step_of
from benchmarks.measure import Result, compare, seconds
from benchmarks.what_if import thousand_positions
from marginwire_models.book.positions import HOLDING
from marginwire_models.engine.engine import Engine
from marginwire_models.market.series import Change
from marginwire_models.numerics.money import FINE, MICRO
from marginwire_models.pricing import PRICES, ROW
from marginwire_models.queries.fork import Fork
from marginwire_models.queries.warm_up import warm_up
from marginwire_schemas.journal import Step
from marginwire_schemas.outputs import MarginCall

TRADES = 500
MARGINISM_BOOKS = 20  # of the 200; its work is the same for each position

_trade_ids = count()


def loaded(book: Book) -> Engine:
    """Positions go in as arrays, as from a snapshot: ten million trades would take minutes."""
    engine = Engine()
    engine.step(step_of([*book.reference(), *book.collateral()], book.start.timestamp()))
    state, order = engine.state, np.argsort(book.series_of // SERIES_EACH, kind="stable")
    for number, rows in enumerate(np.split(order, np.cumsum(np.bincount(book.series_of // SERIES_EACH))[:-1])):
        holdings, listing = np.zeros(len(rows), HOLDING), state.market.listings[f"U{number}"]
        holdings["account"], holdings["series"] = book.account_of[rows], book.series_of[rows] % SERIES_EACH
        holdings["bought"] = book.quantities[rows] * MICRO
        holdings["paid"] = book.quantities[rows] * (holdings["series"] >= 95) * round(book.spots[number] * 100 * FINE)
        state.book(listing).load(holdings, list(listing.series.values()))
    engine.step(Step(0.0, []))
    return engine


def summing(engine: Engine, positions: int) -> list[Result]:
    """Ours also values each position, converts, and adds to its account. The peers only sum and find the worst."""
    state, books = engine.state, list(engine.state.books.values())

    def ours() -> None:
        state.market.touch_all(Change.CONVERSION)
        state.remargin()
        state.recomputed.clear()

    blocks, portfolios = [], []
    for book in books:
        held, cells = book.positions.packed(), book.positions.cells[: len(book.positions.cell_of)]
        starts, contracts = np.cumsum([0, *cells["count"]]), (held["bought"] - held["sold"]) / MICRO
        blocks.append(sparse.csr_array((contracts, held["series"], starts), (len(cells), len(book.series))))
        if len(blocks) <= MARGINISM_BOOKS:
            arrays = [marginism.RiskArray((-row[::6]).tolist()) for row in book.rows]
            series = [marginism.Contract("U", 0, "OOP", 0, "", 0, 0, 0, 1, array) for array in arrays]
            resolved = [
                marginism.ResolvedPosition(series[slot], size)
                for slot, size in zip(held["series"].tolist(), contracts.tolist(), strict=True)
            ]
            portfolios += [resolved[start:end] for start, end in pairwise(starts)]
    rows = [np.delete(book.rows[: len(book.series)], np.s_[PRICES :: ROW // 3], axis=1).copy("C") for book in books]

    def by_scipy() -> list[np.ndarray]:
        return [np.maximum(-(block @ values).min(axis=1), 0) for block, values in zip(blocks, rows, strict=True)]

    expected = books[0].positions.cells["change_value"][: blocks[0].shape[0]] / FINE
    np.testing.assert_allclose(by_scipy()[0], expected, atol=1e-3)
    work, units = "Summing and finding the worst", {"ours_units": positions, "unit": "position"}
    scan = lambda: [_scan_risk(each) for each in portfolios]  # noqa: E731
    return [
        compare(
            work, "marginism, 16 scenarios", ours, scan, target=30, theirs_units=sum(map(len, portfolios)), **units
        ),
        compare(work, "SciPy sparse product", ours, by_scipy, target=2.5, theirs_units=positions, **units),
    ]


def trading(engine: Engine, book: Book, places: Callable[[], list[int]]) -> Callable[[], None]:
    """A step for each trade, prepared beforehand."""
    clock = engine.state.clock

    def steps() -> list[Step]:
        deals = ((int(book.account_of[each]), int(book.series_of[each])) for each in places())
        return [step_of([book.trade(f"B{next(_trade_ids)}", *deal, 1)], clock) for deal in deals]

    rounds = [steps() for _ in range(8)]

    def run() -> None:
        for step in rounds.pop():
            engine.step(step)

    return run


def one_trade() -> Result:
    """Each trade issues or meets the call of an account with 1,000 positions."""
    book = thousand_positions()
    engine, clock = loaded(book), book.start.timestamp()
    plenty = {"type": "collateral", "member": "M0", "margin_account": "A0", "asset": "EUR", "quantity": 1e8}
    engine.step(step_of([plenty], clock))
    sizes = [10**6, -(10**6)] * (TRADES // 2)
    rounds = [[step_of([book.trade(f"B{next(_trade_ids)}", 0, 95, size)], clock) for size in sizes] for _ in range(8)]

    def ours() -> None:
        for step in rounds.pop():
            if not any(isinstance(output, MarginCall) for output in engine.step(step)):
                raise AssertionError("the trade did not move the call")

    copies = [Fork(engine, [0]).engine for _ in range(8)]

    def from_scratch() -> None:
        """Its positions are already in arrays; every series is priced and every cell summed."""
        copy = copies.pop()
        copy.state.market.touch_all(Change.TERMS)
        copy.step(Step(0.0, []))

    return compare(
        "One trade, to an updated call",
        "that account from scratch",
        ours,
        from_scratch,
        target=20,
        ours_units=TRADES,
        unit="trade",
    )


def remargining(engine: Engine) -> Callable[[], None]:
    """Every underlying's price moves."""
    listings, moves = engine.state.market.listings.values(), count(1)

    def run() -> None:
        factor = 1 + (-1) ** next(moves) * 1e-4
        for listing in listings:
            listing.quote.price *= factor
            engine.state.market.touch(listing, Change.PRICES)
        engine.step(Step(0.0, [], thinned=True))

    return run


def growth(engine: Engine, book: Book) -> list[Result]:
    large_book, chance = Book(100_000, 2000, 10_000_000), np.random.default_rng(4)
    large = loaded(large_book)
    gc.collect()
    trades = [
        trading(one, of, lambda of=of: chance.integers(of.positions, size=TRADES).tolist())
        for one, of in ((large, large_book), (engine, book))
    ]
    return [
        compare(
            "A trade on ten times the book",
            "the standard book",
            *trades,
            target=1 / 1.5,
            ours_units=TRADES,
            theirs_units=TRADES,
            unit="trade",
        ),
        compare(
            "Remargining ten times the book",
            "the standard book",
            remargining(large),
            remargining(engine),
            target=1 / 12,
            unit="pass",
        ),
    ]


def charges(engine: Engine) -> Result:
    charged = remargining(loaded(Book(charges=True)))
    work = "Remargining with every charge and offset on"
    return compare(work, "with them off", charged, remargining(engine), target=1 / 1.5, unit="pass", rounds=15)


def pauses(book: Book) -> list[Result]:
    engine = book.engine()
    engine.publisher.quiet = True  # its figures go out over the following second, not in the pause
    minutes = [seconds(lambda: engine.step(Step(engine.state.clock + 60, []))) for _ in range(5)]
    return [
        Result("Pause for the minute's revaluation", "", "shard", minutes, [], None),
        Result(
            "Pause for a snapshot, with 1,000,000 trade ids",
            "",
            "shard",
            [seconds(engine.snapshot_parts) for _ in range(5)],
            [],
            None,
        ),
    ]


def run() -> list[Result]:
    warm_up()
    book = Book()
    engine = loaded(book)
    return [*summing(engine, book.positions), one_trade(), charges(engine), *growth(engine, book), *pauses(book)]
