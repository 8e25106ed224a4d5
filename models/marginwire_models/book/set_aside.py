"""What a bug in the engine has kept out of the book, and the accounts that are incomplete for it meanwhile."""

from collections import Counter
from collections.abc import Callable, Iterable

from msgspec import Struct

from marginwire_models.book.accounts import Accounts
from marginwire_models.market.faults import Part
from marginwire_models.market.market import Market
from marginwire_models.numerics.arrays import stable_key

Subject = tuple[str, ...]  # an event's type and ids: a later event with the same takes its place
Scope = tuple[str, ...]  # ("account" or "margin_account", member, id), ("member", id), ("underlying", id) or ("house",)


class Omission(Struct, frozen=True):
    subject: Subject
    scope: Scope
    reason: str
    time: float = 0.0  # an older event does not take its place
    content: int = 0  # of the event, to know it when it is sent again
    suspends: tuple[Part, str] | None = None  # in place of an event: a part of the book that is left alone
    revision: int = 0

    @property
    def rank(self) -> tuple[int, float]:
        """As for trades, whose highest revision counts whatever its time."""
        return self.revision, self.time


class SetAside:
    def __init__(self, market: Market, accounts: Accounts) -> None:
        self.omissions: dict[Subject, list[Omission]] = {}
        self.reasons: dict[int, Counter[str]] = {}  # by account
        self._market, self._accounts = market, accounts
        self._marked: dict[tuple[str, Scope], frozenset[int]] = {}
        self._payers: set[int | None] = set()

    def __len__(self) -> int:
        return sum(map(len, self.omissions.values()))

    def add(self, omission: Omission) -> None:
        """A subject keeps its latest event, and its suspension."""
        held = self.omissions.get(omission.subject, [])
        alike = [each for each in held if each.suspends == omission.suspends]
        latest = max([omission, *alike], key=lambda each: each.rank)
        self.omissions[omission.subject] = [*(each for each in held if each not in alike), latest]
        if omission.suspends:
            self._market.suspended.add(omission.suspends)

    def lift(self, subject: Subject, is_mended: Callable[[Omission], bool] = lambda omission: True) -> list[Omission]:
        held = self.omissions.pop(subject, [])
        lifted = [each for each in held if is_mended(each)]
        if left := [each for each in held if each not in lifted]:
            self.omissions[subject] = left
        self._market.suspended -= {each.suspends for each in lifted}
        return lifted

    @property
    def needs_marking(self) -> bool:
        return bool(self.omissions or self._marked or self._market.doubted_expiries)

    def mark(self, concerned: Callable[[Scope], Iterable[int]]) -> None:
        """Count each reason against the accounts that it concerns now, and no longer against others."""
        scopes = {(each.reason, each.scope) for held in self.omissions.values() for each in held}
        for name in self._market.doubted_expiries:  # its holders may hold nothing any more that could show it
            scopes.add((f"series on {name} have expired while its price was suspect", ("expiry", name)))
        marked = {key: frozenset(concerned(key[1])) for key in scopes}
        for sign, these, those in (-1, self._marked, marked), (1, marked, self._marked):
            for (reason, scope), slots in these.items():
                for slot in slots - those.get((reason, scope), frozenset()):
                    self._accounts.count_problem(slot, stable_key(reason), sign)
                    self.reasons.setdefault(slot, Counter())[reason] += sign
        self._marked = marked
        self._mark_payers({scope[1:] for _, scope in scopes if scope[0] == "margin_account"})

    def _mark_payers(self, names: set[Scope]) -> None:
        """A call is not overdue while collateral that may meet it is set aside."""
        accounts = self._accounts
        payers = {accounts.margin_slots.get((member, name)) for member, name in names}
        for slot in sorted(each for each in payers ^ self._payers if each is not None):
            accounts.margin_table["payment_set_aside"][slot] = slot in payers
            accounts.margin_changed.add(slot)
        self._payers = payers
