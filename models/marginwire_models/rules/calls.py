"""When a margin call is issued, increased, overdue and met. These rules are ours.

A margin account has at most one open call. Amounts are in minor units.
"""

from marginwire_models.numerics.compiled import rule
from marginwire_models.numerics.money import exceeds


@rule
def deficit(requirement: int, collateral: int) -> int:
    """Deficit = requirement − collateral. It is the amount of a call that is issued or increased."""
    return requirement - collateral


@rule
def is_issued(deficit: int, requirement: int, threshold: float, threshold_ratio: float) -> bool:
    """The deficit is above both the threshold and threshold ratio × requirement. At the close, both are 0."""
    return exceeds(deficit, max(threshold, threshold_ratio * requirement))


@rule
def is_increased(deficit: int, called: int, increase_ratio: float) -> bool:
    """The deficit passes the called amount by more than increase ratio × that amount. The deadline stays.

    At the close, the ratio is 0.
    """
    return exceeds(deficit - called, increase_ratio * called)


@rule
def is_overdue(deficit: int, deadline_passed: bool) -> bool:
    """The deadline has passed, and there is a deficit."""
    return deadline_passed and deficit > 0


@rule
def is_met(deficit: int, is_complete: bool, brought_in: int, called: int) -> bool:
    """No deficit is left; but a margin that is incomplete may be too low, so no call is met on it.

    Or collateral worth the called amount has been brought in since that amount was set. What is still short is then a
    new call.
    """
    return (deficit <= 0 and is_complete) or brought_in >= called


def is_late(delay: float, time_to_pay: float) -> bool:
    """A call that reaches its member late has its deadline put back by the delay. Both are in seconds.

    Late is by more than 5% of the time to pay; but 2 seconds are never late, and over a minute always is.
    """
    return delay > min(max(2.0, 0.05 * time_to_pay), 60.0)


@rule
def reviewed_amount(called: int, deficit: int, brought_in: int, increase_ratio: float) -> int:
    """An amount that was set on a suspect price is set again once the margin is complete, if it was far too high.

    Otherwise a false tick would leave a call that cannot be paid, and that hides every real deficit below it.
    """
    sound = deficit + brought_in
    return sound if deficit > 0 and sound > 0 and is_increased(called, sound, increase_ratio) else called
