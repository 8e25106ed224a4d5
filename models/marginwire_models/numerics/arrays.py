"""Arrays that grow, and sets of row numbers that kernels can add to."""

import hashlib
import math
import struct
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from marginwire_models.numerics.compiled import inline, kernel

Table = NDArray[Any]
Slots = NDArray[np.int64]
Floats = NDArray[np.float64]
Number = TypeVar("Number", float, Floats)  # one number, or a column of them
Whole = TypeVar("Whole", int, Slots)


def record(**fields: Any) -> np.dtype[Any]:
    return np.dtype(list(fields.items()), align=True)


def packing(dtype: np.dtype[np.void]) -> struct.Struct:
    """To write one record of whole numbers and floats."""
    codes = {"<i4": "i", "<i8": "q", "<f8": "d"}
    packed = struct.Struct("<" + "".join(codes[dtype[name].str] for name in dtype.names or ()))
    assert packed.size == dtype.itemsize
    return packed


def with_room(table: Table, rows: int) -> Table:
    """The table itself if it has that many rows; otherwise a larger copy, with zeros in the new rows."""
    if rows <= len(table):
        return table
    larger = np.zeros((max(rows, len(table) * 3 // 2 + 4), *table.shape[1:]), table.dtype)
    if len(table):
        as_bytes(larger)[: len(table)] = as_bytes(table)
    return larger


_counting: Slots = np.arange(1 << 16)


def first_slots(count: int) -> Slots:
    """0 to count − 1, without the cost of making them for every small step. Not to be written to."""
    return _counting[:count] if count <= len(_counting) else np.arange(count)


def aligned_empty(shape: tuple[int, ...]) -> Floats:
    """It starts on a cache line, so that no vector load straddles two."""
    memory = np.empty((size := math.prod(shape)) + 8)
    start = -memory.ctypes.data % 64 // 8
    return memory[start : start + size].reshape(shape)


def aligned(rows: Floats) -> Floats:
    placed = aligned_empty(rows.shape)
    placed[:] = rows
    return placed


def as_bytes(table: Table) -> Table:
    """NumPy copies records field by field, and blocks of bytes many times as fast."""
    return table.view(f"V{table.itemsize}")


def copied(table: Table) -> Table:
    whole: Table = as_bytes(table).copy().view(table.dtype)
    return whole


def take_rows(table: Table, rows: Table) -> Table:
    taken: Table = as_bytes(table)[rows].view(table.dtype)
    return taken


def stable_key(text: str) -> int:
    """64 bits that stand for a text, the same in every process and release."""
    return int.from_bytes(hashlib.blake2b(text.encode(), digest_size=8).digest(), "little", signed=True)


class SlotSet:
    """Row numbers in the order they were added. No operation costs more than the set's own size.

    Column 0 of `array` is the count and then the members; column 1 says for each slot whether it is one.
    """

    def __init__(self) -> None:
        self.array: Slots = np.zeros((8, 2), np.int64)

    def __len__(self) -> int:
        return int(self.array[0, 0])

    def allow(self, slots: int) -> None:
        self.array = with_room(self.array, slots + 1)

    def add(self, slot: int) -> None:
        add_slot(self.array, slot)

    def add_all(self, slots: Slots) -> None:
        _add_slots(self.array, slots)

    def members(self) -> Slots:
        return self.array[1 : len(self) + 1, 0].copy()

    def drain(self) -> Slots:
        """Empty the set, and return its members in ascending order."""
        members = take_slots(self.array)
        members.sort()
        return members


@inline
def add_slot(array: Slots, slot: int) -> None:
    if not array[slot, 1]:
        array[slot, 1] = 1
        array[0, 0] += 1
        array[array[0, 0], 0] = slot


@kernel
def _add_slots(array: Slots, slots: Slots) -> None:
    for slot in slots:
        add_slot(array, slot)


@kernel
def take_slots(array: Slots) -> Slots:
    members = np.empty(array[0, 0], np.int64)
    for place in range(len(members)):
        members[place] = array[place + 1, 0]
        array[members[place], 1] = 0
    array[0, 0] = 0
    return members
