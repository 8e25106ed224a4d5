"""What one member may ask of one monitor, so that it can keep neither an operator nor another member waiting.

docs/risk-desk.md states these figures.
"""

import asyncio
import math
import time
from collections import Counter
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import NamedTuple

from marginwire_streams.web.guard import Refused


class Allowance(NamedTuple):
    """It fills at a steady rate, up to a most."""

    per_second: float
    most: float
    text: str


REQUESTS = Allowance(50, 200, "50 requests a second")
QUICK_SECONDS = Allowance(0.2, 1, "a fifth of the monitor's time for lists and figures")
HEAVY_SECONDS = Allowance(0.2, 3, "a fifth of the monitor's time for calculations")
REPLAYS = Allowance(12 / 60, 12, "12 uploads and questions about the past a minute")
COMMANDS = Allowance(30 / 60, 10, "30 commands a minute, and 10 in a burst")
OPERATORS_COMMANDS = Allowance(5, 100, "300 commands a minute, and 100 in a burst")
_REFUSALS = Allowance(20, 100, "")
PAUSE_SECONDS = 0.1  # for each refusal beyond those, or a client that never waits would keep the server busy refusing


class Lane:
    """Work that takes a while. Members wait their turn for a few places, and operators have places of their own."""

    def __init__(self, work: str, *, each_member: int, all_members: int, operators: int) -> None:
        self.work, self.most = work, {True: each_member, False: 8 * operators}
        self.places = {True: asyncio.Semaphore(all_members), False: asyncio.Semaphore(operators)}
        self.under_way: Counter[str | None] = Counter()


class Quotas:
    def __init__(self) -> None:
        self.heavy = Lane("calculations", each_member=2, all_members=1, operators=2)
        self.replays = Lane("uploads and questions about the past", each_member=1, all_members=2, operators=2)
        self.commands = Lane("commands", each_member=2, all_members=4, operators=4)
        self._levels: dict[tuple[str | None, Allowance], tuple[float, float]] = {}

    def spend(self, member: str | None, allowance: Allowance, amount: float) -> float:
        """Return what is left. Time is known only afterwards, so that may be below 0."""
        now = time.monotonic()
        level, then = self._levels.get((member, allowance), (allowance.most, now))
        level = min(level + (now - then) * allowance.per_second, allowance.most) - amount
        self._levels[member, allowance] = level, now
        return level

    async def require(self, member: str | None, allowance: Allowance, amount: float = 0) -> None:
        """Operators have a quota only for commands."""
        if member is None and allowance is not OPERATORS_COMMANDS:
            return
        if (short := amount - self.spend(member, allowance, 0)) > 0:
            await self._refuse(member, f"the quota of {allowance.text} is used up", short / allowance.per_second)
        self.spend(member, allowance, amount)

    async def _refuse(self, member: str | None, reason: str, seconds: float) -> None:
        if self.spend(member, _REFUSALS, 0) >= 1:
            self.spend(member, _REFUSALS, 1)
        else:
            await asyncio.sleep(PAUSE_SECONDS)
        raise Refused(429, f"{reason}; try again in {math.ceil(seconds)} s", seconds)

    @asynccontextmanager
    async def turn(self, member: str | None, lane: Lane) -> AsyncIterator[None]:
        if lane.under_way[member] >= (most := lane.most[member is not None]):
            await self._refuse(member, f"the quota for {lane.work} is {most} at a time", 1)
        lane.under_way[member] += 1
        try:
            async with lane.places[member is not None]:
                yield
        finally:
            lane.under_way[member] -= 1
