"""The smallest move of every price, down or up, at which each margin account is called.

The whole shard is margined on a ladder of moves. Each account's move is then narrowed down between two rungs, the
smallest first, for as long as a budget lasts; the rest are interpolated. Moves are counted in ten-thousandths.
"""

import numpy as np

from marginwire_models.numerics.arrays import Slots, Table
from marginwire_models.numerics.money import FINE
from marginwire_models.queries.breakdown import Row
from marginwire_models.queries.stress.house import StressedHouse, everything_by
from marginwire_models.queries.stress.shadow import Shadow

WHOLE = 10_000
LADDER = (0, 100, 200, 400, 600, 800, 1000, 1250, 1500, 2000, 2500, 3000, 4000, 5000, 7500, WHOLE)
NEVER = WHOLE + 1
# Further remarginings: many for a small book. An underlying costs about as much as 2,000 holdings.
LEAST_BUDGET, BUDGET_HOLDINGS, HOLDINGS_PER_UNDERLYING = 24, 40_000_000, 2000


class _Search:
    """In one direction. Each account is not called at `low`, and is called at `high`."""

    def __init__(self, shadow: Shadow, sign: int) -> None:
        self._shadow, self.sign, count = shadow, sign, len(shadow.owners)
        self.low, self.high = np.zeros(count, np.int64), np.where(shadow.present.called > 0, 0, NEVER)
        self._below, self._above = np.zeros(count), np.zeros(count)
        for rung in LADDER:
            if (self.high == NEVER).any():
                self.try_move(rung)

    def try_move(self, move: int) -> None:
        cover, house = self._shadow.under(everything_by(self.sign * move / WHOLE)), self._shadow.state.market.house
        least = house.call_threshold * (FINE // self._shadow.margins["fine_per_minor"])
        beyond = (
            cover.requirement - cover.collateral - np.maximum(least, house.call_threshold_ratio * cover.requirement)
        )
        is_between = (self.low <= move) & (move < self.high)
        called, spared = is_between & (cover.called > 0), is_between & (cover.called == 0)
        self.high[called], self._above[called] = move, beyond[called]
        self.low[spared], self._below[spared] = move, beyond[spared]

    @property
    def is_open(self) -> Table:
        is_open: Table = (self.high < NEVER) & (self.high - self.low > 1)
        return is_open

    def estimates(self) -> Slots:
        share = np.clip(-self._below / np.maximum(self._above - self._below, 1e-9), 0, 1)
        between = np.clip(np.floor(self.low + share * (self.high - self.low)) + 1, self.low + 1, self.high)
        return np.where(self.is_open, between, self.high).astype(np.int64)


def _moves(shadow: Shadow) -> tuple[Slots, Table]:
    """Signed, or NEVER; and which of them are estimates."""
    down, up = _Search(shadow, -1), _Search(shadow, 1)
    size = sum(len(each.positions.at_risk) + HOLDINGS_PER_UNDERLYING for each in shadow.state.books.values())
    budget, tries = max(LEAST_BUDGET, BUDGET_HOLDINGS // max(size, 1)), np.zeros(len(shadow.owners), np.int64)
    while True:
        falls, rises = down.estimates(), up.estimates()
        open_down, open_up = down.is_open & (down.low < up.high), up.is_open & (up.low + 1 < down.high)
        if not (budget and (is_open := open_down | open_up).any()):
            return np.where((falls <= rises) & (falls < NEVER), -falls, rises), open_down | open_up
        place = int(np.where(is_open, np.minimum(falls, rises), NEVER).argmin())
        search, guess = (down, falls[place]) if open_down[place] else (up, rises[place])
        tries[place], budget = tries[place] + 1, budget - 1
        guess = guess if tries[place] % 4 else (search.low[place] + search.high[place]) // 2
        search.try_move(int(min(guess, search.high[place] - 1)))


def call_moves(house: StressedHouse, most: int | None) -> list[Row]:
    """The smallest first. `move` is 0 for one that is called already, and null if ±100% would not call it."""
    moves, is_estimate = map(np.concatenate, zip(*map(_moves, house.shadows), strict=True))
    order = np.argsort(np.abs(moves), kind="stable")
    is_called = house.present.called[order] > 0
    places = [*order[is_called][:most].tolist(), *order[~is_called][:most].tolist()]
    return [
        house.owner(place)
        | {
            "move": None if moves[place] == NEVER else int(moves[place]) / WHOLE,
            "is_estimate": bool(is_estimate[place]),
        }
        for place in places
    ]
