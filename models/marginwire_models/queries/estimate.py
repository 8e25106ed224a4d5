"""The margin of positions that are not booked, on the book's market and parameters."""

import math
from collections.abc import Sequence

import orjson

from marginwire_models.engine.engine import Engine
from marginwire_models.market.rows import mark_of
from marginwire_models.otc.state import State
from marginwire_models.queries.account import statement
from marginwire_models.queries.breakdown import Row
from marginwire_models.queries.copies import Copy, send
from marginwire_models.queries.directory import account_slots, held_events
from marginwire_schemas.fields import time_text
from marginwire_schemas.outputs import Reject

HOLDINGS = ("position", "trade", "otc_trade")
ESTIMATED = (*HOLDINGS, "account", "underlying", "instrument", "price", "fx", "curve")


class Estimate:
    """Each account holds only what the events give it. One that is in the book keeps its currency, λ, RC and tiers.

    An event comes with where it was read. Definitions and prices fill only what the book lacks.
    """

    def __init__(self, engine: Engine, events: Sequence[tuple[str, Row]], currency: str | None) -> None:
        self._copy, self._events, self._currency = Copy(engine, []), events, currency

    def answer(self) -> tuple[list[Row], list[str]]:
        """The accounts, and what could not be counted."""
        engine = self._copy.open()
        engine.state.outbox.shard = 0  # so that it reports on the market's events too
        holdings = [event for _, event in self._events if event["type"] in HOLDINGS]
        owners = dict.fromkeys((event["member"], event["account"]) for event in holdings)
        taken = [(where, x) for where, event in self._events if (x := self._as_applied(engine, event))]
        defined = {(x["member"], x["account"]) for _, x in taken if x["type"] == "account"}
        new = [each for each in owners if each not in engine.state.accounts.slots and each not in defined]
        taken = [("a new account", self._account(engine, *each, holdings)) for each in new] + taken
        outputs = send(engine, *(orjson.dumps(event) for _, event in taken))
        lost = {x.source.line: x.reason for x in outputs if isinstance(x, Reject) and x.status == "rejected"}
        lost |= {x.line: f"{name} is not known" for x, name in held_events(engine) if x.file == "copy"}
        problems = [f"{taken[line - 1][0]}: {reason}" for line, reason in sorted(lost.items()) if line]
        accounts = [statement(engine, slot) for owner in sorted(owners) for slot in account_slots(engine, *owner)]
        return accounts, problems

    def _as_applied(self, engine: Engine, event: Row) -> Row | None:
        state, now = engine.state, {"time": time_text(engine.clock)}
        if event["type"] in HOLDINGS:
            return event | now | ({"backloaded": False} if event["type"] == "otc_trade" else {})
        return None if _is_known(state, event) else event | now

    def _account(self, engine: Engine, member: str, account: str, holdings: list[Row]) -> Row:
        """In the currency that was asked for; or else the member's, or that of what it holds."""
        state = engine.state
        own = [state.accounts.definitions[slot].currency for slot in state.accounts.of_member.get(member, [])]
        names = (x.get("instrument", "") for x in holdings if (x["member"], x["account"]) == (member, account))
        listings = (
            x.listing if (x := state.market.instruments.get(name)) else state.market.listings.get(name)
            for name in names
        )
        held = [each.definition.currency for each in listings if each]
        currency = self._currency or next(iter(own + held + state.accounts.currencies), "EUR")
        return {
            "type": "account",
            "time": time_text(engine.clock),
            "member": member,
            "account": account,
            "currency": currency,
        }


def _is_known(state: State, event: Row) -> bool:
    market, kind = state.market, event["type"]
    if kind == "account":
        return (event["member"], event["account"]) in state.accounts.slots
    if kind == "fx":
        return not math.isnan(market.fx.rate(event["base"], event["quote"]))
    if kind == "curve":
        return (event["currency"], event.get("index")) in market.curves
    name = event.get("instrument") or event["underlying"]
    series, listing = market.instruments.get(name), market.listings.get(name)
    if kind != "price":
        return bool(series or listing)
    return not math.isnan(mark_of(market, series) if series else listing.quote.price if listing else math.nan)
