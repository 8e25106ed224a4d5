"""Reference events with `amend`, which change only the fields that they name. A null returns one to its default."""

from typing import Any, ClassVar, get_type_hints

import msgspec

from marginwire_schemas.inputs.base import Input, MemberInput
from marginwire_schemas.inputs.reference import Account, House, Instrument, Member, Underlying

Definition = House | Member | Account | Underlying | Instrument

IDS: dict[type[Input], tuple[str, ...]] = {
    House: (),
    Member: ("member",),
    Account: ("member", "account"),
    Underlying: ("underlying",),
    Instrument: ("instrument",),
}


class Amendment:
    """Each kind has the tag and the fields of the event that it amends, but only the ids are required."""

    __slots__ = ()
    amends: ClassVar[type[Definition]]

    def named(self) -> dict[str, Any]:
        fields: dict[str, Any] = msgspec.to_builtins(self)
        return {name: value for name, value in fields.items() if name not in ("type", "time", *IDS[self.amends])}


def _amendment_of(kind: type[Input]) -> type[Input]:
    base, hints = MemberInput if issubclass(kind, MemberInput) else Input, get_type_hints(kind, include_extras=True)
    own = [name for name in kind.__struct_fields__ if name not in base.__struct_fields__]
    fields: list[Any] = [(name, hints[name]) for name in own if name in IDS[kind]]
    fields += [(name, hints[name] | None | msgspec.UnsetType, msgspec.UNSET) for name in own if name not in IDS[kind]]
    made: Any = msgspec.defstruct(
        f"{kind.__name__}Amendment",
        fields,
        bases=(base, Amendment),
        namespace={"topic": kind.topic, "amends": kind},
        tag=kind.__struct_config__.tag,
        frozen=True,
    )
    return made  # type: ignore[no-any-return]


AMENDMENTS = {kind: _amendment_of(kind) for kind in IDS}
