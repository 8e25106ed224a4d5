"""One false tick in any history changes no payment and meets no call. A rejected event changes no byte of state."""

import math
import os
import random
from collections import Counter
from datetime import timedelta

import pytest

from marginwire_models.engine.engine import Engine
from marginwire_models.market.rows import base_price
from marginwire_schemas.journal import Step
from tests.support import events as e
from tests.support.extremes import extreme_history
from tests.support.histories import history

SEEDS = range(int(os.environ.get("MARGINWIRE_TEST_EXAMPLES", 40)))
MOMENT = timedelta(milliseconds=1)


def one_by_one(batches):
    return [(time, record) for time, records in batches for record in records]


def mark(house, name):
    market = house.engine.state.market
    series = market.instruments.get(name)
    return base_price(market, series) if series else market.listings[name].quote.price


def can_be_struck(house):
    """The underlyings and live futures that have a trusted price, where nothing is suspect as it is."""
    listings = [x for x in house.engine.state.market.listings.values() if not (x.quote.suspects or x.suspected)]
    priced = [each for listing in listings for each in (listing, *listing.quoted.values())]
    return sorted(
        each.id for each in priced if each.quote.price > 0 and not each.quote.expired and mark(house, each.id) > 0
    )


def false_price(house, name, rng):
    market, true = house.engine.state.market, mark(house, name)
    terms = market.listings[name.split("-")[0]].definition
    threshold = max(3 * max(true * terms.price_range, terms.min_price_move), 0.1 * true)
    jump = threshold * rng.choice([1.001, 1.5, 3, 100])
    fall = jump + sum(each.amount for each in terms.dividends)  # which may have gone ex since the last price
    return true - fall if fall <= true and rng.random() < 0.7 else true + jump


def ends_it(record, name):
    """What a sound price must come before: a true one, or an event whose outcome rightly waits for one."""
    kind = record.get("type") if isinstance(record, dict) else None
    return kind in ("split", "scale_down_request") or (kind == "price" and record["instrument"] == name)


def payments(house):
    return [each | {"sequence": None} for each in house.outputs("settlement")]


def struck(seed):
    """A house with a false tick, and a twin without. Return the number of payments while it stood, and in all."""
    rng, events = random.Random(seed), one_by_one(history(seed, 120))
    twin, start = e.House(), rng.randrange(len(events) - 80, len(events) - 10)
    for time, record in events[:start]:
        twin.send(record, at=time)
    twin.send(at=twin.now + MOMENT)
    if not (names := can_be_struck(twin)):
        return None
    house, name = e.House(engine=Engine.restore(twin.engine.snapshot()), at=twin.now), rng.choice(names)
    twin.published.clear()
    assert e.matching(house.send(e.price(name, false_price(twin, name, rng))), "notice", kind="suspect_price")
    assert house.outputs("margin_call", status="met") == []
    rest = events[start:]
    while rest and not ends_it(rest[0][1], name):
        time, record = rest.pop(0)
        twin.send(record, at=time)
        met = e.matching(house.send(record, at=time), "margin_call", status="met")
        for call in () if isinstance(record, dict) and record["type"] == "collateral" else met:
            cover = twin.engine.publisher.current_cover(
                twin.engine.state.margin_slot(call["member"], call["margin_account"])
            )
            assert float(cover.excess) >= 0 or house.outputs("settlement", kind="direct_debit"), call
    meanwhile = len(payments(twin))
    series = twin.engine.state.market.instruments.get(name)
    is_live = "-" not in name or (series is not None and not series.quote.expired)
    sound = [e.price(name, abs(mark(twin, name)))] if is_live and not math.isnan(mark(twin, name)) else []
    at = max(twin.now, house.now) + 2 * MOMENT
    for each in twin, house:
        each.send(*sound, at=at)
        for time, record in rest:
            each.send(record, at=time)
    assert payments(house) == payments(twin)
    return meanwhile, len(payments(twin))


def test_one_false_tick_meets_no_call_and_changes_no_payment():
    results = [each for each in map(struck, SEEDS) if each]
    assert len(results) > 0.8 * len(SEEDS)
    assert sum(meanwhile > 0 for meanwhile, _ in results) > len(SEEDS) / 10, "too few were paid while it stood"


def with_linked_ids(events, rng):
    """Corrections that name other trades as aliases, many of which must be refused, and options turned into loans."""
    trades = []
    for time, record in events:
        yield time, record
        if isinstance(record, dict) and record.get("kind") == "option" and rng.random() < 0.1:
            yield time, e.loan(record["instrument"], underlying=record["underlying"])
        if isinstance(record, dict) and record["type"] == "trade" and "quantity" in record:
            trades.append(record)
            faults = [{"quantity": 0}, {"quantity": 1e-7}, {"price": -1}, {"quantity": 1e12}, {"revision": 0}, {}]
            links = {"aliases": [rng.choice(trades)["trade_id"], "new"], "supersedes": [rng.choice(trades)["trade_id"]]}
            if rng.random() < 0.4:
                yield (
                    time,
                    record
                    | {"action": "replace", "revision": 5}
                    | dict([rng.choice([*links.items()])])
                    | rng.choice(faults),
                )


@pytest.mark.parametrize("make", [history, extreme_history])
def test_a_rejected_event_changes_no_byte_of_state(make):
    refused = Counter()
    for seed in SEEDS[: len(SEEDS) // 2]:
        house = e.House(engine=Engine(contains_faults=False))
        for time, record in with_linked_ids(one_by_one(make(seed, 100)), random.Random(seed)):
            if isinstance(record, dict):  # one with a name on it is listed, whatever comes of it
                record.pop("sent_by", None)
            house.send(at=time)
            house.step(Step(0.0, []))
            before, sequence = house.engine.snapshot(), house.engine.sequence
            outputs = house.send(record)
            if any(each["source"]["line"] == house.lines for each in e.matching(outputs, "reject", status="rejected")):
                assert len(outputs) == 1, (seed, outputs)
                house.engine.state.outbox.sequence = sequence
                assert house.engine.snapshot() == before, (seed, outputs)
                refused[record["type"] if isinstance(record, dict) else "bytes"] += 1
    assert refused.keys() >= {"trade", "exercise", "final_price", "payment", "instrument"}
