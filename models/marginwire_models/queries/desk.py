"""What a risk desk watches across a shard's accounts. With a member, that member's alone."""

import math
from datetime import date
from operator import attrgetter

import msgspec
import numpy as np

from marginwire_models.book.figures import IM, INCOMPLETE, TOTAL
from marginwire_models.engine.engine import Engine
from marginwire_models.engine.warnings import account_warnings
from marginwire_models.margin.position_limits import exposure
from marginwire_models.market.trusted import all_suspects
from marginwire_models.numerics.arrays import Floats, Slots
from marginwire_models.numerics.money import FINE, decimals_of, money_text, plain_number
from marginwire_models.otc.state import State
from marginwire_models.queries.account import open_call
from marginwire_models.queries.actions import note_row, waiting_count
from marginwire_models.queries.breakdown import Row
from marginwire_models.queries.headroom import MOST_USED, concentration_row, position_row
from marginwire_schemas.fields import time_text


def _largest(values: Floats, count: int) -> Slots:
    places = np.argpartition(-values, count)[:count] if len(values) > count else np.arange(len(values))
    return places[values[places] > 0]


def cover_amounts(state: State, margin_slots: Slots) -> tuple[Floats, Floats]:
    """Requirements and collateral, in currency."""
    margins = state.accounts.margin_table[margin_slots]
    return margins["requirement"] * (margins["fine_per_minor"] / FINE), margins["collateral"] / FINE


def all_cover_amounts(engine: Engine) -> Floats:
    """A row of requirement and collateral for each margin account."""
    return np.column_stack(cover_amounts(engine.state, np.arange(len(engine.state.accounts.margin_accounts))))


def cover_used(state: State, margin_slots: Slots) -> Floats:
    requirement, collateral = cover_amounts(state, margin_slots)
    used: Floats = np.minimum(requirement / np.maximum(collateral, 1e-9), MOST_USED)
    return used


