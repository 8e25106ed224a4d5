"""Prices and rates."""

from datetime import date
from itertools import pairwise
from typing import Annotated

from msgspec import Meta

from marginwire_schemas.fields import (
    Currency,
    Id,
    Positive,
    Quote,
    Rate,
    Revision,
    Size,
    date_or_instant,
    require_in_range,
)
from marginwire_schemas.inputs.base import Input


class Price(Input, tag="price", frozen=True):
    """A price of an underlying or a series, an option's volatility, or both. A `confirmed` one is never suspect."""

    topic = "prices"
    instrument: Id
    price: Quote | None = None
    volatility: Size | None = None
    confirmed: bool = False

    def __post_init__(self) -> None:
        if self.price is None and self.volatility is None:
            raise ValueError("`price` or `volatility` is required")


class FinalPrice(Input, tag="final_price", frozen=True):
    """The official price that series expire at: an underlying's, or a future's. It is in the shares of the expiry.

    It applies to the series with that `expiry`; without one, to those that expired last before its `time`, and to any
    that expired earlier, since the close before, and have no price of their own. The highest `revision` counts, and
    else the latest `time`.
    """

    topic = "prices"
    instrument: Id
    price: Quote
    expiry: Annotated[str, Meta(max_length=64, description="A date, or a time with an offset")] | None = None
    revision: Revision = 0

    def __post_init__(self) -> None:
        if self.expiry is not None:
            date_or_instant("expiry", self.expiry)


class SettlementPrice(Input, tag="settlement_price", frozen=True):
    """What the close of `date` settles a future at. It does not move the live mark.

    The highest `revision` counts, and else the latest `time`.
    """

    topic = "prices"
    instrument: Id
    date: date
    price: Quote
    revision: Revision = 0

    def __post_init__(self) -> None:
        require_in_range("date", self.date)


class Fx(Input, tag="fx", frozen=True):
    """Units of `quote` for one of `base`."""

    topic = "prices"
    base: Currency
    quote: Currency
    rate: Positive
    confirmed: bool = False

    def __post_init__(self) -> None:
        if self.base == self.quote:
            raise ValueError("`base` and `quote` are the same currency")


class Curve(Input, tag="curve", frozen=True):
    """Continuously compounded zero rates, as [years, rate]."""

    topic = "rates"
    currency: Currency
    points: Annotated[tuple[tuple[Annotated[float, Meta(ge=0, le=200)], Rate], ...], Meta(min_length=1, max_length=500)]
    index: Id | None = None
    confirmed: bool = False

    def __post_init__(self) -> None:
        if len({years for years, _ in self.points}) < len(self.points):
            raise ValueError("`points` gives one maturity twice")


class Calendar(Input, tag="calendar", frozen=True):
    """The days on which a currency is closed beyond its usual calendar.

    It replaces the earlier list, but a day that has passed stays closed unless it is `reopened`.
    """

    topic = "reference"
    currency: Currency
    holidays: Annotated[tuple[date, ...], Meta(max_length=500)]
    reopened: Annotated[tuple[date, ...], Meta(max_length=500)] = ()

    def __post_init__(self) -> None:
        for day in self.holidays:
            require_in_range("holidays", day)


class Fixing(Input, tag="fixing", frozen=True):
    """An index's rate for the period that starts on `date`."""

    topic = "rates"
    index: Id
    date: date
    rate: Rate


class CurveScenarios(Input, tag="curve_scenarios", frozen=True):
    """Five-day changes of a currency's zero rates, for OTC IM: a row of `shifts` per scenario, a column per tenor."""

    topic = "rates"
    currency: Currency
    tenors: Annotated[tuple[Annotated[float, Meta(gt=0, le=200)], ...], Meta(min_length=1, max_length=100)]
    shifts: Annotated[
        tuple[tuple[Annotated[float, Meta(ge=-0.2, le=0.2)], ...], ...], Meta(min_length=2, max_length=5000)
    ]
    basis_range: Annotated[float, Meta(ge=0, le=0.2, description="How far each index's curve is shifted alone")] = 0

    def __post_init__(self) -> None:
        if any(later <= earlier for earlier, later in pairwise(self.tenors)):
            raise ValueError("`tenors` must rise from each to the next")
        if any(len(row) != len(self.tenors) for row in self.shifts):
            raise ValueError("`shifts` must have one number for each of the `tenors` in every row")
