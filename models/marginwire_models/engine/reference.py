"""Reference and market events, and members' requests. An event that is older than the one held changes nothing.

Every shard must come to the same verdict on the house's events, so no check here may look at positions.
"""

from marginwire_models.book.held import Need, NotYetKnown
from marginwire_models.clearing.splits import require_new_shares, rescale
from marginwire_models.market.expiries import follow_future, review_expiries, take_final_price
from marginwire_models.market.house_calendar import DAY_SECONDS
from marginwire_models.market.quotes import quote_series, quote_underlying
from marginwire_models.market.series import Change, Kind, Listing, Series
from marginwire_models.numerics.money import CURRENCIES
from marginwire_models.otc.state import State
from marginwire_schemas.codec import InvalidEvent
from marginwire_schemas.inputs import (
    Account,
    Collateral,
    FinalPrice,
    House,
    Instrument,
    Price,
    Underlying,
    ValidationFailed,
)
from marginwire_schemas.inputs.commands import ScaleDownRequest
from marginwire_schemas.outputs import Notice


def set_house(state: State, house: House) -> None:
    if house.time >= state.market.house.time:
        held = state.market.house
        state.market.set_house(house)
        state.days.follow_house(held, state.clock)
        state.otc.house_changed()
        review_expiries(state.market, state.market.listings.values(), state.clock)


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
    return [("account", account.member, account.account), ("margin_account", account.member, margin_account)]


def set_underlying(state: State, underlying: Underlying) -> list[Need]:
    market = state.market
    if underlying.underlying in market.instruments:
        raise InvalidEvent(f"`underlying` {underlying.underlying} is already the id of an instrument")
    listing = market.listings.get(underlying.underlying)
    if listing:
        if underlying.time < listing.definition.time or underlying.time.timestamp() < listing.split_time:
            return []
        if underlying.price_scale != listing.definition.price_scale:
            shares = [series for series in listing.dated.values() if series.kind == Kind.SHARES]
            factor = underlying.price_scale / listing.definition.price_scale
            _rescale_costs(state, listing, [*listing.series.values(), *shares], factor)
    market.list_underlying(underlying)
    market.gone.pop(underlying.underlying, None)  # or its prices would pass for those of the expired instrument
    state.days.dividends_changed()
    return [("market", underlying.underlying)]


def set_instrument(state: State, instrument: Instrument) -> list[Need]:
    market, name = state.market, instrument.instrument
    if name in market.listings:
        raise InvalidEvent(f"`instrument` {name} is already the id of an underlying")
    series = market.instruments.get(name)
    held = series.definition if series else None
    if held and instrument.time < held.time:
        return []
    is_settled = series.quote.settled if series else name in market.gone
    if is_settled and (instrument.expiry is None or market.calendar.expiry(instrument.expiry) <= state.clock):
        return []  # the day's reference file still lists what has expired
    if series and is_settled:
        raise InvalidEvent(f"`instrument` {name} is settled, and its id is in use until the options on it are too")
    if held and held.underlying != instrument.underlying:
        raise InvalidEvent(f"`underlying` of {name} is {held.underlying} and cannot change; use a new instrument id")
    if held and held.kind != instrument.kind and {held.kind, instrument.kind} != {"future", "forward"}:
        raise InvalidEvent(f"`kind` of {name} is {held.kind} and cannot change; use a new instrument id")
    if instrument.underlying in market.instruments:
        raise InvalidEvent(f"`underlying` {instrument.underlying} is an instrument; an option names its future in `on`")
    listing = state.listing(instrument.underlying)
    if held and instrument.time.timestamp() < listing.split_time:
        return []
    if instrument.kind == "option" and instrument.on is not None:
        _require_future(state, instrument.on, listing)
    if series is None:
        if instrument.kind in ("future", "forward"):
            _require_unnamed(name, listing)
        follow_future(market, market.list_instrument(instrument))
        return [("market", name)]
    if instrument.multiplier != series.multiplier:
        _rescale_costs(state, listing, [series], instrument.multiplier / series.multiplier)
    market.define(series, instrument)
    review_expiries(market, [listing], state.clock)
    follow_future(market, series)
    market.touch(listing, Change.TERMS)
    return []


def _require_future(state: State, name: str, listing: Listing) -> None:
    future = state.market.instruments.get(name)
    if future is None and name not in state.market.listings and name not in state.market.gone:
        raise NotYetKnown("on", ("market", name))
    if future is None or future.kind not in (Kind.FUTURE, Kind.FORWARD) or future.listing is not listing:
        raise InvalidEvent(f"`on` {name} is not a current future on {listing.id}")


def _require_unnamed(name: str, listing: Listing) -> None:
    for option in listing.series.values():
        if option.kind == Kind.OPTION and option.definition and option.definition.on == name:
            raise InvalidEvent(
                f"`instrument` {name} is the id of a settled future that option {option.id} is still on; use a new id"
            )


def _rescale_costs(state: State, listing: Listing, series: list[Series], factor: float) -> None:
    """A corrected multiplier or price scale also corrects what the trades so far cost."""
    if book := state.books.get(listing.id):
        rescale(book, state.trades, [each for each in series if each.kind != Kind.LOAN], cost_factor=factor)


def set_price(state: State, price: Price) -> None:
    if state.market.is_of_predecessor(price.instrument, price.time.timestamp()):
        return
    if series := state.market.instruments.get(price.instrument):
        quote_series(state.market, series, price)
    elif price.instrument not in state.market.gone:
        quote_underlying(state.market, state.listing(price.instrument, "instrument"), price)


def set_final_price(state: State, event: FinalPrice) -> None:
    series = state.market.instruments.get(event.instrument)
    # Where an id is used again, only a price from about the new expiry can be the new instrument's.
    if event.instrument in state.market.gone and (not series or event.time.timestamp() < series.expiry - DAY_SECONDS):
        raise InvalidEvent(f"`instrument` {event.instrument} was settled by an earlier close, at the price known then")
    listing = series.listing if series else state.listing(event.instrument, "instrument")
    require_new_shares(listing, event.time.timestamp())
    take_final_price(state.market, series or listing, event)


def set_collateral(state: State, collateral: Collateral) -> None:
    margin_slot = state.margin_slot(collateral.member, collateral.margin_account)
    if collateral.asset in state.market.instruments:
        raise InvalidEvent(f"`asset` {collateral.asset} is an instrument; pledge a currency or an underlying")
    if collateral.asset not in CURRENCIES and collateral.asset != state.accounts.margin_accounts[margin_slot].currency:
        state.listing(collateral.asset, "asset")
    if listing := state.market.listings.get(collateral.asset):
        require_new_shares(listing, collateral.time.timestamp())
    state.collateral.pledge(margin_slot, collateral)


def notice_failed_validation(state: State, event: ValidationFailed) -> None:
    if state.outbox.speaks_for_house:
        message = f"the margin validation failed, so every λ stays as it was: {event.reason}"
        state.outbox.publish(Notice(None, "validation_failed", "critical", message))


def request_scale_down(state: State, request: ScaleDownRequest) -> None:
    accounts = state.accounts
    key = request.member, request.account
    if key not in accounts.slots and key not in accounts.margin_slots:
        raise NotYetKnown("account", ("account", *key))
    subjects = state.concentration.requested(request)
    state.remargin()
    state.concentration.scale_down(subjects)
