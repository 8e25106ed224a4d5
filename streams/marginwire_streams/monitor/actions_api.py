"""The desk's actions. Each goes onto the commands topic under its sender's name, so it is journalled and audited."""

from functools import partial
from typing import Any

from aiohttp import web

from marginwire_models.engine.actions import action_id
from marginwire_models.queries.actions import Actions
from marginwire_models.queries.parameters import Subject, parameters_of
from marginwire_models.queries.preview import Preview
from marginwire_models.queries.requests import REQUESTS, Request, event_for
from marginwire_streams.console.errors import CannotRun
from marginwire_streams.kafka.sender import send_command
from marginwire_streams.monitor import messages
from marginwire_streams.monitor.asking import Asking
from marginwire_streams.monitor.threads import in_thread
from marginwire_streams.web.guard import PERSON, VIEWER, Refused, json_response, require_member
from marginwire_streams.web.openapi import Route
from marginwire_streams.web.quotas import COMMANDS, OPERATORS_COMMANDS

PREVIEWED = ("parameter", "approval")
_OUTCOME = "\nWhat came of it is listed at /api/actions, under the `action_id` of the answer."


class ActionsApi:
    def __init__(self, asking: Asking) -> None:
        self._asking = asking

    def routes(self) -> list[Route]:
        routes = [
            Route("GET", "/api/actions", self.actions, messages.ActionsQuery, messages.Actions),
            Route("GET", "/api/parameters", self.parameters, Subject),
        ]
        for name, kind in REQUESTS.items():
            act = partial(self.act, kind)
            routes.append(
                Route(
                    "POST", f"/api/{name}", act, kind.takes, messages.Sent, status=202, summary=kind.summary + _OUTCOME
                )
            )
        return routes + [
            Route("POST", f"/api/{x}/preview", self.preview, REQUESTS[x].takes, messages.Preview) for x in PREVIEWED
        ]

    async def actions(self, request: web.Request, query: messages.ActionsQuery) -> web.Response:
        """Who did what, with those that wait first. A member sees those on its collateral, payments and tiers."""
        require_member(request, member := query.member or request[VIEWER])
        question = Actions(member, query.limit, is_operator=request[VIEWER] is None)
        return json_response(await self._asking.quick(request[VIEWER], question, query.at))

    async def parameters(self, request: web.Request, subject: Subject) -> web.Response:
        """The parameters that can be changed, with their present values. For operators."""
        require_member(request, None)
        async with self._asking.engine(None, subject.member) as engine:
            return json_response(parameters_of(engine, subject))

    async def _event(self, request: web.Request, asked: Any) -> bytes:
        async with self._asking.engine(request[VIEWER], getattr(asked, "member", None)) as engine:
            return event_for(engine, asked, request[PERSON], self._asking.now)

    async def act(self, kind: Request, request: web.Request, asked: Any) -> web.Response:
        require_member(request, asked.member if kind.is_for_members else None)
        viewer, quotas = request[VIEWER], self._asking.quotas
        async with quotas.turn(viewer, quotas.commands):
            raw = await self._event(request, asked)
            await quotas.require(viewer, COMMANDS if viewer else OPERATORS_COMMANDS, 1)
            try:
                await in_thread(partial(send_command, self._asking.settings.cluster, raw))
            except CannotRun as error:
                raise Refused(503, str(error)) from None
        return json_response({"accepted": True, "action_id": getattr(asked, "action_id", action_id(raw))}, 202)

    async def preview(self, request: web.Request, asked: Any) -> web.Response:
        """Whose requirement it would change, and whom it would call. It sends nothing. For operators."""
        require_member(request, None)
        return json_response(await self._asking.heavy(None, Preview(await self._event(request, asked))))
