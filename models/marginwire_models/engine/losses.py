"""Rows of a file that never counted. With no sender to read a `reject`, the accounts themselves must show it."""

import orjson

from marginwire_models.book.set_aside import Omission, Scope
from marginwire_models.engine.engine import Engine
from marginwire_models.engine.omissions import scope_of
from marginwire_schemas import inputs
from marginwire_schemas.codec import INPUT_BY_TYPE, InvalidEvent, decode
from marginwire_schemas.outputs import Reject

_HELD_OR_OWED = (
    inputs.Trade,
    inputs.Position,
    inputs.Exercise,
    inputs.OtcTrade,
    inputs.OtcTermination,
    inputs.Collateral,
)


def mark_incomplete(engine: Engine, scope: Scope, reason: str) -> None:
    """From the next step on."""
    state = engine.state
    if scope[0] == "underlying":
        name = state.market.names.current(scope[1])
        scope = ("underlying", series.listing.id if (series := state.market.instruments.get(name)) else name)
    state.set_aside.add(Omission(("lost row", *scope), scope, reason))


def lost_by(engine: Engine, reject: Reject) -> Scope | None:
    """Whom a rejected event concerns, if it would have changed what they hold."""
    try:
        event = decode(reject.event.encode())[0]
    except InvalidEvent:
        return _claimed(engine, reject.event)
    return scope_of(engine.state, event) if isinstance(event, _HELD_OR_OWED) else None


def _claimed(engine: Engine, text: str) -> Scope | None:
    try:
        fields = orjson.loads(text)
        kind, owner = INPUT_BY_TYPE.get(fields["type"], inputs.Trade), (fields.get("member"), fields.get("account"))
        if kind not in _HELD_OR_OWED:
            return None
        return ("account", *owner) if owner in engine.state.accounts.slots else ("house",)
    except (ValueError, TypeError, KeyError):
        return ("house",)


def waiting_for_accounts(engine: Engine) -> int:
    """How many of the events that are still held would change what an account holds."""
    return sum(isinstance(each.event, _HELD_OR_OWED) for each in engine.state.held)
