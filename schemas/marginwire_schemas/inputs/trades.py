"""Trades, positions and exercises."""

from datetime import date
from typing import Annotated, Literal

from msgspec import Meta

from marginwire_schemas.fields import (
    Currency,
    Id,
    Quantity,
    Quote,
    Rate,
    Revision,
    require_in_range,
)
from marginwire_schemas.inputs.base import MemberInput

ListedAs = Annotated[Id, Meta(description="Stands in for an unknown `instrument`, if it is a series of those terms")]


class Trade(MemberInput, tag="trade", frozen=True):
    """One account's side of a trade. A cancel needs only the ids, `action` and `revision`."""

    topic = "trades"
    trade_id: Id
    account: Id
    instrument: Id | None = None
    quantity: Quantity | None = None
    price: Quote | None = None
    action: Literal["new", "replace", "cancel"] = "new"
    revision: Revision = 0
    aliases: Annotated[tuple[Id, ...], Meta(max_length=16, description="Other ids of this trade")] | None = None
    supersedes: Annotated[tuple[Id, ...], Meta(max_length=16, description="Trades that this cancels for good")] = ()
    listed_as: ListedAs | None = None

    def __post_init__(self) -> None:
        if self.action != "cancel" and (self.instrument is None or self.quantity is None or self.price is None):
            missing = next(name for name in ("instrument", "quantity", "price") if getattr(self, name) is None)
            raise ValueError(f"`{missing}` is required unless `action` is cancel")


class Position(MemberInput, tag="position", frozen=True):
    """Sets what an account held at the start of the day. Trades since the last close count on top of it."""

    topic = "trades"
    account: Id
    instrument: Id
    quantity: Quantity
    price: Quote
    listed_as: ListedAs | None = None


class Exercise(MemberInput, tag="exercise", frozen=True):
    """An early exercise by the holder, or an assignment to the writer. `quantity` is signed as the position.

    The same `exercise_id` with a higher `revision`, or else a later `time`, corrects it. A quantity of 0 cancels it.
    """

    topic = "trades"
    exercise_id: Id
    account: Id
    instrument: Id
    quantity: Quantity
    revision: Revision = 0


Frequency = Literal["1M", "3M", "6M", "12M", "1Y", "term"]
DayCount = Literal["ACT/360", "ACT/365", "ACT/ACT", "30/360", "30E/360"]


class OtcTrade(MemberInput, tag="otc_trade", frozen=True):
    """A swap or FRA for novation. `direction` is of the fixed leg. Terms left out follow the currency's convention."""

    topic = "trades"
    trade_id: Id
    account: Id
    product: Annotated[Id, Meta(description="irs, ois or fra")]
    currency: Currency
    notional: Annotated[float, Meta(ge=-1e30, le=1e30)]
    direction: Literal["pay", "receive"]
    fixed_rate: Rate
    start: date
    end: date
    index: Id
    business_day_convention: Annotated[Id, Meta(description="following, modified_following or preceding")]
    backloaded: bool = False
    fixed_frequency: Frequency | None = None
    floating_frequency: Frequency | None = None
    fixed_day_count: DayCount | None = None
    floating_day_count: DayCount | None = None
    spread: Rate = 0.0
    stub: Literal["front", "back"] = "front"
    fra_payment: Literal["start", "end"] = "start"
    roll: Literal["eom", "imm"] | None = None
    stub_index: Annotated[Id, Meta(description="The index of a floating period that is not regular")] | None = None
    payment_lag: Annotated[int, Meta(ge=0, le=30, description="Business days after a period's end")] = 0
    fixed_payment_lag: Annotated[int, Meta(ge=0, le=30, description="Where the fixed leg has another")] | None = None
    revision: Annotated[Revision, Meta(description="A higher one corrects the terms, from the start")] = 0

    def __post_init__(self) -> None:
        require_in_range("start", self.start)
        require_in_range("end", self.end)


class OtcWithdrawal(MemberInput, tag="otc_withdrawal", frozen=True):
    """Takes back a backloaded trade that is still pending."""

    topic = "trades"
    trade_id: Id
    account: Id


class OtcTermination(MemberInput, tag="otc_termination", frozen=True):
    """Ends `notional` of a novated trade, or all that is left. A positive `fee` is paid to the account.

    The same `termination_id` with a higher `revision` corrects it. A `notional` of 0 cancels it.
    """

    topic = "trades"
    termination_id: Id
    trade_id: Id
    account: Id
    notional: Annotated[float, Meta(ge=0, le=1e30)] | None = None
    fee: Annotated[float, Meta(ge=-1e13, le=1e13)] = 0
    revision: Revision = 0

    def __post_init__(self) -> None:
        if self.notional == 0 and (self.fee or not self.revision):
            raise ValueError("`notional` is 0, which cancels a termination: give a higher `revision` and no `fee`")


class OtcValuation(MemberInput, tag="otc_valuation", frozen=True):
    """Replaces the model's value for one close. With a `cash_flow`, it replaces the model's coupons too."""

    topic = "trades"
    trade_id: Id
    account: Id
    date: date
    mtm: Annotated[float, Meta(ge=-1e13, le=1e13)]
    cash_flow: Annotated[float, Meta(ge=-1e13, le=1e13)] | None = None
