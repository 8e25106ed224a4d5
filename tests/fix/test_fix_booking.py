"""Repeats, corrections, cancels and spreads end in one position, in whatever order they arrive."""

from itertools import permutations

import pytest

from marginwire_models.engine.engine import Engine
from marginwire_models.numerics.money import MICRO
from marginwire_schemas.journal import Step
from tests.support import events as e
from tests.support.fix import OURS, capture, entries, fill, fixml, message, refusal

CROSS = [f"54=1|{OURS}", f"54=2|{OURS}"]
LEGS = "555=2|600=FUT|624=1|623=1|637=103|600=FWD|624=2|623=2|637=50"
SWAPPED = "555=2|600=FUT|624=2|623=1|637=103|600=FWD|624=1|623=2|637=50"


def fed(messages, *, restoring=False, **options):
    house = e.House(*e.basics(), e.account("B"), e.future(), e.forward(), e.price("EQNR", 100))
    for each in messages:
        if restoring:
            house.engine = Engine.restore(house.engine.snapshot())
        # After a leg's report, so that a file of one spread is not refused as having none.
        found = entries(each + fill(kind="0", more="442=2"), **options) if each[:1] == b"8" else entries(each)
        house.step(Step(house.now.timestamp(), found))
    return house


def positions(house):
    """What the trades have booked. The margin must be that of the same position sent as plain trades."""
    state, held = house.engine.state, {}
    for row in state.trades.trades[state.trades.trades["booked_quantity"] != 0]:
        name = state.market.by_key[int(row["series"])].id
        held[name] = held.get(name, 0) + row["booked_quantity"] / MICRO
    plain = fed([])
    plain.send(*(e.trade(name, quantity, 100) for name, quantity in held.items() if quantity))
    if plain.outputs("requirement", account="A") or house.outputs("requirement", account="A"):
        figures = [x.figures("change_value") if x.outputs("requirement", account="A") else (0,) for x in (house, plain)]
        assert figures[0] == figures[1]
    return {name: quantity for name, quantity in held.items() if quantity}


def correction(exec_id, of, quantity, minute, **more):
    return fill(exec_id, quantity, kind="G", at=f"08:{minute}:00", more=f"19={of}", **more)


def bust(exec_id, of):
    return message(f"35=8|{OURS}|17={exec_id}|19={of}|150=H|60=20260302-08:50:00")


def spread(exec_id, link, legs=LEGS, **more):
    return fill(exec_id, 10, 3, symbol="SPREAD", more=f"442=3|{link}|{legs}".rstrip("|"), **more)


def leg(exec_id, symbol, quantity, link):
    return fill(exec_id, abs(quantity), symbol=symbol, side=1 if quantity > 0 else 2, more=f"442=2|{link}")


