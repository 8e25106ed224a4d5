"""`marginwire reshard` on real Kafka."""

import json
import math
from collections import Counter

import pytest

from marginwire_schemas.journal import shard_of
from marginwire_streams.console.errors import CannotRun
from marginwire_streams.journal.audit import Audit
from marginwire_streams.kafka.cluster import Cluster
from marginwire_streams.kafka.layout import require_shards, shard_count
from marginwire_streams.kafka.retries import Retries
from marginwire_streams.replay.explain import change_in_journal
from marginwire_streams.replay.journal import engine_with
from marginwire_streams.reshard import reshard as resharding
from tests.support import events as e
from tests.support.service import Outputs, Worker, json_lines, marginwire, wait_until

MEMBERS = "KLMN"
HASTY = {"session.timeout.ms": "2000"}


def stamped(at, *events):
    return [each | {"time": e.instant(at).isoformat()} for each in events]


def deals(name, at):
    return stamped(
        at, *(e.trade("FUT", 10 - 20 * (n % 2), 100, member=x, trade_id=name) for n, x in enumerate(MEMBERS))
    )


PARTS = [
    [
        *stamped("09:00", *e.basics(), e.future(), e.price("EQNR", 100), *(e.account(member=x) for x in "KLN")),
        *deals("1", "09:30"),
    ],
    [
        *deals("1", "09:30"),
        *deals("2", "09:40"),
        *stamped("09:50", e.collateral(1e6, member="K"), e.price("EQNR", 103)),
    ],
    [*stamped("12:00", e.cancel("1", member="N")), *stamped("18:00", e.end_of_day())],
]


def acted_on(events):
    kept = ("type", "member", "status", "kind", "amount", "time")
    return Counter(tuple(map(x.get, kept)) for x in events if x["type"] in ("margin_call", "settlement"))


def test_a_book_grows_and_shrinks_with_its_calls_and_ids_and_the_audit_spans_it(brokers, prefix, tmp_path, monkeypatch):
    cluster, outputs, files = Cluster(brokers, prefix, HASTY), None, [tmp_path / f"{n}.jsonl" for n in range(3)]
    for path, part in zip(files, PARTS, strict=True):
        path.write_text("\n".join(map(json.dumps, part)))

    def move(shards):
        resharding.reshard(cluster, shards, None, print)

    for count, path in zip((2, 5, 1), files, strict=True):
        with Worker(brokers, prefix, "--clock", "event", "--shards", count).ready() as worker:
            outputs = outputs or Outputs(brokers, prefix)
            assert marginwire("send", path, "--brokers", brokers, "--prefix", prefix).returncode == 0
            wanted = acted_on(json_lines(marginwire("replay", *files[: files.index(path) + 1]).stdout))
            wait_until(lambda wanted=wanted, outputs=outputs: acted_on(outputs.poll()) == wanted, "the same calls")
            if count == 2:
                with pytest.raises(CannotRun, match="still runs"):
                    move(5)
            assert worker.stop() == 0
        if count == 2:
            monkeypatch.setattr(resharding._Move, "switch", lambda *_: 1 / 0)
            with pytest.raises(ZeroDivisionError):
                move(7)
            monkeypatch.undo()
            assert shard_count(cluster) == 2
        move(5 if count == 2 else 1)

    events = outputs.poll()
    calls = {(each["call_id"], each["shard"]) for each in events if "call_id" in each}
    assert max(Counter(name for name, _ in calls).values()) > 1  # one call has gone on in another shard
    assert Counter(each["shard"] for each in events if each.get("kind") == "resharded") == {
        0: 2,
        1: 1,
        2: 1,
        3: 1,
        4: 1,
    }
    audit = Audit(cluster)
    audit.run()
    assert (audit.matched, audit.problems.count) == (len(events), 0)
    past = (engine_with(cluster, "A", "N", e.instant(at).timestamp()) for at in ("09:25", "09:45", "13:00"))
    assert [engine.state.outbox.shard for engine, _ in past] == [0, shard_of("N", 5), 0]
    change = change_in_journal(cluster, "A", "L", e.instant("09:35").timestamp(), math.inf)
    assert [row["trade_id"] for row in change["trades"] if row["kind"] == "trade"] == ["2"]
    with pytest.raises(CannotRun, match="from 2 shards to 1"):
        require_shards(cluster, 2, Retries())
