"""The initial margin of swaps and FRAs. These rules are ours, after Regulation (EU) 153/2013, articles 24 and 26."""

from marginwire_models.numerics.arrays import Floats

CONFIDENCE = 0.995
PARALLEL_SHIFT = 0.005  # with no scenarios loaded, the margin is the worse loss of this shift, up and down


def rank_of_var(scenarios: int) -> int:
    """The margin is the 99.5% VaR over five-day curve scenarios: of n losses, the (n / 200)th worst. 0 is the worst."""
    return max(int(scenarios * (1 - CONFIDENCE) + 1e-9), 1) - 1


def basis_margin(gains: Floats) -> Floats:
    """Each curve that is named for an index is also shifted alone, by ± the basis range. The worse losses are added.

    The gains are by curve, then direction, then portfolio.
    """
    losses: Floats = (-gains.min(axis=1, initial=0.0)).sum(axis=0)
    return losses