BOUGHT, SOLD = {"FUT": 10, "FWD": -20}, {"FUT": -10, "FWD": 20}
CASES = {
    "possible duplicate": ([fill(), fill(more="43=Y|122=20260302-08:30:00"), fill(more="97=Y")], {"FUT": 10}),
    "partial fills": ([fill("E1", kind="1"), fill("E2", kind="2")], {"FUT": 20}),
    "chain": (
        [fill(), correction("E2", "E1", 7, 31), correction("E3", "E2", 4, 32), correction("E4", "E3", 2, 33)],
        {"FUT": 2},
    ),
    "all name the original": ([fill(), correction("E2", "E1", 7, 31), correction("E3", "E1", 4, 32)], {"FUT": 4}),
    "cancel of a correction": ([fill(), correction("E2", "E1", 7, 31), bust("E3", "E2"), fill("E9", 1)], {"FUT": 1}),
    "cancel of the original": ([fill(), correction("E2", "E1", 7, 31), bust("E3", "E1")], {}),
    "side and series corrected": ([fill(), correction("E2", "E1", 7, 31, side=2, symbol="FWD")], {"FWD": -7}),
    "chain through a held one": (
        [fill(), correction("E2", "E1", 7, 31, symbol="TYPO"), correction("E3", "E2", 4, 32)],
        {"FUT": 4},
    ),
    "FIX 4.2 cancel": ([fill(kind="2"), fill("E2", kind="2", more="20=1|19=E1")], {}),
    "report chain": (
        [
            capture("571=R1"),
            capture("571=R2|572=R1|487=2", 7, at="08:31:00"),
            capture("571=R3|572=R2|856=5", 4, at="08:32:00"),
        ],
        {"FUT": 4},
    ),
    "stable trade id": (
        [capture("1003=T|571=R1"), capture("1003=T|571=R2"), capture("1003=T|571=R3|487=2", 7)],
        {"FUT": 7},
    ),
    "cancel by report id alone": ([capture("1003=T|571=R1"), capture("571=R2|572=R1|856=6")], {}),
    "cross with one side cancelled": (
        [capture("1003=T", sides=CROSS), capture("1003=T|487=1", sides=CROSS[:1])],
        {"FUT": -10},
    ),
    "cross in two reports": ([capture(f"1003=T|571=R{n}", sides=[CROSS[n]]) for n in (0, 1)], {}),
    "fill and its capture report": ([fill(), capture("571=R1|17=E1")], {"FUT": 10}),
    "ids of different kinds": ([fill("1"), capture("571=1"), capture("1003=1")], {"FUT": 30}),
    "long ids": ([fill("x" * 200 + "1"), fill("x" * 200 + "2")], {"FUT": 20}),
    "FIXML": ([fixml(), fixml('RptID="R2" RptRefID="R1" TransTyp="2"', 7, "08:31:00")], {"FUT": 7}),
    "spread alone": ([spread("S", "527=L"), spread("S", "527=L|43=Y")], BOUGHT),
    "spread cancelled": ([spread("S", "527=L"), spread("S2", "19=S", kind="H")], {}),
    "sold, legs as defined": ([spread("S", "527=L", side=2)], SOLD),
    "sold, legs as traded": ([spread("S", "527=L", SWAPPED, side=2)], SOLD),
    "summary and legs": (
        [spread("S", "527=L", ""), leg("1", "FUT", 10, "527=L"), leg("2", "FWD", -20, "527=L")],
        BOUGHT,
    ),
    "leg in two equal fills": (
        [spread("S", "527=L"), leg("1", "FWD", -10, "527=L"), leg("2", "FWD", -10, "527=L")],
        BOUGHT,
    ),
    "legs found by order": (
        [spread("S", "37=O|14=10"), leg("1", "FUT", 10, "37=O|14=10"), leg("2", "FWD", -20, "37=O|14=20")],
        BOUGHT,
    ),
    "legs share the spread's id": (
        [spread("S", "58=x"), leg("S", "FUT", 10, "58=x"), leg("S", "FWD", -20, "58=x")],
        BOUGHT,
    ),
    "two spreads of one order": (
        [spread("S1", "37=O|14=10|880=X"), spread("S2", "37=O|14=20|880=X")],
        {"FUT": 20, "FWD": -40},
    ),
}


@pytest.mark.parametrize(("messages", "expected"), CASES.values(), ids=CASES)
def test_any_order_and_any_repeat_end_in_one_position(messages, expected):
    for order in permutations(messages):
        house = fed(order + order)
        assert (positions(house), house.outputs("reject", status="rejected")) == (expected, [])
        assert list(house.engine.state.held) == []
    assert fed(order, restoring=True).published == fed(order).published


@pytest.mark.parametrize(
    ("messages", "expected", "reason"),
    [
        ([fill(), fill(quantity=11)], {"FUT": 10}, "other content"),
        ([fill(), fill(at="12:00:00")], {"FUT": 10}, "an earlier or a cancelled trade"),
        ([bust("E2", "E1"), fill(at="08:51:00")], {}, "an earlier or a cancelled trade"),
        ([correction("E2", "E1", 7, 31), correction("E3", "E2", 4, 31)], {"FUT": 7}, "other content"),
    ],
)
def test_doubtful_report_is_rejected_with_its_fix_bytes(messages, expected, reason):
    house = fed(messages)
    [reject] = house.outputs("reject")
    assert reason in reject["reason"]
    assert (positions(house), reject["event"]) == (expected, messages[-1].decode())


def test_ids_that_start_again_each_day():
    days = [fill(more="75=20260301"), fill(more="75=20260302")]
    assert positions(fed(days + days, fix_ids="daily")) == {"FUT": 20}


def test_correction_that_finds_no_trade_is_told_to_the_operator():
    assert fed([fill(), correction("E2", "E1", 7, 31)]).outputs("notice", kind="unmatched_correction") == []
    moved = fed([fill(), correction("E2", "E1", 7, 31, owner="1=B|448=M|452=4")])
    [notice] = moved.outputs("notice", kind="unmatched_correction")
    assert "exec:E1" in notice["message"]


def test_sold_spread_whose_price_does_not_settle_its_sides_needs_the_option():
    sold = spread("S", "527=L", LEGS.replace("637=103", "637=104"), side=2)
    assert "fix_leg_sides" in refusal(sold)
    assert positions(fed([sold], fix_leg_sides="as_defined")) == SOLD
    assert positions(fed([sold], fix_leg_sides="as_traded")) == BOUGHT
