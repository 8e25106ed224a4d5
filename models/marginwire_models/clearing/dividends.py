"""Dividends that borrowers owe to lenders, and deliverers to receivers."""

import numpy as np

from marginwire_models.clearing.loans import counts_as_shares, is_loan
from marginwire_models.clearing.worksheet import MOST, Period, Worksheet
from marginwire_models.market.house_calendar import ONE_DAY
from marginwire_models.market.market import Market
from marginwire_models.market.series import Kind, Listing, OwedDividend
from marginwire_models.numerics.arrays import Floats, Slots, Table, take_rows
from marginwire_models.numerics.money import FINE, MICRO, whole
from marginwire_models.rules import oslo_expiry, oslo_loans


def owed_until(market: Market, listing: Listing, until: float) -> list[OwedDividend]:
    """Those that can still be charged, with what adjustments have taken from the shares, in order."""
    past, calendar = listing.past, market.calendar
    owed = [each for each in listing.dividends if past.reckons(*each[:3])]
    for time, amount in past.entitlements.items():
        day = calendar.day_of(time)
        first_pending = day + ONE_DAY * (calendar.instant(day, market.house.settlement_time) <= time)
        owed.append(OwedDividend(time, first_pending, calendar.business_days_on(day, 1), amount, is_entitlement=True))
    return sorted(each for each in owed if past.dividends_from < each.ex_at <= min(until, listing.ends_at))


def charge_loans(sheet: Worksheet, entries: Table, period: Period, dividend: OwedDividend) -> None:
    """Before the period's entries are booked. An adjustment also moves the value of a `position` in the shares."""
    if len(rows := sheet.rows_where(counts_as_shares if dividend.is_entitlement else is_loan)):
        then = sheet.holdings.copy()
        sheet.book(take_rows(entries, entries["time"] < dividend.ex_at), then)
        lent = (then["bought"][rows] - then["sold"][rows]) / MICRO
        each = sheet.of_rows(lambda loan: oslo_loans.dividend_compensation(dividend.amount, loan.unit_value))
        _pay(sheet, sheet.accounts(rows), lent * each[rows], period, dividend)


def charge_deliveries(sheet: Worksheet, period: Period, dividend: OwedDividend) -> None:
    claims, ex_date, past = sheet.claims(), dividend.ex_date.toordinal(), sheet.listing.past
    # One that no close has reached is pending, whatever its value date.
    value_dates = np.where(claims["close"] == past.folded + len(past.closes), ex_date, claims["value_date"])
    carries = oslo_expiry.carries_dividend(claims["agreed"], value_dates, dividend.ex_at, ex_date)
    pending = claims[carries & (claims["quantity"] != 0)]
    each = oslo_loans.dividend_compensation(dividend.amount, sheet.listing.definition.price_scale)
    _pay(sheet, pending["account"], pending["quantity"] * each, period, dividend)


def _pay(sheet: Worksheet, accounts: Slots, amounts: Floats, period: Period, dividend: OwedDividend) -> None:
    fits = np.abs(amounts * FINE) <= MOST
    sheet.uncounted.update(accounts[~fits].tolist())
    value_date = sheet.market.calendar.business_days_on(dividend.pay_date, 0)
    sheet.claim(accounts[fits], Kind.DIVIDEND, period, value_date, whole(-amounts[fits] * FINE))
