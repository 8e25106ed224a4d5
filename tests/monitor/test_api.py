"""The API of two workers that hold different shards, on Apache Kafka."""

import base64
import http.client
import json
import uuid
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime
from decimal import Decimal
from urllib.parse import urlencode, urlsplit

import jsonschema
import pytest

from marginwire_schemas.journal import shard_of
from marginwire_streams.web.guard import OPEN_ROUTES
from tests.support import events as e
from tests.support.service import Outputs, Worker, marginwire, produce, wait_until

OPERATOR, TOKEN_OF = "operator-0123456789", {"M": "member-m-0123456789", "KYST": "member-other-0123456789"}
SECRET = "KYST-ONLY"
ACCOUNT_OF = {"M": "A", "KYST": SECRET}
ROLES = "sequencer,shard,monitor"


def at(minute, *events):
    return [event | {"time": e.instant(f"09:{minute}").isoformat()} for event in events]


def ask(worker, path, token=OPERATOR, body=None, headers=None, **query):
    connection = http.client.HTTPConnection(urlsplit(worker.address).netloc, timeout=120)
    sent = (
        ({"Authorization": f"Bearer {token}"} if token else {}) | {"Content-Type": "application/json"} | (headers or {})
    )
    connection.request("GET" if body is None else "POST", f"{path}?{urlencode(query)}", body and json.dumps(body), sent)
    response = connection.getresponse()
    is_feed = response.getheader("Content-Type") == "text/event-stream"
    text = (response.readline().removeprefix(b"data:") if is_feed else response.read()).decode()
    connection.close()
    return response.status, json.loads(text) if is_feed or "json" in response.getheader("Content-Type") else text


def has_the_book(worker):
    """An account is listed from its first event on, before its shard's copy answers questions."""
    answers = [ask(worker, "/api/account", member=member, account=name) for member, name in ACCOUNT_OF.items()]
    if any(status != 200 for status, _ in answers):
        return False
    figures = [answer["requirement"] for _, answer in answers]
    return all(float(each["im"]) for each in figures) and not figures[1]["complete"]  # the last event is held


@pytest.fixture(scope="module")
def service(brokers, tmp_path_factory):
    prefix, tokens = f"test-{uuid.uuid4().hex[:12]}.", tmp_path_factory.mktemp("access") / "tokens.toml"
    members = "".join(f'{member} = ["{token}"]\n' for member, token in TOKEN_OF.items())
    tokens.write_text(f'operators = ["{OPERATOR}"]\n[members]\n{members}')
    tier = {"up": 1e6, "factor": 0.1, "down": 1.1e6}
    book = [e.underlying(volatility_range=0.05, listed_shares=1e6, market_group="G"), e.curve(0.03), e.future()]
    book += [e.option("PUT", "put", exercise="american"), e.price("EQNR", 100), e.price("PUT", volatility=0.3)]
    book += [e.event("concentration_limit", market_group="G", currency="NOK", tiers=[tier])]
    for member, account in ACCOUNT_OF.items():
        book += [e.member(member), e.account(account, member=member)]
        book += [e.collateral(50_000, member=member, margin_account=account)]
        book += [e.trade("FUT", 10, 100, trade_id="first", member=member, account=account)]
    book += [e.trade("UNKNOWN", 1, 1, trade_id="held", member="KYST", account=SECRET)]
    options = ("--clock", "event", "--shards", "2", "--tokens", tokens)
    with Worker(brokers, prefix, *options, roles=ROLES) as one, Worker(brokers, prefix, *options, roles=ROLES) as two:
        lines = "".join(json.dumps(event) + "\n" for event in at(30, *book))
        assert marginwire("send", "-", "--brokers", brokers, "--prefix", prefix, stdin=lines).returncode == 0
        for worker in (one, two):
            wait_until(lambda worker=worker: has_the_book(worker), "the book", 180)
        yield one, two, prefix


def shards_held(worker):
    return {
        line.split('"')[1]
        for line in ask(worker, "/metrics")[1].splitlines()
        if line.startswith("marginwire_accounts{")
    }


