"""When a price, a volatility or a rate has jumped too far to be believed at once. These rules are ours.

`ranges` is the house's `suspect_ranges`. With 0, nothing is suspect.
"""

import math

LEAST_SHARE = 0.1  # of the trusted price
FIRST_PRICE_SHARE = 0.5  # a future's first price has only its underlying's to be compared with
VOLATILITY_JUMP = 1.0
FX_RANGE = 0.1  # what counts as one range for an FX rate, which has none of its own
RATE_JUMP, RATE_RANGE = 0.05, 0.01  # of any point of a curve: what is suspect, and what confirms that
_ROUNDING = 1 + 1e-9


def price_limit(trusted: float, one_range: float, ranges: float, least_share: float = LEAST_SHARE) -> float:
    """A price is suspect if it is more than `ranges` ranges, and more than 10%, from the last trusted one."""
    return max(ranges * one_range, least_share * abs(trusted)) if ranges else math.inf


def confirming_distance(suspect: float, one_range: float) -> float:
    """A later price within one range of a suspect one makes it trusted. Where there is no range, within 10% does."""
    return one_range or LEAST_SHARE * abs(suspect)


def is_beyond(distance: float, limit: float) -> bool:
    """A move of exactly the limit is within it, whatever binary fractions make of it."""
    return abs(distance) > limit * _ROUNDING


def is_suspect(from_trusted: float, limit: float, from_earlier_suspect: float, confirming: float) -> bool:
    """It is far from the trusted value, and confirms no suspect one. With none of those, that distance is infinite."""
    return is_beyond(from_trusted, limit) and is_beyond(from_earlier_suspect, confirming)


def was_on_the_way(price: float, before: float, after: float, limit_after: float) -> bool:
    """A suspect price proves true if it lies between the trusted ones on each side, or if the later is near it."""
    is_near = not is_beyond(price - after, limit_after) and abs(price - after) < abs(before - after)
    return min(before, after) <= price <= max(before, after) or is_near
