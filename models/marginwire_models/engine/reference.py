"""The house's settings, accounts, prices, collateral and members' requests. The latest by its own time counts.

Every shard must come to the same verdict on the house's events, so no check here may look at positions.
"""

from datetime import timedelta

from marginwire_models.book.held import Need, NotYetKnown
from marginwire_models.clearing.holidays import follow_calendar
from marginwire_models.clearing.window import require_in_window
from marginwire_models.engine.parameters import EASED_BY, tell_if_outdated
from marginwire_models.market.expiries import bring_back
from marginwire_models.market.final_prices import EARLY_SECONDS, take_final_price, take_settlement_price
from marginwire_models.market.quotes import quote_series, quote_underlying
from marginwire_models.market.series import Change
from marginwire_models.otc.state import State
from marginwire_schemas.codec import InvalidEvent
from marginwire_schemas.inputs import (
    Account,
    CurveScenarios,
    FinalPrice,
    House,
    Member,
    OffsetGroup,
    Price,
    SettlementPrice,
    ValidationFailed,
)
from marginwire_schemas.inputs.commands import ScaleDownRequest
from marginwire_schemas.outputs import Notice

LONGEST_SETTLEMENT = timedelta(days=100)


def set_house(state: State, house: House) -> None:
    market, held, before = state.market, state.market.house, state.market.calendar
    older, newer = (held, house) if house.time >= held.time else (house, held)
    # Next year's list leaves out this year's holidays. One that has passed without a close was a holiday all the same.
    first, closed = (
        before.day_of(max(state.days.schedule.window_start, 0.0)) - LONGEST_SETTLEMENT,
        {each.day for each in state.otc.closes},
    )
    passed = {
        day for day in (*market.past_holidays, *older.holidays) if first <= day < before.day_of(newer.time.timestamp())
    }
    past_holidays = sorted(passed - closed - {*newer.holidays})
    if newer is held and past_holidays == market.past_holidays:
        return
    market.past_holidays = past_holidays
    market.set_house(newer)
    state.days.follow_house(held, state.clock)
    state.otc.house_changed()
    for listing in market.listings.values():
        bring_back(market, listing, state.clock)
    if (before.zone, before.holidays) != (market.calendar.zone, market.calendar.holidays):
        follow_calendar(state, before)


def set_member(state: State, member: Member) -> None:
    before = state.accounts.credit_group(member.member)
    state.accounts.set_member(member)
    if state.accounts.credit_group(member.member) != before and member.member in state.accounts.of_member:
        state.accounts.name_credit_groups(member.member)
        state.collateral.revalue(name for name, each in state.market.listings.items() if each.definition.issuer)


def require_ungrouped(state: State, group: OffsetGroup) -> None:
    for name in group.underlyings:
        if name in state.market.instruments:
            raise InvalidEvent(f"`underlyings` names {name}, which is an instrument")
        if (other := state.offsets.group_of.get(name)) and other.definition.group != group.group:
            raise InvalidEvent(f"`underlyings` names {name}, which is in offset group {other.definition.group} already")


def set_offset_group(state: State, group: OffsetGroup) -> None:
    held = state.offsets.definitions.get(group.group)
    if held and group.time < held.time:
        tell_if_outdated(state, group)
        return
    require_ungrouped(state, group)
    for name in group.underlyings:
        if held and held.underlyings and name not in state.market.listings:
            message = f"offset group {group.group} keeps its present members and allowance until {name} is defined"
            state.outbox.tell_house("unusual_input", "critical", message)
        state.listing(name, "underlyings")
    state.offsets.define(group)
    if held and held.underlyings and group.underlyings:
        terms = (("allowance", held.allowance, group.allowance), ("cap", held.cap, group.cap))
        for name, old, new in (each for each in terms if each[2] > each[1] * EASED_BY):
            message = f"offset group {group.group} has changed `{name}` from {old:g} to {new:g}"
            state.outbox.tell_house("unusual_input", "warning", message)


def set_curve_scenarios(state: State, scenarios: CurveScenarios) -> None:
    held = state.otc.book(scenarios.currency).scenarios
    state.otc.set_scenarios(scenarios)
    if held and held.basis_range and not scenarios.basis_range and scenarios.time >= held.time:
        message = (
            f"the {held.currency} curve scenarios no longer have their `basis_range` (it was {held.basis_range:g})"
        )
        state.outbox.tell_house("parameter_dropped", "critical", message)


