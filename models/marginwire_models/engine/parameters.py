"""Telling the operator when a new definition drops a risk parameter, or eases one as a slip of the hand would."""

from functools import cache

import msgspec

from marginwire_models.book.set_aside import Subject
from marginwire_models.otc.state import State
from marginwire_schemas.fields import EARLIEST
from marginwire_schemas.inputs.amendments import Definition
from marginwire_schemas.outputs import Notice, Severity

EASED_BY = 2  # a parameter that is more than halved, or more than doubled, in the direction that lowers a margin
_EASED_BY_FALLING = {"price_range", "volatility_range", "min_price_move", "haircut", "fx_haircut", "risk_coefficient"}
_EASED_BY_RISING = {"listed_shares", "open_interest", "daily_volume", "call_minutes", "stale_minutes"}
_EASED_BY_RISING |= {"call_threshold", "call_threshold_ratio", "call_increase_ratio", "suspect_ranges"}
_SELDOM_CHANGED = {"currency", "kind", "price_scale", "market_group", "credit_group", "time_zone", "close_time"}
_SELDOM_CHANGED |= {"multiplier", "expiry", "settlement", "right", "strike", "exercise", "on", "model"}


@cache
def _defaults(kind: type[Definition]) -> dict[str, object]:
    fields = (each for each in msgspec.structs.fields(kind) if not each.required)
    return {each.name: each.default_factory() if callable(each.default_factory) else each.default for each in fields}


def tell_of_changes(state: State, subject: Subject, before: Definition, after: Definition) -> None:
    if before.time == EARLIEST and not any(getattr(before, x) != y for x, y in _defaults(type(before)).items()):
        return  # it only stood in for this one
    defaults, dropped, eased = _defaults(type(after)), [], []
    for name in after.__struct_fields__:
        old, new = getattr(before, name), getattr(after, name)
        if old == new or name == "time":
            continue
        if name in ("holidays", "dividends"):  # those that have passed leave the list in the usual course
            today = state.market.calendar.day_of(state.clock)
            if not new and any(getattr(each, "ex_date", each) >= today for each in old):
                dropped.append(f"`{name}`")
        elif name in defaults and new == defaults[name]:
            dropped.append(f"`{name}` (it was {_text(old)})")
        elif old is not None and _is_eased(name, old, new):
            eased.append(f"`{name}` from {_text(old)} to {_text(new)}")
    what = "the house" if len(subject) == 1 else f"{subject[0]} {subject[-1]}"
    if dropped:
        message = f"{what} no longer has its {', '.join(dropped)}; to change only some fields, send `amend`: true"
        _tell(state, subject, "parameter_dropped", "critical", message)
    if eased:
        _tell(state, subject, "unusual_input", "warning", f"{what} has changed {', '.join(eased)}")


def _is_eased(name: str, old: float, new: float) -> bool:
    if name in _EASED_BY_FALLING:
        return new < old / EASED_BY
    if name in _EASED_BY_RISING:
        return new > old * EASED_BY > 0 or (name == "suspect_ranges" and not new)
    return name in _SELDOM_CHANGED


def _text(value: object) -> str:
    return f"{value:.10g}" if isinstance(value, float) else msgspec.json.encode(value).decode().strip('"')[:100]


def _tell(state: State, subject: Subject, kind: str, severity: Severity, message: str) -> None:
    if subject[0] in ("member", "account"):
        account = subject[2] if subject[0] == "account" else None
        state.outbox.publish(Notice(subject[1], kind, severity, message, account=account))
    else:
        state.outbox.tell_house(kind, severity, message)
