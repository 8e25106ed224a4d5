"""The monitor role. But for its alerts, it runs in the `serve` process itself, which owns the HTTP address."""

import asyncio
import logging
import os
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from confluent_kafka import KafkaException
from prometheus_client import CollectorRegistry, Gauge, generate_latest

from marginwire_streams.alerts.status import AlertMetrics
from marginwire_streams.console.errors import CannotRun, Stopped
from marginwire_streams.kafka.layout import layouts
from marginwire_streams.kafka.retries import Retries
from marginwire_streams.kafka.topics import DAY_CHART
from marginwire_streams.monitor.api import Api
from marginwire_streams.monitor.day_chart import stored_samples
from marginwire_streams.monitor.freshness import Freshness
from marginwire_streams.monitor.peers import Peers
from marginwire_streams.monitor.replicas import Replicas
from marginwire_streams.monitor.sharing import Sharing
from marginwire_streams.monitor.threads import in_thread
from marginwire_streams.role.settings import Settings
from marginwire_streams.role.status import Status

LEAVE_SECONDS = 2  # to leave the group in, so that the others need not wait for a timeout
SWITCH_SECONDS = 0.0002  # that the server waits for a calculating thread, several times in each request
_NOT_READING = generate_latest(AlertMetrics([], lambda: False))  # while their process reports nothing

log = logging.getLogger(__name__)


class Monitor:
    name = "monitor"
    failure: str | None = None

    def __init__(self, settings: Settings, address: str, alerts: Callable[[], Status]) -> None:
        assert settings.shards is not None
        cluster, self._settings, self._registry = settings.cluster, settings, CollectorRegistry()
        self._alerts, self._stopped = alerts, threading.Event()
        self._sharing = self._peers = None
        if settings.share_book:
            address = (settings.advertise or address).rstrip("/")
            self._sharing = Sharing(cluster, settings.shards, address, Retries(self._stopped))
            self._peers = Peers(self._sharing, settings.shards, has_tokens=settings.tokens is not None)
        self._replicas = Replicas(cluster, settings.shards, Retries(self._stopped), self._sharing)
        self._feed = Freshness(self._replicas, on_wall_clock=settings.clock == "wall")
        self._layouts = layouts(cluster)
        self.api = Api(settings, self._replicas, self._peers, self._feed, lambda: alerts().details)
        feed = Gauge(
            "marginwire_monitor_feed", "1 for the state that the page shows", ["state"], registry=self._registry
        )
        held = Gauge("marginwire_monitor_shards", "Shards that it keeps a copy of", registry=self._registry)
        held.set_function(lambda: len(self._replicas.own))
        for state in ("starting", "live", "behind", "quiet", "stopped"):
            feed.labels(state).set_function(partial(self._is_in, state))

    def _is_in(self, state: str) -> bool:
        return bool(self._feed.state()["state"] == state)

    @property
    def is_ready(self) -> bool:
        return self._alerts().ready and self._replicas.is_ready

    @property
    def is_working(self) -> bool:
        return self._replicas.failure is None and self._alerts().working

    def backlog_seconds(self) -> float:
        copies = self._replicas.own.values() if self._replicas.is_ready else ()
        return max((each.backlog_seconds for each in copies), default=0.0)

    def metrics(self) -> bytes:
        return generate_latest(self._registry) + (self._alerts().metrics or _NOT_READING)

    async def run(self, stopping: asyncio.Event) -> None:
        os.nice(5)  # the other roles' processes have started, and come first when cores are short
        sys.setswitchinterval(SWITCH_SECONDS)
        self.api.stopping = stopping
        beside = [self._replicas.follow(), self._keep_charts()]
        if not self._settings.cluster.is_embedded:  # that one keeps no transactional offsets
            beside.append(self._feed.watch_shards(self._settings.cluster))
        tasks = list(map(asyncio.create_task, beside))
        sharing = asyncio.create_task(self._share(stopping))
        try:
            await stopping.wait()
        finally:
            self._stopped.set()
            for task in tasks:
                task.cancel()
            await asyncio.wait([sharing], timeout=LEAVE_SECONDS)
            if self._peers:
                await self._peers.close()

    async def _share(self, stopping: asyncio.Event) -> None:
        try:
            if self._sharing:
                await in_thread(partial(self._sharing.run, lambda: not stopping.is_set()))
        except Stopped:
            pass
        except Exception as error:
            self.failure = f"the monitor cannot share the book: {error}"
            stopping.set()

    async def _keep_charts(self) -> None:
        cluster = self._settings.cluster
        producer = cluster.producer()
        while True:
            for shard, replica in self._replicas.own.items():
                if not replica.has_stored_chart:
                    replica.has_stored_chart = True
                    with suppress(CannotRun):
                        for sample in await in_thread(partial(stored_samples, cluster, shard)):
                            if sample[0] > self._layouts[-1].since:  # earlier ones are of other slots
                                replica.chart.add(*sample)
                elif record := replica.chart.record_to_store():
                    with suppress(BufferError, KafkaException):  # a chart can do without a point
                        producer.produce(cluster.topic(DAY_CHART), record, partition=shard)
            producer.poll(0)
            await asyncio.sleep(1)
