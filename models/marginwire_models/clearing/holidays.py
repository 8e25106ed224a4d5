"""What a change of the house's calendar does to the ledgers."""

from datetime import date

import numpy as np

from marginwire_models.clearing.state import ClearingState
from marginwire_models.market.dividends import review_dividends
from marginwire_models.market.house_calendar import HouseCalendar


def follow_calendar(state: ClearingState, before: HouseCalendar) -> None:
    """Value dates are reckoned anew. What is published for a day that has become a holiday waits for the next."""
    market = state.market
    for listing in market.listings.values():
        review_dividends(market, listing, state.clock)
        market.restate(listing, "the house's holidays changed" if listing.past.closes else None)
    for ledger in state.ledgers.values():
        published = ledger.published.copy()
        for day in map(date.fromordinal, np.unique(published["paid_on"]).tolist()):
            if before.business_days_on(day, 0) != market.calendar.business_days_on(day, 0):
                published["settles_at"][published["paid_on"] == day.toordinal()] = state.days.settles_at(day)
        ledger.set_published(published)
    state.days.changed()
