"""What the borrower of shares owes their lender (Oslo Clearing 2.4).

The rulebook has both amounts margined until they are paid. How they are reckoned is ours.
"""

from datetime import date


def daily_interest(loan_rate: float, price: float, unit_value: float) -> float:
    """For one contract and one calendar day: loan rate × borrowed value / 365."""
    return loan_rate * price * unit_value / 365


def is_month_end(accrued_from: date, accrued_to: date) -> bool:
    """Interest is payable when the shares are returned, and once it has accrued into a new month."""
    return accrued_to.replace(day=1) != accrued_from.replace(day=1)


def dividend_compensation(dividend: float, unit_value: float) -> float:
    """For one contract that is borrowed when the ex-date begins: the dividend on the shares that it stands for."""
    return dividend * unit_value
