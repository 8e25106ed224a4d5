"""Today's code takes over a service that release 0.1 (commit 323fee3) left. `record_service.py` recorded it."""

import hashlib
import lzma
from pathlib import Path

import msgspec
import pytest

from marginwire_models.engine.engine import Engine
from marginwire_models.rules import RULES_VERSION
from marginwire_schemas.codec import encode_lines
from marginwire_schemas.outputs import OUTPUT_TOPICS
from tests.faults.checker import check_lives
from tests.formats.record_service import SHARDS, put_back, story
from tests.support import events as e
from tests.support.histories import history, steps
from tests.support.service import Outputs, Worker, marginwire, wait_until

RECORDED = msgspec.msgpack.decode(lzma.decompress(Path(__file__).with_name("service-0.1.msgpack.xz").read_bytes()))


@pytest.mark.parametrize("end", ["stopped", "killed"])
def test_no_call_breach_or_settlement_is_lost_or_repeated(brokers, prefix, end):
    def audit():
        run = marginwire("audit", "--brokers", brokers, "--prefix", prefix)
        assert (run.returncode, run.stdout.count("under rules 1; audit them with release 0.1.0")) == (0, SHARDS)
        return int(run.stdout.split()[0])

    put_back(brokers, prefix, RECORDED[end])
    assert audit() == 0
    with (
        Worker(brokers, prefix, "--clock", "event", roles="sequencer,shard,monitor") as worker,
        Outputs(brokers, prefix) as outputs,
    ):
        earlier = sum(each[0] in OUTPUT_TOPICS for each in RECORDED[end]["records"])
        assert marginwire("send", "-", "--brokers", brokers, "--prefix", prefix, stdin=story()[2]).returncode == 0
        outputs.wait_for(2, type="settlement", close_date="2026-03-03")
        wait_until(lambda: '"total":"12100.00"' in worker.get("/api/account?member=M&account=A")[1], "the monitor")
        assert worker.stop() == 0
        checked = audit()
        events = outputs.wait_for(earlier + checked)
    assert len(events) == earlier + checked
    for shard in range(SHARDS):
        numbers = [each["sequence"] for each in events if each["shard"] == shard]
        assert numbers == list(range(1, len(numbers) + 1))
    assert list(check_lives(events)) == []
    assert [each[:3] for each in e.settled(events)] == [
        ("A", "variation", -2000),
        ("A", "variation", 3000),
        ("B", "variation", -3000),
        ("B", "variation", 2000),
    ]
    for member, calls in ("M", ["issued", "met"]), ("K", ["issued", "overdue", "increased", "met"]):
        assert [each["status"] for each in e.matching(events, "margin_call", member=member)] == calls
        assert [each["status"] for each in e.matching(events, "limit_breach", member=member)] == ["opened", "cleared"]
    assert [each["severity"] for each in e.matching(events, "notice", kind="taken_over")] == ["info"] * SHARDS


def test_rules_version_is_raised_whenever_a_journal_gives_other_events():
    """If this fails, raise RULES_VERSION and the release's number; unless only the generated histories have changed."""
    digest = hashlib.sha256()
    for seed in range(12):
        engine = Engine()
        for step in steps(history(seed, 200)):
            digest.update(encode_lines(engine.step(step)))
    assert (RULES_VERSION, digest.hexdigest()[:16]) == (2, "307a693c38442162")
