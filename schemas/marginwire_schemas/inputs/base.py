"""What all input events share."""

from typing import Annotated, ClassVar

from msgspec import Meta, Struct

from marginwire_schemas.fields import (
    Id,
    Instant,
)


class Signed(Struct, kw_only=True, frozen=True, gc=False):
    sent_by: Annotated[Id, Meta(description="The person who sent it, where it is an action of the desk")] | None = None


class Input(Signed, tag_field="type", forbid_unknown_fields=True, omit_defaults=True, frozen=True, gc=False):
    topic: ClassVar[str]
    time: Instant


class MemberInput(Input, frozen=True):
    """Goes to its member's shard alone. Every other event goes to all shards."""

    member: Id


def member_of(event: Input | None) -> str | None:
    """The member whose shard an event goes to. An `approval` may name one."""
    return getattr(event, "member", None)
