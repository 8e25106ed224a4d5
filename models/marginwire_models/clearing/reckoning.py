"""What accounts hold and are owed in one underlying, from the facts as they now stand.

It goes through the window's closes in order, with every fact in the place that its own time gives it. Nothing else
decides a payment, so the order in which facts arrived cannot.
"""

import math
from bisect import bisect_left
from collections.abc import Collection
from datetime import date

import numpy as np

from marginwire_models.book.positions import CARRIED, SIDES
from marginwire_models.clearing import cash_out, dividends, expiry, loans
from marginwire_models.clearing.claims import is_open, joined, less, netted
from marginwire_models.clearing.ledger import POSITION, Ledger
from marginwire_models.clearing.worksheet import MOST, Period, Worksheet
from marginwire_models.market.market import Market
from marginwire_models.market.past import Close
from marginwire_models.market.series import Kind, Listing, OwedDividend, Series
from marginwire_models.numerics.arrays import Table, take_rows
from marginwire_models.numerics.money import FINE, MICRO, fine_per_minor, whole
from marginwire_models.rules.close import settled_value, variation_margin


class Reckoning:
    """For some accounts or all, up to `until`. `claims` are netted, and rounded where their close has run."""

    def __init__(
        self,
        market: Market,
        listing: Listing,
        ledger: Ledger,
        until: float,
        accounts: Collection[int] | None = None,
        *,
        first_only: bool = False,
    ) -> None:
        def of_accounts(table: Table) -> Table:
            if accounts is None:
                return table
            return take_rows(
                table,
                table["account"] == min(accounts) if len(accounts) == 1 else np.isin(table["account"], list(accounts)),
            )

        self._past, self._per_minor = listing.past, fine_per_minor(listing.definition.currency)
        self._ledger, self._published = ledger, of_accounts(ledger.published)
        self.uncovered: list[expiry.Uncovered] = []
        self.unmarked: set[int] = set()  # accounts with futures that the last close found too large to count
        self.has_accrued = True  # at the last close
        lots = of_accounts(ledger.lots)
        lots = take_rows(lots, lots["time"] <= until) if first_only else lots
        lots = take_rows(lots, ~cash_out.are_void(lots, self._past)) if self._past.delisted else lots
        self.sheet = sheet = Worksheet(market, listing, of_accounts(ledger.opening), ledger.terms, lots)
        fixed = of_accounts(ledger.fixed).copy()
        for name in ("quantity", "sold"):
            fixed[name] *= float(self._past.share_ratio(-math.inf))
        sheet.add_claims(fixed)
        periods = self._periods(market, listing)
        self._walk(periods, periods[:1] if first_only else periods, until)
        self.open_number = periods[1].number if first_only else periods[-1].number
        self.claims = claims = netted(sheet.claims(), sheet.uncounted)
        cost, half = claims["cost"], self._per_minor // 2
        rounded = np.sign(cost) * ((np.abs(cost) + half) // self._per_minor * self._per_minor)
        claims["cost"] = np.where(claims["close"] < self.open_number, rounded, cost)

    def _periods(self, market: Market, listing: Listing) -> list[Period]:
        past, roll = self._past, market.calendar.business_days_on
        closed = [
            Period(number, close, close.settlement_days, roll(close.pay_day, 0))
            for number, close in enumerate(past.closes, past.folded)
        ]
        return [*closed, Period(past.folded + len(closed), None, listing.definition.settlement_days, date.min)]

    def _walk(self, periods: list[Period], walked: list[Period], until: float) -> None:
        sheet, times = self.sheet, [close.time for close in self._past.closes]
        places = np.searchsorted(times, sheet.entries["time"])
        gone_ex = dividends.owed_until(sheet.market, sheet.listing, until)
        ended_in = next((x for x in walked if self._past.is_delisted_by(x.close.time if x.close else until)), None)
        charged: list[tuple[Period, OwedDividend]] = []
        for place, period in enumerate(walked):
            entries = self._without_share_trades(take_rows(sheet.entries, places == place), period)
            own = [each for each in gone_ex if bisect_left(times, each.ex_at) == place]
            for dividend in own:
                dividends.charge_loans(sheet, entries, period, dividend)
                charged.append((period, dividend))
            sheet.book(entries)
            if period.close:
                expiry.price_exercised(sheet, period, period.close)
            self.uncovered += expiry.exercise(sheet, entries, period, periods)
            if period is ended_in:
                expiry.convert_expired(sheet, period, sheet.listing.ends_at)
                entries = cash_out.end_loans(sheet, entries, period)
            if period.close:
                self._close(entries, period, period.close)
            elif own:  # the deliveries of an expiry carry a dividend even if no close came in between
                expiry.convert_expired(sheet, period, own[-1].ex_at)
        for period, dividend in charged:
            dividends.charge_deliveries(sheet, period, dividend)
        if ended_in:
            cash_out.end_deliveries(sheet, ended_in)

    def _without_share_trades(self, entries: Table, period: Period) -> Table:
        """A trade in the underlying itself is a delivery from the start."""
        sheet, calendar = self.sheet, self.sheet.market.calendar
        if not len(entries):
            return entries
        is_share = sheet.of_rows(lambda each: each.kind == Kind.SHARES)[entries["row"]] > 0
        is_trade = is_share & (entries["kind"] != POSITION)
        if not is_trade.any():
            return entries
        trades = entries[is_trade]
        sign, is_sale = trades["kind"], trades["quantity"] < 0
        days = sheet.days_of(trades["time"], lambda day: calendar.business_days_on(day, period.settlement_days))
        claims = sheet.claim(sheet.accounts(trades["row"]), Kind.SHARES, period, days, sign * trades["cost"])
        claims["quantity"], claims["agreed"] = sign * trades["contracts"], trades["time"]
        claims["sold"], claims["received"] = -claims["quantity"] * is_sale, -claims["cost"] * is_sale
        return take_rows(entries, ~is_trade)

    def _close(self, entries: Table, period: Period, close: Close) -> None:
        sheet = self.sheet
        expiry.convert_expired(sheet, period, close.time)
        self._mark_futures(period, close)
        rows = sheet.rows_where(lambda each: each.kind == Kind.OPTION)
        rows = rows[sheet.cost(rows) != 0]
        sheet.claim(sheet.accounts(rows), Kind.PREMIUM, period, period.pay_day, sheet.cost(rows))
        sheet.set_cost(rows, 0)
        self.has_accrued = loans.accrue_interest(sheet, entries, period, close)
        self._carry_forward(close)

    def _mark_futures(self, period: Period, close: Close) -> None:
        """Those without a mark, or too large to count at it, wait for the next close."""
        sheet, per_minor = self.sheet, self._per_minor

        def mark(future: Series) -> float:
            return self._past.settled_at(close, future.key) * future.unit_value

        rows = sheet.rows_where(
            lambda each: each.kind == Kind.FUTURE and not (each.quote.expired and each.expiry <= close.time)
        )
        if not len(rows):
            self.unmarked = set()
            return
        contracts = sheet.contracts(rows)
        values = np.where(contracts == 0, 0.0, settled_value(contracts, sheet.of_rows(mark)[rows]))
        fits = (np.abs(values * FINE) <= MOST) & (np.abs(values * FINE - sheet.cost(rows)) <= MOST)
        self.unmarked = set(sheet.accounts(rows[~fits & ~np.isnan(values)]).tolist())
        rows, value = rows[fits], whole(values[fits] * (FINE // per_minor)) * per_minor
        cost = -variation_margin(value, sheet.cost(rows))
        sheet.claim(sheet.accounts(rows[cost != 0]), Kind.VARIATION, period, period.pay_day, cost[cost != 0])
        sheet.set_cost(rows, value)

    def _carry_forward(self, close: Close) -> None:
        """What stands now is the next opening position. Only forwards keep their two sides."""
        sheet, holdings = self.sheet, self.sheet.holdings
        is_netted = sheet.of_rows(lambda each: each.kind != Kind.FORWARD) > 0
        for plus, minus in (SIDES[:2], SIDES[2:]):
            moved = holdings[minus] * is_netted
            holdings[plus] -= moved
            holdings[minus] -= moved
        for side, carried in zip(SIDES, CARRIED, strict=True):
            holdings[carried] = holdings[side]
        holdings["carried_time"] = close.time
        holdings["carried_paid"][sheet.rows_where(loans.is_loan)] = 0  # a `position` must leave its interest alone

    def unpublished(self) -> Table:
        """What the closes so far owe beyond what they have published."""
        left = less(self.claims, self._published, self._past)
        is_counted = ~np.isin(left["account"], list(self.sheet.uncounted))
        return take_rows(left, is_open(left) & (left["close"] < self.open_number) & is_counted)

    def holdings(self) -> Table:
        """For the margin: the positions, and whatever is owed and not yet paid. `series` indexes the sheet's."""
        sheet, published = self.sheet, self._published
        settled = take_rows(published, self._ledger.has_settled(published, self._ledger.settled_until))
        left = less(self.claims, settled, self._past)
        left = take_rows(left, is_open(left) | ((left["close"] == self.open_number) & (left["sold"] != 0)))
        is_sale = left["quantity"] < 0
        for side, net in ("sold", "quantity"), ("received", "cost"):  # what was paid in part has one side left
            left[side] = np.where(left["paid_parts"] > 0, -left[net] * is_sale, left[side])
        left["close"] = 0
        left = netted(left, sheet.uncounted)
        dated, places = np.unique(left["kind"].astype(np.int64) << 32 | left["value_date"], return_inverse=True)
        due = np.zeros(len(left), sheet.holdings.dtype)
        due["account"], due["series"] = left["account"], len(sheet.series) + places
        due["sold"], due["received"] = whole(left["sold"] * MICRO), left["received"]
        due["bought"], due["paid"] = whole(left["quantity"] * MICRO) + due["sold"], left["cost"] + left["received"]
        for each in dated.tolist():
            value_date = date.fromordinal(each & 0xFFFFFFFF)
            sheet.series.append(sheet.market.dated_series(sheet.listing, Kind(each >> 32), value_date))
        return joined(sheet.held(), due)
