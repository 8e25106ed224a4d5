"""A trade's cash flows, as an array. Signs are the account's: positive is received.

Each flow is `cash + floating × G`, where G is what one unit grows to on the index over the period. A FRA that is paid
at its start divides by G instead.
"""

from itertools import pairwise
from typing import Any

import numpy as np

from marginwire_models.numerics.arrays import Table, record
from marginwire_models.otc import conventions
from marginwire_models.otc.conventions import CURRENCIES, Index, day_counter, from_quantlib, quantlib, to_quantlib
from marginwire_models.rules.eurex_novation import BUSINESS_DAY_CONVENTIONS
from marginwire_schemas.inputs import OtcTrade

FLOW = record(pay="i4", start="i4", end="i4", cash="f8", floating="f8")
MONTHS = {"1M": 1, "3M": 3, "6M": 6, "12M": 12, "1Y": 12, "term": 0}

Flow = tuple[int, int, int, float, float]


def business_day_convention(trade: OtcTrade) -> Any | None:
    spelt = trade.business_day_convention.lower().replace(" ", "_").replace("-", "_")
    name = spelt.replace("modifiedfollowing", "modified_following")
    return getattr(quantlib(), name.title().replace("_", "")) if name in BUSINESS_DAY_CONVENTIONS else None


def cash_flows(trade: OtcTrade, index: Index) -> Table:
    flows = _fra(trade, index) if trade.product.lower() == "fra" else _swap(trade, index)
    table = np.zeros(len(flows), FLOW)  # its padding too, which goes into snapshots
    table[:] = sorted(flows)
    return table


def _periods(trade: OtcTrade, months: int) -> list[tuple[Any, Any]]:
    ql, convention = quantlib(), business_day_convention(trade)
    start, end, calendar = (
        to_quantlib(trade.start.toordinal()),
        to_quantlib(trade.end.toordinal()),
        conventions.calendar(trade.currency),
    )
    if not months or calendar.adjust(start, convention) >= calendar.adjust(end, convention):
        dates = [calendar.adjust(start, convention), calendar.adjust(end, convention)]
    else:
        rule = ql.DateGeneration.Backward if trade.stub == "front" else ql.DateGeneration.Forward
        dates = ql.Schedule(
            start, end, ql.Period(months, ql.Months), calendar, convention, convention, rule, False
        ).dates()
    return [(first, last) for first, last in pairwise(dates) if first < last]


def _received_floating(trade: OtcTrade) -> float:
    """The notional, negative for the side that pays the floating leg."""
    return trade.notional if trade.direction == "pay" else -trade.notional


def _swap(trade: OtcTrade, index: Index) -> list[Flow]:
    market, basis = CURRENCIES[trade.currency], conventions.days_in_year(trade.currency, index.name)
    money_market, notional = f"ACT/{basis}", _received_floating(trade)
    if index.is_overnight:
        fixed_months, fixed_day_count, floating_months = 12, money_market, 12
    else:
        fixed_months, fixed_day_count = market.swap_fixed_months, market.swap_fixed_day_count
        floating_months = index.months or market.swap_floating_months
    flows: list[Flow] = []
    years = day_counter(trade.fixed_day_count or fixed_day_count).yearFraction
    for first, last in _periods(trade, MONTHS.get(trade.fixed_frequency or "", fixed_months)):
        start, end = from_quantlib(first), from_quantlib(last)
        flows.append((end, start, end, -notional * trade.fixed_rate * years(first, last), 0.0))
    years = day_counter(trade.floating_day_count or money_market).yearFraction
    for first, last in _periods(trade, MONTHS.get(trade.floating_frequency or "", floating_months)):
        start, end, accrual = from_quantlib(first), from_quantlib(last), years(first, last)
        floating = (
            notional * accrual / ((end - start) / basis)
        )  # the rate is (G − 1) over the index's own year fraction
        flows.append((end, start, end, notional * trade.spread * accrual - floating, floating))
    return flows


def _fra(trade: OtcTrade, index: Index) -> list[Flow]:
    basis, notional, flows = conventions.days_in_year(trade.currency, index.name), _received_floating(trade), []
    for first, last in _periods(trade, 0):
        start, end = from_quantlib(first), from_quantlib(last)
        agreed = notional * (1 + (trade.fixed_rate - trade.spread) * (end - start) / basis)
        flows.append(
            (start, start, end, notional, -agreed)
            if trade.fra_payment == "start"
            else (end, start, end, -agreed, notional)
        )
    return flows
