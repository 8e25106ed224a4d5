"""Why an account's total changed between two times.

The earlier positions are taken to the later market one cause at a time, each time through the real engine, and the
later positions come last. The parts are differences of a chain of totals, so they add up exactly. The order is ours,
and what two causes do only together goes to the later one.
"""

import math
from collections import Counter
from collections.abc import Iterator
from copy import copy
from decimal import Decimal
from itertools import groupby, pairwise
from operator import attrgetter

from marginwire_models.book.figures import TOTAL
from marginwire_models.clearing.ledger import EXERCISE, POSITION, TAKEN_BACK, TRADE, Lot
from marginwire_models.clearing.lots import cost_of
from marginwire_models.engine.engine import Engine
from marginwire_models.engine.renames import give_id
from marginwire_models.engine.twins import is_defined
from marginwire_models.market.series import Change
from marginwire_models.numerics.money import MICRO, decimals_of, money_text, plain_number
from marginwire_models.otc.breakdown import otc_books_of
from marginwire_models.otc.state import State
from marginwire_models.queries.account import margin_slot_of
from marginwire_models.queries.breakdown import Row, amounts_by_underlying, books_of
from marginwire_models.queries.changed_parameters import OTHER_PARAMETER, alive_at_both, take_parameters
from marginwire_models.queries.fork import Fork
from marginwire_schemas.codec import InvalidEvent
from marginwire_schemas.fields import time_text

MOST_TRADES = 500  # beyond that, each instrument's are taken together
_LOT_KINDS = {TRADE: "trade", TAKEN_BACK: "taken back", POSITION: "position", EXERCISE: "exercise"}
_OTHER_TRADE: Row = dict.fromkeys(("trade_id", "time", "instrument", "underlying", "quantity", "price"))
_OTHER_TRADE["kind"] = "swaps, positions, exercises, expiries and payments"


def _lots(state: State, slot: int | None) -> Counter[Lot]:
    lots = (each.lots[each.lots["account"] == slot] for each in state.ledgers.values())
    return Counter(Lot(0, *lot[1:]) for each in lots for lot in each.tolist())  # a resharding changes the slot


class Earlier:
    """An account as it stands now, kept while its engine goes on."""

    def __init__(self, engine: Engine, member: str, account: str) -> None:
        self.key, self.clock = (member, account), engine.state.clock
        slot = engine.state.accounts.slots.get(self.key)
        self.fork = Fork(engine, [] if slot is None else [margin_slot_of(engine, slot)])
        self.state, self.lots = self.fork.state, _lots(engine.state, slot)
        self.slot = self.state.accounts.slots.get(self.key)
        self.remargin_all()

    def remargin(self) -> int:
        """Return the total."""
        self.state.remargin()
        return 0 if self.slot is None else int(self.state.accounts.figures[self.slot, TOTAL])

    def remargin_all(self) -> int:
        self.state.market.touch_all(Change.TERMS)
        self.state.market.fx_changed = True
        return self.remargin()


def _margins(state: State, slot: int | None) -> Counter[str | None]:
    """By underlying. Under None is what keeps the total from going below 0."""
    if slot is None:
        return Counter()
    books, swaps = books_of(state, slot), otc_books_of(state, slot)
    names: list[str | None] = [*(each.listing.id for each in books), *(each.name for each in swaps)]
    amounts = [each["margin"] for each in amounts_by_underlying(state, slot, books, swaps)]
    return Counter(
        dict(zip(names, amounts, strict=True)) | {None: int(state.accounts.figures[slot, TOTAL]) - sum(amounts)}
    )


def leads_to(earlier: Engine, later: Engine) -> bool:
    """Whether `later` could be the same book at a later time."""
    then, now = earlier.state, later.state
    return (
        then.clock <= now.clock
        and all(now.market.names.current(name, then.clock) in now.market.listings for name in then.market.listings)
        and then.accounts.slots.keys() <= now.accounts.slots.keys()
    )


def explain_change(earlier: Earlier, later: Engine, slot: int) -> Row:
    """Uses `earlier` up."""
    state, currency = earlier.state, later.state.accounts.definitions[slot].currency
    if (
        earlier.key in state.accounts.slots
        and state.accounts.definitions[state.accounts.slots[earlier.key]].currency != currency
    ):
        raise InvalidEvent("the account's currency changed between these times")
    renamed = _take_names(state, later.state)
    decimals, margins = decimals_of(currency), [_margins(state, earlier.slot)]
    for take in _MARKET_CAUSES.values():
        take(state, later.state)
        earlier.remargin_all()
        margins.append(_margins(state, earlier.slot))
    parameters = _with_amounts(earlier, take_parameters(state, later.state), decimals)
    earlier.remargin_all()
    margins += [_margins(state, earlier.slot), _margins(later.state, slot)]
    trades = _with_amounts(earlier, _take_trades(earlier, later, slot), decimals)
    causes, chain = [*_MARKET_CAUSES, "parameters", "trades"], [each.total() for each in margins]
    parts = {cause: after - before for cause, (before, after) in zip(causes, pairwise(chain), strict=True)}
    notes = [f"{old} was renamed {new} in between" for old, new in renamed.items()]
    for name, listing in state.market.listings.items():
        if (past := later.state.market.listings[name].past).splits != listing.past.splits:
            how = "adjusted" if all(x.is_adjustment for x in past.splits if x not in listing.past.splits) else "split"
            notes.append(f"{name} was {how} in between, so all of its change counts under trades")
        if past.delisted != listing.past.delisted:
            notes.append(f"{name} was delisted in between; what that left in cash counts under trades")
    if later.state.days.closed_at > earlier.clock:
        notes.append("a close lies in between; cash and deliveries that have settled count under trades")
    return {
        "member": earlier.key[0],
        "account": earlier.key[1],
        "currency": currency,
        "from": {"time": time_text(earlier.clock), "total": money_text(chain[0], decimals)},
        "to": {"time": time_text(later.state.clock), "total": money_text(chain[-1], decimals)},
        "change": money_text(chain[-1] - chain[0], decimals),
        "parts": {cause: money_text(amount, decimals) for cause, amount in parts.items()},
        "underlyings": _by_underlying(causes, margins, decimals),
        "parameters": _closed(
            [x for x in parameters if Decimal(x["amount"])], parts["parameters"], decimals, OTHER_PARAMETER
        ),
        "trades": _closed(trades, parts["trades"], decimals, _OTHER_TRADE),
        "notes": notes,
    }


