"""Keeps the alerts app going, on a thread of its own.

With the broker away Faust cannot be stopped in bounded time, and some of its tasks survive being cancelled. On a loop
of its own it can be abandoned whole.
"""

import asyncio
import dataclasses
import logging
import threading
import time
from contextlib import suppress
from typing import Any

from marginwire_streams.alerts.agents import AlertsApp, outbox_topic
from marginwire_streams.alerts.alert import TOPICS
from marginwire_streams.alerts.credentials import credentials_for
from marginwire_streams.alerts.first_start import skip_history
from marginwire_streams.alerts.routes import LOG_ROUTE, Route
from marginwire_streams.alerts.schedule import back_off_seconds
from marginwire_streams.alerts.status import AlertMetrics, RouteStatus
from marginwire_streams.kafka.cluster import Cluster
from marginwire_streams.kafka.topics import create_missing

STEADY_SECONDS = 60
STALL_SECONDS = 45  # longer than a rebalance may take
HAND_OVER_SECONDS = 1
STOP_SECONDS = 5
EXIT_SECONDS = 1.5  # that the process waits for the thread

log = logging.getLogger(__name__)


class AlertsRunner(threading.Thread):
    def __init__(self, cluster: Cluster, shards: int, replication_factor: int | None, routes: tuple[Route, ...]):
        """Raises CannotRun for security settings that Faust cannot use."""
        super().__init__(name="alerts", daemon=True)
        credentials_for(cluster.client)
        self._cluster, self._shards, self._replication_factor = cluster, shards, replication_factor
        # In one group, a monitor with no routes would take partitions from one that has them.
        self._group = "alerts" if routes else "alerts-log"
        self._routes = routes or (LOG_ROUTE,)
        self._app: AlertsApp | None = None
        self.metrics = AlertMetrics([RouteStatus(route.name) for route in self._routes], self._is_reading)
        self._stopping = threading.Event()

    @property
    def is_ready(self) -> bool:
        app = self._app
        return app is not None and app.is_ready

    def _is_reading(self) -> bool:
        app = self._app
        return app is not None and app.is_reading

    def status(self) -> list[dict[str, Any]]:
        return [dataclasses.asdict(status) for status in self.metrics.routes]

    def __enter__(self) -> None:
        self.start()

    def __exit__(self, *_: object) -> None:
        self._stopping.set()
        self.join(EXIT_SECONDS)

    def run(self) -> None:
        failures = lanes = 0
        while True:
            started = time.monotonic()
            try:
                lanes = lanes or self._prepare_topics()
                self._run_on_new_loop(lanes)
            except Exception as error:
                log.error("alerts have stopped, and will start again: %s", str(error) or repr(error))
            failures = failures + 1 if time.monotonic() - started < STEADY_SECONDS else 1
            if self._stopping.wait(back_off_seconds(failures)):
                return
            self.metrics.restarts += 1

    def _prepare_topics(self) -> int:
        """Return the number of lanes, which added partitions do not change."""
        outbox = outbox_topic(self._group)
        counts = create_missing(self._cluster, dict.fromkeys((*TOPICS, outbox), self._shards), self._replication_factor)
        skip_history(self._cluster, self._group, {name: counts[name] for name in TOPICS})
        return min(self._shards, counts[outbox])

    def _run_on_new_loop(self, lanes: int) -> None:
        loop = asyncio.new_event_loop()
        asyncio.set_event_loop(loop)
        try:
            loop.run_until_complete(self._run_app(lanes))
        finally:
            loop.close()

    async def _run_app(self, lanes: int) -> None:
        app = self._app = AlertsApp(self._cluster, self._group, lanes, self._routes, self.metrics)
        starting = asyncio.create_task(app.start())
        restored, moved_at = 0, time.monotonic()
        try:
            while not self._stopping.is_set():
                if app.is_ready or app.restored != restored:
                    restored, moved_at = app.restored, time.monotonic()
                elif time.monotonic() - moved_at > STALL_SECONDS:
                    raise RuntimeError(f"no progress in joining the group or restoring the table for {STALL_SECONDS} s")
                if app.failure is not None:
                    raise RuntimeError(repr(app.failure))
                if starting.done() and not starting.cancelled():
                    starting.result()
                await asyncio.sleep(0.05)
        finally:
            self._app = None
            starting.cancel()
            await _end(app)


async def _end(app: AlertsApp) -> None:
    with suppress(Exception):  # what is not recorded now is done again later
        await asyncio.wait_for(app.hand_over(), HAND_OVER_SECONDS)
    await asyncio.wait([asyncio.create_task(app.stop())], timeout=STOP_SECONDS)
    # The failure has been logged. What is left would only repeat it, a task at a time.
    asyncio.get_running_loop().set_exception_handler(lambda *_: None)
    for _ in range(20):
        is_consumer_alive = app.consumer.abort()
        left = asyncio.all_tasks() - {asyncio.current_task()}
        if not left and not is_consumer_alive:
            return
        for task in left:
            task.cancel()
        await asyncio.sleep(0.05)
