"""A release goes on from what its predecessor published, although its own rules would have given something else.

The predecessor's other rules are played by other input: it saw other prices or ranges than the journal holds.
"""

from collections import Counter
from decimal import Decimal

import pytest

from marginwire_models.engine.engine import Engine
from marginwire_models.engine.takeover import Takeover
from marginwire_schemas.codec import decode_output, encode
from tests.faults.checker import check_lives
from tests.support import events as e

B = {"account": "B"}
BOOK = [e.settings(stale_minutes=1e6), *e.basics(), e.account("B"), e.future(), e.price("EQNR", 100)]
BOOK += [
    e.trade("FUT", 10, 100),
    e.trade("FUT", -10, 100, **B),
    e.collateral(15_000),
    e.collateral(1e9, margin_account="B"),
]


def taken_over(book, *since_snapshot):
    """Each step since the snapshot is its time, what the predecessor made of it, and what today's rules do."""
    old = e.House(*book)
    new = e.House(engine=Engine.restore(old.engine.snapshot()))
    takeover, first = Takeover(new.engine), len(old.published)
    for at, theirs, ours in since_snapshot:
        old.send(*theirs, at=at)
        takeover.note_replayed([decode_output(encode(each)) for each in new.send(*ours, at=at)])
    published = [
        decode_output(encode(each)) for each in old.published[first:] if each["type"] not in ("requirement", "cover")
    ]
    old.engine = Engine.restore(takeover.finish(published, old.engine.sequence, "was taken over"))
    old.send()
    assert [each["sequence"] for each in old.published] == list(range(1, len(old.published) + 1))
    assert list(check_lives(old.published)) == []
    return old


def paid(house):
    totals = Counter()
    for each in house.outputs("settlement"):
        totals[each["account"], each["kind"]] += Decimal(each["amount"])
        totals[each["account"], "units"] += each.get("quantity", 0)
    assert len({each["id"] for each in house.outputs("settlement")}) == len(house.outputs("settlement"))
    return {key: total for key, total in totals.items() if total}


WIDE, NARROW = [e.underlying(price_range=0.2)], [e.underlying(price_range=0.1)]


@pytest.mark.parametrize(
    ("theirs", "ours", "statuses"),
    [
        (WIDE, WIDE, ["issued"]),
        (NARROW, WIDE, ["issued"]),
        (WIDE, NARROW, ["issued", "met"]),
        (WIDE, [e.underlying(price_range=0.3)], ["issued", "increased"]),
    ],
    ids=["both call", "only we call", "only they called", "we call more"],
)
def test_call_is_neither_lost_nor_repeated(theirs, ours, statuses):
    house = taken_over(BOOK, ("10:00", theirs, ours))
    assert house.statuses("margin_call") == statuses
    assert len({each["call_id"] for each in house.outputs("margin_call")}) == 1


def test_call_falls_overdue_once_at_the_deadline_that_was_published():
    house = taken_over(BOOK, ("10:00", WIDE, NARROW), ("10:30", [], WIDE), ("11:10", [], []))
    house.send(at="12:00")
    assert [(each["status"], each["time"][11:16]) for each in house.outputs("margin_call")] == [
        ("issued", "09:00"),
        ("overdue", "10:00"),
    ]


@pytest.mark.parametrize(
    ("theirs", "ours", "statuses"), [(5e3, 5e3, ["opened"]), (1e6, 5e3, ["opened"]), (5e3, 1e6, ["opened", "cleared"])]
)
def test_position_breach_is_neither_lost_nor_repeated(theirs, ours, statuses):
    house = taken_over(BOOK, ("10:00", [e.underlying(listed_shares=theirs)], [e.underlying(listed_shares=ours)]))
    assert house.statuses("limit_breach", account="A") == statuses


@pytest.mark.parametrize(
    ("theirs", "ours", "statuses", "add_on"), [(9e3, 9e4, ["opened", "scaled"], 1500), (9e4, 9e3, ["opened"], 0)]
)
def test_concentration_tier_is_the_one_that_was_published(theirs, ours, statuses, add_on):
    limits = ([e.underlying(market_group="G"), e.concentration_limit([(up, 0.15, 1.1 * up)])] for up in (theirs, ours))
    house = taken_over(BOOK, ("10:00", *limits), ("18:00", [e.end_of_day()], [e.end_of_day()]))
    assert house.statuses("limit_breach", account="A") == statuses
    assert house.figures("im_concentration") == (add_on,)


