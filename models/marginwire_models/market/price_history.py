"""Trusted prices by their own times and as they were sent, so that a late one falls into its place."""

import math
from array import array
from bisect import bisect_right
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

# The latest prices are all kept. Of older ones, the last of each minute is kept for an hour, and then the last of each
# quarter of an hour. A price that a mark or an expiry rests on is pinned, and stays.
THINNED_EVERY = 256
HOUR_SECONDS, FINE_SECONDS, COARSE_SECONDS = 3600, 60, 900


class Tick(NamedTuple):
    price: float
    time: float


class PriceHistory:
    def __init__(self, stored: tuple[bytes, bytes] = (b"", b"")) -> None:
        self.prices, self.times = array("d", stored[0]), array("d", stored[1])

    def stored(self) -> tuple[bytes, bytes]:
        return self.prices.tobytes(), self.times.tobytes()

    def add(self, price: float, time: float) -> bool:
        """A price with the time of another takes its place. Return whether the history is due to be thinned."""
        prices, times = self.prices, self.times
        if not times or time > times[-1]:
            prices.append(price)
            times.append(time)
        elif (place := bisect_right(times, time)) and times[place - 1] == time:
            prices[place - 1] = price
            return False
        else:
            prices.insert(place, price)
            times.insert(place, time)
        return not len(times) % THINNED_EVERY

    def with_prices(self, ticks: Sequence[tuple[float, float]]) -> "PriceHistory":
        """A copy that has these too."""
        copied = PriceHistory(self.stored())
        for tick in ticks:
            copied.add(*tick)
        return copied

    def until(self, time: float) -> Tick | None:
        """The last price at or before this time."""
        place = bisect_right(self.times, time)
        return Tick(self.prices[place - 1], self.times[place - 1]) if place else None

    def after(self, time: float) -> Tick | None:
        place = bisect_right(self.times, time)
        return Tick(self.prices[place], self.times[place]) if place < len(self.times) else None

    def neighbours(self, time: float) -> tuple[float, float]:
        """The times of the prices on each side of the one at this time."""
        times, place = self.times, bisect_right(self.times, time)
        return times[place - 2] if place > 1 else -math.inf, times[place] if place < len(times) else math.inf

    def thin(
        self, pinned: Sequence[float], forget_before: float, whole: int, whole_before: Sequence[float] = ()
    ) -> None:
        """The prices on both sides of each pinned time stay, and `whole` of them before now and each `whole_before`."""
        if len(self.times) < 2:
            return
        times = np.array(self.times)
        width = np.where(times > times[-1] - HOUR_SECONDS, FINE_SECONDS, COARSE_SECONDS)
        keep = np.append(times[1:] > (np.ceil(times / width) * width)[:-1], True)
        for end in np.searchsorted(times, [*whole_before, math.inf], side="right").tolist():
            keep[max(end - whole, 0) : end] = True
        keep[times < forget_before] = False
        places = np.searchsorted(times, [*pinned, forget_before], side="right")
        keep[np.clip(np.append(places - 1, places), 0, len(times) - 1)] = True
        self.prices, self.times = array("d", np.array(self.prices)[keep].tobytes()), array("d", times[keep].tobytes())
