"""One order and one time from many partitions, with no broker."""

import json
import math
import random
from dataclasses import dataclass
from datetime import UTC, datetime

import pytest

from marginwire_models.engine.engine import Engine
from marginwire_schemas.codec import INPUT_BY_TYPE
from marginwire_streams.kafka.order import Place
from marginwire_streams.sequencer import merge as merging
from marginwire_streams.sequencer.merge import CLOSE_GRACE_SECONDS, TOPIC_ORDER, Lane, Merge
from marginwire_streams.sequencer.records import split_by_shard, wall_clock_steps
from marginwire_streams.sequencer.sent_order import GAP_SECONDS, SentOrder
from tests.support import events as e

NINE = e.instant("09:00").timestamp()


@dataclass(eq=False)
class Taken:
    """A record as a consumer gives it."""

    name: str
    number: int
    at: int
    time: float
    event: dict
    place: Place | None = None

    def topic(self):
        return self.name

    def partition(self):
        return self.number

    def offset(self):
        return self.at

    def timestamp(self):
        return 2, int(self.time * 1000)

    def value(self):
        return json.dumps(self.event).encode()

    def headers(self):
        return self.place and self.place.header()


class Topics:
    """Two partitions of each input topic, and a merge that reads them."""

    def __init__(self, seed=1):
        self.logs = {(name, number): [] for name in TOPIC_ORDER for number in range(2)}
        self.merge, self._chance = Merge(), random.Random(seed)
        self.merge.lanes = {each: Lane(TOPIC_ORDER.index(each[0]), 0) for each in self.logs}

    def take(self, time, event, partition=None, place=None):
        key = INPUT_BY_TYPE[event["type"]].topic, self._chance.randrange(2) if partition is None else partition
        stamped = {"time": datetime.fromtimestamp(time, UTC).isoformat()} | event
        self.logs[key].append(Taken(*key, len(self.logs[key]), time, stamped, place))
        return self.logs[key][-1]

    def ask_ends(self, now):
        for each, lane in self.merge.lanes.items():
            lane.note_end(sum(record.time < now for record in self.logs[each]), now)

    def fetch(self, partition, now, most=10**6):
        position = self.merge.lanes[partition].position
        self.merge.add([each for each in self.logs[partition][position : position + most] if each.time < now], now)

    def read(self, now, but=()):
        self.ask_ends(now)
        for partition in self.logs.keys() - set(but):
            self.fetch(partition, now)
        return [record for _, record in self.merge.release(10**6)]

    def catch_up(self, now, most):
        """Partitions are fetched at any pace, as far as the merge wants them."""
        self.ask_ends(now)
        paused = set()
        while self.merge.until < now:
            self.fetch(self._chance.choice(sorted(self.logs.keys() - paused)), now, self._chance.randint(1, 200))
            released = self.merge.release(most)
            assert len(released) <= most
            paused = self.merge.far_ahead(paused)
            yield released, self.merge.until


@pytest.mark.parametrize("seed", range(5))
def test_backlog_comes_out_in_the_order_that_kafka_took_it_and_the_clock_never_passes_any(seed, monkeypatch):
    monkeypatch.setattr(merging, "MAX_WAITING", 100)
    topics, chance = Topics(seed), random.Random(seed)
    kinds = [e.price("U", 1)] * 20 + [e.trade("F", 1, 1), e.collateral(1), e.end_of_day()]
    taken = [topics.take(NINE + number / 50, chance.choice(kinds)) for number in range(3000)]
    released = []
    for arrivals, until in topics.catch_up(NINE + 3600, most=150):
        released += [record for _, record in arrivals]
        assert all(record.time + 0.002 > until for record in taken[len(released) :][:1])
    assert released == taken


def test_quiet_partition_holds_nothing_up_and_an_unread_one_does():
    topics = Topics()
    first, stuck, last = (
        topics.take(NINE + at, event, 0) for at, event in enumerate([e.price("U", 1), e.collateral(1), e.price("U", 2)])
    )
    assert (topics.read(NINE + 0.5), topics.merge.until) == ([first], NINE + 0.5)
    assert (topics.read(NINE + 9, but=[("commands", 0)]), topics.merge.until) == ([], NINE + 0.5)
    assert topics.merge.payments_until() == math.inf

    topics.merge.lanes["commands", 0].passed_over_at = 0
    assert (topics.read(NINE + 20, but=[("commands", 0)]), topics.merge.until) == ([last], NINE + 20)
    assert topics.merge.payments_until() == NINE + 0.5
    assert (topics.read(NINE + 30), topics.merge.payments_until()) == ([stuck], math.inf)


def test_close_waits_for_prices_that_were_sent_before_it_and_not_for_those_sent_after():
    topics, before, after = Topics(), e.instant("08:59:59.9").isoformat(), e.instant("09:00:00.1").isoformat()
    close = topics.take(NINE, e.end_of_day())
    straggler, later = (
        topics.take(NINE + at, e.price("U", 1, time=own), 0) for at, own in ((0.2, before), (0.3, after))
    )
    too_late = topics.take(NINE + CLOSE_GRACE_SECONDS + 0.1, e.price("U", 1, time=before), 1)
    assert topics.read(NINE + 0.5) == []
    assert topics.read(NINE + 5) == [straggler, close, later, too_late]


