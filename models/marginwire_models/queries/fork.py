"""A working copy of some margin accounts: a real engine, small enough to be made for one question."""

from collections import Counter
from collections.abc import Collection, Sequence
from copy import copy, deepcopy

import numpy as np

from marginwire_models.book.sums import withdraw_cells
from marginwire_models.book.underlying_book import UnderlyingBook
from marginwire_models.engine.engine import Engine
from marginwire_models.margin.calls import OpenCall
from marginwire_models.market.price_history import PriceHistory
from marginwire_models.market.series import Listing, Series, dropped_from
from marginwire_models.numerics.arrays import take_rows
from marginwire_models.otc.book import count_otc_in
from marginwire_schemas.inputs import Account

_SUMS = [
    "change_value",
    "otc_im",
    "market_value",
    "receivables",
    "unsettled",
    "size",
    "offset_credit",
    "im_concentration",
    "incomplete",
    "signature",
]
_COLLATERAL = ["collateral", "pledged", "pledged_size", "brought_in", "suspect_pledges"]
_CALL = ["called", "deadline_passed", "overdue"]


class Fork:
    """With `only`, just those underlyings are copied; the accounts' other sums and the collateral stand still."""

    def __init__(self, source: Engine, margin_slots: Sequence[int], only: Collection[str] | None = None) -> None:
        self.engine = Engine(source.state.outbox.shard, quiet=True, contains_faults=False)
        self.state, self._source = self.engine.state, source.state
        self.slots: dict[int, int] = {}  # the source's accounts to the copy's
        self.state.has_past = False
        self._copy_house()
        for margin_slot in margin_slots:
            self._copy_margin_account(margin_slot, with_pledges=only is None)
        if only is None:
            self._copy_pledges(margin_slots)
        for name in self._copy_offset_groups(self._source.books if only is None else only):
            if book := self._source.books.get(name):
                self._copy_book(book)
        if only is None:
            self._copy_otc()

    def _copy_house(self) -> None:
        state, source = self.state, self._source
        state.set_clock(source.clock)
        state.outbox.sequence = source.outbox.sequence
        state.trades.next_forgetting = source.trades.next_forgetting
        state.market.house, state.market.calendar = source.market.house, source.market.calendar
        state.market.past_holidays = source.market.past_holidays
        state.market.curves, state.market.fx = dict(source.market.curves), source.market.fx.copy()
        state.market.trusted_curves = dict(source.market.trusted_curves)
        state.market.gone, state.market.suspended = source.market.gone, set(source.market.suspended)
        state.market.names, state.market.calendars = deepcopy(source.market.names), source.market.calendars
        state.days.schedule = copy(source.days.schedule)
        state.concentration.limits = dict(source.concentration.limits)

    def _copy_member(self, name: str) -> None:
        accounts, source = self.state.accounts, self._source.accounts
        if member := source.members.get(name):
            accounts.members[name] = member
        if scaling := source.lambdas.get(source.credit_group(name)):
            accounts.lambdas[scaling.credit_group] = scaling

    def open_account(self, account: Account) -> int:
        """One that holds nothing."""
        self._copy_member(account.member)
        return self.state.accounts.set_account(account)

    def _copy_margin_account(self, margin_slot: int, *, with_pledges: bool) -> None:
        state, source = self.state, self._source
        owner = source.accounts.margin_accounts[margin_slot]
        self._copy_member(owner.member)
        own_slot = state.accounts.add_margin_account(owner.member, owner.id, owner.currency)
        row, source_row = state.accounts.margin_table[own_slot], source.accounts.margin_table[margin_slot]
        for field in _CALL if with_pledges else _CALL + _COLLATERAL:
            row[field] = source_row[field]
        if call := source.calls.open.get(margin_slot):
            state.calls.track(own_slot, OpenCall(call.id, call.due))
        for slot in owner.accounts:
            self._copy_account(slot)

    def _copy_account(self, slot: int) -> None:
        state, source = self.state, self._source
        own = self.slots[slot] = state.accounts.set_account(source.accounts.definitions[slot])
        row, source_row = state.accounts.table[own], source.accounts.table[slot]
        for field in _SUMS:
            row[field] = source_row[field]
        for group in source.concentration.groups:
            for name in group, dropped_from(group):
                state.accounts.clean_im_in(name)[own] = source.accounts.clean_im_in(name)[slot]
            if scaling := source.concentration.scalings.get((slot, group)):
                state.concentration.scalings[own, group] = scaling
        for currency in source.accounts.net_values:
            state.accounts.net_values_in(currency)[own] = source.accounts.net_values_in(currency)[slot]
        if slot in source.concentration.unconverted:
            state.concentration.unconverted[own] = dict(source.concentration.unconverted[slot])
        if slot in source.set_aside.reasons:
            state.set_aside.reasons[own] = Counter(source.set_aside.reasons[slot])
        if slot in source.held.awaited:
            state.held.awaited[own] = Counter(source.held.awaited[slot])

    def _copy_offset_groups(self, names: Collection[str]) -> Collection[str]:
        """Return these underlyings with the others of their groups, which a change in any of them concerns."""
        group_of = self._source.offsets.group_of
        groups = {group_of[name].definition.group: group_of[name] for name in names if name in group_of}
        for group in groups.values():
            self.state.offsets.enter(group.definition)
            for slot, own in self.slots.items():
                self.state.accounts.table["offset_credit"][own] -= group.credit_of(slot)
        return dict.fromkeys([*names, *(name for each in groups.values() for name in each.definition.underlyings)])

    def _copy_pledges(self, margin_slots: Sequence[int]) -> None:
        for asset, pledges in self._source.collateral.pledges.items():
            if held := {own: pledges.row_of[x] for own, x in enumerate(margin_slots) if x in pledges.row_of}:
                self.take(asset)
                table = take_rows(pledges.table, np.array([*held.values()]))
                table["margin_account"] = [*held]
                self.state.collateral.load(asset, table)
                self.state.market.fx_changed = True  # has every pledge valued

    def _copy_book(self, source: UnderlyingBook) -> None:
        cell_of, accounts = source.positions.cell_of, self.state.accounts
        slots = (
            [slot for slot in self.slots if slot in cell_of]
            if len(self.slots) < len(cell_of)
            else [slot for slot in cell_of if slot in self.slots]
        )
        if not slots:
            return
        cells = take_rows(source.positions.cells, np.array([cell_of[slot] for slot in slots]))
        cells["account"] = [self.slots[slot] for slot in slots]
        holdings = source.positions.of_cells(cells)
        holdings["account"] = np.repeat(cells["account"], cells["count"])
        listing = self._listing(source.listing)
        sums = accounts.clean_im_in(listing.im_group), accounts.net_values_in(source.counted_currency)
        withdraw_cells(cells, accounts.table, *sums, accounts.changed.array)
        held = {slot: self.adopt(source.series[slot]) for slot in set(holdings["series"].tolist())}
        self.state.book(listing).load(holdings, held, priced_in=source)
        if watched := self._source.position_limits.watched.get(listing.id):
            self.state.position_limits.watched[listing.id] = {
                self.slots[slot]: copy(watched[slot]) for slot in slots if slot in watched
            }

    def _copy_otc(self) -> None:
        otc, source = self.state.otc, self._source.otc
        for currency, book in source.books.items():
            otc.book(currency).set_scenarios(book.scenarios)
            for slot in self.slots.keys() & book.cell_of.keys():
                otc.fixings.rates = otc.fixings.rates or {name: dict(x) for name, x in source.fixings.rates.items()}
                accounts, cell = self.state.accounts, book.cells[book.cell_of[slot]].copy()
                cell["account"] = self.slots[slot]
                count_otc_in(accounts.table[self.slots[slot]], accounts.net_values_in(currency), cell, -1)
                otc.book(currency).portfolios[self.slots[slot]] = book.portfolios[slot].copy_to_value()

    def take(self, name: str) -> None:
        """Make an instrument or underlying known to the copy, if the source knows it."""
        name = self._source.market.names.current(name)
        if series := self._source.market.instruments.get(name):
            self.adopt(series)
        elif listing := self._source.market.listings.get(name):
            self._listing(listing)

    def take_from(self, source: Engine) -> None:
        """From now on: the same book at a later time."""
        self._source = source.state

    def _listing(self, source: Listing) -> Listing:
        listing = self.state.market.listings.get(source.id)
        if listing is None:
            listing = self.state.market.list_underlying(source.definition, copy(source.past))
            listing.quote = copy(source.quote)
            listing.prices, listing.dividends = PriceHistory(source.prices.stored()), source.dividends
            listing.next_ex_price = source.next_ex_price
        return listing

    def adopt(self, source: Series) -> Series:
        market = self.state.market
        if source.key not in market.by_key:
            if future := self._source.market.future_under(source):
                self.adopt(future)
            market.adopt(self._listing(source.listing), source)
        return market.by_key[source.key]
