"""The offset groups that a history supports, and their allowances. The method is ours.

The hardest book for a group is a pair, long one underlying and short another, with the same margin on each side. It
is charged (1 − allowance) × one side's margin. So the allowance is what the worst such pair's losses leave.
"""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from marginwire_models.numerics.arrays import Floats, Slots
from marginwire_models.validation.calibration import YEAR_DAYS, Settings
from marginwire_models.validation.history import returns
from marginwire_schemas.inputs import Underlying

LEAST_CORRELATION = 0.15  # with the rest of the group; Regulation (EU) 153/2013, article 27, asks for a reliable one
MOST_ALLOWANCE = 0.8
_MARKETS = {"stock": "equities", "index": "equities", "fixed_income": "fixed income", "commodity": "commodities"}


class ProposedGroup(NamedTuple):
    name: str
    underlyings: tuple[str, ...]
    allowance: float
    rests_on: str


def proposed_groups(underlyings: list[tuple[Underlying, Floats]], settings: Settings) -> list[ProposedGroup]:
    """Each comes with its present range and its prices. Groups stay within one market and currency."""
    markets, days = defaultdict[str, dict[str, Floats]](dict), max(settings.floor_years * YEAR_DAYS, settings.lookback)
    for each, prices in sorted(underlyings, key=lambda pair: pair[0].underlying):
        moves = returns(prices, settings.horizon_of(each.kind))[-days:] / each.price_range
        # One that has stopped trading shows nothing of how it moves with the others now.
        if np.count_nonzero(np.nan_to_num(moves[-settings.lookback :])) >= settings.lookback / 2:
            markets[f"{each.currency} {_MARKETS[each.kind]}"][each.underlying] = moves
    groups = []
    for market, columns in sorted(markets.items()):
        names, moves = list(columns), np.array(list(columns.values()))
        losses, left, number = _pair_losses(moves, settings), np.arange(len(names)), 0
        while len(members := _group_among(left, moves, losses)) > 1:
            own, left, number = losses[np.ix_(members, members)], np.setdiff1d(left, members), number + 1
            long, short = (names[members[each]] for each in np.unravel_index(own.argmax(), own.shape))
            rests_on = (
                f"its worst pair, long {long} and short {short}, whose {settings.confidence * 100:g}% loss "
                f"over the last {moves.shape[1]:,} days is {own.max():.1%} of one side's margin"
            )
            allowance = min(math.floor(100 * (1 - own.max())) / 100, MOST_ALLOWANCE)
            name = market if number == 1 else f"{market} {number}"
            groups.append(ProposedGroup(name, tuple(names[each] for each in members), allowance, rests_on))
    return groups


def _pair_losses(moves: Floats, settings: Settings) -> Floats:
    """Long × short: the quantile of the loss, in ranges. Infinite with less than a lookback in common."""
    losses = np.zeros((len(moves), len(moves)))
    for long, own in enumerate(moves[:-1]):
        ordered = np.sort(moves[long + 1 :] - own)  # NaN comes last
        counts, rows = (~np.isnan(ordered)).sum(axis=1), np.arange(len(ordered))
        beyond, enough = (counts * (1 - settings.confidence) + 1e-9).astype(int), counts >= settings.lookback
        losses[long, long + 1 :] = np.where(enough, ordered[rows, counts - 1 - beyond], np.inf)
        losses[long + 1 :, long] = np.where(enough, -ordered[rows, beyond], np.inf)
    return losses


def _group_among(members: Slots, moves: Floats, losses: Floats) -> Slots:
    """Leave out the worst fit until the rest move together, and each pair loses at most one side's margin."""
    while len(members) > 1:
        own, filled = losses[np.ix_(members, members)], np.nan_to_num(moves[members])
        others = (filled.sum(axis=0) - filled) * ~np.isnan(moves[members])
        sizes = np.sqrt((filled**2).sum(axis=1) * (others**2).sum(axis=1))
        correlations, misfits = (filled * others).sum(axis=1) / np.maximum(sizes, 1e-18), (np.maximum(own, own.T) > 1)
        if not misfits.any() and correlations.min() >= LEAST_CORRELATION:
            break
        members = np.delete(members, np.lexsort((correlations, -misfits.sum(axis=1)))[0])
    return members
