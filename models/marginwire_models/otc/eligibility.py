"""Checking an OTC trade against the novation criteria, and laying out its cash flows if it passes."""

from marginwire_models.market.calendars import Calendars
from marginwire_models.otc.cash_flows import cash_flows
from marginwire_models.otc.conventions import CURRENCIES, days_in_year, index_of
from marginwire_models.otc.portfolio import Cleared
from marginwire_models.otc.schedules import business_day_convention
from marginwire_models.rules.eurex_novation import (
    LEAST_NOTIONAL,
    LONGEST_FRA_YEARS,
    LONGEST_YEARS,
    MOST_NOTIONAL,
    PRODUCTS,
    is_too_long,
)
from marginwire_schemas.inputs import OtcTrade


class NotEligible(Exception):
    pass


def clear(trade: OtcTrade, today: int, calendars: Calendars) -> Cleared:
    """Flows up to today stay between the original parties."""
    require_eligible(trade, today)
    cleared = Cleared(trade, b"", paid_through=today)
    cleared.keep_unpaid(cash_flows(trade, calendars.of(trade.currency)))
    if not cleared.flows:
        raise NotEligible("`start` and `end` leave no payment after today")
    return cleared


def require_eligible(trade: OtcTrade, today: int) -> None:
    product, index = trade.product.lower(), index_of(trade.index)
    if business_day_convention(trade) is None:
        raise NotEligible(
            f"`business_day_convention` {trade.business_day_convention} is not following, modified_following "
            "or preceding"
        )
    if product not in PRODUCTS:
        raise NotEligible(f"`product` {trade.product} is not one of {', '.join(PRODUCTS)}")
    if trade.currency not in CURRENCIES:
        raise NotEligible(f"`currency` {trade.currency} is not one of {', '.join(CURRENCIES)}")
    if index is None or index.currency not in (None, trade.currency):
        raise NotEligible(f"`index` {trade.index} is not a known {trade.currency} index")
    if trade.stub_index and not ((stub := index_of(trade.stub_index)) and stub.currency in (None, trade.currency)):
        raise NotEligible(f"`stub_index` {trade.stub_index} is not a known {trade.currency} index")
    if product == "fra" and (trade.stub_index or trade.payment_lag or trade.fixed_payment_lag):
        raise NotEligible("`stub_index` and `payment_lag` are terms of swaps, not of a FRA")
    if product == "ois" and not index.is_overnight:
        raise NotEligible(f"`index` {trade.index} is not an overnight index, which an OIS needs")
    money_market = f"ACT/{days_in_year(trade.currency, index.name)}"
    if product == "fra" and {trade.fixed_day_count, trade.floating_day_count} - {None, money_market}:
        raise NotEligible(f"`fixed_day_count` and `floating_day_count` of a FRA must be its index's, {money_market}")
    if not LEAST_NOTIONAL <= trade.notional <= MOST_NOTIONAL:
        raise NotEligible(f"`notional` must be from {LEAST_NOTIONAL} to {MOST_NOTIONAL:g}; `direction` gives the side")
    if trade.end <= trade.start:
        raise NotEligible("`end` is not after `start`")
    years = LONGEST_FRA_YEARS if product == "fra" else LONGEST_YEARS
    if is_too_long(trade.end.toordinal() - today, years):
        raise NotEligible(f"`end` is more than {years} years away")
