"""Underlyings and their series, with the latest quotes."""

import math
from datetime import date
from enum import IntEnum
from typing import NamedTuple

from msgspec import Struct, field
from msgspec.structs import replace

from marginwire_models.market.option_price import OptionPrice
from marginwire_models.market.past import Past
from marginwire_models.market.price_history import PriceHistory
from marginwire_models.numerics.arrays import Floats
from marginwire_schemas.codec import InvalidEvent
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
    known_volatility: float = field(default=math.nan, name="volatility")  # NaN too while `unsolved`
    volatility_time: float = -math.inf
    anchor: float = math.nan  # of a future or forward: the underlying's price that its change counts from,
    dividends: float = 0.0  # and the dividends that have gone ex between that price and the latest
    implied: bool = False  # of an option: the volatility is from the latest price,
    not_implied: bool = False  # or that price gave none
    implied_apart: bool = False  # it was implied against a price of quite another time
    expired: bool = False
    final: float = math.nan  # the price that it expires at: a future's own, or the one that an option is on
    final_is_official: bool = False
    stale_before: float = -math.inf  # at its expiry
    carry: float = 0.0  # at its expiry, of a future that had no price: its theoretical price less the underlying's
    final_spot: float = math.nan  # only in snapshots of release 0.1
    final_spot_time: float = -math.inf
    suspects: tuple[tuple[float, float], ...] = ()  # prices as sent, with their stamps, that no history has yet
    suspect_limit: float = math.inf  # that they went past; a range that is widened afterwards does not excuse them
    trusted_price: float = math.nan  # of an option, while its price is suspect,
    trusted_volatility: float = math.nan  # and while its volatility is,
    awaits_base: bool = False  # perhaps only because that was implied against a suspect price or curve
    unsolved: OptionPrice | None = None  # the price that its volatility is from, if that is solved for only when read

    @property
    def volatility(self) -> float:
        return self.known_volatility if self.unsolved is None else self.unsolved.volatility

    @volatility.setter
    def volatility(self, volatility: float) -> None:
        self.known_volatility, self.unsolved = volatility, None

    @property
    def is_suspect(self) -> bool:
        return bool(self.suspects) or not (math.isnan(self.trusted_price) and math.isnan(self.trusted_volatility))


class OwedDividend(NamedTuple):
    ex_at: float
    ex_date: date
    pay_date: date
    amount: float  # for one of today's shares
    is_entitlement: bool = False  # what an adjustment took from it


def dropped_from(market_group: str) -> str:
    """The name for what has left a group without joining another. No group's own is this long."""
    return market_group.ljust(200)


class Listing:
    """An underlying and everything on it. `definition` and the quotes are in today's shares."""

    def __init__(self, definition: Underlying, quote: Quote) -> None:
        self.id = definition.underlying
        self.definition = definition
        self.sent = definition, definition.time.timestamp()  # the event itself, and its stamp
        self.quote = quote
        self.prices = PriceHistory()
        self.past = Past()
        self.dividends: list[OwedDividend] = []
        self.priced_dividends: tuple[object, Floats] | None = None  # as models take them, after what they are from
        self.next_ex_price = math.inf  # the first ex-date after the latest price
        self.series: dict[str, Series] = {}
        self.dated: dict[tuple[Kind, date | None], Series] = {}  # made on demand, so they differ between shards
        self.exercised: dict[int, Series] = {}  # the same; by the key of an option that was exercised for cash
        self.quoted: dict[int, Series] = {}  # futures and forwards that have a price
        self.fresh: dict[int, Series] = {}  # those of them that were quoted since the underlying last was
        self.suspected: dict[int, Series] = {}  # series whose quotes are suspect
        self.requoted: set[Series] = set()  # held series whose quotes the book has not seen yet
        self.changed = Change.NONE
        self.expired: dict[int, Series] = {}  # with those that a close has settled, while they can be corrected

    @property
    def im_group(self) -> str | None:
        """What its IM is summed under."""
        return dropped_from(self.past.dropped_group) if self.past.dropped_group else self.definition.market_group

    @property
    def ends_at(self) -> float:
        return self.past.delisted.time if self.past.delisted else math.inf

    def id_on(self, day: date) -> str:
        """At that day's close."""
        return next((name for until, name in self.past.former_ids if day <= until), self.id)

    def require_possible(self, price: float) -> None:
        """Of the underlying or a future on it. Some feeds send −1 for "no data"."""
        if price < 0 and self.definition.kind != "commodity":
            raise InvalidEvent(f"`price` is below zero, which a price of kind {self.definition.kind} cannot be")

    def instruments(self) -> list["Series"]:
        """With the settled ones that can still be corrected."""
        return [*(each for each in self.expired.values() if each.settled_at < math.inf), *self.series.values()]


def dated_name(listing: Listing, kind: Kind, value_date: date | None) -> str:
    return f"{listing.id} {kind.name.lower()}" + (f" {value_date}" if value_date else "")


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
        self.name_key = key  # the same as its key, unless an earlier instrument had its id
        self.future_key = 0  # of the future that an option is on
        self.definition: Instrument | None = None
        self.sent: tuple[Instrument, float] | None = None  # the event itself, and its stamp
        self.defined_at = -math.inf  # the earliest time of its definitions, where that is known
        self.prices: PriceHistory | None = None  # of a future or forward
        self.multiplier = 1.0
        self.expiry = math.inf
        self.value_date: date | None = None
        self.settled_at = math.inf  # the close that settled its expiry; its id is free from then on
        self.quote = Quote()
        self.slot = -1  # its row in the book, while this shard holds it

    def copy(self, listing: Listing) -> "Series":
        copied = Series.__new__(Series)
        copied.__dict__.update(self.__dict__, listing=listing, quote=replace(self.quote), slot=-1)
        copied.prices = self.prices and PriceHistory(self.prices.stored())
        return copied

    @property
    def last_time(self) -> float:
        """Of a trade in it."""
        last, delisted = min(self.expiry, self.settled_at), self.listing.past.delisted
        return min(last, delisted.time) if delisted else last

    @property
    def is_linear(self) -> bool:
        return self.kind in (Kind.FUTURE, Kind.FORWARD)

    @property
    def unit_value(self) -> float:
        """Currency per contract for one unit of its quoted price."""
        return self.multiplier * self.listing.definition.price_scale
