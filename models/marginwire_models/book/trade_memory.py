"""What each trade id has booked, so that repeats, replaces and cancels count once.

An id is kept as a 128-bit digest in an open-addressing table, so its size does not depend on its text and a
snapshot is one array.
"""

import hashlib
import struct
import weakref
from functools import lru_cache
from typing import Any

import numpy as np

from marginwire_models.numerics.arrays import Slots, Table, as_bytes, packing, record, take_rows
from marginwire_models.numerics.compiled import kernel
from marginwire_schemas.inputs import Trade
from marginwire_schemas.journal import member_number

# `instrument`, `quantity` and `price` are as sent, and all 0 for a cancel. `series` and `booked_quantity` are what
# taking the trade back must undo. `event_time` is this version's, and `traded_at` the earliest of any version.
# `owner` says which shard it moves to; it is 0 in release 0.1's rows, which go to all.
TRADE = record(
    high="i8",
    low="i8",
    revision="i8",
    instrument="i8",
    quantity="f8",
    price="f8",
    series="i8",
    booked_quantity="i8",
    booked_cost="i8",
    event_time="f8",
    booked_time="f8",
    traded_at="f8",
    owner="i8",
)

ALIAS = -1  # as a revision: `instrument` and `booked_cost` hold the digest of another id of the same trade
SUPERSEDED = 2**53 + 1  # above any revision that an event can have

# Copying a table to a larger one stops margining for a quarter of a second per million rows. So a large table takes
# room far ahead, which costs addresses only: the system gives a page when it is first written.
LARGE_ROWS, ROOM_AHEAD_ROWS = 100_000, 20_000_000

_start_hash = hashlib.blake2b(digest_size=16).copy
_halves = struct.Struct("<qq").unpack
_pack_into = packing(TRADE).pack_into
_BYTES, _WORDS = TRADE.itemsize, TRADE.itemsize // 8


def _hashed(member: str, account: str, trade_id: str, kind: str = "") -> bytes:
    state = _start_hash()
    state.update(f"{kind}{len(member)} {len(account)} {member}{account}{trade_id}".encode())
    return state.digest()


def digest(member: str, account: str, trade_id: str, kind: str = "") -> tuple[int, int]:
    return _halves(_hashed(member, account, trade_id, kind))


def digests(trades: list[Trade]) -> Slots:
    """A row of two halves for each."""
    hashed = [_hashed(each.member, each.account, each.trade_id) for each in trades]
    return np.frombuffer(b"".join(hashed), "<i8").reshape(-1, 2)


@lru_cache(4096)
def owner_of(member: str) -> int:
    return member_number(member) + 1


