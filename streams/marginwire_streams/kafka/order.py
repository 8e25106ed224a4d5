"""The header that keeps a file's order across topics.

Kafka orders nothing between topics, so `send` numbers its records in a header, and the sequencer lets them into the
journal by those numbers. Records without the header pass straight through.
"""

import struct
from typing import NamedTuple

from confluent_kafka import Message

HEADER = "marginwire-order"

_FORMAT = struct.Struct("<QQ?")


class Place(NamedTuple):
    run: int
    number: int
    step_goes_on: bool

    def header(self) -> list[tuple[str, str | bytes | None]]:
        return [(HEADER, _FORMAT.pack(*self))]


def place_of(message: Message) -> Place | None:
    for name, value in message.headers() or ():  # type: ignore[str-unpack]
        if name == HEADER and isinstance(value, bytes) and len(value) == _FORMAT.size:
            return Place._make(_FORMAT.unpack(value))
    return None
