"""Putting a viewer's question to the shards' copies, within that viewer's quota."""

import time
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import asynccontextmanager, contextmanager
from datetime import datetime
from functools import partial
from typing import TypeVar

from marginwire_models.engine.engine import Engine
from marginwire_models.queries.breakdown import Row
from marginwire_models.queries.directory import UnknownAccount
from marginwire_models.queries.question import Question
from marginwire_schemas.codec import InvalidEvent
from marginwire_schemas.fields import time_text
from marginwire_schemas.journal import shard_of
from marginwire_streams.monitor.aside import LONGEST_SECONDS, aside
from marginwire_streams.monitor.past import answer_at
from marginwire_streams.monitor.replicas import Replica, Replicas
from marginwire_streams.monitor.threads import in_thread
from marginwire_streams.role.settings import Settings
from marginwire_streams.web.guard import Refused
from marginwire_streams.web.quotas import HEAVY_SECONDS, QUICK_SECONDS, REPLAYS, Allowance, Quotas

Result = TypeVar("Result")
Viewer = str | None

AHEAD_SECONDS = 60  # by which a viewer's clock may be ahead of ours


class Asking:
    def __init__(self, settings: Settings, replicas: Replicas) -> None:
        self.settings, self.quotas, self._shards = settings, Quotas(), replicas.shards

    @property
    def now(self) -> float:
        return time.time() if self.settings.clock == "wall" else max(each.engine.clock for each in self._shards)

    def replicas_of(self, member: str | None) -> list[Replica]:
        replicas = self._shards if member is None else [self._shards[shard_of(member, len(self._shards))]]
        if not all(each.has_caught_up for each in replicas):
            raise Refused(503, "the monitor is still loading the book")
        return replicas

    @contextmanager
    def charged(self, viewer: Viewer, allowance: Allowance = QUICK_SECONDS) -> Iterator[None]:
        began = time.thread_time()
        try:
            yield
        except UnknownAccount as error:
            raise Refused(404, str(error)) from None
        except InvalidEvent as error:
            raise Refused(400, str(error)) from None
        finally:
            self.quotas.spend(viewer, allowance, time.thread_time() - began)

    @asynccontextmanager
    async def engine(self, viewer: Viewer, member: str | None) -> AsyncIterator[Engine]:
        """The member's shard, or the first, for a moment's work."""
        replica = self.replicas_of(member)[0]
        await self.quotas.require(viewer, QUICK_SECONDS)
        async with replica.lock:
            with self.charged(viewer):
                yield replica.engine

    async def quick(self, viewer: Viewer, question: Question, at: datetime | None = None) -> Row:
        if at:
            return await self.in_the_past(viewer, at, answer_at, question)
        for replica in self.replicas_of(question.member):
            await self.quotas.require(viewer, QUICK_SECONDS)
            async with replica.lock:
                with self.charged(viewer):
                    question.take(replica.engine)
        with self.charged(viewer):
            return question.answer()

    async def heavy(self, viewer: Viewer, question: Question, at: datetime | None = None) -> Row:
        """On a thread. A shard's copy stands still only while the question takes what it needs."""
        if at:
            return await self.in_the_past(viewer, at, answer_at, question)
        async with self.heavy_turn(viewer):
            for replica in self.replicas_of(question.member):
                async with replica.lock:
                    await self.on_a_thread(viewer, partial(question.take, replica.engine))
            return await self.on_a_thread(viewer, question.answer)

    @asynccontextmanager
    async def heavy_turn(self, viewer: Viewer) -> AsyncIterator[None]:
        await self.quotas.require(viewer, HEAVY_SECONDS)
        async with self.quotas.turn(viewer, self.quotas.heavy):
            yield

    async def on_a_thread(self, viewer: Viewer, work: Callable[[], Result]) -> Result:
        def charged_work() -> Result:
            with self.charged(viewer, HEAVY_SECONDS):
                return work()

        return await in_thread(charged_work)

    async def aside(self, viewer: Viewer, work: Callable[[], Result], seconds: float = LONGEST_SECONDS) -> Result:
        async with self.quotas.turn(viewer, self.quotas.replays):
            await self.quotas.require(viewer, REPLAYS, 1)
            return await aside(work, seconds)

    async def in_the_past(self, viewer: Viewer, at: datetime, work: Callable[..., Row], *arguments: object) -> Row:
        if not 1980 <= at.year < 2190:
            raise Refused(400, "`at` must lie in the years 1980 to 2189")
        if at.timestamp() > self.now + AHEAD_SECONDS:
            raise Refused(400, f"`at` is still to come; the time is {time_text(self.now)}")
        return await self.aside(viewer, partial(work, self.settings.cluster, min(at.timestamp(), self.now), *arguments))
