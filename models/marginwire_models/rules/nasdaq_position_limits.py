"""Nasdaq OMX Clearing's position limits (its policy, part 2).

An account's exposure in an underlying is the net number of units that it is to receive or deliver.
"""

import math
from decimal import Decimal

from marginwire_models.numerics.money import as_written, exceeds

HOUSE_SHARE_OF_LISTED = Decimal("0.10")
CUSTOMER_SHARE_OF_LISTED = Decimal("0.05")
SHARE_OF_OPEN_INTEREST = Decimal("0.25")
DELIVERY_PROOF_DAYS = 14


def units_per_contract(multiplier: float, *, is_physical: bool, is_put: bool) -> float:
    """Part 2: multiplier × delta, which is −1 for a put and +1 for all else. What settles in cash does not count."""
    return multiplier * (-1 if is_put else 1) if is_physical else 0.0


def limit_on_shares(listed_shares: float | None, *, is_customer: bool) -> float:
    """Part 2: 10% of the listed shares for a house account, and 5% for a customer. Without that number, no limit."""
    share = CUSTOMER_SHARE_OF_LISTED if is_customer else HOUSE_SHARE_OF_LISTED
    return math.inf if listed_shares is None else float(as_written(listed_shares) * share)


def limit_on_fixed_income(open_interest: float | None) -> float:
    """Part 2: 25% of the open interest. Without that number, no limit."""
    return math.inf if open_interest is None else float(as_written(open_interest) * SHARE_OF_OPEN_INTEREST)


def is_breached(exposure: float, limit: float) -> bool:
    """Part 2: |exposure| is above the limit."""
    return abs(exposure) > limit


def is_near(exposure: float, limit: float, warning_ratio: float) -> bool:
    """Ours: |exposure| is above warning ratio × the limit."""
    return exceeds(abs(exposure), warning_ratio * limit)


def delivery_proof_due(expiry: float) -> float:
    """Part 2: 14 days before a physical expiry, an account in breach must show that it can deliver. In seconds."""
    return expiry - DELIVERY_PROOF_DAYS * 86_400
