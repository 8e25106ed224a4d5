"""Scenario rows for a book of options: our kernels beside NumPy with SciPy, and beside QuantLib."""

from collections.abc import Callable

import numpy as np
import QuantLib as ql
from numpy.typing import NDArray
from scipy.special import ndtr

from benchmarks.measure import Result, compare
from marginwire_models.pricing import PRICE_STEPS, PRICES, ROW, TERMS, Cache, scenario_values, warm_up

Floats = NDArray[np.float64]

SERIES = 10_000
SERIES_PER_CALL = 100  # one underlying's, as the service prices them
QUANTLIB_SERIES = 20
VALUES = 3 * PRICES
SPOT, VOLATILITY_RANGE = 100.0, 0.1
NO_DIVIDENDS = np.zeros((0, 2))


class Book:
    """Seeded series from a week to two years, struck within 30% of the spot."""

    def __init__(self, *, american: bool) -> None:
        random = np.random.default_rng(1)
        self.terms = terms = np.zeros(SERIES, TERMS)
        terms["strike"] = SPOT * random.uniform(0.7, 1.3, SERIES)
        terms["years"] = random.integers(7, 731, SERIES) / 365
        terms["rate"] = random.uniform(0.01, 0.05, SERIES)
        terms["dividend_yield"] = random.uniform(0.005, 0.04, SERIES)  # so that calls too are exercised early
        terms["volatility"] = random.uniform(0.15, 0.6, SERIES)
        terms["is_call"] = random.random(SERIES) < 0.5
        terms["spot"], terms["move"], terms["american"] = SPOT, 0.15 * SPOT, american
        self.underlyings = list(np.arange(SERIES).reshape(-1, SERIES_PER_CALL))
        self.cache, self.rows = Cache(), np.zeros((SERIES, ROW))

    def price(self) -> None:
        for which in self.underlyings:
            scenario_values(self.terms, which, VOLATILITY_RANGE, NO_DIVIDENDS, self.cache, self.rows)

    def price_after(self, field: str, change: float) -> None:
        self.terms[field] += change
        self.price()

    def values(self) -> Floats:
        self.price()
        return self.rows.reshape(SERIES, 3, -1)[:, :, :PRICES]


def _scenarios(terms: NDArray[np.void]) -> tuple[Floats, Floats]:
    """Spots by series and price; volatilities by series and level. No volatility here is near the floor."""
    spots = terms["spot"][:, None] + terms["move"][:, None] * PRICE_STEPS[:PRICES]
    return spots, terms["volatility"][:, None] + VOLATILITY_RANGE * np.array([-1, 0, 1])


def _numpy_values(book: Book, out: Floats) -> Floats:
    """Black's formula: each term computed at its lowest rank, in place, on blocks that stay in the cache."""
    for start in range(0, SERIES, 500):
        terms = book.terms[start : start + 500]
        spots, volatilities = _scenarios(terms)
        sign, years = np.where(terms["is_call"], 1.0, -1.0), terms["years"]
        share = (spots * (sign * np.exp(-terms["dividend_yield"] * years))[:, None])[:, None, :]
        cash = (terms["strike"] * sign * np.exp(-terms["rate"] * years))[:, None, None]
        deviation = (volatilities * (sign * np.sqrt(years))[:, None])[:, :, None]
        upper = np.log(share / cash) * (1 / deviation)
        upper += 0.5 * deviation
        lower = upper - deviation
        np.multiply(ndtr(upper, out=upper), share, out=upper)
        np.multiply(ndtr(lower, out=lower), cash, out=lower)
        np.subtract(upper, lower, out=out[start : start + 500])
    return out


def _quantlib_pricer(book: Book) -> Callable[[], Floats]:
    """Objects are built once. Each value then costs a change of quote and a call."""
    today, day_count = ql.Date(1, 1, 2026), ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate = today
    series = []
    for term in book.terms[:QUANTLIB_SERIES]:
        spot, volatility = ql.SimpleQuote(), ql.SimpleQuote()
        curves = (ql.FlatForward(today, float(term[field]), day_count) for field in ("dividend_yield", "rate"))
        surface = ql.BlackConstantVol(today, ql.NullCalendar(), ql.QuoteHandle(volatility), day_count)
        process = ql.BlackScholesMertonProcess(
            ql.QuoteHandle(spot), *map(ql.YieldTermStructureHandle, curves), ql.BlackVolTermStructureHandle(surface)
        )
        payoff = ql.PlainVanillaPayoff(ql.Option.Call if term["is_call"] else ql.Option.Put, float(term["strike"]))
        option = ql.VanillaOption(payoff, ql.AmericanExercise(today, today + round(term["years"] * 365)))
        option.setPricingEngine(ql.QdFpAmericanEngine(process, ql.QdFpAmericanEngine.fastScheme()))
        series.append((option, spot, volatility))
    spots, volatilities = (array.tolist() for array in _scenarios(book.terms[:QUANTLIB_SERIES]))

    def price() -> Floats:
        values = []
        for (option, spot, volatility), prices, levels in zip(series, spots, volatilities, strict=True):
            for level in levels:
                volatility.setValue(level)
                for scenario_price in prices:
                    spot.setValue(scenario_price)
                    values.append(option.NPV())
        return np.reshape(values, (-1, 3, PRICES))

    return price


def _european() -> Result:
    book, out = Book(american=False), np.empty((SERIES, 3, PRICES))
    np.testing.assert_allclose(book.values(), _numpy_values(book, out), rtol=0, atol=1e-6 * SPOT)
    units = SERIES * VALUES
    return compare(
        "European scenario rows",
        "NumPy and SciPy",
        book.price,
        lambda: _numpy_values(book, out),
        target=10,
        ours_units=units,
        theirs_units=units,
    )


def _american(work: str, field: str, target: float) -> Result:
    book = Book(american=True)
    theirs = _quantlib_pricer(book)
    np.testing.assert_allclose(book.values()[:QUANTLIB_SERIES], theirs(), rtol=0, atol=5e-5 * SPOT)
    return compare(
        work,
        "QuantLib QdFpAmericanEngine, fast scheme",
        lambda: book.price_after(field, 1e-4),
        theirs,
        target=target,
        ours_units=SERIES * VALUES,
        theirs_units=QUANTLIB_SERIES * VALUES,
    )


def run() -> list[Result]:
    warm_up()
    return [
        _european(),
        _american("American scenario rows, from cold", "volatility", target=50),
        _american("American scenario rows, only the spot moved", "spot", target=150),
    ]
