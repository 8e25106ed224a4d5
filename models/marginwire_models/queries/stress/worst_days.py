"""The days of a history that would cost the house most, were they to come again on today's book.

There are too many days to margin each. So every holding's value is first taken at a few moves and interpolated for all
days, and only the worst by that estimate become scenarios.
"""

from typing import NamedTuple

import numpy as np

from marginwire_models.market.names import under_current_ids
from marginwire_models.numerics.arrays import Floats, Slots, Table
from marginwire_models.queries.stress.house import StressedHouse, everything_by
from marginwire_models.rules import stress
from marginwire_schemas.codec import InvalidEvent
from marginwire_schemas.fields import EARLIEST
from marginwire_schemas.inputs import StressScenario

KNOTS = np.array([-0.4, -0.15, -0.05, 0.0, 0.05, 0.15, 0.4])
MOST_SCREENED = 1000  # margin accounts: those whose values move most
LARGE_MOVE = 0.4  # as a split in a history that is not adjusted for it would give


class PastMoves(NamedTuple):
    days: list[str]
    columns: dict[str, Floats]  # relative changes; NaN where a day has none


def _moves_of(house: StressedHouse, past: PastMoves) -> tuple[list[str], Floats, list[str]]:
    """A row for each underlying. One that has no move on some day takes the mean of those of its kind."""
    kinds = {name: each.definition.kind for name, each in sorted(house.market.listings.items())}
    past = past._replace(columns=under_current_ids(past.columns, house.market.names))
    if not kinds.keys() & past.columns.keys():
        raise InvalidEvent(f"no column of the history is named for an underlying, such as {next(iter(kinds), 'none')}")
    moves = np.array([past.columns.get(name, np.full(len(past.days), np.nan)) for name in kinds])
    for kind in set(kinds.values()):
        rows = [place for place, each in enumerate(kinds.values()) if each == kind]
        known = ~np.isnan(moves[rows])
        means = np.nansum(moves[rows], axis=0) / np.maximum(known.sum(axis=0), 1)
        moves[rows] = np.where(known, moves[rows], means)
    held = {name for shadow in house.shadows for name in shadow.state.books}
    missing = sorted(held - past.columns.keys())
    names = ", ".join(missing[:5]) + (f" and {len(missing) - 5} more" if missing[5:] else "")
    warning = f"the history has no column for {names}; each takes the mean move of its kind, if any has one"
    return list(kinds), np.clip(moves, -1, 10), [warning] if missing else []


def _values(house: StressedHouse, names: list[str]) -> tuple[Slots, Table]:
    """The screened margin accounts, and each one's value by underlying and knot, in the reporting currency."""
    places, parts, first = {name: place for place, name in enumerate(names)}, [], 0
    for shadow in house.shadows:
        at_knots = []
        for knot in KNOTS.tolist():
            shadow.under(everything_by(knot))
            at_knots.append(shadow.values_by_cell())
        for name, (slots, _) in at_knots[0].items():
            factors = house.currency.factors[first + slots] / shadow.margins["fine_per_minor"][slots]
            values = np.column_stack([each[name][1] for each in at_knots]) * factors[:, None]
            parts.append((first + slots, places[name], values - values[:, KNOTS == 0]))
        first += len(shadow.owners)
    sizes = np.zeros(len(house.owners))
    for slots, _, values in parts:
        np.add.at(sizes, slots, np.abs(values).max(axis=1))
    screened = np.argsort(-sizes, kind="stable")[:MOST_SCREENED]
    row_of = np.full(len(sizes), len(screened))
    row_of[screened] = np.arange(len(screened))
    gains = np.zeros((len(screened) + 1, len(names), len(KNOTS)), np.float32)
    for slots, place, values in parts:
        np.add.at(gains[:, place], row_of[slots], values)
    return screened, gains[:-1]


def _weights(moves: Floats) -> Floats:
    """Of each knot, for each underlying and day. Past the last knot, the line goes on."""
    left = np.clip(np.searchsorted(KNOTS, moves) - 1, 0, len(KNOTS) - 2)
    share = (moves - KNOTS[left]) / (KNOTS[left + 1] - KNOTS[left])
    knots = np.arange(len(KNOTS))[None, :, None]
    weights = (knots == left[:, None]) * (1 - share[:, None]) + (knots == left[:, None] + 1) * share[:, None]
    flat: Floats = weights.reshape(-1, moves.shape[1]).astype(np.float32)
    return flat


def candidate_days(house: StressedHouse, past: PastMoves, count: int) -> tuple[list[StressScenario], list[str]]:
    """The worst by the estimate first: by cover two, and where that is 0, by the two largest groups' losses."""
    names, moves, warnings = _moves_of(house, past)
    screened, gains = _values(house, names)
    present, factors = house.present, house.currency.factors[screened]
    cushions = (np.minimum(present.collateral, present.requirement) - present.owed)[screened] * factors
    in_groups = (np.unique(house.group_of[screened])[:, None] == house.group_of[screened]).astype(np.float32)
    scores = []
    for chunk in np.array_split(moves, 1 + moves.shape[1] // 500, axis=1):
        losses = -gains.reshape(len(gains), len(names) * len(KNOTS)) @ _weights(chunk)
        scores.append([stress.cover_two(in_groups @ np.maximum(x, 0)) for x in (losses, losses - cushions[:, None])])
    days = np.lexsort(-np.concatenate(scores, axis=1))[:count].tolist()
    scenarios = [
        StressScenario(EARLIEST, past.days[day], dict(zip(names, np.round(moves[:, day], 6).tolist(), strict=True)))
        for day in days
    ]
    return scenarios, warnings


def large_moves(scenarios: list[StressScenario]) -> list[str]:
    return [
        f"{name} moves {move:+.0%} on {each.scenario}; check that this is no split"
        for each in scenarios
        for name, move in each.moves.items()
        if abs(move) >= LARGE_MOVE
    ][:5]
