"""What the API takes and gives. The OpenAPI description is made from these; answers may gain fields."""

from typing import Annotated, Any, Literal

from msgspec import Meta, Struct, field

from marginwire_models.queries.stress.report import StressQuestion
from marginwire_models.queries.what_if import Deal, Shock
from marginwire_schemas.fields import Amount, Currency, Id, Instant, Money

Search = Annotated[str, Meta(max_length=200)]
Fields = dict[str, Any]


Past = Annotated[Instant, Meta(description="A time that has passed; by default, now")]
Rows = list[Fields]


class At(Struct):
    at: Past | None = None


class AccountsQuery(At):
    search: Search = ""
    sort: Literal["member", "account", "total", "im", "collateral", "excess", "used"] = "used"
    order: Literal["asc", "desc"] = "desc"
    offset: Annotated[int, Meta(ge=0, le=10**9)] = 0
    limit: Annotated[int, Meta(ge=1, le=500)] = 50


class AccountQuery(Struct):
    member: Id
    account: Id


class ExplainQuery(AccountQuery):
    underlying: Annotated[str, Meta(description="The one to give positions and grid for, or * for all")] = ""
    at: Past | None = None


class ChangeQuery(AccountQuery):
    since: Instant = field(name="from")
    to: Instant | None = None


class InstrumentsQuery(Struct):
    search: Search = ""


class WhatIfRequest(AccountQuery, forbid_unknown_fields=True):
    trades: Annotated[list[Deal], Meta(max_length=1000)] = []
    shocks: Annotated[list[Shock], Meta(max_length=50)] = []
    events: Annotated[
        list[Fields], Meta(max_length=1000, description="Price, fx, curve, lambda or otc_trade events")
    ] = []


class CheckRequest(AccountQuery, forbid_unknown_fields=True):
    trade: Deal


class RemedyRequest(AccountQuery, forbid_unknown_fields=True):
    spare: Annotated[Amount, Meta(description="The excess to leave")] = 0


class TotalsQuery(At):
    currency: Currency | None = None


class MemberQuery(Struct):
    member: Id
    at: Past | None = None


class StatementQuery(MemberQuery):
    format: Literal["json", "csv", "xlsx", "secl.005"] = "json"


class CallQuery(Struct):
    member: Id
    margin_account: Id
    at: Past | None = None


class ActionsQuery(At):
    member: Id | None = None
    limit: Annotated[int, Meta(ge=1, le=500)] = 100


class Upload(Struct, forbid_unknown_fields=True):
    """A file, and the options for reading it."""

    name: Annotated[str, Meta(max_length=255)]
    content: Annotated[bytes, Meta(max_length=8 * 2**20)]
    columns: Annotated[dict[Id, str], Meta(max_length=200, description="Each column's field, as --map")] = {}
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    decimal: Literal["point", "comma"] | None = None
    time_zone: Id | None = None
    encoding: Literal["utf-8", "utf-16", "cp1252", "latin-1", "shift_jis"] | None = None


class EstimateRequest(Struct, forbid_unknown_fields=True):
    file: Upload
    member: Annotated[Id, Meta(description="Required with a member's token")] | None = None
    account: Annotated[Id, Meta(description="Of rows that name none")] | None = None
    currency: Annotated[Currency, Meta(description="Of accounts that are new")] | None = None
    rows_are: Annotated[Literal["position", "trade"], Meta(description="Where the headers leave it open")] = "position"


class StressRequest(StressQuestion):
    history: Upload | None = None
    own_history: Annotated[bool, Meta(description="Take the worst days of the worker's --history")] = False
    horizon: Annotated[int, Meta(ge=1, le=250, description="The days that a move of the history spans")] = 1
    at: Past | None = None


class Standing(Struct):
    requirement: Annotated[Fields, Meta(description="The fields of a `requirement` event")]
    cover: Annotated[Fields, Meta(description="The fields of a `cover` event")]
    call: Annotated[Fields, Meta(description="call_id, amount, due, overdue")] | None
    headroom: Annotated[list[Fields], Meta(description="limit, subject, value, threshold, left, used")]


class Explanation(Standing):
    member: str
    account: str
    currency: str
    time: str
    underlyings: Annotated[list[Fields], Meta(description="Parts that add up to the account's figures")]
    corrections: Annotated[list[Fields], Meta(description="Of earlier closes: those to come, then those published")]


