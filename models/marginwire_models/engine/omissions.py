"""Setting aside an event or a part of the book after a bug, telling the operator, and taking it up again."""

import math
from datetime import date

from marginwire_models.book.set_aside import Omission, Scope, Subject
from marginwire_models.market.faults import Part
from marginwire_models.market.series import Change
from marginwire_models.numerics.arrays import stable_key
from marginwire_models.otc.state import State
from marginwire_schemas.inputs import (
    Account,
    Collateral,
    Deposit,
    EndOfDay,
    Input,
    MemberInput,
    Price,
    ScaleDownRequest,
)
from marginwire_schemas.inputs.amendments import Amendment
from marginwire_schemas.outputs import Notice, Source

_OWN_IDS = ("trade_id", "termination_id", "exercise_id", "deposit_id", "request_id")
_IDS = ("margin_account", "credit_group", "asset", "instrument", "underlying", "base", "quote", "currency", "index")
_IDS_BY_TYPE = {
    "member": (),
    "account": (),
    "underlying": ("underlying",),
    "instrument": ("instrument",),
    "offset_group": ("group",),
    "stress_scenario": ("scenario",),
    "end_of_day": (),
    "rename": ("old", "new"),
}


def _subject(event: Input) -> Subject:
    kind = str(event.__struct_config__.tag)
    ids = [name for name in _OWN_IDS if hasattr(event, name)] or _IDS_BY_TYPE.get(
        kind, (*_IDS, "market_group", "date", "value_date")
    )
    return kind, *(str(value) for name in ("member", "account", *ids) if (value := getattr(event, name, None)))


def _subjects(event: Input) -> list[Subject]:
    """A `price` event may give a price, a volatility or both, and replaces only what it gives."""
    if isinstance(event, Price):
        return [(*_subject(event), name) for name in ("price", "volatility") if getattr(event, name) is not None]
    return [_subject(event)]


def _rank(event: Input) -> tuple[int, float]:
    return getattr(event, "revision", 0), event.time.timestamp()


def scope_of(state: State, event: Input) -> Scope:
    if isinstance(event, MemberInput):
        if isinstance(event, Collateral | Deposit):
            return "margin_account", event.member, event.margin_account
        is_of_one = hasattr(event, "account") and not isinstance(event, Account | Amendment | ScaleDownRequest)
        return ("account", event.member, getattr(event, "account", "")) if is_of_one else ("member", event.member)
    name = getattr(event, "underlying", None) or getattr(event, "instrument", None)
    series = state.market.instruments.get(name or "")
    return ("underlying", series.listing.id if series else name) if name else ("house",)


def set_event_aside(state: State, event: Input, source: Source, fault: str) -> None:
    subject, scope, (revision, time) = _subject(event), scope_of(state, event), _rank(event)
    reason = f"one `{subject[0]}` event was set aside after a fault in marginwire"
    for each in _subjects(event):
        state.set_aside.add(Omission(each, scope, reason, time, stable_key(repr(event)), revision=revision))
    message = (
        f"a fault in marginwire ({fault}) was met on this `{subject[0]}` event, so shard {state.outbox.shard} has set "
        "it aside. The accounts that it may concern are incomplete until it is sent again, or replaced, without a fault"
    )
    member, account = getattr(event, "member", None), scope[2] if scope[0] == "account" else None
    state.outbox.publish(Notice(member, "engine_fault", "critical", message, source, account))


def suspend(state: State, part: Part, name: str, fault: str) -> None:
    """For a fault that time alone brings. The state must then be reloaded, which takes the part out of the sums."""
    if part == "close":
        calendar, close_time = state.market.calendar, state.market.house.close_time or ""
        state.days.schedule.close_time_since = math.nextafter(
            calendar.instant(date.fromisoformat(name), close_time), math.inf
        )
    subject, what, remedy = {
        "underlying": (("underlying", name), f"{name} is neither margined nor settled", "its `underlying` event"),
        "swaps": (("curve", name), f"{name} swaps are neither margined nor settled", f"the {name} `curve`"),
        "timetable": (("house",), "the timetable for backloading has stopped", "the `house` event"),
        "close": (("end_of_day",), f"the close of {name} was left out", "`end_of_day`"),
    }[part]
    scope = subject if part == "underlying" else ("house",)
    suspends = None if part == "close" else (part, name)
    state.set_aside.add(Omission(subject, scope, f"{what} after a fault in marginwire", suspends=suspends))
    message = (
        f"after a fault in marginwire ({fault}) in shard {state.outbox.shard}, {what}. The accounts that it may "
        f"concern are incomplete; send {remedy} to have it tried again"
    )
    state.outbox.publish(Notice(None, "engine_fault", "critical", message))


def note_handled(state: State, event: Input, *, was_applied: bool, refusal: str | None) -> None:
    """An event that got through takes the place of one set aside. So does that very event, even if it is refused."""
    if isinstance(event, EndOfDay):  # only a close that runs does
        return
    rank, content = _rank(event), stable_key(repr(event))

    def is_mended(omission: Omission) -> bool:
        replaces = not (isinstance(event, Amendment) and omission.content)
        return omission.content == content or (was_applied and replaces and omission.rank <= rank)

    lifted = [each for subject in _subjects(event) for each in state.set_aside.lift(subject, is_mended)]
    if lifted and refusal:
        message = (
            f"the `{_subject(event)[0]}` event that was set aside has come again, and is now rejected: {refusal}. If "
            "it should have counted, payments were made without it, and no close will correct them"
        )
        member, account = getattr(event, "member", None), getattr(event, "account", None)
        state.outbox.publish(Notice(member, "engine_fault", "critical", message, account=account))
    for part, name in (each.suspends for each in lifted if each.suspends):
        if part == "underlying":
            state.market.touch(state.market.listings[name], Change.TERMS)
        elif part == "swaps":
            state.otc.book(name).prepare_all()
            state.otc.book(name).curve_moved()
        state.days.changed()
        state.otc.next_due = None
