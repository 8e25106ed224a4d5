"""One underlying's ledger: the facts that can still be corrected, and what has been published.

The facts are the accounts' *lots*, on top of the holdings and claims that were left when earlier closes went out of the
window. What is owed is never stored: `reckoning` works it out from these and the underlying's `Past`.
"""

import math
from typing import NamedTuple

import numpy as np

from marginwire_models.book.positions import HOLDING
from marginwire_models.clearing.claims import CLAIM, PUBLISHED
from marginwire_models.market.series import Kind
from marginwire_models.numerics.arrays import Table, packing, record, take_rows, with_room

MOST_REASONS = 5  # that a correction gives
TRADE, TAKEN_BACK, POSITION, EXERCISE = 1, -1, 2, 3

# `series` is a key. `quantity` (in millionths) and `price` are as they were sent, in the shares of `stamp`.
LOT = record(account="i4", kind="i4", series="i8", time="f8", stamp="f8", quantity="i8", price="f8")
_pack_into, _BYTES = packing(LOT).pack_into, LOT.itemsize


Reason = tuple[str, Kind | None]  # with the kind of series that it concerns


class Lot(NamedTuple):
    account: int
    kind: int
    series: int
    time: float
    stamp: float
    quantity: int
    price: float


class Terms(NamedTuple):
    """What a series' opening holdings were counted in. A later split or a corrected multiplier changes these."""

    key: int
    ratio: float
    unit_value: float


class Ledger:
    def __init__(self) -> None:
        self.opening: Table = np.zeros(0, HOLDING)  # its `series` index `terms`
        self.terms: list[Terms] = []
        self.fixed: Table = np.zeros(0, CLAIM)  # in the shares from before any split
        self.published: Table = np.zeros(0, PUBLISHED)
        self.unpublished: Table = np.zeros(0, CLAIM)  # as last reckoned: what the next close is to correct
        self.settled_until = 0.0
        self.next_settlement = math.inf
        self.unpaid: dict[tuple[int, int], str] = {}  # accounts and days whose rows stay in the margin; the currency
        self.stale: set[int] = set()  # accounts whose holdings in the book do not follow from their lots yet
        self.exercising: set[int] = set()  # the same, but their options' quantities do
        self.reasons: dict[int, list[Reason]] = {}  # by account: why the next close may correct earlier ones
        self.told_uncovered: set[tuple[int, int, float]] = set()
        self.set_lots(np.zeros(0, LOT))

    @property
    def lots(self) -> Table:
        """In order of arrival. No row is ever written to again, so a snapshot need not copy them."""
        return self._lots[: self._count]

    def set_lots(self, lots: Table) -> None:
        self._lots, self._count = lots, len(lots)
        exercises = lots[lots["kind"] == EXERCISE]
        self.exercised = set(zip(exercises["account"].tolist(), exercises["series"].tolist(), strict=True))

    def add(self, lot: tuple[float, ...]) -> None:
        count = self._count
        if count == len(self._lots):
            self._grow(count + 1)
        _pack_into(self._bytes, count * _BYTES, *lot)
        self._count = count + 1

    def add_all(self, lots: Table) -> None:
        count = self._count + len(lots)
        if count > len(self._lots):
            self._grow(count)
        self._bytes[self._count * _BYTES : count * _BYTES], self._count = lots.tobytes(), count

    def _grow(self, count: int) -> None:
        self._lots = with_room(self._lots, count)
        self._bytes = self._lots.view(np.uint8).data

    def add_exercise(self, lot: Lot) -> None:
        self.add(lot)
        self.exercised.add((lot.account, lot.series))

    def remove_exercise(self, account: int, series: int, time: float, quantity: int) -> Lot:
        lots = self.lots
        is_it = (lots["account"] == account) & (lots["series"] == series) & (lots["kind"] == EXERCISE)
        place = int(np.flatnonzero(is_it & (lots["time"] == time) & (lots["quantity"] == quantity))[0])
        self.set_lots(take_rows(lots, np.arange(len(lots)) != place))
        return Lot(*lots[place].item())

    def drop_replaced_positions(self, after: float, but_for: list[int]) -> None:
        """Between two closes only an account's latest position in a series counts. Not worth doing for a few."""
        lots = self.lots
        rows = np.flatnonzero((lots["kind"] == POSITION) & (lots["time"] > after) & ~np.isin(lots["series"], but_for))
        rows = rows[np.lexsort((lots["time"][rows], lots["series"][rows], lots["account"][rows]))]
        is_replaced = (np.diff(lots["account"][rows]) == 0) & (lots["series"][rows[1:]] == lots["series"][rows[:-1]])
        if 4 * is_replaced.sum() > len(lots):
            self.set_lots(take_rows(lots, np.delete(np.arange(len(lots)), rows[:-1][is_replaced])))

    def restate(self, account: int, reason: str | None, kind: Kind | None) -> None:
        self.stale.add(account)
        if reason and (reason, kind) not in (reasons := self.reasons.setdefault(account, [])):
            reasons += [(reason, kind)] * (sum(each[1] == kind for each in reasons) <= MOST_REASONS)

    def set_published(self, published: Table) -> None:
        self.published = published
        self.settle(self.settled_until)

    def has_settled(self, published: Table, until: float) -> Table:
        """For each of these rows, whether it had been paid by then."""
        is_past: Table = published["settles_at"] <= until
        if self.unpaid:
            unpaid = [account << 32 | day for account, day in self.unpaid]
            is_past &= ~np.isin(published["account"].astype(np.int64) << 32 | published["paid_on"], unpaid)
        return is_past

    def settle(self, until: float) -> None:
        times, self.settled_until = self.published["settles_at"], until
        self.next_settlement = float(times[times > until].min(initial=math.inf))
