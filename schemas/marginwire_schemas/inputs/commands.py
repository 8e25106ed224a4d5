"""Collateral, the close and other commands."""

from datetime import date
from typing import Annotated, Literal

from msgspec import Meta

from marginwire_schemas.fields import (
    Amount,
    Currency,
    Id,
    Size,
    require_in_range,
)
from marginwire_schemas.inputs.base import Input, MemberInput


class ValidationFailed(Input, tag="validation_failed", frozen=True):
    """From the validator: a run failed, so every λ stays as it is. It becomes a critical `notice`."""

    topic = "commands"
    reason: Annotated[str, Meta(max_length=1000)]


class Collateral(MemberInput, tag="collateral", frozen=True):
    """The new balance of one pledged currency or security."""

    topic = "commands"
    margin_account: Id
    asset: Id
    quantity: Amount
    unit_value: Size | None = None


class Payment(MemberInput, tag="payment", frozen=True):
    """Whether an account's net cash of one value date has moved. Of two, the later `time` counts."""

    topic = "commands"
    account: Id
    currency: Currency
    value_date: date
    status: Literal["paid", "failed"]

    def __post_init__(self) -> None:
        require_in_range("value_date", self.value_date)


class ScaleDownRequest(MemberInput, tag="scale_down_request", frozen=True):
    """`account` is a margin account where that is the limit's scope."""

    topic = "commands"
    account: Id
    market_group: Id


class EndOfDay(Input, tag="end_of_day", frozen=True):
    """Closes a business day. A date that is closed already does nothing."""

    topic = "commands"
    date: date

    def __post_init__(self) -> None:
        require_in_range("date", self.date)


class Clock(Input, tag="clock", frozen=True):
    """Only moves time."""

    topic = "commands"