def test_what_if_on_either_worker_equals_what_is_published_when_the_trade_is_sent(service, brokers):
    one, two, prefix = service
    assert {shard_of(member, 2) for member in ACCOUNT_OF} == {0, 1}
    wait_until(lambda: sorted(map(list, map(shards_held, (one, two)))) == [["0"], ["1"]], "a shard on each worker")
    with Outputs(brokers, prefix) as outputs:
        for member, account in ACCOUNT_OF.items():
            owner, deal = {"member": member, "account": account}, {"instrument": "PUT", "quantity": -1100, "price": 6}
            answers = [ask(each, "/api/what-if", body=owner | {"trades": [deal]}) for each in (one, two)]
            assert [status for status, _ in answers] == [200, 200], answers
            (_, first), (_, second) = answers
            assert first["after"]["requirement"] == second["after"]["requirement"]
            assert ask(one, "/api/account", **owner)[1]["requirement"] == first["before"]["requirement"]
            produce(brokers, prefix, at(30, e.event("trade", trade_id="second", **owner, **deal)))
            outputs.wait_for(type="requirement", **first["after"]["requirement"])
            outputs.wait_for(type="cover", **first["after"]["cover"])
            assert {event["type"] for event in first["events"]} == {"margin_call", "limit_breach"}
            for event in first["events"]:
                outputs.wait_for(
                    **{name: value for name, value in event.items() if "id" not in name and name != "sequence"}
                )


OWNER = {"member": "KYST", "account": SECRET}
PLEDGE = {"member": "KYST", "margin_account": SECRET, "asset": "NOK", "quantity": 1}
RANGE = {"kind": "underlying", "name": "EQNR", "changes": {"haircut": "50%"}}
POSITIONS = {"name": "../mine.csv", "content": base64.b64encode(b"instrument,quantity,price\nFUT,3,100\n").decode()}
BODIES = {
    "what-if": OWNER,
    "check": OWNER | {"trade": {"instrument": "FUT", "quantity": 1}},
    "remedy": OWNER,
    "estimate": {"member": "KYST", "file": POSITIONS},
    "stress": {"most": 5},
    "parameter": RANGE,
    "parameter/preview": RANGE,
    "deposit": PLEDGE | {"deposit_id": "1"},
    "withdrawal": PLEDGE | {"request_id": "1"},
    "scale-down": OWNER | {"market_group": "G"},
    # There is nothing for these to act on here, so an operator gets 400. The page's tests send them.
    "confirmation": {"name": "EQNR", "value": 1},
    "payment": OWNER | {"currency": "NOK", "value_date": "2026-03-03", "status": "paid"},
    "acknowledgement": {"member": "KYST", "call_id": "none", "note": "seen"},
    "delivery-proof": {"member": "KYST", "account": "none", "underlying": "EQNR", "note": "seen"},
    "approval": {"action_id": "none"},
    "approval/preview": {"action_id": "none"},
}
NOTHING_TO_ACT_ON = list(BODIES)[-6:]
OPERATORS_ONLY = [*NOTHING_TO_ACT_ON, "stress", "parameter", "parameter/preview", "parameters", "deposit"]


def routes(worker):
    """Every route that the description lists, each with a valid question about KYST's account."""
    given = OWNER | {"from": "2026-03-02T09:30:00+01:00", "margin_account": SECRET, "kind": "house"}
    for path, methods in ask(worker, "/openapi.json", None)[1]["paths"].items():
        [(method, operation)] = methods.items()
        body = BODIES[path.removeprefix("/api/")] if method == "post" else None
        names = {parameter["name"] for parameter in operation.get("parameters", [])}
        query = {name: value for name, value in given.items() if name in names}
        yield path, path.replace("{name}", "main.js"), body, query, operation


def test_every_route_with_no_token_a_wrong_one_and_another_members(service):
    worker, tried = service[0], set()
    for route, path, body, query, _ in routes(worker):
        tried.add(route.removeprefix("/api/"))
        for token in (None, "wrong-token-0123456789"):
            status, answer = ask(worker, path, token, body, **query)
            assert (status != 401) == (route in OPEN_ROUTES), route
            assert "KYST" not in str(answer)
        status, answer = ask(worker, path, TOKEN_OF["M"], body, **query)
        assert (status == 403) == bool(body or query or route == "/metrics"), route
        assert "KYST" not in str(answer), route
        if route.removeprefix("/api/") in OPERATORS_ONLY:
            assert ask(worker, path, TOKEN_OF["KYST"], body, **query)[0] == 403, route
    assert {"live", "account/change", "/metrics", *BODIES} <= tried
    assert ask(worker, "/api/estimate", TOKEN_OF["M"], {"file": POSITIONS})[0] == 403
    assert SECRET in str(ask(worker, "/api/live", TOKEN_OF["KYST"])[1])
    assert not any(token in worker.log for token in (OPERATOR, *TOKEN_OF.values()))


