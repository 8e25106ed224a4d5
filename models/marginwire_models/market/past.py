"""What has happened to an underlying, by the events' own times. The ledger reckons from it. Snapshots hold it as is.

An event's numbers are in the shares of its *stamp*: its time, or an instant later if it followed a split of that time.
"""

import math
from datetime import date
from fractions import Fraction
from typing import NamedTuple

from msgspec import Struct

from marginwire_models.rules.splits import multiplies_contracts
from marginwire_schemas.inputs import Delisting, Dividend


class ShareSplit(Struct, frozen=True):
    """Whatever is stamped at or before `time` is in old shares. Prices are multiplied by `old` / `new`."""

    time: float
    new: int
    old: int
    rank: tuple[int, float]  # the revision and time of the event that gave the ratio
    is_adjustment: bool = False  # which makes no new shares

    @property
    def new_shares(self) -> tuple[int, int]:
        """So many for so many old ones."""
        return (1, 1) if self.is_adjustment else (self.new, self.old)

    @property
    def multiplies_contracts(self) -> bool:
        return not self.is_adjustment and multiplies_contracts(self.new, self.old)


class Delisted(NamedTuple):
    time: float
    price: float  # in the shares of that time


class Announced(Struct, frozen=True):
    """The dividends of one pay date, from the latest `underlying` event that lists any."""

    dividends: tuple[Dividend, ...]
    time: float
    stamp: float
    since: float  # the time of the first to list them


class Official(Struct, frozen=True):
    """A `final_price` or a `settlement_price` event. `future` is a series' key, or 0 for the underlying itself."""

    future: int
    expiry: str | None
    price: float
    time: float
    stamp: float
    revision: int = 0


class Close(Struct):
    """What a close settled at, which is final. Each price has its stamp; series are known by their keys."""

    day: date
    time: float
    pay_day: date
    since: date  # loan interest had accrued up to the business day after this
    settlement_days: int
    spot: tuple[float, float] | None = None
    marks: dict[int, tuple[float, float]] = {}
    loan_rates: dict[int, tuple[float, float]] = {}  # each with the time of the event that gave it


class Scope(Struct):
    """What a change can have affected: holders of these series or else all, and one kind of settlement or else any."""

    series: list[int] = []
    kind: str = ""


class Past(Struct):
    splits: list[ShareSplit] = []  # in order of time
    dividends: dict[date, Announced] = {}  # by pay date
    listed_at: list[float] = []  # the times of the `underlying` events, in order
    final_prices: list[Official] = []
    closes: list[Close] = []  # those that can still be corrected
    opening: Close | None = None  # the one before them
    folded: int = 0  # how many closes have left the window; it is also the number of the first in `closes`
    terms_changed_at: float = -math.inf  # when a definition last changed what its closes owe
    dividends_from: float = -math.inf  # nothing more is reckoned for an ex-date up to here
    legacy_dividends: list[tuple[date, date]] = []  # the ex-dates and pay dates of those that release 0.1 charged,
    legacy_split: float = -math.inf  # and the time of its last split
    next_ex_date: float = math.inf
    plain_after: float = -math.inf  # no close, split or ex-date has come after this
    expiry_prices_until: float = -math.inf  # a price stamped up to here may change what a series has expired at
    reasons: dict[str, Scope] = {}  # why the next close may correct earlier ones
    dropped_group: str | None = None  # the market group that it had, while its definition names none
    settlement_prices: dict[date, dict[int, Official]] = {}  # by day and future
    entitlements: dict[float, float] = {}  # by an adjustment's time: what it took from one of today's shares
    delistings: list[Delisting] = []  # every version,
    delisted: Delisted | None = None  # and what they come to
    former_ids: list[tuple[date, str]] = []  # each with the last day that closed under it

    @property
    def closed_at(self) -> float:
        last = self.closes[-1] if self.closes else self.opening
        return last.time if last else -math.inf

    def reckons(self, ex_at: float, ex_date: date, pay_date: date) -> bool:
        """Whether a dividend can still be charged or corrected."""
        return ex_at > self.dividends_from and not any(
            ex == ex_date or pay == pay_date for ex, pay in self.legacy_dividends
        )

    def stamp(self, time: float) -> float:
        if self.splits and any(split.time == time for split in self.splits):
            return math.nextafter(time, math.inf)
        return time

    def splits_after(self, stamp: float) -> list[ShareSplit]:
        return [split for split in self.splits if split.time >= stamp]

    def share_ratio(self, stamp: float) -> Fraction:
        """How many of today's shares one share of that time is."""
        return math.prod((Fraction(*each.new_shares) for each in self.splits_after(stamp)), start=Fraction(1))

    def price_ratio(self, stamp: float) -> Fraction:
        """What a price of that time is divided by."""
        return math.prod((Fraction(each.new, each.old) for each in self.splits_after(stamp)), start=Fraction(1))

    def factor_since(self, stamp: float) -> float:
        """Of the adjustments alone."""
        return math.prod(each.old / each.new for each in self.splits_after(stamp) if each.is_adjustment)

    def contract_ratio(self, stamp: float) -> int:
        """How many of today's contracts one contract of that time is."""
        return math.prod(each.new // each.old for each in self.splits_after(stamp) if each.multiplies_contracts)

    def price_now(self, price: float, stamp: float) -> float:
        """In today's shares."""
        if not self.splits or stamp > self.splits[-1].time:
            return price
        return times(price, 1 / self.price_ratio(stamp))

    def per_share_now(self, amount: float, stamp: float) -> float:
        """Of what is paid for each share, which no adjustment changes."""
        return times(amount, 1 / self.share_ratio(stamp)) if self.splits else amount

    @property
    def offer_price(self) -> float:
        """In today's shares, if it is delisted."""
        return self.price_now(self.delisted.price, self.stamp(self.delisted.time)) if self.delisted else math.nan

    @property
    def ended_by(self) -> float:
        """The time of the first close that came after a delisting."""
        closes = (each.time for each in (self.opening, *self.closes) if each and self.is_delisted_by(each.time))
        return next(closes, math.inf) if self.delisted else math.inf

    def is_delisted_by(self, time: float) -> bool:
        return self.delisted is not None and self.delisted.time <= time

    def settlement_price(self, key: int, day: date, latest: float) -> float | None:
        """In today's shares. It was sent in those of a time no later than `latest`."""
        official = self.settlement_prices.get(day, {}).get(key)
        return self.price_now(official.price, min(official.stamp, self.stamp(latest))) if official else None

    def settled_at(self, close: Close, key: int) -> float:
        """A future's price at a close, in today's shares; NaN without one."""
        if self.settlement_prices and (price := self.settlement_price(key, close.day, close.time)) is not None:
            return price
        return self.price_now(*close.marks[key]) if key in close.marks else math.nan


def times(number: float, ratio: Fraction) -> float:
    """Multiplying first keeps round numbers round. Many adjustments make terms too large for that."""
    is_small = ratio.numerator < 2**53 and ratio.denominator < 2**53
    return number * ratio.numerator / ratio.denominator if is_small else number * float(ratio)