def set_account(state: State, account: Account) -> list[Need]:
    slot = state.accounts.slots.get((account.member, account.account))
    held = None if slot is None else state.accounts.definitions[slot]
    if held and account.time < held.time:
        return []
    margin_account = account.margin_account or account.account
    margin_slot = state.accounts.margin_slots.get((account.member, margin_account))
    if margin_slot is not None and state.accounts.margin_accounts[margin_slot].currency != account.currency:
        state.market.fx_changed = True  # a margin account with no other accounts takes this one's currency
    slot = state.accounts.set_account(account)
    if held and (held.currency, held.kind) != (account.currency, account.kind):
        state.market.fx_changed = True
        for book in state.books.values():
            if slot in book.positions.cell_of:
                state.market.touch(book.listing, Change.TERMS)
    if held and held.margin_account != account.margin_account:
        state.concentration.look_again()
    if not held or (held.kind, held.margin_account or held.account) != (account.kind, margin_account):
        _check_segregation(state, slot)
    return [("account", account.member, account.account), ("margin_account", account.member, margin_account)]


def _check_segregation(state: State, slot: int) -> None:
    accounts, account = state.accounts, state.accounts.definitions[slot]
    shared = accounts.margin_accounts[accounts.table["margin_account"][slot]]
    are_customers = accounts.table["customer"][shared.accounts]
    if len(are_customers) > 1 and (are_customers == (account.kind == "customer")).sum() == 1:
        message = (
            f"margin account {shared.id} has house and customer accounts, so customers' collateral covers the house"
        )
        state.outbox.publish(Notice(account.member, "segregation", "warning", message, account=account.account))


def set_price(state: State, price: Price) -> None:
    market, time = state.market, price.time.timestamp()
    series = market.series_at(price.instrument, time)
    if series is None and price.instrument in market.gone:
        return
    listing = series.listing if series else state.listing(price.instrument, "instrument")
    if time < state.days.schedule.window_start:
        quote = series.quote if series else listing.quote
        if time < max(quote.price_time, quote.volatility_time):  # the newest is taken at any age, as better than none
            require_in_window(state, time)
    if series:
        quote_series(market, series, price, listing.past.stamp(time))
    else:
        quote_underlying(market, listing, price, listing.past.stamp(time))


def set_final_price(state: State, event: FinalPrice) -> None:
    market, name, time = state.market, event.instrument, event.time.timestamp()
    require_in_window(state, time)
    named = [each for each in (market.instruments.get(name), *reversed(market.settled.get(name, ()))) if each]
    if name in market.gone:  # where an id is used again, a price from before the new expiry is for the old one
        named = [each for each in named if event.expiry or each.quote.expired or time >= each.expiry - EARLY_SECONDS]
        if not named:
            raise InvalidEvent(f"`instrument` {name} was settled before the window for corrections began")
    priced = named or state.listing(name, "instrument")
    reopened = take_final_price(market, priced, event, state.days.schedule.window_start)
    if reopened:
        day = market.calendar.day_of(max(each.last_time for each in reopened))
        message = (
            f"a final price of {name} names no `expiry`, and is taken to correct the settled expiry of {day}; "
            "the next close settles the difference"
        )
        state.outbox.tell_house("check_correction", "warning", message)


def set_settlement_price(state: State, event: SettlementPrice) -> None:
    market, name, last_close = state.market, event.instrument, state.days.schedule.last_close
    series = market.series_at(name, market.calendar.instant(event.date))
    if series is None and name not in market.gone:
        state.listing(name, "instrument")
        raise InvalidEvent("`instrument` must be a future")
    closes = series.listing.past.closes if series else []
    if series is None or (last_close and event.date <= last_close and all(x.day != event.date for x in closes)):
        raise InvalidEvent(f"`date` {event.date} has no close of {name} that can still be corrected")
    require_in_window(state, event.time.timestamp())
    take_settlement_price(market, series, event)


def notice_failed_validation(state: State, event: ValidationFailed) -> None:
    message = f"the margin validation failed, so every λ stays as it was: {event.reason}"
    state.outbox.tell_house("validation_failed", "critical", message)


def request_scale_down(state: State, request: ScaleDownRequest) -> None:
    accounts = state.accounts
    key = request.member, request.account
    if key not in accounts.slots and key not in accounts.margin_slots:
        raise NotYetKnown("account", ("account", *key))
    subjects = state.concentration.requested(request)
    state.remargin()
    state.concentration.scale_down(subjects)
