"""Events that carry a person's name: who did what, and what waits for a second person."""

import hashlib

import msgspec
import orjson

from marginwire_models.book.desk_record import HOUSE, KEPT_ACTIONS, Action, Status
from marginwire_models.market.house_calendar import DAY_SECONDS
from marginwire_models.otc.state import State
from marginwire_schemas import inputs
from marginwire_schemas.codec import InvalidEvent
from marginwire_schemas.inputs import Approval, Input, ScaleDownRequest, member_of
from marginwire_schemas.inputs.amendments import AMENDMENTS, Amendment
from marginwire_schemas.outputs import CollateralDecision, LimitBreach, Notice, Output, Reject

LAPSE_SECONDS = DAY_SECONDS
MOST_WAITING = KEPT_ACTIONS // 2
PARAMETERS = {*AMENDMENTS, *AMENDMENTS.values()}
PARAMETERS |= {inputs.Lambda, inputs.ConcentrationLimit, inputs.OffsetGroup, inputs.CurveScenarios}


def action_id(raw: bytes) -> str:
    """From the event alone, so that its sender and every shard come to the same."""
    return hashlib.blake2b(raw, digest_size=8).hexdigest()


def action_of(state: State, raw: bytes, event: Input) -> Action:
    fields = msgspec.to_builtins(event) | ({"amend": True} if isinstance(event, Amendment) else {})
    fields.pop("sent_by", None)
    return Action(action_id(raw), state.clock, event.sent_by, member_of(event) or HOUSE, orjson.dumps(fields))


def logged(state: State, raw: bytes, event: Input) -> Action | None:
    return state.desk.actions.get(member_of(event) or HOUSE, {}).get(action_id(raw))


def must_wait(state: State, event: Input) -> bool:
    """A feed's reference data has no name on it and does not wait, or no book could be loaded."""
    is_guarded = isinstance(event, ScaleDownRequest) or (event.sent_by is not None and type(event) in PARAMETERS)
    return is_guarded and state.market.house.four_eyes


def has_lapsed(action: Action, clock: float) -> bool:
    return action.status == "waiting" and clock > action.time + LAPSE_SECONDS


def put_off(state: State, action: Action, event: Input) -> None:
    own = state.desk.actions.get(action.member, {})
    if sum(each.status == "waiting" and not has_lapsed(each, state.clock) for each in own.values()) >= MOST_WAITING:
        raise InvalidEvent(f"{MOST_WAITING} actions wait for a second person already; approve or decline some first")
    for each in own.values():
        if has_lapsed(each, state.clock):
            each.status = "lapsed"
    action.status = "waiting"
    state.desk.keep(action)
    kind, sender = event.__struct_config__.tag, f" from {action.sent_by}" if action.sent_by else ""
    message = (
        f"a `{kind}` event{sender} waits for a second person, and does not count until action {action.id} is approved"
    )
    if action.member or state.outbox.speaks_for_house:
        member = (
            action.member if isinstance(event, ScaleDownRequest) else None
        )  # its own terms are not its business yet
        state.outbox.publish(Notice(member, "approval_needed", "warning", message))


def _named_by(state: State, approval: Approval) -> Action | None:
    return state.desk.actions.get(approval.member or HOUSE, {}).get(approval.action_id)


def awaited_by(state: State, approval: Approval) -> Action:
    if (action := _named_by(state, approval)) is None:
        raise InvalidEvent(f"`action_id` {approval.action_id} names no action of {approval.member or 'the house'}")
    if action.status != "waiting" or has_lapsed(action, state.clock):
        status = "lapsed" if action.status == "waiting" else action.status
        raise InvalidEvent(f"`action_id` {approval.action_id} does not wait any more: its status is {status}")
    if approval.status == "approved" and (approval.sent_by or "").casefold() == (action.sent_by or "").casefold():
        raise InvalidEvent(f"`sent_by` {approval.sent_by} sent that action, so somebody else must approve it")
    return action


def decide(state: State, approval: Approval) -> Action | None:
    """Return the action if it is now to be carried out."""
    known, is_declined = _named_by(state, approval), approval.status == "declined"
    if known and (known.decided_by, known.status == "declined") == (approval.sent_by, is_declined):
        return None  # a repeat
    action = awaited_by(state, approval)
    action.status, action.decided_by = "declined" if is_declined else "done", approval.sent_by
    return None if is_declined else action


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
