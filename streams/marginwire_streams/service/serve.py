"""`marginwire serve`: set up the topics, start the roles, and stop them all when one stops."""

import asyncio
import dataclasses
import logging
import signal
import socket
import time
from collections.abc import Awaitable, Callable

from marginwire_models.numerics import compiling
from marginwire_streams.console.errors import CannotRun
from marginwire_streams.console.logs import set_up_logs
from marginwire_streams.kafka.topics import create_all
from marginwire_streams.role.settings import Settings
from marginwire_streams.service.processes import STOP_SECONDS, RoleProcess
from marginwire_streams.web.health import Watched, health_routes
from marginwire_streams.web.server import address_of, answer, listen

log = logging.getLogger(__name__)


class Service:
    def __init__(self, settings: Settings, listener: socket.socket) -> None:
        self.settings, self.address = settings, address_of(listener)
        self.roles: list[RoleProcess] = []
        self.stopping = asyncio.Event()
        self._listener = listener
        self._monitor_backlog: Callable[[], float] = lambda: 0.0

    @property
    def is_ready(self) -> bool:
        return bool(self.roles) and all(role.is_ready or role.name == "alerts" for role in self.roles)

    async def run(self, beside: Callable[["Service"], Awaitable[None]] | None) -> None:
        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, self.stopping.set)
        self.roles = [
            RoleProcess("alerts" if each == "monitor" else each, self.settings) for each in self.settings.roles
        ]
        log.info("listening on %s", self.address, extra={"fields": {"http": self.address}})
        try:
            await asyncio.gather(self._answer(), self._watch(), *([beside(self)] if beside else []))
        finally:
            await self._stop_roles()
        if failure := next((role.failure for role in self.roles if role.failure), None):
            raise CannotRun(failure)

    async def _answer(self) -> None:
        watched, routes, beside = list[Watched](role for role in self.roles if role.name != "alerts"), [], []
        if alerts := next((role for role in self.roles if role.name == "alerts"), None):
            from marginwire_streams.monitor.monitor import Monitor  # with the engine, which this process may do without

            monitor = Monitor(self.settings, self.address, lambda: alerts.status)
            watched.append(monitor)
            self._monitor_backlog = monitor.backlog_seconds
            routes, beside = monitor.api.routes(), [monitor.run(self.stopping)]
        routes += health_routes(watched)
        await asyncio.gather(answer(self._listener, routes, self.settings.tokens, self.stopping), *beside)
        if beside and monitor.failure:
            raise CannotRun(monitor.failure)

    async def _watch(self) -> None:
        while not self.stopping.is_set() and all(role.is_running() for role in self.roles):
            await asyncio.sleep(0.1)
            for role in (each for each in self.roles if each.name == "sequencer"):
                role.monitor_backlog = self._monitor_backlog()
        await self._stop_roles()

    async def _stop_roles(self) -> None:
        self.stopping.set()
        for role in self.roles:
            role.ask_to_stop()
        deadline = time.monotonic() + STOP_SECONDS
        while running := [role for role in self.roles if role.is_running()]:
            if time.monotonic() > deadline:
                log.warning("the %s role did not stop in time", running[0].name)
                running[0].kill()
            await asyncio.sleep(0.05)


def run_service(settings: Settings, beside: Callable[[Service], Awaitable[None]] | None = None) -> None:
    set_up_logs("serve", settings.secrets, settings.log_level)
    compiling.on_first[:] = [lambda: log.info(compiling.NOTE)]
    with listen(settings.http, has_tokens=settings.tokens is not None) as listener:
        shards = create_all(settings.cluster, settings.shards, settings.replication_factor)
        asyncio.run(Service(dataclasses.replace(settings, shards=shards), listener).run(beside))
    log.info("stopped")
