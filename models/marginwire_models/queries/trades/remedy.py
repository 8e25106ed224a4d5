"""The trades of least value that clear an account's deficit and breaches.

They are chosen among closing what the account holds, and buying or selling its underlyings' futures, all at their
marks. A linear programme proposes them, and the engine checks each proposal.
"""

import math
from collections import Counter

import numpy as np

from marginwire_models.book.figures import TOTAL
from marginwire_models.engine.engine import Engine
from marginwire_models.margin.calls import is_complete
from marginwire_models.market.house_calendar import DAY_SECONDS
from marginwire_models.market.rows import mark_of
from marginwire_models.market.series import Kind, Series
from marginwire_models.market.valuation import MAY_BE_TOO_LOW
from marginwire_models.numerics.arrays import Floats
from marginwire_models.numerics.money import MICRO, decimals_of, money_text, plain_number
from marginwire_models.otc.state import State
from marginwire_models.queries.account import margin_slot_of
from marginwire_models.queries.breakdown import Row, books_of
from marginwire_models.queries.fork import Fork
from marginwire_models.queries.trades.linear_margin import Candidate, LinearMargin
from marginwire_models.queries.trades.programme import Programme
from marginwire_models.queries.trades.trial import DEFICIT, Limit, Trial
from marginwire_models.queries.what_if import Deal, trade_events, what_if
from marginwire_schemas.codec import InvalidEvent
from marginwire_schemas.journal import Step

FEW = 24  # candidates, among which whole sizes are sought directly
MOST_ROUNDS, PATIENT_ROUNDS = 20, 2  # after these, it aims past what it misses by, whatever the cause
HEDGE_REACH = 4  # times the futures that would carry an underlying's whole risk
TICKET = 0.005  # of the least value: among many candidates, what a further trade must save to be worth doing

Trades = dict[str, float]


def _futures_of(series: dict[str, Series], clock: float) -> list[Series]:
    """A hedge that expires within a day would only put the call off."""
    return [each for each in series.values() if each.kind == Kind.FUTURE and each.expiry > clock + DAY_SECONDS]


def _tradable(state: State, slot: int) -> tuple[dict[str, float], Trades]:
    """The marks of what the account may trade, and its positions among those."""
    marks, positions = {}, Counter[str]()
    for book in books_of(state, slot):
        holdings, listing = book.positions.of_account(slot), book.listing
        for place, quantity in zip(
            holdings["series"].tolist(), (holdings["bought"] - holdings["sold"]).tolist(), strict=True
        ):
            series, row = book.series[place], book.table[place]
            is_listed = series.id in listing.series and not series.quote.expired
            is_closable = series.kind == Kind.SHARES or (is_listed and (series.kind != Kind.LOAN or quantity < 0))
            if quantity and is_closable and row["priced"] and not row["problems"] & MAY_BE_TOO_LOW:
                name = series.id if is_listed else listing.id
                positions[name] += quantity
                marks[name] = float(f"{row['mark'] / series.unit_value:.12g}")
        for future in _futures_of(listing.series, state.clock):
            if future.id not in marks and not math.isnan(mark := mark_of(state.market, future)):
                marks[future.id] = float(f"{mark:.12g}")
    return marks, {name: quantity / MICRO for name, quantity in positions.items() if quantity}


