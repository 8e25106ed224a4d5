"""A credit group's losses in the scenarios. A *cell* is one portfolio's holdings in one underlying or OTC book.

No customer's gain offsets anything, so each customer is valued apart. That is dear, and only the worst scenarios
matter. So all scenarios first get a cheap bound on their loss, in which no customer's cell offsets another, and only
those whose bound is high enough get their exact loss.
"""

from typing import NamedTuple

import numpy as np

from marginwire_models.numerics.arrays import Floats, Slots, Table, record
from marginwire_models.numerics.compiled import inline, kernel
from marginwire_models.pricing.lanes import WIDTH, doubles, flat_view, floor, fma, gather, load, store, whole_lanes
from marginwire_models.validation.profiles import LEVELS, NODES, UNIT_NODES
from marginwire_models.validation.risk_factors import Returns

# `subject` is the underlying's or OTC book's number, and `pair` the exchange rate's, or -1. `rate` leads into the
# group's currency. A listed cell's range is of `Positions`, and its profile is narrowed by `stretch`, at most 1.
CELL = record(
    portfolio="i8", subject="i8", pair="i8", start="i8", end="i8", rate="f8", value="f8", stretch="f8", is_customer="?"
)
POINTS = LEVELS * NODES


class Positions(NamedTuple):
    series: Slots  # rows of `profiles`
    contracts: Floats
    profiles: Returns
    otc_gains: Floats  # an OTC cell's range is of these: one for each curve scenario


class Layout:
    """Gathers cells and their positions."""

    def __init__(self) -> None:
        self._cells, self._series, self._contracts = [np.zeros(0, CELL)], [np.zeros(0, np.int64)], [np.zeros(0)]
        self._profiles, self._otc = [np.zeros((0, POINTS), np.float32)], [np.zeros(0)]
        self._positions = self._rows = self._otc_gains = 0

    def add(self, subject: int, portfolios: Slots, contracts: Floats, profiles: Floats) -> Table:
        """Return the new cells, for their other fields."""
        (owners, series), cells = contracts.nonzero(), np.zeros(len(portfolios), CELL)
        edges = self._positions + owners.searchsorted(np.arange(len(portfolios) + 1))
        cells["portfolio"], cells["subject"], cells["start"], cells["end"] = portfolios, subject, edges[:-1], edges[1:]
        self._cells.append(cells)
        self._series.append(self._rows + series)
        self._contracts.append(contracts[owners, series])
        self._profiles.append(profiles.astype(np.float32))
        self._positions, self._rows = self._positions + len(series), self._rows + len(profiles)
        return cells

    def add_otc(self, subject: int, portfolio: int, gains: Floats) -> None:
        cell = np.zeros(1, CELL)
        cell["portfolio"], cell["subject"], cell["pair"], cell["rate"] = portfolio, subject, -1, 1
        cell["start"], cell["end"] = self._otc_gains, self._otc_gains + len(gains)
        self._otc_gains += len(gains)
        self._cells.append(cell)
        self._otc.append(gains)

    def finished(self) -> tuple[Table, Positions]:
        held = np.concatenate(self._series), np.concatenate(self._contracts), np.concatenate(self._profiles)
        return np.concatenate(self._cells, dtype=CELL), Positions(*held, np.concatenate(self._otc))


class Market(NamedTuple):
    """Subjects past the last of `places` are OTC books. The scenarios are filled up to a whole number of lanes."""

    places: Returns  # underlyings × (node, level) × scenarios
    has_history: Table
    fx_moves: Returns  # pairs × scenarios
    curve_draws: Floats
    scratch: Returns  # one profile

    def at(self, scenarios: Slots) -> "Market":
        filled = np.resize(scenarios, whole_lanes(len(scenarios)))
        places, fx_moves = (each.take(filled, axis=-1, mode="clip") for each in (self.places, self.fx_moves))
        return Market(places, self.has_history, fx_moves, self.curve_draws[filled], self.scratch)


class Losses:
    def __init__(self, cells: Table, positions: Positions, market: Market) -> None:
        """A portfolio's cells lie together."""
        self._cells, self._positions, self._market = cells, positions, market
        listed = cells["subject"] < len(market.places)
        self._listed, self._otc = cells[listed], cells[~listed]
        keys = self._listed["subject"] * (len(market.fx_moves) + 1) + self._listed["pair"] + 1
        _, firsts, key_of = np.unique(keys, return_index=True, return_inverse=True)
        self._kinds, self._floored = self._listed[firsts], np.zeros((len(firsts), POINTS))
        self._values = np.zeros((len(firsts), 2))  # the house's, and the customers' without their signs
        _add_profiles(self._listed, key_of, positions, self._floored, self._values)

    def worst_alone(self, subject: int) -> float:
        """In that underlying, at any of its points."""
        return max(-float(self._floored[self._kinds["subject"] == subject].sum(axis=0).min()), 0.0)

    def worst(self, count: int, among: int) -> tuple[Slots, Floats]:
        """That many scenarios with the largest losses, and those losses, from the largest down."""
        bounds = np.zeros(len(self._market.curve_draws))
        _bound(self._kinds, self._floored, self._values, self._otc, self._positions, self._market, bounds)
        bounds = bounds[:among]
        chosen = np.sort(np.argpartition(-bounds, count - 1)[:count])
        losses = self._exact(chosen)
        bounds[chosen] = -np.inf
        while len(others := np.flatnonzero(bounds > np.partition(losses, -count)[-count])):
            others = np.sort(others[np.argpartition(-bounds[others], min(len(others), 6 * count) - 1)[: 6 * count]])
            chosen, losses, bounds[others] = np.append(chosen, others), np.append(losses, self._exact(others)), -np.inf
        order = np.argsort(-losses, kind="stable")[:count]
        return chosen[order], losses[order]

    def parts(self, scenarios: Slots, subjects: int) -> Floats:
        """Each subject's mean loss in them."""
        parts = np.zeros(subjects)
        _exact_losses(self._cells, self._positions, self._market.at(scenarios), len(scenarios), parts)
        return parts

    def _exact(self, scenarios: Slots) -> Floats:
        return _exact_losses(self._cells, self._positions, self._market.at(scenarios), len(scenarios), np.zeros(0))


