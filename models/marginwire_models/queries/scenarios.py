"""One underlying of an account: its scenarios, its charges, and each position's part in its figures."""

import math
from typing import Any

import numpy as np

from marginwire_models.book.underlying_book import UnderlyingBook
from marginwire_models.margin.holdings import value_holdings
from marginwire_models.market.charge_rows import EXTREME_DOWN, EXTREME_UP, FIRST_EXPIRY, is_live_option
from marginwire_models.market.series import Kind
from marginwire_models.numerics.arrays import Floats, Table
from marginwire_models.numerics.money import MICRO, apportion, decimals_of, money_text, plain_number
from marginwire_models.otc.state import State
from marginwire_models.pricing import PRICES, ROW
from marginwire_models.rules import charges, scenario_grid

SUMMED = ("market_value", "receivables", "unsettled", "change_value")
VOLATILITIES = ("down", "unchanged", "up")
STEPS = scenario_grid.STEPS_EACH_WAY

Row = dict[str, Any]


def scenarios_of(state: State, book: UnderlyingBook, slot: int, amounts: dict[str, int]) -> Row:
    underlying, currency = book.listing.definition, state.accounts.definitions[slot].currency
    rate, decimals = state.market.fx.rate(underlying.currency, currency), decimals_of(currency)
    to_minor = 0.0 if math.isnan(rate) else rate * 10**decimals
    holdings = book.positions.of_account(slot)
    values = value_holdings(holdings, book.table)
    gains = values[:, :1] * book.rows[holdings["series"]] * to_minor
    grid = gains.sum(axis=0).reshape(len(VOLATILITIES), -1)
    # Where volatility does not matter, the unchanged one is named.
    points = {(level, step - STEPS): gains[:, level * (ROW // 3) + step] for level, step in np.ndindex(3, PRICES)}
    volatility, step = min(points, key=lambda at: (grid[at[0], at[1] + STEPS], abs(at[0] - 1), abs(at[1])))
    extremes = _extremes(book, holdings, values[:, 0] * to_minor)
    worst: tuple[int, float, Floats] = volatility, step, points[volatility, step]
    is_extreme = False
    for extreme_step, each in extremes.items():
        if each.sum() < worst[2].sum():
            worst, is_extreme = (1, extreme_step, each), True
    losses = -worst[2] * (worst[2].sum() < 0)
    added = _charges(book, holdings, values[:, 0] * to_minor, float(losses.sum()))
    parts = [[*part, *[0.0] * len(added)] for part in (values[:, 1:].T * to_minor).tolist()]
    parts.append([*losses.tolist(), *added.values()])
    columns = {name: apportion(amounts[name], part) for name, part in zip(SUMMED, parts, strict=True)}
    rows = {
        place: _position(book, holding)
        for place, holding in enumerate(holdings)
        if holding["bought"] != holding["sold"] or values[place].any()
    }
    nothing = {"kind": "charge", "quantity": 0, "mark": None, "volatility": None}
    rows |= {place: {"instrument": name} | nothing for place, name in enumerate(added, len(holdings))}
    positions = [
        row | {name: money_text(column[place], decimals) for name, column in columns.items()}
        for place, row in rows.items()
    ]
    spot = move = book.listing.quote.price
    if not math.isnan(spot):
        move = scenario_grid.price_move(spot, underlying.price_range, underlying.min_price_move)

    def point(step: float, *, is_extreme: bool) -> Row:
        price = spot + step / STEPS * move
        price = max(price, 0.0) if is_extreme and underlying.kind != "commodity" else price
        return {"step": plain_number(step), "price": _number(price)}

    return {
        "underlying_currency": underlying.currency,
        "fx_rate": _number(rate),
        "price": _number(spot),
        "price_range": underlying.price_range,
        "price_move": _number(move),
        "volatility_range": underlying.volatility_range,
        "look_ahead_days": underlying.look_ahead_days,
        "extreme_cover": underlying.extreme_cover,
        "worst": point(worst[1], is_extreme=is_extreme) | {"volatility": VOLATILITIES[worst[0]], "extreme": is_extreme},
        "grid": np.round(grid[:, :PRICES] / 10**decimals, decimals).tolist(),
        "extremes": [
            point(step, is_extreme=True) | {"gain": round(float(each.sum()) / 10**decimals, decimals)}
            for step, each in extremes.items()
        ],
        "positions": sorted(positions, key=lambda each: (-float(each["change_value"]), each["instrument"])),
    }


def _extremes(book: UnderlyingBook, holdings: Table, sizes: Floats) -> dict[float, Floats]:
    """By step: each holding's gain, as far as it counts."""
    if not (book.charge_rows and (step := book.listing.definition.extreme_move * STEPS)):
        return {}
    extras = book.charge_rows.extras[holdings["series"]]
    return {-step: sizes * extras[:, EXTREME_DOWN], step: sizes * extras[:, EXTREME_UP]}


def _charges(book: UnderlyingBook, holdings: Table, sizes: Floats, loss: float) -> dict[str, float]:
    """What each adds to the worst loss."""
    if book.charge_rows is None:
        return {}
    terms, extras = book.listing.definition, book.charge_rows.extras[holdings["series"]]
    deltas, series = sizes @ extras[:, FIRST_EXPIRY:], book.table[holdings["series"]]
    written = -float(np.minimum(sizes, 0) @ (series["unit_value"] * [is_live_option(each) for each in series]))
    calendar = charges.calendar_charge(np.abs(deltas).sum(), deltas.sum(), terms.calendar_spread)
    change_value = charges.charged_change_value(loss, calendar, written * terms.short_option_minimum)
    added = {"calendar spread": float(calendar), "short option minimum": float(change_value - (loss + calendar))}
    return {name: amount for name, amount in added.items() if amount > 1e-6}


def _position(book: UnderlyingBook, holding: np.void) -> Row:
    series, row = book.series[holding["series"]], book.table[holding["series"]]
    has_mark = row["priced"] and row["kind"] < Kind.EXPIRED
    return {
        "instrument": series.id,
        "kind": "expired" if series.quote.expired else series.kind.name.lower(),
        "quantity": plain_number(int(holding["bought"] - holding["sold"]) / MICRO),
        "mark": _number(round(row["mark"] / series.unit_value, 10)) if has_mark else None,
        "volatility": _number(series.quote.volatility),
    }


def _number(value: float) -> float | None:
    return None if math.isnan(value) else float(f"{value:.10g}")