class Desk:
    """Good until the engine's next step."""

    def __init__(self, engine: Engine, member: str | None) -> None:
        self._engine, self._state, self._member = engine, engine.state, member
        accounts = engine.state.accounts
        self.slots: Slots = (
            np.arange(len(accounts.definitions))
            if member is None
            else np.array(accounts.of_member.get(member, []), np.int64)
        )
        self._is_shown = np.zeros(len(accounts.table), bool)
        self._is_shown[self.slots] = True
        owned = [slot for (owner, _), slot in accounts.margin_slots.items() if owner == member] if member else None
        self.margin_slots: Slots = (
            np.arange(len(accounts.margin_accounts)) if owned is None else np.array(owned, np.int64)
        )

    def _owner(self, slot: int) -> Row:
        definition = self._state.accounts.definitions[slot]
        return {"member": definition.member, "account": definition.account}

    def _margin_row(self, margin_slot: int) -> Row:
        accounts, cover = self._state.accounts, self._engine.publisher.current_cover(margin_slot)
        slots = accounts.margin_accounts[margin_slot].accounts
        largest = accounts.definitions[slots[int(accounts.figures[slots, TOTAL].argmax())]].account if slots else None
        names = ("member", "margin_account", "currency", "requirement", "collateral")
        deficit = cover.excess[1:] if cover.excess.startswith("-") else money_text(0, decimals_of(cover.currency))
        return {name: getattr(cover, name) for name in names} | {"account": largest, "deficit": deficit}

    def _acknowledged(self, name: str) -> Row:
        """The desk's notes are its own."""
        return {"acknowledged": None if self._member else note_row(self._state.desk.acknowledged.get(name))}

    def counts(self) -> dict[str, int]:
        state = self._state
        margins = state.accounts.margin_table[self.margin_slots]
        held = (
            state.held.counts["member"]
            if self._member is None
            else sum(state.held.awaited[slot].total() for slot in state.held.awaited if self._is_shown[slot])
        )
        return {
            "accounts": len(self.slots),
            "margin_accounts": len(self.margin_slots),
            "calls": int((margins["called"] > 0).sum()),
            "overdue": int(((margins["called"] > 0) & margins["overdue"]).sum()),
            "breaches": len(self._position_breaches()) + len(self._concentration_breaches()),
            "proofs_due": sum(
                self._proof(*each)["status"] == "delivery_proof_due" for each in self._position_breaches()
            ),
            "waiting": 0 if self._member else waiting_count(self._engine),
            "incomplete": int(state.accounts.figures[self.slots, INCOMPLETE].sum()),
            "overdue_payments": sum(bool(self._is_shown[key.account]) for key in state.payments.unpaid),
            "set_aside": len(state.set_aside) if self._member is None else 0,
            "held": held
            + (state.held.counts.total() - held if self._member is None and state.outbox.speaks_for_house else 0),
        }

    def calls(self, count: int) -> list[Row]:
        calls, table = self._state.calls.open, self._state.accounts.margin_table
        called = self.margin_slots[table["called"][self.margin_slots] > 0].tolist()
        soonest = sorted(called, key=lambda slot: calls[slot].due)[:count]
        return [
            self._margin_row(slot) | (open_call(self._engine, slot) or {}) | self._acknowledged(calls[slot].id)
            for slot in soonest
        ]

    def tightest(self, count: int) -> list[Row]:
        used = cover_used(self._state, self.margin_slots)
        return [
            self._margin_row(int(self.margin_slots[each])) | {"used": round(float(used[each]), 6)}
            for each in _largest(used, count)
        ]

    def _position_breaches(self) -> list[tuple[str, int]]:
        watched = self._state.position_limits.watched
        return [
            (name, slot)
            for name in watched
            for slot, watch in watched[name].items()
            if watch.opened and self._is_shown[slot]
        ]

    def _proof(self, name: str, slot: int) -> Row:
        """A proof covers what was held when it was recorded, and no more."""
        watch = self._state.position_limits.watched[name][slot]
        proof = self._state.desk.proofs.get(watch.id)
        is_proven = proof is not None and exposure(self._state.books[name], slot) <= proof.units
        status = "delivery_proof_due" if watch.proof_asked and not is_proven else "opened"
        shown = note_row(proof) if is_proven else None
        return {"breach_id": watch.id, "status": status, "proof": shown} | self._acknowledged(watch.id)

    def _concentration_breaches(self) -> list[tuple[str, int]]:
        concentration = self._state.concentration
        subjects = (
            concentration.subject(slot, group) for slot, group in concentration.scalings if self._is_shown[slot]
        )
        return list(dict.fromkeys((each.limit.market_group, each.slots[0]) for each in subjects if each))

    def breaches(self, count: int) -> list[Row]:
        state, rows = self._state, []
        urgent = sorted(
            self._position_breaches(), key=lambda x: not state.position_limits.watched[x[0]][x[1]].proof_asked
        )
        for name, slot in urgent[:count]:
            row = position_row(state, state.books[name], slot) or {}
            rows.append(
                self._owner(slot) | {"enforced_on": self._owner(slot)["account"]} | self._proof(name, slot) | row
            )
        for group, slot in self._concentration_breaches()[:count]:
            if figures := concentration_row(state, group, slot):
                scaling = state.concentration.scalings[slot, group]
                about = {"breach_id": scaling.breach_id, "status": "opened" if scaling.opened else "scaled"}
                rows.append(self._owner(slot) | figures | about | self._acknowledged(scaling.breach_id))
        return rows

    def nearest(self, count: int) -> list[Row]:
        """The fullest position and concentration limits."""
        state, accounts = self._state, self._state.accounts
        candidates: list[tuple[float, str, int]] = []
        for name, book in state.books.items():
            limits = state.position_limits.limits(book.listing.definition)
            if limits[1] < math.inf:
                cells = book.positions.cells[: len(book.positions.cell_of)]
                holders = cells["account"]
                limit = np.maximum(np.where(accounts.table["customer"][holders], limits[1], limits[0]), 1e-9)
                used = np.abs(cells["exposure"]) / limit * self._is_shown[holders]
                places = _largest(used, count)
                candidates += zip(used[places].tolist(), [name] * len(places), holders[places].tolist(), strict=True)
        rows = [(slot, position_row(state, state.books[name], slot)) for _, name, slot in sorted(candidates)[-count:]]
        for group in state.concentration.groups:
            slots = self.slots[_largest(state.concentration.rough_use(group, self.slots), count)].tolist()
            subjects = filter(None, (state.concentration.subject(slot, group) for slot in slots))
            rows += [(slot, concentration_row(state, group, slot)) for slot in {each.slots[0] for each in subjects}]
        return [self._owner(slot) | row for slot, row in rows if row]

    def incomplete(self, count: int) -> list[Row]:
        slots = self.slots[self._state.accounts.figures[self.slots, INCOMPLETE] > 0][:count].tolist()
        return [self._owner(slot) | {"warnings": account_warnings(self._state, slot)} for slot in slots]

    def overdue_payments(self, count: int) -> list[Row]:
        """Those that have failed or are not confirmed, the oldest first."""
        unpaid = self._state.payments.unpaid
        return [
            self._owner(key.account)
            | {"currency": key.currency, "value_date": date.fromordinal(key.day).isoformat()}
            | {"amount": money_text(unpaid[key], decimals_of(key.currency))}
            for key in sorted((x for x in unpaid if self._is_shown[x.account]), key=attrgetter("day"))[:count]
        ]

    def lambdas(self) -> list[Row]:
        """A member sees its own group's λ and not its VaR, which is also of the group's other members."""
        accounts, member = self._state.accounts, self._member
        rows: list[Row] = [
            msgspec.to_builtins(each)
            for group, each in accounts.lambdas.items()
            if member is None or group == accounts.credit_group(member)
        ]
        shown = ("credit_group", "value", "time")
        return [
            {name: value for name, value in row.items() if (name in shown if member else name != "type")}
            for row in rows
        ]

    def search(self, text: str, sort: str) -> list[tuple[float | str, tuple[str, str], int]]:
        """The accounts whose names hold every word: each one's key to sort by, its member and account, and its slot."""
        slots = self.slots.tolist()
        found = [self._state.accounts.definitions[slot] for slot in slots]
        names = [(each.member, each.account) for each in found]
        is_by_name = sort in ("member", "account")
        keys = [name[sort == "account"].casefold() for name in names] if is_by_name else self._sort_keys(sort).tolist()
        rows: list[tuple[float | str, tuple[str, str], int]] = list(zip(keys, names, slots, strict=True))
        if words := text.casefold().split():
            texts = (f"{each.member} {each.account} {each.margin_account or ''}".casefold() for each in found)
            rows = [row for row, text in zip(rows, texts, strict=True) if all(word in text for word in words)]
        return rows

    def _sort_keys(self, column: str) -> Floats:
        """For each of `slots`; amounts are in each account's own currency."""
        accounts = self._state.accounts
        table = accounts.table[self.slots]
        if column in ("total", "im"):
            keys: Floats = accounts.figures[self.slots, TOTAL if column == "total" else IM] * (
                table["fine_per_minor"] / FINE
            )
            return keys
        requirement, collateral = cover_amounts(self._state, table["margin_account"])
        return (
            cover_used(self._state, table["margin_account"])
            if column == "used"
            else collateral - requirement * (column == "excess")
        )


