"""The steps that every cell's margin takes, with charges or without. A row's six parts stay in registers."""

import math

import numpy as np

from marginwire_models.book.sums import count_in
from marginwire_models.market.valuation import NO_FX, SUSPECT_FX, TOO_LARGE
from marginwire_models.numerics.arrays import Floats, Slots, Table
from marginwire_models.numerics.compiled import inline
from marginwire_models.numerics.money import FINE, MAX_VALUE, rounded
from marginwire_models.pricing.lanes import WIDTH, Lanes, doubles, fma, lane, load, prefetch, smaller
from marginwire_models.pricing.scenarios import ROW

PAST_THE_GRID = np.array([0.0] * (WIDTH - 1) + [np.inf])  # each volatility's last lane is no scenario
AHEAD = 8  # cells, whose accounts are asked of the memory before they are needed

Grid = tuple[Lanes, Lanes, Lanes, Lanes, Lanes, Lanes]


@inline
def look_ahead(cells: Table, which: Slots, number: int, at_risk: Table, accounts: Table) -> None:
    later = cells[which[min(number + AHEAD, len(which) - 1)]]
    prefetch(cells, which[number] + 2 * AHEAD)
    prefetch(at_risk, later["start"])
    prefetch(accounts, later["account"])


@inline
def no_gains() -> Grid:
    zero = doubles(0.0)
    return zero, zero, zero, zero, zero, zero


@inline
def add_row(grid: Grid, rows: Floats, series: int, size: float) -> Grid:
    row = series * ROW
    return (
        fma(size, load(rows, row), grid[0]),
        fma(size, load(rows, row + WIDTH), grid[1]),
        fma(size, load(rows, row + 2 * WIDTH), grid[2]),
        fma(size, load(rows, row + 3 * WIDTH), grid[3]),
        fma(size, load(rows, row + 4 * WIDTH), grid[4]),
        fma(size, load(rows, row + 5 * WIDTH), grid[5]),
    )


@inline
def worst_volatility(grid: Grid) -> tuple[Lanes, Lanes]:
    """The least gain at each of the lower prices, and at each of the upper ones."""
    upper = smaller(smaller(grid[1], grid[3]), grid[5]) + load(PAST_THE_GRID, 0)
    return smaller(smaller(grid[0], grid[2]), grid[4]), upper


@inline
def post(
    cell: np.void,
    account: np.void,
    change_value: float,
    grid: Grid,
    fx_rates: Floats,
    suspect_fx: Table,
    book_key: int,
    group_im: Slots,
) -> float:
    """Convert a cell's amounts and swap them for its old ones. Return the rate, or 0 if they could not be counted."""
    rate, problems = fx_rates[account["currency"]], cell["held_problems"]
    if math.isnan(rate):
        rate, problems = 0.0, problems | (NO_FX if cell["holds_anything"] else 0)
    elif suspect_fx[account["currency"]] and cell["holds_anything"]:
        problems |= SUSPECT_FX
    change_value, receivables = change_value * rate, cell["fixed_receivables"] * rate
    market_value = (lane(grid[1], WIDTH - 1) + cell["fixed_value"]) * rate
    unsettled = (lane(grid[3], WIDTH - 1) + cell["fixed_unsettled"]) * rate
    size = change_value + abs(market_value) + abs(receivables) + abs(unsettled)
    if problems & TOO_LARGE or not size <= 4 * MAX_VALUE:
        change_value, market_value, receivables, unsettled = 4 * MAX_VALUE, 0.0, 0.0, 0.0
        rate, problems = 0.0, problems | TOO_LARGE
    count_in(account, group_im, cell, -1)
    cell["change_value"], cell["market_value"] = rounded(change_value * FINE), rounded(market_value * FINE)
    cell["receivables"], cell["unsettled"] = rounded(receivables * FINE), rounded(unsettled * FINE)
    cell["problems"], cell["signature"] = problems, cell["held_signature"] + book_key * problems
    count_in(account, group_im, cell, 1)
    return float(rate)
