"""Margin, calls and limits after hypothetical events. They run through the real engine, on a copy."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import msgspec
import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from marginwire_models.engine.engine import Engine
from marginwire_models.market.rows import mark_of
from marginwire_models.market.series import Kind, Listing
from marginwire_models.otc.state import State
from marginwire_models.queries.account import margin_slot_of, standing
from marginwire_models.queries.breakdown import Row
from marginwire_models.queries.fork import Fork
from marginwire_models.queries.headroom import headroom
from marginwire_schemas.codec import InvalidEvent, encode
from marginwire_schemas.fields import Id, Move, Quantity, Quote, RateShift, VolatilityShift, time_text
from marginwire_schemas.journal import Entry, Step
from marginwire_schemas.outputs import LimitBreach, MarginCall, OtcStatus, Output, Reject

Event = dict[str, Any]

# After any price that the service takes, so that a hypothetical one is never the older.
LATER_SECONDS = 61
HYPOTHETICAL = ("trade", "otc_trade", "position", "price", "fx", "curve", "collateral", "lambda")


class Deal(Struct, forbid_unknown_fields=True):
    """A hypothetical trade; without a price, at the mark."""

    instrument: Id
    quantity: Quantity
    price: Quote | None = None


class Shock(Struct, forbid_unknown_fields=True):
    """Of one underlying, or of all. `price` is a fraction; `volatility` is added, and `rates` to every curve."""

    underlying: Id | None = None
    price: Move = 0
    volatility: VolatilityShift = 0
    rates: RateShift = 0


def trade_events(engine: Engine, slot: int, deals: Sequence[Deal]) -> list[Event]:
    state, events = engine.state, []
    owner = state.accounts.definitions[slot]
    for number, deal in enumerate(deals):
        price = mark(state, deal.instrument) if deal.price is None else deal.price
        terms = {"instrument": deal.instrument, "quantity": deal.quantity, "price": price}
        events.append(
            {"type": "trade", "trade_id": str(number), "member": owner.member, "account": owner.account, **terms}
        )
    return events


def mark(state: State, name: str) -> float:
    name = state.market.names.current(name)
    series, listing = state.market.instruments.get(name), state.market.listings.get(name)
    price = mark_of(state.market, series) if series else listing.quote.price if listing else 0.0
    if math.isnan(price):
        raise InvalidEvent(f"{name} has no mark; give the trade a `price`")
    return price


class WhatIf:
    """It takes all that it needs from the engine at once, so that the engine may go on while it is answered."""

    def __init__(
        self, engine: Engine, slots: Sequence[int], events: Sequence[Event], shocks: Sequence[Shock] = ()
    ) -> None:
        state, current = engine.state, engine.state.market.names.current
        shocks = [replace(each, underlying=each.underlying and current(each.underlying)) for each in shocks]
        self._events, self._shocks, self._only = events, shocks, None
        if unknown := [x.underlying for x in shocks if x.underlying and x.underlying not in state.market.listings]:
            raise InvalidEvent(f"`underlying` {unknown[0]} is not known")
        names = [
            current(name)
            for event in events
            for field in ("instrument", "asset")
            if isinstance(name := event.get(field), str)
        ]
        if not shocks and all(event.get("type") == "trade" for event in events):
            self._only = {
                series.listing.id if (series := state.market.instruments.get(name)) else name for name in names
            }
        margin_slots = {margin_slot_of(engine, slot) for slot in slots}
        self._fork = Fork(engine, sorted({*margin_slots, *_margin_accounts_named(state, events)}), self._only)
        for name in names:
            self._fork.take(name)
        self._before = {slot: self._standing(engine, slot) for slot in slots}

    def _standing(self, engine: Engine, slot: int) -> Row:
        return standing(engine, slot) | {"headroom": headroom(engine.state, slot, self._only)}

    def answers(self) -> list[Row]:
        """Before and after, for each of the accounts. The events come first, then the shocks."""
        fork, shocks = self._fork, self._shocks
        outputs = _run(fork, self._events, 0, partial=bool(shocks))
        fork.state.market.highest_volatility = math.inf  # a shock may add to a higher one that was implied
        for number, shock in enumerate(shocks, 1):
            moves = [event for each in fork.state.market.listings.values() for event in _shocked(each, shock)]
            moves += _shifted_curves(fork.state, shock.rates) if shock.rates else []
            outputs += _run(fork, moves, number, partial=number < len(shocks))
        return [self._answer(fork.slots[slot], before, outputs) for slot, before in self._before.items()]

    def answer(self) -> Row:
        [only] = self.answers()
        return only

    def _answer(self, own: int, before: Row, outputs: list[Output]) -> Row:
        owner, after = self._fork.state.accounts.definitions[own], self._standing(self._fork.engine, own)
        for part in ("requirement", "cover") if self._only is not None else ():  # about what was not copied
            after[part]["warnings"] = list(dict.fromkeys(after[part]["warnings"] + before[part]["warnings"]))
        names = (owner.account, owner.margin_account or owner.account)
        concerning = [
            each
            for each in outputs
            if (isinstance(each, MarginCall) and (each.member, each.margin_account) == (owner.member, names[1]))
            or (isinstance(each, LimitBreach) and each.member == owner.member and each.account in names)
        ]
        identity = {"member": owner.member, "account": owner.account, "currency": owner.currency}
        return identity | {"before": before, "after": after, "events": msgspec.to_builtins(concerning)}


def what_if(engine: Engine, slots: Sequence[int], events: Sequence[Event], shocks: Sequence[Shock] = ()) -> list[Row]:
    return WhatIf(engine, slots, events, shocks).answers()


def _margin_accounts_named(state: State, events: Sequence[Event]) -> Iterator[int]:
    accounts = state.accounts
    for event in events:
        if (slot := accounts.slots.get((str(event.get("member")), str(event.get("account"))))) is not None:
            yield int(accounts.table["margin_account"][slot])
        if (
            slot := accounts.margin_slots.get((str(event.get("member")), str(event.get("margin_account"))))
        ) is not None:
            yield slot


def _run(fork: Fork, events: Sequence[Event], round_number: int, *, partial: bool) -> list[Output]:
    entries = []
    for number, event in enumerate(events, 1):
        if event.get("type") not in HYPOTHETICAL or event.get("action", "new") != "new":
            raise InvalidEvent(f"event {number}: a what-if takes only new {', '.join(HYPOTHETICAL)} events")
        time = fork.state.clock + (0 if "trade" in event["type"] else LATER_SECONDS + round_number)
        event = event | {"backloaded": False} if event["type"] == "otc_trade" else event
        event = event | {"confirmed": True} if event["type"] in ("price", "fx", "curve") else event  # never suspect
        entries.append(Entry(encode(event | {"time": time_text(time)}), "what-if", None, number))
    outputs = fork.engine.step(Step(0.0, entries, partial=partial))
    for output in outputs:
        if isinstance(output, Reject):
            raise InvalidEvent(output.reason.removesuffix("; the event is applied when it arrives").replace(" yet", ""))
        if isinstance(output, OtcStatus) and output.reason:
            raise InvalidEvent(f"trade {output.trade_id} would not be novated: {output.reason}")
    return outputs


def _shocked(listing: Listing, shock: Shock) -> Iterator[Event]:
    """A new price, even an unchanged one, also takes options from their quotes to their model values."""
    if shock.underlying not in (None, listing.id):
        return
    has_price = not math.isnan(listing.quote.price)
    if has_price:
        yield {"type": "price", "instrument": listing.id, "price": moved_price(listing.quote.price, shock.price)}
    for series in listing.series.values():
        quote = series.quote
        if series.kind == Kind.OPTION and shock.volatility and not math.isnan(quote.volatility):
            yield {"type": "price", "instrument": series.id, "volatility": max(quote.volatility + shock.volatility, 0)}
        elif series.kind != Kind.OPTION and not (has_price or quote.expired or math.isnan(quote.price)):
            yield {"type": "price", "instrument": series.id, "price": moved_price(quote.price, shock.price)}


def _shifted_curves(state: State, shift: float) -> list[Event]:
    return [
        {"type": "curve", "currency": currency, "index": index, "points": (points + np.array([0, shift])).tolist()}
        for (currency, index), (_, points) in state.market.curves.items()
    ]


def moved_price(price: float, move: float) -> float:
    return price + abs(price) * move
