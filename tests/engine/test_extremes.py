"""Valid but extreme events. For a long run: python -m tests.support.extremes --seeds 1000"""

import functools

import pytest

from marginwire_schemas.codec import INPUT_BY_TYPE, decode
from tests.support import events as e
from tests.support.extremes import check, extreme_history

SEEDS = range(40)
outputs_of = functools.cache(check)


@pytest.mark.parametrize("seed", SEEDS)
def test_an_extreme_history_raises_nothing_adds_up_restores_and_is_explained(seed):
    assert outputs_of(seed)


def test_the_events_are_valid_and_of_every_type():
    records = [record for seed in SEEDS for batch in extreme_history(seed) for record in batch.records]
    assert not any(decode(e.raw(record))[1] for record in records)
    assert {record["type"] for record in records} == set(INPUT_BY_TYPE)


def test_the_histories_reach_closes_expiries_swap_payments_and_the_limits():
    outputs = [output for seed in SEEDS for output in outputs_of(seed)]
    listed = {"variation", "premium", "expiry", "delivery", "loan_interest", "dividend"}
    assert {each["kind"] for each in e.matching(outputs, "settlement")} == listed | {"coupon", "pai", "direct_debit"}
    assert e.matching(outputs, "notice", kind="value_too_large")
    assert e.matching(outputs, "settlement", close_date="1980-01-02")
    assert e.matching(outputs, "settlement", close_date="2189-12-31")
    for kind in ("expiry", "delivery", "coupon"):
        assert sum(bool(e.matching(outputs_of(seed), "settlement", kind=kind)) for seed in SEEDS) > len(SEEDS) / 5, kind
