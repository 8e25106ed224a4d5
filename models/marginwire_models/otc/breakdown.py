"""An account's OTC trades in one currency: each one's part in the IM and in the unsettled cash."""

import math

import numpy as np

from marginwire_models.numerics.money import apportion, decimals_of, money_text, plain_number
from marginwire_models.otc.book import OtcBook
from marginwire_models.otc.curves import joined
from marginwire_models.otc.state import State
from marginwire_models.rules.otc_initial_margin import basis_margin


def otc_books_of(state: State, slot: int) -> list[OtcBook]:
    held = ((book, book.portfolios.get(slot)) for _, book in sorted(state.otc.at_work().items()))
    return [
        book
        for book, each in held
        if each and (each.trades or each.payments or each.unpaid or each.held_interest or each.unpublished)
    ]


def otc_positions(state: State, book: OtcBook, slot: int, amounts: dict[str, int]) -> dict[str, object]:
    currency, trades = (
        state.accounts.definitions[slot].currency,
        [each for _, each in sorted(book.portfolios[slot].trades.items())],
    )
    rate, decimals = state.market.fx.rate(book.currency, currency), decimals_of(currency)
    to_minor = 0.0 if math.isnan(rate) else rate * 10**decimals
    packed = joined([book.curves.open_flows(each)[0] for each in trades])
    values, gains = book.curves.value(*packed, book.shocks)
    scenario = int(np.argsort(gains.sum(axis=0), kind="stable")[book.shocks.rank])
    losses = -gains[:, scenario] * (gains[:, scenario].sum() < 0)
    basis = basis_margin(book.curves.basis_gains(*packed, book.basis_range).sum(axis=2, keepdims=True))[0]
    today = (values - [each.model_value for each in trades]) * to_minor
    unsettled = apportion(amounts["unsettled"], [*today.tolist(), amounts["unsettled"] - float(today.sum())])
    margins = apportion(amounts["clean_im"] - amounts["fx_im"], [*(losses * to_minor).tolist(), 0, basis * to_minor])
    rows = [
        {
            "instrument": each.trade.trade_id,
            "kind": f"{each.trade.product}, {each.trade.direction} {each.trade.fixed_rate:.3%} to {each.trade.end}",
            "quantity": plain_number(each.notional),
            "mark": round(value, decimals_of(book.currency)),
        }
        for each, value in zip(trades, values.tolist(), strict=True)
    ]
    rows.append({"instrument": f"{book.name} payments", "kind": "due", "quantity": 0, "mark": None})
    rows += [{"instrument": each, "kind": "charge", "quantity": 0, "mark": None} for each in ("basis", "currency risk")]
    nothing = dict.fromkeys(("market_value", "receivables", "change_value"), money_text(0, decimals))
    positions = [
        row
        | nothing
        | {"volatility": None, "unsettled": money_text(cash, decimals), "clean_im": money_text(im, decimals)}
        for row, cash, im in zip(rows, [*unsettled, 0, 0], [*margins, amounts["fx_im"]], strict=True)
        if row["quantity"] or cash or im
    ]
    about = {"underlying_currency": book.currency, "fx_rate": None if math.isnan(rate) else rate}
    return about | {"worst": {"scenario": scenario + 1, "of": gains.shape[1]}, "positions": positions}
