"""American values on a trinomial lattice, for what has no single smooth exercise boundary.

That is cash dividends, the normal model, two boundaries under negative rates, and drift far above the volatility.
The nodes are forwards to expiry and values are discounted to today, so a step has neither drift nor discounting,
and the two edge nodes, where the value is linear in the forward, need no boundary condition.
"""

from typing import NamedTuple

import numpy as np

from marginwire_models.numerics.compiled import inline, kernel
from marginwire_models.pricing.contract import Contract, Floats, escrowed
from marginwire_models.pricing.curve import (
    LANE_NUMBERS,
    MOST_SAMPLES,
    interpolate,
    lay_out,
    sample_points,
    store_samples,
)
from marginwire_models.pricing.elementary import exp, log
from marginwire_models.pricing.lanes import WIDTH, Lanes, flat_view, fma, larger, load, singles, smaller, sqrt, store

_MOST_NODES = 3000
_MOST_REFINEMENT = 8


class Grid(NamedTuple):
    """Nodes evenly spaced in moneyness: two edges, and whole sets of lanes between them."""

    first: float
    spacing: float
    size: int


@inline
def value_unit(contract: Contract, forward: Lanes) -> Lanes:
    """What tabulated values are divided by, to keep them bounded."""
    return fma(forward, 0.0, 1.0) if contract.normal else forward + contract.strike


@inline
def _forward(contract: Contract, distance: Lanes) -> Lanes:
    return contract.strike + distance if contract.normal else contract.strike * exp(distance)


@inline
def _switching_level(contract: Contract, deviation: float) -> float:
    """How far in the money the best time to exercise still depends on the spot, by enough to matter.

    Without cash dividends that is where the yield on the spot equals the interest on the strike.
    """
    strike, has_dividends = contract.strike, contract.escrow != 0.0
    share = deviation / (abs(strike) + deviation) if contract.normal else deviation
    if abs(contract.dividend_yield) * contract.years * share < (4e-4 if has_dividends else 4e-5):
        return strike
    if has_dividends:
        return strike + abs(strike) * (7.0 if contract.sign > 0.0 else -0.9)
    level: float = strike * smaller(larger(contract.rate / contract.dividend_yield, -20.0), 20.0)
    return level if contract.sign * (level - strike) > 0.0 and (contract.normal or level > 0.0) else strike


@inline
def _span(contract: Contract, deviation: float) -> tuple[float, float]:
    """The moneyness outside which volatility does not change when the option is exercised."""
    level = _switching_level(contract, deviation)
    lowest = smaller(level, contract.strike - contract.escrow * larger(contract.growth, 1.0))
    highest = larger(level, contract.strike)
    if not contract.normal:
        lowest = larger(lowest, 0.02 * contract.strike)
    lowest, highest = smaller(lowest, lowest * contract.growth), larger(highest, highest * contract.growth)
    if contract.normal:
        return lowest - contract.strike - 4.0 * deviation, highest - contract.strike + 4.0 * deviation
    margin = smaller(deviation * (4.0 + 0.5 * deviation), 12.0)
    return log(lowest / contract.strike) - margin, log(highest / contract.strike) + margin


@inline
def _resolution(contract: Contract) -> float:
    """Nodes per standard deviation. The error is about the carry over the option's life, divided by its square."""
    root_carry = sqrt(larger(abs(contract.rate), abs(contract.dividend_yield)) * contract.years)
    wanted: float = larger(36.0 * root_carry, 9.0) if contract.escrow != 0.0 else larger(150.0 * root_carry, 12.0)
    return min(wanted, 120.0)


