"""What an action would do, before it is sent. It is applied to a copy of each shard that it concerns."""

from collections.abc import Sequence
from decimal import Decimal

import msgspec
import numpy as np

from marginwire_models.engine.actions import logged
from marginwire_models.engine.engine import Engine
from marginwire_models.numerics.arrays import Slots
from marginwire_models.numerics.money import money_text
from marginwire_models.queries.breakdown import Row
from marginwire_models.queries.copies import Copy, send
from marginwire_models.queries.directory import account_slots
from marginwire_schemas.codec import InvalidEvent, decode, encode
from marginwire_schemas.inputs import Approval, member_of
from marginwire_schemas.outputs import CollateralDecision, LimitBreach, MarginCall, Notice, Output, Reject

MOST_ROWS = 100
_SECOND_PERSON = "the person who approves it"


class Preview:
    def __init__(self, raw: bytes) -> None:
        self._raw, self._event, self._copies = raw, decode(raw)[0], list[Copy]()
        self._parts: list[Row] = []

    @property
    def member(self) -> str | None:
        return member_of(self._event)

    def take(self, engine: Engine) -> None:
        self._copies.append(Copy(engine, account_slots(engine, self.member) if self.member else None))

    def add(self, part: Row) -> None:
        self._parts.append(part)

    def answer(self) -> Row:
        parts = [*self._parts, self.part()] if self._copies else self._parts
        counts = {name: sum(each["counts"][name] for each in parts) for name in parts[0]["counts"]}
        lists = _shown({name: [row for each in parts for row in each[name]] for name in counts if name != "called"})
        return {"waits": any(each["waits"] for each in parts), "counts": counts} | lists

    def part(self) -> Row:
        outputs, changes, waits = list[Output](), list[Row](), False
        while self._copies:
            engine = self._copies.pop(0).open()
            before = engine.state.accounts.margin_table["requirement"].copy()
            published = send(engine, self._raw)
            if (action := logged(engine.state, self._raw, self._event)) and action.status == "waiting":
                approval = Approval(self._event.time, action.id, member=self.member, sent_by=_SECOND_PERSON)
                waits, published = True, send(engine, encode(approval))
            outputs += published
            changes += _changes(engine, before)
        if refusal := next((each for each in outputs if isinstance(each, Reject)), None):
            raise InvalidEvent(
                refusal.reason.removesuffix("; the event is applied when it arrives").replace(" yet", "")
            )
        calls = [each for each in outputs if isinstance(each, MarginCall) and each.status != "overdue"]
        lists: dict[str, Sequence[object]] = {
            "calls": calls,
            "breaches": [each for each in outputs if isinstance(each, LimitBreach)],
            "decisions": [each for each in outputs if isinstance(each, CollateralDecision)],
            "notices": [each for each in outputs if isinstance(each, Notice)],
            "requirements": changes,
        }
        counts = {name: len(rows) for name, rows in lists.items()} | {"called": sum(x.status != "met" for x in calls)}
        return {"waits": waits, "counts": counts} | _shown(msgspec.to_builtins(lists))


def _shown(lists: dict[str, list[Row]]) -> dict[str, list[Row]]:
    lists["calls"].sort(key=lambda row: (row["status"] == "met", -Decimal(row["amount"])))
    lists["requirements"].sort(key=lambda row: -abs(Decimal(row["after"]) - Decimal(row["before"])))
    return {name: rows[:MOST_ROWS] for name, rows in lists.items()}


def _changes(engine: Engine, before: Slots) -> list[Row]:
    accounts, rows = engine.state.accounts, []
    after = accounts.margin_table["requirement"][: len(before)]
    for slot in np.flatnonzero(after != before).tolist():
        owner = accounts.margin_accounts[slot]
        amounts = {name: money_text(int(x[slot]), owner.decimals) for name, x in (("before", before), ("after", after))}
        rows.append({"member": owner.member, "margin_account": owner.id, "currency": owner.currency} | amounts)
    return rows
