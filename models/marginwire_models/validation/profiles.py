"""A profile: every portfolio's gain in one underlying, as a function of that underlying's return.

Each series is revalued at a few hundred returns, and a scenario looks its own up. The work on options therefore does
not grow with the number of scenarios.
"""

from dataclasses import dataclass

import numpy as np

from marginwire_models.numerics.arrays import Floats, Slots
from marginwire_models.numerics.compiled import kernel
from marginwire_models.rules.six_lambda import horizon_days, liquidity_stretch
from marginwire_models.validation.exposures import Held, nodes
from marginwire_models.validation.risk_factors import Returns
from marginwire_schemas.inputs import Underlying

NODES = 513
WINDOWS = 4  # on each side of no move, each twice as wide as the one before; more where moves are stretched
DELTA_STEP = 1e-3


@dataclass
class Profile:
    underlying: Underlying
    reach: float  # the table covers returns from −reach to +reach
    gains: Floats  # NODES × portfolios, in the underlying's currency
    values: Floats  # of each portfolio now
    stretches: Floats  # by portfolio

    def at(self, returns: Floats | Returns, portfolio: int) -> Floats:
        gains: Floats = np.interp(returns, np.linspace(-self.reach, self.reach, NODES), self.gains[:, portfolio])
        return gains


def _gains(underlying: Underlying, holdings: list[Held], edges: Floats, portfolios: int) -> Floats:
    gains = np.zeros((portfolios, len(nodes(edges))))
    for held in holdings:
        gains[held.portfolios] += held.contracts @ held.gains(underlying, edges)
    return gains


def _stretches(underlying: Underlying, holdings: list[Held], group_of: Slots) -> Floats:
    """A credit group's position is its net delta, in underlying units."""
    if underlying.daily_volume is None:
        return np.ones(len(group_of))
    units = np.zeros(len(group_of))
    for held in holdings:
        gains, moves = (
            held.gains(underlying, np.array([-DELTA_STEP, DELTA_STEP])),
            held.scales(underlying) * 2 * DELTA_STEP,
        )
        deltas = np.divide(
            gains[:, -1] - gains[:, 0], moves * underlying.price_scale, np.zeros(len(moves)), where=moves > 0
        )
        units[held.portfolios] += held.contracts @ deltas
    horizon = horizon_days(underlying.kind)
    by_group = [
        liquidity_stretch(each, underlying.daily_volume, horizon) for each in np.bincount(group_of, units).tolist()
    ]
    stretches: Floats = np.array(by_group)[group_of]
    return stretches


def profile_of(underlying: Underlying, holdings: list[Held], group_of: Slots, reach: float) -> Profile:
    reach, stretches = max(reach, 1e-6), _stretches(underlying, holdings, group_of)
    widest = reach * stretches.max()
    right = widest * 0.5 ** np.arange(WINDOWS + int(np.ceil(np.log2(stretches.max()))))[::-1]
    edges = np.concatenate([-right[::-1], [0], right])
    priced, gains = nodes(edges), _gains(underlying, holdings, edges, len(group_of))
    lowest = -np.inf if underlying.kind == "commodity" else -1  # nothing else loses more than its price
    table, returns = np.zeros((NODES, len(group_of))), np.linspace(-reach, reach, NODES)
    for portfolio in np.flatnonzero(gains.any(axis=1)):
        table[:, portfolio] = np.interp(np.maximum(returns * stretches[portfolio], lowest), priced, gains[portfolio])
    values = np.zeros(len(group_of))
    for held in holdings:
        values[held.portfolios] += held.values
    return Profile(underlying, reach, table, values, stretches)


@kernel
def add_gains(table: Floats, reach: float, returns: Returns, gains: Floats) -> None:
    """Add each scenario's gains, for all portfolios at once, from the two nodes around its return."""
    for scenario in range(len(returns)):
        place = (returns[scenario] + reach) / (2 * reach) * (NODES - 1)
        below = min(max(int(place), 0), NODES - 2)
        weight, lower, upper, row = place - below, table[below], table[below + 1], gains[scenario]
        for portfolio in range(len(row)):
            row[portfolio] += lower[portfolio] + weight * (upper[portfolio] - lower[portfolio])