@inline
def _grid(first: float, last: float, spacing: float) -> Grid:
    return Grid(first, spacing, 2 + WIDTH * (int((last - first) / spacing) // WIDTH + 1))


@inline
def _first_grid(contract: Contract, deviation: float) -> Grid:
    first, last = _span(contract, deviation)
    spacing = deviation / _resolution(contract)
    if not contract.normal:
        spacing = smaller(spacing, larger(0.05, deviation / 300.0))
    spacing = larger(spacing, (last - first) / _MOST_NODES)
    return _grid(-spacing * (int(-first / spacing) + 1), last, spacing)  # the strike is a node


@inline
def _new_nodes(contract: Contract, grid: Grid) -> Floats:
    """Three rows: values, forwards, and room for the next step's values."""
    nodes = np.empty((3, grid.size + WIDTH))
    for start in range(0, grid.size, WIDTH):
        distance = fma(load(LANE_NUMBERS, 0) + start, grid.spacing, grid.first)
        store(nodes, nodes.shape[1] + start, _forward(contract, distance))
    return nodes


@inline
def _transitions(contract: Contract, grid: Grid, volatility: float, years: float) -> tuple[int, float, float]:
    """An even number of steps that cover `years`, and each one's chances of a move up and down."""
    variance = volatility * volatility * years / (grid.spacing * grid.spacing)
    # A third of the squared spacing per step also matches the fourth moment.
    least = 0.5 * _resolution(contract) ** 2 * years / contract.years
    steps = 2 * (int(0.5 * larger(3.0 * variance, least)) + 1)
    if contract.normal:
        return steps, 0.5 * variance / steps, 0.5 * variance / steps
    # The forward stays a martingale; the first factor cancels the error that the uneven split brings.
    ratio = exp(grid.spacing)
    up = (1.0 + grid.spacing * grid.spacing / 12.0) * (variance / steps) / (1.0 + ratio)
    return steps, up, up * ratio


@kernel
def _roll_back(
    contract: Contract, grid: Grid, nodes: Floats, volatility: float, escrow: float, start: float, end: float
) -> None:
    """Take the values from time `end` to `start`. `escrow` is today's share of the dividends still to come."""
    steps, up, down = _transitions(contract, grid, volatility, end - start)
    stay = 1.0 - up - down
    share, cash = contract.sign * exp(-contract.dividend_yield * end), contract.sign * exp(-contract.rate * end)
    share_step = exp(contract.dividend_yield * (end - start) / steps)
    cash_step = exp(contract.rate * (end - start) / steps)
    flat, forwards, source, target = flat_view(nodes), nodes.shape[1], 0, 2 * nodes.shape[1]
    for step in range(steps + 1):
        # Exercise is worth slope × forward + level.
        slope, level = share / contract.growth, share * escrow - cash * contract.strike
        if step == 0:
            for node in range(grid.size):
                flat[node] = larger(flat[node], fma(flat[forwards + node], slope, level))
        else:
            for node in range(1, grid.size - 1, WIDTH):
                held = load(flat, source + node) * stay
                held = fma(load(flat, source + node - 1), down, fma(load(flat, source + node + 1), up, held))
                store(flat, target + node, larger(held, fma(load(flat, forwards + node), slope, level)))
            for node in (0, grid.size - 1):
                flat[target + node] = larger(flat[source + node], fma(flat[forwards + node], slope, level))
            source, target = target, source
        share, cash = share * share_step, cash * cash_step


@inline
def _refine(contract: Contract, grid: Grid, nodes: Floats, deviation: float) -> tuple[Grid, Floats]:
    """A finer grid, if the kink left by exercise before an ex-date has only `deviation` in which to smooth out."""
    spacing = larger(deviation / 6.0, grid.spacing / _MOST_REFINEMENT)
    if spacing > 0.8 * grid.spacing or grid.size > _MOST_NODES // 2:
        return grid, nodes
    fine = _grid(grid.first, grid.first + (grid.size - 1) * grid.spacing - (WIDTH + 1) * spacing, spacing)
    fine_nodes = _new_nodes(contract, fine)
    for start in range(0, fine.size, WIDTH):
        position = (load(LANE_NUMBERS, 0) + start) * (spacing / grid.spacing)
        store(fine_nodes, start, interpolate(nodes, 0, grid.size - 1.0, position))
    return fine, fine_nodes


@inline
def _tabulate(contract: Contract, grid: Grid, nodes: Floats, deviation: float, cache: Floats, curve: int) -> None:
    for start in range(0, grid.size, WIDTH):
        store(nodes, start, load(nodes, start) / value_unit(contract, load(nodes, nodes.shape[1] + start)))
    sharpest, centre = 0.0, 0.0
    for node in range(1, grid.size - 1):
        bend = abs(nodes[0, node - 1] - 2.0 * nodes[0, node] + nodes[0, node + 1])
        if bend > sharpest:
            sharpest, centre = bend, grid.first + node * grid.spacing
    last = grid.first + (grid.size - 1) * grid.spacing
    lay_out(cache, curve, grid.first, last, centre, larger(0.5 * deviation, 0.01 * (last - grid.first)), MOST_SAMPLES)
    for start in range(0, MOST_SAMPLES, WIDTH):
        position = (sample_points(cache, curve, start) - grid.first) / grid.spacing
        store_samples(cache, curve, start, singles(interpolate(nodes, 0, grid.size - 1.0, position)))


@kernel
def tabulate_value(contract: Contract, volatility: float, dividends: Floats, cache: Floats, curve: int) -> None:
    """Fill a curve with the option's value in units of `value_unit`."""
    deviation = volatility * sqrt(contract.years)
    grid = _first_grid(contract, deviation)
    nodes = _new_nodes(contract, grid)
    for start in range(0, grid.size, WIDTH):
        payoff = contract.sign * (load(nodes, nodes.shape[1] + start) - contract.strike)
        store(nodes, start, contract.discount * larger(payoff, 0.0))
    if deviation > grid.spacing:
        # Euler and Maclaurin's correction for summing over the payoff's kink.
        kink = grid.spacing * (1.0 if contract.normal else contract.strike)
        nodes[0, int(0.5 - grid.first / grid.spacing)] += contract.discount * kink / 12.0

    escrow, end = 0.0, contract.years
    for index in range(contract.end_dividend - 1, contract.first_dividend - 1, -1):
        _roll_back(contract, grid, nodes, volatility, escrow, dividends[index, 0], end)
        escrow, end = escrow + escrowed(dividends, index, contract.rate - contract.dividend_yield), dividends[index, 0]
        if contract.sign > 0.0 and index == contract.first_dividend:
            grid, nodes = _refine(contract, grid, nodes, volatility * sqrt(end))
    _roll_back(contract, grid, nodes, volatility, escrow, 0.0, end)
    _tabulate(contract, grid, nodes, deviation, cache, curve)
