"""Cells into their accounts' sums, in two passes.

Every holding's value is linear in its mark. `survey_cells` reads the holdings, and notes their values at a mark of 0,
which no price can change. `margin_cells` then needs only each holding's series and size, so that a tick reads a sixth
of the memory.
"""

import numpy as np

from marginwire_models.book.accounts import Accounts
from marginwire_models.book.underlying_book import UnderlyingBook
from marginwire_models.margin.cell_sums import add_row, look_ahead, no_gains, post, worst_volatility
from marginwire_models.margin.charged_cells import margin_charged
from marginwire_models.margin.holdings import value_at
from marginwire_models.margin.offsets import Group
from marginwire_models.margin.uncharged import risks_held, uncharged_in
from marginwire_models.market.charge_rows import is_live_option
from marginwire_models.market.series import Change
from marginwire_models.market.valuation import OF_SERIES
from marginwire_models.numerics.arrays import Floats, Slots, Table, add_slot, first_slots
from marginwire_models.numerics.compiled import kernel
from marginwire_models.pricing.lanes import flat_view, smaller, smallest
from marginwire_models.rules import oslo_riva


def remargin_cells(book: UnderlyingBook, accounts: Accounts, fx: tuple[Floats, Table], group: Group | None) -> Slots:
    """Bring a book's cells up to date. Return those whose exposure to a position limit may have changed."""
    change, positions = book.listing.changed, book.positions
    every_cell, traded = first_slots(len(positions.cell_of)), np.fromiter(book.traded, np.int64)
    was_requoted, repriced = book.reprice()
    is_all_new = change == Change.TERMS or positions.has_moved
    if len(repriced):
        is_all_new |= standing_changed(book.table, repriced, book.surveyed)
    if is_all_new or book.traded:
        surveyed = positions.cells, every_cell if is_all_new else traded, positions.holdings, book.table
        accounts.has_untold |= survey_cells(*surveyed, positions.at_risk, uncharged_in(book), accounts.table)
    which = every_cell if was_requoted or change >= Change.CONVERSION else traded
    sums = accounts.table, accounts.clean_im_in(book.market_group), accounts.changed.array
    if book.charge_rows is None:
        margin_cells(positions.cells, which, positions.at_risk, book.rows, *fx, book.key, *sums)
    else:
        margin_charged(book, which, fx, sums, accounts.net_values_in(book.counted_currency), group)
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
def survey_cells(
    cells: Table, which: Slots, holdings: Table, series_table: Table, at_risk: Table, uncharged: int, accounts: Table
) -> bool:
    """Return whether an account has been found to hold one of the `uncharged` risks for the first time."""
    has_found = False
    for index in which:
        cell = cells[index]
        market_value = receivables = unsettled = exposure = written = 0.0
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
                written -= min(contracts, 0.0) * series["unit_value"] * is_live_option(series)
                problems |= series["problems"]
                signature += series["key"] * (series["problems"] & OF_SERIES)
        cell["fixed_value"], cell["fixed_receivables"], cell["fixed_unsettled"] = market_value, receivables, unsettled
        cell["held_problems"], cell["held_signature"] = problems, signature
        cell["exposure"], cell["written"], cell["holds_anything"] = exposure, written, holds_anything
        account = accounts[cell["account"]]
        wanted = uncharged & ~account["uncharged"]
        if wanted:
            found = risks_held(at_risk[cell["start"] : cell["start"] + cell["count"]], series_table, wanted)
            account["uncharged"] |= found
            has_found |= found != 0
    return has_found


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
        cell = cells[index]
        look_ahead(surveyed, which, number, held, owners)
        grid = no_gains()
        for place in range(cell["start"], cell["start"] + cell["count"]):
            grid = add_row(grid, values, held[place]["series"], held[place]["contracts"])
        change_value = oslo_riva.change_value(smallest(smaller(*worst_volatility(grid))))
        post(cell, accounts[cell["account"]], change_value, grid, fx_rates, suspect_fx, book_key, group_im)
        add_slot(changed_accounts, cell["account"])
