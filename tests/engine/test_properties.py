"""Whatever the history and its batching, the figures are those of a calculation from scratch.

For a long run: MARGINWIRE_TEST_EXAMPLES=3000 pytest tests/engine/test_properties.py
"""

import os
import re
from collections import defaultdict
from decimal import Decimal
from itertools import product

import pytest
from hypothesis import given, settings

from marginwire_models.engine.engine import Engine
from marginwire_models.queries.breakdown import SUMMED, by_underlying
from marginwire_schemas.codec import INPUT_BY_TYPE
from tests.support.events import House
from tests.support.histories import Batch, histories, history, steps
from tests.support.slow_model import SlowModel

EXAMPLES = settings(max_examples=int(os.environ.get("MARGINWIRE_TEST_EXAMPLES", 40)))
STAMPS = {"time", "id", "sequence"}
MONEY = (
    "market_value",
    "change_value",
    "receivables",
    "riva",
    "unsettled",
    "offset_credit",
    "fx_im",
    "clean_im",
    "im_lambda",
    "im_rc",
    "im",
    "total",
)


def run(journal):
    house = House()
    for step in journal:
        house.step(step)
    return house


def latest(house):
    figures = {}
    for output in house.published:
        if output["type"] in ("requirement", "cover"):
            key = output["type"], output["member"], output.get("account", output["margin_account"])
            figures[key] = {name: value for name, value in output.items() if name not in STAMPS}
    return figures


def from_scratch(batches):
    """Partial steps defer all margining to the last, but imply each volatility at the minute when it was quoted."""
    journal = steps(batches, partial=True)
    journal[-1].partial = False
    return run(journal)


def assert_agrees(house, model):
    figures = latest(house)
    assert {key[1:] for key in figures if key[0] == "requirement"} == set(model.latest["account"])
    for (kind, member, name), got in figures.items():
        # Money is rounded to the minor unit before it is scaled, and a trade's cost to 0.0001 before it is converted.
        rounding = 4 if got["currency"] == "JPY" else 0.04
        if kind == "requirement":
            wanted = model.requirement(member, name)
            within = pytest.approx({field: wanted[field] for field in MONEY}, abs=wanted["error"] + rounding, rel=1e-9)
            assert {field: float(got[field]) for field in MONEY} == within, got
            assert got["complete"] == wanted["complete"], got
        else:
            accounts = [figures["requirement", *key] for key in model.accounts_of(member, name)]
            assert Decimal(got["requirement"]) == sum(Decimal(account["total"]) for account in accounts)
            assert got["complete"] == all(account["complete"] for account in accounts)
            wanted = model.collateral(member, name, got["currency"])
            assert float(got["collateral"]) == pytest.approx(wanted, abs=rounding / 4, rel=1e-12)


@EXAMPLES
@given(histories())
def test_over_closes_expiries_and_splits_incremental_figures_and_settlements_equal_those_from_scratch(batches):
    def settlements(house):
        return [each | {"sequence": None} for each in house.outputs("settlement")]

    incremental, wanted = run(steps(batches)), from_scratch(batches)
    assert latest(incremental) == latest(wanted)
    assert settlements(incremental) == settlements(wanted)
    # A restored engine works every figure out afresh, and would publish one that differs.
    assert House(engine=Engine.restore(incremental.engine.snapshot()), at=batches[-1].time).send() == []


@EXAMPLES
@given(histories())
def test_holdings_that_were_booked_as_events_came_are_those_that_the_ledger_reckons(batches):
    house = run(steps(batches))
    market = house.engine.state.market
    for listing in market.listings.values():
        market.restate(listing)
    assert house.send(at=batches[-1].time) == []


@EXAMPLES
@given(histories(intraday=True))
def test_incremental_figures_equal_those_from_scratch_in_any_batching(batches):
    wanted = latest(from_scratch(batches))
    one_by_one = [Batch(time, [record]) for time, records in batches for record in records]
    assert latest(run(steps(batches))) == wanted
    assert latest(run(steps([*one_by_one, Batch(batches[-1].time, [])]))) == wanted


@EXAMPLES
@given(histories(intraday=True))
def test_without_implied_volatilities_one_step_at_the_last_clock_gives_the_same(batches):
    def with_volatility(record):
        is_quote = isinstance(record, dict) and record["type"] == "price"
        return {"volatility": 0.3} | record if is_quote else record

    batches = [Batch(time, [with_volatility(record) for record in records]) for time, records in batches]
    everything = Batch(batches[-1].time, [record for batch in batches for record in batch.records])
    assert latest(run(steps(batches))) == latest(run(steps([everything])))


