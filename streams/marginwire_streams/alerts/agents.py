"""The Faust app: an agent for each topic fills the outbox, and a courier for each route empties it."""

import asyncio
import logging
import time
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import faust
from faust.types import TP

from marginwire_streams.alerts.alert import TOPICS, alert_for
from marginwire_streams.alerts.assignor import LaneAssignor
from marginwire_streams.alerts.courier import Courier, SlackCourier, Stored
from marginwire_streams.alerts.credentials import credentials_for
from marginwire_streams.alerts.outbox import FORMAT_VERSION, MOST_UNWRITTEN, Outbox, route_of
from marginwire_streams.alerts.pace import Pace
from marginwire_streams.alerts.routes import Route
from marginwire_streams.alerts.status import AlertMetrics
from marginwire_streams.alerts.transport import FAUST_LOG, Transport
from marginwire_streams.kafka.cluster import Cluster

LAST_ATTEMPTS_SECONDS = 0.5
SILENT_SECONDS = 30  # without a fetch, after which the app no longer counts as reading
METADATA_AGE_MS = 5000  # so that added partitions are soon read

log = logging.getLogger(__name__)


def outbox_topic(group: str) -> str:
    return f"{group}-outbox"


class AlertsApp(faust.App):  # type: ignore[misc]
    logger = FAUST_LOG

    def __init__(self, cluster: Cluster, group: str, lanes: int, routes: Sequence[Route], metrics: AlertMetrics):
        super().__init__(cluster.prefix + group, loop=asyncio.get_running_loop(), **_settings(cluster, lanes))
        self.lanes = lanes
        self._routes, self._metrics = routes, metrics
        self._couriers: list[Courier] = []
        self._paces: dict[str, Pace] = defaultdict(Pace)
        self._sources: set[TP] = set()
        self._fetched_at = 0.0
        self._deliveries: list[asyncio.Task[None]] = []
        self._handled: dict[TP, int] = {}
        self._error: BaseException | None = None
        self._is_assigned = False
        self.restored = 0
        changelog = self.topic(
            cluster.topic(outbox_topic(group)),
            key_type=bytes,
            value_type=bytes,
            key_serializer="raw",
            value_serializer="raw",
            acks=False,
            allow_empty=True,
        )
        self._outbox = self.Table(
            "outbox",
            key_type=bytes,
            value_type=bytes,
            changelog_topic=changelog,
            on_changelog_event=self._count_restored,
        )
        self.producer.buffer.max_messages = 2 * MOST_UNWRITTEN  # Faust's own limit of 100 logs a warning in any burst
        for name in TOPICS:
            self.agent(self.topic(cluster.topic(name)), name=name)(self._read)

    @property
    def is_ready(self) -> bool:
        return bool(self._couriers) and self.failure is None

    @property
    def is_reading(self) -> bool:
        """Being ready is not enough: Faust's fetcher can hang, or leave a partition paused."""
        return self.is_ready and (not self._sources or time.time() - self._fetched_at < SILENT_SECONDS)

    def note_fetch(self, answered_at: dict[TP, float]) -> None:
        """When a broker last answered for each partition that is not paused."""
        self._fetched_at = max(self._fetched_at, min((answered_at.get(tp, 0.0) for tp in self._sources), default=0.0))

    @property
    def failure(self) -> BaseException | None:
        """Once there is one, this app commits nothing more and must be replaced."""
        error: BaseException | None = self._error or self._outbox.write_error or self.crash_reason
        return error

    async def stored_offsets(self) -> dict[TP, int]:
        """Where to go on from, such that every alert before it is in the changelog."""
        handled = dict(self._handled)
        is_written = await self._outbox.written()
        return handled if is_written and self._error is None else {}

    async def hand_over(self) -> None:
        """Stop delivering, and record what was done, so that the next owner repeats as little as possible."""
        self._is_assigned = False
        couriers, self._couriers = self._couriers, []
        for courier in couriers:
            courier.close()
        if deliveries := self._deliveries:
            self._deliveries = []
            try:
                await asyncio.wait(deliveries, timeout=LAST_ATTEMPTS_SECONDS)
            finally:
                for delivery in deliveries:
                    delivery.cancel()
        if self._handled:
            await self.consumer.commit()
            self._handled.clear()

    async def _count_restored(self, _: Any) -> None:
        self.restored += 1

    async def _read(self, stream: Any) -> None:
        async for event in stream.events():
            try:
                self._handle(event.message)
            except Exception as error:  # Faust would restart the agent and go on, past this event
                self._error = error
            if self._outbox.is_behind:
                await self._outbox.written()

    def _handle(self, message: Any) -> None:
        if not self._couriers:  # a rebalance has begun, and will rewind to the committed offset
            return
        try:
            alert = alert_for(message.value or b"")
        except ValueError as error:
            log.error("no alert for %s[%d]@%d: %s", message.topic, message.partition, message.offset, error)
            self._metrics.unreadable += 1
        else:
            for courier in self._couriers:
                if courier.route.takes(alert):
                    courier.accept(message.partition % self.lanes, alert)
        self._handled[message.tp] = message.offset + 1

    def _start_couriers(self) -> None:
        stored: dict[str, Stored] = defaultdict(list)
        foreign = 0
        for key in self._outbox.keep_only({tp.partition for tp in self.assignor.assigned_actives() - self._sources}):
            if entry := self._outbox.entry(key):
                stored[route_of(key)].append((entry.order, key, entry.alert.thread if entry.alert else None))
            else:
                foreign += 1
        for route, status in zip(self._routes, self._metrics.routes, strict=True):
            parts = (route, self._outbox, status, stored.pop(route.name, []))
            is_slack = route.format == "slack"
            self._couriers.append(SlackCourier(self._paces[route.url], *parts) if is_slack else Courier(*parts))
        self._deliveries = [asyncio.create_task(self._deliver(courier)) for courier in self._couriers]
        if foreign:
            log.error("%d stored alerts are not in format %d, and are left as they are", foreign, FORMAT_VERSION)
        for name, entries in stored.items():
            if waiting := sum(thread is not None for _, _, thread in entries):
                log.warning("%d alerts wait for the route %s, which this monitor does not have", waiting, name)

    async def _deliver(self, courier: Courier) -> None:
        try:
            await courier.run()
        except Exception as error:
            self._error = error

    # Faust's own hooks

    async def _on_partitions_revoked(self, revoked: set[TP]) -> None:
        await self.hand_over()
        await super()._on_partitions_revoked(revoked)

    async def _on_partitions_assigned(self, assigned: set[TP], generation_id: int = 0) -> None:
        await super()._on_partitions_assigned(assigned, generation_id)
        self._is_assigned = True

    def on_rebalance_end(self) -> None:
        """The table is recovered. That can also happen when the next rebalance has already begun."""
        super().on_rebalance_end()
        if not self._is_assigned or self.should_stop:
            return
        self._sources = {tp for tp in self.consumer.assignment() if tp.topic not in self.tables.changelog_topics}
        if not self._couriers:
            self._start_couriers()
        self.consumer.resume_partitions(self._sources)

    def _new_transport(self) -> Transport:
        return Transport(self.conf.broker_consumer, self, loop=self.loop)

    def _create_directories(self) -> None:
        """The table is in memory."""


