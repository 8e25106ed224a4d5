"""A shard's collateral, calls and limits, and bringing its margins up to date."""

from collections.abc import Iterable

from marginwire_models.book.set_aside import Scope
from marginwire_models.book.state import BookState
from marginwire_models.margin.calls import Calls
from marginwire_models.margin.cells import remargin_cells
from marginwire_models.margin.charged_cells import charge_currency_risk
from marginwire_models.margin.collateral import CollateralBook
from marginwire_models.margin.concentration import Concentration
from marginwire_models.margin.offsets import Offsets
from marginwire_models.margin.position_limits import PositionLimits
from marginwire_models.margin.totals import total_accounts
from marginwire_models.market.faults import FaultIn
from marginwire_models.market.series import Change, Listing
from marginwire_models.numerics.arrays import Slots


class MarginState(BookState):
    def __init__(self, shard: int) -> None:
        super().__init__(shard)
        self.collateral = CollateralBook(self.market, self.accounts)
        self.calls = Calls(self.market, self.accounts, self.collateral, self.outbox)
        self.position_limits = PositionLimits(self.accounts, self.books, self.outbox)
        self.concentration = Concentration(self.market, self.accounts, self.outbox)
        self.offsets = Offsets(self.market, self.accounts, self.books)
        self.recomputed: list[Slots] = []  # accounts, since figures were last published

    def remargin(self) -> None:
        """Recompute whatever has changed, and check its limits."""
        market, accounts = self.market, self.accounts
        if market.fx_changed:
            self._convert_again()
        if market.changed:
            self.collateral.revalue(name for name, each in market.changed.items() if each.changed >= Change.PRICES)
            for name in self.offsets.in_order(market.changed):
                try:
                    self._remargin_underlying(market.changed[name])
                except Exception as error:
                    raise FaultIn("underlying", name) from error
            market.changed.clear()
        if self.offsets.changed:
            self.offsets.update_credits()
        if self.set_aside.needs_marking:
            self.set_aside.mark(self._concerned)
        if self.concentration.limits:
            self.concentration.check(accounts.changed.members())
        changed = accounts.changed.drain()
        if accounts.net_values:
            charge_currency_risk(accounts, changed, market.house.fx_range)
        total_accounts(accounts.table, changed, accounts.figures, accounts.margin_table, accounts.margin_changed.array)
        self.recomputed.append(changed)

    def _convert_again(self) -> None:
        self.market.fx_changed = False
        self.collateral.revalue(self.collateral.pledges)
        self.concentration.look_again()
        for book in self.books.values():
            if self.accounts.currencies != [book.listing.definition.currency]:
                self.market.touch(book.listing, Change.CONVERSION)

    def _remargin_underlying(self, listing: Listing) -> None:
        market = self.market
        if (book := self.books.get(listing.id)) and not self.is_suspended(listing.id):
            fx = market.fx.into(listing.definition.currency, self.accounts.currencies)
            group = self.offsets.turn_to(listing.id)
            cells = remargin_cells(book, self.accounts, fx, group)
            everyone = listing.changed == Change.TERMS
            if everyone or len(cells):
                in_doubt = {*self._concerned(("expiry", listing.id))} if listing.id in market.doubted_expiries else ()
                self.position_limits.check(book, cells, market.house.limit_warning_ratio, in_doubt, everyone=everyone)
        listing.changed = Change.NONE
        listing.requoted.clear()

    def _concerned(self, scope: Scope) -> Iterable[int]:
        accounts, (kind, *names) = self.accounts, scope
        if kind == "house":
            return range(len(accounts.definitions))
        if kind == "member":
            return accounts.of_member.get(names[0], [])
        if kind == "account":
            return [accounts.slots[names[0], names[1]]] if (names[0], names[1]) in accounts.slots else []
        if kind == "margin_account":
            margin_slot = accounts.margin_slots.get((names[0], names[1]))
            return [] if margin_slot is None else accounts.margin_accounts[margin_slot].accounts
        book, pledges = self.books.get(names[0]), self.collateral.pledges.get(names[0])
        pledgers = [
            slot for each in (pledges.row_of if pledges else ()) for slot in accounts.margin_accounts[each].accounts
        ]
        return [*(book.holders() if book else ()), *pledgers]