@EXAMPLES
@given(histories(intraday=True))
def test_figures_agree_with_the_slow_model_halfway_and_at_the_end(batches):
    house, model = House(), SlowModel()
    for number, (batch, step) in enumerate(zip(batches, steps(batches), strict=True), 1):
        house.step(step)
        model.step(*batch)
        if number in (len(batches) // 2, len(batches)):
            assert_agrees(house, model)


def test_the_slow_models_histories_reach_a_basis_charge_far_above_its_allowed_error():
    charged = 0
    for seed in range(20):
        model = SlowModel()
        for batch in history(seed, intraday=True):
            model.step(*batch)
        swaps = [figures for key in model.latest["account"] for _, figures, _ in model.swap_figures(*key)]
        charged += any(each["basis"] > 50 * each["error"] for each in swaps)
    assert charged >= 5


@pytest.fixture(scope="module")
def houses():
    return [run(steps(history(seed))) for seed in (*range(40), 65)]  # the last has a scale-down, which is rare


def test_published_parts_add_up_exactly_in_the_minor_unit(houses):
    for house in houses:
        for output in house.outputs("requirement"):
            f = {name: Decimal(output[name]) for name in (*MONEY, "im_concentration")}
            assert {value.as_tuple().exponent for value in f.values()} == {0 if output["currency"] == "JPY" else -2}
            assert f["riva"] == f["change_value"] - f["market_value"] - f["receivables"]
            assert 0 <= f["offset_credit"] <= f["change_value"] <= f["clean_im"] + f["offset_credit"] - f["fx_im"]
            assert f["im"] == f["clean_im"] + f["im_lambda"] + f["im_rc"]
            assert f["total"] == max(
                0, f["im"] + f["im_concentration"] - f["market_value"] - f["receivables"] - f["unsettled"]
            )
            assert output["complete"] or output["warnings"]
        for output in house.outputs("cover"):
            assert Decimal(output["excess"]) == Decimal(output["collateral"]) - Decimal(output["requirement"])


def test_positions_add_up_to_their_underlying_and_underlyings_to_their_account(houses):
    for house in houses:
        state = house.engine.state
        for (member, account), slot in state.accounts.slots.items():
            published, rows = house.requirement(account, member), by_underlying(state, slot, with_positions=True)
            for name in (*MONEY[:-1], "im_concentration"):
                assert sum(Decimal(row[name]) for row in rows) == Decimal(published[name]), name
            assert max(0, sum(Decimal(row["margin"]) for row in rows)) == Decimal(published["total"])
            for row, name in product(rows, SUMMED):
                assert sum(Decimal(each[name]) for each in row["positions"]) == Decimal(row[name]), name


def test_histories_reach_every_kind_of_settlement_and_concentration_status(houses):
    kinds = {each["kind"] for house in houses for each in house.outputs("settlement")}
    listed = {"variation", "premium", "expiry", "delivery", "loan_interest", "dividend"}
    assert kinds == listed | {"coupon", "pai", "direct_debit"}
    statuses = {status for house in houses for status in house.statuses("otc_status")}
    assert statuses == {"pending", "novated", "rejected", "withdrawn"}
    statuses = {status for house in houses for status in house.statuses("limit_breach", limit="concentration")}
    assert statuses == {"opened", "cleared", "scaled", "scaled_down", "scale_down_refused"}


def test_histories_reach_every_charge_and_credit(houses):
    rows = [
        row
        for state in (house.engine.state for house in houses)
        for slot in state.accounts.slots.values()
        for row in by_underlying(state, slot, with_positions=True)
    ]
    charges = {each["instrument"] for row in rows for each in row["positions"] if each["kind"] == "charge"}
    assert charges >= {"calendar spread", "short option minimum"}
    assert any(row["worst"]["extreme"] for row in rows if "extremes" in row)
    assert all(any(float(row[name]) for row in rows) for name in ("offset_credit", "fx_im"))


def test_calls_and_breaches_go_through_their_statuses_in_order(houses):
    for house in houses:
        calls, breaches = defaultdict(str), defaultdict(str)
        for output in house.outputs("margin_call"):
            calls[output["member"], output["margin_account"]] += output["status"] + " "
        for output in house.outputs("limit_breach", limit="position"):
            breaches[output["breach_id"]] += output["status"] + " "
        for life in calls.values():
            assert re.fullmatch(r"(issued (increased )*(overdue (increased )*)?(met |$))+", life)
        for life in breaches.values():
            assert re.fullmatch(r"(warning )?(opened (delivery_proof_due )?(cleared )?)?", life)


def test_the_same_journal_gives_the_same_outputs_with_unique_ids(houses):
    for seed, house in enumerate(houses[:5]):
        assert run(steps(history(seed))).published == house.published
        assert len({output["id"] for output in house.published}) == len(house.published)


def test_histories_hold_every_type_of_input_that_the_slow_model_knows():
    records = [record for seed in range(20) for batch in history(seed) for record in batch.records]
    assert {record["type"] for record in records if isinstance(record, dict)} == INPUT_BY_TYPE.keys() - {
        "rename",
        "delisting",
    }


def test_most_histories_end_with_margins_and_many_accounts_are_complete(houses):
    finals = [[each for key, each in latest(house).items() if key[0] == "requirement"] for house in houses]
    assert sum(any(float(each["im"]) > 0 for each in final) for final in finals) > 0.85 * len(houses)
    complete = [each["complete"] for final in finals for each in final]
    assert 0.4 < sum(complete) / len(complete) < 0.95