def test_stamp_that_a_producer_made_up_moves_no_clock():
    topics = Topics()
    early = topics.take(NINE, e.price("U", 1), 0)
    early.timestamp = lambda: (1, int(NINE + 86400) * 1000)
    assert (topics.read(NINE + 1), topics.merge.until) == ([early], NINE + 1)


def test_stamp_from_the_future_delays_nothing_behind_it_in_a_backlog():
    topics = Topics()
    topics.merge.journalled_until = NINE
    wrong, payment = topics.take(NINE + 1, e.collateral(1), 0), topics.take(NINE + 2, e.collateral(2), 0)
    wrong.timestamp = lambda: (1, int(NINE + 1800) * 1000)
    topics.fetch(("commands", 0), NINE + 60)
    topics.ask_ends(NINE + 60)
    assert [(round(time - NINE), each) for time, each in topics.merge.release(10)] == [(0, wrong), (2, payment)]


def test_event_is_too_far_ahead_by_when_kafka_took_it_and_not_by_when_it_is_read():
    topics = Topics()
    prices = [e.price("U", 1) | {"time": e.instant(at).isoformat()} for at in ("09:00:55", "09:01:15")]
    steps = wall_clock_steps([(NINE, topics.take(NINE, each, 0)) for each in prices], NINE + 3600)
    assert [bool(each.refusal) for each in split_by_shard(steps, 1, NINE - 1)[0][0].entries] == [False, True]


def payments(batches):
    engines, outputs = [Engine(shard) for shard in range(4)], []
    for arrivals, until in batches:
        for engine, steps in zip(engines, split_by_shard(wall_clock_steps(arrivals, until), 4, math.inf), strict=True):
            outputs += [output for step in steps for output in e.as_dicts(engine.step(step))]
    assert e.matching(outputs, "reject", status="rejected") == []
    return e.settled(outputs)


@pytest.mark.parametrize("most", [7, 10_000])
def test_catching_up_across_an_expiry_and_a_close_pays_what_the_prices_of_those_moments_give(most):
    topics, expiry = Topics(), e.instant("09:00:20.37").isoformat()
    book = [e.settings(close_time="09:00:40"), *e.basics(), e.member("N"), e.account("B", member="N")]
    book += [e.future(settlement="cash"), e.option(expiry=expiry, settlement="cash"), e.price("CALL", volatility=0.2)]
    for event in book:
        topics.take(NINE - 5, event)
    for tick in range(600):  # 100.00, 100.01 and so on, ten a second
        for name in ("EQNR", "FUT"):
            topics.take(NINE + tick / 10 + 0.02, e.price(name, 100 + tick / 100))
    for sign, ids in (1, {}), (-1, {"member": "N", "account": "B"}):
        topics.take(NINE + 20.35, e.trade("CALL", sign * 10, 1, trade_id="just before the expiry", **ids))
        topics.take(NINE + 39.99, e.trade("FUT", sign * 5, 100, trade_id="just before the close", **ids))
        topics.take(NINE + 40.01, e.trade("FUT", sign * 7, 100, trade_id="just after it", **ids))
    owed = [
        ("expiry", 10 * 100 * 2.03, "2026-03-04"),
        ("premium", -1000, "2026-03-03"),
        ("variation", 5 * 100 * 3.99, "2026-03-03"),
    ]
    expected = [
        (account, kind, sign * round(amount), day)
        for account, sign in (("A", 1), ("B", -1))
        for kind, amount, day in owed
    ]
    assert payments(topics.catch_up(NINE + 3600, most)) == expected


def sent(name, number, time=NINE):
    return time, Taken(name, 0, number, time, {}, None if number is None else Place(7, number, False))


def test_sent_records_are_admitted_in_their_order_however_topics_interleave():
    chance = random.Random(1)
    records = [sent(chance.choice("abc"), number) for number in range(500)]
    queues = {name: [each for each in records if each[1].name == name] for name in "abc"}
    order, admitted = SentOrder([]), []
    while any(queues.values()):
        name, count = chance.choice("abc"), chance.randrange(60)
        admitted += order.admit(queues[name][:count], NINE)
        del queues[name][:count]
    assert admitted == records


def test_record_that_never_comes_holds_up_its_partition_only_for_a_while_however_busy_the_others():
    order, late, plain = SentOrder([]), sent("a", 1), sent("a", None)
    others = [sent("b", None, NINE + wait) for wait in (0, GAP_SECONDS, GAP_SECONDS + 1)]
    assert order.admit([late, plain, others[0]], NINE) == [others[0]]
    assert order.admit([others[1]], NINE + GAP_SECONDS) == [others[1]]
    assert order.admit([others[2]], NINE + GAP_SECONDS + 1) == [late, plain, others[2]]


def test_next_sequencer_goes_on_where_a_file_had_got_to():
    order, first, price, trade = SentOrder([]), sent("prices", 0), sent("prices", 1), sent("trades", 2)
    assert order.admit([first], NINE) == [first]
    successor = SentOrder(order.latest_runs())
    assert successor.admit([trade], NINE) == []
    assert successor.admit([price], NINE) == [price, trade]
