"""What a role's process shares with the `serve` process that watches it."""

import threading
import time
from collections.abc import Callable
from typing import Any, NamedTuple

from prometheus_client import CollectorRegistry, Gauge, generate_latest

from marginwire_streams.kafka.retries import Retries

STUCK_SECONDS = 30.0


class Status(NamedTuple):
    ready: bool
    working: bool
    metrics: bytes
    details: list[dict[str, Any]]  # for the API


class Role:
    def __init__(self, name: str) -> None:
        self._name = name
        self.stopping = threading.Event()
        self.retries = Retries(self.stopping)
        self.registry = CollectorRegistry()
        self.has_started = False  # until then it holds nothing, and can be ended at once
        self.monitor_backlog = 0.0  # in seconds, of the same worker's monitor
        self.details: Callable[[], list[dict[str, Any]]] = list
        self._ready = False
        self._worked_at = time.monotonic()

    def export_commit_age(self) -> None:
        meaning = "Since the role last had nothing left to commit"
        gauge = Gauge(f"marginwire_{self._name}_commit_age_seconds", meaning, registry=self.registry)
        gauge.set_function(lambda: time.monotonic() - self._worked_at if self.has_started else 0)

    def note_progress(self, *, ready: bool) -> None:
        self.has_started, self._ready, self._worked_at = True, ready, time.monotonic()

    def stand_aside(self) -> None:
        """For a role that holds nothing: it is never waited for, and its long runs are not taken for a hang."""
        self._ready = True

    def status(self) -> Status:
        working = not self.has_started or time.monotonic() - self._worked_at < STUCK_SECONDS
        return Status(self._ready and working, working, generate_latest(self.registry), self.details())
