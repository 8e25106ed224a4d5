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
from marginwire_models.queries.question import InParts, Question
from marginwire_schemas.codec import InvalidEvent
from marginwire_schemas.fields import time_text
from marginwire_schemas.journal import shard_of
from marginwire_streams.monitor.aside import LONGEST_SECONDS, aside
from marginwire_streams.monitor.past import answer_at
from marginwire_streams.monitor.peers import Elsewhere, Peers
from marginwire_streams.monitor.replicas import Replica, Replicas
from marginwire_streams.monitor.threads import in_thread
from marginwire_streams.role.settings import Settings
from marginwire_streams.web.guard import Refused
from marginwire_streams.web.quotas import HEAVY_SECONDS, QUICK_SECONDS, REPLAYS, Allowance, Quotas

Result = TypeVar("Result")
Viewer = str | None

AHEAD_SECONDS = 60  # by which a viewer's clock may be ahead of ours


class Asking:
    def __init__(self, settings: Settings, replicas: Replicas, peers: Peers | None) -> None:
        self.settings, self.quotas, self._replicas, self._peers = settings, Quotas(), replicas, peers

    @property
    def now(self) -> float:
        if self.settings.clock == "wall":
            return time.time()
        return max(each.engine.clock for each in self.held_of(None).values())

    def held_of(self, member: str | None) -> dict[int, Replica]:
        """The member's shard, or all that this monitor holds. Raises Elsewhere if that is none."""
        own = self._replicas.own
        shard = shard_of(member, self._replicas.count) if member is not None else min(own, default=0)
        if shard not in own:
            raise Elsewhere(shard)
        return own if member is None else {shard: own[shard]}

    def sound_of(self, member: str | None) -> dict[int, Replica]:
        """The same, unless they would answer from a part of the book, or from one that no longer moves."""
        held = self.held_of(member)
        if self._replicas.failure:
            raise Refused(503, f"the monitor's figures have stopped: {self._replicas.failure}")
        if not all(each.has_caught_up for each in held.values()):
            raise Refused(503, "the monitor is still loading the book")
        return held

    def replicas_of(self, member: str | None) -> list[Replica]:
        return list(self.sound_of(member).values())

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
        held = list(self.held_of(question.member))
        for replica in self.replicas_of(question.member):
            await self.quotas.require(viewer, QUICK_SECONDS)
            async with replica.lock:
                with self.charged(viewer):
                    question.take(replica.engine)
        await self._add_others(viewer, question, held)
        with self.charged(viewer):
            return question.answer()

    async def heavy(self, viewer: Viewer, question: Question, at: datetime | None = None) -> Row:
        """On a thread. A shard's copy stands still only while the question takes what it needs."""
        if at:
            return await self.in_the_past(viewer, at, answer_at, question)
        held, replicas = list(self.held_of(question.member)), self.replicas_of(question.member)
        if question.member is None and len(held) < self._replicas.count and not isinstance(question, InParts):
            return await self.aside(viewer, partial(answer_at, self.settings.cluster, self.now, question))
        async with self.heavy_turn(viewer):
            for replica in replicas:
                async with replica.lock:
                    await self.on_a_thread(viewer, partial(question.take, replica.engine))
            if not self._is_shared(question, held):
                return await self.on_a_thread(viewer, question.answer)
        await self._add_others(viewer, question, held)  # outside the turn, or two monitors could wait for each other
        async with self.quotas.turn(viewer, self.quotas.heavy):
            return await self.on_a_thread(viewer, question.answer)

    def _is_shared(self, question: Question, held: list[int]) -> bool:
        if self._peers is None or question.member is not None:
            return False
        return len(held) < self._replicas.count or (self._peers.wants_part and isinstance(question, InParts))

    async def _add_others(self, viewer: Viewer, question: Question, held: list[int]) -> None:
        if self._peers and self._is_shared(question, held):
            assert isinstance(question, InParts)
            own = await self.on_a_thread(viewer, question.part) if self._peers.wants_part else None
            for part in await self._peers.parts(held, own):
                question.add(part)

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