class _Search:
    def __init__(self, engine: Engine, slot: int) -> None:
        self.marks, positions = _tradable(engine.state, slot)
        self.trial = trial = Trial(engine, slot, self.marks, None)
        self.before, accounts = trial.after({}), trial.state.accounts
        self.least_deficit = self.before[DEFICIT] - accounts.figures[trial.slot, TOTAL]
        self._candidates = [each for name in sorted(self.marks) for each in self._sides(name, positions.get(name, 0))]
        self._is_small = len(self._candidates) <= FEW
        self._margin = LinearMargin(trial, self._candidates, with_all_points=self._is_small)
        self.values = {
            name: abs(mark) * trial.series[name].unit_value * self._margin.exposures[trial.series[name].listing.id].rate
            for name, mark in self.marks.items()
        }

    def _sides(self, name: str, position: float) -> list[Candidate]:
        series, slot = self.trial.series[name], self.trial.slot
        if series.kind != Kind.FUTURE:
            return [Candidate(name, -int(np.sign(position)), abs(position))] if position else []
        book = self.trial.state.books[series.listing.id]
        holdings, reach = book.positions.of_account(slot), abs(position)
        sizes = np.abs(holdings["bought"] - holdings["sold"]) / MICRO
        if series.unit_value:
            reach = (
                HEDGE_REACH * float(sizes @ np.abs(book.table["unit_value"][holdings["series"]])) / series.unit_value
            )
        return [Candidate(name, direction, math.ceil(reach)) for direction in (1, -1)]

    def _solve(self, costs: Floats, allowed: dict[Limit, float], near: Floats) -> Floats | None:
        most = np.ceil([each.most for each in self._candidates])
        programme = Programme(costs, most, is_whole=self._is_small)
        self._margin.constrain(programme, allowed, near, most)
        return programme.solve()

    def find(self, allowed: dict[Limit, float]) -> Trades | None:
        """Trades that leave the account at most that far over each limit."""
        if not self._candidates:
            return None
        costs = np.array([self.values[each.name] for each in self._candidates])
        costs += 1e-6 * costs.mean() + 1e-9  # or what is worth nothing would be traded for nothing
        aims, near, misses = dict(allowed), np.zeros(len(costs)), 0
        for attempt in range(MOST_ROUNDS):
            if (sizes := self._solve(costs, aims, near)) is None:
                return None
            near, has_new_points = sizes, self._margin.take_in_worst(sizes)
            if attempt == 0 and not self._is_small:
                likely = np.where(sizes > 1e-6, sizes, [each.most for each in self._candidates])
                costs = costs + TICKET * float(costs @ sizes) / np.maximum(likely, 1)
            elif not (missed := self._missed(trades := self._trades(sizes), allowed)):
                return self._trimmed(trades, allowed)
            elif not has_new_points or attempt >= PATIENT_ROUNDS:
                aims |= {limit: aims[limit] - by * 1.5**misses for limit, by in missed.items()}
                misses += 1
        return None

    def _trades(self, sizes: Floats) -> Trades:
        trades: Trades = {}
        for candidate, size in zip(self._candidates, np.ceil(sizes - 1e-4).tolist(), strict=True):
            trades[candidate.name] = trades.get(candidate.name, 0) + candidate.direction * min(size, candidate.most)
        return {name: quantity for name, quantity in trades.items() if quantity}

    def _missed(self, trades: Trades, allowed: dict[Limit, float]) -> dict[Limit, float]:
        over = self.trial.after(trades)
        return {limit: over[limit] - most for limit, most in allowed.items() if over.get(limit, most) > most}

    def _trimmed(self, trades: Trades, allowed: dict[Limit, float]) -> Trades:
        """Rounding up has left room. The dearest contracts give way first."""
        for name in sorted(trades, key=lambda each: (-self.values[each], each)):
            sign, needed, spare = math.copysign(1, trades[name]), abs(trades[name]), -1
            while needed - spare > 1:
                size = math.ceil(needed) - 1 if needed == abs(trades[name]) else int(needed + spare) // 2
                is_enough = not self._missed(trades | {name: sign * size}, allowed)
                needed, spare = (size, spare) if is_enough else (needed, size)
            trades[name] = sign * needed
        return {name: quantity for name, quantity in trades.items() if quantity}


def _named(limit: Limit) -> str:
    return "the deficit" if limit == DEFICIT else f"the {limit.kind} breach in {limit.subject}"


class Remedy:
    """It takes all that it needs from the engine at once. `spare` is the excess to leave, in currency."""

    def __init__(self, engine: Engine, slot: int, spare: float = 0.0) -> None:
        fork = Fork(engine, [margin_slot_of(engine, slot)])
        for book in books_of(engine.state, slot):
            for future in _futures_of(book.listing.series, engine.clock):
                fork.adopt(future)
        self._engine, self._slot = fork.engine, fork.slots[slot]
        self._decimals = decimals_of(engine.state.accounts.definitions[slot].currency)
        self._spare = round(spare * 10**self._decimals)

    def answer(self) -> Row:
        engine, slot = self._engine, self._slot
        engine.step(Step(0.0, []))
        search = _Search(engine, slot)
        aims = dict.fromkeys(search.before, 0.0) | {DEFICIT: -float(self._spare)}
        faults = [limit for limit, over in search.before.items() if over > aims[limit]]
        reasons = {limit: why for limit in faults if (why := self._obstacle(search, limit))}
        possible, trades, cleared = [each for each in faults if each not in reasons], Trades(), list[Limit]()
        for goals in [possible] + [[each] for each in possible if len(possible) > 1]:
            allowed = {
                limit: aims[limit] if limit in (*goals, *cleared) else max(x, 0.0) for limit, x in search.before.items()
            }
            try:
                found = search.find(allowed) if {*goals} - {*cleared} else None
            except InvalidEvent:  # too large to book
                found = None
            if found is not None:
                trades, cleared = found, cleared + goals
        deals = [Deal(name, quantity, search.marks[name]) for name, quantity in sorted(trades.items())]
        [figures] = what_if(engine, [slot], trade_events(engine, slot, deals))
        left = [x for x in faults if x not in cleared]
        none = "none was found among closing the account's positions and trading its underlyings' futures"
        messages = [f"no remedy for {_named(each)}: {reasons.get(each, none)}" for each in left]
        messages = [f"these trades clear {' and '.join(map(_named, cleared))}"] * bool(cleared) + messages
        value = math.fsum(abs(quantity) * search.values[name] for name, quantity in trades.items())
        return {
            "found": bool(cleared) and not left,
            "message": "; ".join(messages) or "there is no deficit or breach to clear",
            "trades": [
                {"instrument": x.instrument, "quantity": plain_number(x.quantity), "price": x.price} for x in deals
            ],
            "traded_value": money_text(round(value * 10**self._decimals), self._decimals),
            "clears": [{"limit": each.kind, "subject": each.subject or None} for each in cleared],
            "remains": [{"limit": each.kind, "subject": each.subject or None} for each in left],
        } | figures

    def _obstacle(self, search: _Search, limit: Limit) -> str | None:
        if limit.kind != "position" and not is_complete(self._engine.state.accounts.margin_table[0]):
            return "the margin is incomplete, so nothing can be met or cleared on it"
        if limit == DEFICIT and search.least_deficit > -self._spare:
            return "the collateral would be short even if this account needed no margin"
        return None
