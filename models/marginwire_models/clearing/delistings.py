"""A `delisting` event. Every series expires at its time, and the ledger reckons what that leaves."""

import math

import numpy as np

from marginwire_models.clearing.cash_out import are_void
from marginwire_models.clearing.state import ClearingState
from marginwire_models.clearing.window import require_in_window, tell_if_before_upgrade
from marginwire_models.market.expiries import bring_back
from marginwire_models.market.marks import follow_underlying_again
from marginwire_models.market.past import Delisted
from marginwire_models.market.series import Change, Listing
from marginwire_schemas.codec import InvalidEvent
from marginwire_schemas.inputs import Delisting
from marginwire_schemas.outputs import Notice

MOST_VERSIONS = 100


def apply_delisting(state: ClearingState, event: Delisting) -> None:
    market, listing = state.market, state.listing(event.underlying)
    past, held = listing.past, listing.past.delisted
    if same := next((each for each in past.delistings if _rank(each) == _rank(event)), None):
        if (same.price, same.cancelled) == (event.price, event.cancelled):
            return
        raise InvalidEvent(
            f"`time` is that of another delisting of {listing.id}; a correction needs a higher `revision`"
        )
    if any(x.cancelled and x.revision > event.revision and x.time < event.time for x in past.delistings):
        raise InvalidEvent(f"`revision` must be higher than that which cancelled the earlier delisting of {listing.id}")
    versions = sorted([*past.delistings, event], key=_rank)
    if (delisted := _in_force(versions)) != held:
        require_in_window(state, min(each.time for each in (held, delisted) if each), "the delisting")
    if len(versions) > MOST_VERSIONS:  # such as a daily file's repeats
        del versions[-2]
    past.delistings, past.delisted = versions, delisted
    if delisted == held:
        return
    past.plain_after = math.inf if delisted else state.clock
    _follow(state, listing)
    if delisted:
        what = f"{listing.id} was delisted at {delisted.price:.10g} on {market.calendar.day_of(delisted.time)}"
        tell_if_before_upgrade(state, delisted.time, f"the delisting of {listing.id}")
        _tell_of_void(state, listing)
    else:
        what = f"the delisting of {listing.id} was cancelled"
    market.restate(listing, what)
    if held:
        state.outbox.tell_house("check_correction", "warning", f"{what}; it had been at {held.price:.10g}")


def _rank(event: Delisting) -> tuple[int, float]:
    return event.revision, event.time.timestamp()


def _in_force(versions: list[Delisting]) -> Delisted | None:
    """Of the versions since the last cancel, it dates from the earliest and has the price of the latest."""
    since = versions[max((place + 1 for place, each in enumerate(versions) if each.cancelled), default=0) :]
    return Delisted(min(each.time for each in since).timestamp(), since[-1].price) if since else None


def _follow(state: ClearingState, listing: Listing) -> None:
    market = state.market
    for series in listing.instruments():
        assert series.definition is not None
        is_free = series.id not in market.instruments and market.settled[series.id][-1] is series
        if is_free and market.expiry_of(series.definition) != series.expiry:
            market.revive(series)
        market.define(series, series.definition)
    bring_back(market, listing, state.clock)
    follow_underlying_again(market, listing)
    market.touch(listing, Change.TERMS)


def _tell_of_void(state: ClearingState, listing: Listing) -> None:
    if ledger := state.ledgers.get(listing.id):
        for slot in np.unique(ledger.lots["account"][are_void(ledger.lots, listing.past)]).tolist():
            owner = state.accounts.definitions[slot]
            message = (
                f"account {owner.account} has trades, positions or exercises in {listing.id} from after its "
                "delisting, and those no longer count"
            )
            state.outbox.publish(Notice(owner.member, "check_correction", "critical", message, account=owner.account))
