"""The monitor role. It runs in the `serve` process itself, which owns the HTTP address."""

import asyncio
import logging
import os
import sys
import threading
from contextlib import suppress
from functools import partial

from confluent_kafka import KafkaException
from prometheus_client import CollectorRegistry, Gauge, generate_latest

from marginwire_streams.alerts.runner import AlertsRunner
from marginwire_streams.console.errors import CannotRun
from marginwire_streams.kafka.layout import layouts
from marginwire_streams.kafka.retries import Retries
from marginwire_streams.kafka.topics import DAY_CHART
from marginwire_streams.monitor.api import Api
from marginwire_streams.monitor.day_chart import stored_samples
from marginwire_streams.monitor.freshness import Freshness
from marginwire_streams.monitor.replicas import Replicas
from marginwire_streams.monitor.threads import in_thread
from marginwire_streams.role.settings import Settings

SWITCH_SECONDS = 0.0002  # that the server waits for a calculating thread, several times in each request

log = logging.getLogger(__name__)


class Monitor:
    name = "monitor"

    def __init__(self, settings: Settings) -> None:
        assert settings.shards is not None
        cluster, self._settings, self._registry = settings.cluster, settings, CollectorRegistry()
        self._stopped = threading.Event()
        self._replicas = Replicas(cluster, settings.shards, Retries(self._stopped))
        self._feed = Freshness(self._replicas, on_wall_clock=settings.clock == "wall")
        self._layouts = layouts(cluster)
        # Waiting alerts stay in the lanes that they were put in, however the book is resharded.
        self._alerts = AlertsRunner(cluster, self._layouts[0].shards, settings.replication_factor, settings.alerts)
        self._registry.register(self._alerts.metrics)
        self.api = Api(settings, self._replicas, self._feed, self._alerts.status)
        feed = Gauge(
            "marginwire_monitor_feed", "1 for the state that the page shows", ["state"], registry=self._registry
        )
        for state in ("starting", "live", "behind", "quiet", "stopped"):
            feed.labels(state).set_function(partial(self._is_in, state))

    def _is_in(self, state: str) -> bool:
        return bool(self._feed.state()["state"] == state)

    @property
    def is_ready(self) -> bool:
        return self._alerts.is_ready and self._replicas.is_ready

    @property
    def is_working(self) -> bool:
        return self._replicas.failure is None

    def metrics(self) -> bytes:
        return generate_latest(self._registry)

    async def run(self, stopping: asyncio.Event) -> None:
        os.nice(5)  # the other roles' processes have started, and come first when cores are short
        sys.setswitchinterval(SWITCH_SECONDS)
        self.api.stopping = stopping
        beside = [self._replicas.follow(), self._keep_charts()]
        if not self._settings.cluster.is_embedded:  # that one keeps no transactional offsets
            beside.append(self._feed.watch_shards(self._settings.cluster))
        tasks = list(map(asyncio.create_task, beside))
        try:
            await self._alerts.run_until(stopping)
        finally:
            self._stopped.set()
            for task in tasks:
                task.cancel()

    async def _keep_charts(self) -> None:
        cluster = self._settings.cluster
        for shard, replica in enumerate(self._replicas.shards):
            with suppress(CannotRun):
                for sample in await in_thread(partial(stored_samples, cluster, shard)):
                    if sample[0] > self._layouts[-1].since:  # earlier ones are of other slots
                        replica.chart.add(*sample)
        producer = cluster.producer()
        while True:
            await asyncio.sleep(1)
            for shard, replica in enumerate(self._replicas.shards):
                if record := replica.chart.record_to_store():
                    with suppress(BufferError, KafkaException):  # a chart can do without a point
                        producer.produce(cluster.topic(DAY_CHART), record, partition=shard)
            producer.poll(0)
