"""The journal's records: the order of events that the sequencer chose, with the clock that it stamped.

A record is a list of arrays. A reader ignores fields after those that it knows, so a field with a default can be added
at an array's end without a new version.
"""

import math
import zlib
from typing import Literal

import msgspec
from msgspec import Struct

from marginwire_schemas.outputs import Source

JOURNAL_VERSION = 1


def member_number(member: str) -> int:
    """Part of the stored format: another function would move members away from their positions."""
    return zlib.crc32(member.encode())


def shard_of(member: str, shards: int) -> int:
    return member_number(member) % shards


class Entry(Struct, array_like=True, gc=False):
    """An input record as it arrived. `origin` is a topic, or a file when `partition` is None."""

    raw: bytes
    origin: str
    partition: int | None
    offset: int
    refusal: str | None = None
    original: bytes | None = None  # the FIX message that `raw` was translated from

    def source(self) -> Source:
        if self.partition is None:
            return Source(file=self.origin, line=self.offset)
        return Source(topic=self.origin, partition=self.partition, offset=self.offset)


class Alarm(Struct, array_like=True):
    """What the sequencer has to tell the operator. It travels in the journal, so it is published exactly once."""

    kind: str
    message: str
    severity: Literal["info", "warning", "critical"] = "critical"


class Visibility(Struct, array_like=True, frozen=True, gc=False):
    """What members could have seen and paid when a step was written. Call deadlines wait for it."""

    written: float  # on the wall clock, which the step's own clock is behind after an outage
    published: int  # the shard's events up to this `sequence` were committed,
    published_at: float  # by this time
    payments_until: float = math.inf  # later collateral or trades may be stuck behind an open transaction


class Step(Struct, array_like=True):
    """Events that are applied together, after which margins, calls and limits are evaluated once."""

    clock: float  # seconds since 1970; 0 leaves the shard's clock where it is
    entries: list[Entry]
    thinned: bool = False  # `requirement` and `cover` go out at most once a second per account
    partial: bool = False  # the step goes on in the next record
    alarms: list[Alarm] = []
    visibility: Visibility | None = None  # only on the wall clock


class UnreadableJournal(Exception):
    pass


_encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(list[Step]).decode


def encode_steps(steps: list[Step]) -> bytes:
    return bytes([JOURNAL_VERSION]) + _encode(steps)


def decode_steps(record: bytes) -> list[Step]:
    if record[:1] != bytes([JOURNAL_VERSION]):
        raise UnreadableJournal(
            f"its format is not version {JOURNAL_VERSION}: a later release or another program wrote it"
        )
    try:
        return _decode(memoryview(record)[1:])
    except msgspec.DecodeError as error:
        raise UnreadableJournal(f"it is damaged: {error}") from None
