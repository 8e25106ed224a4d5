import json
import re
from datetime import UTC, datetime

from marginwire_streams.demo.market import Market
from tests.support.service import ROOT


def test_curl_example_names_an_account_of_the_demo():
    page = (ROOT / "docs" / "risk-desk.md").read_text("utf-8")
    [body] = re.findall(r"^curl .*? -d '(.*?)'", page, re.MULTILINE | re.DOTALL)
    request = json.loads(body)
    opening = Market(1, datetime(2026, 3, 2, 9, 30, tzinfo=UTC)).opening()
    accounts = {(event["member"], event["account"]) for event in opening if event["type"] == "account"}
    assert (request["member"], request["account"]) in accounts
