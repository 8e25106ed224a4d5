"""A whole engine to try things on, with the past that a close needs, but with only some accounts' holdings."""

from collections.abc import Collection
from copy import copy
from typing import Any

import numpy as np

from marginwire_models.book.trade_memory import TradeMemory
from marginwire_models.book.underlying_book import UnderlyingBook
from marginwire_models.clearing.ledger import Ledger
from marginwire_models.engine import snapshot
from marginwire_models.engine.engine import Engine
from marginwire_models.numerics.arrays import Table, take_rows
from marginwire_models.otc.books import OtcBooks
from marginwire_schemas.journal import Entry, Step
from marginwire_schemas.outputs import Output


class Copy:
    """Taking it is quick; opening it takes longer, and the engine may go on meanwhile. It remembers no trade ids."""

    def __init__(self, engine: Engine, slots: Collection[int] | None = None) -> None:
        state: Any = copy(engine.state)
        state.trades = TradeMemory()
        state.trades.next_forgetting = engine.state.trades.next_forgetting
        if slots is not None:
            is_kept = np.zeros(len(state.accounts.table), bool)
            is_kept[list(slots)] = True
            state.books = {name: _book_of(book, is_kept) for name, book in state.books.items()}
            state.ledgers = {name: _ledger_of(ledger, is_kept) for name, ledger in state.ledgers.items()}
            state.otc = _swaps_of(state.otc, is_kept)
            state.held = [each for each in state.held if each.account is None or is_kept[each.account]]
        self._parts = snapshot.to_parts(state, engine.core.intake, engine.publisher, is_inside_step=False)

    def open(self) -> Engine:
        engine = Engine.restore(self._parts)
        engine.keep_quiet()
        engine.step(Step(0.0, []))
        return engine


def _of(table: Table, is_kept: Table) -> Table:
    return take_rows(table, is_kept[table["account"]])


def _book_of(book: UnderlyingBook, is_kept: Table) -> UnderlyingBook:
    own = copy(book)
    own.positions = copy(book.positions)
    own.positions.cells = _of(book.positions.cells[: len(book.positions.cell_of)], is_kept)
    return own


def _ledger_of(ledger: Ledger, is_kept: Table) -> Ledger:
    own = copy(ledger)
    for name in ("opening", "fixed", "published", "unpublished"):
        setattr(own, name, _of(getattr(ledger, name), is_kept))
    own.set_lots(_of(ledger.lots, is_kept))
    return own


def _swaps_of(otc: OtcBooks, is_kept: Table) -> OtcBooks:
    own = copy(otc)
    own.books = {currency: copy(book) for currency, book in otc.books.items()}
    for book in own.books.values():
        book.portfolios = {slot: each for slot, each in book.portfolios.items() if is_kept[slot]}
    own.pending = {key: each for key, each in otc.pending.items() if is_kept[each.account]}
    return own


def send(engine: Engine, *records: bytes, clock: float = 0.0) -> list[Output]:
    return engine.step(Step(clock, [Entry(each, "copy", None, number) for number, each in enumerate(records, 1)]))
