"""The format of a snapshot. Users keep these across releases: add fields with defaults, or raise the version.

A snapshot is its version in one byte, the length of a msgpack `Stored` in eight, that, and then its blobs.
Only what the journal decided is stored. Marks, rows and sums are recomputed on restoring.
"""

import math
from datetime import date

import numpy as np
from msgspec import Struct, field

from marginwire_models.book.amended import Amended
from marginwire_models.book.desk_record import DeskRecord
from marginwire_models.book.set_aside import Omission, Subject
from marginwire_models.clearing.corrections import Corrections
from marginwire_models.clearing.days import Schedule
from marginwire_models.clearing.ledger import Reason, Terms
from marginwire_models.clearing.payments import Payments
from marginwire_models.margin.calls import OpenCall
from marginwire_models.margin.collateral import Movement
from marginwire_models.margin.concentration import Scaling
from marginwire_models.margin.position_limits import Watch
from marginwire_models.market.names import Names
from marginwire_models.market.past import Past
from marginwire_models.market.series import Quote
from marginwire_models.numerics.arrays import Table
from marginwire_models.otc.books import Debit, PastClose, Pending
from marginwire_models.otc.portfolio import Portfolio
from marginwire_schemas.inputs import (
    Account,
    Calendar,
    ConcentrationLimit,
    CorporateAction,
    Curve,
    CurveScenarios,
    Fx,
    House,
    Instrument,
    Lambda,
    Member,
    OffsetGroup,
    OtcValuation,
    Underlying,
)
from marginwire_schemas.journal import Entry

SNAPSHOT_VERSION = 1


class Blob:
    """Bytes that lie after the snapshot's msgpack, so that encoding that does not copy them."""

    def __init__(self, data: memoryview, *, is_detached: bool = False) -> None:
        self.data, self._is_detached = data, is_detached

    def taken(self, *, copy: bool) -> Table:
        """A detached one gives its bytes away, and so can be taken only once."""
        data = np.frombuffer(self.data, np.uint8)
        if self._is_detached:
            del self.data
        return data.copy() if copy and not self._is_detached else data


class Array(Struct):
    """An array with its own layout, so that a later release can read it into another."""

    fields: list[tuple[str, str, int]]  # name, type, offset; a plain array has one field with no name
    item_size: int
    shape: tuple[int, ...]
    blob: Blob

    @classmethod
    def of(cls, array: Table, data: memoryview | None = None) -> "Array":
        """Takes a copy, unless given the array's bytes in a form that will not change."""
        named = array.dtype.fields or {"": (array.dtype, 0)}
        fields = [(name, field[0].str, field[1]) for name, field in named.items()]
        data = np.ascontiguousarray(array).reshape(-1).view(np.uint8).copy().data if data is None else data
        return cls(fields, array.itemsize, array.shape, Blob(data))

    def plain(self) -> Table:
        return self.blob.taken(copy=True).view(self.fields[0][1]).reshape(self.shape)

    def records(self, dtype: np.dtype[np.void], *, copy: bool = True) -> Table:
        """Fields are matched by name; one that was not stored is zero."""
        names, formats, offsets = map(list, zip(*self.fields, strict=True))
        layout = np.dtype({"names": names, "formats": formats, "offsets": offsets, "itemsize": self.item_size})
        if layout == dtype:
            return self.blob.taken(copy=copy).view(dtype)
        stored, table = self.blob.taken(copy=False).view(layout), np.zeros(self.shape, dtype)
        for name in set(names) & set(dtype.names or ()):
            table[name] = stored[name]
        return table


Prices = tuple[bytes, bytes]


class StoredListing(Struct):
    definition: Underlying
    quote: Quote
    dated: list[tuple[int, date | None, Quote, float]]  # kind, value date, quote; in release 0.1, when it settles
    split_time: float = 0.0  # these three are release 0.1's
    compensated: dict[date, float] = {}
    split_ratio: float = 1.0
    sent: Underlying | None = None  # where it is not the definition
    stamp: float | None = None
    past: Past | None = None
    prices: Prices = (b"", b"")
    exercised: list[int] = []


