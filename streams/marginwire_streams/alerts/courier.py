"""Delivers one route's alerts from the outbox. Each route has its own, so none waits for another."""

import asyncio
import logging
import time
from collections import deque
from contextlib import aclosing, suppress
from datetime import UTC, datetime

from marginwire_streams.alerts.alert import Alert
from marginwire_streams.alerts.outbox import Outbox, key_for
from marginwire_streams.alerts.receiver import Failure, Receiver
from marginwire_streams.alerts.routes import Route
from marginwire_streams.alerts.schedule import Delivery, Schedule
from marginwire_streams.alerts.status import RouteStatus

IDS_REMEMBERED = 20_000

log = logging.getLogger(__name__)


class Courier:
    """Lives from one assignment of partitions to the next."""

    def __init__(self, route: Route, outbox: Outbox, status: RouteStatus, stored: list[tuple[int, bytes, str | None]]):
        """`stored` has each entry's order and key, and its thread if it is pending."""
        self.route, self._outbox, self._status = route, outbox, status
        self._schedule = Schedule()
        self._finished: deque[bytes] = deque()
        self._changed = asyncio.Event()
        self._is_closing = False
        self._order = max((order for order, _, _ in stored), default=0)
        for _, key, thread in sorted(stored):
            if thread is None:
                self._finished.append(key)
            else:
                self._schedule.add(key, thread)
        status.pending = len(self._schedule)
        if not status.pending:
            status.failing_since = None

    def accept(self, partition: int, alert: Alert) -> None:
        key = key_for(partition, self.route.name, alert.id)
        if key in self._outbox:
            return
        self._order += 1
        self._outbox.put(key, self._order, alert)
        self._schedule.add(key, alert.thread)
        while len(self._schedule) > self.route.max_pending:
            dropped = self._schedule.drop_oldest()
            log.error("route %s has too many alerts waiting, and dropped %s", self.route.name, dropped.decode())
            self._status.dropped += 1
            self._finish(dropped)
        self._status.pending = len(self._schedule)
        self._changed.set()

    def close(self) -> None:
        """`run` returns when the attempts in flight have ended."""
        self._is_closing = True
        self._changed.set()

    async def run(self) -> None:
        async with aclosing(Receiver(self.route)) as receiver, asyncio.TaskGroup() as attempts:
            while not self._is_closing:
                self._changed.clear()
                while delivery := self._schedule.take(time.monotonic()):
                    attempts.create_task(self._attempt(receiver, delivery))
                due = self._schedule.next_due()
                with suppress(TimeoutError):
                    async with asyncio.timeout(None if due is None else due - time.monotonic()):
                        await self._changed.wait()

    async def _attempt(self, receiver: Receiver, delivery: Delivery) -> None:
        entry = self._outbox.entry(delivery.key) if delivery.key in self._outbox else None
        if failure := await receiver.send(entry.alert) if entry and entry.alert else None:
            self._schedule.failed(delivery, failure, time.monotonic())
            self._note_failure(failure)
        elif self._schedule.succeeded(delivery, time.monotonic()):
            self._finish(delivery.key)
            self._note_success()
        self._changed.set()

    def _finish(self, key: bytes) -> None:
        self._order += 1
        self._outbox.put(key, self._order, None)
        self._finished.append(key)
        while len(self._finished) > IDS_REMEMBERED:
            del self._outbox[self._finished.popleft()]

    def _note_failure(self, failure: Failure) -> None:
        status = self._status
        if status.failing_since is None:
            log.warning("route %s is failing, and will be retried: %s", status.name, failure.reason)
            status.failing_since = datetime.now(UTC).isoformat(timespec="seconds")
        status.failed_attempts += 1
        status.last_error = failure.reason

    def _note_success(self) -> None:
        status = self._status
        if status.failing_since is not None:
            log.info("route %s delivers again", status.name)
        status.delivered += 1
        status.pending, status.failing_since = len(self._schedule), None
