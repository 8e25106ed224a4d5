"""The members that move from one shard to another, and the slots that their accounts get there."""

from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

import numpy as np

from marginwire_models.engine.stored import StoredAccounts
from marginwire_models.numerics.arrays import Table, take_rows
from marginwire_schemas.journal import shard_of

Value = TypeVar("Value")
Key = TypeVar("Key", bound=tuple[Any, ...])


class Renumbering:
    """Of accounts, or of margin accounts. Each method leaves out those that stay behind."""

    def __init__(self, moves: list[bool], first: int) -> None:
        self.old = np.flatnonzero(moves)
        self._table = np.full(len(moves), -1)
        self._table[self.old] = first + np.arange(len(self.old))
        self.new: dict[int, int] = dict(zip(self.old.tolist(), self._table[self.old].tolist(), strict=True))

    def slots(self, slots: Iterable[int]) -> list[int]:
        return [self.new[each] for each in slots if each in self.new]

    def keys(self, by_slot: Mapping[int, Value]) -> dict[int, Value]:
        return {self.new[slot]: value for slot, value in by_slot.items() if slot in self.new}

    def firsts(self, tuples: Iterable[Key]) -> list[Key]:
        return list(self.first_keys(dict.fromkeys(tuples)))

    def first_keys(self, mapping: Mapping[Key, Value]) -> dict[Key, Value]:
        """The keys are tuples that begin with a slot."""
        moved = ((key, (self.new[key[0]], *key[1:]), value) for key, value in mapping.items() if key[0] in self.new)
        return {getattr(key, "_make", tuple)(new): value for key, new, value in moved}  # type: ignore[misc]

    def rows(self, table: Table, column: str = "account") -> Table:
        rows = take_rows(table, self._table[table[column]] >= 0)
        rows[column] = self._table[rows[column]]
        return rows


class Movers:
    def __init__(self, source: StoredAccounts, target: StoredAccounts, shard: int, shards: int) -> None:
        self.shard, self.shards = shard, shards
        self.accounts = Renumbering([self.has(each.member) for each in source.accounts], len(target.accounts))
        self.margins = Renumbering([self.has(each[0]) for each in source.margin_accounts], len(target.margin_accounts))

    def has(self, member: str) -> bool:
        return shard_of(member, self.shards) == self.shard
