"""A book that is resharded again and again must publish what one that never was publishes."""

import os
import random
import re
from collections import Counter

import msgspec
import pytest
from msgspec.structs import replace

from marginwire_models.book.figures import TOTAL
from marginwire_models.engine.engine import Engine
from marginwire_models.engine.resharding.market import CannotReshard
from marginwire_models.engine.resharding.shard import gathered
from marginwire_models.engine.stored import Stored, StoredAccounts, StoredLedger, StoredOtc
from marginwire_models.queries.in_force import digests
from marginwire_schemas.codec import encode
from marginwire_schemas.journal import Entry, Step, shard_of
from marginwire_streams.sequencer.records import split_by_shard
from tests.engine.test_any_order import steps as story_steps
from tests.support import disorder
from tests.support import events as e
from tests.support.histories import history, steps

SEEDS = range(int(os.environ.get("MARGINWIRE_TEST_EXAMPLES", 12)))


class Shards:
    def __init__(self, count):
        self.engines, self.sequences, self.outputs = [Engine(each) for each in range(count)], Counter(), []
        self.figures = {}

    def step(self, step):
        for engine, own in zip(self.engines, split_by_shard([step], len(self.engines), float("inf")), strict=True):
            for output in (output for each in own for output in engine.step(each)):
                self.sequences[output.shard] += 1
                assert output.sequence == self.sequences[output.shard]
                if output.topic == "requirements":  # how often these come depends on who shares the shard
                    self.figures[output.key()] = encode(replace(output, id="", time="", shard=0, sequence=0))
                else:
                    self.outputs.append(output)

    def reshard(self, count):
        snapshots, before = [each.snapshot() for each in self.engines], self.digests()
        self.engines = [gathered(snapshots, shard, count, self.sequences[shard]) for shard in range(count)]
        assert self.digests() == before

    def digests(self):
        return {member: digest for engine in self.engines for member, digest in digests(engine).items()}

    def told(self):
        """What members were told, with each call and breach named by the time of its first event."""
        told, names = Counter(), {}
        for output in self.outputs:
            fields = msgspec.to_builtins(output) | {"shard": 0, "sequence": 0}
            fields["id"] *= fields["type"] == "settlement"
            for name in fields.keys() & {"call_id", "breach_id"}:
                fields[name] = names.setdefault(fields[name], fields["time"])
            if fields.get("member") and fields.get("kind") != "unknown_field":
                told[re.sub(rb"\d{10}-\d-\d+", b"ID", encode(fields))] += 1
        return told


def compare(all_steps, seed):
    chance, steady, moved = random.Random(seed), Shards(1), Shards(seed % 3 + 1)
    moves = set(chance.sample(range(len(all_steps)), min(6, len(all_steps))))
    for number, step in enumerate(all_steps):
        steady.step(step)
        moved.step(step)
        assert moved.figures == steady.figures
        if number in moves:
            moved.reshard(chance.randint(1, 5))
            moved.step(Step(0.0, []))
    ours, theirs = moved.told(), steady.told()
    assert theirs
    assert (ours - theirs, theirs - ours) == ({}, {})


@pytest.mark.parametrize("seed", SEEDS)
def test_any_history_gives_the_same_calls_breaches_and_payments(seed):
    compare(steps(history(seed, 150)), seed)


@pytest.mark.parametrize("seed", SEEDS[: len(SEEDS) // 6])
def test_late_facts_correct_closes_from_before_the_move(seed):
    compare(list(story_steps(disorder.disordered(disorder.story(seed)[0], seed, moves_marks=True))), seed)


def step_of(*events):
    clock = e.instant("10:00").timestamp()
    return Step(
        clock, [Entry(e.raw(each | {"time": e.instant("10:00").isoformat()}), "file", None, 0) for each in events]
    )


def test_a_trade_id_moves_with_its_member_and_still_counts_once():
    trades = [e.trade("FUT", 10, 100, member=name, trade_id="T") for name in "MN"]
    book = Shards(1)
    book.step(step_of(*e.basics(), e.future(), e.account(member="N"), *trades))
    book.reshard(4)
    assert [len(each.state.trades.trades) for each in book.engines] == [shard in (0, 2) for shard in range(4)]
    before = book.digests()
    book.step(step_of(*trades))
    assert book.digests() == before
    book.step(step_of(e.cancel("T", member="N")))
    assert not book.engines[shard_of("N", 4)].state.accounts.figures[:, TOTAL].any()


def test_shards_that_have_not_seen_the_same_market_are_refused():
    book = Shards(2)
    book.step(step_of(*e.basics()))
    book.engines[1].step(step_of(e.option("OTHER")))
    with pytest.raises(CannotReshard, match="differ"):
        book.reshard(1)


def test_a_new_field_of_a_snapshot_must_be_given_its_place_in_resharding():
    assert [len(each.__struct_fields__) for each in (Stored, StoredAccounts, StoredLedger, StoredOtc)] == [
        34,
        7,
        12,
        11,
    ]
