"""What is added to the grid's worst loss, and what is taken off it. These rules are ours.

They follow the methods that ICE, CME and NSE Clearing publish. Each is off until its parameter is set.
"""

from marginwire_models.numerics.compiled import rule

# The risks that the grid alone does not charge, as bits.
WRITTEN_OPTIONS, CALENDAR_SPREAD, BASIS = 1, 2, 4
_NO_TIME = 1e-18


@rule
def years_later(years: float, look_ahead_years: float) -> float:
    """The time to an expiry or an ex-date in a scenario: that many days less, and at least none.

    What has passed by then keeps its order, an instant from now. So a dividend still lowers the price that an option
    is on, and an American one can still be exercised before it.
    """
    return years if years <= 0 else max(years - look_ahead_years, years * _NO_TIME)


@rule
def extreme_fall(price: float, move: float, extreme_move: float, stops_at_zero: bool) -> float:
    """The two extreme scenarios move the price by ± extreme move × the grid's move. A lognormal price stops at 0."""
    return min(extreme_move * move, max(price, 0.0)) if stops_at_zero else extreme_move * move


@rule
def calendar_charge(gross_delta: float, net_delta: float, rate: float) -> float:
    """Delta is netted by expiry. The charge = min(all long expiries, all short expiries) × the rate.

    That minimum is half of what the expiries' absolute deltas add up to beyond the absolute net delta.
    """
    return max(gross_delta - abs(net_delta), 0.0) / 2 * rate


@rule
def charged_change_value(worst_loss: float, calendar: float, short_option_minimum: float) -> float:
    """Change value = the worst loss + the calendar charge; at least the minimum × the units under written options."""
    return max(worst_loss + calendar, short_option_minimum)


@rule
def offset_credit(separate: float, with_allowance: float, in_full: float, cap: float, above_minimums: float) -> float:
    """Credit = the separate worst losses − the group's, where at each point losses count in full and gains × allowance.

    It is at most cap × what an allowance of 1 would give (Regulation (EU) 153/2013, article 27), and it never eats into
    a short option minimum.
    """
    return max(min(separate - with_allowance, cap * (separate - in_full), above_minimums), 0.0)


@rule
def fx_margin(net_value: float, fx_range: float) -> float:
    """For each foreign currency: |market value + receivables + unsettled cash| × the FX range."""
    return abs(net_value) * fx_range
