"""Booking the difference between what the ledger takes to be published and what really was."""

from datetime import date
from typing import NamedTuple

import numpy as np

from marginwire_models.clearing.claims import PUBLISHED
from marginwire_models.clearing.settlements import note_published
from marginwire_models.clearing.state import ClearingState
from marginwire_models.market.series import Kind
from marginwire_models.numerics.money import MICRO, fine_per_minor

OTHER_RELEASE = "an earlier release published another amount"


class Payable(NamedTuple):
    account: int
    kind: str
    currency: str
    value_date: date
    part: str  # an underlying, a currency's swaps, or one of those


def book_arrears(state: ClearingState, payable: Payable, minor: int, quantity: int) -> None:
    """The account is owed this much more than was published. The next close publishes it."""
    listing, day = state.market.listings[payable.part], payable.value_date.toordinal()
    ledger, row = state.ledger(listing), np.zeros(1, PUBLISHED)
    row["account"], row["kind"] = payable.account, Kind[payable.kind.upper()]
    row["close"], row["value_date"], row["paid_on"] = listing.past.folded + len(listing.past.closes) - 1, day, day
    row["quantity"], row["cost"] = -quantity / MICRO, minor * fine_per_minor(payable.currency)
    row["settles_at"] = state.days.settles_at(payable.value_date)
    note_published(state, ledger, row)
    state.restate(listing, payable.account, OTHER_RELEASE)
