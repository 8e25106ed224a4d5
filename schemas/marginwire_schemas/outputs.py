"""The events that marginwire publishes."""

from datetime import date
from typing import Annotated, ClassVar, Literal

from msgspec import Meta, Struct

from marginwire_schemas.fields import Money

Time = Annotated[str, Meta(extra_json_schema={"format": "date-time"})]


class Output(Struct, tag_field="type", kw_only=True, omit_defaults=True, gc=False):
    """The engine fills in these four fields as it publishes."""

    topic: ClassVar[str]
    time: Time = ""
    id: str = ""
    shard: int = -1
    sequence: int = -1

    def key(self) -> tuple[str, ...]:
        """Events with one key stay in order, and on a compacted topic the latest of them stays."""
        return ()


class Requirement(Output, tag="requirement"):
    """An account's margin. It may be too low while `complete` is false; `warnings` says why."""

    topic = "requirements"
    member: str
    account: str
    margin_account: str
    currency: str
    market_value: Money
    change_value: Money
    receivables: Money
    riva: Money
    unsettled: Money
    clean_im: Money
    im_lambda: Money
    im_rc: Money
    im: Money
    im_concentration: Money
    total: Money
    complete: bool
    warnings: list[str]
    offset_credit: Money = ""  # always given, but not by release 0.1
    fx_im: Money = ""

    def key(self) -> tuple[str, ...]:
        return ("requirement", self.member, self.account)


REQUIREMENT_AMOUNTS = tuple(name for name, kind in Requirement.__annotations__.items() if kind is Money)


class Cover(Output, tag="cover"):
    """A margin account's requirement against its collateral."""

    topic = "requirements"
    member: str
    margin_account: str
    currency: str
    requirement: Money
    collateral: Money
    excess: Money
    complete: bool
    warnings: list[str]

    def key(self) -> tuple[str, ...]:
        return ("cover", self.member, self.margin_account)


CallStatus = Literal["issued", "increased", "overdue", "met"]


class MarginCall(Output, tag="margin_call"):
    """One step in the life of a call. `amount` is the whole amount called, never an addition to it."""

    topic = "calls"
    member: str
    call_id: str
    margin_account: str
    status: CallStatus
    currency: str
    amount: Money
    due: Time
    requirement: Money
    collateral: Money

    def key(self) -> tuple[str, ...]:
        return (self.member, self.margin_account)


BreachStatus = Literal[
    "warning", "opened", "cleared", "delivery_proof_due", "scaled", "scaled_down", "scale_down_refused"
]


class LimitBreach(Output, tag="limit_breach"):
    """One step in the life of a breach.

    For a position limit, `value` and `threshold` are numbers of underlying units. For a concentration limit they are
    money in `currency`, and `value` is IM as scaled by the `tier` and `factor` now in force.
    """

    topic = "breaches"
    member: str
    breach_id: str
    account: str
    limit: Literal["position", "concentration"]
    subject: str
    status: BreachStatus
    value: int | float | Money
    threshold: int | float | Money
    currency: str | None = None
    tier: int | None = None
    factor: float | None = None
    reason: str | None = None  # of a refusal

    def key(self) -> tuple[str, ...]:
        return (self.member, self.account)


class Correction(Struct, omit_defaults=True, gc=False):
    """What the close of `close_date` should have settled, less what has been published for it.

    `settlements` are the ids of those earlier events; there is none if nothing was published.
    """

    close_date: date
    settlements: list[str]
    amount: Money
    reason: str
    underlying: str | None = None
    quantity: int | float | None = None


class Settlement(Output, tag="settlement"):
    """Cash, or a delivery against cash, to be settled on `value_date`. A positive `amount` is paid to the account.

    Its `id` is made from what it settles, so it is the same however the service is sharded. One that has `corrects` is
    the sum of those, and is paid like any other. Otherwise a PAI is −`basis` × `rate` × `year_fraction`.
    """

    topic = "settlements"
    member: str
    account: str
    kind: Literal[
        "variation", "premium", "expiry", "delivery", "loan_interest", "dividend", "coupon", "pai", "direct_debit"
    ]
    currency: str
    amount: Money
    value_date: date
    close_date: date
    underlying: str | None = None
    quantity: int | float | None = None
    by_underlying: dict[str, Money] | None = None
    trade_id: str | None = None
    margin_account: str | None = None
    basis: Money | None = None
    index: str | None = None
    rate: float | None = None
    year_fraction: float | None = None
    corrects: list[Correction] | None = None

    def key(self) -> tuple[str, ...]:
        return (self.member, self.account)


OtcStatusName = Literal["pending", "novated", "rejected", "withdrawn"]
OtcReportKind = Literal["preliminary", "novation", "margin_call"]


class OtcStatus(Output, tag="otc_status"):
    """Where an OTC trade stands."""

    topic = "otc"
    member: str
    account: str
    trade_id: str
    status: OtcStatusName
    reason: str | None = None

    def key(self) -> tuple[str, ...]:
        return (self.member,)


class OtcReport(Output, tag="otc_report"):
    """Backloaded trades, and the requirement and shortfall with them. A novation report lists those novated."""

    topic = "otc"
    member: str
    margin_account: str
    kind: OtcReportKind
    currency: str
    trades: list[str]
    requirement: Money
    shortfall: Money

    def key(self) -> tuple[str, ...]:
        return (self.member,)


class CollateralDecision(Output, tag="collateral_decision"):
    """The answer to a `withdrawal_request`. What is approved has been taken off the balance, and may be paid out."""

    topic = "decisions"
    member: str
    request_id: str
    margin_account: str
    status: Literal["approved", "refused"]
    asset: str
    quantity: int | float
    reason: str | None = None

    def key(self) -> tuple[str, ...]:
        return (self.member, self.margin_account)


class Source(Struct, omit_defaults=True, frozen=True, gc=False):
    """Where an event came from: a topic, partition and offset, or a file and line."""

    topic: str | None = None
    partition: int | None = None
    offset: int | None = None
    file: str | None = None
    line: int | None = None

    def __str__(self) -> str:
        return f"{self.file}:{self.line}" if self.file else f"{self.topic}[{self.partition}]@{self.offset}"


class Reject(Output, tag="reject"):
    """An event that was refused, or is held until what it names arrives.

    `event` is its text. Where the bytes are not plain UTF-8 text, `event_base64` has them exactly.
    """

    topic = "rejects"
    status: Literal["rejected", "held"]
    reason: str
    source: Source
    event: str
    event_base64: str | None = None
    member: str | None = None


Severity = Literal["info", "warning", "critical"]


class Notice(Output, tag="notice"):
    """Something that the operator should know, and that refuses no event. `member` is null for the whole house."""

    topic = "notices"
    member: str | None
    kind: str
    severity: Severity
    message: str
    source: Source | None = None
    account: str | None = None

    def key(self) -> tuple[str, ...]:
        return (self.member, self.account) if self.member and self.account else ()


OUTPUTS: tuple[type[Output], ...] = (
    Requirement,
    Cover,
    MarginCall,
    LimitBreach,
    Settlement,
    OtcStatus,
    OtcReport,
    Reject,
    Notice,
    CollateralDecision,
)
OUTPUT_TOPICS = tuple(dict.fromkeys(output.topic for output in OUTPUTS))
