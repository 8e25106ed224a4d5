"""Telling the operator when an expiry or a close rests on an old price, or has passed over a suspect one."""

from datetime import date

from marginwire_models.clearing.state import ClearingState
from marginwire_models.market.marks import last_price
from marginwire_models.market.series import Series
from marginwire_models.market.trusted import all_suspects
from marginwire_schemas.fields import time_text

MOST_NAMED = 10


def _some(names: list[str]) -> str:
    return ", ".join(names[:MOST_NAMED]) + (f" and {len(names) - MOST_NAMED} more" if names[MOST_NAMED:] else "")


def warn_of_expiries(state: ClearingState, expired: list[Series]) -> None:
    """Once for each underlying, time and reason."""
    notices: dict[tuple[str, str], None] = {}
    for series in expired:
        listing, time = series.listing, series.expiry
        future = series if series.is_linear else state.market.future_under(series)
        if not state.is_suspended(listing.id):
            state.review(listing)
        ticks = [last_price(listing, each, time) for each in (listing.prices, future.prices if future else None)]
        if series.quote.final_is_official or not any(ticks):
            continue
        what, newest = f"series on {listing.id} expired at {time_text(time)}", max(x.time for x in ticks if x)
        if newest < series.quote.stale_before:
            notices["stale_expiry", f"{what} on a price from {time_text(newest)}"] = None
        if listing.quote.suspects or (future and future.quote.suspects):
            notices["suspect_price", f"{what} on the last trusted price, since the latest is suspect"] = None
    for kind, message in notices:
        state.outbox.tell_house(kind, "critical", f"{message}; send the official one as a `final_price`")


def warn_of_close(state: ClearingState, day: date) -> None:
    market, start = state.market, state.days.schedule.window_start
    if names := [each.name for each in all_suspects(market) if each.what != "volatility"]:
        message = f"the close of {day} used the last trusted figures of {_some(names)}, since the latest are suspect"
        state.outbox.tell_house("suspect_price", "critical", message)
    pairs = [(each.base, each.quote) for each in market.fx.quotes()]
    old = ["/".join(pair) for pair in pairs if min(leg.time for leg in market.fx.legs(*pair)).timestamp() < start]
    old += [f"the {x.index or x.currency} curve" for x, _ in market.curves.values() if x.time.timestamp() < start]
    if old:
        message = f"the close of {day} used rates from before {time_text(start)}: {_some(sorted(old))}"
        state.outbox.tell_house("stale_rate", "warning", message)
