"""From an event to a request."""

import json
from typing import get_args

import pytest

from marginwire_schemas.outputs import BreachStatus, CallStatus
from marginwire_streams.alerts.alert import alert_for
from marginwire_streams.alerts.requests import request_for
from marginwire_streams.alerts.routes import Route
from tests.alerts.support import breach, call, notice


def alert(event):
    return alert_for(json.dumps(event).encode())


def test_each_status_has_its_severity_and_only_an_overdue_call_is_escalated():
    alerts = [alert(call(each, each)) for each in get_args(CallStatus)]
    alerts += [alert(breach(each, each)) for each in get_args(BreachStatus)]
    assert {each.id for each in alerts if each.severity == "critical"} == {"overdue", "opened", "delivery_proof_due"}
    assert {each.id for each in alerts if each.severity == "warning"} == {"issued", "increased", "warning", "scaled"}
    assert [each.id for each in alerts if each.escalated] == ["overdue"]


def test_a_name_cannot_mention_link_or_start_a_line_in_slack():
    name = "<!channel> @here <https://example.com|pay> www.example.com [a](b) &lt;\n[CRITICAL] {who}"
    body, _ = request_for(Route("chat", "slack"), [alert(call("c", account=name))], 0)
    text = json.loads(body)["text"]
    assert [each for each in ("<", ">", "@here", "://", "example.com", "](", "\n") if each in text] == []
    assert "&lt;!channel&gt; @here" in text.replace("\u200b", "")
    assert "&amp;lt;" in text
    assert "1000.00 NOK" in text


@pytest.mark.parametrize(
    "event",
    [
        [],
        {},
        call("a\r\nHeader: b"),
        call(7),
        call("c") | {"member": 7},
        call("c") | {"type": "cover"},
        notice("n", severity="loud"),
        notice("n", message="x" * 70_000),
    ],
)
def test_a_malformed_record_makes_no_alert(event):
    with pytest.raises(ValueError, match=r"\w"):
        alert(event)
