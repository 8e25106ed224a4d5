"""Questions about one account."""

import math
from functools import partial

from aiohttp import web

from marginwire_models.engine.engine import Engine
from marginwire_models.queries.account import explain, margin_slot_of, standing
from marginwire_models.queries.directory import find_account, search_instruments
from marginwire_models.queries.question import AboutAccount
from marginwire_models.queries.trades.check import Check
from marginwire_models.queries.trades.remedy import Remedy
from marginwire_models.queries.what_if import WhatIf, trade_events
from marginwire_streams.monitor import messages
from marginwire_streams.monitor.asking import Asking
from marginwire_streams.replay.explain import change_in_journal
from marginwire_streams.web.guard import VIEWER, Refused, json_response, require_member
from marginwire_streams.web.openapi import Route

WHAT_IF_EVENTS = ("price", "fx", "curve", "lambda", "otc_trade")
QUICK_TRADES = 3  # a what-if of no more than these needs no thread


def _what_if(asked: messages.WhatIfRequest, engine: Engine, slot: int) -> WhatIf:
    owner = {"member": asked.member, "account": asked.account}  # whatever the event says
    events = [{"trade_id": "what-if"} | each | owner if each["type"] == "otc_trade" else each for each in asked.events]
    return WhatIf(engine, [slot], events + trade_events(engine, slot, asked.trades), asked.shocks)


class AccountApi:
    def __init__(self, asking: Asking) -> None:
        self._asking = asking

    def routes(self) -> list[Route]:
        return [
            Route("GET", "/api/account", self.account, messages.ExplainQuery, messages.Explanation),
            Route("GET", "/api/account/history", self.history, messages.AccountQuery, messages.History),
            Route("GET", "/api/account/change", self.change, messages.ChangeQuery, messages.Change),
            Route("GET", "/api/instruments", self.instruments, messages.InstrumentsQuery),
            Route("POST", "/api/what-if", self.what_if, messages.WhatIfRequest, messages.WhatIf),
            Route("POST", "/api/check", self.check, messages.CheckRequest, messages.Checked),
            Route("POST", "/api/remedy", self.remedy, messages.RemedyRequest, messages.Remedied),
        ]

    async def account(self, request: web.Request, query: messages.ExplainQuery) -> web.Response:
        """An account's margin by underlying, the worst scenario, and each position's part in it."""
        require_member(request, query.member)
        is_whole = query.underlying == "*"
        question = AboutAccount(query.member, query.account, partial(explain, detail=is_whole or query.underlying))
        ask = self._asking.heavy if is_whole else self._asking.quick
        return json_response(await ask(request[VIEWER], question, query.at))

    async def history(self, request: web.Request, query: messages.AccountQuery) -> web.Response:
        """Its margin account's requirement and collateral through the last 24 hours, to seven digits."""
        require_member(request, query.member)
        async with self._asking.engine(request[VIEWER], query.member) as engine:
            slot = find_account(engine, query.account, query.member)
            cover, [replica] = standing(engine, slot)["cover"], self._asking.replicas_of(query.member)
            points = replica.chart.points(margin_slot_of(engine, slot))
            points.append([engine.clock, float(cover["requirement"]), float(cover["collateral"])])
        return json_response(
            {"currency": cover["currency"], "margin_account": cover["margin_account"], "points": points}
        )

    async def change(self, request: web.Request, query: messages.ChangeQuery) -> web.Response:
        """Why an account's total changed: by cause, underlying, parameter and trade. The parts add up exactly."""
        require_member(request, query.member)
        async with self._asking.engine(request[VIEWER], query.member) as engine:
            find_account(engine, query.account, query.member)
        since, until = query.since.timestamp(), query.to.timestamp() if query.to else math.inf
        if since > until:
            raise Refused(400, "`from` is after `to`")
        work = partial(change_in_journal, self._asking.settings.cluster, query.account, query.member, since, until)
        return json_response(await self._asking.aside(request[VIEWER], work))

    async def instruments(self, request: web.Request, query: messages.InstrumentsQuery) -> web.Response:
        """Up to 20 underlyings and instruments whose id holds the text."""
        async with self._asking.engine(request[VIEWER], request[VIEWER]) as engine:
            return json_response({"instruments": search_instruments(engine, query.search, 20)})

    async def what_if(self, request: web.Request, asked: messages.WhatIfRequest) -> web.Response:
        """Margin, calls and limits before and after hypothetical trades or a market shock. It changes nothing."""
        require_member(request, asked.member)
        if any(event.get("type") not in WHAT_IF_EVENTS for event in asked.events):
            raise Refused(400, f"`events` takes only {', '.join(WHAT_IF_EVENTS)}")
        is_heavy = asked.shocks or asked.events or len(asked.trades) > QUICK_TRADES
        question = AboutAccount(asked.member, asked.account, partial(_what_if, asked))
        return json_response(await (self._asking.heavy if is_heavy else self._asking.quick)(request[VIEWER], question))

    async def check(self, request: web.Request, asked: messages.CheckRequest) -> web.Response:
        """Whether a trade would be accepted, and the largest quantity that would. It changes nothing."""
        require_member(request, asked.member)
        question = AboutAccount(asked.member, asked.account, partial(Check, deal=asked.trade))
        return json_response(await self._asking.quick(request[VIEWER], question))

    async def remedy(self, request: web.Request, asked: messages.RemedyRequest) -> web.Response:
        """The trades of least value that clear an account's deficit and breaches. It changes nothing."""
        require_member(request, asked.member)
        question = AboutAccount(asked.member, asked.account, partial(Remedy, spare=asked.spare))
        return json_response(await self._asking.heavy(request[VIEWER], question))
