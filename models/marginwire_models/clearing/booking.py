"""Trades and their corrections, as lots in the ledger.

A lot that no close, split or ex-date has come after is added straight to the holdings too. For any other, the account's
holdings are reckoned again.
"""

import math

from marginwire_models.book.trade_memory import owner_of
from marginwire_models.clearing.corrections import Unmatched
from marginwire_models.clearing.ledger import POSITION, TAKEN_BACK, TRADE
from marginwire_models.clearing.lots import cost_of, millionths, own_time, series_named
from marginwire_models.clearing.off_market import tell_if_off_market
from marginwire_models.clearing.state import ClearingState
from marginwire_models.clearing.window import (
    require_in_window,
    require_new_id,
    require_not_forgotten,
    tell_if_before_upgrade,
)
from marginwire_models.market.proceeds import value_date_after
from marginwire_models.market.series import Kind, Series
from marginwire_models.numerics.arrays import stable_key
from marginwire_schemas.codec import InvalidEvent
from marginwire_schemas.fields import time_text
from marginwire_schemas.inputs import Trade
from marginwire_schemas.outputs import Notice


def book_revision(
    state: ClearingState, trade: Trade, account: int, key: tuple[int, int], row: int, traded_at: float = math.inf
) -> None:
    """`key` is the digest that the trade is remembered under, and `row` what is remembered so far, or −1.

    A trade dates from the earliest time that any of its versions has, even one that is held. `traded_at` is that of one
    under another id.
    """
    time, held = trade.time.timestamp(), held_times(state, trade)
    traded_at = min(own_time(state, time), traded_at, *(x for x in held if x >= state.days.schedule.window_start))
    if row < 0:
        require_new_id(state, time, "trade_id")
        if trade.revision or trade.action != "new":
            require_not_forgotten(state, key, "trade_id")
        if trade.action != "new" and state.is_swap(account, trade.trade_id):
            raise InvalidEvent(
                f"`trade_id` {trade.trade_id} is an OTC trade: end it with an `otc_termination`, "
                "or correct it with an `otc_trade` of a higher `revision`"
            )
    elif is_outdated_or_repeated(state, row, trade):
        return _backdate(state, trade, account, row, traded_at)
    else:
        traded_at = min(traded_at, float(state.trades.trades["traded_at"][row]))
        require_in_window(state, traded_at, f"`trade_id` {trade.trade_id}")
    if trade.action == "cancel":
        take_back(state, account, row, f"trade {trade.trade_id} was cancelled")
        times = time, state.clock, traded_at
        state.trades.remember(row, (*key, trade.revision, 0, 0.0, 0.0, 0, 0, 0, *times, owner_of(trade.member)))
    else:
        _book(state, trade, account, key, row, time, traded_at)
    is_linked = trade.aliases is not None or trade.supersedes
    if trade.revision and row < 0 and trade.action != "new" and not is_linked and not held:
        state.corrections.unmatched[key[1]] = Unmatched(account, trade.trade_id, trade.action)
    return None


def held_times(state: ClearingState, trade: Trade) -> list[float]:
    """Of its earlier versions that are held."""
    versions = state.held.versions_of(trade) if trade.revision else ()
    return [each.time.timestamp() for each in versions if each.revision < trade.revision]


def _book(
    state: ClearingState, trade: Trade, account: int, key: tuple[int, int], row: int, time: float, traded_at: float
) -> None:
    name, sent_quantity, price = trade.instrument, trade.quantity, trade.price
    assert name is not None
    assert sent_quantity is not None
    assert price is not None
    series = series_named(state, name, traded_at)
    if traded_at > series.last_time:
        if trade.action == "new" and row < 0:
            how = "was delisted" if series.last_time == series.listing.ends_at else "expired"
            raise InvalidEvent(f"`instrument` {name} {how} at {time_text(series.last_time)}, before this trade")
        traded_at = series.last_time  # it corrects a trade from before
        require_in_window(state, traded_at, f"the expiry of `instrument` {name}")
    quantity, stamp = millionths(series, sent_quantity, price), series.listing.past.stamp(time)
    if quantity == 0:
        raise InvalidEvent("`quantity` is zero")
    if row >= 0:
        require_open(state, row)
    reason = None
    if row >= 0 or traded_at <= series.listing.past.plain_after:
        reason = f"trade {trade.trade_id} {'was replaced' if row >= 0 else 'came late'}"
    if not _enter(state, account, TRADE, series, traded_at, stamp, quantity, price, reason):
        raise InvalidEvent("`quantity` would take the position past what can be margined exactly")
    if row >= 0:
        take_back(state, account, row, reason)
        _tell_if_in_old_shares(state, trade, series, row, stamp)
    tell_if_off_market(state, account, series, price, stamp, "a trade")
    sent = series.name_key if series.definition else stable_key(name), sent_quantity, price
    times = stamp, state.clock, traded_at
    state.trades.remember(row, (*key, trade.revision, *sent, series.key, quantity, 0, *times, owner_of(trade.member)))


