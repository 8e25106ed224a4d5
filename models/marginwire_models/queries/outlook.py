"""A member's margin and settlements after today's expiries and close, if no price moves and nothing is traded."""

import msgspec

from marginwire_models.engine.engine import Engine
from marginwire_models.queries.breakdown import Row
from marginwire_models.queries.copies import Copy, send
from marginwire_models.queries.directory import account_slots
from marginwire_models.queries.member import margin_account_row, margin_slots_of, member_view
from marginwire_schemas.codec import encode
from marginwire_schemas.fields import time_text
from marginwire_schemas.outputs import Settlement

_SHOWN = ("member", "account", "value_date", "kind", "currency", "amount", "underlying", "quantity")


class Outlook:
    """It takes all that it needs from the engine at once, and lets a copy live through the night."""

    def __init__(self, engine: Engine, member: str) -> None:
        self._member, self._margin_slots = member, margin_slots_of(engine, member)
        self._copy, self._present = Copy(engine, account_slots(engine, member)), member_view(engine, member)

    def answer(self) -> Row:
        engine = self._copy.open()
        state, calendar = engine.state, engine.state.market.calendar
        today = calendar.day_of(engine.clock)
        tonight = max(calendar.instant(today, "23:59:59"), engine.clock)
        now, expiries = self._covers(engine), self._expiries(engine, tonight)
        outputs = send(engine, clock=tonight)
        if calendar.is_business_day(today):
            outputs += send(engine, encode({"type": "end_of_day", "time": time_text(tonight), "date": today}))
        closed, morning = self._covers(engine), state.days.settles_at(state.days.pay_day(today, tonight))
        send(engine, clock=morning)
        settlements = (
            msgspec.to_builtins(x) for x in outputs if isinstance(x, Settlement) and x.member == self._member
        )
        outlook = {
            "tomorrow": time_text(morning),
            "expiries": expiries,
            "margin_accounts": [
                {name: first[name] for name in ("member", "margin_account", "currency")}
                | {"complete": first["complete"] and third["complete"]}
                | {"now": _figures(first), "tonight": _figures(second), "tomorrow": _figures(third)}
                for first, second, third in zip(now, closed, self._covers(engine), strict=True)
            ],
            "settlements": [{name: each.get(name) for name in _SHOWN} | {"status": "expected"} for each in settlements],
        }
        return self._present | {"outlook": outlook}

    def _covers(self, engine: Engine) -> list[Row]:
        return [margin_account_row(engine, slot) for slot in self._margin_slots]

    def _expiries(self, engine: Engine, until: float) -> list[str]:
        """The copy's books hold only what the member has."""
        held = (series for book in engine.state.books.values() for series in book.series if series.definition)
        return sorted(each.id for each in held if 0 < engine.state.market.ends_at(each) <= until)


def _figures(cover: Row) -> Row:
    return {name: cover[name] for name in ("requirement", "collateral", "excess")}
