"""What an account has cleared in one currency, and what it is owed on it. Snapshots hold these as they are."""

import math
from copy import copy
from typing import NamedTuple

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from marginwire_models.numerics.arrays import Table
from marginwire_models.otc.cash_flows import FLOW
from marginwire_models.otc.conventions import index_name, index_of
from marginwire_schemas.inputs import OtcTrade, OtcValuation


class Termination(NamedTuple):
    time: float
    day: int
    notional: float | None  # None for all that is left
    fee: int
    revision: int


class Standing(NamedTuple):
    """The fields of a `Cleared` that a close changes."""

    paid_through: int
    closed: int
    mtm: tuple[int, int]
    cash_flow: int
    paid_since: int
    model_value: float
    fees_until: float


class Settled(Struct, array_like=True):
    """One close of a trade, with what it takes to go through it again."""

    time: float
    day: int
    before: Standing
    valuation: OtcValuation | None
    variation: int = 0


class Cleared(Struct, omit_defaults=True):
    """Days are ordinals. Settled amounts are in minor units."""

    trade: OtcTrade
    flows: bytes  # FLOW records, kept so that no later release of QuantLib moves a cleared trade's dates
    paid_through: int
    closed: int = 0  # the last close that settled it
    mtm: tuple[int, int] = (0, 0)  # at that close and the one before
    cash_flow: int = 0  # paid at that close,
    paid_since: int = 0  # and since, when a fixing came late
    model_value: float = 0.0  # in currency, at that close: the day's gain counts from here
    fees_until: float = 0.0  # the fees of terminations up to this time have been paid
    since: float = 0.0  # closes settle it from this time on
    first_day: int = 0  # flows up to it stayed between the original parties; in release 0.1, `flows` shows it
    terminations: dict[str, Termination] = {}
    history: list[Settled] = []  # of the window
    restated: int = 0  # how often its closes have been gone through again

    @property
    def unpaid(self) -> Table:
        flows = np.frombuffer(self.flows, FLOW)
        return flows[np.searchsorted(flows["pay"], self.paid_through, side="right") :]

    @property
    def began(self) -> int:
        pay_days = np.frombuffer(self.flows, FLOW)["pay"]
        return self.first_day or min([self.paid_through, *(pay_days[:1] - 1).tolist()])

    @property
    def standing(self) -> Standing:
        """A valuation's `cash_flow` takes the place of flows without paying them, so `paid_through` may lag."""
        flows, through = self.unpaid, max(self.paid_through, self.closed)
        through = min(through, int(flows["pay"][0]) - 1) if len(flows) else through
        return Standing(
            through, self.closed, self.mtm, self.cash_flow, self.paid_since, self.model_value, self.fees_until
        )

    def keep_unpaid(self, flows: Table, until: float = math.inf) -> None:
        """Of those of the whole notional. A period that is over by the day of a termination is paid in full."""
        self.first_day = self.began
        flows = flows[flows["pay"] > self.paid_through]
        shares, ends = np.ones(len(flows)), np.minimum(flows["pay"], flows["end"])
        for each, left in self.notional_left():
            if each.time <= until:
                shares[ends > each.day] = max(left, 0.0) / self.trade.notional
        for name in ("cash", "floating"):
            flows[name] *= shares
        self.flows = flows[shares > 0].tobytes()

    def notional_left(self) -> list[tuple[Termination, float]]:
        """After each termination, in the order of their times. It is below 0 if more has ended than there was."""
        left, steps = self.trade.notional, []
        for each in sorted(self.terminations.values(), key=lambda each: (each.time, each.notional is None)):
            if each.notional != 0:
                left = round(left - each.notional, 4) if each.notional else 0.0 if left > 0 else -math.inf
                steps.append((each, left))
        return steps

    @property
    def notional(self) -> float:
        return steps[-1][1] if self.terminations and (steps := self.notional_left()) else self.trade.notional

    def unpaid_fees(self, until: float = math.inf) -> dict[str, int]:
        return {
            name: x.fee for name, x in sorted(self.terminations.items()) if x.fee and self.fees_until < x.time <= until
        }

    @property
    def indices(self) -> list[str]:
        """Its own, and then its stub's."""
        return [index_name(each) for each in (self.trade.index, self.trade.stub_index) if each]

    def compounds(self, name: str) -> bool:
        index = index_of(name)
        return index is not None and index.is_overnight and self.trade.product.lower() != "fra"


class Interest(Struct, frozen=True):
    """One day's price alignment interest on a trade, all but its rate."""

    trade_id: str
    day: int
    basis: int
    index: str
    fixing_day: int
    days: int
    days_in_year: int

    @property
    def year_fraction(self) -> float:
        return self.days / self.days_in_year


class Payment(NamedTuple):
    settles_at: float
    minor: int


class Claim(Struct, array_like=True):
    """What one day owes the account, and how much of it has been published. The next close publishes the rest."""

    kind: str
    part: str  # a trade's id; for variation margin, the book's name
    day: int
    made_at: float
    owed: int
    published: int = 0
    settlements: list[str] = []  # the ids that published it
    interest: Interest | None = None  # what `owed` is worked out from: this,
    coupon: Cleared | None = None  # or a trade with that day's flows alone
    reason: str = ""  # for any difference
    fee_of: str = ""  # the termination, if it is for one's fee
    is_arrears: bool = False  # it is from another release or from before the window, so no restatement takes it back


class Portfolio(Struct):
    trades: dict[str, Cleared] = {}
    payments: list[Payment] = []  # published, and in the margin until they settle
    held_interest: list[Interest] = []  # waiting for a fixing
    claims: list[Claim] = []  # of the window
    fallen_due: dict[int, int] = {}  # the window's payments whose time has come, summed by value date
    unpaid_days: list[int] = []  # those of them that stay in the margin
    ended: dict[str, Cleared] = {}  # that can still be corrected, or that a repeat must not bring back

    def named(self, trade_id: str) -> Cleared | None:
        return self.trades.get(trade_id) or self.ended.get(trade_id)

    @property
    def unpaid(self) -> int:
        return sum(self.fallen_due.get(day, 0) for day in self.unpaid_days)

    @property
    def unpublished(self) -> list[Claim]:
        return [each for each in self.claims if each.owed != each.published]

    def copy_to_value(self) -> "Portfolio":
        trades = {name: copy(cleared) for name, cleared in self.trades.items()}
        return replace(self, trades=trades, payments=list(self.payments), claims=self.unpublished)
