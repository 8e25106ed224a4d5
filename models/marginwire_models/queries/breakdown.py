"""An account's margin by underlying and by position. At every level the parts add up to their total exactly."""

import math
from typing import Any

import numpy as np

from marginwire_models.book.figures import FIGURES
from marginwire_models.book.underlying_book import UnderlyingBook
from marginwire_models.margin.holdings import value_holdings
from marginwire_models.market.series import Kind, dropped_from
from marginwire_models.numerics.money import MICRO, apportion, decimals_of, in_proportion, money_text, plain_number
from marginwire_models.otc.book import OtcBook
from marginwire_models.otc.breakdown import otc_books_of, otc_positions
from marginwire_models.otc.state import State
from marginwire_models.pricing import PRICE_STEPS, PRICES, ROW
from marginwire_models.rules import oslo_riva, scenario_grid, six_initial_margin

Row = dict[str, Any]
Detail = bool | str  # for every underlying or none, or for one: by its id, or "" for the largest clean IM
Amounts = dict[str, int]

SUMMED = ("market_value", "receivables", "unsettled", "change_value")
VOLATILITIES = ("down", "unchanged", "up")


def books_of(state: State, slot: int) -> list[UnderlyingBook]:
    return [book for name, book in sorted(state.books.items()) if book.holds(slot) and not state.is_suspended(name)]


def amounts_by_underlying(
    state: State, slot: int, books: list[UnderlyingBook], otc_books: list[OtcBook]
) -> list[Amounts]:
    """In minor units. `margin` is the underlying's part of the total, before that is floored at 0."""
    figures = dict(zip(FIGURES, state.accounts.figures[slot].tolist(), strict=True))
    figures["otc_im"] = figures["clean_im"] - figures["change_value"]
    per_minor = int(state.accounts.table["fine_per_minor"][slot])
    cells = [
        dict(zip(SUMMED, book.positions.cells[list(SUMMED)][book.positions.cell_of[slot]].item(), strict=True))
        for book in books
    ]
    for otc_book in otc_books:
        cell = otc_book.cells[otc_book.cell_of[slot]]
        cells.append({"unsettled": int(cell["unsettled"]), "otc_im": int(cell["im"])})
    columns = {
        name: apportion(figures[name], [each.get(name, 0) / per_minor for each in cells])
        for name in (*SUMMED, "otc_im")
    }
    columns["clean_im"] = [
        listed + otc for listed, otc in zip(columns["change_value"], columns.pop("otc_im"), strict=True)
    ]
    for name in ("im_lambda", "im_rc"):
        columns[name] = in_proportion(figures[name], columns["clean_im"])
    columns["im_concentration"] = _concentration_parts(state, slot, books, columns["change_value"]) + [0] * len(
        otc_books
    )
    rows = [dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True)]
    for row in rows:
        row["riva"] = oslo_riva.riva(row["change_value"], row["market_value"], row["receivables"])
        row["im"] = row["clean_im"] + row["im_lambda"] + row["im_rc"]
        row["margin"] = six_initial_margin.net_margin(
            row["im"], row["im_concentration"], row["market_value"], row["receivables"], row["unsettled"]
        )
    return rows


def _concentration_parts(state: State, slot: int, books: list[UnderlyingBook], clean: list[int]) -> list[int]:
    parts = [0] * len(books)
    for group, add_on in state.concentration.add_ons(slot).items():
        places = [place for place, book in enumerate(books) if book.market_group in (group, dropped_from(group))]
        for place, part in zip(places, in_proportion(add_on, [clean[place] for place in places]), strict=True):
            parts[place] = part
    return parts


def by_underlying(state: State, slot: int, *, with_positions: Detail) -> list[Row]:
    """Amounts are in the account's currency."""
    decimals, books, otc_books = (
        decimals_of(state.accounts.definitions[slot].currency),
        books_of(state, slot),
        otc_books_of(state, slot),
    )
    parts = amounts_by_underlying(state, slot, books, otc_books)
    rows: list[Row] = [
        {"underlying": book.listing.id, "market_group": book.listing.definition.market_group} for book in books
    ]
    rows += [{"underlying": book.name, "market_group": None, "otc": True} for book in otc_books]
    if isinstance(with_positions, str) and rows and all(row["underlying"] != with_positions for row in rows):
        with_positions = max(zip(rows, parts, strict=True), key=lambda each: each[1]["clean_im"])[0]["underlying"]
    for place, (row, amounts) in enumerate(zip(rows, parts, strict=True)):
        row |= {name: money_text(amount, decimals) for name, amount in amounts.items()}
        if with_positions in (True, row["underlying"]) and place < len(books):
            row |= _scenarios(state, books[place], slot, amounts)
        elif with_positions in (True, row["underlying"]):
            row |= otc_positions(state, otc_books[place - len(books)], slot, amounts)
    return rows


def _scenarios(state: State, book: UnderlyingBook, slot: int, amounts: Amounts) -> Row:
    underlying, currency = book.listing.definition, state.accounts.definitions[slot].currency
    rate, decimals = state.market.fx.rate(underlying.currency, currency), decimals_of(currency)
    to_minor = 0.0 if math.isnan(rate) else rate * 10**decimals
    holdings = book.positions.of_account(slot)
    values = value_holdings(holdings, book.table)
    gains = values[:, :1] * book.rows[holdings["series"]] * to_minor
    grid = gains.sum(axis=0).reshape(len(VOLATILITIES), -1)
    # Where volatility does not matter, the unchanged one is named.
    volatility, step = min(
        np.ndindex(3, PRICES), key=lambda point: (grid[point], abs(point[0] - 1), abs(point[1] - 15))
    )
    losses = -gains[:, volatility * (ROW // 3) + step] * (amounts["change_value"] > 0)
    parts = [*(values[:, 1:].T * to_minor).tolist(), losses.tolist()]
    columns = {name: apportion(amounts[name], part) for name, part in zip(SUMMED, parts, strict=True)}
    positions = [
        _position(book, holding) | {name: money_text(column[place], decimals) for name, column in columns.items()}
        for place, holding in enumerate(holdings)
        if holding["bought"] != holding["sold"] or values[place].any()
    ]
    spot = book.listing.quote.price
    move = (
        spot if math.isnan(spot) else scenario_grid.price_move(spot, underlying.price_range, underlying.min_price_move)
    )
    return {
        "underlying_currency": underlying.currency,
        "fx_rate": _number(rate),
        "price": _number(spot),
        "price_range": underlying.price_range,
        "price_move": _number(move),
        "volatility_range": underlying.volatility_range,
        "worst": {
            "step": step - PRICES // 2,
            "price": _number(spot + float(PRICE_STEPS[step]) * move),
            "volatility": VOLATILITIES[volatility],
        },
        "grid": np.round(grid[:, :PRICES] / 10**decimals, decimals).tolist(),
        "positions": sorted(positions, key=lambda each: (-float(each["change_value"]), each["instrument"])),
    }


def _position(book: UnderlyingBook, holding: np.void) -> Row:
    series, row = book.series[holding["series"]], book.table[holding["series"]]
    has_mark = row["priced"] and row["kind"] < Kind.EXPIRED
    return {
        "instrument": series.id,
        "kind": "expired" if series.quote.expired else series.kind.name.lower(),
        "quantity": plain_number(int(holding["bought"] - holding["sold"]) / MICRO),
        "mark": _number(row["mark"] / series.unit_value) if has_mark else None,
        "volatility": _number(series.quote.volatility),
    }


def _number(value: float) -> float | None:
    return None if math.isnan(value) else float(f"{value:.10g}")
