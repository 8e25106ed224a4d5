"""What one long contract leaves when it expires or is exercised (Oslo Clearing 2.5).

The clause has these amounts margined until they settle. How they are reckoned is market practice, and ours.
`unit_value` is the currency that one contract gains when its quoted price rises by 1.
"""

from typing import NamedTuple

from marginwire_models.numerics.arrays import Floats, Slots, Table


class Delivery(NamedTuple):
    units: float  # of the underlying, received by the account
    cash: float  # paid to the account


def is_exercised(price: float, strike: float, *, is_put: bool) -> bool:
    """At its expiry, an option is exercised if it is in the money at the underlying's last price."""
    return price < strike if is_put else price > strike


def cash_settlement(price: float, strike: float, unit_value: float, *, is_put: bool) -> float:
    """A call pays max(price − strike, 0) × unit value, and a put max(strike − price, 0) × unit value."""
    return max(strike - price if is_put else price - strike, 0) * unit_value


def delivery(price: float, multiplier: float, unit_value: float, *, is_put: bool = False) -> Delivery:
    """The holder buys the underlying, or with a put sells it, at an option's strike or a future's last mark."""
    direction = -1 if is_put else 1
    return Delivery(units=direction * multiplier, cash=-(direction * price * unit_value))


def carries_dividend(agreed_at: Floats, value_date: Slots, ex_at: float, ex_date: int) -> Table:
    """Ours: a delivery that was agreed before an ex-date began, and is not made before it, carries the dividend."""
    return (agreed_at < ex_at) & (value_date >= ex_date)
