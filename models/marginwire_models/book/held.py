"""Events that name something not yet known, kept until it arrives."""

from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator
from typing import Any

from msgspec import Struct
from msgspec.structs import replace

from marginwire_models.book.accounts import Accounts
from marginwire_models.numerics.arrays import stable_key
from marginwire_schemas.inputs import Exercise, Input, MemberInput, Price, StressScenario, Trade
from marginwire_schemas.journal import Entry

# ("market", id), ("account" or "margin_account", member, id), or ("position", member, account, what it lacks).
# ("trade" or "exercise", member, account, id) is what no event waits for, but it releases the versions of that id.
Need = tuple[str, ...]


class NotYetKnown(Exception):
    def __init__(self, field: str, need: Need, problem: str = "") -> None:
        super().__init__(f"`{field}` {problem or f'{need[-1]} is not known yet'}")
        self.need = need
        # What may change, or be released, only if the event is not rejected instead.
        self.when_held: Callable[[], Iterable[Need] | None] | None = None


class Held(Struct, gc=False):
    entry: Entry
    event: Input
    need: Need
    account: int | None  # the slot of the account that is incomplete meanwhile


def held_class(event: Input) -> str:
    """Each class has its own limit, so that prices for unknown series cannot crowd out trades."""
    return "member" if isinstance(event, MemberInput) else "price" if isinstance(event, Price) else "reference"


def _identity(event: Input) -> Hashable:
    """Held events with one identity say the same, or the later outdates the earlier."""
    if isinstance(event, Price):
        return event.instrument, event.price is None, event.volatility is None
    return repr(event) if isinstance(event, StressScenario) else event


def ids_of(event: Input) -> list[Need]:
    """Of a trade or an exercise."""
    if isinstance(event, Exercise):
        return [("exercise", event.member, event.account, event.exercise_id)]
    if not isinstance(event, Trade):
        return []
    names = dict.fromkeys((event.trade_id, *(event.aliases or ())))
    return [("trade", event.member, event.account, name) for name in names]


def _release_order(held: Held) -> Need:
    """A snapshot keeps the order of those with one need, but not the order between needs."""
    return held.need


class HeldEvents:
    def __init__(self, accounts: Accounts) -> None:
        self.counts: Counter[str] = Counter()
        self._of_members: Counter[str] = Counter()
        self.awaited: dict[int, Counter[str]] = {}  # by account: what its held events wait for
        self._by_need: dict[Need, dict[Hashable, Held]] = {}
        self._versions: dict[Need, list[Held]] = {}
        self._listed_as: dict[Need, dict[Need, None]] = {}  # the needs that another id may meet
        self._accounts = accounts

    def __iter__(self) -> Iterator[Held]:
        return (held for waiting in self._by_need.values() for held in waiting.values())

    def count_like(self, event: Input) -> int:
        """How many are held under this event's quota. Each member has its own; those not known yet share one."""
        accounts = self._accounts
        if not isinstance(event, MemberInput):
            return self.counts[held_class(event)]
        if event.member in accounts.of_member or event.member in accounts.members:
            return self._of_members[event.member]
        return self.counts["member"] - sum(self._of_members[x] for x in {*accounts.of_member, *accounts.members})

    def repeated_by(self, event: Input, need: Need) -> Held | None:
        """An earlier copy of a trade is no repeat: it shows when the trade was made."""
        if not isinstance(event, Trade):
            return self._by_need.get(need, {}).get(_identity(event))
        copies = (each for each in self._versions.get(ids_of(event)[0], ()) if each.event.time <= event.time)
        return next((x for x in copies if x.need == need and replace(x.event, time=event.time) == event), None)

    def add(self, held: Held) -> None:
        self._by_need.setdefault(held.need, {})[_identity(held.event)] = held
        for key in ids_of(held.event):
            self._versions.setdefault(key, []).append(held)
        if name := getattr(held.event, "listed_as", None):
            self._listed_as.setdefault(("market", name), {})[held.need] = None
        self._count(held, 1)

    def remove(self, held: Held) -> None:
        del self._by_need[held.need][_identity(held.event)]
        if not self._by_need[held.need]:
            del self._by_need[held.need]
        for key in ids_of(held.event):
            self._versions[key].remove(held)
            if not self._versions[key]:
                del self._versions[key]
        self._count(held, -1)

    def release(self, need: Need) -> list[Held]:
        needs = {need: None} | self._listed_as.pop(need, {})
        released = sorted(self._versions.get(need, ()), key=_release_order) or [
            held
            for each in sorted(needs)
            for held in self._by_need.get(each, {}).values()
            if held.need == need or getattr(held.event, "listed_as", None) == need[-1]
        ]
        for held in released:
            self.remove(held)
        return released

    def awaited_positions(self) -> list[Need]:
        return [need for need in self._by_need if need[0] == "position"]

    def versions_of(self, event: Trade | Exercise) -> list[Any]:
        """The held events with any of its ids, or of theirs."""
        keys, found = ids_of(event) if self._versions else [], dict[int, Input]()
        for key in keys:
            for held in self._versions.get(key, ()):
                if id(held) not in found:
                    found[id(held)] = held.event
                    keys += ids_of(held.event)
        return list(found.values())

    def _count(self, held: Held, sign: int) -> None:
        self.counts[held_class(held.event)] += sign
        if isinstance(held.event, MemberInput):
            self._of_members[held.event.member] += sign
            if not self._of_members[held.event.member]:
                del self._of_members[held.event.member]
        if held.account is None:
            return
        name, awaited = held.need[-1], self.awaited.setdefault(held.account, Counter())
        awaited[name] += sign
        if not awaited[name]:
            del awaited[name]
        if not awaited:
            del self.awaited[held.account]
        self._accounts.count_problem(held.account, stable_key(f"held for {name}"), sign)
