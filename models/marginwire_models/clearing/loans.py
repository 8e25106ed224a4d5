"""Interest on borrowed shares."""

from datetime import date

import numpy as np

from marginwire_models.clearing.ledger import TAKEN_BACK, TRADE
from marginwire_models.clearing.worksheet import Period, Worksheet
from marginwire_models.market.past import Close
from marginwire_models.market.series import Kind, Series
from marginwire_models.numerics.arrays import Floats, Table, take_rows
from marginwire_models.numerics.money import FINE, MICRO
from marginwire_models.rules import oslo_loans

CRUMBS = 100  # millionths of a share, which rounding can leave of a loan that was split and then returned


def is_loan(series: Series) -> bool:
    return series.kind == Kind.LOAN


def counts_as_shares(series: Series) -> bool:
    return series.kind in (Kind.LOAN, Kind.SHARES)


def _days_not_yet_lent(sheet: Worksheet, entries: Table, start: date, days: int) -> Floats:
    """For each holding, its loans' shares × those of these days that came before their trades."""
    is_trade = (entries["kind"] == TRADE) | (entries["kind"] == TAKEN_BACK)
    trades = take_rows(entries, is_trade & (sheet.of_rows(is_loan)[entries["row"]] > 0))
    if not len(trades):
        return np.zeros(len(sheet.holdings))
    days_before = np.clip(sheet.days_of(trades["time"], lambda day: day) - start.toordinal(), 0, days)
    weights = trades["kind"] * trades["quantity"] * days_before.astype(float)
    return np.bincount(trades["row"], weights, len(sheet.holdings)) / MICRO


def accrue_interest(sheet: Worksheet, entries: Table, period: Period, close: Close) -> bool:
    """Up to the next business day, and for the days of any missed close. Return False if there was no price for it.

    A loan's `cost` is its interest so far, which is payable once the shares are returned, and at month end.
    """
    rows, calendar, past = sheet.rows_where(is_loan), sheet.market.calendar, sheet.listing.past
    if not len(rows):
        return True
    if past.splits:
        crumbs = rows[np.abs(sheet.contracts(rows)) <= CRUMBS / MICRO]
        sheet.holdings["sold"][crumbs] = sheet.holdings["bought"][crumbs]
    start, until = calendar.business_days_on(close.since, 1), calendar.business_days_on(close.day, 1)
    lent, days = sheet.contracts(rows), max((until - start).days, 0)
    share_days = lent * days - _days_not_yet_lent(sheet, entries, start, days)[rows]
    price = past.price_now(*close.spot) / past.factor_since(past.stamp(close.time)) if close.spot else 1.0

    def daily_interest(loan: Series) -> float:
        rate, _ = close.loan_rates.get(loan.key, (loan.definition.loan_rate if loan.definition else 0.0, 0.0))
        return oslo_loans.daily_interest(rate, price, loan.unit_value)

    interest = share_days * sheet.of_rows(daily_interest)[rows]
    if close.spot:
        sheet.set_cost(rows, sheet.cost(rows) - sheet.counted(rows, interest * FINE))
        sheet.counted(rows, sheet.cost(rows).astype(float))
    payable = rows if oslo_loans.is_month_end(min(close.day, start), until) else rows[lent == 0]
    payable = payable[sheet.cost(payable) != 0]
    sheet.claim(sheet.accounts(payable), Kind.LOAN_INTEREST, period, period.pay_day, sheet.cost(payable))
    sheet.set_cost(payable, 0)
    return bool(close.spot) or not interest.any()
