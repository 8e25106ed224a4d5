"""The window: the `trade_id_days` business days in which a fact may come late or be corrected, and what leaves it."""

import math

import numpy as np

from marginwire_models.clearing.claims import identities, is_open, less
from marginwire_models.clearing.ledger import Ledger
from marginwire_models.clearing.reckoning import Reckoning
from marginwire_models.clearing.state import ClearingState
from marginwire_models.clearing.worksheet import terms_of
from marginwire_models.market.dividends import forget_dividends
from marginwire_models.market.final_prices import forget_final_prices
from marginwire_models.market.house_calendar import DAY_SECONDS, ONE_DAY
from marginwire_models.market.market import Market
from marginwire_models.market.marks import thin_prices
from marginwire_models.market.series import Listing
from marginwire_models.numerics.arrays import take_rows
from marginwire_schemas.codec import InvalidEvent
from marginwire_schemas.fields import time_text
from marginwire_schemas.outputs import Notice

MOST_WINDOWS = 4  # that a ledger holds while an underlying's terms keep changing
GONE_SECONDS = 30 * DAY_SECONDS  # how much longer than the window an expired instrument's id is known


def require_in_window(state: ClearingState, time: float, what: str = "`time`") -> None:
    if time < (start := state.days.schedule.window_start):
        raise InvalidEvent(
            f"{what} is older than the window for late and corrected facts, which begins at {time_text(start)} "
            f"(`trade_id_days` is {state.market.house.trade_id_days})"
        )


def require_new_id(state: ClearingState, time: float, field: str) -> None:
    require_in_window(state, time)
    if time <= state.trades.forgotten_until:
        raise InvalidEvent(
            f"`time` is as old as ids already forgotten (`trade_id_days` is {state.market.house.trade_id_days}), "
            f"so this `{field}` may be booked already"
        )


def require_not_forgotten(state: ClearingState, key: tuple[int, int], field: str) -> None:
    if state.trades.has_trace(key[1]):
        require_in_window(state, -math.inf, f"what `{field}` names")


def tell_if_before_upgrade(state: ClearingState, time: float, what: str, member: str | None = None) -> None:
    """Release 0.1 kept no ledger, so what it worked out cannot be reckoned again."""
    upgraded_at = state.days.schedule.upgraded_at
    if time < upgraded_at > state.days.schedule.window_start and (member or state.outbox.speaks_for_house):
        message = (
            f"{what} reaches back before the upgrade from release 0.1 at {time_text(upgraded_at)}; it counts, but what "
            "that release booked without it is not corrected. Check that by hand"
        )
        state.outbox.publish(Notice(member, "too_late", "critical", message))


def move_window(state: ClearingState) -> float:
    """Return where it would begin. Until the first close, a new book may be loaded with facts of any age."""
    schedule, start = state.days.schedule, state.days.horizon(state.clock)
    schedule.began = schedule.began or state.clock
    if schedule.last_close or schedule.began < start:
        schedule.window_start = max(schedule.window_start, start)
    return start


def begin_day(state: ClearingState) -> None:
    """An id is remembered on the day it was booked and for `trade_id_days` business days after.

    A trace of it stays for twice as long again, so that a correction that comes too late is not booked as a new trade.
    """
    market, start = state.market, move_window(state)
    state.trades.forget(start, state.days.horizon(state.days.horizon(start)))
    state.trades.next_forgetting = market.calendar.instant(market.calendar.day_of(state.clock) + ONE_DAY)
    market.gone = {
        name: expiry for name, expiry in market.gone.items() if expiry >= start - GONE_SECONDS or name in market.settled
    }
    market.names.keep_those_of(market.listings, market.instruments, market.gone)


def leave_window(state: ClearingState, listing: Listing) -> None:
    """At a close: those that are older than the window become the ledger's opening holdings and fixed claims.

    A changed multiplier reaches back to the oldest of them. So they stay for as long as that change can be corrected.
    """
    market, past, ledger = state.market, listing.past, state.ledgers.get(listing.id)
    start, most = state.days.schedule.window_start, MOST_WINDOWS * (market.house.trade_id_days + 1)
    kept = most if past.terms_changed_at >= start else 0
    if len(past.closes) <= kept or past.closes[0].time >= start:
        return
    while len(past.closes) > kept and past.closes[0].time < start:
        if ledger:
            _fold(market, listing, ledger)
        past.opening, past.folded = past.closes.pop(0), past.folded + 1
        past.dividends_from = max(past.dividends_from, past.opening.time)
    assert past.opening is not None
    _forget_settled(market, listing, ledger, past.opening.time)
    forget_final_prices(market, listing)
    forget_dividends(market, listing, past.opening.time)
    for future in (*listing.quoted.values(), None):
        thin_prices(market, listing, future, past.opening.time)


def _fold(market: Market, listing: Listing, ledger: Ledger) -> None:
    past, time = listing.past, listing.past.closes[0].time
    reckoning = Reckoning(market, listing, ledger, time, first_only=True)
    opening, claims, published = reckoning.sheet.held(), reckoning.claims, ledger.published
    used, opening["series"] = np.unique(opening["series"], return_inverse=True)
    ledger.opening, ledger.terms = opening, [terms_of(reckoning.sheet.series[each]) for each in used.tolist()]
    ledger.set_lots(take_rows(ledger.lots, ledger.lots["time"] > time))
    ledger.told_uncovered = {each for each in ledger.told_uncovered if each[2] > time}
    # A claim is kept until all of it has been published and paid.
    is_old = published["close"] < reckoning.open_number
    left = less(claims, take_rows(published, is_old), past)
    unpaid = np.append(identities(left[is_open(left)]), identities(published[~ledger.has_settled(published, time)]))
    ledger.set_published(take_rows(published, ~is_old | np.isin(identities(published), unpaid)))
    ledger.fixed = take_rows(claims, np.isin(identities(claims), unpaid))
    ledger.fixed["agreed"] = -math.inf
    for name in ("quantity", "sold"):
        ledger.fixed[name] /= float(past.share_ratio(-math.inf))


def _forget_settled(market: Market, listing: Listing, ledger: Ledger | None, until: float) -> None:
    if old := {each.key for each in listing.expired.values() if each.settled_at <= until}:
        in_use = {*np.unique(ledger.lots["series"]).tolist(), *(each.key for each in ledger.terms)} if ledger else set()
        old -= in_use | listing.exercised.keys()
        old -= {each.future_key for each in listing.instruments() if each.key not in old}
        for key in sorted(old):
            market.forget(market.by_key[key])
