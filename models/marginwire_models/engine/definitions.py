"""`underlying` and `instrument` events. The latest by its own time counts, and may correct what closes have settled.

Every shard must come to the same verdict on the house's events, so no check here may look at positions.
"""

import math
from collections.abc import Iterable

from msgspec.structs import replace

from marginwire_models.book.held import Need, NotYetKnown
from marginwire_models.clearing.window import require_in_window, tell_if_before_upgrade
from marginwire_models.market.dividends import announce_dividends, review_dividends
from marginwire_models.market.expiries import bring_back, follow_future
from marginwire_models.market.market import Market
from marginwire_models.market.marks import follow_underlying_again
from marginwire_models.market.series import Change, Listing, Series
from marginwire_models.market.splits import instrument_after, underlying_after
from marginwire_models.otc.state import State
from marginwire_schemas.codec import InvalidEvent
from marginwire_schemas.inputs import Instrument, Underlying
from marginwire_schemas.outputs import Notice


def set_underlying(state: State, underlying: Underlying) -> list[Need]:
    market, name, time = state.market, underlying.underlying, underlying.time.timestamp()
    if name in market.instruments:
        raise InvalidEvent(f"`underlying` {name} is already the id of an instrument")
    listing = market.listings.get(name)
    if is_new := listing is None:
        listing = market.list_underlying(underlying)
        listing.past.dividends_from = state.days.horizon(state.clock)
        market.gone.pop(name, None)  # or its prices would pass for those of the expired instrument
    elif underlying == listing.sent[0]:
        return []
    assert listing is not None
    held, stamp = listing.definition, listing.past.stamp(time)
    if underlying.time >= held.time:
        market.list_underlying(underlying_after(listing, underlying, listing.past.splits_after(stamp)))
        listing.sent = underlying, stamp
        if changed := _changed(held, underlying, ("price_scale", "currency", "settlement_days")):
            market.restate(listing, f"the {changed} of {name} changed")
    announce_dividends(market, listing, underlying, stamp)
    _follow_dividends(state, listing, is_new=is_new)
    state.days.dividends_changed()
    return [("market", name)]


def _follow_dividends(state: State, listing: Listing, *, is_new: bool) -> None:
    before, today = listing.dividends, state.market.calendar.day_of(state.clock)
    for dividend in sorted(
        {each.pay_date: each for each in review_dividends(state.market, listing, state.clock)}.values()
    ):
        what = f"the dividend of {listing.id} that is paid on {dividend.pay_date}"
        was_known = any(each.pay_date == dividend.pay_date for each in before)
        if listing.past.reckons(*dividend[:3]):
            state.market.restate(listing, f"{what} {'was corrected' if was_known else 'came late'}", kind="dividend")
        elif not is_new and (was_known or dividend.pay_date >= today) and state.outbox.speaks_for_house:
            message = f"{what} can no longer be corrected, so this change to it is not settled"
            state.outbox.publish(Notice(None, "too_late", "critical", message))


def _changed(held: object, new: object, fields: Iterable[str]) -> str:
    return " and ".join(f"`{field}`" for field in fields if getattr(held, field) != getattr(new, field))


def set_instrument(state: State, instrument: Instrument) -> list[Need]:
    market, name, time = state.market, instrument.instrument, instrument.time.timestamp()
    if name in market.listings:
        raise InvalidEvent(f"`instrument` {name} is already the id of an underlying")
    expiry = market.calendar.expiry(instrument.expiry) if instrument.expiry else math.inf
    series = _redefined(market, name, time, expiry)
    if name in market.gone and expiry <= market.gone[name] and not (series and series.settled_at < math.inf):
        return []  # the day's reference file still lists what expired before the window
    if series and series.sent:
        held, stamp = series.sent
        if instrument.time < held.time or instrument == held:
            return []
        if series.settled_at < math.inf and replace(held, time=instrument.time) == instrument:
            series.sent = instrument, stamp  # as it was listed, whatever splits have come since
            return []
        if held.underlying != instrument.underlying:
            raise InvalidEvent(
                f"`underlying` of {name} is {held.underlying} and cannot change; use a new instrument id"
            )
        if held.kind != instrument.kind and {held.kind, instrument.kind} != {"future", "forward"}:
            raise InvalidEvent(f"`kind` of {name} is {held.kind} and cannot change; use a new instrument id")
        require_in_window(state, series.settled_at, f"the expiry of `instrument` {name}")
    if instrument.underlying in market.instruments:
        raise InvalidEvent(f"`underlying` {instrument.underlying} is an instrument; an option names its future in `on`")
    listing = state.listing(instrument.underlying)
    if instrument.kind == "option" and instrument.on not in (
        None,
        series and series.definition and series.definition.on,
    ):
        _require_future(market, instrument.on or "", listing)
    stamp = listing.past.stamp(time)
    definition = instrument_after(instrument, listing.past.splits_after(stamp))
    if is_new := series is None:
        series = market.list_instrument(definition)
    else:
        _redefine(state, series, definition)
    assert series is not None
    series.sent = instrument, stamp
    follow_future(market, series)
    if listing.past.final_prices:
        market.unreviewed.add(listing.id)
    return [("market", name)] if is_new else []


def _redefined(market: Market, name: str, time: float, expiry: float) -> Series | None:
    """An id that a close has freed is a new instrument's if the event and its expiry are both later."""
    for settled in market.settled.get(name, ()):
        if time <= settled.last_time or expiry <= settled.settled_at or expiry == settled.expiry:
            return settled
    return market.instruments.get(name)


def _redefine(state: State, series: Series, definition: Instrument) -> None:
    market, listing, held, expiry = state.market, series.listing, series.definition, series.expiry
    changed = _changed(held, definition, (each for each in definition.__struct_fields__ if each != "time"))
    if not changed:
        series.definition = definition
        return
    if series.settled_at < math.inf and "`expiry`" in changed:
        if series.id in market.instruments or market.settled[series.id][-1] is not series:
            raise InvalidEvent(f"`expiry` of the settled {series.id} cannot change, since its id is in use again")
        market.revive(series)
    market.define(series, definition)
    for close in listing.past.closes if "`loan_rate`" in changed else ():  # a new rate counts from its own time
        if close.time > definition.time.timestamp():
            close.loan_rates[series.key] = definition.loan_rate
    bring_back(market, listing, state.clock)
    if "`multiplier`" in changed and state.days.schedule.last_close:
        tell_if_before_upgrade(state, -math.inf, f"the corrected `multiplier` of {series.id}")
    if series.expiry != expiry:
        follow_underlying_again(market, listing)
    market.restate(listing, f"the {changed} of {series.id} changed", series)
    market.touch(listing, Change.TERMS)


def _require_future(market: Market, name: str, listing: Listing) -> None:
    future = market.instruments.get(name)
    if future is None and name not in market.listings and name not in market.gone:
        raise NotYetKnown("on", ("market", name))
    if future is None or not future.is_linear or future.listing is not listing:
        raise InvalidEvent(f"`on` {name} is not a current future on {listing.id}")
