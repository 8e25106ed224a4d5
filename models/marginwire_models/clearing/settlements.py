"""What the close settles. Cash and deliveries stay in the margin until the settlement time on their value date."""

import hashlib
from collections import defaultdict
from datetime import date
from typing import Any, NamedTuple

import numpy as np
import orjson

from marginwire_models.book.accounts import Accounts
from marginwire_models.book.bulk_edit import CARRIED, MOST, BulkEdit
from marginwire_models.book.outbox import Outbox
from marginwire_models.book.positions import SIDES
from marginwire_models.market.market import Market
from marginwire_models.market.series import Kind, Series
from marginwire_models.numerics.arrays import Slots
from marginwire_models.numerics.money import FINE, MICRO, decimals_of, fine_per_minor, money_text, plain_number, whole
from marginwire_models.rules.close import settled_value, variation_margin
from marginwire_schemas.outputs import Settlement


class Due(NamedTuple):
    """One settlement. Deliveries are per underlying, and cash is netted over them."""

    account: int
    kind: Any
    currency: str
    value_date: date
    underlying: str = ""


def settlement_id(*identity: object) -> str:
    return hashlib.blake2b(orjson.dumps(identity), digest_size=16).hexdigest()


class Settlements:
    """One close's settlements, gathered from every book."""

    def __init__(self, day: date) -> None:
        self._day = day
        self._amounts: defaultdict[Due, defaultdict[str, int]] = defaultdict(lambda: defaultdict(int))
        self._quantities: defaultdict[Due, int] = defaultdict(int)

    def add(self, due: Due, part: str, minor: int, quantity: int = 0) -> None:
        self._amounts[due][part] += minor
        if quantity:
            self._quantities[due] += quantity

    def publish(self, accounts: Accounts, outbox: Outbox) -> None:
        for due, parts in sorted(self._amounts.items()):
            amount, quantity, decimals = sum(parts.values()), self._quantities.get(due, 0), decimals_of(due.currency)
            if not amount and not quantity:
                continue
            owner = accounts.definitions[due.account]
            settlement = Settlement(
                owner.member,
                owner.account,
                due.kind,
                due.currency,
                money_text(amount, decimals),
                due.value_date,
                self._day,
            )
            settlement.id = settlement_id(owner.member, owner.account, self._day, *due[1:])
            if due.underlying:
                settlement.underlying, settlement.quantity = due.underlying, plain_number(quantity / MICRO)
            else:
                settlement.by_underlying = {
                    name: money_text(part, decimals) for name, part in sorted(parts.items()) if part
                }
            outbox.publish(settlement)


def mark_to_market(market: Market, edit: BulkEdit, marks: dict[Series, float], pay_day: date) -> set[int]:
    """Futures settle at their marks, and the day's option premiums fall due.

    Return the accounts with futures that a mark makes too large to count. Those wait for the next close.
    """
    listing, too_large = edit.book.listing, set[int]()
    per_minor = fine_per_minor(listing.definition.currency)
    for future, rows in edit.rows_by_series(lambda each: each.kind == Kind.FUTURE and not each.quote.expired):
        contracts = edit.contracts(rows)
        if future not in marks:
            rows, contracts = rows[contracts == 0], contracts[contracts == 0]
        rough = settled_value(contracts, marks.get(future, 0.0)) * FINE
        fits = (np.abs(rough) <= MOST) & (np.abs(rough - edit.cost(rows)) <= MOST)
        too_large.update(edit.holdings["account"][rows[~fits]].tolist())
        rows, contracts = rows[fits], contracts[fits]
        value = whole(settled_value(contracts, marks.get(future, 0.0)) * (FINE // per_minor)) * per_minor
        edit.post(
            rows, market.dated_series(listing, Kind.VARIATION, pay_day), -variation_margin(value, edit.cost(rows))
        )
        edit.set_cost(rows, value)
    rows = edit.rows_where(lambda each: each.kind == Kind.OPTION)
    rows = rows[edit.cost(rows) != 0]
    edit.post(rows, market.dated_series(listing, Kind.PREMIUM, pay_day), edit.cost(rows))
    edit.set_cost(rows, 0)
    return too_large


def gather(market: Market, edit: BulkEdit, pay_day: date, settlements: Settlements) -> None:
    """Publish what has a value date and no close has yet, rounded to the minor unit."""
    edit.merge()
    holdings, underlying = edit.holdings, edit.book.listing.definition
    per_minor, uncounted = fine_per_minor(underlying.currency), edit.uncounted_accounts()
    for series, rows in edit.rows_by_series(lambda each: each.value_date is not None):
        quantities, costs = (_unpublished(edit, rows, *sides) for sides in (SIDES[:2], SIDES[2:]))
        minor = whole(costs / per_minor)
        holdings["paid"][rows] += minor * per_minor - costs
        if not (quantities.any() or minor.any()) and series.settles_at < np.inf:
            continue
        value_date = max(series.value_date or pay_day, pay_day)
        series.settles_at = market.calendar.instant(value_date, market.house.settlement_time)
        is_delivery = series.kind in (Kind.SHARES, Kind.DELIVERY)
        kind, name = ("delivery", underlying.underlying) if is_delivery else (series.kind.name.lower(), "")
        for account, cost, quantity in zip(
            holdings["account"][rows].tolist(), minor.tolist(), quantities.tolist(), strict=True
        ):
            if account not in uncounted:
                due = Due(account, kind, underlying.currency, value_date, name)
                settlements.add(due, underlying.underlying, -cost, quantity)


def _unpublished(edit: BulkEdit, rows: Slots, plus: str, minus: str) -> Slots:
    held = edit.holdings[rows]
    net: Slots = (held[plus] - held[f"carried_{plus}"]) - (held[minus] - held[f"carried_{minus}"])
    return net


def carry_forward(edit: BulkEdit, clock: float) -> None:
    """What stands now is tomorrow's opening position. Only forwards and share trades keep their two sides."""
    holdings = edit.holdings
    netted = edit.rows_where(lambda each: each.kind not in (Kind.FORWARD, Kind.SHARES))
    for plus, minus in (SIDES[:2], SIDES[2:]):
        holdings[plus][netted] -= holdings[minus][netted]
        holdings[minus][netted] = 0
    for side, carried in zip(SIDES, CARRIED, strict=True):
        holdings[carried] = holdings[side]
    holdings["carried_time"] = clock
    # A `position` event replaces what is carried, and must leave a loan's interest alone.
    holdings["carried_paid"][edit.rows_where(lambda each: each.kind == Kind.LOAN)] = 0


def settle(edit: BulkEdit, due: list[Series]) -> None:
    """What was published leaves. Anything booked on the same value date since waits for the next close."""
    rows, holdings = edit.rows_where(lambda each: each in due), edit.holdings
    for side, carried in zip(SIDES, CARRIED, strict=True):
        holdings[side][rows] -= holdings[carried][rows]
        holdings[carried][rows] = 0
    for series in due:
        series.settles_at = np.inf
