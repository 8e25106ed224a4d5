"""What an account has cleared in one currency, and what it is owed on it. Snapshots hold these as they are."""

from copy import copy
from typing import NamedTuple

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from marginwire_models.numerics.arrays import Table
from marginwire_models.otc.cash_flows import FLOW
from marginwire_models.otc.conventions import index_of
from marginwire_schemas.inputs import OtcTrade


class Cleared(Struct):
    """Days are ordinals. Settled amounts are in minor units."""

    trade: OtcTrade
    flows: bytes  # FLOW records, kept so that no later calendar moves a cleared trade's dates
    paid_through: int
    closed: int = 0  # the last close that settled it
    mtm: tuple[int, int] = (0, 0)  # at that close and the one before
    cash_flow: int = 0  # paid at that close,
    paid_since: int = 0  # and since, when a fixing came late
    model_value: float = 0.0  # in currency, at that close: the day's gain counts from here

    @property
    def unpaid(self) -> Table:
        flows = np.frombuffer(self.flows, FLOW)
        return flows[np.searchsorted(flows["pay"], self.paid_through, side="right") :]

    @property
    def compounds(self) -> bool:
        index = index_of(self.trade.index)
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


class Portfolio(Struct):
    trades: dict[str, Cleared] = {}
    payments: list[Payment] = []  # published, and in the margin until they settle
    held_interest: list[Interest] = []  # waiting for a fixing
    claims: list[Claim] = []  # of the window
    fallen_due: dict[int, int] = {}  # the window's payments whose time has come, summed by value date
    unpaid_days: list[int] = []  # those of them that stay in the margin

    @property
    def unpaid(self) -> int:
        return sum(self.fallen_due.get(day, 0) for day in self.unpaid_days)

    @property
    def unpublished(self) -> list[Claim]:
        return [each for each in self.claims if each.owed != each.published]

    def copy_to_value(self) -> "Portfolio":
        trades = {name: copy(cleared) for name, cleared in self.trades.items()}
        return replace(self, trades=trades, payments=list(self.payments), claims=self.unpublished)
