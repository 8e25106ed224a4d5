"""Nasdaq OMX Clearing's concentration limits (its policy, part 1).

A market group's initial margin (IM) stands in one tier, where tier 0 is unscaled. Every threshold is compared with the
IM as that tier has already scaled it. Amounts are in the limit's currency, whose minor unit has `decimals` places.
"""

from collections.abc import Sequence
from decimal import ROUND_HALF_UP, Decimal

from marginwire_models.numerics.money import as_written, rounded
from marginwire_schemas.inputs.reference import Tier


def factor_of(tiers: Sequence[Tier], tier: int) -> float:
    """Part 1: the share of the IM that is added in this tier."""
    return tiers[tier - 1].factor if tier else 0.0


def add_on(im: int, factor: float) -> int:
    """Part 1: concentration add-on = factor × the group's IM, in minor units."""
    return rounded(im * factor)


def as_scaled(im: Decimal, factor: float, decimals: int) -> Decimal:
    """Part 1: scaled IM = IM × (1 + factor)."""
    return (im * (1 + as_written(factor))).quantize(Decimal(1).scaleb(-decimals), ROUND_HALF_UP)


def is_breached(im: Decimal, tiers: Sequence[Tier], tier: int, decimals: int) -> bool:
    """Part 1: the scaled IM is above the next tier's threshold. The member has until the close to reduce it."""
    return tier < len(tiers) and as_scaled(im, factor_of(tiers, tier), decimals) > as_written(tiers[tier].up)


def tier_after_close(im: Decimal, tiers: Sequence[Tier], tier: int, decimals: int) -> int:
    """Part 1: climb while the newly scaled IM is above the next tier's threshold."""
    while is_breached(im, tiers, tier, decimals):
        tier += 1
    return tier


def tier_after_request(im: Decimal, tiers: Sequence[Tier], tier: int, decimals: int) -> int:
    """Part 1: only when the member asks, descend while the scaled IM is below this tier's threshold for that."""
    while tier > 0 and as_scaled(im, factor_of(tiers, tier), decimals) < as_written(tiers[tier - 1].down):
        tier -= 1
    return tier
