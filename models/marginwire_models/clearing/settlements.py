"""`settlement` events. A close's own amounts and its corrections of earlier closes go out as separate ones."""

import hashlib
from collections import defaultdict
from collections.abc import Iterator
from datetime import date
from typing import Any, NamedTuple

import numpy as np
import orjson

from marginwire_models.clearing.claims import PUBLISHED, joined
from marginwire_models.clearing.ledger import MOST_REASONS, Ledger
from marginwire_models.clearing.state import ClearingState
from marginwire_models.market.series import Kind, Listing
from marginwire_models.numerics.arrays import Table
from marginwire_models.numerics.money import MICRO, decimals_of, fine_per_minor, money_text, plain_number, whole
from marginwire_schemas.outputs import Correction, Settlement

_COMES_FROM = {
    "premium": (Kind.OPTION,),
    "variation": (Kind.FUTURE, Kind.OPTION),
    "expiry": (Kind.OPTION, Kind.FUTURE, Kind.FORWARD),
    "delivery": (Kind.OPTION, Kind.FUTURE, Kind.FORWARD, Kind.SHARES),
    "loan_interest": (Kind.LOAN,),
}
UNKNOWN_REASON = "the facts changed after that close"


class Due(NamedTuple):
    """One settlement. Deliveries are per underlying, and cash is netted over them."""

    account: int
    kind: Any
    currency: str
    value_date: date
    underlying: str = ""
    is_correction: bool = False
    trade_id: str = ""


class Corrected(NamedTuple):
    """What one part of a correcting settlement is for."""

    close_date: date
    part: str
    settlements: tuple[str, ...]
    reason: str


def settlement_id(*identity: object) -> str:
    return hashlib.blake2b(orjson.dumps(identity), digest_size=16).hexdigest()


def id_of(state: ClearingState, day: date, due: Due) -> str:
    owner = state.accounts.definitions[due.account]
    return settlement_id(owner.member, owner.account, day, *due[1 : None if due.is_correction else 5])


class Settlements:
    """One close's settlements, gathered from every book."""

    def __init__(self, state: ClearingState, day: date) -> None:
        self._state, self.day, self.netted_out = state, day, state.corrections.netted_out
        self._amounts: defaultdict[Due, defaultdict[str, int]] = defaultdict(lambda: defaultdict(int))
        self._quantities: defaultdict[Due, int] = defaultdict(int)
        self._corrected: defaultdict[Due, dict[Corrected, tuple[int, int]]] = defaultdict(dict)

    def add(self, due: Due, part: str, minor: int, quantity: int = 0) -> None:
        self._amounts[due][part] += minor
        if quantity:
            self._quantities[due] += quantity

    def correct(self, due: Due, corrected: Corrected, minor: int, quantity: int = 0) -> None:
        self.add(due, corrected.part, minor, quantity)
        before = self._corrected[due].get(corrected, (0, 0))
        self._corrected[due][corrected] = before[0] + minor, before[1] + quantity

    def publish(self) -> None:
        state = self._state
        for due, settlement in self.events():
            if settlement is None:
                self.netted_out[id_of(state, self.day, due)] = state.clock
                continue
            settlement.id = id_of(state, self.day, due)
            state.outbox.publish(settlement)
            if due.is_correction:
                state.corrections.published.setdefault(due.account, []).append((state.clock, settlement))

    def events(self) -> Iterator[tuple[Due, Settlement | None]]:
        for due, parts in sorted(self._amounts.items()):
            amount, quantity, decimals = sum(parts.values()), self._quantities.get(due, 0), decimals_of(due.currency)
            if not amount and not quantity:
                yield due, None
                continue
            owner, text = self._state.accounts.definitions[due.account], money_text(amount, decimals)
            settlement = Settlement(owner.member, owner.account, due.kind, due.currency, text, due.value_date, self.day)
            if due.underlying:
                settlement.underlying, settlement.quantity = due.underlying, plain_number(quantity / MICRO)
            elif due.trade_id:
                settlement.trade_id = due.trade_id
            else:
                settlement.by_underlying = {
                    name: money_text(part, decimals) for name, part in sorted(parts.items()) if part
                }
            if due.is_correction:
                settlement.corrects = self._corrections(due, decimals)
            yield due, settlement

    def _corrections(self, due: Due, decimals: int) -> list[Correction]:
        return [
            Correction(
                each.close_date,
                list(each.settlements),
                money_text(minor, decimals),
                each.reason,
                None if due.trade_id else each.part,
                plain_number(quantity / MICRO) if due.underlying else None,
            )
            for each, (minor, quantity) in sorted(self._corrected[due].items())
            if minor or quantity
        ]


