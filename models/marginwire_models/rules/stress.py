"""What a default would cost in a stress scenario. These rules are ours, after Regulation (EU) 648/2012, 42 and 43."""

import numpy as np

from marginwire_models.numerics.arrays import Floats, Slots


def uncovered_loss(owed: Slots, stressed_collateral: Slots, present_requirement: Slots) -> Slots:
    """What a margin account would owe if it were closed out, less its stressed collateral; never below 0.

    Collateral counts only up to the present requirement, since any excess can be withdrawn.
    """
    loss: Slots = np.maximum(owed - np.minimum(stressed_collateral, present_requirement), 0)
    return loss


def cover_two(losses: Floats) -> Floats:
    """The sum of the two largest credit groups' uncovered losses. The groups are along the first axis."""
    two: Floats = np.sort(losses, axis=0)[-2:].sum(axis=0)
    return two
