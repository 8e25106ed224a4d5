"""Events that name something not yet known, kept until it arrives."""

from collections import Counter
from collections.abc import Callable, Hashable, Iterator
from operator import attrgetter

from msgspec import Struct

from marginwire_models.book.accounts import Accounts
from marginwire_models.numerics.arrays import stable_key
from marginwire_schemas.inputs import Exercise, Input, MemberInput, Price, StressScenario, Trade
from marginwire_schemas.journal import Entry

# ("market", id), ("account" or "margin_account", member, id), or ("position", member, account, what it lacks)
Need = tuple[str, ...]


class NotYetKnown(Exception):
    def __init__(self, field: str, need: Need, problem: str = "") -> None:
        super().__init__(f"`{field}` {problem or f'{need[-1]} is not known yet'}")
        self.need = need
        self.when_held: Callable[[], None] | None = None  # what may change only if the event is not rejected instead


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
    if isinstance(event, Trade):
        return *_trade_keys(event)[0], event.revision, event.instrument, event.quantity, event.price
    return repr(event) if isinstance(event, StressScenario) else event


def _trade_keys(event: Input) -> list[tuple[str, str, str]]:
    """One for each id, if it is a trade."""
    if not isinstance(event, Trade):
        return []
    return [(event.member, event.account, name) for name in dict.fromkeys((event.trade_id, *(event.aliases or ())))]


class HeldEvents:
    def __init__(self, accounts: Accounts) -> None:
        self.counts: Counter[str] = Counter()
        self._of_members: Counter[str] = Counter()
        self.awaited: dict[int, Counter[str]] = {}  # by account: what its held events wait for
        self._by_need: dict[Need, dict[Hashable, Held]] = {}
        self._trades: dict[tuple[str, str, str], list[Held]] = {}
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
        return self._by_need.get(need, {}).get(_identity(event))

    def add(self, held: Held) -> None:
        self._by_need.setdefault(held.need, {})[_identity(held.event)] = held
        for key in _trade_keys(held.event):
            self._trades.setdefault(key, []).append(held)
        if name := getattr(held.event, "listed_as", None):
            self._listed_as.setdefault(("market", name), {})[held.need] = None
        self._count(held, 1)

    def remove(self, held: Held) -> None:
        del self._by_need[held.need][_identity(held.event)]
        if not self._by_need[held.need]:
            del self._by_need[held.need]
        for key in _trade_keys(held.event):
            self._trades[key].remove(held)
            if not self._trades[key]:
                del self._trades[key]
        self._count(held, -1)

    def release(self, need: Need) -> list[Held]:
        needs = {need: None} | self._listed_as.pop(need, {})
        released = [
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

    def versions_of(self, exercise: Exercise) -> list[Held]:
        ids = attrgetter("member", "account", "exercise_id")
        own = self if self._of_members[exercise.member] else ()
        return [held for held in own if isinstance(held.event, Exercise) and ids(held.event) == ids(exercise)]

    def revised_by(self, trade: Trade) -> list[Held]:
        """Its earlier versions, under any of its ids or of theirs."""
        keys, found = _trade_keys(trade) if trade.revision and self._trades else [], dict[int, Held]()
        for key in keys:
            for held in self._trades.get(key, ()):
                if isinstance(held.event, Trade) and held.event.revision < trade.revision and id(held) not in found:
                    found[id(held)] = held
                    keys += _trade_keys(held.event)
        return list(found.values())

    def drop_revised(self, trade: Trade) -> list[Held]:
        """A trade that was cancelled or replaced while it waited has nothing left to wait for."""
        for held in (dropped := self.revised_by(trade)):
            self.remove(held)
        return dropped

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
