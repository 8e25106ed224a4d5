"""Reference data: the house, its members, what is cleared, and the risk parameters."""

from datetime import date
from itertools import pairwise
from typing import Annotated, Literal
from zoneinfo import ZoneInfo

from msgspec import Meta, Struct

from marginwire_schemas.fields import (
    Amount,
    Count,
    Currency,
    Estimate,
    FieldNames,
    Fraction,
    Id,
    Instant,
    Positive,
    Quote,
    Rate,
    Size,
    TimeOfDay,
    date_or_instant,
    require_in_range,
)
from marginwire_schemas.inputs.base import Input, MemberInput


class House(Input, tag="house", frozen=True):
    """The clearing house's settings. A field that is left out returns to its default."""

    topic = "reference"
    time_zone: Id = "Europe/Oslo"
    holidays: tuple[date, ...] = ()
    close_time: TimeOfDay | None = None
    settlement_time: TimeOfDay = "09:00"
    expiry_time: TimeOfDay = "17:30"
    call_threshold: Amount = 0
    call_threshold_ratio: Fraction = 0
    call_increase_ratio: Fraction = 0.1
    call_minutes: Annotated[float, Meta(ge=0, le=100_000)] = 60
    fx_haircut: Fraction = 0
    fx_range: Fraction = 0
    stale_minutes: Annotated[float, Meta(ge=0, le=1e9)] = 15
    suspect_ranges: Annotated[
        float, Meta(ge=0, le=1000, description="A price that jumps by more ranges than this is suspect; 0 is off")
    ] = 3
    confirm_payments: Annotated[bool, Meta(description="What is owed stays in the margin until it is `paid`")] = False
    limit_warning_ratio: Fraction = 0.9
    trade_id_days: Annotated[int, Meta(ge=1, le=1000, description="Business days to remember a trade id")] = 10
    held_limit: Annotated[
        int, Meta(ge=0, le=10_000_000, description="Most events held of each class, and of each member")
    ] = 100_000
    otc_time_zone: Id = "Europe/Berlin"
    otc_cut_off: TimeOfDay = "15:00"
    otc_preliminary_times: Annotated[tuple[TimeOfDay, ...], Meta(max_length=24)] = ("15:00", "17:00")
    otc_last_withdrawal: TimeOfDay = "17:00"
    otc_novation_times: Annotated[tuple[TimeOfDay, ...], Meta(max_length=24)] = ("17:30", "23:00")
    otc_margin_call_time: TimeOfDay = "22:30"
    otc_debit_novation_time: TimeOfDay = "09:30"
    pai_formula: Literal["current", "previous"] = "current"
    pai_indices: Annotated[
        dict[Currency, Id], Meta(description="By currency, where not its usual overnight index")
    ] = {}  # noqa: RUF012 (msgspec copies it)
    four_eyes: Annotated[
        bool, Meta(description="Scale-downs, and the desk's changes of parameters, wait for an `approval`")
    ] = False
    house_id: Annotated[Id, Meta(description="What ISO 20022 messages call the clearing house")] = "CCP"

    def __post_init__(self) -> None:
        for name in ("time_zone", "otc_time_zone"):
            try:
                ZoneInfo(getattr(self, name))
            except (KeyError, ValueError, OSError):
                raise ValueError(f"`{name}` must be an IANA name such as Europe/Oslo") from None


class Member(MemberInput, tag="member", frozen=True):
    """A clearing member. Its credit group is the member itself unless one is named."""

    topic = "reference"
    credit_group: Id | None = None
    risk_coefficient: Annotated[float, Meta(gt=0, le=100)] = 1


class Account(MemberInput, tag="account", frozen=True):
    """An account that holds positions. Its margin account has the account's own id unless one is named."""

    topic = "reference"
    account: Id
    currency: Currency
    kind: Literal["house", "customer"] = "house"
    margin_account: Id | None = None


class Dividend(Struct, forbid_unknown_fields=True, frozen=True, gc=False):
    """A cash dividend, in the units that the underlying is quoted in."""

    ex_date: date
    pay_date: date
    amount: Size

    def __post_init__(self) -> None:
        require_in_range("ex_date", self.ex_date)
        require_in_range("pay_date", self.pay_date)
        if self.pay_date < self.ex_date:
            raise ValueError("`pay_date` is before `ex_date`")


