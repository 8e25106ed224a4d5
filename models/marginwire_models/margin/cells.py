"""Cells into their accounts' sums, in two passes.

Every holding's value is linear in its mark. `survey_cells` reads the holdings, and notes their values at a mark of 0,
which no price can change. `margin_cells` then needs only each holding's series and size, so that a tick reads a sixth
of the memory.
"""

import math

import numpy as np

from marginwire_models.book.accounts import Accounts
from marginwire_models.book.sums import count_in
from marginwire_models.book.underlying_book import UnderlyingBook
from marginwire_models.margin.holdings import value_at
from marginwire_models.market.series import Change
from marginwire_models.market.valuation import NO_FX, OF_SERIES, SUSPECT_FX, TOO_LARGE
from marginwire_models.numerics.arrays import Floats, Slots, Table, add_slot, first_slots
from marginwire_models.numerics.compiled import inline, kernel
from marginwire_models.numerics.money import FINE, MAX_VALUE, rounded
from marginwire_models.pricing.lanes import WIDTH, doubles, flat_view, fma, lane, load, prefetch, smaller, smallest
from marginwire_models.pricing.scenarios import ROW
from marginwire_models.rules import oslo_riva

_PAST_THE_GRID = np.array([0.0] * (WIDTH - 1) + [np.inf])  # each volatility's last lane is no scenario
AHEAD = 8  # cells, whose accounts are asked of the memory before they are needed


def remargin_cells(book: UnderlyingBook, accounts: Accounts, fx: tuple[Floats, Table]) -> Slots:
    """Bring a book's cells up to date. Return those whose exposure to a position limit may have changed."""
    change, positions = book.listing.changed, book.positions
    every_cell, traded = first_slots(len(positions.cell_of)), np.fromiter(book.traded, np.int64)
    was_requoted, repriced = book.reprice()
    is_all_new = change == Change.TERMS or positions.has_moved
    if len(repriced):
        is_all_new |= standing_changed(book.table, repriced, book.surveyed)
    if is_all_new or book.traded:
        survey_cells(
            positions.cells, every_cell if is_all_new else traded, positions.holdings, book.table, positions.at_risk
        )
    margin_cells(
        positions.cells,
        every_cell if was_requoted or change >= Change.CONVERSION else traded,
        positions.at_risk,
        book.rows,
        *fx,
        book.key,
        accounts.table,
        accounts.clean_im_in(book.market_group),
        accounts.changed.array,
    )
    book.traded, positions.has_moved = set(), False
    return every_cell if change == Change.TERMS else traded


@kernel
def standing_changed(series_table: Table, slots: Slots, surveyed: Slots) -> bool:
    """Whether a series has gained or lost a price or a problem since the cells were surveyed."""
    changed = False
    for slot in slots:
        standing = 2 + 4 * series_table[slot]["problems"] + series_table[slot]["priced"]
        changed |= surveyed[slot] != 0 and surveyed[slot] != standing
        surveyed[slot] = standing
    return changed


@kernel
def survey_cells(cells: Table, which: Slots, holdings: Table, series_table: Table, at_risk: Table) -> None:
    for index in which:
        cell = cells[index]
        market_value = receivables = unsettled = exposure = 0.0
        problems = signature = 0
        holds_anything = False
        for place in range(cell["start"], cell["start"] + cell["count"]):
            series = series_table[holdings[place]["series"]]
            contracts, value, receivable, cash = value_at(holdings[place], series, 0.0)
            market_value, receivables, unsettled = market_value + value, receivables + receivable, unsettled + cash
            holds_anything |= contracts != 0 or receivable != 0 or cash != 0
            at_risk[place]["series"], at_risk[place]["contracts"] = holdings[place]["series"], contracts
            if contracts != 0:
                exposure += contracts * series["delivered_units"]
                problems |= series["problems"]
                signature += series["key"] * (series["problems"] & OF_SERIES)
        cell["fixed_value"], cell["fixed_receivables"], cell["fixed_unsettled"] = market_value, receivables, unsettled
        cell["held_problems"], cell["held_signature"] = problems, signature
        cell["exposure"], cell["holds_anything"] = exposure, holds_anything


@kernel
def margin_cells(
    cells: Table,
    which: Slots,
    at_risk: Table,
    rows: Floats,
    fx_rates: Floats,
    suspect_fx: Table,
    book_key: int,
    accounts: Table,
    group_im: Slots,
    changed_accounts: Slots,
) -> None:
    """Sum each cell afresh, and swap the new amounts for the old in its account's sums (Oslo Clearing 1.1)."""
    held, values, owners, surveyed = flat_view(at_risk), flat_view(rows), flat_view(accounts), flat_view(cells)
    for number, index in enumerate(which):
        cell, later = cells[index], cells[which[min(number + AHEAD, len(which) - 1)]]
        prefetch(surveyed, index + 2 * AHEAD)
        prefetch(held, later["start"])
        prefetch(owners, later["account"])
        change_value, market_value, unsettled = _sum_over_grid(
            held, cell["start"], cell["start"] + cell["count"], values
        )
        account, problems = accounts[cell["account"]], cell["held_problems"]
        rate = fx_rates[account["currency"]]
        if math.isnan(rate):
            rate, problems = 0.0, problems | (NO_FX if cell["holds_anything"] else 0)
        elif suspect_fx[account["currency"]] and cell["holds_anything"]:
            problems |= SUSPECT_FX
        change_value, receivables = change_value * rate, cell["fixed_receivables"] * rate
        market_value, unsettled = (
            (market_value + cell["fixed_value"]) * rate,
            (unsettled + cell["fixed_unsettled"]) * rate,
        )
        size = change_value + abs(market_value) + abs(receivables) + abs(unsettled)
        if problems & TOO_LARGE or not size <= 4 * MAX_VALUE:
            change_value, market_value, receivables, unsettled = 4 * MAX_VALUE, 0.0, 0.0, 0.0
            problems |= TOO_LARGE
        count_in(account, group_im, cell, -1)
        cell["change_value"], cell["market_value"] = rounded(change_value * FINE), rounded(market_value * FINE)
        cell["receivables"], cell["unsettled"] = rounded(receivables * FINE), rounded(unsettled * FINE)
        cell["problems"], cell["signature"] = problems, cell["held_signature"] + book_key * problems
        count_in(account, group_im, cell, 1)
        add_slot(changed_accounts, cell["account"])


@inline
def _sum_over_grid(at_risk: Table, start: int, end: int, rows: Floats) -> tuple[float, float, float]:
    """The change value; then the marks, as market value and as unsettled cash. A row's six parts stay in registers."""
    first = second = third = fourth = fifth = sixth = doubles(0.0)
    for place in range(start, end):
        row, size = at_risk[place]["series"] * ROW, at_risk[place]["contracts"]
        first, second = fma(size, load(rows, row), first), fma(size, load(rows, row + WIDTH), second)
        third, fourth = fma(size, load(rows, row + 2 * WIDTH), third), fma(size, load(rows, row + 3 * WIDTH), fourth)
        fifth, sixth = fma(size, load(rows, row + 4 * WIDTH), fifth), fma(size, load(rows, row + 5 * WIDTH), sixth)
    upper = smaller(smaller(second, fourth), sixth) + load(_PAST_THE_GRID, 0)
    worst = smallest(smaller(smaller(smaller(first, third), fifth), upper))
    return oslo_riva.change_value(worst), lane(second, WIDTH - 1), lane(fourth, WIDTH - 1)
