"""Booking what expired and exercised contracts leave: deliveries, cash or futures."""

import math
from collections.abc import Iterator
from datetime import date

from marginwire_models.book.bulk_edit import BulkEdit
from marginwire_models.book.underlying_book import UnderlyingBook
from marginwire_models.market.market import Market
from marginwire_models.market.proceeds import Proceeds, exercised, expiry_proceeds, is_physical
from marginwire_models.market.rows import base_price
from marginwire_models.market.series import Kind, Listing, Series
from marginwire_models.numerics.money import FINE, MAX_VALUE, MICRO, plain_number
from marginwire_schemas.codec import InvalidEvent


def _legs(market: Market, listing: Listing, proceeds: Proceeds, pay_day: date) -> Iterator[tuple[Series, float, float]]:
    """What one long contract leaves: a series, a quantity of it, and the cash that the account receives with that."""
    if proceeds.units:
        delivery = market.dated_series(listing, Kind.DELIVERY, proceeds.value_date)
        if not math.isnan(proceeds.last_mark):
            delivery.quote.price = proceeds.last_mark
        yield delivery, proceeds.units, proceeds.delivery_cash
    if proceeds.expiry_cash:
        yield market.dated_series(listing, Kind.EXPIRY, proceeds.value_date), 0, proceeds.expiry_cash
    if proceeds.future:
        yield proceeds.future, proceeds.futures, proceeds.variation
    elif proceeds.variation:
        yield market.dated_series(listing, Kind.VARIATION, pay_day), 0, proceeds.variation


def convert_expired(market: Market, edit: BulkEdit, pay_day: date) -> None:
    """At the close. A series with no price to expire at stays, and its accounts stay incomplete."""
    listing = edit.book.listing
    for series, rows in sorted(edit.rows_by_series(lambda each: each.quote.expired), key=lambda each: each[0].id):
        proceeds, contracts = expiry_proceeds(market, series), edit.contracts(rows)
        if proceeds.is_known:
            for target, quantity, cash in _legs(market, listing, proceeds, pay_day):
                cost = edit.counted(rows, -contracts * cash * FINE)
                edit.post(rows, target, cost, edit.counted(rows, contracts * quantity * MICRO))
            value_date = pay_day if proceeds.cost_kind in (Kind.PREMIUM, Kind.VARIATION) else proceeds.value_date
            edit.post(rows, market.dated_series(listing, proceeds.cost_kind, value_date), edit.cost(rows))
            edit.remove(rows)
    edit.merge()


def delist_expired(market: Market, listing: Listing) -> list[Series]:
    """Return what this close has settled. A future stays listed, and its id taken, while an option is still on it."""
    settled = [each for each in listing.expired.values() if expiry_proceeds(market, each).is_known]
    for series in settled:
        series.quote.settled = True
    needed = {market.future_under(each) for each in listing.expired.values() if not each.quote.settled}
    for series in settled:
        if series not in needed:
            market.delist(series)
    return settled


def exercise_early(
    market: Market, book: UnderlyingBook, account: int, option: Series, quantity: int, time: float
) -> None:
    """The holder may exercise out of the money, and the writer is then assigned all the same."""
    calendar = market.calendar
    if option.kind != Kind.OPTION or option.definition is None:
        raise InvalidEvent("`instrument` is not an option")
    if option.quote.expired:
        raise InvalidEvent(f"`instrument` {option.id} has expired, and is exercised by itself if it is in the money")
    holdings = book.positions.of_account(account)
    held = int((holdings["bought"] - holdings["sold"])[holdings["series"] == option.slot].sum())
    if quantity * held <= 0 or abs(quantity) > abs(held):
        raise InvalidEvent(
            f"`quantity` must have the position's sign and be no larger; it is {plain_number(held / MICRO)}"
        )
    day, price = calendar.day_of(time), base_price(market, option)
    if option.definition.exercise == "european" and day < calendar.day_of(option.expiry):
        raise InvalidEvent(f"`instrument` {option.id} is European, and cannot be exercised before its last day")
    if math.isnan(price) and not is_physical(option):
        raise InvalidEvent(f"`instrument` {option.id} is settled in cash, and there is no price to exercise it at")
    value_date = calendar.business_days_on(day, option.listing.definition.settlement_days)
    legs, contracts = (
        list(_legs(market, book.listing, exercised(market, option, price, value_date), day)),
        quantity / MICRO,
    )
    if not all(
        abs(contracts * cash) <= MAX_VALUE and abs(contracts * units) <= MAX_VALUE / 10 for _, units, cash in legs
    ):
        raise InvalidEvent("`quantity` is too large to exercise at once")
    trades = [(option, -quantity, 0)]
    trades += [(target, round(quantity * units), round(-contracts * cash * FINE)) for target, units, cash in legs]
    for number, trade in enumerate(trades):
        if not book.add_trade(account, *trade):
            for booked in trades[:number]:
                book.add_trade(account, *booked, sign=-1)
            raise InvalidEvent("`quantity` would take a position past what can be margined exactly")
