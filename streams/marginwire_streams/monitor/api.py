"""The JSON API and the page's files."""

import asyncio
import math
import mimetypes
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path

import orjson
from aiohttp import web

from marginwire_models.engine.engine import Engine
from marginwire_models.queries.account import check_scale_down, explain, margin_slot_of, standing
from marginwire_models.queries.breakdown import Row
from marginwire_models.queries.directory import UnknownAccount, find_account, search_instruments
from marginwire_models.queries.what_if import trade_events, what_if
from marginwire_schemas.codec import InvalidEvent
from marginwire_schemas.inputs import ScaleDownRequest
from marginwire_streams.monitor import messages
from marginwire_streams.monitor.change_questions import ChangeQuestions
from marginwire_streams.monitor.commands import Commands
from marginwire_streams.monitor.freshness import Freshness
from marginwire_streams.monitor.overview import Overviews
from marginwire_streams.monitor.replicas import Replicas
from marginwire_streams.role.settings import Settings
from marginwire_streams.web.guard import HEADERS, VIEWER, Refused, json_response, require_member
from marginwire_streams.web.openapi import Route

PAGE = Path(__file__).with_name("page")
LIVE_SECONDS = 1.0
MOST_LIVE_FEEDS = 100  # for each holder of tokens
WHAT_IF_EVENTS = ("price", "fx", "curve", "lambda", "otc_trade")


