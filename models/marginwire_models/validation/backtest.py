"""Margin against the loss that followed, day by day."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from marginwire_models.numerics.arrays import Floats
from marginwire_models.validation.books import Book, Books, CannotBacktest
from marginwire_models.validation.calibration import Settings
from marginwire_models.validation.coverage import Coverage, historical_var, measure
from marginwire_models.validation.history import Days, Period
from marginwire_models.validation.underlying_history import UnderlyingHistory
from marginwire_schemas.fields import EARLIEST


@dataclass(frozen=True)
class Record:
    """One book's tested days."""

    book: Book
    days: Days
    margins: Floats
    without_offsets: Floats
    losses: Floats
    var: Floats

    def coverage(self, period: Period, confidence: float) -> Coverage | None:
        chosen = _between(self.days, *period)
        if chosen.start >= chosen.stop:
            return None
        return replace(
            measure(self.days, self.margins, self.losses, self.var, chosen, self.book.horizon, 1 - confidence),
            average_margin_without_offsets=round(float(self.without_offsets[chosen].mean()), 2),
            coverage_without_offsets=float((self.losses <= self.without_offsets)[chosen].mean()),
        )


@dataclass(frozen=True)
class Alone:
    """An underlying's range against its own moves, with nothing to diversify them."""

    underlying: str
    days: int
    average_range: float
    long_exceedances: int
    short_exceedances: int
    coverage: float  # of the worse side


def days_to_test(days: Days, horizon: int, lookback: int, first: date | None, last: date | None) -> range:
    """Unless told, from the first day with a full lookback to the last whose loss is known."""
    asked = _between(days, max(first or date.min, EARLIEST.date()), last or date.max)
    tested = range(max(asked.start, 0 if first else lookback + horizon - 1), min(asked.stop, len(days) - horizon))
    if not tested:
        raise CannotBacktest(
            f"no day to test: the history has {len(days)} days, {days[0]} to {days[-1]}; a day needs {horizon} after "
            f"it and, unless --from is given, {lookback + horizon - 1} before"
        )
    return tested


def run(books: Books, days: Days, tested: range, settings: Settings, report: Callable[[float], None]) -> list[Record]:
    """It starts a lookback early, because the plain VaR needs the books' own past losses."""
    warm_up = settings.lookback + max(book.horizon for book in books.books)
    start = max(tested.start - warm_up, _between(days, EARLIEST.date(), date.max).start)
    figures = np.full((3, len(books.books), len(days)), np.nan)
    for index in range(start, tested.stop):
        figures[:, :, index] = books.on(index, days[index].item())
        report((index + 1 - start) / (tested.stop - start))
    records = []
    for book, margin, separate, loss in zip(books.books, *figures.round(2), strict=True):
        var = historical_var(loss, book.horizon, settings.lookback, 1 - settings.confidence)
        kept = np.array(tested)[~np.isnan(loss[tested])]
        records.append(Record(book, days[kept], margin[kept], separate[kept], loss[kept], var[kept]))
    return records


def alone(underlying: UnderlyingHistory, tested: range) -> Alone | None:
    kept = np.array(tested)[underlying.listed[tested]]
    if not len(kept):
        return None
    moves, ranges = underlying.price_moves[kept], underlying.price_ranges[kept]
    long, short = int((-moves > ranges).sum()), int((moves > ranges).sum())
    coverage = 1 - max(long, short) / len(kept)
    return Alone(underlying.definition.underlying, len(kept), float(ranges.mean()), long, short, coverage)


def _between(days: Days, first: date, last: date) -> slice:
    return slice(int(days.searchsorted(np.datetime64(first))), int(days.searchsorted(np.datetime64(last), "right")))
