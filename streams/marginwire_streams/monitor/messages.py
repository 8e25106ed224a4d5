"""What the API takes and gives. The OpenAPI description is made from these; answers may gain fields."""

from typing import Annotated, Any, Literal

from msgspec import Meta, Struct, field

from marginwire_models.queries.what_if import Deal, Shock
from marginwire_schemas.fields import Id, Instant, Money

Search = Annotated[str, Meta(max_length=200)]
Fields = dict[str, Any]


class AccountsQuery(Struct):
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


class ScaleDown(AccountQuery, forbid_unknown_fields=True):
    market_group: Id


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


class Total(Struct):
    time: str
    total: Money


class Change(Struct):
    currency: str
    since: Total = field(name="from")
    to: Total
    change: Money
    parts: Annotated[dict[str, Money], Meta(description="time, prices, volatility, fx, parameters and trades")]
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