def test_answers_fit_the_description_and_another_sites_page_gets_none(service):
    worker = service[1]
    description = ask(worker, "/openapi.json")[1]
    for route, path, body, query, operation in routes(worker):
        if (name := route.removeprefix("/api/")) != route:
            for foreign in ({"Origin": "https://example.com"}, {"Origin": "null"}, {"Sec-Fetch-Site": "cross-site"}):
                assert ask(worker, path, OPERATOR, body, foreign, **query)[0] == 403
            status, answer = ask(worker, path, OPERATOR, body, when="yesterday", **query)
            assert (status, "`when` is not a parameter" in answer["error"]) == (400, True), route
            status, answer = ask(worker, path, OPERATOR if name in OPERATORS_ONLY else TOKEN_OF["KYST"], body, **query)
            assert (status == 400) == (name in NOTHING_TO_ACT_ON), (route, answer)
            [content] = operation["responses"]["default" if status == 400 else str(status)]["content"].values()
            jsonschema.validate(answer, description | content["schema"])
    assert ask(worker, "/api/what-if", body=OWNER, headers={"Content-Type": "text/plain"})[0] == 415


def test_commands_on_the_journal_answer_as_the_api_does_and_act_under_a_name(service, brokers):
    def command(*arguments):
        run = marginwire(*arguments, "--brokers", brokers, "--prefix", prefix)
        assert run.returncode == 0, run.stderr
        return json.loads(run.stdout)

    worker, _, prefix = service
    fields = ("member=M", "margin_account=A", "asset=NOK", "quantity=7", "deposit_id=by hand")
    assert command("act", "deposit", *fields, "--by", "kari", "--clock", "event")["sent_by"] == "kari"
    wait_until(lambda: "deposit of 7" in str(ask(worker, "/api/actions", TOKEN_OF["M"])[1]), "the deposit")
    stressed = ask(worker, "/api/stress", body={"shocks": [{"price": -0.3}]})[1]
    assert command("stress", "--shock", "-30%", "--json") == stressed
    assert (len(stressed["scenarios"][0]["credit_groups"]), stressed["complete"]) == (2, False)
    report = command("report", "--json")
    assert [each["collateral"] for each in report["covers"] if each["member"] == "M"] == ["50007.00"]
    assert (len(report["calls"]), len(report["breaches"])) == (2, 2)


@pytest.mark.parametrize(
    ("at", "status", "reason"),
    [
        ("yesterday", 400, "`at`"),
        ("2026-03-03T00:00:00Z", 400, "still to come"),
        ("2026-03-01T00:00:00Z", 404, "not begun"),
    ],
)
def test_time_that_has_no_answer_is_refused(service, at, status, reason):
    got, answer = ask(service[0], "/api/overview", at=at)
    assert (got, reason in answer["error"]) == (status, True), answer


def test_scale_down_request_is_answered_by_an_event(service, brokers):
    worker, _, prefix = service
    request = {"member": "M", "account": "A", "market_group": "G"}
    status, answer = ask(worker, "/api/scale-down", TOKEN_OF["M"], request | {"market_group": "none"})
    assert (status, "no concentration limit" in answer["error"]) == (400, True)
    assert ask(worker, "/api/scale-down", TOKEN_OF["M"], request)[0] == 202
    with Outputs(brokers, prefix) as outputs:
        assert outputs.wait_for(type="limit_breach", member="M", status="scale_down_refused")[0]["subject"] == "G"


