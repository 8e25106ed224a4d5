"""SIX x-clear's margin validation: λ compares a credit group's Monte Carlo VaR with its clean IM."""

import math

CONFIDENCE = 0.99
STRESS_SHARE = 0.25
EQUITY_DAYS, BOND_DAYS = 2, 7

# Ours.
SHARE_OF_VOLUME = 0.25
LONGEST_SALE_DAYS = 2500
LEAST_CHANGE = 0.01
MAX_LAMBDA = 1000


def horizon_days(kind: str) -> int:
    """1.0: the VaR looks 2 days ahead for equities, and 7 for bonds. Other kinds count as equities (ours)."""
    return BOND_DAYS if kind == "fixed_income" else EQUITY_DAYS


def liquidity_stretch(units: float, daily_volume: float | None, horizon: int) -> float:
    """1.0 asks for a liquidity adjustment. Ours: the move × √(days needed / horizon), and never less than the move.

    days needed = |units| / (25% × daily volume)
    """
    if daily_volume is None or not units:
        return 1.0
    days = abs(units) / (SHARE_OF_VOLUME * daily_volume) if daily_volume else math.inf
    return math.sqrt(max(min(days, LONGEST_SALE_DAYS) / horizon, 1))


def lambda_factor(var: float, clean_im: float) -> float:
    """1.0: λ = max(1, VaR / clean IM). With no clean IM there is nothing that λ could scale."""
    return min(max(1.0, var / clean_im), MAX_LAMBDA) if clean_im > 0 else 1.0


def steadied(computed: float, sampling_error: float, in_force: float) -> float:
    """Ours: λ moves only by more than sampling noise could explain, in this run and in the one that set it.

    It moves when |computed λ − λ in force| > max(4 × the sampling error, 0.01).
    """
    return computed if abs(computed - in_force) > max(4 * sampling_error, LEAST_CHANGE) else in_force
