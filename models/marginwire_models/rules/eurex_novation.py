"""When Eurex Clearing takes an OTC trade into clearing (chapter VIII, 2.1.4). Times are in seconds."""

BUSINESS_DAY_CONVENTIONS = ("following", "modified_following", "preceding")  # 2.1.4.1

# Ours: the text that we have names only the conventions.
PRODUCTS = ("irs", "ois", "fra")
LEAST_NOTIONAL, MOST_NOTIONAL = 0.01, 1e13
LONGEST_YEARS, LONGEST_FRA_YEARS = 50, 3


def is_too_long(days_to_end: int, longest_years: int) -> bool:
    """Ours: the end is further away than the longest term, with 30 days to spare for a later start."""
    return days_to_end > longest_years * 365.25 + 30


def waits_for_next_day(submitted: float, cut_off: float) -> bool:
    """2.1.4.5: a backloaded trade that is submitted after the cut-off joins the next business day's timetable."""
    return submitted > cut_off


def may_be_withdrawn(now: float, last_withdrawal: float) -> bool:
    """2.1.4.5: a backloaded trade can be withdrawn up to a set time on its timetable's day."""
    return now <= last_withdrawal


def shortfall(requirement_with_trades: int, collateral: int) -> int:
    """2.1.4.5: max(requirement − collateral, 0). Trades that leave none are novated; the rest wait for a debit."""
    return max(requirement_with_trades - collateral, 0)