class StoredSeries(Struct, array_like=True):
    definition: Instrument
    quote: Quote
    key: int
    future_key: int
    sent: Instrument | None
    stamp: float
    expiry: float
    settled_at: float
    prices: Prices | None
    defined_at: float = -math.inf


class StoredLedger(Struct):
    opening: Array
    terms: list[Terms]
    fixed: Array
    lots: Array
    published: Array
    unpublished: Array
    settled_until: float
    stale: list[int]
    exercising: list[int]
    reasons: dict[int, list[Reason]]
    told_uncovered: list[tuple[int, int, float]]
    unpaid: dict[tuple[int, int], str] = {}


class StoredMarket(Struct):
    house: House
    listings: list[StoredListing]
    instruments: list[tuple[Instrument, Quote]]  # in release 0.1; `series` since
    curves: list[Curve]
    fx: list[Fx]
    gone: dict[str, float]
    series: list[StoredSeries] = []
    past_holidays: list[date] = []
    unreviewed: list[str] = []
    unreckoned: list[str] = []
    doubted_expiries: dict[str, dict[int, float]] = {}
    trusted_fx: list[Fx] = []
    trusted_curves: list[Curve] = []
    names: Names = field(default_factory=Names)
    calendars: dict[str, list[Calendar]] = {}


class StoredAccounts(Struct):
    members: list[Member]
    lambdas: list[Lambda]
    currencies: list[str]
    margin_accounts: list[tuple[str, str, str]]
    accounts: list[Account]
    uncharged: bytes = b""  # for each account,
    told_uncharged: bytes = b""  # and those of them that it has been told of


class StoredBook(Struct):
    series_keys: list[int]
    holdings: Array


class StoredCall(Struct):
    margin_account: int
    call: OpenCall
    called: int
    deadline_passed: bool
    overdue: bool
    provisional: bool = False


class StoredTrades(Struct):
    trades: Array
    forgotten_until: float
    next_forgetting: float
    traces: list[tuple[float, Array]] = []


class StoredChanges(Struct):
    published: Array
    published_at: Array
    waiting: Array


class StoredOtc(Struct):
    portfolios: dict[str, dict[int, Portfolio]]
    scenarios: list[CurveScenarios]
    fixings: dict[str, dict[int, tuple[float, float]]]
    pending: list[Pending]
    debits: list[Debit]
    timetable_done: float
    valuations: list[tuple[int, OtcValuation]]
    told_missing: list[tuple[str, int]]
    counted_debits: list[Debit] = []
    closes: list[PastClose] = []
    withheld_debits: list[Debit] = []


class Stored(Struct):
    shard: int
    clock: float
    sequence: int
    market: StoredMarket
    accounts: StoredAccounts
    books: dict[str, StoredBook]
    trades: StoredTrades
    pledges: dict[str, Array]
    calls: list[StoredCall]
    watched: dict[str, dict[int, Watch]]
    concentration_limits: list[ConcentrationLimit]
    concentration: list[tuple[int, str, Scaling]]
    days: Schedule
    otc: StoredOtc
    held: list[tuple[Entry, tuple[str, ...], int | None]]
    reported_fields: list[str]
    requirements: StoredChanges
    covers: StoredChanges
    published_clock: float
    incomplete: list[int]
    omissions: list[Omission] = []
    undrained: list[bytes] = []  # numbered and not yet handed out, as JSON
    redefined: list[int] = []
    is_inside_step: bool = False
    check_calls_by: float = math.inf
    ledgers: dict[str, StoredLedger] | None = None  # release 0.1 had none
    corrections: Corrections = field(default_factory=Corrections)
    payments: Payments = field(default_factory=Payments)
    amended: dict[Subject, Amended] = {}
    offset_groups: list[OffsetGroup] = []
    desk: DeskRecord = field(default_factory=DeskRecord)
    movements: dict[str, dict[int, list[Movement]]] = {}  # by asset and margin account
    announced: list[tuple[Entry, CorporateAction, bool]] = []
    replaced_actions: list[CorporateAction] = []
