"""Acknowledgements, proofs of delivery and stress scenarios. None of them changes a margin."""

from marginwire_models.book.desk_record import Note
from marginwire_models.engine.parameters import tell_if_outdated
from marginwire_models.margin.position_limits import exposure
from marginwire_models.otc.state import State
from marginwire_schemas.codec import InvalidEvent
from marginwire_schemas.inputs import Acknowledgement, DeliveryProof, StressScenario
from marginwire_schemas.inputs.desk import OTHERS


def _open_calls(state: State) -> dict[str, str]:
    """Each id with its member."""
    return {call.id: state.accounts.margin_accounts[slot].member for slot, call in state.calls.open.items()}


def _open_breaches(state: State) -> dict[str, str]:
    watches = (each for watched in state.position_limits.watched.values() for each in watched.items())
    slots = {watch.id: slot for slot, watch in watches if watch.opened}
    slots |= {scaling.breach_id: slot for (slot, _), scaling in state.concentration.scalings.items()}
    return {name: state.accounts.definitions[slot].member for name, slot in slots.items()}


def acknowledged_by(state: State, event: Acknowledgement) -> str:
    kind, name = ("call", event.call_id) if event.call_id else ("breach", event.breach_id or "")
    if (_open_calls if event.call_id else _open_breaches)(state).get(name) != event.member:
        raise InvalidEvent(f"`{kind}_id` {name} is not an open {kind} of member {event.member}")
    return name


def acknowledge(state: State, event: Acknowledgement) -> None:
    state.desk.acknowledged[acknowledged_by(state, event)] = Note(event.sent_by, state.clock, event.note)


def proven_by(state: State, proof: DeliveryProof) -> tuple[str, float]:
    """The breach, and the units that are proven: what the account holds now."""
    slot = state.accounts.slots.get((proof.member, proof.account), -1)
    watch = state.position_limits.watched.get(proof.underlying, {}).get(slot)
    if watch is None or not watch.opened:
        raise InvalidEvent(f"`account` {proof.account} is not above a position limit in {proof.underlying}")
    return watch.id, exposure(state.books[proof.underlying], slot)


def record_proof(state: State, proof: DeliveryProof) -> None:
    breach, units = proven_by(state, proof)
    state.desk.proofs[breach] = Note(proof.sent_by, state.clock, proof.note, units)


def forget_notes(state: State) -> None:
    """Of calls and breaches that have ended."""
    desk = state.desk
    if desk.acknowledged or desk.proofs:
        still_open = _open_calls(state) | _open_breaches(state)
        desk.acknowledged = {name: note for name, note in desk.acknowledged.items() if name in still_open}
        desk.proofs = {name: note for name, note in desk.proofs.items() if name in still_open}


def store_scenario(state: State, scenario: StressScenario) -> None:
    held = state.desk.scenarios.get(scenario.scenario)
    if held and scenario.time < held.time:
        return tell_if_outdated(state, scenario)
    names = [name for name in scenario.moves if name != OTHERS]
    if wrong := next((name for name in names if name in state.market.instruments), None):
        raise InvalidEvent(f"`moves` names {wrong}, which is an instrument")
    for name in names:
        state.listing(name, "moves")
    state.desk.scenarios[scenario.scenario] = scenario
    return None
