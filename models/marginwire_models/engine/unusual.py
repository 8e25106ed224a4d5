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
from marginwire_models.numerics.money import decimals_of
from marginwire_models.otc.conventions import index_name, index_of
from marginwire_models.otc.state import State
from marginwire_models.rules import suspects
from marginwire_schemas import inputs

DEPOSIT_RATIO = 10  # of a new balance to the one before
NOTIONAL_SHARE = 0.1  # that one close pays on a swap
_OFFICIAL: dict[type[inputs.Input], str] = {
    inputs.FinalPrice: "final",
    inputs.SettlementPrice: "settlement",
    inputs.Delisting: "offer",
}
FIXING_DAYS = 7  # in which to look for the fixing before


def _official_price(state: State, event: inputs.FinalPrice | inputs.SettlementPrice | inputs.Delisting) -> str | None:
    market, time = state.market, event.time.timestamp()
    if isinstance(event, inputs.SettlementPrice):
        time = min(time, market.calendar.instant(event.date, "23:59:59"))
    name = event.underlying if isinstance(event, inputs.Delisting) else event.instrument
    series = market.series_at(name, time)
    if not (listing := series.listing if series else market.listings.get(name)) or getattr(event, "cancelled", False):
        return None
    tick = (series and future_mark_at(series, time)) or last_price(listing, listing.prices, time)
    price = listing.past.price_now(event.price, time)
    if tick and suspects.is_beyond(price - tick.price, limit_from(market, listing, tick.price)):
        return f"the {_OFFICIAL[type(event)]} price of {name} is {price:.10g}, and its last price was {tick.price:.10g}"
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
    slot, what = state.accounts.margin_slots.get((event.member, event.margin_account), -1), event.margin_account
    before, valued = (
        pledges.row(slot)[["quantity", "unit_value"]].item() if pledges and slot in pledges.row_of else (0, math.nan)
    )
    price = listing.quote.price * listing.definition.price_scale if listing else 1.0
    if event.quantity and (value := event.unit_value):
        for known, most in (price, 1 + suspects.LEAST_SHARE), (valued, EASED_BY):
            if value > known * most:
                rise = f"a `unit_value` of {value:.10g}, up from {known:.10g}"
                return f"margin account {what} pledges {event.asset} at {rise}"
    if event.quantity >= before * DEPOSIT_RATIO > 0:
        return (
            f"the {event.asset} balance of margin account {what} has gone from {before:.15g} to {event.quantity:.15g}"
        )
    return None


def _deposit(state: State, event: inputs.Deposit) -> str | None:
    slot = state.accounts.margin_slots.get((event.member, event.margin_account), -1)
    before = state.collateral.balance(slot, event.asset)
    if event.quantity >= before * DEPOSIT_RATIO > 0:
        return f"margin account {event.margin_account} deposits {event.quantity:.15g} {event.asset}, on {before:.15g}"
    return None


def _otc_valuation(state: State, event: inputs.OtcValuation) -> str | None:
    cleared = state.otc.find(state.accounts.slots.get((event.member, event.account), -1), event.trade_id)
    if cleared is None:
        return None
    change = event.mtm - cleared.mtm[0] / 10 ** decimals_of(cleared.trade.currency)
    if (largest := max(change, event.cash_flow or 0, key=abs)) and abs(
        largest
    ) > NOTIONAL_SHARE * cleared.trade.notional:
        return f"the valuation of {event.trade_id} pays {largest:.15g}, on a notional of {cleared.trade.notional:.15g}"
    return None


def _termination(state: State, event: inputs.OtcTermination) -> str | None:
    """Its fee takes the place of the value that ends."""
    cleared = state.otc.find(state.accounts.slots.get((event.member, event.account), -1), event.trade_id)
    if not cleared or not (left := cleared.notional) or event.termination_id in cleared.terminations:
        return None
    ended = event.notional or left
    if abs(event.fee - (value := cleared.model_value * ended / left)) > NOTIONAL_SHARE * ended:
        return f"the `fee` for ending {event.trade_id} is {event.fee:.10g}, and its last value was {value:.10g}"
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


def _curve(state: State, event: inputs.Curve) -> str | None:
    """A swap whose index has no curve is projected on its currency's, so a mistyped name would pass unseen."""
    if event.index is None or (event.currency, event.index) in state.market.curves:
        return None
    if (index := index_of(event.index)) and index.currency in (None, event.currency):
        return None
    return f"`index` {event.index} is not a known {event.currency} index, so no trade is valued on this curve"


def _curve_scenarios(state: State, event: inputs.CurveScenarios) -> str | None:
    held = book.scenarios if (book := state.otc.books.get(event.currency)) else None
    before, after = (float(np.abs(each.shifts).max()) if each else math.nan for each in (held, event))
    if held and event.time >= held.time and after < before / EASED_BY:
        return f"the largest shift in the {event.currency} curve scenarios has gone from {before:.4g} to {after:.4g}"
    if held and event.time >= held.time and 0 < event.basis_range < held.basis_range / EASED_BY:
        return f"the {event.currency} `basis_range` has gone from {held.basis_range:.4g} to {event.basis_range:.4g}"
    return None


def _offset_group(state: State, event: inputs.OffsetGroup) -> str | None:
    held = state.offsets.definitions.get(event.group)
    if held and held.underlyings and event.time >= held.time and 1 - event.allowance < (1 - held.allowance) / EASED_BY:
        return f"the `allowance` of offset group {event.group} has gone from {held.allowance:g} to {event.allowance:g}"
    return None


CHECKS: dict[type[inputs.Input], Callable[[State, Any], str | None]] = {
    **dict.fromkeys(_OFFICIAL, _official_price),
    inputs.OtcTermination: _termination,
    inputs.Fixing: _fixing,
    inputs.Collateral: _collateral,
    inputs.Deposit: _deposit,
    inputs.Lambda: _lambda,
    inputs.OtcValuation: _otc_valuation,
    inputs.OffsetGroup: _offset_group,
    inputs.ConcentrationLimit: _concentration_limit,
    inputs.Curve: _curve,
    inputs.CurveScenarios: _curve_scenarios,
}
