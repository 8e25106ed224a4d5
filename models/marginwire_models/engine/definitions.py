"""`underlying` and `instrument` events. The latest by its own time counts, and may correct what closes have settled.

Every shard must come to the same verdict on the house's events, so no check here may look at positions.
"""

import math
from collections.abc import Iterable
from typing import TypeVar

from msgspec.structs import replace

from marginwire_models.book.held import Need, NotYetKnown
from marginwire_models.clearing.window import require_in_window, tell_if_before_upgrade
from marginwire_models.market.dividends import announce_dividends, review_dividends
from marginwire_models.market.expiries import bring_back, follow_future
from marginwire_models.market.market import Market
from marginwire_models.market.marks import follow_underlying_again
from marginwire_models.market.series import Change, Listing, OwedDividend, Series
from marginwire_models.market.splits import instrument_after, underlying_after
from marginwire_models.otc.state import State
from marginwire_schemas.codec import InvalidEvent
from marginwire_schemas.fields import time_text
from marginwire_schemas.inputs import Instrument, Underlying

Definition = TypeVar("Definition", Underlying, Instrument)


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
    latest, latest_stamp = _as_repeat(listing.sent, underlying, stamp) or (underlying, stamp)
    if latest.time >= held.time:
        market.list_underlying(underlying_after(listing, latest, listing.past.splits_after(latest_stamp)))
        listing.sent = latest, latest_stamp
        listing.past.dropped_group = None if latest.market_group else held.market_group or listing.past.dropped_group
        if changed := _changed(held, latest, ("price_scale", "currency", "settlement_days")):
            market.restate(listing, f"the {changed} of {name} changed")
            state.net_cash.clear()
        if held.price_scale != latest.price_scale:
            listing.past.terms_changed_at = state.clock
    announce_dividends(market, listing, underlying, stamp)
    follow_dividends(state, listing, is_new=is_new)
    state.days.dividends_changed()
    return [("market", name)]


def _as_repeat(sent: tuple[Definition, float], event: Definition, stamp: float) -> tuple[Definition, float] | None:
    """The same numbers with another time are in the shares of the earlier, whatever splits have come in between."""
    if replace(sent[0], time=event.time) != event:
        return None
    return max(sent[0], event, key=lambda each: each.time), min(sent[1], stamp)


def _tell(state: State, message: str) -> None:
    state.outbox.tell_house("check_correction", "warning", message)


def follow_dividends(state: State, listing: Listing, *, is_new: bool) -> None:
    before, today = listing.dividends, state.market.calendar.day_of(state.clock)
    for dividend in sorted(
        {each.pay_date: each for each in review_dividends(state.market, listing, state.clock)}.values()
    ):
        what = f"the dividend of {listing.id} that is paid on {dividend.pay_date}"
        was_known = any(each.pay_date == dividend.pay_date for each in before)
        if listing.past.reckons(*dividend[:3]):
            state.market.restate(listing, f"{what} {'was corrected' if was_known else 'came late'}", kind="dividend")
        elif not is_new and (was_known or dividend.pay_date >= today):
            message = f"{what} can no longer be corrected, so this change to it is not settled"
            state.outbox.tell_house("too_late", "critical", message)
    _tell_of_twins(state, listing, before)


def _tell_of_twins(state: State, listing: Listing, before: list[OwedDividend]) -> None:
    listed, known = ({each.pay_date for each in some} for some in (listing.definition.dividends, before))
    unlisted = {each.ex_date: each.pay_date for each in listing.dividends if each.pay_date not in listed}
    for new in (each for each in listing.dividends if each.pay_date not in known and each.ex_date in unlisted):
        _tell(
            state,
            f"{listing.id} now has two dividends that went ex on {new.ex_date}, and both are owed; "
            f"to cancel the one that is paid on {unlisted[new.ex_date]}, list it with an amount of 0",
        )


def _changed(held: object, new: object, fields: Iterable[str]) -> str:
    return " and ".join(f"`{field}`" for field in fields if getattr(held, field) != getattr(new, field))


def set_instrument(state: State, instrument: Instrument) -> list[Need]:
    market, name, time = state.market, instrument.instrument, instrument.time.timestamp()
    if name in market.listings:
        raise InvalidEvent(f"`instrument` {name} is already the id of an underlying")
    expiry = market.expiry_of(instrument)
    series = _redefined(market, name, time, expiry)
    if name in market.gone and expiry <= market.gone[name] and not (series and series.settled_at < math.inf):
        return []  # the day's reference file still lists what expired before the window
    sent_stamp = None
    if series and series.sent:
        held = series.sent[0]
        _follow_loan_rate(market, series, instrument)
        if repeat := _as_repeat(series.sent, instrument, series.listing.past.stamp(time)):
            if repeat[1] == series.sent[1] and series.definition:
                series.sent, series.definition = repeat, replace(series.definition, time=repeat[0].time)
                return []
            instrument, sent_stamp = repeat
        if instrument.time < held.time:
            return []
        if held.multiplier != instrument.multiplier:
            require_in_window(state, time)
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
    stamp = sent_stamp or listing.past.stamp(time)
    definition = instrument_after(instrument, listing.past.splits_after(stamp))
    if is_new := series is None:
        series = market.list_instrument(definition)
        if earlier := market.settled.get(name):
            _tell(
                state,
                f"{name} is taken for a new instrument, since the close has settled the one that expired at "
                f"{time_text(earlier[-1].last_time)}; if that expiry was wrong, send its holders' positions again",
            )
    else:
        _redefine(state, series, definition)
    assert series is not None
    series.sent, series.defined_at = (instrument, stamp), time if is_new else min(series.defined_at, time)
    follow_future(market, series)
    if listing.past.final_prices:
        market.unreviewed.add(listing.id)
    return [("market", name)] if is_new else []


def _redefined(market: Market, name: str, time: float, expiry: float) -> Series | None:
    """An id that a close has freed is a new instrument's if the event and its expiry are both later than that close."""
    for settled in market.settled.get(name, ()):
        if time < settled.settled_at or expiry <= settled.settled_at or expiry == settled.expiry:
            return settled
    return market.instruments.get(name)


def _follow_loan_rate(market: Market, loan: Series, event: Instrument) -> None:
    """A rate counts for the closes between its own time and that of the next."""
    time = event.time.timestamp()
    for close in loan.listing.past.closes if event.kind == "loan" else ():
        rate, since = close.loan_rates.get(loan.key, (math.nan, -math.inf))
        if since <= time < close.time:
            close.loan_rates[loan.key] = event.loan_rate, time
            if rate != event.loan_rate:
                market.restate(loan.listing, f"the `loan_rate` of {loan.id} changed", loan)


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
    was_expired = series.quote.expired
    bring_back(market, listing, state.clock)
    if was_expired and not series.quote.expired:
        _tell(state, f"the expiry of {series.id} had passed and is taken to be corrected, so its positions live on")
    if changed != "`loan_rate`":
        listing.past.terms_changed_at = state.clock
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
