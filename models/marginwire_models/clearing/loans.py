"""Booking interest on borrowed shares, and compensation for their dividends."""

import math
from datetime import date

import numpy as np

from marginwire_models.book.bulk_edit import BulkEdit
from marginwire_models.market.market import Market
from marginwire_models.market.series import Kind, Series
from marginwire_models.numerics.money import FINE, MICRO
from marginwire_models.rules import oslo_loans


def is_loan(series: Series) -> bool:
    return series.kind == Kind.LOAN


def accrue_interest(market: Market, edit: BulkEdit, accrued_until: date, day: date, pay_day: date) -> bool:
    """Up to the next business day. Return False if there was no price for it.

    A loan's `cost` is its interest so far, which is payable once the shares are returned, and at month end.
    """
    listing, holdings, until = edit.book.listing, edit.holdings, market.calendar.business_days_on(day, 1)
    start, price, could_accrue = max(day, accrued_until), listing.quote.price, True
    for loan, rows in edit.rows_by_series(is_loan):
        assert loan.definition is not None
        lent = edit.contracts(rows)
        # A close that was missed is made up for, on what was lent before it.
        lent_before = (holdings["carried_bought"][rows] - holdings["carried_sold"][rows]) / MICRO
        share_days = lent * max((until - start).days, 0) + lent_before * (start - accrued_until).days
        if math.isnan(price):
            could_accrue &= not (loan.definition.loan_rate and share_days.any())
        else:
            interest = share_days * oslo_loans.daily_interest(loan.definition.loan_rate, price, loan.unit_value)
            edit.set_cost(rows, edit.cost(rows) - edit.counted(rows, interest * FINE))
        payable = rows if oslo_loans.is_month_end(min(day, accrued_until), until) else rows[lent == 0]
        if np.any(edit.cost(payable)):
            edit.post(payable, market.dated_series(listing, Kind.LOAN_INTEREST, pay_day), edit.cost(payable))
            edit.set_cost(payable, 0)
    return could_accrue


def compensate_dividend(market: Market, edit: BulkEdit, amount: float, pay_date: date) -> None:
    for loan, rows in edit.rows_by_series(is_loan):
        due = market.dated_series(loan.listing, Kind.DIVIDEND, market.calendar.business_days_on(pay_date, 0))
        edit.pay(rows, due, edit.contracts(rows) * oslo_loans.dividend_compensation(amount, loan.unit_value))
