"""Offset groups. A *leg* is one cell's gain at each price of the grid, and a *pair* is one account in one group.

A pair's legs are chained in the order of their underlyings' ids, so its credit does not depend on how they came.
"""

from collections.abc import Iterable

import numpy as np

from marginwire_models.book.accounts import Accounts
from marginwire_models.book.underlying_book import UnderlyingBook
from marginwire_models.market.market import Market
from marginwire_models.market.series import Change
from marginwire_models.numerics.arrays import (
    Floats,
    Slots,
    SlotSet,
    Table,
    add_slot,
    aligned,
    record,
    take_slots,
    with_room,
)
from marginwire_models.numerics.compiled import kernel
from marginwire_models.numerics.money import FINE, MAX_VALUE, rounded
from marginwire_models.pricing.lanes import WIDTH, doubles, flat_view, fma, load, smaller, smallest
from marginwire_models.rules import charges
from marginwire_schemas.inputs import OffsetGroup

# Amounts are in the account's currency. A leg's last gain is that of the extreme fall. `room` is its change value above
# its short option minimum. `next` is a leg's number, and leg 0 ends a chain.
POINTS = 2 * WIDTH
LEG = record(pair="i4", next="i4", rank="i4", extreme_up="f8", loss="f8", room="f8")
PAIR = record(account="i4", first="i4", credit="i8")


class Group:
    def __init__(self, definition: OffsetGroup) -> None:
        self.definition = definition
        self.legs: Table = np.zeros(1, LEG)
        self.gains: Floats = np.zeros((1, POINTS))
        self.pairs: Table = np.zeros(0, PAIR)
        self.pair_of: dict[int, int] = {}
        self.changed = SlotSet()  # pairs
        self.legs_of: dict[str, dict[int, int]] = {name: {} for name in definition.underlyings}  # by account
        self._ranks = {name: rank for rank, name in enumerate(sorted(definition.underlyings))}
        self._count = 1

    def link(self, book: UnderlyingBook) -> None:
        """Give each new cell its leg. If all are new, the book was loaded afresh, and some accounts may have left."""
        own, known, cells = self.legs_of[book.listing.id], len(book.legs), book.positions.cell_of
        if not known and own:
            old = np.fromiter(own.values(), np.int64)
            self.gains[old] = self.legs["extreme_up"][old] = self.legs["loss"][old] = self.legs["room"][old] = 0
            self.changed.add_all(self.legs["pair"][old].astype(np.int64))
        accounts = book.positions.cells["account"][known : len(cells)].tolist()
        if new := [each for each in accounts if each not in own]:
            self._add(own, new, self._ranks[book.listing.id])
        book.legs = np.append(book.legs, np.array([own[each] for each in accounts], np.int64))

    def _add(self, own: dict[int, int], accounts: list[int], rank: int) -> None:
        first, self._count = self._count, self._count + len(accounts)
        pairs = np.array([self.pair_of.setdefault(each, len(self.pair_of)) for each in accounts])
        own.update(zip(accounts, range(first, self._count), strict=True))
        self.legs, self.pairs = with_room(self.legs, self._count), with_room(self.pairs, len(self.pair_of))
        if len(self.gains) < self._count:
            self.gains = aligned(with_room(self.gains, self._count))
        self.changed.allow(len(self.pairs))
        self.pairs["account"][pairs] = accounts
        _chain(self.legs, self.pairs, pairs, first, rank)

    def credit_of(self, account: int) -> int:
        return int(self.pairs["credit"][self.pair_of[account]]) if account in self.pair_of else 0


