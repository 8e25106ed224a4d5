"""Which dividends are owed. One is known by its pay date, and the latest `underlying` event that lists it counts.

One that leaves the list before its ex-date was withdrawn. One that leaves it afterwards is still owed, unless
it comes back at once with another pay date and nothing else changed.
"""

import math
from bisect import bisect_right, insort
from datetime import date
from itertools import groupby

from msgspec.structs import replace

from marginwire_models.market.house_calendar import DAY_SECONDS
from marginwire_models.market.market import Market
from marginwire_models.market.marks import follow_underlying_again
from marginwire_models.market.past import Announced, Past
from marginwire_models.market.series import Listing, OwedDividend
from marginwire_schemas.inputs import Dividend, Underlying

MOST_LISTINGS = 1000  # `underlying` events whose times are kept
KEPT_SECONDS = 400 * DAY_SECONDS  # after its ex-date, for futures that have not been quoted since


def announce_dividends(market: Market, listing: Listing, event: Underlying, stamp: float) -> None:
    past, time = listing.past, event.time.timestamp()
    if time not in past.listed_at[-1:]:
        insort(past.listed_at, time)
        del past.listed_at[:-MOST_LISTINGS]
    for pay_date, group in groupby(sorted(event.dividends, key=lambda each: each.pay_date), lambda each: each.pay_date):
        new, held = Announced(tuple(group), time, stamp, time), past.dividends.get(pay_date)
        if held is not None:
            older, new = (held, new) if time >= held.time else (new, held)
            ex_dates = {each.ex_date for each in new.dividends}
            if ex_dates < {each.ex_date for each in older.dividends}:  # one of several has left the list
                left = [
                    x
                    for x in older.dividends
                    if x.ex_date not in ex_dates and market.calendar.instant(x.ex_date) <= new.time
                ]
                new = replace(new, dividends=(*left, *new.dividends))
            if {*older.dividends} == {*new.dividends}:  # a repeat, whatever splits have come in between
                new = replace(new, stamp=min(new.stamp, older.stamp))
            new = replace(new, since=min(older.since, new.since))
        past.dividends[pay_date] = new


def owed_dividends(market: Market, listing: Listing) -> list[OwedDividend]:
    past, owed = listing.past, []
    for announced in past.dividends.values():
        later = bisect_right(past.listed_at, announced.time)
        left_at = past.listed_at[later] if later < len(past.listed_at) else math.inf
        for each in announced.dividends:
            ex_at = market.calendar.instant(each.ex_date)
            if each.amount and ex_at <= left_at and not (left_at < math.inf and _has_moved(past, announced, each)):
                owed.append(
                    OwedDividend(ex_at, each.ex_date, each.pay_date, past.per_share_now(each.amount, announced.stamp))
                )
    return sorted(owed)


def _has_moved(past: Past, announced: Announced, dividend: Dividend) -> bool:
    return any(
        (each.ex_date, each.amount) == (dividend.ex_date, dividend.amount)
        for later in past.dividends.values()
        if later.since > announced.time
        for each in later.dividends
    )


def review_dividends(market: Market, listing: Listing, clock: float) -> list[OwedDividend]:
    """Return the dividends that have come, gone or changed, and whose ex-dates have passed."""
    before, listing.dividends = listing.dividends, owed_dividends(market, listing)
    if before == listing.dividends:
        return []
    follow_underlying_again(market, listing)
    pass_ex_dates(market, listing, clock)
    return sorted(each for each in {*before} ^ {*listing.dividends} if each.ex_at <= clock)


def pass_ex_dates(market: Market, listing: Listing, clock: float) -> None:
    past, times = listing.past, [each.ex_at for each in listing.dividends]
    passed = bisect_right(times, clock)
    past.next_ex_date = times[passed] if passed < len(times) else math.inf
    if passed and times[passed - 1] > past.dividends_from:
        past.plain_after = max(past.plain_after, times[passed - 1])
        market.restate(listing)


def forget_dividends(market: Market, listing: Listing, before: float) -> None:
    """Those that were withdrawn go with the times that show it."""
    past, listed = listing.past, {each.pay_date for each in listing.definition.dividends}
    owed: set[date] = {each.pay_date for each in listing.dividends if each.ex_at > before - KEPT_SECONDS}
    past.dividends = {
        day: each for day, each in past.dividends.items() if day in listed or day in owed or each.time >= before
    }
    past.listed_at = past.listed_at[max(bisect_right(past.listed_at, before) - 1, 0) :]
    listing.dividends = owed_dividends(market, listing)