class TradeMemory:
    """Single rows are read and written through plain views, which cost a fraction of a call into NumPy or a kernel."""

    def __init__(self, trades: Table | None = None) -> None:
        self.forgotten_until = 0.0  # the latest time of any trade that has been forgotten
        self.next_forgetting = 0.0
        self.traces: dict[float, Slots] = {}  # by when they were forgotten: half of each digest, in order
        self._lent: list[weakref.ref[Table]] = []
        self._load(np.zeros(0, TRADE) if trades is None else trades)

    def _load(self, trades: Table) -> None:
        self._table, self._count = trades, len(trades)
        self._move()
        self._reindex()

    def _move(self, coming: int = 0) -> None:
        """To a new table, with room for more."""
        room = coming + self._count // 2 + (4 if self._count < LARGE_ROWS else ROOM_AHEAD_ROWS)
        table = np.zeros(self._count + room, TRADE)
        as_bytes(table)[: self._count] = as_bytes(self._table)[: self._count]
        self._table, self._lent, self._bytes = table, [], table.view(np.uint8).data
        self._words = self._bytes.cast("q")

    def _reindex(self, coming: int = 0) -> None:
        self._index = np.zeros(1 << (2 * (self._count + coming) + 64).bit_length(), np.int32)
        self._places, self._mask = self._index.data, len(self._index) - 1
        if self._count:
            _index_rows(self._table, 0, self._count, self._index, False)

    @property
    def trades(self) -> Table:
        """Read-only; see `to_change`."""
        view = self._table[: self._count]
        view.flags.writeable = False
        return view

    def lend(self) -> memoryview:
        """The trades' bytes for a snapshot, uncopied: new trades go after them, and any other change copies first."""
        view = self.trades.view(np.uint8)
        self._lent = [*(each for each in self._lent if each() is not None), weakref.ref(view)]
        return view.data

    def to_change(self) -> Table:
        if any(each() is not None for each in self._lent):
            self._move()
        self._lent = []
        return self._table[: self._count]

    @property
    def size_bytes(self) -> int:
        written = self._table if len(self._table) < ROOM_AHEAD_ROWS else self.trades
        return written.nbytes + self._index.nbytes

    def find(self, high: int, low: int) -> int:
        """The trade's row in `trades`, or −1."""
        places, words, place = self._places, self._words, low & self._mask
        while (row := places[place] - 1) >= 0 and (words[row * _WORDS + 1] != low or words[row * _WORDS] != high):
            place = (place + 1) & self._mask
        return row

    def resolve(self, key: tuple[int, int]) -> tuple[tuple[int, int], int]:
        """The digest that an id's aliases lead to, and its row or −1."""
        while (row := self.find(*key)) >= 0 and self._table["revision"][row] == ALIAS:
            key = int(self._table["instrument"][row]), int(self._table["booked_cost"][row])
        return key, row

    def point(self, row: int, alias: tuple[int, int], target: tuple[int, int], clock: float, member: str) -> None:
        self.remember(row, (*alias, ALIAS, target[0], 0.0, 0.0, 0, 0, target[1], 0.0, clock, 0.0, owner_of(member)))

    def remember(self, row: int, trade: tuple[Any, ...]) -> None:
        """Store a TRADE record over the row that `find` gave, or as a new one."""
        if row >= 0:
            self.to_change()[row] = trade
            return
        if self._count == len(self._table):
            self._move()
        _pack_into(self._bytes, self._count * _BYTES, *trade)
        places, place = self._places, trade[1] & self._mask
        while places[place]:
            place = (place + 1) & self._mask
        places[place] = self._count = self._count + 1
        if 2 * self._count > self._mask:
            self._reindex()

    def remember_new(self, trades: Table) -> int:
        """Store TRADE records up to the first whose digest is known, and return how many that is."""
        start, end = self._count, self._count + len(trades)
        if end > len(self._table):
            self._move(len(trades))
        if 2 * end > self._mask:
            self._reindex(len(trades))
        as_bytes(self._table)[start:end] = as_bytes(trades)
        self._count = _index_rows(self._table, start, end, self._index, True)
        return self._count - start

    def replace_all(self, field: str, old: int, new: int) -> None:
        if len(rows := np.flatnonzero(self.trades[field] == old)):
            self.to_change()[field][rows] = new

    def has_trace(self, low: int) -> bool:
        """Whether this is an id that has been forgotten lately."""
        return any(low in each[np.searchsorted(each, low) :][:1] for each in self.traces.values())

    def forget(self, booked_before: float, traces_before: float) -> None:
        old = self.trades["booked_time"] < booked_before
        self.traces = {time: each for time, each in self.traces.items() if time >= traces_before}
        if old.any():
            self.traces[booked_before] = np.sort(
                np.append(self.traces.get(booked_before, self.trades["low"][:0]), self.trades["low"][old])
            )
            self.forgotten_until = max(self.forgotten_until, float(self.trades["event_time"][old].max()))
            self._load(take_rows(self.trades, ~old))


@kernel
def _index_rows(table: Table, start: int, end: int, index: Table, may_repeat: bool) -> int:
    """Return the first row whose digest is there already, or `end`. If none can be, no other row need be read."""
    for row in range(start, end):
        high, low = table[row]["high"], table[row]["low"]
        place = low & (len(index) - 1)
        while index[place]:
            if may_repeat and table[index[place] - 1]["low"] == low and table[index[place] - 1]["high"] == high:
                return row
            place = (place + 1) & (len(index) - 1)
        index[place] = row + 1
    return end
