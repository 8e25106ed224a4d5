"""Underlyings and their series, with the latest quotes."""

import math
from datetime import date
from enum import IntEnum

from msgspec import Struct
from msgspec.structs import replace

from marginwire_schemas.inputs import Instrument, Underlying


class Kind(IntEnum):
    """Snapshots hold these numbers."""

    OPTION = 0
    FUTURE = 1
    FORWARD = 2
    LOAN = 3
    SHARES = 4  # unsettled trades in the underlying itself
    DELIVERY = 5  # from expiries and exercises
    EXPIRED = 6  # only in a book's table: an instrument between its expiry and the close
    VARIATION = 7  # from here on, cash that is due
    PREMIUM = 8
    EXPIRY = 9
    LOAN_INTEREST = 10
    DIVIDEND = 11
    UNCOUNTED = 12  # no cash: it marks an account whose holdings have outgrown the whole numbers that count them


class Quote(Struct, gc=False):
    """The latest price and volatility, NaN until there is one, with the events' own times."""

    price: float = math.nan
    price_time: float = -math.inf
    volatility: float = math.nan
    volatility_time: float = -math.inf
    anchor: float = math.nan  # of a future or forward: the underlying's price when this one was quoted
    not_implied: bool = False  # of an option: the latest price gave no volatility
    expired: bool = False
    final: float = math.nan  # the price that it expires at: a future's own, or the one that an option is on
    final_is_official: bool = False
    final_spot: float = math.nan  # the underlying's price that went into `final`, and its time
    final_spot_time: float = -math.inf
    final_future_time: float = -math.inf  # of an option on a future: the time of that one's quote in `final`
    settled: bool = False  # of a future that a close has settled, and that stays listed for an option without a price


class Listing:
    """An underlying and everything on it."""

    def __init__(self, definition: Underlying, quote: Quote) -> None:
        self.id = definition.underlying
        self.definition = definition
        self.quote = quote
        self.series: dict[str, Series] = {}
        self.dated: dict[tuple[Kind, date | None], Series] = {}  # made on demand, so they differ between shards
        self.fresh: dict[str, Series] = {}  # futures and forwards quoted since the underlying last was
        self.requoted: set[Series] = set()  # held series whose quotes the book has not seen yet
        self.changed = Change.NONE
        self.expired: dict[str, Series] = {}  # since the last close
        self.split_time = 0.0
        self.split_ratio = 1.0
        self.compensated: dict[date, float] = {}  # by ex-date: the dividends that loans have been charged


class Change(IntEnum):
    """How much of an underlying's book is out of date. Each level includes those before it."""

    NONE = 0
    SOME = 1  # the cells that traded, and the series in `requoted`
    CONVERSION = 2  # every cell's value in its account's currency
    PRICES = 3  # every series' value
    TERMS = 4  # the definitions themselves


class Series:
    """What an account can hold: an instrument, or what is due in one underlying on one value date."""

    def __init__(self, listing: Listing, kind: Kind, name: str, key: int) -> None:
        self.listing = listing
        self.kind = kind
        self.id = name
        self.key = key
        self.definition: Instrument | None = None
        self.multiplier = 1.0
        self.expiry = math.inf
        self.value_date: date | None = None
        self.settles_at = math.inf  # once a close has published it
        self.quote = Quote()
        self.slot = -1  # its row in the book, while this shard holds it

    def copy(self, listing: Listing) -> "Series":
        copied = Series.__new__(Series)
        copied.__dict__.update(self.__dict__, listing=listing, quote=replace(self.quote), slot=-1)
        return copied

    @property
    def unit_value(self) -> float:
        """Currency per contract for one unit of its quoted price."""
        return self.multiplier * self.listing.definition.price_scale
