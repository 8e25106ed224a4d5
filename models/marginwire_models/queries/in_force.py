"""A shard's figures, open calls and breaches, as the events that would tell of them now."""

import hashlib
from collections import defaultdict

import msgspec
import numpy as np

from marginwire_models.engine.engine import Engine
from marginwire_models.queries.desk import Desk
from marginwire_schemas.codec import encode
from marginwire_schemas.fields import time_text
from marginwire_schemas.outputs import LimitBreach, MarginCall, Output


def in_force(engine: Engine, member: str | None) -> list[Output]:
    desk, publisher, everything = Desk(engine, member), engine.publisher, np.iinfo(np.int32).max
    publisher.note_covers(desk.margin_slots)
    outputs: list[Output] = [*publisher.requirements_of(desk.slots), *publisher.covers_of(desk.margin_slots)]
    for call in desk.calls(everything):
        outputs.append(msgspec.convert(call | {"status": "overdue" if call["overdue"] else "issued"}, MarginCall))
    outputs += [msgspec.convert(x | {"account": x["enforced_on"]}, LimitBreach) for x in desk.breaches(everything)]
    for output in outputs:
        output.time = time_text(engine.clock)
    return outputs


def digests(engine: Engine) -> dict[str, bytes]:
    """Of all that is in force, by member. They do not depend on which shard holds it."""
    own = defaultdict[str, list[bytes]](list)
    for output in in_force(engine, None):
        own[getattr(output, "member", "")].append(encode(output))
    return {member: hashlib.sha256(b"".join(sorted(each))).digest() for member, each in own.items()}