def test_change_from_the_journal_names_its_cause_by_api_and_by_command(service, brokers):
    worker, _, prefix = service
    owner, since = {"member": "M", "account": "A"}, e.instant("09:30").isoformat()
    produce(brokers, prefix, at("30:30", e.price("EQNR", 90)))
    wait_until(lambda: ask(worker, "/api/account", **owner)[1]["underlyings"][0]["price"] == 90, "the price")
    change = ask(worker, "/api/account/change", **owner, **{"from": since})[1]
    assert {cause for cause, amount in change["parts"].items() if Decimal(amount)} == {"prices"}
    assert change["parts"]["prices"] == change["change"]
    command = marginwire(
        "explain", "--brokers", brokers, "--prefix", prefix, "--account", "A", "--from", since, "--json"
    )
    assert json.loads(command.stdout) == change
    points = ask(worker, "/api/account/history", **owner)[1]["points"]
    assert (datetime.fromtimestamp(points[-1][0], UTC), points[-1][1]) == (
        e.instant("09:30:30"),
        float(change["to"]["total"]),
    )


@pytest.mark.parametrize(
    ("body", "status", "reason"),
    [
        ({"account": "nobody"}, 404, "no account nobody"),
        ({"trades": [{"instrument": "NONE", "quantity": 1}]}, 400, "NONE is not known"),
        ({"trades": [{"instrument": "FUT", "quantity": 1e30}]}, 400, "quantity"),
        ({"shocks": [{"price": -10}]}, 400, "price"),
        ({"events": [{"type": "end_of_day"}]}, 400, "takes only"),
        ({"trade": []}, 400, "trade"),
        ({"events": [{"note": "x" * 300_000}]}, 413, "larger"),
    ],
)
def test_bad_what_if_is_refused_with_the_reason(service, body, status, reason):
    got, answer = ask(service[0], "/api/what-if", body={"member": "M", "account": "A"} | body)
    assert (got, reason in answer["error"]) == (status, True), answer


def test_metrics_cover_each_role_and_name_no_account(service):
    texts = [ask(worker, "/metrics")[1] for worker in service[:2]]
    for name in (
        "input_lag_records",
        "open_calls",
        "open_breaches",
        "stale_prices",
        "snapshot_age_seconds",
        "alerts_pending",
    ):
        assert all(f"\nmarginwire_{name}" in text for text in texts)
    assert not all("marginwire_latency_seconds_count 0.0" in text for text in texts)
    assert not any(SECRET in text for text in texts)


def test_without_tokens_only_loopback_is_listened_on_or_answered_to(brokers, prefix):
    run = marginwire("serve", "--brokers", brokers, "--prefix", prefix, "--http", "0.0.0.0:0")
    assert (run.returncode, "needs --tokens" in run.stderr) == (2, True)
    with Worker(brokers, prefix, roles="sequencer") as worker:
        assert ask(worker, "/metrics", None)[0] == 200
        assert ask(worker, "/metrics", None, headers={"Host": "example.com"})[0] == 403


def test_one_members_flood_is_refused_and_takes_nothing_from_the_others(service):
    """Last, because it uses up M's quotas."""
    worker, owner = service[0], {"member": "M", "account": "A"}
    heavy = owner | {"trades": [{"instrument": "PUT", "quantity": 1}] * 1000, "shocks": [{"volatility": 0.01}] * 50}
    since = {"from": "2026-03-02T09:30:00+01:00"}
    with ThreadPoolExecutor(30) as pool:
        past = [pool.submit(ask, worker, "/api/account/change", TOKEN_OF["M"], **owner, **since) for _ in range(4)]
        flood = [pool.submit(ask, worker, "/api/what-if", TOKEN_OF["M"], heavy) for _ in range(60)]
        assert ask(worker, "/api/what-if", TOKEN_OF["KYST"], heavy | OWNER)[0] == 200
        assert ask(worker, "/api/account/change", OPERATOR, **owner, **since)[0] == 200
    assert sorted(each.result()[0] for each in past) == [200, 429, 429, 429]
    assert {each.result()[0] for each in flood} == {200, 429}
    request = PLEDGE | {"member": "M", "margin_account": "A"}
    answers = [ask(worker, "/api/withdrawal", TOKEN_OF["M"], request | {"request_id": str(n)}) for n in range(40)]
    assert (answers[0][0], any("30 commands a minute" in str(answer) for _, answer in answers)) == (202, True)
    assert ask(worker, "/api/withdrawal", OPERATOR, request | {"request_id": "operator"})[0] == 202
