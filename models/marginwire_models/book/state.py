"""What a shard holds. The packages above add their own parts: `MarginState`, `ClearingState`, then `State`."""

from marginwire_models.book.accounts import Accounts
from marginwire_models.book.amended import Amended
from marginwire_models.book.desk_record import DeskRecord
from marginwire_models.book.held import HeldEvents, NotYetKnown
from marginwire_models.book.outbox import Outbox
from marginwire_models.book.set_aside import SetAside, Subject
from marginwire_models.book.trade_memory import TradeMemory
from marginwire_models.book.underlying_book import UnderlyingBook
from marginwire_models.market.market import Market
from marginwire_models.market.series import Listing


class BookState:
    def __init__(self, shard: int) -> None:
        self.outbox = Outbox(shard)
        self.market = Market()
        self.accounts = Accounts()
        self.books: dict[str, UnderlyingBook] = {}
        self.trades = TradeMemory()
        self.amended: dict[Subject, Amended] = {}  # by type and ids
        self.desk = DeskRecord()
        self.held = HeldEvents(self.accounts)
        self.set_aside = SetAside(self.market, self.accounts)

    @property
    def clock(self) -> float:
        return self.outbox.clock

    def set_clock(self, clock: float) -> None:
        if clock > self.clock:
            self.outbox.set_clock(clock)
            self.market.set_clock(clock)

    def is_suspended(self, underlying: str) -> bool:
        return ("underlying", underlying) in self.market.suspended

    def book(self, listing: Listing) -> UnderlyingBook:
        book = self.books.get(listing.id)
        if book is None:
            book = self.books[listing.id] = UnderlyingBook(listing, self.market, self.accounts)
        return book

    def account_slot(self, member: str, account: str) -> int:
        slot = self.accounts.slots.get((member, account))
        if slot is None:
            raise NotYetKnown("account", ("account", member, account))
        return slot

    def margin_slot(self, member: str, margin_account: str, field: str = "margin_account") -> int:
        slot = self.accounts.margin_slots.get((member, margin_account))
        if slot is None:
            raise NotYetKnown(field, ("margin_account", member, margin_account))
        return slot

    def listing(self, underlying: str, field: str = "underlying") -> Listing:
        listing = self.market.listings.get(underlying)
        if listing is None:
            raise NotYetKnown(field, ("market", underlying))
        return listing

    def tell_suspicions(self) -> None:
        """About the event at hand."""
        while self.market.suspicions:
            notice, message = self.market.suspicions.pop(0)
            self.outbox.tell_house(notice, "warning", message)