@pytest.mark.parametrize("crashed_at", ["18:30", "2026-03-03T10:00"], ids=["before it is paid", "after"])
def test_next_close_pays_the_difference_which_is_in_the_margin_until_then(crashed_at):
    closes = ([e.price("EQNR", price), e.end_of_day()] for price in (97, 95))
    house = taken_over(BOOK, ("18:00", *closes), (crashed_at, [], []))
    assert paid(house) == {("A", "variation"): -3000, ("B", "variation"): 3000}
    assert house.figures("unsettled") == (-5000 if crashed_at == "18:30" else -2000,)
    house.send(at="2026-03-03T10:00")
    assert house.figures("unsettled") == (-2000,)
    house.close("2026-03-03")
    assert paid(house) == {("A", "variation"): -5000, ("B", "variation"): 5000}
    house.send(at="2026-03-04T10:00")
    assert house.figures("unsettled") == (0,)
    assert "2 published amounts differ" in house.outputs("notice", kind="taken_over")[0]["message"]


@pytest.mark.parametrize(("theirs", "ours", "units"), [(99, 101, 500), (101, 99, 0), (101, 101, 500)])
def test_delivery_ends_as_todays_rules_have_it(theirs, ours, units):
    book = [*BOOK[:6], e.option(expiry=e.DAY), e.position("CALL", 5, 0), e.position("CALL", -5, 0, **B)]
    house = taken_over(
        book, ("17:00", [e.price("EQNR", theirs)], [e.price("EQNR", ours)]), ("18:00", *[[e.end_of_day()]] * 2)
    )
    house.close("2026-03-03")
    owed = {
        ("A", "units"): units,
        ("A", "delivery"): -100 * units,
        ("B", "units"): -units,
        ("B", "delivery"): 100 * units,
    }
    assert paid(house) == (owed if units else {})
    house.send(at="2026-03-06T10:00")
    assert house.figures("total") == house.figures("total", **B) == (0,)


def test_swaps_variation_and_coupon_end_as_todays_rules_have_them():
    book = [e.member(), e.account(currency="EUR"), e.curve(0.02, "EUR"), e.otc_trade(), e.fixing("2026-03-03", 0)]
    closes = ([e.otc_valuation(e.DAY, mtm, flow), e.end_of_day()] for mtm, flow in ((1000, 50), (1500, 70)))
    house = taken_over(book, ("18:00", *closes))
    house.send(e.otc_valuation("2026-03-03", 1500))
    house.close("2026-03-03")
    assert paid(house) == {("A", "variation"): 1500, ("A", "coupon"): 70}


def test_debit_counts_as_collateral_at_the_amount_that_was_debited():
    book = [e.member(), e.account(currency="EUR"), e.curve(0.02, "EUR")]
    trades = ([e.otc_trade(backloaded=True, notional=notional)] for notional in (1e8, 2e8))
    house = taken_over(book, ("10:00", *trades), ("23:30", [], []))
    house.send(at="2026-03-03T10:00")
    [debit] = house.outputs("settlement", kind="direct_debit")
    assert float(house.cover()["collateral"]) == -float(debit["amount"]) > 0
    assert (house.statuses("otc_status"), house.statuses("margin_call")) == (["pending", "novated"], ["issued"])


def test_trade_that_was_told_it_is_novated_stays_so():
    book = [e.member(), e.account(currency="EUR"), e.curve(0.02, "EUR"), e.otc_trade(backloaded=True)]
    house = taken_over(book, ("10:00", [e.collateral(1e8, "EUR")], []), ("18:00", [], []))
    house.send(at="2026-03-03T10:00")
    assert house.statuses("otc_status") == ["pending", "novated"]
    assert house.figures("im")[0] > 0


def test_event_that_only_todays_rules_refuse_is_rejected_aloud():
    house = taken_over(BOOK, ("10:00", [e.trade("FUT", 1, 100)], [e.trade("FUT", 0, 100)]))
    assert [each["reason"] for each in house.outputs("reject")] == ["`quantity` is zero"]
    assert house.figures("im") == (10_000,)
