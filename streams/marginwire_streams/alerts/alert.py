"""What an output event means to a person: its kind, its severity and one line of text."""

import re
from typing import Any, Literal

import msgspec

Severity = Literal["info", "warning", "critical"]
SEVERITIES: tuple[Severity, ...] = ("info", "warning", "critical")
TOPICS = ("calls", "breaches", "notices")
LONGEST_EVENT_BYTES = 64 * 1024

_CALLS: dict[str, tuple[Severity, str]] = {
    "issued": ("warning", "Margin call on {who}: {amount} {currency}, due {due}"),
    "increased": ("warning", "Margin call on {who} increased to {amount} {currency}, due {due}"),
    "overdue": ("critical", "Margin call on {who} is overdue: {amount} {currency} was due {due}"),
    "met": ("info", "Margin call on {who} is met"),
}
_BREACHES: dict[str, tuple[Severity, str]] = {
    "warning": ("warning", "{who} is near its {what}"),
    "opened": ("critical", "{who} is over its {what}"),
    "delivery_proof_due": ("critical", "{who} must prove that it can deliver, being over its {what}"),
    "cleared": ("info", "{who} is back within its {what}"),
    "scaled": ("warning", "Margin of {who} is scaled up under its {what}"),
    "scaled_down": ("info", "Margin of {who} is scaled down under its {what}"),
    "scale_down_refused": ("info", "{who} was refused a scale-down under its {what}"),
}


class Alert(msgspec.Struct, frozen=True, kw_only=True):
    """The body of a webhook."""

    id: str
    type: str
    kind: str
    severity: Severity
    escalated: bool
    member: str | None
    account: str | None
    time: str
    summary: str
    event: dict[str, Any]

    @property
    def thread(self) -> str:
        """Alerts of one thread tell one story, so they are sent in order."""
        return f"{self.type}/{self.member}/{self.account}"


def alert_for(record: bytes) -> Alert:
    """Raises ValueError for a record that is no call, breach or notice."""
    if len(record) > LONGEST_EVENT_BYTES:
        raise ValueError(f"longer than {LONGEST_EVENT_BYTES} bytes")
    try:
        event = msgspec.json.decode(record, type=dict[str, Any])
        if not re.fullmatch(r"[!-~]{1,200}", event["id"]):  # it goes into HTTP headers
            raise ValueError("its id is not printable ASCII")
        account = event.get("account") or event.get("margin_account")
        severity, summary = _describe(event, "/".join(filter(None, (event.get("member"), account))))
        fields = {
            "kind": event["kind"] if event["type"] == "notice" else event["type"],
            "escalated": event["type"] == "margin_call" and event["status"] == "overdue",
            "severity": severity,
            "summary": summary,
            "account": account,
            "event": event,
        }
        return msgspec.convert({"member": None} | event | fields, Alert)
    except KeyError as error:
        raise ValueError(f"it has no {error}") from None
    except (msgspec.DecodeError, TypeError, RecursionError) as error:
        raise ValueError(str(error)) from None


def _describe(event: dict[str, Any], who: str) -> tuple[Severity, str]:
    if event["type"] == "notice":
        return event["severity"], f"{who}: {event['message']}" if who else event["message"]
    # A status that a later release adds must still be heard of.
    if event["type"] == "margin_call":
        severity, text = _CALLS.get(event["status"], ("warning", "Margin call on {who}: {status}"))
        return severity, text.format_map(event | {"who": who})
    if event["type"] == "limit_breach":
        severity, text = _BREACHES.get(event["status"], ("warning", "{who}, {status}: {what}"))
        what = f"{event['limit']} limit in {event['subject']}: {event['value']} against {event['threshold']}"
        what += f" {event['currency']}" if event.get("currency") else ""
        what += f", factor {event['factor']}" if event.get("factor") else ""
        what += f"; {event['reason']}" if event.get("reason") else ""
        return severity, text.format(who=who, what=what, status=event["status"])
    raise ValueError("its type is not margin_call, limit_breach or notice")