class Underlying(Input, tag="underlying", frozen=True):
    """A share, index, bond or commodity, with its risk parameters."""

    topic = "reference"
    underlying: Id
    kind: Literal["stock", "index", "fixed_income", "commodity"]
    currency: Currency
    price_range: Annotated[float, Meta(ge=0, le=5, description="A fraction: 0.15 is 15%")]
    volatility_range: Size = 0
    min_price_move: Size = 0
    price_scale: Positive = 1
    settlement_days: Annotated[int, Meta(ge=0, le=60)] = 2
    market_group: Id | None = None
    listed_shares: Count | None = None
    open_interest: Amount | None = None
    daily_volume: Amount | None = None
    haircut: Fraction | None = None
    dividend_yield: Rate = 0
    dividends: Annotated[tuple[Dividend, ...], Meta(max_length=400)] = ()
    look_ahead_days: Annotated[float, Meta(ge=0, le=366, description="Calendar days")] = 0
    extreme_move: Annotated[float, Meta(ge=0, le=100, description="In price ranges")] = 0
    extreme_cover: Fraction = 0.35
    calendar_spread: Annotated[Size, Meta(description="In price units")] = 0
    short_option_minimum: Annotated[Size, Meta(description="In price units")] = 0
    issuer: Annotated[Id, Meta(description="A credit group, for which it is no collateral")] | None = None


class OffsetGroup(Input, tag="offset_group", frozen=True):
    """Underlyings whose gains, times `allowance`, offset each other's losses. With none, the group is dissolved."""

    topic = "reference"
    group: Id
    underlyings: Annotated[tuple[Id, ...], Meta(max_length=5000)]
    allowance: Fraction
    cap: Annotated[Fraction, Meta(description="Of the credit that an allowance of 1 would give")] = 0.8
    changes_only: FieldNames = ()

    def __post_init__(self) -> None:
        if len(set(self.underlyings)) < len(self.underlyings):
            raise ValueError("`underlyings` names one twice")


class Instrument(Input, tag="instrument", frozen=True):
    """A series. All but loans need `expiry` and `settlement`; options also `right`, `strike` and `exercise`."""

    topic = "reference"
    instrument: Id
    kind: Literal["option", "future", "forward", "loan"]
    underlying: Id
    multiplier: Positive
    expiry: Annotated[str, Meta(max_length=64, description="A date, or a time with an offset")] | None = None
    settlement: Literal["cash", "physical"] | None = None
    right: Literal["call", "put"] | None = None
    strike: Quote | None = None
    exercise: Literal["european", "american"] | None = None
    on: Id | None = None
    model: Literal["lognormal", "normal"] = "lognormal"
    loan_rate: Rate = 0

    def __post_init__(self) -> None:
        option_fields = ["right", "strike", "exercise"]
        needed = [] if self.kind == "loan" else ["expiry", "settlement"]
        for name in needed + (option_fields if self.kind == "option" else []):
            if getattr(self, name) is None:
                raise ValueError(f"`{name}` is required for kind {self.kind}")
        if self.expiry is not None:
            date_or_instant("expiry", self.expiry)
        if self.kind == "option" and self.model == "lognormal" and (self.strike or 0) < 0:
            raise ValueError("`strike` is below zero, which needs `model` normal")
        if self.instrument in (self.underlying, self.on):
            raise ValueError("`instrument` must differ from `underlying` and `on`")


class Contributor(Struct, forbid_unknown_fields=True, frozen=True, gc=False):
    """An underlying's part in a VaR, and how far its move was stretched for liquidity."""

    underlying: Id
    var: Estimate
    stretch: Estimate = 1


class Lambda(Input, tag="lambda", frozen=True):
    """SIX x-clear's λ for a credit group. Below 1 counts as 1. The fields after `value` say where it came from."""

    topic = "reference"
    credit_group: Id
    value: Annotated[float, Meta(ge=0, le=1000)]
    currency: Currency | None = None
    var: Estimate | None = None
    var_error: Estimate | None = None
    clean_im: Estimate | None = None
    contributors: tuple[Contributor, ...] = ()
    warnings: tuple[str, ...] = ()
    complete: bool = True
    computed_at: Instant | None = None


class Tier(Struct, forbid_unknown_fields=True, frozen=True, gc=False):
    """IM above `up` is scaled up by `factor`; on request, IM below `down` is scaled down. Both are IM as scaled."""

    up: Count
    factor: Annotated[float, Meta(gt=0, le=5, description="A fraction: 0.15 is 15%")]
    down: Amount


class ConcentrationLimit(Input, tag="concentration_limit", frozen=True):
    """A market group's tiers. A limit for house or customer accounts takes precedence over one for all."""

    topic = "reference"
    market_group: Id
    currency: Currency
    tiers: Annotated[tuple[Tier, ...], Meta(min_length=1, max_length=20)]
    scope: Literal["account", "margin_account"] = "account"
    applies_to: Literal["all", "house", "customer"] = "all"
    changes_only: FieldNames = ()

    def __post_init__(self) -> None:
        for lower, higher in pairwise(self.tiers):
            if higher.up <= lower.up or higher.factor <= lower.factor or higher.down < lower.down:
                raise ValueError("`tiers` are out of order: `up`, `factor` and `down` must rise from each to the next")
