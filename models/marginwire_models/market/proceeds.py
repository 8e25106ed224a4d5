"""What a series turns into when it expires or is exercised: a delivery, cash or futures, and on which day."""

import math
from dataclasses import dataclass, replace
from datetime import date

from marginwire_models.market.market import Market
from marginwire_models.market.series import Kind, Series
from marginwire_models.rules import nasdaq_position_limits, oslo_expiry


@dataclass(frozen=True)
class Proceeds:
    """Per long contract. Cash is in currency, and positive when it is paid to the account."""

    cost_kind: Kind  # what the position's own cost is settled as
    value_date: date
    is_known: bool = True  # false without a price to expire at
    units: float = 0.0  # of the underlying, to be received
    delivery_cash: float = 0.0
    expiry_cash: float = 0.0
    variation: float = 0.0  # where it leaves futures that live on: minus what those cost
    futures: float = 0.0
    future: Series | None = None
    last_mark: float = math.nan


def value_date_after(market: Market, time: float, settlement_days: int) -> date:
    return market.calendar.business_days_on(market.calendar.day_of(time), settlement_days)


def at_expiry(market: Market, series: Series, settlement_days: int) -> Proceeds:
    future, price = market.future_under(series), series.quote.final
    if future and future.quote.expired and future.expiry <= series.expiry and not series.quote.final_is_official:
        price = future.quote.final
    value_date = value_date_after(market, market.ends_at(series), settlement_days)
    time = market.ends_at(series)
    in_cash = not is_physical(series) or series.listing.past.is_delisted_by(time)
    if series.kind != Kind.OPTION:
        return _in_shares_of(series, time, _linear_proceeds(series, price, value_date, in_cash=in_cash))
    if not oslo_expiry.is_exercised(price, _strike(series), is_put=_is_put(series)):
        return Proceeds(Kind.PREMIUM, value_date, is_known=not math.isnan(price))
    return exercised(market, series, price, time, value_date, in_cash=in_cash)


def _in_shares_of(series: Series, time: float, proceeds: Proceeds) -> Proceeds:
    """An adjustment enlarges the contracts, but not what they had left to be delivered before it."""
    factor = series.listing.past.factor_since(time)
    return proceeds if factor == 1 else replace(proceeds, units=proceeds.units * factor)


def exercised(
    market: Market, option: Series, price: float, time: float, value_date: date, *, in_cash: bool
) -> Proceeds:
    is_put, strike, future = _is_put(option), _strike(option), market.future_under(option)
    if in_cash:
        cash = oslo_expiry.cash_settlement(price, strike, option.unit_value, is_put=is_put)
        return Proceeds(Kind.PREMIUM, value_date, expiry_cash=cash)
    units, cash = oslo_expiry.delivery(strike, option.multiplier, option.unit_value, is_put=is_put)
    if future is None:
        return _in_shares_of(option, time, Proceeds(Kind.PREMIUM, value_date, units=units, delivery_cash=cash))
    return Proceeds(Kind.PREMIUM, value_date, variation=cash, futures=units / future.multiplier, future=future)


def expiry_proceeds(market: Market, series: Series) -> Proceeds:
    """The same as `at_expiry`, but where that leaves futures that have expired too, what those leave."""
    days = series.listing.definition.settlement_days
    own = at_expiry(market, series, days)
    if own.future is None or not own.future.quote.expired:
        return own
    then, futures, cash = at_expiry(market, own.future, days), own.futures, own.variation  # bought at the strike
    return replace(
        then,
        cost_kind=Kind.PREMIUM,
        units=futures * then.units,
        delivery_cash=futures * then.delivery_cash + cash * (then.cost_kind == Kind.DELIVERY),
        expiry_cash=futures * then.expiry_cash + cash * (then.cost_kind == Kind.EXPIRY),
        variation=futures * then.variation + cash * (then.cost_kind == Kind.VARIATION),
    )


def _linear_proceeds(series: Series, mark: float, value_date: date, *, in_cash: bool) -> Proceeds:
    value, is_known = mark * series.unit_value, not math.isnan(mark)
    if in_cash:
        return Proceeds(Kind.EXPIRY, value_date, is_known, expiry_cash=value)
    if series.kind == Kind.FORWARD:  # delivered at its trade price
        return Proceeds(Kind.DELIVERY, value_date, units=series.multiplier, last_mark=mark)
    units, cash = oslo_expiry.delivery(mark, series.multiplier, series.unit_value)
    return Proceeds(Kind.VARIATION, value_date, is_known, units, cash, variation=value, last_mark=mark)


def is_physical(series: Series) -> bool:
    return series.definition is None or series.kind == Kind.LOAN or series.definition.settlement == "physical"


def _is_put(series: Series) -> bool:
    return series.kind == Kind.OPTION and series.definition is not None and series.definition.right == "put"


def _strike(option: Series) -> float:
    return (option.definition and option.definition.strike) or 0.0


def delivered_units(market: Market, series: Series) -> float:
    """What one long contract adds to the exposure that position limits look at."""
    future = market.future_under(series)
    is_delivered = is_physical(series) and (future is None or is_physical(future))
    return nasdaq_position_limits.units_per_contract(
        series.multiplier, is_physical=is_delivered, is_put=_is_put(series)
    )
