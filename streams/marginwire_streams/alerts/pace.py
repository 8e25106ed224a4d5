"""Slack takes one message a second at each URL, so the routes that share one take turns."""

import asyncio
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

SLACK_PAUSE_SECONDS = 1.0


class Pace:
    def __init__(self) -> None:
        self._queue = asyncio.Lock()  # first come, first served: one route's burst cannot starve another
        self._free_at = 0.0

    @asynccontextmanager
    async def turn(self) -> AsyncIterator[None]:
        async with self._queue:
            await asyncio.sleep(self._free_at - time.monotonic())
            yield

    def rest(self, asked_seconds: float = 0) -> None:
        """From the end of a request, since we cannot know when it arrived."""
        self._free_at = time.monotonic() + max(SLACK_PAUSE_SECONDS, asked_seconds)
