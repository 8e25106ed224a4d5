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
from marginwire_models.queries.directory import account_slots, held_events, members
from marginwire_models.queries.what_if import mark
from marginwire_schemas.codec import InvalidEvent
from marginwire_schemas.fields import time_text
from marginwire_schemas.outputs import OtcStatus, Reject

HOLDINGS = ("position", "trade", "otc_trade")
ESTIMATED = (*HOLDINGS, "account", "underlying", "instrument", "price", "fx", "curve")

Located = Sequence[tuple[str, Row]]


class Estimate:
    """Each account holds only what the events give it. One that is in the book keeps its currency, λ, RC and tiers.

    An event comes with where it was read. Definitions and prices fill only what the book lacks. `unread` is what the
    file has lost already.
    """

    def __init__(
        self, events: Located, unread: list[str], member: str | None = None, currency: str | None = None
    ) -> None:
        self.member, self._events, self._unread, self._currency = member, events, unread, currency
        self._copies: list[tuple[Copy, set[str]]] = []
        self._owners: dict[str, set[str]] = {}  # by account of the file: the members that have one of that name
        self._elsewhere = {event["member"] for _, event in events if "member" in event}

    def take(self, engine: Engine) -> None:
        """The first shard also takes the members that none has."""
        strangers = {event.get("account") for _, event in self._events}
        for member, account in engine.state.accounts.slots if self.member is None else ():
            if account in strangers:
                self._owners.setdefault(account, set()).add(member)
        if (own := self._elsewhere & members(engine)) or not self._copies:
            self._copies.append((Copy(engine, []), own))
            self._elsewhere -= own

    def answer(self) -> Row:
        accounts, problems, time = list[Row](), list(self._unread), 0.0
        self._copies[0][1].update(self._elsewhere)
        for account in sorted({x.get("account", "") for _, x in self._events if x.get("member") in self._elsewhere}):
            if known := self._owners.get(account):
                problems.append(
                    f"account {account} is margined without its λ and risk coefficient, since the file does not say "
                    f"that it is of member {' or '.join(sorted(known)[:5])}; name the member"
                )
        for copy, own in (each for each in self._copies if each[1]):
            engine = copy.open()
            events = [
                (where, event) for where, event in self._events if "member" not in event or event["member"] in own
            ]
            owners = sorted({(event["member"], event["account"]) for _, event in events if event["type"] in HOLDINGS})
            problems += self._apply(engine, events, owners)
            accounts += [statement(engine, slot) for owner in owners for slot in account_slots(engine, *owner)]
            time = max(time, engine.clock)
        if not accounts:
            raise InvalidEvent(f"the file gives no position or trade{': ' + problems[0] if problems else ''}")
        accounts = [each | {"complete": each["complete"] and not problems} for each in accounts]
        about = {"time": time_text(time), "complete": all(each["complete"] for each in accounts)}
        return about | {"accounts": accounts, "problems": list(dict.fromkeys(problems))}

    def _apply(self, engine: Engine, events: Located, owners: list[tuple[str, str]]) -> list[str]:
        """Return what could not be counted."""
        state, now = engine.state, {"time": time_text(engine.clock)}
        state.outbox.shard = 0  # so that it reports on the market's events too
        taken = [(where, x) for where, x in events if x["type"] in HOLDINGS or not _is_known(state, x)]
        defined = {*state.accounts.slots, *((x["member"], x["account"]) for _, x in taken if x["type"] == "account")}
        taken = [
            ("a new account", self._account(state, *each, events)) for each in owners if each not in defined
        ] + taken
        at_once = {"otc_trade": {"backloaded": False}}
        outputs = send(
            engine, *(orjson.dumps(_mark(state, x) | x | now | at_once.get(x["type"], {})) for _, x in taken)
        )
        lost = {x.source.line: x.reason for x in outputs if isinstance(x, Reject) and x.status == "rejected"}
        lost |= {x.line: f"{name} is not known" for x, name in held_events(engine) if x.file == "copy"}
        swaps = [f"swap {x.trade_id}: {x.reason}" for x in outputs if isinstance(x, OtcStatus) and x.reason]
        return [f"{taken[line - 1][0]}: {reason}" for line, reason in sorted(lost.items()) if line] + swaps

    def _account(self, state: State, member: str, account: str, events: Located) -> Row:
        """In the currency that was asked for; or else the member's, or that of what it holds."""
        own = [state.accounts.definitions[slot].currency for slot in state.accounts.of_member.get(member, [])]
        names = [x.get("instrument", "") for _, x in events if (x.get("member"), x.get("account")) == (member, account)]
        series = filter(None, map(state.market.instruments.get, names))
        listings = [*(each.listing for each in series), *filter(None, map(state.market.listings.get, names))]
        currencies = [
            self._currency,
            *own,
            *(each.definition.currency for each in listings),
            *state.accounts.currencies,
        ]
        return {
            "type": "account",
            "member": member,
            "account": account,
            "currency": next(filter(None, currencies), "EUR"),
        }


def _mark(state: State, event: Row) -> Row:
    """For a position that has no price. Without a mark either, it is rejected for that."""
    if event["type"] != "position" or "price" in event:
        return {}
    try:
        return {"price": mark(state, event["instrument"])}
    except InvalidEvent:
        return {}


def _is_known(state: State, event: Row) -> bool:
    market, kind = state.market, event["type"]
    if kind == "account":
        return (event["member"], event["account"]) in state.accounts.slots
    if kind == "fx":
        return not math.isnan(market.fx.rate(event["base"], event["quote"]))
    if kind == "curve":
        return (event["currency"], event.get("index")) in market.curves
    name = market.names.current(event.get("instrument") or event["underlying"])
    series, listing = market.instruments.get(name), market.listings.get(name)
    if kind != "price":
        return bool(series or listing)
    return not math.isnan(mark_of(market, series) if series else listing.quote.price if listing else math.nan)