def _settings(cluster: Cluster, lanes: int) -> dict[str, Any]:
    session_seconds = int(cluster.client.get("session.timeout.ms", 10_000)) / 1000
    addresses = (each.strip().rpartition("://")[2] for each in cluster.brokers.split(","))
    return {
        "broker": [f"kafka://{address}" for address in addresses if address],
        "broker_credentials": credentials_for(cluster.client),
        "broker_check_crcs": not cluster.is_embedded,  # that one answers with batches whose checksums do not fit
        "broker_client_id": cluster.client.get("client.id", "marginwire"),
        "broker_session_timeout": session_seconds,
        "broker_heartbeat_interval": min(1, session_seconds / 3),
        "broker_request_timeout": max(30, session_seconds),
        "broker_rebalance_timeout": 20,
        "broker_commit_interval": 1,
        "broker_max_poll_records": 500,
        "consumer_metadata_max_age_ms": METADATA_AGE_MS,
        "producer_acks": -1,
        "producer_linger": 0.005,
        "producer_max_batch_size": 256 * 1024,
        "producer_request_timeout": 30,
        "key_serializer": "raw",
        "value_serializer": "raw",
        "store": "memory://",
        "Table": Outbox,
        "PartitionAssignor": LaneAssignor,
        "table_standby_replicas": 0,
        "stream_wait_empty": False,
        "topic_partitions": lanes,
        "topic_allow_declare": False,  # the embedded broker has no CreateTopics
        "topic_disable_leader": True,
        "web_enabled": False,  # Faust's own routes would show the table
    }