def account_row(engine: Engine, slot: int) -> Row:
    accounts = engine.state.accounts
    definition, figures = accounts.definitions[slot], accounts.figures[slot].tolist()
    margin_slot = int(accounts.table["margin_account"][slot])
    cover, decimals = engine.publisher.current_cover(margin_slot), decimals_of(definition.currency)
    return {
        "member": definition.member,
        "account": definition.account,
        "margin_account": cover.margin_account,
        "kind": definition.kind,
        "currency": definition.currency,
        "total": money_text(figures[TOTAL], decimals),
        "im": money_text(figures[IM], decimals),
        "collateral": cover.collateral,
        "excess": cover.excess,
        "used": round(float(cover_used(engine.state, np.array([margin_slot]))[0]), 6),
        "complete": not figures[INCOMPLETE],
        "call": margin_slot in engine.state.calls.open,
    }


def stale_prices(engine: Engine) -> list[Row]:
    market = engine.state.market
    quotes = ((name, listing.quote) for name, listing in sorted(market.listings.items()))
    return [
        {"underlying": name, "price": plain_number(quote.price), "time": time_text(quote.price_time)}
        for name, quote in quotes
        if -math.inf < quote.price_time < market.stale_before
    ]


def suspect_prices(engine: Engine) -> list[Row]:
    return [each._asdict() | {"time": time_text(each.time)} for each in all_suspects(engine.state.market)]
