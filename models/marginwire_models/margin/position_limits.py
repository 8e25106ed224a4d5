"""The accounts that are near or above a position limit, and the life of each breach."""

import math
from collections.abc import Container

import numpy as np
from msgspec import Struct

from marginwire_models.book.accounts import Accounts
from marginwire_models.book.outbox import Outbox
from marginwire_models.book.underlying_book import UnderlyingBook
from marginwire_models.numerics.arrays import Slots, Table
from marginwire_models.numerics.compiled import kernel
from marginwire_models.numerics.money import plain_number
from marginwire_models.rules import nasdaq_position_limits
from marginwire_schemas.inputs import Underlying
from marginwire_schemas.outputs import BreachStatus, LimitBreach


def position_limit(underlying: Underlying, *, customer: bool) -> float:
    if underlying.kind == "fixed_income":
        return nasdaq_position_limits.limit_on_fixed_income(underlying.open_interest)
    return nasdaq_position_limits.limit_on_shares(underlying.listed_shares, is_customer=customer)


def exposure(book: UnderlyingBook, account: int) -> float:
    cell = book.positions.cell_of.get(account)
    return 0.0 if cell is None else round(abs(float(book.positions.cells["exposure"][cell])), 6)


@kernel
def _above(cells: Table, which: Slots, units: float) -> Slots:
    accounts, count = np.empty(len(which), np.int64), 0
    for index in which:
        if abs(cells[index]["exposure"]) > units:
            accounts[count] = cells[index]["account"]
            count += 1
    return accounts[:count]


class Watch(Struct, gc=False):
    """An account that is near or above its limit in one underlying."""

    id: str
    opened: bool = False
    proof_asked: bool = False
    proof_due: float = math.inf
    limit: float = 0.0


class PositionLimits:
    def __init__(self, accounts: Accounts, books: dict[str, UnderlyingBook], outbox: Outbox) -> None:
        self.watched: dict[str, dict[int, Watch]] = {}
        self._accounts, self._books, self._outbox = accounts, books, outbox
        self._limits: dict[str, tuple[Underlying, float, float]] = {}
        self._next_proof: float | None = None

    def limits(self, underlying: Underlying) -> tuple[float, float]:
        """A house account's and a customer's."""
        known = self._limits.get(underlying.underlying)
        if known is None or known[0] is not underlying:
            house, customer = (position_limit(underlying, customer=each) for each in (False, True))
            known = self._limits[underlying.underlying] = underlying, house, customer
        return known[1], known[2]

    def check(
        self, book: UnderlyingBook, cells: Slots, warning_ratio: float, in_doubt: Container[int], *, everyone: bool
    ) -> None:
        """No breach or warning ends for those `in_doubt`, who may have to deliver what a suspect price let lapse."""
        limits, watched = self.limits(book.listing.definition), self.watched.get(book.listing.id, {})
        if limits[1] == math.inf and not watched:
            return
        near = set(_above(book.positions.cells, cells, warning_ratio * limits[1] - 1e-6).tolist())
        if watched:
            near |= watched.keys() if everyone else watched.keys() & book.positions.cells["account"][cells].tolist()
        for account in sorted(near):
            limit = limits[int(self._accounts.table["customer"][account])]
            self._check_account(book, account, limit, warning_ratio, may_end=account not in in_doubt)

    def _check_account(
        self, book: UnderlyingBook, account: int, limit: float, warning_ratio: float, *, may_end: bool
    ) -> None:
        watched, units = self.watched.setdefault(book.listing.id, {}), exposure(book, account)
        watch = watched.get(account)
        if watch and watch.opened and limit == math.inf:  # a breach is never cleared by losing its limit
            limit = watch.limit
        above = nasdaq_position_limits.is_breached(units, limit)
        near = nasdaq_position_limits.is_near(units, limit, warning_ratio)
        is_new = watch is None
        if watch is None and not near:
            return
        if watch is None or (above and not watch.id):
            watch = watched[account] = Watch(self._outbox.next_id())
        if limit < math.inf:
            watch.limit = limit
        if above and not watch.opened:
            watch.opened = True
            self._publish(book, account, watch, "opened")
        elif watch.opened and not above and may_end:
            self._publish(book, account, watch, "cleared")
            watched[account] = Watch("")  # still near, perhaps, but a further warning would say nothing new
        elif is_new:
            self._publish(book, account, watch, "warning")
        if above and not watch.proof_asked:
            watch.proof_due = nasdaq_position_limits.delivery_proof_due(_first_physical_expiry(book, account))
        if not near and may_end:
            del watched[account]
        self._next_proof = None

    def next_due(self) -> float:
        if self._next_proof is None:
            dues = (watch.proof_due for watched in self.watched.values() for watch in watched.values())
            self._next_proof = min(dues, default=math.inf)
        return self._next_proof

    def ask_for_proofs(self) -> None:
        if self.next_due() > self._outbox.clock:
            return
        for underlying, watched in sorted(self.watched.items()):
            for account, watch in sorted(watched.items()):
                if watch.proof_due <= self._outbox.clock:
                    watch.proof_asked, watch.proof_due = True, math.inf
                    self._publish(self._books[underlying], account, watch, "delivery_proof_due")
        self._next_proof = None

    def _publish(self, book: UnderlyingBook, account: int, watch: Watch, status: BreachStatus) -> None:
        definition = self._accounts.definitions[account]
        self._outbox.publish(
            LimitBreach(
                member=definition.member,
                breach_id=watch.id,
                account=definition.account,
                limit="position",
                subject=book.listing.id,
                status=status,
                value=plain_number(exposure(book, account)),
                threshold=plain_number(watch.limit),
            )
        )


def _first_physical_expiry(book: UnderlyingBook, account: int) -> float:
    holdings = book.positions.of_account(account)
    held = book.table[holdings["series"][holdings["bought"] != holdings["sold"]]]
    return float(held["expiry"][held["delivered_units"] != 0].min(initial=math.inf))
