"""Delivers one route's alerts from the outbox. Each route has its own, so none waits for another."""

import asyncio
import logging
import time
from collections import deque
from contextlib import aclosing, suppress
from datetime import UTC, datetime

from marginwire_streams.alerts.alert import Alert
from marginwire_streams.alerts.outbox import Outbox, key_for
from marginwire_streams.alerts.pace import Pace
from marginwire_streams.alerts.receiver import Failure, Receiver
from marginwire_streams.alerts.requests import LONGEST_SLACK_MESSAGE, slack_line
from marginwire_streams.alerts.routes import Route
from marginwire_streams.alerts.schedule import Delivery, Schedule
from marginwire_streams.alerts.status import RouteStatus

IDS_REMEMBERED = 20_000

Stored = list[tuple[int, bytes, str | None]]

log = logging.getLogger(__name__)


class Courier:
    """Lives from one assignment of partitions to the next."""

    def __init__(self, route: Route, outbox: Outbox, status: RouteStatus, stored: Stored):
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
                    attempts.create_task(self._attempt(receiver, [delivery]))
                await self._wait_for_work()

    async def _wait_for_work(self) -> None:
        due = self._schedule.next_due()
        with suppress(TimeoutError):
            async with asyncio.timeout(None if due is None else due - time.monotonic()):
                await self._changed.wait()

    async def _attempt(self, receiver: Receiver, deliveries: list[Delivery]) -> Failure | None:
        alerts = [alert for delivery in deliveries if (alert := self._alert_of(delivery))]
        if failure := await receiver.send(alerts) if alerts else None:
            self._schedule.failed(deliveries[0], failure, time.monotonic())
            self._note_failure(failure)
        else:
            for delivery in deliveries:
                if self._schedule.succeeded(delivery, time.monotonic()):
                    self._finish(delivery.key)
                    self._note_success()
        self._changed.set()
        return failure

    def _alert_of(self, delivery: Delivery) -> Alert | None:
        entry = self._outbox.entry(delivery.key) if delivery.key in self._outbox else None
        return entry.alert if entry else None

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


class SlackCourier(Courier):
    """Sends one message at a time, in its turn, with as many of the waiting alerts as fit."""

    def __init__(self, pace: Pace, route: Route, outbox: Outbox, status: RouteStatus, stored: Stored):
        super().__init__(route, outbox, status, stored)
        self._pace = pace

    async def run(self) -> None:
        async with aclosing(Receiver(self.route)) as receiver:
            while not self._is_closing:
                self._changed.clear()
                if (due := self._schedule.next_due()) is not None and due <= time.monotonic():
                    async with self._pace.turn():
                        await self._send_message(receiver)
                else:
                    await self._wait_for_work()

    async def _send_message(self, receiver: Receiver) -> None:
        if self._is_closing or not (first := self._schedule.take(time.monotonic())):
            return
        deliveries, room = [first], LONGEST_SLACK_MESSAGE - self._length_of(first)
        for delivery in self._schedule.companions(first):
            if (room := room - self._length_of(delivery)) < 0:
                break
            deliveries.append(delivery)
        failure = None
        try:
            failure = await self._attempt(receiver, deliveries)
        finally:  # a request that a rebalance cut short may have arrived
            self._pace.rest(failure.retry_after_seconds if failure else 0)

    def _length_of(self, delivery: Delivery) -> int:
        alert = self._alert_of(delivery)
        return len(slack_line(alert)) + 1 if alert else 0