def _with_amounts(earlier: Earlier, steps: Iterator[Row], decimals: int) -> list[Row]:
    """Each step has just been taken when it is given."""
    rows, total = [], earlier.remargin()
    for row in steps:
        before, total = total, earlier.remargin()
        rows.append(row | {"amount": row.get("amount", money_text(total - before, decimals))})
    return rows


def _closed(rows: list[Row], part: int, decimals: int, other: Row) -> list[Row]:
    """With a last row for whatever they leave of their part."""
    left = part - int(sum(Decimal(row["amount"] or 0) for row in rows) * 10**decimals)
    return rows + [other | {"amount": money_text(left, decimals)}] * bool(left)


def _by_underlying(causes: list[str], margins: list[Counter[str | None]], decimals: int) -> list[Row]:
    rows = []
    for name in dict.fromkeys(name for each in margins for name in each):
        parts = {cause: b[name] - a[name] for cause, (a, b) in zip(causes, pairwise(margins), strict=True)}
        if any(parts.values()):
            texts = {cause: money_text(amount, decimals) for cause, amount in parts.items()}
            rows.append({"underlying": name, "change": money_text(sum(parts.values()), decimals), "parts": texts})
    return sorted(rows, key=lambda row: (row["underlying"] is None, -abs(Decimal(row["change"]))))


def _take_trades(earlier: Earlier, later: Engine, slot: int) -> Iterator[Row]:
    """In the order of their times, at the later market. A position, an exercise or an expired trade is only listed."""
    lots, market = (
        sorted((_lots(later.state, slot) - earlier.lots).elements(), key=attrgetter("time")),
        later.state.market,
    )
    earlier.fork.take_from(later)
    if earlier.slot is None:
        earlier.slot = earlier.fork.open_account(later.state.accounts.definitions[slot])
    by_series = sorted(lots, key=attrgetter("series"))
    batches = (
        [[lot] for lot in lots]
        if len(lots) <= MOST_TRADES
        else [[*x] for _, x in groupby(by_series, attrgetter("series"))]
    )
    for batch in batches:
        series, first, is_booked = market.by_key[batch[0].series], batch[0], False
        for lot in batch:
            is_as_traded = not (series.quote.expired or series.listing.past.splits_after(min(lot.stamp, earlier.clock)))
            if lot.kind in (TRADE, TAKEN_BACK) and is_as_traded:
                own, is_booked = earlier.fork.adopt(series), True
                cost = cost_of(own, lot.quantity, lot.price)
                earlier.state.book(own.listing).add_trade(earlier.slot, own, lot.quantity, cost, lot.kind)
        quantity = sum(each.quantity * each.kind for each in batch if each.kind in (TRADE, TAKEN_BACK))
        row: Row = {
            "instrument": series.id if series.definition else series.listing.id,
            "underlying": series.listing.id,
        }
        row |= {} if is_booked else {"amount": None}
        if len(batch) == 1:
            row |= {"kind": _LOT_KINDS[first.kind], "time": time_text(first.time), "price": first.price}
        yield (
            _OTHER_TRADE
            | {"kind": f"{len(batch)} trades"}
            | row
            | {"quantity": plain_number((first.quantity if len(batch) == 1 else quantity) / MICRO)}
        )


def _take_names(state: State, later: State) -> dict[str, str]:
    market, current = state.market, later.market.names.current
    renamed = {x: new for x in (*market.listings, *market.instruments) if (new := current(x, state.clock)) != x}
    for old, new in sorted(renamed.items(), key=lambda each: each[1] in renamed):
        if is_defined(state, new):
            raise InvalidEvent(f"{old} and {new} were still apart at the earlier time, since their rename came late")
        give_id(state, old, new)
    state.remargin()
    return renamed


def _take_time(state: State, later: State) -> None:
    state.set_clock(later.clock)
    state.otc.take_fixings(later.otc)  # the days that pass are fixed


def _take_prices(state: State, later: State) -> None:
    state.market.curves = later.market.curves
    state.market.moved_curves |= state.otc.books.keys()
    for name, listing in state.market.listings.items():
        if (new := later.market.listings[name]).past.splits == listing.past.splits:
            listing.quote = copy(new.quote)
            for series in listing.series.values():
                if math.isnan(series.quote.anchor):
                    series.quote.anchor = new.quote.price
    for old, new_series in alive_at_both(state, later):
        for field in ("price", "price_time", "anchor", "dividends"):
            setattr(old.quote, field, getattr(new_series.quote, field))


def _take_volatilities(state: State, later: State) -> None:
    for old, new in alive_at_both(state, later):
        old.quote.volatility = new.quote.volatility


def _take_fx(state: State, later: State) -> None:
    state.market.fx = later.market.fx


_MARKET_CAUSES = {"time": _take_time, "prices": _take_prices, "volatility": _take_volatilities, "fx": _take_fx}
