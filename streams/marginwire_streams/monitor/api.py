"""The page's files, the overview and the list of accounts. It also gathers the API's other routes."""

import asyncio
import mimetypes
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from functools import partial
from pathlib import Path

import orjson
from aiohttp import web

from marginwire_models.queries.breakdown import Row
from marginwire_streams.monitor import messages
from marginwire_streams.monitor.account_api import AccountApi
from marginwire_streams.monitor.actions_api import ActionsApi
from marginwire_streams.monitor.asking import Asking
from marginwire_streams.monitor.freshness import Freshness
from marginwire_streams.monitor.house_api import HouseApi
from marginwire_streams.monitor.overview import PATH, Overviews
from marginwire_streams.monitor.past import accounts_at, overview_at
from marginwire_streams.monitor.peers import MOVING, Elsewhere, Peers
from marginwire_streams.monitor.replicas import Replicas
from marginwire_streams.role.settings import Settings
from marginwire_streams.web.guard import HEADERS, PERSON, VIEWER, Refused, json_response
from marginwire_streams.web.openapi import Route
from marginwire_streams.web.quotas import QUICK_SECONDS, REQUESTS

PAGE = Path(__file__).with_name("page")
LIVE_SECONDS = 1.0
MOST_LIVE_FEEDS = 100  # for each holder of tokens


class Api:
    def __init__(
        self,
        settings: Settings,
        replicas: Replicas,
        peers: Peers | None,
        feed: Freshness,
        alerts: Callable[[], list[Row]],
    ) -> None:
        self.stopping = asyncio.Event()
        self._settings, self._feed, self._alerts = settings, feed, alerts
        self._asking, self._peers = Asking(settings, replicas, peers), peers
        self._accounts = Overviews(self._asking.sound_of, peers)
        # A monitor that is alone still gives the overview, whose `feed` says what is wrong with its figures.
        self._overviews = self._accounts if peers else Overviews(self._asking.held_of)
        self._feeds: list[str | None] = []

    def routes(self) -> list[Route]:
        routes = [
            Route("GET", "/api/overview", self.overview, messages.At, messages.Overview),
            Route("GET", "/api/live", self.live, media_type="text/event-stream"),
            Route("GET", "/api/accounts", self.accounts, messages.AccountsQuery, messages.AccountsPage),
            *(route for part in (AccountApi, HouseApi, ActionsApi) for route in part(self._asking).routes()),
        ]
        page = [
            Route("GET", "/", self.page, media_type="text/html"),
            Route("GET", "/page/{name}", self.page, media_type="*/*"),
        ]
        return page + [
            replace(route, admit=self._admit, around=self._peers.around if self._peers else None) for route in routes
        ]

    async def _admit(self, request: web.Request) -> None:
        await self._asking.quotas.require(request[VIEWER], REQUESTS, 1)

    async def page(self, request: web.Request) -> web.Response:
        """The risk desk's page and its files."""
        name = request.match_info.get("name", "index.html")
        if name not in (each.name for each in PAGE.iterdir() if each.is_file()):
            raise Refused(404, "there is no such file")
        kind = "text/javascript" if name.endswith(".js") else mimetypes.guess_type(name)[0]
        return web.Response(body=(PAGE / name).read_bytes(), content_type=kind, charset="utf-8")

    async def _overview(self, request: web.Request, at: datetime | None = None) -> Row:
        member, settings = request[VIEWER], self._settings
        about: Row = {
            "viewer": {"member": member, "name": request[PERSON]},
            "clock": settings.clock,
            "feed": self._feed.state(),
        }
        about |= {"has_history": settings.validation is not None, "alerts": [] if member or at else self._alerts()}
        if at:
            return about | await self._asking.in_the_past(member, at, overview_at, member)
        return about | await self._overviews.overview(member, about["feed"])

    async def overview(self, request: web.Request, query: messages.At) -> web.Response:
        """Open calls, breaches, the accounts nearest their limits, data problems, and how fresh it all is."""
        return json_response(await self._overview(request, query.at))

    async def _latest(self, request: web.Request) -> bytes:
        try:
            return orjson.dumps(await self._overview(request))
        except Elsewhere as elsewhere:
            assert self._peers
            answer = await self._peers.whole(elsewhere.shard, PATH)
        if answer.status != 200 or not isinstance(answer.body, bytes):
            raise Refused(503, MOVING)
        return answer.body

    async def live(self, request: web.Request) -> web.StreamResponse:
        """The overview once a second, as server-sent events."""
        if self._feeds.count(request[VIEWER]) >= MOST_LIVE_FEEDS:
            raise Refused(429, f"at most {MOST_LIVE_FEEDS} live feeds may be open at once")
        response = web.StreamResponse(
            headers=HEADERS | {"Content-Type": "text/event-stream", "X-Accel-Buffering": "no"}
        )
        self._feeds.append(request[VIEWER])
        try:
            with suppress(ConnectionError, Refused):  # the page then says that it has lost the connection
                await response.prepare(request)
                while not self.stopping.is_set():
                    await response.write(b"data: " + await self._latest(request) + b"\n\n")
                    with suppress(TimeoutError):
                        await asyncio.wait_for(self.stopping.wait(), LIVE_SECONDS)
        finally:
            self._feeds.remove(request[VIEWER])
        return response

    async def accounts(self, request: web.Request, query: messages.AccountsQuery) -> web.Response:
        """A page of accounts. Amounts are sorted as they stand, each in its own currency."""
        viewer = request[VIEWER]
        if query.at:
            return json_response(await self._asking.in_the_past(viewer, query.at, accounts_at, viewer, query))
        await self._asking.quotas.require(viewer, QUICK_SECONDS)
        return json_response(await self._accounts.accounts(viewer, query, partial(self._asking.charged, viewer)))
