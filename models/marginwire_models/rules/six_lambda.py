"""SIX x-clear's margin validation: λ compares a credit group's Monte Carlo VaR with its clean IM."""

import math

import numpy as np

from marginwire_models.numerics.arrays import Floats

CONFIDENCE = 0.99
STRESS_SHARE = 0.25
EQUITY_DAYS, BOND_DAYS = 2, 7

# Ours.
SHARE_OF_VOLUME = 0.25
LONGEST_SALE_DAYS = 2500
LEAST_CHANGE = 0.01
MAX_LAMBDA = 1000
VOLATILITY_YEARS = 30 / 365  # the term of the volatility that is simulated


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


def volatility_factor(log_move: float, years: Floats) -> Floats:
    """Ours: a volatility moves in proportion to itself, × √(30 days / time to expiry), and at most twice as far."""
    factors: Floats = np.exp(log_move * np.sqrt(VOLATILITY_YEARS / np.fmax(years, VOLATILITY_YEARS / 4)))
    return factors


def lambda_factor(var: float, clean_im: float) -> float:
    """1.0: λ = max(1, VaR / clean IM). With no clean IM there is nothing that λ could scale."""
    return min(max(1.0, var / clean_im), MAX_LAMBDA) if clean_im > 0 else 1.0


def steadied(computed: float, sampling_error: float, in_force: float) -> float:
    """Ours: λ moves only by more than sampling noise could explain, in this run and in the one that set it.

    It moves when |computed λ − λ in force| > max(4 × the sampling error, 0.01).
    """
    return computed if abs(computed - in_force) > max(4 * sampling_error, LEAST_CHANGE) else in_force
