"""Events that carry a person's name: who did what, and what waits for a second person."""

import hashlib
import unicodedata
from typing import Any

import msgspec
import orjson
from msgspec.structs import replace

from marginwire_models.book.desk_record import HOUSE, KEPT_ACTIONS, Action, Status
from marginwire_models.market.house_calendar import DAY_SECONDS
from marginwire_models.otc.state import State
from marginwire_schemas import inputs
from marginwire_schemas.codec import InvalidEvent
from marginwire_schemas.inputs import Approval, Input, ScaleDownRequest, member_of
from marginwire_schemas.inputs.amendments import AMENDMENTS, Amendment
from marginwire_schemas.outputs import CollateralDecision, LimitBreach, Notice, Output, Reject

LAPSE_SECONDS = DAY_SECONDS
MOST_WAITING = KEPT_ACTIONS // 4  # of a member's scale-downs, and apart from those, of the changes of parameters
PARAMETERS = {*AMENDMENTS, *AMENDMENTS.values()}
PARAMETERS |= {
    inputs.Lambda,
    inputs.ConcentrationLimit,
    inputs.OffsetGroup,
    inputs.CurveScenarios,
    inputs.StressScenario,
}


def action_id(raw: bytes) -> str:
    """From the event alone, so that its sender and every shard come to the same."""
    return hashlib.blake2b(raw, digest_size=8).hexdigest()


def action_of(state: State, raw: bytes, event: Input) -> Action:
    fields = msgspec.to_builtins(event) | ({"amend": True} if isinstance(event, Amendment) else {})
    fields.pop("sent_by", None)
    action = Action(action_id(raw), state.clock, event.sent_by, member_of(event) or HOUSE, orjson.dumps(fields))
    action.is_request = isinstance(event, ScaleDownRequest | inputs.WithdrawalRequest)
    return action


def logged(state: State, raw: bytes, event: Input) -> Action | None:
    return state.desk.actions.get(member_of(event) or HOUSE, {}).get(action_id(raw))


def has_waited(action: Action | None) -> bool:
    """Sent again, it is a repeat: one approval or refusal must not be undone, or count twice."""
    return action is not None and (action.status in ("waiting", "lapsed") or action.decided_by is not None)


def must_wait(state: State, event: Input) -> bool:
    """A feed's reference data has no name on it and does not wait, or no book could be loaded."""
    is_guarded = isinstance(event, ScaleDownRequest) or (event.sent_by is not None and type(event) in PARAMETERS)
    return is_guarded and state.market.house.four_eyes


def has_lapsed(action: Action, clock: float) -> bool:
    return action.status == "waiting" and clock > action.time + LAPSE_SECONDS


def put_off(state: State, action: Action, event: Input) -> None:
    own = state.desk.actions.get(action.member, {})
    alike = (each for each in own.values() if each.is_request == action.is_request)
    if sum(each.status == "waiting" and not has_lapsed(each, state.clock) for each in alike) >= MOST_WAITING:
        raise InvalidEvent(f"{MOST_WAITING} actions wait for a second person already; approve or decline some first")
    for each in own.values():
        if has_lapsed(each, state.clock):
            each.status = "lapsed"
    action.status = "waiting"
    state.desk.keep(action)
    kind, sender = event.__struct_config__.tag, f" from {action.sent_by}" if action.sent_by else ""
    message = (
        f"the `{kind}` event{sender} waits for a second person, and does not count until action {action.id} is approved"
    )
    if action.member or state.outbox.speaks_for_house:
        member = action.member if action.is_request else None  # its own terms are not its business yet
        state.outbox.publish(Notice(member, "approval_needed", "warning", message))


def _named_by(state: State, approval: Approval) -> Action | None:
    return state.desk.actions.get(approval.member or HOUSE, {}).get(approval.action_id)


def _person(name: str | None) -> str:
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", name or "").casefold()))


def _split_since(state: State, action: Action) -> str | None:
    """Its numbers would count in other shares than they were meant in."""
    market, fields = state.market, orjson.loads(action.event)
    name = market.names.current(fields.get("instrument") or fields.get("underlying") or "")
    listing = series.listing if (series := market.instruments.get(name)) else market.listings.get(name)
    return listing.id if listing and listing.past.splits_after(action.time) else None


def awaited_by(state: State, approval: Approval) -> Action:
    if (action := _named_by(state, approval)) is None:
        raise InvalidEvent(f"`action_id` {approval.action_id} names no action of {approval.member or 'the house'}")
    if action.status != "waiting" or has_lapsed(action, state.clock):
        status = "lapsed" if action.status == "waiting" else action.status
        raise InvalidEvent(f"`action_id` {approval.action_id} does not wait any more: its status is {status}")
    if approval.status == "approved" and _person(approval.sent_by) == _person(action.sent_by):
        raise InvalidEvent(f"`sent_by` {approval.sent_by} sent that action, so somebody else must approve it")
    if approval.status == "approved" and (name := _split_since(state, action)):
        raise InvalidEvent(
            f"{name} has been split or adjusted since that action was sent; decline it, and send another"
        )
    return action


def decide(state: State, approval: Approval) -> Action | None:
    """Return the action if it is now to be carried out."""
    known, is_declined = _named_by(state, approval), approval.status == "declined"
    if known and (known.decided_by, known.status == "declined") == (approval.sent_by, is_declined):
        return None  # a repeat
    action = awaited_by(state, approval)
    action.status, action.decided_by = "declined" if is_declined else "done", approval.sent_by
    return None if is_declined else action


def with_the_rest_as_it_stands(state: State, event: Any) -> Any:
    """A change of some fields must not undo another that was made since it was asked for."""
    match event:
        case inputs.OffsetGroup():
            held: Input | None = state.offsets.definitions.get(event.group)
        case inputs.ConcentrationLimit():
            held = state.concentration.limits.get((event.market_group, event.applies_to))
        case _:
            held = state.desk.scenarios.get(event.scenario)
    named = (name for name in ("time", *event.changes_only) if name in event.__struct_fields__)
    return replace(replace(held or event, **{name: getattr(event, name) for name in named}), changes_only=())


def as_approved(action: Action, approval: Approval) -> bytes:
    """It counts from its approval on."""
    return orjson.dumps(orjson.loads(action.event) | {"time": approval.time.isoformat()})


def note_outcome(state: State, action: Action, published: list[Output]) -> None:
    action.status, action.reason = _outcome(published)
    state.desk.keep(action)


def _outcome(published: list[Output]) -> tuple[Status, str | None]:
    for output in published:
        if isinstance(output, Reject):
            return output.status, output.reason
        if isinstance(output, CollateralDecision | LimitBreach) and output.reason:
            return "refused", output.reason
        if isinstance(output, Notice) and output.kind == "too_late":
            return "refused", output.message
    return "done", None
