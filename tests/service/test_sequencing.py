"""The sequencer's logic, with no broker."""

import asyncio
import json
import math
import subprocess
import sys
from types import SimpleNamespace

import pytest
from confluent_kafka import Message

from marginwire_schemas.journal import Entry, Step, decode_steps, encode_steps, shard_of
from marginwire_streams.monitor import replicas
from marginwire_streams.monitor.replicas import Replica
from marginwire_streams.sequencer.pacing import LONGEST_STEP_SECONDS, Pace, least_step_seconds
from marginwire_streams.sequencer.records import MAX_RECORD_BYTES, journal_records, split_by_shard


def entry(**fields):
    return Entry(json.dumps({"time": "2026-03-02T09:00:00Z", **fields}).encode(), "topic", 0, 0)


def test_members_keep_their_shards_in_every_release():
    assert [shard_of(member, 4) for member in ("M", "N", "FJELL", "Ø")] == [0, 2, 0, 0]


def test_member_events_go_to_one_shard_market_events_to_all_and_rejects_to_the_first():
    member, price, bad = entry(type="member", member="N"), entry(type="price", instrument="U", price=1), entry(type="x")
    journals = split_by_shard([Step(5, [member, price, bad])], 4, math.inf)
    expected = [[member] * (shard == shard_of("N", 4)) + [price] + [bad] * (shard == 0) for shard in range(4)]
    assert [steps[0].entries for steps in journals] == expected


def test_step_too_large_for_one_record_goes_on_in_the_next():
    entries = [Entry(bytes([number]) * 200_000, "topic", 0, number) for number in range(20)]
    records = list(journal_records(split_by_shard([Step(5, entries)], 1, math.inf)[0]))
    steps = [step for record in records for step in decode_steps(record)]
    assert max(map(len, records)) <= MAX_RECORD_BYTES
    assert [each for step in steps for each in step.entries] == entries
    assert [step.partial for step in steps] == [True] * (len(steps) - 1) + [False]


def test_large_step_is_cut_at_the_same_prices_in_every_shard():
    entries = [
        entry(type="price", instrument="U", price=number)
        if number % 2
        else entry(type="member", member="N", x="x" * 50_000)
        for number in range(60)
    ]
    journals = split_by_shard([Step(5, entries)], 4, math.inf)
    prices = [[[each.raw for each in step.entries if b"price" in each.raw] for step in steps] for steps in journals]
    assert len(prices[0]) > 1
    assert prices == [prices[0]] * 4


def test_shard_is_given_its_next_step_just_before_it_should_be_done_and_never_three():
    pace = Pace()
    for number in range(3):  # it takes a tenth of a second
        pace.note_written(number, number)
        pace.note_committed(number + 1, number + 0.1)
    assert not pace.is_busy(3)
    pace.note_written(3, 3)
    assert (pace.is_busy(3.05), pace.is_busy(3.09)) == (True, False)
    pace.note_written(4, 3.1)
    assert (pace.is_busy(4), pace.is_busy(3.11 + LONGEST_STEP_SECONDS)) == (True, False)
    pace.note_committed(5, 4)
    assert not pace.is_busy(4)


@pytest.mark.parametrize(("backlog", "seconds"), [(0.9, 0), (3, 0.5), (600, 0.75)])
def test_steps_grow_while_the_monitor_is_behind_but_only_so_far(backlog, seconds):
    pace, least = Pace(), least_step_seconds(backlog)
    pace.note_written(0, 10)
    pace.note_committed(1, 10.001)
    assert [pace.is_busy(10 + seconds + each, least) for each in (-0.01, 0.01)] == [True, False]


def test_a_copy_that_waits_for_a_question_is_not_behind_for_that(monkeypatch):
    clock, replica = SimpleNamespace(now=100.0), Replica(0)
    monkeypatch.setattr(replicas, "time", SimpleNamespace(time=lambda: clock.now, monotonic=lambda: clock.now))

    async def take(written, question_seconds):
        record = Message("journal", 0, 0, None, encode_steps([Step(written, [])]), timestamp=(1, int(written * 1000)))
        async with replica.lock:
            taking = asyncio.create_task(replica.take(record))
            await asyncio.sleep(0)
            clock.now += question_seconds
        await taking
        return replica.backlog_seconds

    async def backlogs():
        return [await take(*each) for each in ((97, 0), (100, 20), (101, 0), (120, 0), (116, 0))]

    assert asyncio.run(backlogs()) == [3, 0, 0, 0, 4]


def test_sequencer_loads_no_numerical_library():
    code = "import sys, marginwire_streams.sequencer.sequencer; print(sorted({'numba', 'numpy'} & {*sys.modules}))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "[]\n"
