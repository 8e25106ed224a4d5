"""One trade under several ids, as in FIX, where a correction has an id of its own and names any earlier one.

Ids that have appeared together are one trade, so the result does not depend on the order of arrival. All of them
but one are rows in the trade memory that point to another.
"""

import math
from functools import partial

from marginwire_models.book.held import Need, NotYetKnown, ids_of
from marginwire_models.book.trade_memory import ALIAS, SUPERSEDED, digest, owner_of
from marginwire_models.clearing.booking import (
    book_revision,
    can_be_taken_back,
    held_times,
    is_outdated_or_repeated,
    require_open,
    take_back,
)
from marginwire_models.clearing.listed_names import as_listed
from marginwire_models.clearing.lots import positions_awaited
from marginwire_models.clearing.state import ClearingState
from marginwire_models.clearing.window import require_new_id
from marginwire_schemas.codec import InvalidEvent
from marginwire_schemas.inputs import Trade
from marginwire_schemas.outputs import Notice

REPEAT_SECONDS = 3600  # by how much the times in two reports of one trade may differ

Key = tuple[int, int]


def book_trade(state: ClearingState, trade: Trade) -> list[Need] | None:
    """A trade counts once per member, account and trade id, at its highest revision.

    Its held versions then go on as if they had come after it. An outdated one needs no instrument, and still gives its
    time, its aliases and what it supersedes.
    """
    account = state.account_slot(trade.member, trade.account)
    if trade.listed_as is not None:
        trade = as_listed(state.market, trade)
    key = digest(trade.member, trade.account, trade.trade_id)
    row = state.trades.find(*key)
    awaits = state.held.awaited and account in state.held.awaited
    before = state.market.by_key.get(int(state.trades.trades["series"][row])) if awaits and row >= 0 else None
    if trade.aliases is None and not trade.supersedes and (row < 0 or state.trades.trades["revision"][row] != ALIAS):
        book_revision(state, trade, account, key, row)
    else:
        _book_linked(state, trade, account)
    if not awaits:
        return None
    ids = [*ids_of(trade), *(("trade", trade.member, trade.account, name) for name in trade.supersedes)]
    return ids + positions_awaited(state, account, [trade.instrument or "", before.id if before else ""])


def _book_linked(state: ClearingState, trade: Trade, account: int) -> None:
    names = (trade.trade_id, *(trade.aliases or ()))
    rows = dict(state.trades.resolve(digest(trade.member, trade.account, name)) for name in names)
    key = max(rows, key=lambda each: _revision(state, rows[each]))
    row = rows.pop(key)
    if row < 0:
        require_new_id(state, trade.time.timestamp(), "trade_id")
    else:
        _require_same_trade(state, trade, row, list(rows.values()))
    for other_row in rows.values():
        require_open(state, other_row)
    times = (float(state.trades.trades["traded_at"][each]) for each in rows.values() if each >= 0)
    try:
        book_revision(state, trade, account, key, row, min(times, default=math.inf))
    except NotYetKnown as missing:  # the next correction may name only this id; what is booked stands meanwhile
        missing.when_held = partial(
            _join, state, trade, account, key, {x: each for x, each in rows.items() if each < 0}
        )
        raise
    _join(state, trade, account, key, rows)
    for name in trade.supersedes:
        _supersede(state, trade, account, name)
    if row < 0 and trade.action != "new" and not held_times(state, trade):
        message = (
            f"a {trade.action} of {', '.join(names)} came before any such trade in account {trade.account}; if that "
            "was booked in another account or under another id, it still counts there"
        )
        state.outbox.publish(Notice(trade.member, "unmatched_correction", "warning", message))


def _join(state: ClearingState, trade: Trade, account: int, key: Key, others: dict[Key, int]) -> None:
    for other, row in others.items():
        state.corrections.unmatched.pop(other[1], None)
        take_back(state, account, row, f"trade {trade.trade_id} was replaced")
        state.trades.point(row, other, key, state.clock, trade.member)


def _revision(state: ClearingState, row: int) -> int:
    return -1 if row < 0 else int(state.trades.trades["revision"][row])


def _require_same_trade(state: ClearingState, trade: Trade, row: int, others: list[int]) -> None:
    """An id that a venue uses again must not make a new trade pass for a repeat."""
    trades, revision = state.trades.trades, _revision(state, row)
    if revision == SUPERSEDED:
        return
    if is_outdated_or_repeated(state, row, trade) and trade.action != "cancel":
        allowed = REPEAT_SECONDS if trade.revision == revision else 0
        if trade.time.timestamp() > trades["event_time"][row] + allowed:
            raise InvalidEvent(f"`trade_id` {trade.trade_id} or an alias belongs to an earlier or a cancelled trade")
    sent = trades[["instrument", "quantity", "price"]]
    if trade.revision <= revision and any(_revision(state, x) == revision and sent[x] != sent[row] for x in others):
        raise InvalidEvent(f"`aliases` join trades that are booked at revision {revision} with different content")


def _supersede(state: ClearingState, trade: Trade, account: int, name: str) -> None:
    key, row = state.trades.resolve(digest(trade.member, trade.account, name))
    if row >= 0 and can_be_taken_back(state, row):
        take_back(state, account, row, f"trade {name} was superseded")
    time = trade.time.timestamp()
    state.trades.remember(
        row, (*key, SUPERSEDED, 0, 0.0, 0.0, 0, 0, 0, time, state.clock, time, owner_of(trade.member))
    )
