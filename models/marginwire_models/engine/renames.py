"""A `rename` event: everything that is kept under an id moves to the new one.

Every shard must come to the same verdict on the house's events, so no check here may look at positions.
"""

import heapq
import math
from datetime import date
from typing import Any

from msgspec.structs import replace

from marginwire_models.book.held import Need
from marginwire_models.clearing.window import require_in_window
from marginwire_models.engine import twins
from marginwire_models.market.names import changed_ids, with_ids
from marginwire_models.market.series import Change, Listing, dated_name
from marginwire_models.numerics.arrays import stable_key
from marginwire_models.numerics.money import CURRENCIES
from marginwire_models.otc.state import State
from marginwire_schemas.codec import InvalidEvent
from marginwire_schemas.fields import time_text
from marginwire_schemas.inputs import Price, Rename


def rename(state: State, event: Rename) -> list[Need]:
    if event.cancelled:
        raise InvalidEvent(f"no rename of {event.old} waits for its time; to undo one that has happened, rename back")
    market, names, time = state.market, state.market.names, event.time.timestamp()
    old, new = names.current(event.old, math.nextafter(time, 0)), event.new
    if old not in market.instruments and old not in market.gone:
        listing = state.listing(old, "old")
        if new in CURRENCIES or (old in CURRENCIES and listing.definition.haircut is not None):
            raise InvalidEvent("`old` or `new` is a currency's code, so pledges of the two could not be told apart")
    is_overtaken = time <= names.renamed_at(old)
    if names.current(new, time) == old and (is_overtaken or old != event.old):
        return []  # a repeat
    if new in market.gone or (is_overtaken and (new in market.listings or new in market.instruments)):
        raise InvalidEvent(f"`new` {new} is already in use")
    if is_overtaken:  # by a later rename
        names.add(new, time, old)
        return [("market", new)]
    if twins.is_defined(state, new):
        twins.require_same(state, old, new, time)
        require_in_window(state, time)
    if time < state.clock and any(
        each.need == ("market", new) and isinstance(each.event, Price) for each in state.held
    ):
        message = (
            f"the rename to {new} came late, and of that id's prices only the latest was kept; if an expiry or an "
            f"adjustment has come since {time_text(time)}, send the last price before it again"
        )
        state.outbox.tell_house("check_correction", "warning", message)
    give_id(state, old, new)
    names.follow(old, new, time)
    return [("market", new), *state.held.awaited_positions()]


def give_id(state: State, old: str, new: str) -> None:
    """What has the new id already is taken in."""
    market = state.market
    state.remargin()
    if listing := market.listings.get(old):
        twin = market.listings.get(new)
        if twin:
            twins.take_in_listing(state, listing, twin)
        _move_listing(state, listing, new)
        if twin:
            twins.take_definition(state, listing, twin)
    else:
        if twin_series := market.instruments.get(new):
            twins.take_in_series(state, market.instruments[old], twin_series)
        listing = _move_instruments(state, old, new)
    if listing:
        _follow_definitions(state, listing, old, new)
        market.touch(listing, Change.TERMS)
    _follow_records(state, old, new)


def _move(keyed: dict[Any, Any], old: Any, new: Any) -> None:
    if old in keyed:
        keyed[new] = keyed.pop(old)


def _move_listing(state: State, listing: Listing, new: str) -> None:
    market, old = state.market, listing.id
    listing.past.former_ids = [*listing.past.former_ids, (state.days.schedule.last_close or date.min, old)]
    listing.id = new
    by_id = market.listings, market.changed, market.doubted_expiries, state.books, state.ledgers
    for keyed in *by_id, state.position_limits.watched:
        _move(keyed, old, new)
    for among in market.unreviewed, market.unreckoned, state.stale_ledgers:
        if old in among:
            among.remove(old)
            among.add(new)
    for (kind, value_date), series in listing.dated.items():
        series.id = dated_name(listing, kind, value_date)
    if old not in CURRENCIES:
        state.collateral.rename(old, new)
    if group := state.offsets.group_of.get(old):
        is_grouped_anew = state.offsets.group_of.get(new, group) is not group
        names = (new if x == old else x for x in group.definition.underlyings if x != old or not is_grouped_anew)
        state.offsets.define(replace(group.definition, underlyings=tuple(dict.fromkeys(names))))


def _move_instruments(state: State, old: str, new: str) -> Listing | None:
    """With the settled ones that have had the id."""
    market = state.market
    named = [each for each in (*market.settled.get(old, ()), market.instruments.get(old)) if each]
    for series in named:
        series.id, series.name_key = new, stable_key(new)
        _move(series.listing.series, old, new)
        if series.expiry < math.inf:
            heapq.heappush(market.expiries, (series.expiry, new))
        _follow_definitions(state, series.listing, old, new)
    for keyed in market.instruments, market.settled, market.gone:
        _move(keyed, old, new)
    return named[-1].listing if named else None


def _follow_definitions(state: State, listing: Listing, old: str, new: str) -> None:
    def follow(definition: Any) -> Any:
        return with_ids(definition, lambda name: new if name == old else name)

    is_itself, defined = listing.id == new, list[Any]([listing, *listing.instruments()])
    for each in defined:
        terms = each.definition
        if each.sent and (is_itself or old in (getattr(terms, "instrument", None), getattr(terms, "on", None))):
            each.definition, each.sent = follow(terms), (follow(each.sent[0]), each.sent[1])
    for key, series in listing.exercised.items():
        series.id = f"{state.market.by_key[key].id} exercised"
        state.market.exercised_series(state.market.by_key[key])


def _follow_records(state: State, old: str, new: str) -> None:
    def new_id(name: str) -> str:
        return new if name == old else name

    def subject(key: tuple[str, ...]) -> tuple[str, ...]:
        return (key[0], *map(new_id, key[1:])) if key[0] not in ("member", "account", "margin_account") else key

    desk, set_aside = state.desk, state.set_aside
    state.trades.replace_all("instrument", stable_key(old), stable_key(new))
    state.amended = {subject(key): each for key, each in state.amended.items()}
    for amended in state.amended.values():
        amended.base = with_ids(amended.base, new_id)
        for change in amended.changes:
            change.fields.update(changed_ids(change.fields, new_id))
    desk.scenarios = {name: with_ids(each, new_id) for name, each in desk.scenarios.items()}
    if old not in CURRENCIES:
        desk.transfers = {key: each._replace(asset=new_id(each.asset)) for key, each in desk.transfers.items()}
        desk.unshown = {(slot, new_id(asset)): each for (slot, asset), each in desk.unshown.items()}
    for each in [omission for key in list(set_aside.omissions) for omission in set_aside.lift(key)]:
        suspends = each.suspends and (each.suspends[0], new_id(each.suspends[1]))
        set_aside.add(replace(each, subject=subject(each.subject), scope=subject(each.scope), suspends=suspends))
    state.days.changed()
