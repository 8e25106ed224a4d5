"""The settings of a Monte Carlo run."""

from dataclasses import dataclass, field
from datetime import date


@dataclass(frozen=True)
class Simulation:
    scenarios: int = 100_000  # a multiple of 4, so that exactly a quarter is stressed
    seed: int = 1
    stress: list[tuple[date, date]] = field(default_factory=list)  # none: found in the history
    volatility: list[tuple[str, str]] = field(default_factory=list)  # an underlying, or "" for all, and its column
