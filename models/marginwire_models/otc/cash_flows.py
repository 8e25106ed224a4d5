"""A trade's cash flows, as an array. Signs are the account's: positive is received.

Each flow is `cash + floating × G`, where G is what one unit grows to on the index over the period. A FRA that is paid
at its start divides by G instead.
"""

import numpy as np

from marginwire_models.market.calendars import CurrencyDays
from marginwire_models.numerics.arrays import Table, record
from marginwire_models.otc.conventions import (
    CURRENCIES,
    business_days_on,
    calendar,
    day_counter,
    days_in_year,
    from_quantlib,
    index_name,
    index_of,
)
from marginwire_models.otc.schedules import periods
from marginwire_schemas.inputs import OtcTrade

# `is_stub` says that the flow is on the trade's `stub_index`. It lies where release 0.1 stored zeros as padding.
FLOW = record(pay="i4", start="i4", end="i4", is_stub="i4", cash="f8", floating="f8")
MONTHS = {"1M": 1, "3M": 3, "6M": 6, "12M": 12, "1Y": 12, "term": 0}

Flow = tuple[int, int, int, bool, float, float]


def cash_flows(trade: OtcTrade, days: CurrencyDays) -> Table:
    flows = _fra(trade, days) if trade.product.lower() == "fra" else _swap(trade, days)
    return np.array(sorted(flows), FLOW)


def _received_floating(trade: OtcTrade) -> float:
    """The notional, negative for the side that pays the floating leg."""
    return trade.notional if trade.direction == "pay" else -trade.notional


def _swap(trade: OtcTrade, days: CurrencyDays) -> list[Flow]:
    market, index, notional = CURRENCIES[trade.currency], index_of(trade.index), _received_floating(trade)
    assert index is not None
    bases = [days_in_year(trade.currency, index_name(each)) for each in (trade.index, trade.stub_index or trade.index)]
    money_market = f"ACT/{bases[0]}"
    if index.is_overnight:
        fixed_months, fixed_day_count, floating_months = 12, money_market, 12
    else:
        fixed_months, fixed_day_count = market.swap_fixed_months, market.swap_fixed_day_count
        floating_months = index.months or market.swap_floating_months

    def dates(first: object, last: object, lag: int | None = None) -> tuple[int, int, int]:
        end, lag = from_quantlib(last), trade.payment_lag if lag is None else lag
        return business_days_on(days, end, lag) if lag else end, from_quantlib(first), end

    flows: list[Flow] = []
    years = day_counter(trade.fixed_day_count or fixed_day_count).yearFraction
    for first, last, _ in periods(trade, MONTHS.get(trade.fixed_frequency or "", fixed_months), calendar(days)):
        flows.append(
            (
                *dates(first, last, trade.fixed_payment_lag),
                False,
                -notional * trade.fixed_rate * years(first, last),
                0.0,
            )
        )
    years = day_counter(trade.floating_day_count or money_market).yearFraction
    for first, last, is_stub in periods(
        trade, MONTHS.get(trade.floating_frequency or "", floating_months), calendar(days)
    ):
        (pay, start, end), accrual = dates(first, last), years(first, last)
        # The rate is (G − 1) over the index's own year fraction.
        floating = notional * accrual / ((end - start) / bases[is_stub])
        flows.append((pay, start, end, is_stub, notional * trade.spread * accrual - floating, floating))
    return flows


def _fra(trade: OtcTrade, days: CurrencyDays) -> list[Flow]:
    basis, notional, flows = days_in_year(trade.currency, index_name(trade.index)), _received_floating(trade), []
    for first, last, _ in periods(trade, 0, calendar(days)):
        start, end = from_quantlib(first), from_quantlib(last)
        agreed = notional * (1 + (trade.fixed_rate - trade.spread) * (end - start) / basis)
        flows.append(
            (start, start, end, False, notional, -agreed)
            if trade.fra_payment == "start"
            else (end, start, end, False, -agreed, notional)
        )
    return flows
