"""A series as a row of a SERIES table, which is what kernels know of it."""

import math
from typing import Any

import numpy as np

from marginwire_models.market.market import Market
from marginwire_models.market.proceeds import delivered_units, expiry_proceeds
from marginwire_models.market.series import Kind, Listing, Quote, Series
from marginwire_models.market.valuation import SERIES, fill_gains, fill_terms
from marginwire_models.numerics.arrays import Floats, Slots, Table
from marginwire_models.pricing import ROW, TERMS, Cache, scenario_values
from marginwire_models.rules import marks

_NO_QUOTE, _OPTION = Quote(), Kind.OPTION
_FUTURE_FIELDS = ("future_price", "future_time", "future_anchor", "future_dividends", "future_expiry")
NO_VALUES = np.zeros((0, 16))
_FIRST = np.zeros(1, np.int64)


def row_of(market: Market, series: Series) -> Any:
    return _expired_row(market, series) if series.quote.expired else _live_row(market, series)


def _future_fields(future: Series) -> tuple[float, ...]:
    quote = _NO_QUOTE if future.kind == Kind.OPTION else future.quote
    return quote.price, quote.price_time, quote.anchor, quote.dividends, future.expiry


def _live_row(market: Market, series: Series) -> tuple[Any, ...]:
    terms, quote, under = series.definition, series.quote, market.future_under(series)
    price_time, volatility, is_suspect = quote.price_time, quote.volatility, False
    if series.listing.suspected:
        is_suspect = quote.is_suspect or (under is not None and under.quote.is_suspect)
        if market.shows_trusted:
            price_time = price_time if math.isnan(quote.trusted_price) else -math.inf
            volatility = volatility if math.isnan(quote.trusted_volatility) else quote.trusted_volatility
    return (
        *(series.key, series.kind, series.unit_value, delivered_units(market, series), series.expiry),
        *((terms and terms.strike) or 0.0, quote.price, price_time, volatility),
        *_future_fields(under or series),
        *(0.0, 0.0, 0.0, 0, False),
        terms is not None and terms.right == "call",
        terms is not None and terms.exercise == "american",
        terms is not None and terms.model == "normal",
        *(under is not None, quote.not_implied, quote.implied_apart, is_suspect, False, 0),
        *(0.0, 0.0, 0.0, 0.0),
    )


def _expired_row(market: Market, series: Series) -> np.void:
    proceeds, row = expiry_proceeds(market, series), np.zeros(1, SERIES)[0]
    row["key"], row["kind"], row["expiry"] = series.key, Kind.EXPIRED, math.inf
    row["cost_kind"], row["unresolved"] = proceeds.cost_kind, not proceeds.is_known
    if not proceeds.is_known:
        row["delivered_units"] = delivered_units(market, series)
    elif future := proceeds.future:
        row["on_future"], row["unit_value"] = True, proceeds.futures * future.unit_value
        row["suspect"] = future.quote.is_suspect
        row["delivered_units"] = proceeds.futures * delivered_units(market, future)
        for field, value in zip(_FUTURE_FIELDS, _future_fields(future), strict=True):
            row[field] = value
    else:
        row["unit_value"] = proceeds.units * series.listing.definition.price_scale
        row["delivered_units"], row["future_price"] = proceeds.units, proceeds.last_mark
    if proceeds.is_known:
        row["fixed_value"], row["fixed_receivable"] = proceeds.delivery_cash, proceeds.expiry_cash
        row["fixed_unsettled"] = proceeds.variation
    result: np.void = row
    return result


def base_price(market: Market, series: Series) -> float:
    """A future's or forward's mark, or the price that an option is on; NaN without one."""
    spot, future = series.listing.quote, market.future_under(series)
    if series.kind is _OPTION and not future:
        return spot.price
    series = future if future and future.is_linear else series
    if series.is_linear and not math.isnan((own := series.quote).price):
        if math.isnan(spot.price):
            return own.price
        return marks.future_mark(own.price, own.price_time, own.anchor, spot.price, spot.price_time, own.dividends)
    terms, inputs = np.zeros(1, TERMS), market.pricing_inputs(series.listing)
    fill_terms(np.array([_live_row(market, series)], SERIES), _FIRST, *inputs, terms)
    return float(terms["spot"][0])


def mark_of(market: Market, series: Series) -> float:
    """In the units that it is quoted in, whether or not anybody holds it; NaN without one."""
    table, terms, rows = np.array([_live_row(market, series)], SERIES), np.zeros(1, TERMS), np.zeros((1, ROW))
    revalue(market, series.listing, table, _FIRST, terms, Cache(), rows)
    return float(table["mark"][0]) / series.unit_value if table["priced"][0] else math.nan


def revalue(
    market: Market, listing: Listing, table: Table, slots: Slots, terms: Table, cache: Cache, rows: Floats
) -> None:
    """Bring these rows' marks and gains up to date."""
    conditions, curve, dividends = market.pricing_inputs(listing)
    options = fill_terms(table, slots, conditions, curve, dividends, terms)
    if len(options):
        scenario_values(terms, options, float(listing.definition.volatility_range), dividends, cache, rows)
    fill_gains(table, slots, conditions, terms, rows, NO_VALUES)
