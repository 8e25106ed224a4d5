"""The monitor's alerts, in a process of their own: neither they nor its copy of the book then waits for the other."""

import os
import time

from marginwire_streams.alerts.runner import AlertsRunner
from marginwire_streams.kafka.layout import layouts
from marginwire_streams.role.settings import Settings
from marginwire_streams.role.status import Role


class Alerting:
    def __init__(self, settings: Settings, role: Role) -> None:
        os.nice(5)  # margins come first when cores are short
        # Waiting alerts stay in the lanes that they were put in, however the book is resharded.
        lanes = layouts(settings.cluster)[0].shards
        self._role, self._runner = (
            role,
            AlertsRunner(settings.cluster, lanes, settings.replication_factor, settings.alerts),
        )
        role.registry.register(self._runner.metrics)
        role.details = self._runner.status

    def run(self) -> None:
        with self._runner:
            while not self._role.stopping.is_set():
                self._role.note_progress(ready=self._runner.is_ready)
                time.sleep(0.05)
