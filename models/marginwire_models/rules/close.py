"""What the close settles on futures. These rules are ours."""

from marginwire_models.numerics.arrays import Number, Whole


def settled_value(contracts: Number, mark: Number) -> Number:
    """Contracts × mark. This is what gets rounded, not the day's change, so rounding never adds up from day to day."""
    return contracts * mark


def variation_margin(settled_value: Whole, cost: Whole) -> Whole:
    """Paid to the account: the settled value − the cost, which is the last settled value plus the trades since."""
    return settled_value - cost