class Api:
    def __init__(
        self, settings: Settings, replicas: Replicas, feed: Freshness, alerts: Callable[[], list[Row]]
    ) -> None:
        self.stopping = asyncio.Event()
        self.changes, self.commands = ChangeQuestions(settings.cluster), Commands(settings.cluster)
        self._clock, self._replicas, self._feed, self._alerts = settings.clock, replicas, feed, alerts
        self._overviews = Overviews(replicas)
        self._feeds: list[str | None] = []

    def routes(self) -> list[Route]:
        return [
            Route("GET", "/", self.page, media_type="text/html"),
            Route("GET", "/page/{name}", self.page, media_type="*/*"),
            Route("GET", "/api/overview", self.overview, gives=messages.Overview),
            Route("GET", "/api/live", self.live, media_type="text/event-stream"),
            Route("GET", "/api/accounts", self.accounts, messages.AccountsQuery, messages.AccountsPage),
            Route("GET", "/api/account", self.account, messages.ExplainQuery, messages.Explanation),
            Route("GET", "/api/account/history", self.history, messages.AccountQuery, messages.History),
            Route("GET", "/api/account/change", self.change, messages.ChangeQuery, messages.Change),
            Route("GET", "/api/instruments", self.instruments, messages.InstrumentsQuery),
            Route("POST", "/api/what-if", self.what_if, messages.WhatIfRequest, messages.WhatIf),
            Route("POST", "/api/scale-down", self.scale_down, messages.ScaleDown, status=202),
        ]

    async def page(self, request: web.Request) -> web.Response:
        """The risk desk's page and its files."""
        name = request.match_info.get("name", "index.html")
        if name not in (each.name for each in PAGE.iterdir() if each.is_file()):
            raise Refused(404, "there is no such file")
        kind = "text/javascript" if name.endswith(".js") else mimetypes.guess_type(name)[0]
        return web.Response(body=(PAGE / name).read_bytes(), content_type=kind, charset="utf-8")

    async def _overview(self, member: str | None) -> Row:
        about = {"viewer": {"member": member}, "clock": self._clock, "feed": self._feed.state()}
        return about | await self._overviews.overview(member) | {"alerts": self._alerts() if member is None else []}

    async def overview(self, request: web.Request) -> web.Response:
        """Open calls, breaches, the accounts nearest their limits, data problems, and how fresh it all is."""
        return json_response(await self._overview(request[VIEWER]))

    async def live(self, request: web.Request) -> web.StreamResponse:
        """The overview once a second, as server-sent events."""
        if self._feeds.count(request[VIEWER]) >= MOST_LIVE_FEEDS:
            raise Refused(429, f"at most {MOST_LIVE_FEEDS} live feeds may be open at once")
        response = web.StreamResponse(
            headers=HEADERS | {"Content-Type": "text/event-stream", "X-Accel-Buffering": "no"}
        )
        self._feeds.append(request[VIEWER])
        try:
            with suppress(ConnectionError):
                await response.prepare(request)
                while not self.stopping.is_set():
                    await response.write(b"data: " + orjson.dumps(await self._overview(request[VIEWER])) + b"\n\n")
                    with suppress(TimeoutError):
                        await asyncio.wait_for(self.stopping.wait(), LIVE_SECONDS)
        finally:
            self._feeds.remove(request[VIEWER])
        return response

    async def accounts(self, request: web.Request, query: messages.AccountsQuery) -> web.Response:
        """A page of accounts. Amounts are sorted as they stand, each in its own currency."""
        order = query.sort, query.order == "desc"
        return json_response(
            await self._overviews.accounts(request[VIEWER], query.search, *order, query.offset, query.limit)
        )

    @asynccontextmanager
    async def _engine(self, request: web.Request, member: str) -> AsyncIterator[Engine]:
        require_member(request, member)
        replica = self._overviews.replica_of(member)
        if not replica.has_caught_up:
            raise Refused(503, "the monitor is still loading the book")
        async with replica.lock:
            try:
                yield replica.engine
            except UnknownAccount as error:
                raise Refused(404, str(error)) from None
            except InvalidEvent as error:
                raise Refused(400, str(error)) from None

    async def account(self, request: web.Request, query: messages.ExplainQuery) -> web.Response:
        """An account's margin by underlying, the worst scenario, and each position's part in it."""
        async with self._engine(request, query.member) as engine:
            slot = find_account(engine, query.account, query.member)
            return json_response(explain(engine, slot, query.underlying == "*" or query.underlying))

    async def history(self, request: web.Request, query: messages.AccountQuery) -> web.Response:
        """Its margin account's requirement and collateral through the last 24 hours, to seven digits."""
        async with self._engine(request, query.member) as engine:
            slot = find_account(engine, query.account, query.member)
            cover, chart = standing(engine, slot)["cover"], self._overviews.replica_of(query.member).chart
            points = chart.points(margin_slot_of(engine, slot))
            points.append([engine.clock, float(cover["requirement"]), float(cover["collateral"])])
        return json_response(
            {"currency": cover["currency"], "margin_account": cover["margin_account"], "points": points}
        )

    async def change(self, request: web.Request, query: messages.ChangeQuery) -> web.Response:
        """How much of the change in an account's total came from each cause. The parts add up exactly."""
        async with self._engine(request, query.member) as engine:
            find_account(engine, query.account, query.member)
        until = query.to.timestamp() if query.to else math.inf
        if query.since.timestamp() > until:
            raise Refused(400, "`from` is after `to`")
        return json_response(await self.changes.change(query.member, query.account, query.since.timestamp(), until))

    async def instruments(self, request: web.Request, query: messages.InstrumentsQuery) -> web.Response:
        """Up to 20 underlyings and instruments whose id holds the text."""
        replica = self._replicas.shards[0]
        async with replica.lock:
            return json_response({"instruments": search_instruments(replica.engine, query.search, 20)})

    async def what_if(self, request: web.Request, asked: messages.WhatIfRequest) -> web.Response:
        """Margin, calls and limits before and after hypothetical trades or a market shock. It changes nothing."""
        async with self._engine(request, asked.member) as engine:
            if any(event.get("type") not in WHAT_IF_EVENTS for event in asked.events):
                raise Refused(400, f"`events` takes only {', '.join(WHAT_IF_EVENTS)}")
            slot = find_account(engine, asked.account, asked.member)
            owner = {"member": asked.member, "account": asked.account}  # whatever the event says
            events = [
                {"trade_id": "what-if"} | each | owner if each["type"] == "otc_trade" else each for each in asked.events
            ]
            [answer] = what_if(engine, [slot], events + trade_events(engine, slot, asked.trades), asked.shocks)
        return json_response(answer)

    async def scale_down(self, request: web.Request, asked: messages.ScaleDown) -> web.Response:
        """Ask for a concentration tier to be scaled down. The answer is a `limit_breach` event."""
        async with self._engine(request, asked.member) as engine:
            time = datetime.now(UTC) if self._clock == "wall" else datetime.fromtimestamp(engine.clock, UTC)
            event = ScaleDownRequest(time, asked.member, asked.account, asked.market_group)
            check_scale_down(engine, event)
        await self.commands.send(event)
        return json_response({"accepted": True}, 202)
