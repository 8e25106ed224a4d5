"""All of a shard's OTC state."""

import math
from datetime import date

from msgspec import Struct

from marginwire_models.book.accounts import Accounts
from marginwire_models.market.faults import FaultIn
from marginwire_models.market.market import Market
from marginwire_models.otc.book import OtcBook
from marginwire_models.otc.fixings import Fixings
from marginwire_models.otc.portfolio import Cleared
from marginwire_schemas.inputs import Curve, CurveScenarios, OtcValuation

TradeKey = tuple[int, str]  # account slot, trade id


class Pending(Struct):
    """A backloaded trade that waits for its novation."""

    account: int
    cleared: Cleared
    day: int  # whose timetable it is in
    debited_for: int = 0  # the day from which its shortfall is paid


class Debit(Struct):
    counts_at: float
    margin_account: int
    currency: str
    minor: int
    day: int = 0  # its value date
    has_failed: bool = False


class PastClose(Struct):
    """The rates that a close settled on, for a trade that comes too late for it."""

    day: date
    time: float
    curves: list[Curve]
    fixings: dict[str, dict[int, tuple[float, float] | None]] = {}  # of those that changed before the next close


class OtcBooks:
    def __init__(self, market: Market, accounts: Accounts) -> None:
        self.books: dict[str, OtcBook] = {}
        self.fixings = Fixings()
        self.pending: dict[TradeKey, Pending] = {}  # in the order submitted
        self.debits: list[Debit] = []
        self.counted_debits: list[Debit] = []  # that no balance is known to include
        self.withheld_debits: list[Debit] = []  # that have failed, or that wait for a balance to include them
        self.closes: list[PastClose] = []  # of the window
        self.timetable_done = 0.0
        self.valuations: dict[tuple[int, str, int], OtcValuation] = {}  # by trade and day
        self.told_missing: set[tuple[str, int]] = set()
        self.next_due: float | None = None  # worked out on demand
        self._market, self._accounts = market, accounts
        self._today, self._today_at = 0, -math.inf

    def book(self, currency: str) -> OtcBook:
        if currency not in self.books:
            self.books[currency] = OtcBook(currency, self._market, self._accounts, self.fixings)
        return self.books[currency]

    def at_work(self) -> dict[str, OtcBook]:
        return {name: book for name, book in self.books.items() if ("swaps", name) not in self._market.suspended}

    def find(self, slot: int, trade_id: str) -> Cleared | None:
        portfolios = (book.portfolios.get(slot) for book in self.books.values())
        return next((each.trades[trade_id] for each in portfolios if each and trade_id in each.trades), None)

    def ever_cleared(self, slot: int, trade_id: str) -> Cleared | None:
        """It may have ended."""
        portfolios = (book.portfolios.get(slot) for book in self.books.values())
        return next(filter(None, (each.named(trade_id) for each in portfolios if each)), None)

    def set_scenarios(self, scenarios: CurveScenarios) -> None:
        book = self.book(scenarios.currency)
        if book.scenarios is None or scenarios.time >= book.scenarios.time:
            book.set_scenarios(scenarios)

    def take_fixings(self, other: "OtcBooks") -> None:
        self.fixings.share(other.fixings)
        for book in self.books.values():
            book.prepare_all()

    def house_changed(self) -> None:
        self.next_due, self._today_at = None, -math.inf

    @property
    def today(self) -> int:
        """The valuation date: the house's own."""
        if self._today_at != self._market.valuation_time:
            self._today_at = self._market.valuation_time
            self._today = self._market.calendar.day_of(self._today_at).toordinal()
        return self._today

    def remargin(self) -> None:
        for currency, book in self.at_work().items():
            if currency in self._market.moved_curves:
                book.curve_moved()
            if self._market.fx_changed:
                book.revalue_all()
            try:
                book.remargin(self.today)
            except Exception as error:
                raise FaultIn("swaps", currency) from error
