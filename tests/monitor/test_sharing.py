"""Monitors that share the shards answer as one that holds them all."""

import json
from contextlib import ExitStack

from tests.monitor.test_api import OPERATOR, POSITIONS, RANGE, TOKEN_OF, ask, at
from tests.support import events as e
from tests.support.service import Worker, marginwire, wait_until

MEMBERS = ("M", "KYST", "L", "N", "K")
DEAL = {"instrument": "FUT", "quantity": 5, "price": 100}
QUESTIONS = [
    ("/api/overview", {}),
    ("/api/live", {}),
    ("/api/live", {"token": TOKEN_OF["M"]}),
    ("/api/members", {}),
    ("/api/actions", {}),
    ("/api/instruments", {"search": "F"}),
    *(("/api/accounts", {"sort": each, "offset": 1, "limit": 3}) for each in ("total", "account")),
    ("/api/accounts", {"token": TOKEN_OF["KYST"]}),
    ("/api/parameter/preview", {"body": RANGE | {"changes": {"price_range": "50%"}}}),
    ("/api/stress", {"body": {"shocks": [{"price": -0.3}]}}),
    *(("/api/account", {"member": each, "account": "A"}) for each in MEMBERS),
    *(("/api/check", {"body": {"member": each, "account": "A", "trade": DEAL}}) for each in MEMBERS[:2]),
    ("/api/statement", {"member": "M", "format": "csv"}),
    ("/api/estimate", {"body": {"member": "KYST", "file": POSITIONS}}),
    ("/api/account", {"member": "M", "account": "NONE"}),
    ("/api/account", {"token": TOKEN_OF["M"], "member": "KYST", "account": "A"}),
    ("/api/members", {"token": TOKEN_OF["M"], "headers": {"Marginwire-Asks": "part"}}),
]


def answers(worker, questions=QUESTIONS):
    found = [ask(worker, path, **given) for path, given in questions]
    for _, answer in found:
        for name in ("feed", "alerts", "problems", "events") if isinstance(answer, dict) else ():
            answer.pop(name, None)  # a copy has only those from its own start
    return found


def held(worker):
    return float(ask(worker, "/metrics")[1].split("\nmarginwire_monitor_shards ")[1].split()[0])


def test_any_monitor_answers_for_the_whole_book_and_none_for_a_part_of_it(brokers, prefix, tmp_path):
    members = "".join(f'{member} = ["{token}"]\n' for member, token in TOKEN_OF.items())
    (tokens := tmp_path / "tokens.toml").write_text(f'operators = ["{OPERATOR}"]\n[members]\n{members}')
    book = [e.underlying(), e.future(), e.price("EQNR", 100)]
    for size, member in enumerate(MEMBERS, 1):
        book += [e.member(member), e.account(member=member), e.trade("FUT", size, 100, member=member, trade_id="T")]
        book += [e.deposit(size, member=member, sent_by="desk")]
    options, hasty = (
        ("--clock", "event", "--shards", "2", "--tokens", tokens),
        {"MARGINWIRE_KAFKA_SESSION_TIMEOUT_MS": "3000"},
    )
    with ExitStack() as stack:
        whole = stack.enter_context(Worker(brokers, prefix, *options, roles="sequencer,shard,monitor"))
        one, two = (
            stack.enter_context(Worker(brokers, prefix, *options, "--share-book", roles="monitor", env=hasty))
            for _ in range(2)
        )
        lines = "".join(json.dumps(event) + "\n" for event in at(30, *book))
        assert marginwire("send", "-", "--brokers", brokers, "--prefix", prefix, stdin=lines).returncode == 0
        wait_until(lambda: (held(one), held(two)) == (1, 1), "a shard in each monitor")
        for each in (whole, one, two):
            wait_until(lambda x=each: len(ask(x, "/api/actions")[1].get("actions", ())) == len(MEMBERS), "the book")
        wanted = answers(whole)
        assert [status for status, _ in wanted] == [200] * (len(wanted) - 3) + [404, 403, 200]
        for question, got, right in zip(QUESTIONS[:-1], answers(one, QUESTIONS[:-1]), wanted, strict=False):
            assert got == right, question
        assert answers(two, QUESTIONS[:9]) == wanted[:9]
        assert all(x[0] == 503 or x == wanted[-1] for each in (one, two) for x in answers(each, QUESTIONS[-1:]))

        two.kill()
        assert ask(one, "/api/members")[0] == 503

        def has_taken_over():
            got = answers(one, [QUESTIONS[each] for each in (0, 3, 6, 8)])
            assert all(x[0] == 503 or x == wanted[place] for x, place in zip(got, (0, 3, 6, 8), strict=True))
            return all(status == 200 for status, _ in got)

        wait_until(has_taken_over, "the other monitor's shard")
        assert (held(one), whole.stop()) == (2, 0)

        assert marginwire("reshard", "--brokers", brokers, "--prefix", prefix, "--shards", 3).returncode == 0
        wait_until(lambda: "start it again" in ask(one, "/api/members")[1].get("error", ""), "it to notice")
        assert ({status for status, _ in answers(one, QUESTIONS[3:-3])}, one.stop()) == ({503}, 0)
