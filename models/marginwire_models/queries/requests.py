"""What a person asks the desk to do, and the event that does it. What the engine would reject is refused here."""

import math
from collections.abc import Callable
from typing import Annotated, Any, Literal, NamedTuple, get_type_hints

import msgspec
import orjson
from msgspec import Meta, Struct

from marginwire_models.book.held import NotYetKnown
from marginwire_models.engine import actions, amendments, balances, desk_notes, payments, reference
from marginwire_models.engine.engine import Engine
from marginwire_models.market.trusted import all_suspects
from marginwire_models.otc.state import State
from marginwire_models.queries.breakdown import Row
from marginwire_models.queries.parameters import ParameterChange, change_event
from marginwire_schemas import inputs
from marginwire_schemas.codec import InvalidEvent, decode
from marginwire_schemas.fields import Id, time_text
from marginwire_schemas.inputs import Input
from marginwire_schemas.inputs.amendments import AMENDMENTS


class Confirmation(Struct, forbid_unknown_fields=True):
    """Say that a suspect price, volatility, FX rate or curve is true."""

    name: Annotated[Id, Meta(description="As the list of suspect prices has it")]
    value: Annotated[float, Meta(description="The suspect value, so that a later one is not confirmed unseen")]
    what: Literal["price", "volatility", "fx", "curve"] = "price"


class Request(NamedTuple):
    takes: type[Struct]
    summary: str
    is_for_members: bool = False


_TYPE_OF: dict[type[Struct], str] = {}


def _like(kind: type[Input], summary: str, *, is_for_members: bool = False) -> Request:
    """It takes the event's own fields, but for its time and its sender."""
    hints, fields = get_type_hints(kind, include_extras=True), msgspec.structs.fields(kind)
    own: list[Any] = [(x.name, hints[x.name], x.default) for x in fields if x.name not in ("time", "sent_by")]
    takes = msgspec.defstruct(f"New{kind.__name__}", own, forbid_unknown_fields=True, omit_defaults=True)
    _TYPE_OF[takes] = str(kind.__struct_config__.tag)
    return Request(takes, summary, is_for_members)


REQUESTS = {
    "parameter": Request(ParameterChange, "Change some parameters, and leave the others as they are."),
    "deposit": _like(inputs.Deposit, "Book a deposit of collateral."),
    "withdrawal": _like(inputs.WithdrawalRequest, "Ask to withdraw collateral.", is_for_members=True),
    "confirmation": Request(Confirmation, "Confirm that a suspect price, volatility, FX rate or curve is true."),
    "payment": _like(inputs.Payment, "Say that an account's cash of one day is paid, or has failed."),
    "acknowledgement": _like(inputs.Acknowledgement, "Acknowledge a call or a breach, with a note."),
    "delivery-proof": _like(inputs.DeliveryProof, "Record a proof of delivery."),
    "scale-down": _like(
        inputs.ScaleDownRequest, "Ask for a concentration tier to be scaled down.", is_for_members=True
    ),
    "approval": _like(inputs.Approval, "Approve or decline an action that waits for a second person."),
}


def _verify_deposit(state: State, deposit: inputs.Deposit) -> None:
    balances.pledging_slot(state, deposit)
    balances.require_unused_id(state, deposit)


def _verify_withdrawal(state: State, request: inputs.WithdrawalRequest) -> None:
    state.margin_slot(request.member, request.margin_account)
    balances.require_unused_id(state, request)


def _verify_names(state: State, event: inputs.OffsetGroup | inputs.StressScenario) -> None:
    field = "underlyings" if isinstance(event, inputs.OffsetGroup) else "moves"
    for name in (each for each in getattr(event, field) if each != inputs.desk.OTHERS):
        state.listing(name, field)
    if isinstance(event, inputs.OffsetGroup):
        reference.require_ungrouped(state, event)


_VERIFY: dict[type[Input], Callable[[State, Any], object]] = {
    **dict.fromkeys(AMENDMENTS.values(), amendments.require_valid),
    inputs.Deposit: _verify_deposit,
    inputs.WithdrawalRequest: _verify_withdrawal,
    inputs.Payment: payments.pay_day_of,
    inputs.Acknowledgement: desk_notes.acknowledged_by,
    inputs.DeliveryProof: desk_notes.proven_by,
    inputs.ScaleDownRequest: lambda state, event: state.concentration.requested(event),
    inputs.Approval: actions.awaited_by,
    inputs.OffsetGroup: _verify_names,
    inputs.StressScenario: _verify_names,
}


def _confirming(state: State, asked: Confirmation) -> Row:
    """The suspect event again, with its own time: it is no fresher for being true, and overrules no later one."""
    market = state.market
    suspect = next((x for x in all_suspects(market) if (x.name, x.what) == (asked.name, asked.what)), None)
    if suspect is None:
        raise InvalidEvent(f"the {asked.what} of {asked.name} is not suspect")
    if not math.isclose(suspect.value, asked.value, rel_tol=1e-6):
        raise InvalidEvent(
            f"`value` is not the suspect {asked.what} of {asked.name}, which is now {suspect.value:.10g}"
        )
    if asked.what in ("fx", "curve"):
        rates = {f"{x.base}/{x.quote}": x for x in market.fx.quotes()}
        curves = {key[1] or key[0]: market.curves[key][0] for key in market.trusted_curves}
        fields: Row = msgspec.to_builtins((rates if asked.what == "fx" else curves)[asked.name])
        return fields | {"confirmed": True}
    quote = (market.instruments.get(asked.name) or market.listings[asked.name]).quote
    value, time = max(quote.suspects, key=lambda each: each[1]) if quote.suspects else (suspect.value, suspect.time)
    return {"type": "price", "time": time_text(time), "instrument": asked.name, asked.what: value, "confirmed": True}


def event_for(engine: Engine, asked: Any, sent_by: str, now: float | None) -> bytes:
    """Of one of the REQUESTS, checked against the shard of its member. Without `now`, at the engine's own time."""
    state = engine.state
    if isinstance(asked, ParameterChange):
        fields = change_event(state, asked)
    elif isinstance(asked, Confirmation):
        fields = _confirming(state, asked)
    else:
        fields = {"type": _TYPE_OF[type(asked)]} | msgspec.to_builtins(asked)
    try:
        raw = orjson.dumps({"type": None, "time": time_text(now or engine.clock)} | fields | {"sent_by": sent_by})
    except orjson.JSONEncodeError as error:
        raise InvalidEvent(f"a value is too large or too deeply nested: {error}") from None
    event, unknown = decode(raw)
    if unknown:
        raise InvalidEvent(f"`{unknown[0]}` is not a field")
    try:
        if verify := _VERIFY.get(type(event)):
            verify(state, event)
    except NotYetKnown as missing:
        raise InvalidEvent(str(missing).removesuffix(" yet")) from None
    return raw
