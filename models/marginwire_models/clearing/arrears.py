"""Booking the difference between what the book takes to be published and what really was."""

from datetime import date
from typing import NamedTuple

import numpy as np

from marginwire_models.book.bulk_edit import BulkEdit
from marginwire_models.clearing.state import ClearingState
from marginwire_models.market.series import Kind
from marginwire_models.numerics.money import fine_per_minor


class Payable(NamedTuple):
    account: int
    kind: str
    currency: str
    value_date: date
    part: str  # an underlying, a currency's swaps, or one of those


def book_arrears(state: ClearingState, payable: Payable, minor: int, quantity: int) -> None:
    """The account is owed this much more than was published. The next close publishes it."""
    market, listing = state.market, state.market.listings[payable.part]
    kind = Kind.DELIVERY if payable.kind == "delivery" else Kind[payable.kind.upper()]
    series, cost = market.dated_series(listing, kind, payable.value_date), -minor * fine_per_minor(payable.currency)
    settles_at = market.calendar.instant(payable.value_date, market.house.settlement_time)
    book = state.book(listing)
    book.add_trade(payable.account, series, 0, 0)
    with BulkEdit(book) as edit:
        holdings = edit.holdings
        row = np.flatnonzero((holdings["account"] == payable.account) & (holdings["series"] == series.slot))
        if settles_at > state.clock:  # it is in the margin already, and less of it will leave on the value date
            holdings["carried_bought"][row] -= quantity
            holdings["carried_paid"][row] -= cost
            series.settles_at = settles_at
        else:
            holdings["bought"][row] += quantity
            holdings["paid"][row] += cost
    state.days.changed()
