"""Eurex Clearing's price alignment interest (PAI): the interest on variation margin (chapter VIII, 2.1.6).

For business day T, MtM is a trade's value and CF its cash flow, in minor units. ONR(T) is the overnight rate from T to
the next business day, and YF that period's year fraction. Positive PAI is paid to the account.

    EUR, GBP, CHF                    −(MtM(T−1) − CF(T)) × ONR(T) × YF
    USD; GBP FRAs paid at the start  −(MtM(T−1) − CF(T)) × ONR(T−1) × YF
    JPY                              −(MtM(T−2) − CF(T−1) − CF(T)) × ONR(T) × YF
    the formula before those         −MtM(T−1) × ONR(T−1) × the days since T−1 / 360
"""

from decimal import ROUND_HALF_UP

from marginwire_models.numerics.money import as_written

PREVIOUS_DAYS_IN_YEAR = 360


def basis(currency: str, mtm_yesterday: int, mtm_day_before: int, cash_flow: int, cash_flow_yesterday: int) -> int:
    """2.1.6: MtM(T−1) − CF(T). JPY's variation margin settles a day later, so there: MtM(T−2) − CF(T−1) − CF(T)."""
    if currency == "JPY":
        return mtm_day_before - cash_flow_yesterday - cash_flow
    return mtm_yesterday - cash_flow


def takes_yesterdays_rate(currency: str, *, is_fra_paid_at_start: bool) -> bool:
    """2.1.6: ONR(T−1) is used where ONR(T) is not yet out when the payment is instructed."""
    return currency == "USD" or (currency == "GBP" and is_fra_paid_at_start)


def interest(basis: int, overnight_rate: float, days: int, days_in_year: int) -> int:
    """2.1.6: PAI = −basis × overnight rate × days / days in the year."""
    exact = -basis * as_written(overnight_rate) * days / days_in_year
    return int(exact.to_integral_value(ROUND_HALF_UP))