def _tell_if_in_old_shares(state: ClearingState, trade: Trade, series: Series, row: int, stamp: float) -> None:
    known, past = state.trades.trades[row], series.listing.past
    is_repeated = trade.quantity == known["quantity"] or trade.price == known["price"]
    if past.splits and is_repeated and past.price_ratio(stamp) != past.price_ratio(float(known["event_time"])):
        message = (
            f"trade {trade.trade_id} is replaced after a split of {series.listing.id}, with the quantity or price that "
            "it had before; a replace counts in the shares of its own `time`"
        )
        state.outbox.publish(Notice(trade.member, "check_correction", "warning", message, account=trade.account))


def _enter(
    state: ClearingState,
    account: int,
    kind: int,
    series: Series,
    time: float,
    stamp: float,
    quantity: int,
    price: float,
    reason: str | None,
    *,
    may_refuse: bool = True,
) -> bool:
    """Return False, changing nothing, if that would overflow. Where it may not, the reckoning caps the account."""
    listing, key = series.listing, series.key
    ledger, price = state.ledger(listing), 0.0 if series.kind == Kind.LOAN else price
    is_plain = time > listing.past.plain_after and not (ledger.exercised and (account, key) in ledger.exercised)
    if is_plain or not state.has_past:
        if series.definition is None:
            value_date = value_date_after(state.market, time, listing.definition.settlement_days)
            series = state.market.dated_series(listing, Kind.SHARES, value_date)
        if not state.books[listing.id].add_trade(account, series, quantity, cost_of(series, quantity, price), kind):
            if may_refuse:
                return False
            state.restate(series, account, None)
    else:
        state.restate(series, account, reason if time <= listing.past.closed_at else None)
        if series.kind == Kind.LOAN and reason:
            tell_if_before_upgrade(
                state, time, f"a change in loan {series.id}", state.accounts.definitions[account].member
            )
    ledger.add((account, kind, key, time, stamp, quantity, price))
    return True


def _backdate(state: ClearingState, trade: Trade, account: int, row: int, traded_at: float) -> None:
    """An earlier version has come after a later one, and shows when the trade was made."""
    known = state.trades.trades[row].copy()
    if trade.action == "new" and state.corrections.unmatched:
        state.corrections.unmatched.pop(int(known["low"]), None)
    is_first_copy = trade.revision == known["revision"] and trade.time.timestamp() < math.nextafter(
        known["event_time"], 0
    )
    if not (is_first_copy or traded_at < known["traded_at"]):
        return
    if (traded_at := min(traded_at, float(known["traded_at"]))) < state.days.schedule.window_start:
        return
    if series := state.market.by_key.get(int(known["series"])):
        take_back(state, account, row, reason := f"trade {trade.trade_id} came late")
        if is_first_copy:
            known["event_time"] = series.listing.past.stamp(trade.time.timestamp())
        series = state.market.series_at(series.id, traded_at) or series
        booked = float(known["event_time"]), int(known["booked_quantity"]), float(known["price"])
        _enter(state, account, TRADE, series, traded_at, *booked, reason, may_refuse=False)
        known["series"] = series.key
    known["traded_at"] = traded_at
    state.trades.remember(row, known.item())


def is_outdated_or_repeated(state: ClearingState, row: int, trade: Trade) -> bool:
    known = state.trades.trades[row]
    if trade.revision != known["revision"]:
        return bool(trade.revision < known["revision"])
    sent = (0, 0, 0) if trade.action == "cancel" else (stable_key(trade.instrument or ""), trade.quantity, trade.price)
    if sent != (known["instrument"], known["quantity"], known["price"]):
        raise InvalidEvent(
            f"`trade_id` {trade.trade_id} is already booked at revision {trade.revision} with other content; "
            "a replace or cancel needs a higher `revision`"
        )
    return True


def can_be_taken_back(state: ClearingState, row: int) -> bool:
    known = state.trades.trades[row]
    return int(known["series"]) in state.market.by_key and bool(known["traded_at"] >= state.days.schedule.window_start)


def require_open(state: ClearingState, row: int) -> None:
    if row >= 0 and state.trades.trades["booked_quantity"][row] and not can_be_taken_back(state, row):
        raise InvalidEvent("`trade_id` names a trade that was settled before the window for corrections began")


def take_back(state: ClearingState, account: int, row: int, reason: str | None) -> None:
    if row < 0 or not state.trades.trades["booked_quantity"][row]:
        return
    require_open(state, row)
    if reason:
        _tell_if_restated(state, account, row, reason)
    fields = ["series", "traded_at", "event_time", "booked_quantity", "price"]
    key, time, stamp, quantity, price = state.trades.trades[fields][row].item()
    _enter(state, account, TAKEN_BACK, state.market.by_key[key], time, stamp, quantity, price, reason, may_refuse=False)


def _tell_if_restated(state: ClearingState, account: int, row: int, reason: str) -> None:
    key, traded_at = state.trades.trades[["series", "traded_at"]][row].item()
    series, owner = state.market.by_key[key], state.accounts.definitions[account]
    closed_at = next((each.time for each in series.listing.past.closes if each.time >= traded_at), None)
    if closed_at is not None and series.definition and not reason.endswith("late"):
        lots = state.ledger(series.listing).lots
        own = lots[lots["account"] == account]
        if ((own["kind"] == POSITION) & (own["series"] == key) & (own["time"] > closed_at)).any():
            message = (
                f"{reason}, but account {owner.account} still holds what a later `position` in {series.id} states; "
                "send that again if it has changed too"
            )
            state.outbox.publish(Notice(owner.member, "check_correction", "warning", message, account=owner.account))
