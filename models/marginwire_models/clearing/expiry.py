"""What expired and exercised contracts leave: deliveries, cash or futures."""

import math
from collections.abc import Iterator
from datetime import date
from itertools import groupby

import numpy as np

from marginwire_models.clearing.ledger import EXERCISE, POSITION
from marginwire_models.clearing.worksheet import Period, Worksheet
from marginwire_models.market.past import Close
from marginwire_models.market.proceeds import Proceeds, at_expiry, exercised, is_physical, value_date_after
from marginwire_models.market.series import Kind, Series
from marginwire_models.numerics.arrays import Floats, Slots, Table
from marginwire_models.numerics.money import FINE, MICRO

Uncovered = tuple[int, int, float]  # an exercise's account, its option's key, and its time


def _leave(sheet: Worksheet, rows: Slots, contracts: Floats, proceeds: Proceeds, period: Period, time: float) -> None:
    accounts = sheet.accounts(rows)

    def cost(cash: float) -> Slots:
        return sheet.counted(rows, -contracts * cash * FINE)

    if proceeds.units:
        claims = sheet.claim(accounts, Kind.DELIVERY, period, proceeds.value_date, cost(proceeds.delivery_cash))
        claims["quantity"], claims["agreed"] = contracts * proceeds.units, time
        if not math.isnan(proceeds.last_mark):
            value_date = max(proceeds.value_date, period.pay_day)
            sheet.market.dated_series(sheet.listing, Kind.DELIVERY, value_date).quote.price = proceeds.last_mark
    if proceeds.expiry_cash:
        sheet.claim(accounts, Kind.EXPIRY, period, proceeds.value_date, cost(proceeds.expiry_cash))
    if proceeds.future:
        futures = sheet.counted(rows, contracts * proceeds.futures * MICRO)
        sheet.trade(rows, proceeds.future, futures, cost(proceeds.variation))
    elif proceeds.variation:
        sheet.claim(accounts, Kind.VARIATION, period, _pay_day(sheet, period, time), cost(proceeds.variation))


def _pay_day(sheet: Worksheet, period: Period, time: float) -> date:
    return period.pay_day if period.close else value_date_after(sheet.market, time, 1)


def convert_expired(sheet: Worksheet, period: Period, until: float) -> None:
    """Options go first, since they may leave futures. A series with no price to expire at stays, and is incomplete."""
    market = sheet.market
    if not any(each.quote.expired for each in sheet.series):
        return
    for are_options in (True, False):
        is_due = sheet.of_rows(
            lambda each, wanted=are_options: (  # type: ignore[misc]
                each.quote.expired and (each.kind == Kind.OPTION) == wanted and market.ends_at(each) <= until
            )
        )
        if not len(due := is_due.nonzero()[0]):
            continue
        for series, rows in sheet.by_series(due[(sheet.contracts(due) != 0) | (sheet.cost(due) != 0)]):
            proceeds, time = at_expiry(market, series, period.settlement_days), market.ends_at(series)
            if proceeds.is_known:
                _leave(sheet, rows, sheet.contracts(rows), proceeds, period, time)
                is_daily = proceeds.cost_kind in (Kind.PREMIUM, Kind.VARIATION)
                value_date = _pay_day(sheet, period, time) if is_daily else proceeds.value_date
                sheet.claim(sheet.accounts(rows), proceeds.cost_kind, period, value_date, sheet.cost(rows))
                sheet.remove(rows)
        sheet.remove(due[(sheet.contracts(due) == 0) & (sheet.cost(due) == 0)])


def exercise(sheet: Worksheet, entries: Table, period: Period, periods: list[Period]) -> list[Uncovered]:
    """After the period's trades are booked. Return the exercises that no position covers, which do not count."""
    uncovered = []
    for row in sorted(set(entries["row"][entries["kind"] == EXERCISE].tolist())):
        own = entries[(entries["row"] == row) & (entries["kind"] != POSITION)]
        moves = sorted(own[["time", "kind", "quantity"]].tolist())
        rows, option = np.array([row]), sheet.series[sheet.holdings["series"][row]]
        held = int(sheet.holdings["bought"][row]) - int(sheet.holdings["sold"][row])
        opening = held - sum(kind * quantity for _, kind, quantity in moves if kind != EXERCISE)
        for time, quantity, is_covered in _cover(opening, moves):
            if is_covered:
                sheet.trade(rows, option, np.array([-quantity]))
                _deliver(
                    sheet, rows, option, quantity, time, [each for each in periods if each.number >= period.number]
                )
            else:
                uncovered.append((int(sheet.holdings["account"][row]), option.key, time))
    return uncovered


def covers(held: int, quantity: int) -> bool:
    return quantity * held > 0 and abs(quantity) <= abs(held)


def _cover(held: int, moves: list[tuple[float, int, int]]) -> Iterator[tuple[float, int, bool]]:
    """An exercise counts if the position covers it at its own time, or at any later one before the close."""
    waiting: list[tuple[float, int]] = []
    for time, group in groupby(moves, lambda move: move[0]):
        for _, kind, quantity in group:
            if kind == EXERCISE:
                waiting.append((time, quantity))
            else:
                held += kind * quantity
        for each in list(waiting):
            if covers(held, each[1]):
                held -= each[1]
                waiting.remove(each)
                yield *each, True
    yield from ((*each, False) for each in waiting)


def _deliver(sheet: Worksheet, rows: Slots, option: Series, quantity: int, time: float, periods: list[Period]) -> None:
    """The holder may exercise out of the money, and the writer is then assigned all the same."""
    market, period, price, past = sheet.market, periods[0], math.nan, sheet.listing.past
    value_date = value_date_after(market, time, period.settlement_days)
    if not is_physical(option):  # at that day's close, which may be over, or else at the first with a price
        day = market.calendar.day_of(time)
        closes = (each for each in (past.opening, *past.closes) if each and each.day >= day)
        close = next((each for each in closes if not math.isnan(_closing_price(sheet, option, each))), None)
        price = _closing_price(sheet, option, close) if close else past.offer_price
        if math.isnan(price):
            sheet.trade(rows, market.exercised_series(option), np.array([quantity]))
            return
        period = next((x for x in periods if x.close is close), period)
    proceeds = exercised(market, option, price, time, value_date, in_cash=not is_physical(option))
    _leave(sheet, rows, np.array([quantity / MICRO]), proceeds, period, time)


def price_exercised(sheet: Worksheet, period: Period, close: Close) -> None:
    """Exercises in cash that found no close with a price while they were in the window."""
    for key, series in sheet.listing.exercised.items():
        option = sheet.market.by_key[key]
        if series in sheet.series and not math.isnan(price := _closing_price(sheet, option, close)):
            rows = sheet.rows_where(lambda each, held=series: each is held)  # type: ignore[misc]
            proceeds = exercised(sheet.market, option, price, close.time, close.pay_day, in_cash=True)
            _leave(sheet, rows, sheet.contracts(rows), proceeds, period, close.time)
            sheet.remove(rows)


def _closing_price(sheet: Worksheet, option: Series, close: Close) -> float:
    future, past = sheet.market.future_under(option), sheet.listing.past
    if future and future.quote.expired and future.expiry <= close.time:
        return future.quote.final
    if past.is_delisted_by(close.time):
        return past.offer_price
    return past.settled_at(close, future.key) if future else past.price_now(*close.spot) if close.spot else math.nan