class WhatIf(Struct):
    member: str
    account: str
    currency: str
    before: Standing
    after: Standing
    events: Annotated[list[Fields], Meta(description="The calls and breaches that would be published")]


class Checked(WhatIf):
    accepted: bool
    reasons: list[str]
    largest_quantity: Annotated[float | None, Meta(description="Signed as the trade; null if any would be accepted")]


class Remedied(WhatIf):
    found: Annotated[bool, Meta(description="Whether the trades clear everything")]
    message: str
    trades: list[Deal]
    traded_value: Money
    clears: Annotated[Rows, Meta(description="limit, subject")]
    remains: Rows


class Totals(Struct):
    time: str | None
    currency: str
    members: Annotated[Rows, Meta(description="im, requirement, collateral, excess, deficit, called, complete")]
    credit_groups: Rows
    warnings: list[str]


class MemberPage(Struct):
    member: str
    time: str
    margin_accounts: Annotated[Rows, Meta(description="The fields of a `cover` event, its accounts and its call")]
    pledges: Annotated[Rows, Meta(description="asset, quantity, price, market_value, haircut, value, warning")]
    settlements: Annotated[Rows, Meta(description="account, value_date, kind, amount, underlying, quantity, status")]
    outlook: Annotated[Fields, Meta(description="tomorrow, expiries, margin_accounts, settlements")] = {}


class Estimated(Struct):
    time: str
    complete: bool
    accounts: Annotated[Rows, Meta(description="The fields of a `requirement` event, and its underlyings")]
    problems: Annotated[list[str], Meta(description="What could not be counted")]
    notes: Annotated[list[str], Meta(description="What the reader assumed")]


class Stressed(Struct):
    cover_two: Annotated[Money, Meta(description="The largest over the scenarios")]
    currency: str
    time: str
    complete: bool
    warnings: list[str]
    scenarios: Annotated[Rows, Meta(description="cover_two, uncovered_loss, called, credit_groups, margin_accounts")]
    call_moves: Annotated[Rows, Meta(description="member, margin_account, move, is_estimate")]


class Sent(Struct):
    accepted: bool
    action_id: str


class Actions(Struct):
    actions: Annotated[Rows, Meta(description="action_id, time, sent_by, member, what, status, reason, decided_by")]


class Preview(Struct):
    """The lists are cut short; `counts` has the whole numbers."""

    waits: Annotated[bool, Meta(description="Whether it would wait for a second person")]
    counts: dict[str, int]
    requirements: Annotated[Rows, Meta(description="member, margin_account, before, after")]
    calls: Rows
    breaches: Rows
    notices: Rows


class Total(Struct):
    time: str
    total: Money


class Change(Struct):
    currency: str
    since: Total = field(name="from")
    to: Total
    change: Money
    parts: Annotated[dict[str, Money], Meta(description="time, prices, volatility, fx, parameters and trades")]
    underlyings: Annotated[Rows, Meta(description="underlying, change, parts")]
    parameters: Annotated[Rows, Meta(description="of, parameter, from, to, amount")]
    trades: Annotated[Rows, Meta(description="trade_id, time, kind, instrument, quantity, price, amount")]
    notes: list[str]


class History(Struct):
    currency: str
    margin_account: str
    points: Annotated[list[tuple[float, float, float]], Meta(description="Seconds since 1970, requirement, collateral")]


class AccountRow(Struct):
    member: str
    account: str
    margin_account: str
    currency: str
    total: Money
    im: Money
    collateral: Money
    excess: Money
    used: float
    complete: bool
    call: bool


class AccountsPage(Struct):
    total: int
    accounts: list[AccountRow]


class FeedState(Struct):
    state: Literal["starting", "live", "behind", "quiet", "stopped"]
    message: str
    input_age_seconds: float | None
    journal_age_seconds: float | None


class Overview(Struct):
    """The lists are cut short; `counts` has the whole numbers."""

    time: str | None
    feed: FeedState
    counts: dict[str, int]
    calls: list[Fields]
    breaches: list[Fields]
    nearest: list[Fields]
    tightest: list[Fields]
    incomplete: list[Fields]
    stale: list[Fields]
    suspect: list[Fields]
    overdue_payments: list[Fields]
    problems: list[Fields]
    events: list[Fields]
    lambdas: list[Fields]
