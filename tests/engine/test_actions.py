"""Who did what, the second person, and the desk's notes."""

import json

import pytest

from marginwire_models.engine.engine import Engine
from marginwire_models.queries.actions import action_rows
from marginwire_models.queries.desk import Desk
from marginwire_models.queries.parameters import ParameterChange
from marginwire_models.queries.preview import Preview
from marginwire_models.queries.requests import event_for
from marginwire_schemas.codec import InvalidEvent
from tests.support import events as e

RANGE = e.amend("underlying", underlying="EQNR", price_range=0.2, sent_by="kari")


def house_with(*more, **settings):
    book = [*e.basics(market_group="G", listed_shares=20_000), e.future(expiry="2026-03-10"), e.price("EQNR", 100)]
    return e.House(e.settings(**settings), *book, e.trade("FUT", 10, 100), e.collateral(15_000), *more)


def actions(house, *fields):
    return [tuple(row[name] for name in fields) for row in action_rows(house.engine, None, 100)]


def approval(house, sent_by="ola", **fields):
    action = action_rows(house.engine, None, 1)[0]
    return e.event("approval", action_id=action["action_id"], member=action["member"], sent_by=sent_by, **fields)


def test_signed_events_are_listed_with_what_came_of_them_and_a_name_is_no_parameter():
    house = house_with()
    house.send(RANGE, at="09:31")
    house.send(e.withdrawal(100, sent_by="per (M)"), at="09:32")
    house.send(e.payment("paid", sent_by="kari"), at="09:33")
    house.send(e.deposit(5, margin_account="LATER", sent_by="kari"), at="09:34")
    assert actions(house, "status")[0] == ("held",)
    house.send(e.account("LATER"))
    house.engine = Engine.restore(house.engine.snapshot())
    assert actions(house, "sent_by", "what", "status") == [
        ("kari", "book a deposit of 5 NOK to LATER", "done"),
        ("kari", "mark A's NOK payment of 2026-03-03 as paid", "rejected"),
        ("per (M)", "withdraw 100 NOK from A", "refused"),
        ("kari", "set underlying EQNR: price_range 0.2", "done"),
    ]
    assert (house.figures("im"), house.outputs("notice", kind="parameter_dropped")) == ((20_000,), [])


def test_parameter_waits_for_another_person_also_through_a_restart():
    house = house_with(four_eyes=True)
    [notice] = house.send(RANGE, at="09:31")
    assert (notice["kind"], house.figures("im")) == ("approval_needed", (10_000,))
    house.engine = Engine.restore(house.engine.snapshot())
    assert "somebody else must approve" in house.refusal(approval(house, "Kari"))
    assert "`sent_by` is required" in house.refusal(approval(house, None))
    house.send(e.amend("underlying", underlying="EQNR", price_range=0.11), at="09:35")
    house.send(approval(house), at="09:40")
    assert (house.figures("im"), actions(house, "status", "decided_by")) == ((20_000,), [("done", "ola")])
    assert house.send(approval(house)) == []
    assert "does not wait any more" in house.refusal(approval(house, "liv"))


@pytest.mark.parametrize("end", ["declined", "lapsed"])
def test_what_is_declined_or_lapses_never_counts(end):
    house = house_with(four_eyes=True)
    house.send(e.amend("house", four_eyes=False, sent_by="kari"), at="09:31")
    late = approval(house)
    house.send(approval(house, status="declined")) if end == "declined" else house.send(at="2026-03-03T09:32")
    assert end in house.refusal(late)
    assert (house.engine.state.market.house.four_eyes, actions(house, "status")) == (True, [(end,)])


def test_scale_down_waits_even_without_a_name_and_a_refusal_says_why():
    house = house_with(e.concentration_limit([(5000, 0.5, 6000)]), four_eyes=True)
    house.close()
    house.send(e.scale_down_request())
    [refusal] = house.send(approval(house))
    assert refusal["reason"] == "the IM as scaled is 15000.00 NOK, and must be below 6000.00"
    house.send(e.trade("FUT", -8, 100), e.scale_down_request(), at="18:05")
    assert house.figures("im_concentration") == (1000,)
    house.send(approval(house))
    assert (house.figures("im_concentration"), actions(house, "status")) == ((0,), [("done",), ("refused",)])


def test_acknowledgement_is_shown_to_operators_and_moves_no_deadline():
    house = house_with(e.collateral(100))
    call = house.outputs("margin_call")[0]
    note = e.event("acknowledgement", member="M", call_id=call["call_id"], note="rang them", sent_by="kari")
    assert "not an open call of member N" in house.refusal(note | {"member": "N"})
    assert house.send(note, at="09:31") == []
    [row], [own] = Desk(house.engine, None).calls(9), Desk(house.engine, "M").calls(9)
    assert (row["acknowledged"]["note"], row["deficit"], own["acknowledged"]) == ("rang them", "9900.00", None)
    assert action_rows(house.engine, "M", 9, is_operator=False) == []
    assert [each["status"] for each in e.matching(house.send(at="10:31"), "margin_call")] == ["overdue"]


