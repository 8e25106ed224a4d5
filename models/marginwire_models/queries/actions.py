"""Who did what at the desk, and what the desk has noted on calls and breaches."""

from itertools import islice

import orjson

from marginwire_models.book.desk_record import HOUSE, Action, Note
from marginwire_models.engine.actions import LAPSE_SECONDS, has_lapsed
from marginwire_models.engine.engine import Engine
from marginwire_models.queries.breakdown import Row
from marginwire_schemas.fields import time_text

SHOWN_TO_MEMBERS = ("deposit", "withdrawal_request", "payment", "scale_down_request", "collateral")
_WORDS = {
    "deposit": "book a deposit of {quantity} {asset} to {margin_account}",
    "withdrawal_request": "withdraw {quantity} {asset} from {margin_account}",
    "payment": "mark {account}'s {currency} payment of {value_date} as {status}",
    "scale_down_request": "scale down {account}'s tier in {market_group}",
    "delivery_proof": "record {account}'s proof of delivery in {underlying}: {note}",
}
_NAMING = (
    "instrument",
    "underlying",
    "account",
    "group",
    "scenario",
    "market_group",
    "member",
    "credit_group",
    "currency",
)
_NO_PARAMETERS = ("type", "time", "amend", "confirmed", "changes_only")


def _text(value: object) -> str:
    if isinstance(value, float):
        return f"{value:,.15g}"
    return value if isinstance(value, str) else "its default" if value is None else orjson.dumps(value).decode()[:200]


def in_words(event: Row) -> str:
    kind, texts = event["type"], {name: _text(value) for name, value in event.items()}
    if kind in _WORDS:
        return _WORDS[kind].format_map(texts)
    if kind == "acknowledgement":
        what = "call" if "call_id" in event else "breach"
        return f"acknowledge {what} {event[what + '_id']}: {event['note']}"
    naming = next((name for name in _NAMING if name in event), "")
    changed = (name for name in event.get("changes_only", texts) if name not in (naming, *_NO_PARAMETERS))
    fields = ", ".join(f"{name} {texts.get(name, _text(None))}" for name in changed)
    verb = "confirm" if event.get("confirmed") else "set"
    return f"{verb} {' '.join(filter(None, (kind.replace('_', ' '), texts.get(naming))))}: {fields}"


def _row(action: Action, clock: float) -> Row:
    event, status = orjson.loads(action.event), "lapsed" if has_lapsed(action, clock) else action.status
    return {
        "action_id": action.id,
        "time": time_text(action.time),
        "sent_by": action.sent_by,
        "member": action.member or None,
        "what": in_words(event),
        "status": status,
        "reason": action.reason,
        "decided_by": action.decided_by,
        "lapses": time_text(action.time + LAPSE_SECONDS) if status == "waiting" else None,
        "event": event,
    }


def action_rows(engine: Engine, member: str | None, most: int, *, is_operator: bool = True) -> list[Row]:
    """Those that wait first, then the newest. Every shard has the house's own, and one lists them."""
    state = engine.state
    logs = [own for name, own in state.desk.actions.items() if member in (None, name)]
    actions = [x for own in logs for x in reversed(own.values()) if x.member != HOUSE or state.outbox.speaks_for_house]
    actions.sort(key=lambda each: (each.status != "waiting" or has_lapsed(each, state.clock), -each.time))
    rows = (_row(each, state.clock) for each in actions)
    return list(islice((row for row in rows if is_operator or row["event"]["type"] in SHOWN_TO_MEMBERS), most))


def waiting_count(engine: Engine) -> int:
    state = engine.state
    logs = (own for name, own in state.desk.actions.items() if name != HOUSE or state.outbox.speaks_for_house)
    return sum(x.status == "waiting" and not has_lapsed(x, state.clock) for own in logs for x in own.values())


def note_row(note: Note | None) -> Row | None:
    return note and {"sent_by": note.sent_by, "time": time_text(note.time), "note": note.text}


class Actions:
    def __init__(self, member: str | None, most: int, *, is_operator: bool = True) -> None:
        self.member, self._most, self._is_operator, self._rows = member, most, is_operator, list[Row]()

    def take(self, engine: Engine) -> None:
        self._rows += action_rows(engine, self.member, self._most, is_operator=self._is_operator)

    def part(self) -> list[Row]:
        return self._rows

    def add(self, part: list[Row]) -> None:
        self._rows += part

    def answer(self) -> Row:
        rows = sorted(
            self._rows, key=lambda row: (row["status"] == "waiting", row["time"], row["member"] or ""), reverse=True
        )
        return {"actions": rows[: self._most]}
