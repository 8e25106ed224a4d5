"""A `split` event. Holdings need no change: the ledger reckons every lot in today's shares."""

from fractions import Fraction

from msgspec.structs import replace

from marginwire_models.book.held import Need
from marginwire_models.clearing.state import ClearingState
from marginwire_models.clearing.window import require_in_window
from marginwire_models.margin.collateral import Pledges
from marginwire_models.market.dividends import review_dividends
from marginwire_models.market.past import Past, ShareSplit
from marginwire_models.market.splits import set_splits
from marginwire_models.rules.splits import price_after, shares_after
from marginwire_schemas.codec import InvalidEvent
from marginwire_schemas.inputs import Split
from marginwire_schemas.outputs import Notice


def apply_split(state: ClearingState, event: Split) -> list[Need]:
    """One day has one split, which dates from the earliest of its versions and has the ratio of the latest."""
    market, listing, time = state.market, state.listing(event.underlying), event.time.timestamp()
    day, before = market.calendar.day_of(time), replace(listing.past)
    split = ShareSplit(time, event.new_shares, event.old_shares, (event.revision, time))
    held = next((each for each in before.splits if market.calendar.day_of(each.time) == day), None)
    if held:
        if split.rank == held.rank and _ratio(split) != _ratio(held):
            raise InvalidEvent(
                f"`time` is that of a split of {listing.id} by another ratio; "
                "a correction needs a higher `revision`, or a later `time` on that day"
            )
        split = replace(max(held, split, key=lambda each: each.rank), time=min(time, held.time))
    splits = sorted([split, *(each for each in before.splits if each is not held)], key=lambda each: each.time)
    if held and (held.time, _ratio(held)) == (split.time, _ratio(split)):
        listing.past.splits = splits
        return []
    require_in_window(state, split.time)
    set_splits(market, listing, splits, split.time)
    review_dividends(market, listing, state.clock)
    market.restate(listing, f"{listing.id} was split {split.new} for {split.old} on {day}")
    if pledges := state.collateral.pledges.get(listing.id):
        _split_pledges(pledges, before, listing.past)
    if held and _ratio(held) != _ratio(split) and state.outbox.speaks_for_house:
        message = (
            f"the split of {listing.id} on {day} is now {split.new} for {split.old}, and no longer {held.new} for "
            f"{held.old}; an underlying has one split a day"
        )
        state.outbox.publish(Notice(None, "split_corrected", "warning", message))
    return list(dict.fromkeys(each.need for each in state.held if each.need[0] == "position"))


def _ratio(split: ShareSplit) -> Fraction:
    return Fraction(split.new, split.old)


def _split_pledges(pledges: Pledges, before: Past, now: Past) -> None:
    table = pledges.table
    for stamp in set(table["time"].tolist()):
        ratio, rows = now.share_ratio(stamp) / before.share_ratio(stamp), table["time"] == stamp
        table["quantity"][rows] = shares_after(table["quantity"][rows], *ratio.as_integer_ratio())
        table["unit_value"][rows] = price_after(table["unit_value"][rows], *ratio.as_integer_ratio())
