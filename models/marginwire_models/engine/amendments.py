"""The events that define the house, members, accounts, underlyings and instruments: whole, or as amendments."""

from collections.abc import Callable, Container, Iterable
from contextlib import suppress
from typing import Any

import msgspec
from msgspec.structs import replace

from marginwire_models.book.amended import Amended, Change
from marginwire_models.book.held import Need, NotYetKnown
from marginwire_models.book.set_aside import Subject
from marginwire_models.clearing.splits import apply_split
from marginwire_models.engine import definitions, reference
from marginwire_models.engine.parameters import tell_if_outdated, tell_of_changes
from marginwire_models.market.series import Listing, Series
from marginwire_models.otc.state import State
from marginwire_schemas.codec import InvalidEvent, convert, encode
from marginwire_schemas.fields import EARLIEST
from marginwire_schemas.inputs import Account, Adjustment, House, Instrument, Member, Split, Underlying
from marginwire_schemas.inputs.amendments import IDS, Definition
from marginwire_schemas.outputs import Notice

SETTERS: dict[type[Definition], Callable[[State, Any], Iterable[Need] | None]] = {
    House: reference.set_house,
    Member: reference.set_member,
    Account: reference.set_account,
    Underlying: definitions.set_underlying,
    Instrument: definitions.set_instrument,
}


def define(state: State, event: Definition) -> Iterable[Need] | None:
    """It replaces the amendments from before its own time."""
    subject = _subject(type(event), event)
    amended = state.amended.get(subject)
    if amended and event.time >= amended.base.time:
        earlier = (x for each in amended.changes if each.time <= event.time for x in each.fields.items())
        given = msgspec.to_builtins(event)
        undone = [
            name for name, value in earlier if value is not None and encode(given.get(name, value)) != encode(value)
        ]
        later = [each for each in amended.changes if each.time > event.time]
        amended = Amended(event, _stamp(state, subject, event.time.timestamp()), later) if later else None
        made_known = _set(state, subject, amended.merged(_listing(state, subject)) if amended else event, amended)
        if undone and subject[0] not in ("member", "account"):
            state.outbox.tell_house("parameter_dropped", "warning", _undone_text(subject, undone))
        elif undone:
            state.outbox.publish(Notice(subject[1], "parameter_dropped", "warning", _undone_text(subject, undone)))
        return made_known
    return _set(state, subject, event, amended)


def _undone_text(subject: Subject, fields: list[str]) -> str:
    return f"a whole definition of {' '.join(subject)} has undone an amendment of `{'`, `'.join(fields)}`"


def amend(state: State, event: Any) -> Iterable[Need] | None:
    """Of what is not defined yet, it is the definition if it has all that one needs, and is held otherwise."""
    subject, time = _subject(event.amends, event), event.time.timestamp()
    amended = state.amended.get(subject) or _as_it_stands(state, subject) or _as_new(subject, event)
    named = event.named()
    if event.time < amended.base.time:
        held = _in_force(state, subject)
        if any(msgspec.to_builtins(getattr(held, name, None)) != value for name, value in named.items()):
            tell_if_outdated(state, event, at_any_age=True)
        return None
    amended = amended.with_change(Change(event.time, _stamp(state, subject, time), named))
    meant = [name for name, value in named.items() if value is not None]
    return _set(state, subject, amended.merged(_listing(state, subject)), amended, meant)


def require_valid(state: State, event: Any) -> None:
    """Of an amendment, with the fields that it leaves as they are."""
    subject, time = _subject(event.amends, event), event.time.timestamp()
    if amended := state.amended.get(subject) or _as_it_stands(state, subject):
        amended.with_change(Change(event.time, time, event.named())).merged(_listing(state, subject))


def split(state: State, event: Split | Adjustment) -> list[Need]:
    """Amendments that overtook it have carried the other fields over in old shares."""
    made_known, listing = apply_split(state, event), state.market.listings[event.underlying]
    for subject, amended in state.amended.items():
        if _listing(state, subject) is listing and any(x.time >= event.time for x in amended.changes):
            with suppress(InvalidEvent):  # it cannot be corrected any more
                SETTERS[type(amended.base)](state, amended.merged(listing))
    return made_known


def forget_amendments(state: State) -> None:
    state.amended = {subject: each for subject, each in state.amended.items() if _in_force(state, subject)}


def _set(
    state: State, subject: Subject, definition: Definition, amended: Amended | None, meant: Container[str] = ()
) -> Iterable[Need] | None:
    before, priced = _in_force(state, subject), _priced(state, subject)
    made_known = SETTERS[type(definition)](state, definition)
    if amended:
        state.amended[subject] = amended
    else:
        state.amended.pop(subject, None)
    if before and definition.time < before.time and replace(definition, time=before.time) != before:
        tell_if_outdated(state, definition)
    elif before and _priced(state, subject) is priced and (after := _in_force(state, subject)):
        tell_of_changes(state, subject, before, after, meant)
    return made_known


def _subject(kind: type[Definition], event: Any) -> Subject:
    return str(kind.__struct_config__.tag), *(getattr(event, name) for name in IDS[kind])


def _priced(state: State, subject: Subject) -> Listing | Series | None:
    market, (kind, *ids) = state.market, subject
    if kind == "instrument":
        return market.instruments.get(ids[0]) or next(reversed(market.settled.get(ids[0], ())), None)
    return market.listings.get(ids[0]) if kind == "underlying" else None


def _listing(state: State, subject: Subject) -> Listing | None:
    priced = _priced(state, subject)
    return priced.listing if isinstance(priced, Series) else priced


def _stamp(state: State, subject: Subject, time: float) -> float:
    return listing.past.stamp(time) if (listing := _listing(state, subject)) else time


def _in_force(state: State, subject: Subject) -> Definition | None:
    accounts, (kind, *ids) = state.accounts, subject
    if kind == "house":
        return state.market.house
    if kind == "member":
        return accounts.members.get(ids[0])
    if kind == "account":
        slot = accounts.slots.get((ids[0], ids[1]))
        return None if slot is None else accounts.definitions[slot]
    return priced.definition if (priced := _priced(state, subject)) else None


def _as_it_stands(state: State, subject: Subject) -> Amended | None:
    if (priced := _priced(state, subject)) and priced.sent:
        return Amended(priced.sent[0], priced.sent[1], [])
    held = _in_force(state, subject)
    return Amended(held, held.time.timestamp(), []) if held else None


def _as_new(subject: Subject, event: Any) -> Amended:
    """The base is dated as early as can be, so that a definition that comes late still goes under the amendment."""
    fields = {name: value for name, value in event.named().items() if value is not None}
    ids = dict(zip(IDS[event.amends], subject[1:], strict=True))
    try:
        base = convert(fields | ids | {"time": event.time}, event.amends)
    except InvalidEvent as error:
        if " is required" not in str(error):
            raise
        raise NotYetKnown(subject[0], subject if subject[0] == "account" else ("market", subject[1])) from None
    return Amended(replace(base, time=EARLIEST), event.time.timestamp(), [])
