"""The members' statements: margin by underlying, collateral, calls and what is to be settled."""

import math

from marginwire_models.engine.engine import Engine
from marginwire_models.queries.account import statement
from marginwire_models.queries.breakdown import Row
from marginwire_models.queries.directory import UnknownAccount, account_slots, house_date, members
from marginwire_models.queries.member import member_view
from marginwire_schemas.fields import time_text

_LISTS = ("margin_accounts", "pledges", "settlements")


class Statements:
    """Of one member, or of all."""

    def __init__(self, member: str | None) -> None:
        self.member, self._clock, self._about = member, -math.inf, Row()
        self._lists: dict[str, list[Row]] = {name: [] for name in ("accounts", *_LISTS)}

    def take(self, engine: Engine) -> None:
        self._lists["accounts"] += [statement(engine, slot) for slot in account_slots(engine, self.member)]
        for view in (member_view(engine, name) for name in members(engine) if self.member in (None, name)):
            for name in _LISTS:
                self._lists[name] += view[name]
        if engine.clock > self._clock:
            self._clock, house = engine.clock, engine.state.market.house
            self._about = {
                "date": house_date(engine).isoformat(),
                "time": time_text(engine.clock),
                "house_id": house.house_id,
            }

    def answer(self) -> Row:
        if self.member and not self._lists["accounts"]:
            raise UnknownAccount(f"member {self.member} has no account")
        return self._about | {name: sorted(rows, key=lambda row: row["member"]) for name, rows in self._lists.items()}
