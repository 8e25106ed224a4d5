"""What a delisting leaves of loans and deliveries: cash at the offer price. Contracts go the way of any expiry."""

from datetime import date

import numpy as np

from marginwire_models.clearing.claims import joined
from marginwire_models.clearing.ledger import POSITION, TRADE
from marginwire_models.clearing.loans import counts_as_shares, is_loan
from marginwire_models.clearing.worksheet import ENTRY, MOST, Period, Worksheet
from marginwire_models.market.past import Past
from marginwire_models.market.proceeds import value_date_after
from marginwire_models.market.series import Kind
from marginwire_models.numerics.arrays import Floats, Slots, Table
from marginwire_models.numerics.money import FINE, whole


def are_void(lots: Table, past: Past) -> Table:
    """Those that would have been rejected, had the delisting come in time."""
    ends_at = past.delisted.time if past.delisted else np.inf
    return lots["time"] > np.where(lots["kind"] == POSITION, past.ended_by, ends_at)


def end_loans(sheet: Worksheet, entries: Table, period: Period) -> Table:
    """Return the period's entries with the returns, which end their interest."""
    rows = sheet.rows_where(counts_as_shares)
    rows = rows[sheet.contracts(rows) != 0]
    is_lent = sheet.of_rows(is_loan)[rows] > 0
    values = sheet.contracts(rows) * sheet.of_rows(lambda each: each.unit_value)[rows]
    _pay(sheet, sheet.accounts(rows), values, sheet.cost(rows) * ~is_lent, period)
    returns = np.zeros(len(rows), ENTRY)
    returns["row"], returns["kind"], returns["time"] = rows, TRADE, sheet.listing.ends_at
    returns["quantity"] = sheet.holdings["sold"][rows] - sheet.holdings["bought"][rows]
    sheet.book(returns)
    sheet.remove(rows[~is_lent])
    return joined(entries, returns)


def end_deliveries(sheet: Worksheet, period: Period) -> None:
    """Those that were pending. For one that has been published, the difference is a correction."""
    claims, market, listing = sheet.claims(), sheet.market, sheet.listing

    def is_pending(day: int) -> bool:
        paid_on = market.calendar.business_days_on(date.fromordinal(day), 0)
        return market.calendar.instant(paid_on, market.house.settlement_time) > listing.ends_at

    later = list(filter(is_pending, np.unique(claims["value_date"]).tolist()))
    is_delivery = np.isin(claims["kind"], (Kind.SHARES, Kind.DELIVERY))
    rows = np.flatnonzero(is_delivery & (np.isin(claims["value_date"], later) | (claims["close"] >= period.number)))
    values = claims["quantity"][rows] * listing.definition.price_scale
    _pay(sheet, claims["account"][rows], values, claims["cost"][rows], period)
    for name in ("quantity", "cost", "sold", "received"):
        claims[name][rows] = 0


def _pay(sheet: Worksheet, accounts: Slots, unit_values: Floats, cost: Slots, period: Period) -> None:
    worth = unit_values * sheet.listing.past.offer_price * FINE
    fits = np.abs(worth) <= MOST
    sheet.uncounted.update(accounts[~fits].tolist())
    value_date = value_date_after(sheet.market, sheet.listing.ends_at, period.settlement_days)
    sheet.claim(accounts[fits], Kind.EXPIRY, period, value_date, cost[fits] - whole(worth[fits]))
