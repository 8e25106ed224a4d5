"""Figures that must be believed, since they are official, but that look like a slip of the hand. Each gives a notice.

A check looks at the state before its event is applied, and its words go out only if the event then is.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from marginwire_models.engine.parameters import EASED_BY
from marginwire_models.market.marks import future_mark_at, last_price
from marginwire_models.market.suspects import limit_from
from marginwire_models.otc.conventions import index_name
from marginwire_models.otc.state import State
from marginwire_models.rules import suspects
from marginwire_schemas import inputs

DEPOSIT_RATIO = 10  # of a new balance to the one before
FIXING_DAYS = 7  # in which to look for the fixing before


def _final_price(state: State, event: inputs.FinalPrice) -> str | None:
    market, time = state.market, event.time.timestamp()
    series = market.series_at(event.instrument, time)
    if not (listing := series.listing if series else market.listings.get(event.instrument)):
        return None
    tick = (series and future_mark_at(series, time)) or last_price(listing, listing.prices, time)
    price = listing.past.price_now(event.price, time)
    if tick and suspects.is_beyond(price - tick.price, limit_from(market, listing, tick.price)):
        return f"the final price of {event.instrument} is {price:.10g}, and its last price was {tick.price:.10g}"
    return None


def _fixing(state: State, event: inputs.Fixing) -> str | None:
    days = range(event.date.toordinal(), event.date.toordinal() - FIXING_DAYS - 1, -1)
    rates = (state.otc.fixings.rate(index_name(event.index), day) for day in days)
    last = next((each for each in rates if each is not None), event.rate)
    if suspects.is_beyond(event.rate - last, suspects.RATE_JUMP):
        return f"the {event.index} fixing of {event.date} is {event.rate:.10g}, and the last was {last:.10g}"
    return None


def _collateral(state: State, event: inputs.Collateral) -> str | None:
    pledges, listing = state.collateral.pledges.get(event.asset), state.market.listings.get(event.asset)
    what, slot = (
        f"margin account {event.margin_account}",
        state.accounts.margin_slots.get((event.member, event.margin_account)),
    )
    price = listing.quote.price * listing.definition.price_scale if listing else 1.0
    if event.quantity and event.unit_value and event.unit_value > price * (1 + suspects.LEAST_SHARE):
        return f"{what} pledges {event.asset} at a `unit_value` of {event.unit_value:.10g}; its price is {price:.10g}"
    before = float(pledges.row(slot)["quantity"]) if pledges and slot is not None and slot in pledges.row_of else 0.0
    if event.quantity >= before * DEPOSIT_RATIO > 0:
        return f"the {event.asset} balance of {what} has gone from {before:.15g} to {event.quantity:.15g}"
    return None


def _lambda(state: State, event: inputs.Lambda) -> str | None:
    held = state.accounts.lambdas.get(event.credit_group)
    if held and event.time >= held.time and max(event.value, 1) < held.value / EASED_BY:
        return f"the λ of {event.credit_group} has gone from {held.value:.4g} to {event.value:.4g}"
    return None


def _concentration_limit(state: State, event: inputs.ConcentrationLimit) -> str | None:
    limits = state.concentration.limits
    held = limits.get((event.market_group, event.applies_to)) or limits.get((event.market_group, "all"))
    if held is None or event.time < held.time:
        return None
    pairs = zip(held.tiers, event.tiers, strict=False)
    is_eased = any(new.up > old.up * EASED_BY or new.factor < old.factor / EASED_BY for old, new in pairs)
    if is_eased or len(event.tiers) < len(held.tiers) or (event.currency, event.scope) != (held.currency, held.scope):
        return f"the concentration limit of {event.market_group} has far easier tiers, or another currency or scope"
    return None


def _curve_scenarios(state: State, event: inputs.CurveScenarios) -> str | None:
    held = book.scenarios if (book := state.otc.books.get(event.currency)) else None
    before, after = (float(np.abs(each.shifts).max()) if each else math.nan for each in (held, event))
    if held and event.time >= held.time and after < before / EASED_BY:
        return f"the largest shift in the {event.currency} curve scenarios has gone from {before:.4g} to {after:.4g}"
    return None


CHECKS: dict[type[inputs.Input], Callable[[State, Any], str | None]] = {
    inputs.FinalPrice: _final_price,
    inputs.Fixing: _fixing,
    inputs.Collateral: _collateral,
    inputs.Lambda: _lambda,
    inputs.ConcentrationLimit: _concentration_limit,
    inputs.CurveScenarios: _curve_scenarios,
}
