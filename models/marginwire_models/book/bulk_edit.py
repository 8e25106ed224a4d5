"""Changing all of an underlying's holdings at once, as the close and corporate actions do.

Unlike a trade, such a change cannot be refused. An account that it takes past what whole numbers can count is marked
as *uncounted*: its margin is capped and incomplete from then on, and no close pays it anything in this underlying.
"""

from collections.abc import Callable
from typing import Self

import numpy as np

from marginwire_models.book.positions import HOLDING, SIDES
from marginwire_models.book.underlying_book import UnderlyingBook
from marginwire_models.market.series import Kind, Series
from marginwire_models.numerics.arrays import Floats, Slots, Table
from marginwire_models.numerics.money import FINE, MAX_GROSS_COST, MICRO, whole

CARRIED = tuple(f"carried_{side}" for side in SIDES)
MOST = MAX_GROSS_COST  # in fine units or in millionths; the sum of two still fits in 64 bits


class BulkEdit:
    """A copy of a book's holdings. Leaving the `with` block puts it in the book's place."""

    def __init__(self, book: UnderlyingBook) -> None:
        self.book = book
        self.holdings = book.positions.packed()
        self.series = list(book.series)
        self._posted: list[Table] = []
        self._overflowed: set[int] = set()  # accounts, until `merge` marks them

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        if failure is None:
            self.merge()
            self.book.load(self.holdings, self.series)

    def rows_where(self, wanted: Callable[[Series], bool]) -> Slots:
        chosen = np.array([wanted(series) for series in self.series] or [False])
        return np.flatnonzero(chosen[self.holdings["series"]])

    def rows_by_series(self, wanted: Callable[[Series], bool]) -> list[tuple[Series, Slots]]:
        rows = self.rows_where(wanted)
        rows = rows[np.argsort(self.holdings["series"][rows], kind="stable")]
        slots, starts = np.unique(self.holdings["series"][rows], return_index=True)
        return list(zip((self.series[slot] for slot in slots), np.split(rows, starts[1:]), strict=False))

    def contracts(self, rows: Slots) -> Floats:
        net: Floats = (self.holdings["bought"][rows] - self.holdings["sold"][rows]) / MICRO
        return net

    def cost(self, rows: Slots) -> Slots:
        cost: Slots = self.holdings["paid"][rows] - self.holdings["received"][rows]
        return cost

    def counted(self, rows: Slots, amounts: Floats) -> Slots:
        """An amount for each of these rows, as a whole number."""
        fits = np.abs(amounts) <= MOST
        self._overflowed.update(self.holdings["account"][rows[~fits]].tolist())
        return whole(np.where(fits, amounts, 0.0))

    def uncounted_accounts(self) -> set[int]:
        """As of the last `merge`."""
        return set(self.holdings["account"][self.rows_where(lambda each: each.kind == Kind.UNCOUNTED)].tolist())

    def set_cost(self, rows: Slots, cost: Slots | int) -> None:
        self.holdings["paid"][rows], self.holdings["received"][rows] = cost, 0

    def remove(self, rows: Slots) -> None:
        for column in SIDES + CARRIED:
            self.holdings[column][rows] = 0

    def post(self, rows: Slots, series: Series, cost: Slots, quantity: Slots | int = 0) -> None:
        """Add to what these rows' accounts hold of another series. It shows in `holdings` after `merge`."""
        if series not in self.series:
            self.series.append(series)
        posted = np.zeros(len(rows), HOLDING)
        posted["account"], posted["series"] = self.holdings["account"][rows], self.series.index(series)
        posted["bought"], posted["paid"] = quantity, cost
        self._posted.append(posted)

    def pay(self, rows: Slots, series: Series, amounts: Floats) -> None:
        self.post(rows, series, self.counted(rows, -amounts * FINE))

    def merge(self) -> None:
        """One row for each account and series, and none that is empty."""
        self._add_up()
        for column in SIDES:
            self._drop_overflowed(self.holdings, column, self.holdings[column])
        if self._overflowed:
            accounts, rows = np.unique(self.holdings["account"], return_index=True)
            rows, self._overflowed = rows[np.isin(accounts, list(self._overflowed))], set()
            self.post(rows, self.book.uncounted(), np.zeros_like(rows), 1)
            self._add_up()
        holdings = self.holdings
        self.holdings = holdings[np.any([holdings[column] != 0 for column in SIDES + CARRIED], axis=0)]

    def _drop_overflowed(self, holdings: Table, column: str, amounts: Table) -> None:
        if (beyond := np.abs(amounts) > MOST).any():
            self._overflowed.update(holdings["account"][beyond].tolist())
            holdings[column][beyond] = 0

    def _add_up(self) -> None:
        holdings = self.holdings
        if self._posted:
            holdings = np.concatenate([holdings, *self._posted]).astype(HOLDING)
            self._posted = []
            holdings = holdings[np.lexsort((holdings["series"], holdings["account"]))]
            starts = np.flatnonzero(np.diff(holdings["account"], prepend=-1) | np.diff(holdings["series"], prepend=-1))
            merged = holdings[starts]
            for column in SIDES + CARRIED if len(starts) else ():
                merged[column] = np.add.reduceat(holdings[column], starts)
            for column in ("bought", "paid") if len(starts) else ():  # in floats, which do not wrap around
                self._drop_overflowed(merged, column, np.add.reduceat(holdings[column].astype(float), starts))
            self.holdings = merged
