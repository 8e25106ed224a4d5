"""Daily moves that may be errors in the data. The thresholds are ours."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date

import numpy as np

from marginwire_models.numerics.arrays import Floats
from marginwire_models.validation.history import Days

ALWAYS_SUSPECT = math.log(1.45)  # takes in an unadjusted split of 3 for 2
SMALLEST_SPIKE = math.log(1.2)
TIMES_USUAL = 10
EARLIER_DAYS = 20  # that show what is usual


@dataclass(frozen=True)
class Jump:
    day: date
    before: float
    after: float
    undone: bool  # on the next quoted day, which shows that it was false


def suspect_jumps(days: Days, prices: Floats) -> list[Jump]:
    """Moves that are very large, or that dwarf those before them and are undone at once."""
    days, prices = days[prices > 0], prices[prices > 0]
    moves, jumps, undoing = np.diff(np.log(prices)), list[Jump](), -1
    for index in np.flatnonzero(np.abs(moves) > SMALLEST_SPIKE).tolist():
        size = abs(moves[index])
        usual = np.median(np.abs(moves[max(index - EARLIER_DAYS, 0) : index + 1]))
        undone = bool(index + 1 < len(moves) and abs(moves[index] + moves[index + 1]) < size / 4)
        if index != undoing and (size > ALWAYS_SUSPECT or (undone and size > TIMES_USUAL * usual > 0)):
            jumps.append(Jump(days[index + 1].item(), float(prices[index]), float(prices[index + 1]), undone))
            undoing = index + 1 if undone else -1
    return jumps


class Prices:
    """A column of prices as it was known on each day: a false jump counts until the day that undoes it."""

    def __init__(self, days: Days, prices: Floats, *, keep_jumps: bool = False) -> None:
        self.days, self.quoted, places = days, prices, np.flatnonzero(prices > 0)
        false = [] if keep_jumps else [np.datetime64(each.day) for each in suspect_jumps(days, prices) if each.undone]
        self._false = [(int(places[at]), int(places[at + 1])) for at in map(days[places].searchsorted, false)]

    def known_on(self, index: int) -> Floats:
        prices = self.quoted[: index + 1].copy()
        prices[[false for false, undone in self._false if undone <= index]] = np.nan
        return prices

    def each_day(self, calculate: Callable[[Days, Floats], Floats]) -> Floats:
        """For a calculation that itself never looks ahead."""
        values = calculate(self.days, self.known_on(len(self.days) - 1))
        for false, undone in self._false:
            values[false:undone] = calculate(self.days[:undone], self.known_on(undone - 1))[false:]
        return values
