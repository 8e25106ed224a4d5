"""Whatever the order of the facts, each account ends with the money, shares and margin of the run in order.

For a long run: MARGINWIRE_TEST_EXAMPLES=500 pytest tests/engine/test_any_order.py
"""

import os
from collections import Counter
from fractions import Fraction
from functools import cache
from itertools import groupby

import pytest

from marginwire_models.engine.engine import Engine
from marginwire_schemas.codec import encode_lines
from marginwire_schemas.journal import Entry, Step
from tests.support import disorder
from tests.support import events as e

SEEDS = range(int(os.environ.get("MARGINWIRE_TEST_EXAMPLES", 4)))
MARGIN = ("market_value", "change_value", "receivables", "unsettled", "im", "total", "complete")
SENT_AGAIN = {'{"type": "exercise"', '{"type": "otc_termi'}
INTEREST = ("loan_interest", "pai")


def steps(arrivals):
    """The last comes when everything that was published has settled."""
    for time, group in groupby(arrivals, lambda each: each[0]):
        yield Step(time.timestamp(), [Entry(e.raw(event), "file", None, 0) for _, event in group])
    yield Step(disorder.at(disorder.CLOSES + 1, "12:00").timestamp(), [])


def run(arrivals):
    house = e.House()
    for step in steps(arrivals):
        house.step(step)
    return house


@cache
def runs(seed, moves_marks):
    facts, ratio = disorder.story(seed)
    return run(disorder.in_order(facts)), run(disorder.disordered(facts, seed, moves_marks=moves_marks)), ratio


def sums(house, ratio):
    """Cash by account, currency and kind, and shares as they are after the split."""
    total = Counter()
    for each in house.outputs("settlement"):
        total[each["account"], each["currency"], each["kind"]] += Fraction(each["amount"])
        if each["kind"] == "delivery":
            name = each["underlying"].replace("EQUINOR", "EQNR")
            is_old = name == "EQNR" and each["value_date"] < str(disorder.SPLIT_AT.date())
            total[each["account"], name, "shares"] += Fraction(str(each["quantity"])) * ratio**is_old
    return {key: amount for key, amount in total.items() if amount}


def margins(house):
    figures = [house.requirement(each["account"], each["member"]) for each in disorder.ACCOUNTS]
    return [[each[name] for name in MARGIN] for each in figures], house.cover()["collateral"]


@pytest.mark.parametrize("seed", SEEDS)
def test_with_the_same_marks_every_sum_and_margin_is_exactly_that_of_the_run_in_order(seed):
    clean, late, ratio = runs(seed, False)
    assert clean.outputs("reject") == []
    refused = [each for each in late.outputs("reject", status="rejected") if "was delisted" not in each["reason"]]
    assert {each["event"][:19] for each in refused} <= SENT_AGAIN
    assert sums(late, ratio) == sums(clean, ratio)
    assert margins(late) == margins(clean)


@pytest.mark.parametrize("seed", SEEDS)
def test_where_a_close_marked_at_other_prices_only_what_rests_on_its_marks_differs(seed):
    """Those are interest, and an exercise in cash, which is at the price of that day's close.

    The bounds take every close's mark to be out by the most that the story's price or a wrong fixing can move it.
    A cash-settled future's variation and its expiry count together, since its last mark divides them.
    """
    clean, late, ratio = runs(seed, True)
    facts = disorder.story(seed)[0]
    wanted, got = Counter(), Counter()
    for total, house in (wanted, clean), (got, late):
        for (account, unit, kind), amount in sums(house, ratio).items():
            total[account, unit, "expiry" if (unit, kind) == ("NOK", "variation") else kind] += amount
    prices = {name: [x["price"] for x in e.matching(facts, "price", instrument=name)] for name in ("EQNR", "OMX")}
    most_move = 2 * 4 * 4 * 3 + 6 + 9  # two days' steps on each side of a weekend, a basis, and the dividends
    assert max(abs(a - b) for a, b in zip(prices["OMX"], prices["OMX"][16:], strict=False)) <= most_move
    for owner in disorder.ACCOUNTS:
        own = e.matching(facts, account=owner["account"])
        lent = sum(abs(x["quantity"]) for x in own if x.get("instrument") == "EQNR-LOAN") / min(ratio, 1)
        in_cash = sum(x["type"] == "exercise" and x["instrument"].endswith("cash") for x in own)
        swaps = sum(x["notional"] for x in own if x["type"] == "otc_trade")
        bounds = {
            "loan_interest": lent * most_move * disorder.LOAN_RATE * 22 / 365,
            "pai": swaps * 0.04 * 0.5 * 0.03 * 22 / 360,  # 4% off for half a year, at 3% for the whole story
            "expiry": in_cash * 2 * 10 * most_move,
        }
        for key in {each for each in wanted.keys() | got.keys() if each[0] == owner["account"]}:
            assert abs(got[key] - wanted[key]) <= bounds.get(key[2], 0), key
    assert margins(late) == margins(clean)


@pytest.mark.parametrize("moves_marks", [False, True])
@pytest.mark.parametrize("seed", SEEDS)
def test_the_houses_cash_and_deliveries_sum_to_zero(seed, moves_marks):
    """Loan interest is rounded for each account, by at most half a minor unit a payment."""
    *houses, ratio = runs(seed, moves_marks)
    for house in houses:
        total = Counter()
        for (_, *what), amount in sums(house, ratio).items():
            total[tuple(what)] += amount
        rounding = Fraction(len(house.outputs("settlement", kind="loan_interest")) + 3, 200)
        assert abs(total.pop(("NOK", "loan_interest"), 0)) <= rounding
        assert not any(total.values()), total


@pytest.mark.parametrize("seed", SEEDS)
def test_a_correction_adds_up_names_earlier_settlements_and_says_why(seed):
    clean, late, _ = runs(seed, True)
    earlier = {}
    for each in late.outputs("settlement"):
        for part in each.get("corrects", ()):
            assert part["reason"] not in ("", "the facts changed after that close"), each
            assert {earlier[name] for name in part["settlements"]} <= {(each["account"], each["kind"])}
        if "corrects" in each:
            assert sum(Fraction(part["amount"]) for part in each["corrects"]) == Fraction(each["amount"])
        assert each["id"] not in earlier
        earlier[each["id"]] = each["account"], each["kind"]
    # In order, an action may overtake a delivery, and a new holiday moves a payment that an earlier close has valued.
    others = [part for x in clean.outputs("settlement") if x["kind"] != "delivery" for part in x.get("corrects", ())]
    assert {part["reason"] for part in others} <= {"the EUR calendar changed"}


def test_the_stories_correct_every_kind_of_settlement():
    kinds = {x["kind"] for seed in range(4) for x in runs(seed, True)[1].outputs("settlement") if "corrects" in x}
    assert kinds == {"variation", "premium", "expiry", "delivery", "dividend", "coupon", *INTEREST}


@pytest.mark.parametrize("seed", SEEDS[:2])
def test_an_engine_that_is_restored_again_and_again_gives_the_same_bytes(seed):
    unbroken, restored = Engine(), Engine()
    for number, step in enumerate(steps(disorder.disordered(disorder.story(seed)[0], seed, moves_marks=True))):
        assert encode_lines(restored.step(step)) == encode_lines(unbroken.step(step))
        if number % 17 == 0:
            restored = Engine.restore(restored.snapshot())
