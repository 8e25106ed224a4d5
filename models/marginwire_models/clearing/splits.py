"""A `split` or an `adjustment`. Holdings need no change: the ledger reckons every lot in today's shares."""

from fractions import Fraction
from itertools import chain
from operator import attrgetter

from msgspec.structs import replace

from marginwire_models.book.held import Need
from marginwire_models.clearing.state import ClearingState
from marginwire_models.clearing.window import require_in_window, tell_if_before_upgrade
from marginwire_models.margin.collateral import Pledges
from marginwire_models.market.dividends import review_dividends
from marginwire_models.market.house_calendar import DAY_SECONDS
from marginwire_models.market.market import Market
from marginwire_models.market.past import Past, ShareSplit
from marginwire_models.market.splits import set_splits
from marginwire_models.rules.splits import price_after, shares_after
from marginwire_schemas.codec import InvalidEvent
from marginwire_schemas.inputs import Adjustment, Split

NEAR_SECONDS = 60 * DAY_SECONDS


def apply_split(state: ClearingState, event: Split | Adjustment) -> list[Need]:
    """A split dates from the earliest of its versions and has the ratio of the latest."""
    market, listing, time = state.market, state.listing(event.underlying), event.time.timestamp()
    before = replace(listing.past)
    split = ShareSplit(time, *_terms(event), (event.revision, time), isinstance(event, Adjustment))
    alike, noun = [each for each in before.splits if each.is_adjustment == split.is_adjustment], _noun(split)
    if held := _other_version(market, alike, split):
        if split.rank == held.rank and _ratio(split) != _ratio(held):
            raise InvalidEvent(
                f"`time` is that of another {noun} of {listing.id} by another ratio; "
                "a correction needs a higher `revision`, or a later `time` on that day"
            )
        split = replace(max(held, split, key=lambda each: each.rank), time=min(time, held.time))
    splits = sorted(
        [split, *(each for each in before.splits if each is not held)], key=attrgetter("time", "is_adjustment")
    )
    if held and (held.time, _ratio(held)) == (split.time, _ratio(split)):
        listing.past.splits = splits
        return []
    require_in_window(state, split.time, f"the {noun}")
    if held and held.time == before.legacy_split:
        raise InvalidEvent(f"`underlying` {listing.id} was split by release 0.1, and that cannot be corrected")
    day = market.calendar.day_of(split.time)
    set_splits(market, listing, splits, split.time)
    review_dividends(market, listing, state.clock)
    market.restate(
        listing, f"{listing.id} was {'adjusted' if split.is_adjustment else 'split'} {_size(split)} on {day}"
    )
    if pledges := state.collateral.pledges.get(listing.id):
        _split_pledges(pledges, before, listing.past)
    tell_if_before_upgrade(state, split.time, f"the {noun} of {listing.id}")
    _tell(state, f"the {noun} of {listing.id} on {day} is {_size(split)}", split, held, alike)
    if split.is_adjustment and not held and any(each.ex_date == day for each in listing.dividends):
        message = f"{listing.id} has a dividend on {day} too; borrowers and deliverers owe both it and the adjustment"
        state.outbox.tell_house("check_correction", "warning", message)
    return state.held.awaited_positions()


def _terms(event: Split | Adjustment) -> tuple[int, int]:
    if isinstance(event, Split):
        return event.new_shares, event.old_shares
    return (1 / Fraction(str(event.factor)).limit_denominator(10**12)).as_integer_ratio()


def _noun(split: ShareSplit) -> str:
    return "adjustment" if split.is_adjustment else "split"


def _size(split: ShareSplit) -> str:
    return f"by a factor of {split.old / split.new:.10g}" if split.is_adjustment else f"{split.new} for {split.old}"


def _other_version(market: Market, splits: list[ShareSplit], split: ShareSplit) -> ShareSplit | None:
    """That day's split. A higher revision that has none corrects the one before it, whichever comes first."""
    day_of, near = market.calendar.day_of, [each for each in splits if abs(each.time - split.time) < NEAR_SECONDS]
    (revision, time), day = split.rank, day_of(split.time)
    same_day = (each for each in near if day_of(each.time) <= day <= day_of(max(each.time, each.rank[1])))
    others = [each for each in reversed(near) if each.time < time and each.rank[0] < revision]
    others += [each for each in near if each.rank[0] > revision and each.rank[1] == each.time > time]
    return next(chain(same_day, others), None)


def _tell(state: ClearingState, what: str, split: ShareSplit, held: ShareSplit | None, alike: list[ShareSplit]) -> None:
    """Where a sender may have meant the other of a correction and a second split."""
    if held and _ratio(held) != _ratio(split):
        message = f"{what}, in place of {_size(held)}"
    elif not held and any(abs(each.time - split.time) < NEAR_SECONDS for each in alike):
        undo = _size(replace(split, new=1, old=1)).removeprefix("by ")
        message = f"{what}, on top of another on a day near it; to undo it, send {undo} with a higher `revision`"
    else:
        return
    state.outbox.tell_house("check_correction", "warning", message)


def _ratio(split: ShareSplit) -> Fraction:
    return Fraction(split.new, split.old)


def _split_pledges(pledges: Pledges, before: Past, now: Past) -> None:
    table = pledges.table
    for stamp in set(table["time"].tolist()):
        ratio, rows = now.share_ratio(stamp) / before.share_ratio(stamp), table["time"] == stamp
        for name in "quantity", "brought_in":
            table[name][rows] = shares_after(table[name][rows], *ratio.as_integer_ratio())
        ratio = now.price_ratio(stamp) / before.price_ratio(stamp)
        table["unit_value"][rows] = price_after(table["unit_value"][rows], *ratio.as_integer_ratio())
    for slot, movements in pledges.movements.items():  # each is in the shares of its own time, not the balance's
        pledge = pledges.row(slot)
        ratio = now.share_ratio(pledge["time"]) / before.share_ratio(pledge["time"])
        missed = sum(x.quantity * (now.share_ratio(x.stamp) - before.share_ratio(x.stamp) * ratio) for x in movements)
        pledge["quantity"] = max(pledge["quantity"] + missed, 0.0)
        pledge["brought_in"] = min(pledge["brought_in"], max(pledge["brought_in"] + missed, 0.0))
