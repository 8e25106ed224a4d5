"""A snapshot as its difference from a whole one: the blocks that changed, and where the others lie in that."""

import hashlib
import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import msgspec

BLOCK_BYTES = 256 * 1024

_LENGTH = struct.Struct("<Q")

Span = tuple[int, int]  # a start and a length


class Plan(msgspec.Struct, array_like=True):
    base_end: int  # the offset after the whole snapshot's last chunk
    base_journal_offset: int
    spans: list[Span]  # in the whole snapshot; a start of −1 means the next bytes after the plan
    digest: bytes  # SHA-256 of the digests of all the blocks


def _blocks(parts: Sequence[memoryview]) -> Iterator[tuple[bytes, memoryview]]:
    """Each part is cut from its own start, so that a table that has only grown keeps its blocks."""
    for part in parts:
        for start in range(0, len(part), BLOCK_BYTES):
            yield hashlib.sha256(block := part[start : start + BLOCK_BYTES]).digest(), block


@dataclass
class Base:
    """What a writer remembers of its last whole snapshot."""

    start: int  # the offsets of its first chunk, and after its last
    end: int
    journal_offset: int
    places: dict[bytes, int]  # by a block's digest
    room: int  # in bytes, for differences; when that is used up, a whole snapshot is due

    @classmethod
    def of(cls, parts: Sequence[memoryview], offsets: list[int], journal_offset: int) -> "Base":
        places, size = dict[bytes, int](), 0
        for digest, block in _blocks(parts):
            places[digest], size = size, size + len(block)
        return cls(min(offsets), max(offsets) + 1, journal_offset, places, size)

    def difference(self, parts: Sequence[memoryview]) -> list[memoryview]:
        spans, changed, whole = list[Span](), list[memoryview](), hashlib.sha256()
        for digest, block in _blocks(parts):
            whole.update(digest)
            spans.append((self.places.get(digest, -1), len(block)))
            changed += [block] * (digest not in self.places)
        plan = msgspec.msgpack.encode(Plan(self.end, self.journal_offset, spans, whole.digest()))
        return [memoryview(_LENGTH.pack(len(plan)) + plan), *changed]


def plan_of(difference: bytes) -> tuple[Plan, memoryview]:
    end = _LENGTH.size + _LENGTH.unpack_from(difference)[0]
    return msgspec.msgpack.decode(difference[_LENGTH.size : end], type=Plan), memoryview(difference)[end:]


def applied(plan: Plan, changed: memoryview, base: bytes) -> bytes | None:
    """None if that is not the snapshot that it was made against."""
    blocks, taken, whole = list[memoryview](), 0, hashlib.sha256()
    for start, length in plan.spans:
        blocks.append(changed[taken : taken + length] if start < 0 else memoryview(base)[start : start + length])
        whole.update(hashlib.sha256(blocks[-1]).digest())
        taken += length * (start < 0)
    return b"".join(blocks) if whole.digest() == plan.digest else None
