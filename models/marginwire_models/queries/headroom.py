"""How much of each position and concentration limit an account uses."""

import math
from collections.abc import Collection

from marginwire_models.book.underlying_book import UnderlyingBook
from marginwire_models.margin.position_limits import exposure
from marginwire_models.numerics.money import plain_number
from marginwire_models.otc.state import State
from marginwire_models.queries.breakdown import Row
from marginwire_models.rules.nasdaq_concentration import factor_of

MOST_USED = 1e6


def headroom(state: State, slot: int, underlyings: Collection[str] | None = None) -> list[Row]:
    """The fullest first. `used` is a fraction of the limit, and `left` is negative in a breach."""
    books = [state.books[name] for name in (state.books if underlyings is None else underlyings) if name in state.books]
    groups = state.concentration.groups
    if underlyings is not None:
        listings = state.market.listings
        touched = {listings[name].definition.market_group for name in underlyings if name in listings}
        groups = [group for group in groups if group in touched]
    rows = [position_row(state, book, slot) for book in books] + [
        concentration_row(state, each, slot) for each in groups
    ]
    return sorted(filter(None, rows), key=lambda row: (-row["used"], row["limit"], row["subject"]))


def _used(value: float, threshold: float) -> float:
    return round(min(value / threshold, MOST_USED), 6) if threshold else MOST_USED * bool(value)


def position_row(state: State, book: UnderlyingBook, slot: int) -> Row | None:
    units = exposure(book, slot)
    limit = state.position_limits.limits(book.listing.definition)[state.accounts.definitions[slot].kind == "customer"]
    watch = state.position_limits.watched.get(book.listing.id, {}).get(slot)
    limit = watch.limit if watch and watch.opened else limit
    if not units or limit == math.inf:
        return None
    figures = {"value": plain_number(units), "threshold": plain_number(limit), "left": plain_number(limit - units)}
    return {"limit": "position", "subject": book.listing.id, **figures, "used": _used(units, limit)}


def concentration_row(state: State, group: str, slot: int) -> Row | None:
    """Against the next tier's threshold for scaling up; in the last tier, against its own."""
    concentration = state.concentration
    subject = concentration.subject(slot, group)
    if subject is None or (im := concentration.unscaled_im(subject)) is None:
        return None
    limit, tier = subject.limit, concentration.scaling(subject).tier
    value = subject.scaled(im, tier)
    threshold = subject.in_money(limit.tiers[min(tier, len(limit.tiers) - 1)].up)
    return {
        "limit": "concentration",
        "subject": group,
        "value": str(value),
        "threshold": str(threshold),
        "left": str(threshold - value),
        "used": _used(float(value), float(threshold)),
        "currency": limit.currency,
        "enforced_on": subject.name,
        "tier": tier,
        "factor": factor_of(limit.tiers, tier),
        "down": str(subject.in_money(limit.tiers[tier - 1].down)) if tier else None,
    }