@inline
def _profile(cell: np.void, positions: Positions) -> Floats:
    profile = np.zeros(POINTS)
    for place in range(cell["start"], cell["end"]):
        row, size = positions.profiles[positions.series[place]], positions.contracts[place] * cell["rate"]
        for point in range(POINTS):
            profile[point] += size * row[point]
    if cell["stretch"] == 1:
        return profile
    narrowed, below = np.empty(POINTS), 0
    for node in range(NODES):
        move = UNIT_NODES[node] * cell["stretch"]
        while below < NODES - 2 and UNIT_NODES[below + 1] < move:
            below += 1
        right = (move - UNIT_NODES[below]) / (UNIT_NODES[below + 1] - UNIT_NODES[below])
        for first in range(0, POINTS, NODES):
            narrowed[first + node] = profile[first + below] * (1 - right) + profile[first + below + 1] * right
    return narrowed


@kernel
def _add_profiles(cells: Table, key_of: Slots, positions: Positions, floored: Floats, values: Floats) -> None:
    for number, cell in enumerate(cells):
        profile, total, value = _profile(cell, positions), floored[key_of[number]], cell["value"] * cell["rate"]
        most = 0.0 if cell["is_customer"] else np.inf
        for point in range(POINTS):
            total[point] += min(profile[point], most)
        values[key_of[number], int(cell["is_customer"])] += abs(value) if cell["is_customer"] else value


@kernel
def _add_gains(profile: Floats, value: float, cell: np.void, market: Market, gains: Floats) -> None:
    """From the four points around each scenario's own. The value held is exposed to the exchange rate too."""
    subject, pair, count, table = cell["subject"], cell["pair"], len(gains), market.scratch
    weight = 1.0 if market.has_history[subject] else 0.0
    for point in range(POINTS):
        table[point] = profile[point] * weight
    places, fx_moves, points, sums = market.places, market.fx_moves, flat_view(table), flat_view(gains)
    nodes, levels, rates = flat_view(places[subject, 0]), flat_view(places[subject, 1]), flat_view(fx_moves)
    for first in range(0, count, WIDTH):
        node, level = load(nodes, first), load(levels, first)
        right, up, at = node - floor(node), level - floor(level), fma(floor(level), np.float32(NODES), floor(node))
        low, high = gather(points, 0, at), gather(points, NODES, at)
        low, high = fma(right, gather(points, 1, at) - low, low), fma(right, gather(points, NODES + 1, at) - high, high)
        gain = doubles(fma(up, high - low, low))
        if pair >= 0:
            gain = fma(gain + value, doubles(load(rates, pair * count + first)), gain)
        store(sums, first, load(sums, first) + gain)


@inline
def _otc_gain(cell: np.void, positions: Positions, draw: float) -> float:
    """A scenario takes a loaded curve scenario at random; currencies take the same place in theirs."""
    gain: float = positions.otc_gains[cell["start"] + int(draw * (cell["end"] - cell["start"]))] * cell["rate"]
    return gain


@kernel
def _bound(
    kinds: Table, floored: Floats, values: Floats, otc: Table, positions: Positions, market: Market, bounds: Floats
) -> None:
    for key, kind in enumerate(kinds):
        _add_gains(floored[key], values[key, 0], kind, market, bounds)
        for scenario in range(len(bounds) if kind["pair"] >= 0 else 0):
            bounds[scenario] -= values[key, 1] * abs(market.fx_moves[kind["pair"], scenario])
    for cell in otc:
        for scenario, draw in enumerate(market.curve_draws):
            bounds[scenario] += min(_otc_gain(cell, positions, draw), 0.0 if cell["is_customer"] else np.inf)
    for scenario in range(len(bounds)):
        bounds[scenario] = -bounds[scenario]


@inline
def _add_cell(cell: np.void, positions: Positions, market: Market, gains: Floats) -> None:
    if cell["subject"] < len(market.places):
        _add_gains(_profile(cell, positions), cell["value"] * cell["rate"], cell, market, gains)
    else:
        for scenario, draw in enumerate(market.curve_draws):
            gains[scenario] += _otc_gain(cell, positions, draw)


@kernel
def _exact_losses(cells: Table, positions: Positions, market: Market, count: int, parts: Floats) -> Floats:
    losses, gains, first = np.zeros(count), np.zeros(len(market.curve_draws)), 0
    for number, cell in enumerate(cells):
        _add_cell(cell, positions, market, gains)
        if number + 1 < len(cells) and cells[number + 1]["portfolio"] == cell["portfolio"]:
            continue
        most = 0.0 if cell["is_customer"] else np.inf
        for other in range(first, number + 1 if len(parts) else first):
            own = np.zeros(len(gains))
            _add_cell(cells[other], positions, market, own)
            for scenario in range(count):
                parts[cells[other]["subject"]] -= own[scenario] / count if gains[scenario] < most else 0.0
        for scenario in range(count):
            losses[scenario] -= min(gains[scenario], most)
            gains[scenario] = 0.0
        first = number + 1
    return losses
