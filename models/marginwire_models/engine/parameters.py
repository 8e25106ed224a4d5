"""Telling the operator when a new definition drops a risk parameter, or eases one as a slip of the hand would."""

from collections.abc import Container
from functools import cache

import msgspec

from marginwire_models.book.set_aside import Subject
from marginwire_models.otc.state import State
from marginwire_models.rules.suspects import RATE_JUMP
from marginwire_schemas.fields import EARLIEST
from marginwire_schemas.inputs import Dividend, Input, Underlying
from marginwire_schemas.inputs.amendments import Definition
from marginwire_schemas.outputs import Notice, Severity

EASED_BY = 2  # a parameter that is more than halved, or more than doubled, in the direction that lowers a margin
LARGE_DIVIDEND = 0.1  # of the price
_NAMING = ("instrument", "underlying", "account", "margin_account", "member", "group", "scenario")
_EASED_BY_FALLING = {"price_range", "volatility_range", "min_price_move", "haircut", "fx_haircut", "risk_coefficient"}
_EASED_BY_FALLING |= {"look_ahead_days", "extreme_move", "extreme_cover", "calendar_spread", "short_option_minimum"}
_EASED_BY_FALLING |= {"fx_range"}
_EASED_BY_RISING = {"listed_shares", "open_interest", "daily_volume", "call_minutes", "stale_minutes"}
_EASED_BY_RISING |= {"call_threshold", "call_threshold_ratio", "call_increase_ratio", "suspect_ranges"}
_SELDOM_CHANGED = {"currency", "kind", "price_scale", "market_group", "credit_group", "time_zone", "close_time"}
_SELDOM_CHANGED |= {"multiplier", "expiry", "settlement", "right", "strike", "exercise", "on", "model", "issuer"}


@cache
def _defaults(kind: type[Definition]) -> dict[str, object]:
    fields = (each for each in msgspec.structs.fields(kind) if not each.required)
    return {each.name: each.default_factory() if callable(each.default_factory) else each.default for each in fields}


def tell_if_outdated(state: State, event: Input, *, at_any_age: bool = False) -> None:
    """Of an event that a newer one overrules. Within the window that is mere disorder; beyond it, perhaps a slip."""
    if event.time > EARLIEST and (at_any_age or event.time.timestamp() < state.days.horizon(state.clock)):
        member, kind = getattr(event, "member", None), event.__struct_config__.tag
        name = next(filter(None, (getattr(event, each, None) for each in _NAMING)), "the house")
        message = (
            f"the `{kind}` event of {name} at {event.time.isoformat()} is older than the one in force, and is left out"
        )
        if member or state.outbox.speaks_for_house:
            state.outbox.publish(Notice(member, "too_late", "warning", message))


def tell_of_changes(
    state: State, subject: Subject, before: Definition, after: Definition, meant: Container[str]
) -> None:
    """An amendment has given the fields that are `meant` a value, so those are not dropped, whatever that is."""
    if (
        before.time == EARLIEST
        and not (subject == ("house",) and state.books)
        and not any(getattr(before, x) != y for x, y in _defaults(type(before)).items())
    ):
        return  # it only stood in for this one
    defaults, dropped, eased = _defaults(type(after)), [], []
    for name in after.__struct_fields__:
        old, new = getattr(before, name), getattr(after, name)
        if old == new or name == "time":
            continue
        if isinstance(after, Underlying) and name == "dividends" and (amount := _large_dividend(state, after, old)):
            eased.append(f"a dividend to {amount:.10g}")
        elif name in ("holidays", "dividends"):  # those that have passed leave the list in the usual course
            today = state.market.calendar.day_of(state.clock)
            if not new and name not in meant and any(getattr(each, "ex_date", each) >= today for each in old):
                dropped.append(f"`{name}`")
        elif name in defaults and new == defaults[name] and name not in meant:
            dropped.append(f"`{name}` (it was {_text(old)})")
        elif _is_eased(name, old, new):
            eased.append(f"`{name}` from {_text(old)} to {_text(new)}")
    what = "the house" if len(subject) == 1 else f"{subject[0]} {subject[-1]}"
    if dropped:
        message = f"{what} no longer has its {', '.join(dropped)}; an event with `amend` keeps what it does not name"
        _tell(state, subject, "parameter_dropped", "critical", message)
    if eased:
        _tell(state, subject, "unusual_input", "warning", f"{what} has changed {', '.join(eased)}")


def _large_dividend(state: State, underlying: Underlying, before: Container[Dividend]) -> float:
    most = LARGE_DIVIDEND * state.market.listings[underlying.underlying].quote.price
    return max((each.amount for each in underlying.dividends if each not in before and each.amount > most), default=0)


def _is_eased(name: str, old: float | None, new: float | None) -> bool:
    if old is None or new is None:  # a member that joins a credit group takes that group's λ
        return name == "credit_group" or (name == "haircut" and new == 0)
    if name in ("dividend_yield", "loan_rate"):
        return abs(new - old) > RATE_JUMP
    if name in _EASED_BY_FALLING:
        return new < old / EASED_BY
    if name in _EASED_BY_RISING:
        return new > old * EASED_BY or (name == "suspect_ranges" and not new)
    return name in _SELDOM_CHANGED


def _text(value: object) -> str:
    return f"{value:.10g}" if isinstance(value, float) else msgspec.json.encode(value).decode().strip('"')[:100]


def _tell(state: State, subject: Subject, kind: str, severity: Severity, message: str) -> None:
    if subject[0] in ("member", "account"):
        account = subject[2] if subject[0] == "account" else None
        state.outbox.publish(Notice(subject[1], kind, severity, message, account=account))
    else:
        state.outbox.tell_house(kind, severity, message)
