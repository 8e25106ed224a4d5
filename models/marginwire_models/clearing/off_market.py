"""A trade at a price far from the market is an instant gain, which lowers a margin and is paid at the close."""

import math

from marginwire_models.clearing.state import ClearingState
from marginwire_models.market.rows import mark_of
from marginwire_models.market.series import Kind, Series
from marginwire_models.market.suspects import one_range
from marginwire_models.rules import suspects
from marginwire_schemas.outputs import Notice


def tell_if_off_market(
    state: ClearingState, account: int, series: Series, price: float, stamp: float, what: str
) -> None:
    """By as much as would make a price of its underlying suspect. Once for each account, series and close."""
    listing, own = series.listing, series.quote.price
    spot = listing.quote.price
    least = suspects.LEAST_SHARE * abs(own if math.isnan(spot) else spot)
    if abs(price - own) <= least or series.kind == Kind.LOAN or series.quote.expired:
        return
    price, terms = listing.past.price_now(price, stamp), series.definition
    base = (state.market.future_under(series) or series).quote.price if math.isnan(spot) else spot
    limit, near = suspects.price_limit(base, one_range(listing, base), state.market.house.suspect_ranges), base
    if terms and series.kind == Kind.OPTION:
        near = max((base - (terms.strike or 0)) * (1 if terms.right == "call" else -1), 0)
    if not suspects.is_beyond(price - near, limit) or (account, series.key) in state.corrections.off_market:
        return
    if suspects.is_beyond(price - (mark := mark_of(state.market, series) if terms else spot), limit):
        owner, state.corrections.off_market[account, series.key] = state.accounts.definitions[account], None
        message = (
            f"{what} of account {owner.account} in {terms.instrument if terms else listing.id} is at {price:.10g}, and "
            f"the mark is {mark:.10g}; it counts until it is corrected"
        )
        state.outbox.publish(Notice(owner.member, "unusual_input", "warning", message, account=owner.account))
