"""An account's corrections: those that the next close will publish, and those that went out within the window."""

from marginwire_models.clearing.settlements import Settlements, gather
from marginwire_models.numerics.arrays import take_rows
from marginwire_models.otc.close import add_difference
from marginwire_models.otc.state import State
from marginwire_models.queries.breakdown import Row
from marginwire_schemas.outputs import Settlement


def corrections(state: State, slot: int) -> list[Row]:
    """One row for each part of a correcting settlement, the latest first. One that is still to come has no `id`."""
    published = [each for _, each in reversed(state.corrections.published.get(slot, ()))]
    return [
        {
            "status": "published" if settlement.id else "pending",
            "id": settlement.id or None,
            "value_date": settlement.value_date.isoformat() if settlement.id else None,
            "kind": settlement.kind,
            "subject": part.underlying or settlement.trade_id,
            "currency": settlement.currency,
            "amount": part.amount,
            "quantity": part.quantity,
            "close_date": part.close_date.isoformat(),
            "settlements": part.settlements,
            "reason": part.reason,
        }
        for settlement in _pending(state, slot) + published
        for part in settlement.corrects or ()
    ]


def _pending(state: State, slot: int) -> list[Settlement]:
    today = state.market.calendar.day_of(state.clock)
    settlements, pay_day = Settlements(state, today), state.days.pay_day(today, state.clock)
    for name, ledger in state.ledgers.items():
        if len(claims := ledger.unpublished) and len(own := take_rows(claims, claims["account"] == slot)):
            listing = state.market.listings[name]
            gather(state, listing, own, listing.past.folded + len(listing.past.closes), pay_day, settlements)
    for book in state.otc.books.values():
        for claim in book.portfolios[slot].unpublished if slot in book.portfolios else ():
            add_difference(book, slot, claim, pay_day, settlements)
    return [settlement for _, settlement in settlements.events() if settlement]