class Offsets:
    def __init__(self, market: Market, accounts: Accounts, books: dict[str, UnderlyingBook]) -> None:
        self.definitions: dict[str, OffsetGroup] = {}  # with those that are dissolved, for their times
        self.group_of: dict[str, Group] = {}  # by underlying
        self.changed: dict[str, Group] = {}
        self._market, self._accounts, self._books = market, accounts, books

    def define(self, definition: OffsetGroup) -> None:
        held, self.definitions[definition.group] = self.definitions.get(definition.group), definition
        old = self.group_of[held.underlyings[0]] if held and held.underlyings else None
        if old and {*old.definition.underlyings} == {*definition.underlyings}:
            old.definition, self.changed[definition.group] = definition, old
            old.changed.add_all(np.arange(len(old.pair_of)))
            return
        if old:
            pairs = old.pairs[: len(old.pair_of)]
            self._accounts.table["offset_credit"][pairs["account"]] -= pairs["credit"]
            self._accounts.changed.add_all(pairs["account"].astype(np.int64))
            self.changed.pop(definition.group, None)
        left = old.definition.underlyings if old else ()
        for name in left:
            del self.group_of[name]
        self.enter(definition)
        for name in (*left, *definition.underlyings):
            if book := self._books.get(name):
                book.legs = book.legs[:0]
                self._market.touch(book.listing, Change.TERMS)

    def enter(self, definition: OffsetGroup) -> None:
        """Before any of its underlyings' books are margined."""
        self.definitions[definition.group] = definition
        self.group_of |= dict.fromkeys(definition.underlyings, Group(definition))
        self._market.offset = set(self.group_of)

    def in_force(self) -> list[OffsetGroup]:
        return [each for _, each in sorted(self.definitions.items()) if each.underlyings]

    def in_order(self, names: Iterable[str]) -> list[str]:
        """Group by group, so that each one's legs are still in the processor's cache when its credits are due."""
        group_of = self.group_of
        if not group_of:
            return sorted(names)
        return sorted(names, key=lambda name: (group_of[name].definition.group if name in group_of else "", name))

    def turn_to(self, underlying: str) -> Group | None:
        """Its group, whose legs are about to change."""
        group = self.group_of.get(underlying)
        if group and group.definition.group not in self.changed:
            self.update_credits()
            self.changed[group.definition.group] = group
        return group

    def update_credits(self) -> None:
        accounts = self._accounts
        for group in self.changed.values():
            terms = float(group.definition.allowance), float(group.definition.cap)
            changed = group.changed.array
            _credit_pairs(group.pairs, changed, group.legs, group.gains, *terms, accounts.table, accounts.changed.array)
        self.changed.clear()


@kernel
def _chain(legs: Table, pairs: Table, owners: Slots, first: int, rank: int) -> None:
    for number, owner in enumerate(owners):
        leg, before, after = legs[first + number], 0, pairs[owner]["first"]
        while after and legs[after]["rank"] < rank:
            before, after = after, legs[after]["next"]
        leg["pair"], leg["rank"], leg["next"] = owner, rank, after
        if before:
            legs[before]["next"] = first + number
        else:
            pairs[owner]["first"] = first + number


@kernel
def _credit_pairs(
    pairs: Table,
    which: Slots,
    legs: Table,
    gains: Floats,
    allowance: float,
    cap: float,
    accounts: Table,
    changed: Slots,
) -> None:
    points = flat_view(gains)
    for index in take_slots(which):
        pair = pairs[index]
        credit, place = 0.0, pair["first"]
        if legs[place]["next"]:
            low = high = low_losses = high_losses = doubles(0.0)
            rise = rise_losses = separate = room = 0.0
            while place:
                leg, first, second = legs[place], load(points, place * POINTS), load(points, place * POINTS + WIDTH)
                low, high, rise = low + first, high + second, rise + leg["extreme_up"]
                low_losses, high_losses = low_losses + smaller(first, 0.0), high_losses + smaller(second, 0.0)
                rise_losses += min(leg["extreme_up"], 0.0)
                separate, room, place = separate + leg["loss"], room + leg["room"], leg["next"]
            allowed = smaller(
                fma(low - low_losses, allowance, low_losses), fma(high - high_losses, allowance, high_losses)
            )
            with_allowance = -min(smallest(allowed), (rise - rise_losses) * allowance + rise_losses, 0.0)
            in_full = -min(smallest(smaller(low, high)), rise, 0.0)
            credit = charges.offset_credit(separate, with_allowance, in_full, cap, room)
        fine = rounded(min(credit, 10 * MAX_VALUE) * FINE)
        if fine != pair["credit"]:
            accounts[pair["account"]]["offset_credit"] += fine - pair["credit"]
            pair["credit"] = fine
            add_slot(changed, pair["account"])