def _due(listing: Listing, day: date, account: int, kind: int, paid_on: int, *, is_correction: bool) -> Due:
    """At the close of `day`."""
    is_delivery = kind in (Kind.SHARES, Kind.DELIVERY)
    name, underlying = ("delivery", listing.id_on(day)) if is_delivery else (Kind(kind).name.lower(), "")
    return Due(account, name, listing.definition.currency, date.fromordinal(paid_on), underlying, is_correction)


def gather(
    state: ClearingState, listing: Listing, claims: Table, own: int, pay_day: date, settlements: Settlements
) -> Table:
    """Add claims that are not published yet, and return them as PUBLISHED rows. `own` numbers this close."""
    rows, per_minor = np.zeros(len(claims), PUBLISHED), fine_per_minor(listing.definition.currency)
    for name in ("account", "kind", "close", "value_date", "quantity", "cost"):
        rows[name] = claims[name]
    rows["closed_on"], rows["corrects"] = settlements.day.toordinal(), claims["close"] < own
    for day in map(date.fromordinal, np.unique(claims["value_date"]).tolist()):
        paid_on = day if state.days.is_ahead(day, settlements.day, state.clock) else pay_day
        these = claims["value_date"] == day.toordinal()
        rows["paid_on"][these], rows["settles_at"][these] = paid_on.toordinal(), state.days.settles_at(paid_on)
    earlier = _Earlier(state, listing, rows["account"][rows["corrects"] > 0], settlements.day)
    amounts = zip((-(rows["cost"] // per_minor)).tolist(), whole(rows["quantity"] * MICRO).tolist(), strict=True)
    for (account, kind, close, paid_on), (minor, quantity) in zip(
        rows[["account", "kind", "close", "paid_on"]].tolist(), amounts, strict=True
    ):
        due = _due(listing, settlements.day, account, kind, paid_on, is_correction=close < own)
        if due.is_correction:
            settlements.correct(due, earlier.corrected(due, close), minor, quantity)
        else:
            settlements.add(due, listing.id, minor, quantity)
    return rows


def note_published(state: ClearingState, ledger: Ledger, rows: Table) -> None:
    ledger.set_published(joined(ledger.published, rows))
    state.days.changed()


class _Earlier:
    """The settlements that went out for these accounts' claims."""

    def __init__(self, state: ClearingState, listing: Listing, accounts: Table, today: date) -> None:
        self._ledger, self._listing, self._today = state.ledger(listing), listing, today
        self._events: defaultdict[tuple[int, str, int], list[tuple[date, str]]] = defaultdict(list)
        self._held: defaultdict[int, set[int]] = defaultdict(set)  # series' keys, by account
        ledger, published = self._ledger, self._ledger.published
        if len(accounts) and any(scope.series for scope in listing.past.reasons.values()):
            lots, opening = (each[np.isin(each["account"], accounts)] for each in (ledger.lots, ledger.opening))
            pairs = [(slot, ledger.terms[place].key) for slot, place in opening[["account", "series"]].tolist()]
            for slot, key in {*pairs, *lots[["account", "series"]].tolist()}:
                self._held[slot] |= {key, state.market.by_key[key].future_key}
        rows = published[np.isin(published["account"], accounts) & (published["closed_on"] > 0)]
        for account, kind, close, paid_on, closed_on, corrects in rows[
            ["account", "kind", "close", "paid_on", "closed_on", "corrects"]
        ].tolist():
            due = _due(listing, day := date.fromordinal(closed_on), account, kind, paid_on, is_correction=corrects > 0)
            if (name := id_of(state, day, due)) not in state.corrections.netted_out:
                self._events[account, due.kind, close].append((day, name))

    def corrected(self, due: Due, close: int) -> Corrected:
        past, events = self._listing.past, self._events[due.account, due.kind, close]
        if close >= past.folded:
            day = past.closes[close - past.folded].day
        else:
            day = events[0][0] if events else past.opening.day if past.opening else self._today
        return Corrected(day, self._listing.id, tuple(dict.fromkeys(name for _, name in events)), self._reason(due))

    def _reason(self, due: Due) -> str:
        """What has changed since the last close, as far as it can concern this account and kind."""
        own, held = self._ledger.reasons.get(due.account, ()), self._held[due.account]
        reasons = [*{text: None for text, kind in own if kind is None or kind in _COMES_FROM.get(due.kind, (kind,))}]
        for text, scope in self._listing.past.reasons.items():
            if scope.kind in ("", due.kind) and (not scope.series or not held.isdisjoint(scope.series)):
                reasons.append(text)
        return "; ".join(reasons[:MOST_REASONS] + ["and more"] * (len(reasons) > MOST_REASONS)) or UNKNOWN_REASON
