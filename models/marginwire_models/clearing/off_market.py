"""A trade at a price far from the market is an instant gain, which lowers a margin and is paid at the close."""

import math

from marginwire_models.clearing.state import ClearingState
from marginwire_models.market.rows import mark_of
from marginwire_models.market.series import Kind, Series
from marginwire_models.market.suspects import one_range
from marginwire_models.rules import suspects
from marginwire_schemas.outputs import Notice

_LOAN, _OPTION = Kind.LOAN, Kind.OPTION


def _least_value(series: Series, base: float) -> float:
    if series.kind is not _OPTION or (terms := series.definition) is None:
        return base
    value = base - (terms.strike or 0) if terms.right == "call" else (terms.strike or 0) - base
    return 0.0 if value < 0 else value


def is_near_the_underlying(series: Series, price: float) -> bool:
    """Then it is not off the market. The price is in today's shares."""
    spot = series.listing.quote.price
    return abs(price - _least_value(series, spot)) <= suspects.LEAST_SHARE * spot


def tell_if_off_market(
    state: ClearingState, account: int, series: Series, price: float, stamp: float, what: str
) -> None:
    """By as much as would make a price of its underlying suspect. Once for each account, series and close."""
    listing, own = series.listing, series.quote.price
    spot = listing.quote.price
    least = suspects.LEAST_SHARE * abs(own if math.isnan(spot) else spot)
    if abs(price - own) <= least or series.kind is _LOAN or series.quote.expired:
        return
    price, terms = listing.past.price_now(price, stamp), series.definition
    base = (state.market.future_under(series) or series).quote.price if math.isnan(spot) else spot
    near = _least_value(series, base)
    limit = suspects.price_limit(base, one_range(listing, base), state.market.house.suspect_ranges)
    if not suspects.is_beyond(price - near, limit) or (account, series.key) in state.corrections.off_market:
        return
    if suspects.is_beyond(price - (mark := mark_of(state.market, series) if terms else spot), limit):
        owner, state.corrections.off_market[account, series.key] = state.accounts.definitions[account], None
        message = (
            f"{what} of account {owner.account} in {terms.instrument if terms else listing.id} is at {price:.10g}, and "
            f"the mark is {mark:.10g}; it counts until it is corrected"
        )
        state.outbox.publish(Notice(owner.member, "unusual_input", "warning", message, account=owner.account))
