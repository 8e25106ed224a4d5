"""Questions about a member or the whole house."""

from functools import partial
from urllib.parse import quote

from aiohttp import web

from marginwire_models.queries.breakdown import Row
from marginwire_models.queries.member import member_view
from marginwire_models.queries.outlook import Outlook
from marginwire_models.queries.question import AboutMember
from marginwire_models.queries.statements import Statements
from marginwire_models.queries.stress.report import StressTest
from marginwire_models.queries.stress.worst_days import PastMoves
from marginwire_models.queries.totals import Totals
from marginwire_streams.formats import iso20022
from marginwire_streams.formats.exports import file_of
from marginwire_streams.formats.reading import Reading
from marginwire_streams.formats.statements import statement_sheets
from marginwire_streams.monitor import messages
from marginwire_streams.monitor.asking import Asking
from marginwire_streams.monitor.uploads import READING_SECONDS, uploaded_estimate, uploaded_history
from marginwire_streams.replay.inputs import past_moves
from marginwire_streams.web.guard import VIEWER, Refused, json_response, require_member
from marginwire_streams.web.openapi import Route

UPLOAD_BODY_BYTES = 12 * 2**20  # a file of 8 MiB, in base64
_MEDIA_TYPES = {"csv": "text/csv", "xml": "application/xml"}
_MEDIA_TYPES["xlsx"] = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"


def _download(content: bytes, name: str, extension: str) -> web.Response:
    disposition = f"attachment; filename*=UTF-8''{quote(name, safe='')}.{extension}"
    return web.Response(
        body=content, content_type=_MEDIA_TYPES[extension], headers={"Content-Disposition": disposition}
    )


def _statement_file(statement: Row, member: str, form: str) -> web.Response:
    name = f"statement-{member}-{statement['date']}"
    if form == iso20022.REPORT:
        return _download(iso20022.margin_report(statement, member), name, "xml")
    return (
        json_response(statement)
        if form == "json"
        else _download(file_of(statement_sheets(statement), form), name, form)
    )


class HouseApi:
    def __init__(self, asking: Asking) -> None:
        self._asking = asking

    def routes(self) -> list[Route]:
        return [
            Route("GET", "/api/members", self.members, messages.TotalsQuery, messages.Totals),
            Route("GET", "/api/member", self.member, messages.MemberQuery, messages.MemberPage),
            Route("GET", "/api/member/outlook", self.outlook, messages.MemberQuery, messages.MemberPage),
            Route("GET", "/api/statement", self.statement, messages.StatementQuery, media_type="*/*"),
            Route("GET", "/api/call", self.call, messages.CallQuery, media_type="application/xml"),
            Route(
                "POST",
                "/api/estimate",
                self.estimate,
                messages.EstimateRequest,
                messages.Estimated,
                most_bytes=UPLOAD_BODY_BYTES,
            ),
            Route(
                "POST",
                "/api/stress",
                self.stress,
                messages.StressRequest,
                messages.Stressed,
                most_bytes=UPLOAD_BODY_BYTES,
            ),
        ]

    async def members(self, request: web.Request, query: messages.TotalsQuery) -> web.Response:
        """Totals by member and by credit group, in one currency. A member gets its own."""
        viewer = request[VIEWER]
        return json_response(await self._asking.quick(viewer, Totals(viewer, query.currency), query.at))

    async def member(self, request: web.Request, query: messages.MemberQuery) -> web.Response:
        """A member's margin accounts and calls, its collateral by asset, and what closes have published to settle."""
        require_member(request, query.member)
        return json_response(
            await self._asking.quick(request[VIEWER], AboutMember(query.member, member_view), query.at)
        )

    async def outlook(self, request: web.Request, query: messages.MemberQuery) -> web.Response:
        """The same with an `outlook`: margin and settlements after today's expiries and close, at today's prices."""
        require_member(request, query.member)
        return json_response(await self._asking.heavy(request[VIEWER], AboutMember(query.member, Outlook), query.at))

    async def statement(self, request: web.Request, query: messages.StatementQuery) -> web.Response:
        """A member's statement, with collateral and calls: as JSON, CSV, xlsx or ISO 20022 secl.005."""
        require_member(request, query.member)
        statement = await self._asking.heavy(viewer := request[VIEWER], Statements(query.member), query.at)
        async with self._asking.quotas.turn(viewer, self._asking.quotas.heavy):
            return await self._asking.on_a_thread(
                viewer, partial(_statement_file, statement, query.member, query.format)
            )

    async def call(self, request: web.Request, query: messages.CallQuery) -> web.Response:
        """A margin account's open call, as ISO 20022 colr.003."""
        require_member(request, query.member)
        statement = await self._asking.heavy(request[VIEWER], Statements(query.member), query.at)
        for cover in statement["margin_accounts"]:
            if cover["margin_account"] == query.margin_account and cover["call"]:
                return _download(iso20022.call_request(statement, cover), f"call-{cover['call']['call_id']}", "xml")
        raise Refused(404, f"margin account {query.margin_account} has no open call")

    async def estimate(self, request: web.Request, asked: messages.EstimateRequest) -> web.Response:
        """The margin of an uploaded position file alone, on today's prices and parameters. Nothing is booked."""
        require_member(request, asked.member)
        question, notes = await self._asking.aside(request[VIEWER], partial(uploaded_estimate, asked), READING_SECONDS)
        return json_response(await self._asking.heavy(request[VIEWER], question) | {"notes": notes})

    async def stress(self, request: web.Request, asked: messages.StressRequest) -> web.Response:
        """Everybody under stored scenarios, a shock or a history's worst days, with cover two. For operators."""
        require_member(request, None)
        return json_response(await self._asking.heavy(None, StressTest(asked, await self._history(asked)), asked.at))

    async def _history(self, asked: messages.StressRequest) -> PastMoves | None:
        validation = self._asking.settings.validation
        if asked.history:
            return await self._asking.aside(
                None, partial(uploaded_history, asked.history, asked.horizon), READING_SECONDS
            )
        if not asked.own_history:
            return None
        if validation is None:
            raise Refused(400, "this worker was started with no --history; upload one")
        return await self._asking.aside(
            None, partial(past_moves, validation.history, Reading(quiet=True), asked.horizon)
        )
