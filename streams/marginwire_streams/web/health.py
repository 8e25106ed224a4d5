"""The routes that every worker has, whatever its roles."""

from collections.abc import Sequence
from typing import Protocol

from aiohttp import web
from prometheus_client import CONTENT_TYPE_LATEST

from marginwire_streams.web.guard import json_response, require_member
from marginwire_streams.web.openapi import Route


class Watched(Protocol):
    name: str

    @property
    def is_ready(self) -> bool: ...

    @property
    def is_working(self) -> bool: ...

    def metrics(self) -> bytes: ...


def health_routes(roles: Sequence[Watched]) -> list[Route]:
    async def health(_: web.Request) -> web.Response:
        """Whether each role is making progress; 503 if one is not."""
        states = {role.name: role.is_working for role in roles}
        return json_response(states, 200 if all(states.values()) else 503)

    async def readiness(_: web.Request) -> web.Response:
        """Whether each role has started and joined its group; 503 if one has not."""
        states = {role.name: role.is_ready for role in roles}
        return json_response(states, 200 if all(states.values()) else 503)

    async def metrics(request: web.Request) -> web.Response:
        """Prometheus metrics, for an operator's token."""
        require_member(request, None)
        return web.Response(
            body=b"".join(role.metrics() for role in roles), headers={"Content-Type": CONTENT_TYPE_LATEST}
        )

    routes = [Route("GET", "/healthz", health), Route("GET", "/readyz", readiness)]
    routes += [] if any(role.name == "monitor" for role in roles) else [Route("GET", "/", health)]
    return [*routes, Route("GET", "/metrics", metrics, media_type="text/plain")]
