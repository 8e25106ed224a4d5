"""A short fault run, and proof that its checker notices what it is there to notice."""

import dataclasses
import json
from types import SimpleNamespace

import pytest

from marginwire_schemas.journal import decode_steps, encode_steps
from tests.faults.checker import problems
from tests.faults.run import EVERY_FAULT, plan, run

pytestmark = pytest.mark.timeout(900)  # the run takes two minutes alone, and six beside the other tests

FAULTS = [
    ("kill", "sequencer.send_offsets"),
    ("stall", "shard.produce"),
    ("kill", "shard.commit"),
    ("freeze", "shard.recovery"),
    ("kill", "shard.snapshot"),
    ("kill_leader", "journal"),
    ("reshard",),  # which is also a crash across a close
]


@pytest.fixture(scope="module")
def result(local_cluster, tmp_path_factory):
    with local_cluster() as kafka:
        return run(
            kafka,
            "faults.",
            tmp_path_factory.mktemp("faults"),
            seed=1,
            rate=200,
            faults=FAULTS,
            pause=0.3,
            ease_after=10,
        )


def found(result, **planted):
    return "\n".join(problems(dataclasses.replace(result.evidence, **planted), result.market, result.replayed))


def test_nothing_is_lost_or_repeated(result):
    assert found(result) == ""
    assert result.evidence.aborted > 0
    statuses = {json.loads(record.value).get("status") for record in result.evidence.outputs}
    assert {"issued", "met", "opened", "cleared", "overdue"} <= statuses
    kinds = {json.loads(record.value).get("kind") for record in result.evidence.outputs}
    assert {"variation", "premium", "expiry"} <= kinds


@pytest.mark.parametrize(
    ("plant", "noticed"),
    [
        ("shards_differ_in_order", ["not to zero", "in another order"]),
        ("clock_ignores_the_input", ["overdue although it was paid in time"]),
        ("commands_overtake_the_backlog", ["'variation') was paid"]),
    ],
)
def test_checker_notices_a_mistake_planted_in_the_sequencer(brokers, prefix, tmp_path, plant, noticed):
    kafka, faults = SimpleNamespace(address=brokers), [("stop_across_a_close",)]
    told = found(run(kafka, prefix, tmp_path, seed=1, rate=200, faults=faults, pause=0.3, size=1, plant=plant))
    assert [each for each in noticed if each not in told] == []


@pytest.mark.parametrize("status", ["issued", "opened"])
def test_checker_finds_a_repeated_or_lost_call_or_breach(result, status):
    outputs = result.evidence.outputs
    chosen = next(each for each in outputs if json.loads(each.value).get("status") == status)
    repeated = found(result, outputs=[*outputs, chosen])
    assert "repeat in shard" in repeated
    assert f"{status} out of turn" in repeated
    lost = found(result, outputs=[each for each in outputs if each is not chosen])
    assert "gap in shard" in lost
    assert "never published" in lost


def test_checker_finds_the_loss_of_a_shards_last_event(result):
    last = max(result.evidence.outputs, key=lambda each: json.loads(each.value)["sequence"])
    assert "never published" in found(result, outputs=[each for each in result.evidence.outputs if each is not last])


@pytest.mark.parametrize(("copies", "fault"), [(0, "lost"), (2, "repeated")])
def test_checker_finds_a_trade_lost_or_repeated_in_the_journal(result, copies, fault):
    journal = list(result.evidence.journal)
    index = next(index for index, record in enumerate(journal) if b"trade_id" in record.value)
    steps = decode_steps(journal[index].value)
    entries = next(step.entries for step in steps if any(b"trade_id" in each.raw for each in step.entries))
    at = next(at for at, each in enumerate(entries) if b"trade_id" in each.raw)
    entries[at : at + 1] = [entries[at]] * copies
    journal[index] = journal[index]._replace(value=encode_steps(steps))
    assert f"input {fault} in the journal" in found(result, journal=journal)


def test_checker_finds_a_margin_that_the_generator_does_not_expect(result, monkeypatch):
    margins = result.market.margins() | {("M0", "A0"): ("1.00", "0.00", "1.00")}
    monkeypatch.setattr(result.market, "margins", lambda: margins)
    assert "the final margin of ('M0', 'A0')" in found(result)


def test_checker_finds_a_call_that_fell_overdue_before_it_could_be_seen(result):
    late = [
        each._replace(time=each.time + 60) if b'"issued"' in each.value else each for each in result.evidence.outputs
    ]
    assert "could not be seen in time" in found(result, outputs=late)


def test_full_plan_holds_every_fault_in_an_order_that_the_seed_fixes():
    count = len(EVERY_FAULT)
    assert count >= 37
    assert sorted(plan(1, count)) == sorted(EVERY_FAULT)
    assert plan(1, count) == plan(1, count) != plan(2, count)
