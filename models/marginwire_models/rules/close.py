"""What the close settles on futures. These rules are ours. Each takes a column of accounts at once."""

from marginwire_models.numerics.arrays import Floats, Slots
from marginwire_models.numerics.money import FINE, whole


def settled_value(contracts: Floats, mark: float, fine_per_minor: int) -> Slots:
    """Contracts × mark, rounded to the minor unit and given in fine ones.

    The value is rounded, not the day's change, so that rounding never adds up from day to day.
    """
    return whole(contracts * mark * (FINE // fine_per_minor)) * fine_per_minor


def variation_margin(settled_value: Slots, cost: Slots) -> Slots:
    """Paid to the account: the settled value − the cost, which is the last settled value plus the trades since."""
    return settled_value - cost
