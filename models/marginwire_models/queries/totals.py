"""Totals by member and by credit group, in one currency. One margin account's excess never hides another's deficit."""

from typing import Any

import numpy as np

from marginwire_models.book.figures import IM, IM_CONCENTRATION
from marginwire_models.engine.engine import Engine
from marginwire_models.market.fx import FxRates
from marginwire_models.numerics.arrays import Floats
from marginwire_models.queries.breakdown import Row
from marginwire_models.queries.reporting_currency import ReportingCurrency
from marginwire_schemas.fields import time_text

AMOUNTS = ("im", "requirement", "collateral", "excess", "deficit", "called")
COUNTS = ("margin_accounts", "calls")


class Totals:
    """With a member, that one's alone."""

    def __init__(self, member: str | None = None, currency: str | None = None) -> None:
        self.member, self._currency, self._fx, self._clock = member, currency, FxRates(), 0.0
        self._owners: list[tuple[str, str, str]] = []  # each margin account's member, credit group and currency
        self._columns = [np.zeros((0, len(AMOUNTS) + len(COUNTS) + 1))]

    def take(self, engine: Engine) -> None:
        accounts, self._fx, self._clock = (
            engine.state.accounts,
            engine.state.market.fx.copy(),
            max(engine.clock, self._clock),
        )
        slots = [slot for slot, each in enumerate(accounts.margin_accounts) if self.member in (None, each.member)]
        owners = [accounts.margin_accounts[slot] for slot in slots]
        self._owners += [(each.member, accounts.credit_group(each.member), each.currency) for each in owners]
        figures, margins = accounts.figures[: len(accounts.definitions)], accounts.margin_table[slots]
        margin_of = accounts.table["margin_account"][: len(figures)]
        im = np.bincount(margin_of, figures[:, IM] + figures[:, IM_CONCENTRATION], len(accounts.margin_accounts))[slots]
        collateral = (margins["collateral"] + margins["fine_per_minor"] // 2) // margins["fine_per_minor"]
        excess, called = collateral - margins["requirement"], margins["called"]
        amounts = im, margins["requirement"], collateral, np.maximum(excess, 0), np.maximum(-excess, 0), called
        is_incomplete = (margins["incomplete"] > 0) | (margins["suspect_pledges"] > 0)
        self._columns.append(np.column_stack([*amounts, np.ones(len(slots)), called > 0, is_incomplete]))

    def part(self) -> Any:
        return self._owners, np.concatenate(self._columns).tolist()

    def add(self, part: Any) -> None:
        self._owners += map(tuple, part[0])
        self._columns.append(np.array(part[1], float).reshape(-1, self._columns[0].shape[1]))

    def answer(self) -> Row:
        currency = ReportingCurrency(self._fx, [each[2] for each in self._owners], self._currency)
        columns = np.concatenate(self._columns)
        columns[:, : len(AMOUNTS)] = np.round(columns[:, : len(AMOUNTS)] * currency.factors[:, None])
        columns[:, -1] += ~currency.is_converted
        group_of = {member: group for member, group, _ in self._owners}
        members = _summed([each[0] for each in self._owners], columns, currency)
        groups = _summed([each[1] for each in self._owners], columns, currency)
        return {
            "time": time_text(self._clock) if self._clock else None,
            "currency": currency.code,
            "warnings": currency.warnings,
            "members": [{"member": name, "credit_group": group_of[name]} | row for name, row in members],
            "credit_groups": [] if self.member else [{"credit_group": name} | row for name, row in groups],
        }


def _summed(names: list[str], columns: Floats, currency: ReportingCurrency) -> list[tuple[str, Row]]:
    """The largest deficit first, and then the largest requirement."""
    unique, places = np.unique(np.array(names, object), return_inverse=True)
    sums = np.zeros((len(unique), columns.shape[1]))
    np.add.at(sums, places, columns)
    rows = []
    for place in np.lexsort((-sums[:, AMOUNTS.index("requirement")], -sums[:, AMOUNTS.index("deficit")])).tolist():
        *figures, incomplete = sums[place].tolist()
        row: Row = {name: currency.text(each) for name, each in zip(AMOUNTS, figures, strict=False)}
        row |= {name: int(each) for name, each in zip(COUNTS, figures[len(AMOUNTS) :], strict=True)}
        rows.append((unique[place], row | {"complete": not incomplete}))
    return rows
