"""An account's margin by underlying and by position. At every level the parts add up to their total exactly."""

from collections import Counter, defaultdict
from typing import Any

import numpy as np

from marginwire_models.book.figures import FIGURES
from marginwire_models.book.underlying_book import UnderlyingBook
from marginwire_models.margin.offsets import Group
from marginwire_models.market.series import dropped_from
from marginwire_models.numerics.money import apportion, decimals_of, in_proportion, money_text
from marginwire_models.otc.book import OtcBook
from marginwire_models.otc.breakdown import otc_books_of, otc_positions
from marginwire_models.otc.state import State
from marginwire_models.queries.scenarios import SUMMED, scenarios_of
from marginwire_models.rules import oslo_riva, six_initial_margin

Row = dict[str, Any]
Detail = bool | str  # for every underlying or none, or for one: by its id, or "" for the largest clean IM
Amounts = dict[str, int]


def books_of(state: State, slot: int) -> list[UnderlyingBook]:
    return [book for name, book in sorted(state.books.items()) if book.holds(slot) and not state.is_suspended(name)]


def amounts_by_underlying(
    state: State, slot: int, books: list[UnderlyingBook], otc_books: list[OtcBook]
) -> list[Amounts]:
    """In minor units. `margin` is the underlying's part of the total, before that is floored at 0."""
    figures = dict(zip(FIGURES, state.accounts.figures[slot].tolist(), strict=True))
    figures["otc_im"] = figures["clean_im"] - figures["change_value"] + figures["offset_credit"] - figures["fx_im"]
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
    credits = _credit_parts(state, slot, books) + [0.0] * len(otc_books)
    currencies = [each.listing.definition.currency for each in books] + [each.currency for each in otc_books]
    columns["offset_credit"] = in_proportion(figures["offset_credit"], credits)
    columns["fx_im"] = in_proportion(figures["fx_im"], _currency_risk_parts(state, slot, currencies, cells))
    parts = (columns[name] for name in ("change_value", "offset_credit", "fx_im"))
    columns["clean_im"] = list(map(six_initial_margin.clean_initial_margin, *parts, columns.pop("otc_im")))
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


def _credit_parts(state: State, slot: int, books: list[UnderlyingBook]) -> list[float]:
    """A group's credit goes to its underlyings by their change values above their short option minimums."""
    groups = [state.offsets.group_of.get(book.listing.id) for book in books]
    rooms = [
        float(group.legs["room"][group.legs_of[book.listing.id][slot]]) if group else 0.0
        for book, group in zip(books, groups, strict=True)
    ]
    totals: defaultdict[Group | None, float] = defaultdict(float)
    for group, room in zip(groups, rooms, strict=True):
        totals[group] += room
    return [x.credit_of(slot) * room / totals[x] if x and room else 0.0 for x, room in zip(groups, rooms, strict=True)]


def _currency_risk_parts(state: State, slot: int, currencies: list[str], cells: list[Amounts]) -> list[float]:
    """A value that lies against the net of its currency lowers the risk, so its part is negative."""
    own, values = state.accounts.definitions[slot].currency, [sum(x.get(name, 0) for name in SUMMED[:3]) for x in cells]
    net: Counter[str] = Counter()
    for currency, value in zip(currencies, values, strict=True):
        net[currency] += value if currency != own else 0
    return [float(value * np.sign(float(net[currency]))) for currency, value in zip(currencies, values, strict=True)]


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
        {"underlying": book.listing.id, "market_group": book.listing.definition.market_group}
        | {"offset_group": group.definition.group if (group := state.offsets.group_of.get(book.listing.id)) else None}
        for book in books
    ]
    rows += [{"underlying": book.name, "market_group": None, "offset_group": None, "otc": True} for book in otc_books]
    if isinstance(with_positions, str) and rows and all(row["underlying"] != with_positions for row in rows):
        with_positions = max(zip(rows, parts, strict=True), key=lambda each: each[1]["clean_im"])[0]["underlying"]
    for place, (row, amounts) in enumerate(zip(rows, parts, strict=True)):
        row |= {name: money_text(amount, decimals) for name, amount in amounts.items()}
        if with_positions in (True, row["underlying"]) and place < len(books):
            row |= scenarios_of(state, books[place], slot, amounts)
        elif with_positions in (True, row["underlying"]):
            row |= otc_positions(state, otc_books[place - len(books)], slot, amounts)
    return rows
