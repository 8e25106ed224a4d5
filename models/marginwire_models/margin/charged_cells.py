"""The cells of an underlying that has a charge or an offset, and the accounts' currency risk."""

import numpy as np

from marginwire_models.book.accounts import Accounts
from marginwire_models.book.sums import net_value
from marginwire_models.book.underlying_book import UnderlyingBook
from marginwire_models.margin.cell_sums import PAST_THE_GRID, add_row, look_ahead, no_gains, post, worst_volatility
from marginwire_models.margin.offsets import POINTS, Group
from marginwire_models.market.charge_rows import DELTA, EXTREME_DOWN, EXTREME_UP, FIRST_EXPIRY
from marginwire_models.numerics.arrays import Floats, Slots, Table, add_slot
from marginwire_models.numerics.compiled import inline, kernel
from marginwire_models.numerics.money import MAX_GROSS_COST, rounded
from marginwire_models.pricing.lanes import (
    WIDTH,
    Lanes,
    doubles,
    flat_view,
    fma,
    lane,
    load,
    prefetch,
    smaller,
    smallest,
    store,
    total,
    where,
)
from marginwire_models.rules import charges, oslo_riva
from marginwire_schemas.fields import EARLIEST
from marginwire_schemas.inputs import OffsetGroup

_NO_GROUP = Group(OffsetGroup(EARLIEST, "none", (), 0))
_EXPIRIES = (np.arange(WIDTH) >= FIRST_EXPIRY).astype(np.float64)


def margin_charged(
    book: UnderlyingBook,
    which: Slots,
    fx: tuple[Floats, Table],
    sums: tuple[Table, Slots, Slots],
    net_values: Slots,
    group: Group | None,
) -> None:
    assert book.charge_rows is not None
    terms, positions = book.charge_rows.underlying, book.positions
    if group and (len(book.legs) < len(positions.cell_of) or not len(book.legs)):
        group.link(book)
    group = group or _NO_GROUP
    held = positions.cells, which, positions.at_risk, book.rows, book.charge_rows.extras
    rates = terms.extreme_move > 0, float(terms.calendar_spread), float(terms.short_option_minimum)
    legs = book.legs, group.legs, group.gains, group.changed.array
    arguments = *held, *rates, *fx, book.key, *sums, net_values, *legs
    _margin_charged_cells(*arguments)


@inline
def _gross_delta(at_risk: Table, start: int, end: int, extras: Floats, width: int, first: Lanes) -> float:
    """The sum of the expiries' absolute deltas. `first` has the sum of the extra rows' first lanes."""
    gross = abs(first) * load(_EXPIRIES, 0)
    for offset in range(WIDTH, width, WIDTH):
        net = doubles(0.0)
        for place in range(start, end):
            net = fma(at_risk[place]["contracts"], load(extras, at_risk[place]["series"] * width + offset), net)
        gross = gross + abs(net)
    return float(total(gross))


@kernel
def _margin_charged_cells(
    cells: Table,
    which: Slots,
    at_risk: Table,
    rows: Floats,
    extra_rows: Floats,
    has_extremes: bool,
    calendar_spread: float,
    short_option_minimum: float,
    fx_rates: Floats,
    suspect_fx: Table,
    book_key: int,
    accounts: Table,
    group_im: Slots,
    changed_accounts: Slots,
    net_values: Slots,
    leg_of: Slots,
    legs: Table,
    leg_gains: Floats,
    changed_pairs: Slots,
) -> None:
    held, values, owners, surveyed = flat_view(at_risk), flat_view(rows), flat_view(accounts), flat_view(cells)
    extras, width, points = flat_view(extra_rows), extra_rows.shape[1], flat_view(leg_gains)
    for number, index in enumerate(which):
        cell = cells[index]
        look_ahead(surveyed, which, number, held, owners)
        for line in range(0, POINTS if len(leg_of) else 0, 8):
            prefetch(points, leg_of[which[min(number + 4, len(which) - 1)]] * POINTS + line)
        grid, extra, start, end = no_gains(), doubles(0.0), cell["start"], cell["start"] + cell["count"]
        for place in range(start, end):
            series, size = held[place]["series"], held[place]["contracts"]
            grid, extra = add_row(grid, values, series, size), fma(size, load(extras, series * width), extra)
        lower, upper = worst_volatility(grid)
        fall = lane(extra, EXTREME_DOWN) if has_extremes else lane(lower, 0)
        rise = lane(extra, EXTREME_UP) if has_extremes else lane(upper, WIDTH - 2)
        loss = oslo_riva.change_value(smaller(smallest(smaller(lower, upper)), smaller(fall, rise)))
        gross = _gross_delta(held, start, end, extras, width, extra) if calendar_spread else 0.0
        calendar = charges.calendar_charge(gross, lane(extra, DELTA), calendar_spread)
        minimum = cell["written"] * short_option_minimum
        change_value = charges.charged_change_value(loss, calendar, minimum)
        before = net_value(cell)
        rate = post(cell, accounts[cell["account"]], change_value, grid, fx_rates, suspect_fx, book_key, group_im)
        add_slot(changed_accounts, cell["account"])
        if len(net_values):
            net_values[cell["account"]] += net_value(cell) - before
        if len(leg_of):
            leg, upper = legs[leg_of[index]], where(load(PAST_THE_GRID, 0) > 0.0, doubles(fall), upper)
            if rate == 0:  # what could not be counted may be no number at all
                lower, upper, rise, loss, change_value, minimum = doubles(0.0), doubles(0.0), 0.0, 0.0, 0.0, 0.0
            store(points, leg_of[index] * POINTS, lower * rate)
            store(points, leg_of[index] * POINTS + WIDTH, upper * rate)
            leg["extreme_up"], leg["loss"], leg["room"] = rise * rate, loss * rate, (change_value - minimum) * rate
            add_slot(changed_pairs, leg["pair"])


def charge_currency_risk(accounts: Accounts, which: Slots, fx_range: float) -> None:
    accounts.table["fx_im"][which] = 0
    for currency in accounts.net_values if fx_range else ():
        if accounts.currencies != [currency]:
            own = accounts.currencies.index(currency) if currency in accounts.currencies else -1
            _add_currency_risk(accounts.table, which, accounts.net_values_in(currency), own, float(fx_range))


@kernel
def _add_currency_risk(accounts: Table, which: Slots, net_values: Slots, currency: int, fx_range: float) -> None:
    for slot in which:
        if accounts[slot]["currency"] != currency:
            accounts[slot]["fx_im"] += rounded(
                min(charges.fx_margin(float(net_values[slot]), fx_range), MAX_GROSS_COST)
            )
