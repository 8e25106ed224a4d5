"""An alert as an HTTP request: a signed webhook, or a Slack message."""

import base64
import hmac
import re
from collections.abc import Sequence

import msgspec

from marginwire_streams.alerts.alert import Alert
from marginwire_streams.alerts.routes import Route

LONGEST_SLACK_TEXT = 2000
LONGEST_SLACK_MESSAGE = 4000  # as Slack advises; it cuts off at 40,000

# Slack and its imitators find mentions and links in bare text too: @here, a://b, example.com, [a](b).
_BREAKS = re.compile(r"(?<=@)|(?<=:)(?=//)|(?<=\w\.)(?=[^\W\d])|(?<=\])(?=\()")
_ZERO_WIDTH_SPACE = "\u200b"


def request_for(route: Route, alerts: Sequence[Alert], unix_seconds: int) -> tuple[bytes, dict[str, str]]:
    """The body and the headers. Only Slack takes more than one alert."""
    headers = {"Content-Type": "application/json", "User-Agent": "marginwire"}
    if len(alerts) == 1:  # a retry may join other alerts, so no one id stands for several
        headers["Idempotency-Key"] = alerts[0].id
    if route.format == "slack":
        text = "\n".join(map(slack_line, alerts))
        return msgspec.json.encode({"text": text, "mrkdwn": False, "parse": "none", "unfurl_links": False}), headers
    [alert] = alerts
    body = msgspec.json.encode(alert)
    digest = hmac.digest(route.signing_key, f"{alert.id}.{unix_seconds}.".encode() + body, "sha256")
    return body, headers | {  # the Standard Webhooks scheme
        "webhook-id": alert.id,
        "webhook-timestamp": str(unix_seconds),
        "webhook-signature": "v1," + base64.b64encode(digest).decode(),
    }


def slack_line(alert: Alert) -> str:
    label = "ESCALATED" if alert.escalated else alert.severity.upper()
    return _inert(f"[{label}] {alert.summary[:LONGEST_SLACK_TEXT]} (at {alert.time}, id {alert.id})")


def _inert(text: str) -> str:
    one_line = _BREAKS.sub(_ZERO_WIDTH_SPACE, " ".join(text.split()))
    return one_line.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
