"""Asking the other monitors. A request goes on with its own token, so each monitor checks who may see what."""

import asyncio
from contextvars import ContextVar
from typing import Any
from urllib.parse import urlsplit

import aiohttp
import msgspec
import orjson
from aiohttp import web

from marginwire_streams.monitor.aside import LONGEST_SECONDS
from marginwire_streams.monitor.sharing import Sharing
from marginwire_streams.web.guard import Refused
from marginwire_streams.web.openapi import BODY, Handle
from marginwire_streams.web.tokens import is_loopback

HEADER = "Marginwire-Asks"  # `whole` or `part`; a request that has it is never passed on
MOVING = "the monitors are sharing out the shards; try again in a moment"
CONNECT_SECONDS = 2
_KEPT = ("Content-Type", "Content-Disposition", "Retry-After")

_request: ContextVar[web.Request] = ContextVar("request")


class Elsewhere(Exception):
    def __init__(self, shard: int) -> None:
        self.shard = shard


class _Part(Exception):
    def __init__(self, body: bytes) -> None:
        self.body = body


class Peers:
    def __init__(self, sharing: Sharing, shards: int, *, has_tokens: bool) -> None:
        self._sharing, self._shards, self._has_tokens = sharing, shards, has_tokens
        self._session: aiohttp.ClientSession | None = None

    async def close(self) -> None:
        if self._session:
            await self._session.close()

    async def around(self, request: web.Request, handle: Handle) -> web.StreamResponse:
        _request.set(request)
        try:
            return await handle()
        except _Part as part:
            return web.Response(body=part.body, content_type="application/msgpack")
        except Elsewhere as elsewhere:
            return await self.whole(elsewhere.shard)

    @property
    def wants_part(self) -> bool:
        return _request.get().headers.get(HEADER) == "part"

    async def whole(self, shard: int, path: str | None = None) -> web.Response:
        if HEADER in _request.get().headers:
            raise Refused(503, MOVING)
        return await self._ask(self._sharing.owners.get(shard, ""), "whole", path)

    async def parts(self, own: list[int], part: Any, path: str | None = None) -> list[Any]:
        """The other monitors' parts. If a monitor has asked for ours, that is the answer instead."""
        if self.wants_part:
            raise _Part(msgspec.msgpack.encode((own, part)))
        addresses = {self._sharing.owners.get(shard, "") for shard in range(self._shards) if shard not in own}
        answers, covered, parts = (
            await asyncio.gather(*(self._ask(x, "part", path) for x in addresses)),
            [*own],
            list[Any](),
        )
        for answer in answers:
            assert isinstance(answer.body, bytes)
            if answer.content_type != "application/msgpack":
                is_ours = answer.content_type == "application/json" and answer.status != 200
                raise Refused(answer.status, orjson.loads(answer.body)["error"]) if is_ours else Refused(503, MOVING)
            shards, theirs = msgspec.msgpack.decode(answer.body)
            covered, parts = covered + shards, [*parts, theirs]
        if sorted(covered) != list(range(self._shards)):  # a total without one shard would look whole
            raise Refused(503, MOVING)
        return parts

    async def _ask(self, address: str, what: str, path: str | None) -> web.Response:
        request = _request.get()
        if address in ("", self._sharing.address) or not (self._has_tokens or is_loopback(urlsplit(address).hostname)):
            raise Refused(503, MOVING)
        headers = {name: request.headers[name] for name in ("Authorization", "Content-Type") if name in request.headers}
        timeout = aiohttp.ClientTimeout(LONGEST_SECONDS, sock_connect=CONNECT_SECONDS)
        session = self._session = self._session or aiohttp.ClientSession(timeout=timeout)
        url, body = address + (path or request.raw_path), request.get(BODY)
        try:
            async with session.request(
                request.method, url, data=body, headers=headers | {HEADER: what}, allow_redirects=False
            ) as answer:
                kept = {name: answer.headers[name] for name in _KEPT if name in answer.headers}
                return web.Response(body=await answer.read(), status=answer.status, headers=kept)
        except (aiohttp.ClientError, TimeoutError):
            raise Refused(503, "a monitor that holds a part of the book does not answer; try again") from None
