"""The parameters in force, and the event that changes some of them."""

import math
from decimal import Decimal
from typing import Annotated, Any, Literal

import msgspec
import orjson
from msgspec import Meta, Struct

from marginwire_models.engine.engine import Engine
from marginwire_models.otc.state import State
from marginwire_models.queries.breakdown import Row
from marginwire_schemas.codec import INPUT_BY_TYPE, InvalidEvent
from marginwire_schemas.fields import EARLIEST, Id
from marginwire_schemas.inputs import Input, Lambda, Member

Kind = Literal["underlying", "member", "lambda", "house", "offset_group", "concentration_limit", "stress_scenario"]
_NAMED_BY = {"underlying": "underlying", "member": "member", "lambda": "credit_group", "offset_group": "group"}
_NAMED_BY |= {"concentration_limit": "market_group", "stress_scenario": "scenario"}
_AMENDED = ("house", "member", "underlying")
_NO_PARAMETERS = ("time", "sent_by", "changes_only")


class Subject(Struct, forbid_unknown_fields=True):
    kind: Annotated[Kind, Meta(description="The type of event that holds the parameter")]
    name: Annotated[Id, Meta(description="The underlying, member, credit group, group or scenario")] | None = None

    @property
    def member(self) -> str | None:
        return self.name if self.kind == "member" else None


class ParameterChange(Subject):
    """Change some parameters, and leave the others as they are."""

    changes: Annotated[dict[str, Any], Meta(max_length=50, description="By field; 15% may stand for 0.15")] = {}


def _in_force(state: State, subject: Subject, applies_to: object = "all") -> Input | None:
    accounts, name = state.accounts, subject.name or ""
    match subject.kind:
        case "house":
            return state.market.house
        case "underlying":
            return listing.definition if (listing := state.market.listings.get(name)) else None
        case "member":
            return accounts.members.get(name) or (Member(EARLIEST, name) if name in accounts.of_member else None)
        case "lambda":
            return Lambda(EARLIEST, name, held.value if (held := accounts.lambdas.get(name)) else 1)
        case "offset_group":
            return state.offsets.definitions.get(name)
        case "concentration_limit":
            return state.concentration.limits.get((name, str(applies_to)))
    return state.desk.scenarios.get(name)


def _ids(subject: Subject) -> Row:
    if (subject.name is None) != (subject.kind == "house"):
        raise InvalidEvent("`name` is required for all but the house, which has none")
    return {"type": subject.kind} | ({_NAMED_BY[subject.kind]: subject.name} if subject.name else {})


def _fields(subject: Subject) -> list[str]:
    names = ["value"] if subject.kind == "lambda" else INPUT_BY_TYPE[subject.kind].__struct_fields__
    return [name for name in names if name not in (*_NO_PARAMETERS, *_ids(subject))]


def _require_known(subject: Subject, held: Input | None) -> None:
    if held is None and subject.kind in _AMENDED:
        raise InvalidEvent(f"{subject.kind} {subject.name} is not known")


def parameters_of(engine: Engine, subject: Subject) -> Row:
    """Every field that can be changed, with its value; null for one that has none."""
    fields, held = _fields(subject), _in_force(engine.state, subject)
    _require_known(subject, held)
    return {"parameters": {name: msgspec.to_builtins(getattr(held, name, None)) for name in fields}}


def _finite(number: float) -> float:
    if not math.isfinite(number):  # JSON would make it a null, which means the default
        raise ValueError
    return number


def _as_meant(name: str, value: Any) -> Any:
    """Of text, as a form or a command line gives it."""
    if not isinstance(value, str):
        return value
    try:
        if (text := value.strip()).endswith("%"):
            return _finite(float(Decimal(text[:-1]) / 100))
        is_json = text.startswith(("[", "{")) or text in ("null", "true", "false")
        return orjson.loads(text) if is_json else text
    except (ValueError, ArithmeticError, RecursionError):
        raise InvalidEvent(f"`{name}` is {value[:40]!r}: expected a percentage, or valid JSON") from None


def change_event(state: State, change: ParameterChange) -> Row:
    fields, changes = _fields(change), {name: _as_meant(name, value) for name, value in change.changes.items()}
    if not changes or changes.keys() - fields:
        wrong = f"`{min(changes.keys() - fields)[:40]}` is no parameter" if changes else "`changes` is empty"
        raise InvalidEvent(f"{wrong}; choose from {', '.join(fields)}")
    _require_known(change, held := _in_force(state, change, changes.get("applies_to", "all")))
    if change.kind in _AMENDED:
        return _ids(change) | {"amend": True} | changes
    kept = {name: value for name, value in msgspec.to_builtins(held or {}).items() if name in fields}
    return _ids(change) | kept | changes | ({"changes_only": [*changes]} if held and change.kind != "lambda" else {})
