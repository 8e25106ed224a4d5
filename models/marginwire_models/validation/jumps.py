"""Daily moves that may be errors in the data. The thresholds are ours."""

import math
from dataclasses import dataclass
from datetime import date

import numpy as np

from marginwire_models.numerics.arrays import Floats
from marginwire_models.validation.history import Days

ALWAYS_SUSPECT = math.log(1.45)  # takes in an unadjusted split of 3 for 2
SMALLEST_SPIKE = math.log(1.2)
TIMES_USUAL = 10
NEIGHBOURS = 30


@dataclass(frozen=True)
class Jump:
    day: date
    before: float
    after: float
    undone: bool  # on the next quoted day


def suspect_jumps(days: Days, prices: Floats) -> list[Jump]:
    """Moves that are very large, or that dwarf their neighbours and are undone at once."""
    days, prices = days[prices > 0], prices[prices > 0]
    moves, jumps, undoing = np.diff(np.log(prices)), list[Jump](), -1
    for index in np.flatnonzero(np.abs(moves) > SMALLEST_SPIKE).tolist():
        size = abs(moves[index])
        usual = np.median(np.abs(moves[max(index - NEIGHBOURS, 0) : index + NEIGHBOURS]))
        undone = bool(index + 1 < len(moves) and abs(moves[index] + moves[index + 1]) < size / 4)
        if index != undoing and (size > ALWAYS_SUSPECT or (undone and size > TIMES_USUAL * usual > 0)):
            jumps.append(Jump(days[index + 1].item(), float(prices[index]), float(prices[index + 1]), undone))
            undoing = index + 1 if undone else -1
    return jumps
