"""Profiles: gains as a function of an underlying's return and of its volatility's move.

Each series is revalued at a few hundred such points, and a scenario looks its own up. The work on options therefore
does not grow with the number of scenarios.
"""

import math
from dataclasses import dataclass

import numpy as np

from marginwire_models.numerics.arrays import Floats, Slots
from marginwire_models.numerics.compiled import kernel
from marginwire_models.rules.six_lambda import horizon_days, liquidity_stretch
from marginwire_models.validation.exposures import Held
from marginwire_models.validation.history import Mask
from marginwire_models.validation.risk_factors import Returns
from marginwire_models.validation.scenarios import Scenarios
from marginwire_schemas.inputs import Underlying

NODES, LEVELS = 193, 5  # of return, and of volatility
_STEPS = np.linspace(-1, 1, NODES)
UNIT_NODES = _STEPS * (1 + 9 * np.abs(_STEPS)) / 10  # densest at no move, where most scenarios lie
LEVELS_COVER = 0.999  # a scenario beyond that takes the outermost level
WIDEST_LEVEL = 1.5
PROXY_VOLATILITY_MOVE = 0.3
DELTA_STEP = 1e-3


@dataclass
class Points:
    """Where an underlying's series are priced."""

    reach: float  # the largest return
    levels: Floats  # logarithms of the volatility's move


def points_of(underlying: Underlying, scenarios: Scenarios, places: Returns) -> Points:
    """Also fills in each scenario's place among them: its node and its level, each with a fraction."""
    name, levels = underlying.underlying, np.linspace(-1, 1, LEVELS)
    if name not in scenarios.returns:
        return Points(scenarios.proxy_move(underlying), levels * PROXY_VOLATILITY_MOVE)
    moves = scenarios.volatility_moves.get(name, np.zeros(scenarios.count, np.float32))
    reach = max(float(np.abs(scenarios.returns[name]).max()), 1e-6)
    levels *= min(max(float(np.quantile(np.abs(moves), LEVELS_COVER)), 1e-6), WIDEST_LEVEL)
    _locate(scenarios.returns[name], reach, np.exp(moves.clip(levels[0], levels[-1])), np.exp(levels), places)
    return Points(reach, levels)


@kernel
def _locate(returns: Returns, reach: float, factors: Returns, levels: Floats, places: Returns) -> None:
    for scenario in range(len(returns)):
        move, factor = returns[scenario] / reach, factors[scenario]
        step = math.copysign((math.sqrt(1 + 360 * abs(move)) - 1) / 18, move)
        node, level = min(max(int((step + 1) / 2 * (NODES - 1)), 0), NODES - 2), 0
        for higher in range(1, LEVELS - 1):
            level += factor > levels[higher]
        node_place = node + (move - UNIT_NODES[node]) / (UNIT_NODES[node + 1] - UNIT_NODES[node])
        level_place = level + (factor - levels[level]) / (levels[level + 1] - levels[level])
        places[0, scenario] = min(max(node_place, 0.0), NODES - 1.0001)
        places[1, scenario] = min(max(level_place, 0.0), LEVELS - 1.0001)


def series_profiles(underlying: Underlying, held: Held, points: Points, width: float) -> Floats:
    """Series × (levels × nodes), at returns that many times as wide. Only a commodity can fall below 0."""
    returns = np.maximum(UNIT_NODES * points.reach * width, -np.inf if underlying.kind == "commodity" else -1)
    return np.hstack([held.gains(underlying, returns, level) for level in points.levels.tolist()])


def stretches_of(underlying: Underlying, holdings: list[Held], group_of: Slots, is_customer: Mask) -> Floats:
    """By portfolio. A group sells its house accounts' net delta together with its customers' on the same side."""
    stretches, units = np.ones(len(group_of)), np.zeros(len(group_of))
    if underlying.daily_volume is None:
        return stretches
    for held in holdings:
        gains = held.gains(underlying, np.array([-DELTA_STEP, DELTA_STEP]))
        moves = held.scales(underlying) * 2 * DELTA_STEP * underlying.price_scale
        deltas = np.divide(gains[:, 1] - gains[:, 0], moves, np.zeros(len(moves)), where=moves > 0)
        units[held.portfolios] += held.contracts @ deltas
    house = np.bincount(group_of, units * ~is_customer)
    for sign in (1, -1):
        sold = np.maximum(sign * house, 0) + np.bincount(group_of, np.maximum(sign * units, 0) * is_customer)
        by_group = [liquidity_stretch(x, underlying.daily_volume, horizon_days(underlying.kind)) for x in sold.tolist()]
        on_side = sign * np.where(is_customer, units, house[group_of]) > 0
        stretches[on_side] = np.array(by_group)[group_of[on_side]]
    return stretches
