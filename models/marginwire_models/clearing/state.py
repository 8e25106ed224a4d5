"""A shard's state, with its clearing days and its ledgers."""

from collections.abc import Iterable

import numpy as np

from marginwire_models.book.set_aside import Scope
from marginwire_models.clearing.claims import joined
from marginwire_models.clearing.corrections import Corrections
from marginwire_models.clearing.days import ClearingDays
from marginwire_models.clearing.ledger import Ledger
from marginwire_models.clearing.payments import Payments
from marginwire_models.clearing.reckoning import Reckoning
from marginwire_models.margin.state import MarginState
from marginwire_models.market.expiries import review_expiries
from marginwire_models.market.faults import FaultIn
from marginwire_models.market.series import Listing, Series
from marginwire_models.numerics.arrays import take_rows


class ClearingState(MarginState):
    """The book's holdings follow from the ledgers. A fact that comes in order is added to both."""

    def __init__(self, shard: int) -> None:
        super().__init__(shard)
        self.ledgers: dict[str, Ledger] = {}
        self.days = ClearingDays(self.market, self.ledgers)
        self.corrections = Corrections()
        self.payments = Payments()
        self.net_cash: dict[tuple[str, int], dict[int, int]] = {}  # by currency, day and account; until the next close
        self.stale_ledgers: set[str] = set()  # those with stale accounts
        self.has_past = True  # false in a working copy, which has the holdings alone

    def ledger(self, listing: Listing) -> Ledger:
        ledger = self.ledgers.get(listing.id)
        if ledger is None:
            ledger = self.ledgers[listing.id] = Ledger()
            self.book(listing)
        return ledger

    def is_swap(self, account: int, trade_id: str) -> bool:
        return False

    def restate(self, changed: Series | Listing, account: int, reason: str | None) -> None:
        listing, kind = (changed, None) if isinstance(changed, Listing) else (changed.listing, changed.kind)
        self.ledger(listing).restate(account, reason, kind)
        self.stale_ledgers.add(listing.id)

    def remargin(self) -> None:
        market = self.market
        if self.has_past and (market.unreviewed or market.unreckoned or self.stale_ledgers):
            for name in sorted(market.unreviewed | market.unreckoned | self.stale_ledgers):
                if not self.is_suspended(name):
                    self.reckon(market.listings[name])
        super().remargin()

    def reckon(self, listing: Listing) -> None:
        """Bring the holdings in one underlying into line with its ledger."""
        market, ledger = self.market, self.ledgers.get(listing.id)
        try:
            self.review(listing)
            if ledger and listing.id in market.unreckoned:
                self.take_in(listing, Reckoning(market, listing, ledger, self.clock))
            elif ledger and (accounts := sorted(ledger.stale | ledger.exercising)):
                reckoning = Reckoning(market, listing, ledger, self.clock, accounts)
                self.book(listing).replace(accounts, reckoning.holdings(), reckoning.sheet.series)
                others = take_rows(ledger.unpublished, ~np.isin(ledger.unpublished["account"], accounts))
                ledger.unpublished = joined(others, reckoning.unpublished())
        except Exception as error:
            raise FaultIn("underlying", listing.id) from error
        self._note_reckoned(listing)

    def review(self, listing: Listing) -> None:
        if listing.id in self.market.unreviewed:
            review_expiries(self.market, listing, self.days.schedule.window_start)
            self.market.unreviewed.remove(listing.id)

    def take_in(self, listing: Listing, reckoning: Reckoning) -> None:
        """One of all accounts."""
        self.book(listing).load(reckoning.holdings(), reckoning.sheet.series)
        self.ledger(listing).unpublished = reckoning.unpublished()
        self.market.forget_unheld(listing, {each.key for each in self.ledger(listing).terms})
        self._note_reckoned(listing)

    def _concerned(self, scope: Scope) -> Iterable[int]:
        if scope[0] != "expiry":
            return super()._concerned(scope)
        keys, ledger = [*self.market.doubted_expiries[scope[1]]], self.ledgers.get(scope[1]) or Ledger()
        carried = np.isin(
            ledger.opening["series"], [place for place, each in enumerate(ledger.terms) if each.key in keys]
        )
        return {
            *ledger.lots["account"][np.isin(ledger.lots["series"], keys)].tolist(),
            *ledger.opening["account"][carried].tolist(),
        }

    def _note_reckoned(self, listing: Listing) -> None:
        self.market.unreckoned.discard(listing.id)
        self.stale_ledgers.discard(listing.id)
        if ledger := self.ledgers.get(listing.id):
            ledger.stale, ledger.exercising = set(), set()