def test_proof_of_delivery_covers_what_was_held_then():
    def due():
        desk = Desk(house.engine, None)
        return desk.counts()["proofs_due"], desk.breaches(9)[0]["status"]

    house, proof = house_with(), e.event("delivery_proof", member="M", account="A", underlying="EQNR", note="CSD 41")
    assert "is not above a position limit" in house.refusal(proof)
    house.send(e.trade("FUT", 15, 100))
    assert due() == (1, "delivery_proof_due")
    house.send(proof)
    assert due() == (0, "opened")
    house.send(e.trade("FUT", 1, 100))
    assert due() == (1, "delivery_proof_due")


@pytest.mark.parametrize("four_eyes", [False, True])
def test_preview_names_the_calls_that_then_come_and_changes_nothing(four_eyes):
    house = house_with(four_eyes=four_eyes)
    before, preview = house.engine.snapshot(), Preview(e.raw(RANGE | {"time": house.now.isoformat()}))
    preview.take(house.engine)
    answer = preview.answer()
    assert house.engine.snapshot() == before
    house.send(RANGE)
    if answer["waits"]:
        house.send(approval(house))
    assert [x["amount"] for x in answer["calls"]] == [x["amount"] for x in house.outputs("margin_call")] == ["5000.00"]
    assert (answer["waits"], answer["requirements"][0]["after"]) == (four_eyes, "20000.00")


def test_preview_of_what_would_be_held_is_refused():
    preview = Preview(json.dumps(RANGE | {"underlying": "EQRN", "time": "2026-03-02T09:00:00Z"}).encode())
    preview.take(house_with().engine)
    with pytest.raises(InvalidEvent, match="EQRN is not known"):
        preview.answer()


def asked(house, kind, name, **changes):
    return event_for(house.engine, ParameterChange(kind, name, changes), "kari", None)


def test_two_changes_of_one_offset_group_that_wait_together_both_count():
    house = house_with(e.underlying("DNB"), e.offset_group(["EQNR", "DNB"], 0.8), four_eyes=True)
    house.send(asked(house, "offset_group", "OG", allowance=0.1), asked(house, "offset_group", "OG", cap=0.5))
    for _ in range(2):
        house.send(approval(house))
    group = house.engine.state.offsets.definitions["OG"]
    assert (group.allowance, group.cap) == (0.1, 0.5)
    assert {*actions(house, "what")} == {("set offset group OG: allowance 0.1",), ("set offset group OG: cap 0.5",)}


@pytest.mark.parametrize(
    ("kind", "name", "changes"),
    [
        ("house", None, {"time_zone": "Mars/X"}),
        ("underlying", "EQNR", {"short_option_minimum": "nan%"}),
        ("offset_group", "OTHER", {"underlyings": ["EQNR"], "allowance": 0.5}),
    ],
)
def test_change_that_the_engine_would_reject_is_refused_before_it_is_sent(kind, name, changes):
    with pytest.raises(InvalidEvent, match=next(iter(changes))):
        asked(house_with(e.offset_group(["EQNR"], 0.8)), kind, name, **changes)


def test_a_members_requests_neither_block_nor_push_out_a_change_of_its_terms():
    house = house_with(e.concentration_limit([(100, 0.1, 100)]), four_eyes=True)
    house.send(*(e.scale_down_request(sent_by=f"per {number}") for number in range(60)))
    house.send(e.amend("member", member="M", risk_coefficient=2, sent_by="kari"), at="09:31")
    house.send(approval(house), at="09:32")
    house.send(*(e.withdrawal(1e9, f"W{number}", sent_by="per") for number in range(300)), at="09:33")
    assert house.figures("im") == (20_000,)
    assert [row["status"] for row in action_rows(house.engine, "M", 999) if row["sent_by"] == "kari"] == ["done"]


@pytest.mark.parametrize("status", ["approved", "declined"])
def test_an_action_that_was_decided_is_a_repeat_when_it_comes_again(status):
    house, sent = house_with(four_eyes=True), RANGE | {"time": e.instant("09:30").isoformat()}
    house.send(sent)
    assert "somebody else" in house.refusal(approval(house, " KARI. "))
    house.send(approval(house, status=status))
    before = actions(house, "status", "decided_by")
    assert (house.send(sent), actions(house, "status", "decided_by")) == ([], before)


def test_change_that_waited_across_a_split_cannot_be_approved():
    house = house_with(four_eyes=True)
    house.send(e.amend("underlying", underlying="EQNR", min_price_move=20, sent_by="kari"))
    house.send(e.split(1, 10), at="09:31")
    assert "split or adjusted" in house.refusal(approval(house))


def test_feed_that_undoes_the_desks_change_is_told_of():
    house = house_with()
    house.send(RANGE, at="09:31")
    [notice] = e.matching(house.send(e.underlying(market_group="G", listed_shares=20_000), at="09:32"), "notice")
    assert notice["message"] == "a whole definition of underlying EQNR has undone an amendment of `price_range`"
