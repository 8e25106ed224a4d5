"""A bug costs one event, or one part of the book, and every replay comes to the same."""

import zlib
from datetime import date

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from marginwire_models.book import underlying_book
from marginwire_models.clearing import close
from marginwire_models.clearing.settlements import Settlements
from marginwire_models.engine import containment, intake
from marginwire_models.engine import engine as engines
from marginwire_models.engine.engine import Engine
from marginwire_models.engine.snapshot import read
from marginwire_models.margin import state as margin_state
from marginwire_models.otc.book import OtcBook
from marginwire_models.queries.account import explain
from marginwire_schemas import inputs
from marginwire_schemas.codec import encode_lines
from marginwire_schemas.journal import Step
from tests.support import events as e
from tests.support.histories import histories, history, steps

B, C = {"account": "B"}, {"account": "C"}


@pytest.fixture(autouse=True)
def contain(monkeypatch):
    monkeypatch.setattr(engines, "is_a_bug", containment.is_a_bug)


def breaking(function, when, error=ZeroDivisionError):
    """The function does all its work first, so there is the most to take back."""

    def broken(*arguments):
        result = function(*arguments)
        if when(*arguments):
            raise error
        return result

    return broken


def break_handler(patch, kind, when, error=ZeroDivisionError):
    patch.delitem(intake.SHORT_WAYS, kind, raising=False)
    patch.setitem(intake.HANDLERS, kind, breaking(intake.HANDLERS[kind], lambda _, event: when(event), error))


def break_revaluation(patch, when):
    patch.setattr(
        underlying_book, "revalue", breaking(underlying_book.revalue, lambda market, listing, *_: when(market, listing))
    )


@pytest.fixture
def house():
    """A and B are the two sides of 10 futures on EQNR at 100. C holds 1 on DNB."""
    other = [
        e.underlying("DNB"),
        e.future("DNB-F", underlying="DNB"),
        e.price("DNB", 100),
        e.trade("DNB-F", 1, 100, **C),
    ]
    trades = [e.trade("FUT", 10, 100), e.trade("FUT", -10, 100, **B)]
    book = [e.settings(stale_minutes=1e6, close_time="18:00"), *e.basics(), e.account("B"), e.account("C"), e.future()]
    return e.House(*book, e.price("EQNR", 100), *other, *trades)


def standing(house):
    return [(each["im"], each["complete"]) for each in map(house.requirement, "ABC")]


def fault(house):
    [notice] = house.outputs("notice", kind="engine_fault")
    assert notice["severity"] == "critical"
    return notice["message"]


def test_trade_that_a_handler_fails_on_is_taken_back_whole_and_counts_once_when_sent_again(house, monkeypatch):
    poison = e.trade("FUT", 5, 100, trade_id="poison", time="09:30")
    with monkeypatch.context() as patch:
        break_handler(patch, inputs.Trade, lambda trade: trade.trade_id == "poison")
        house.send(e.trade("FUT", 1, 100), poison, e.trade("FUT", -1, 100, **B))
    assert standing(house) == [("11000.00", False), ("11000.00", True), ("1000.00", True)]
    assert "ZeroDivisionError" in fault(house)
    assert "one `trade` event was set aside" in house.requirement()["warnings"][0]
    [reject] = house.outputs("reject")
    assert '"poison"' in reject["event"]

    house.send(e.trade("FUT", -11, 100))
    assert house.statuses("margin_call", margin_account="A") == ["issued"]
    house.send(poison, e.collateral(5000))
    assert standing(house)[0] == ("5000.00", True)
    assert house.statuses("margin_call", margin_account="A") == ["issued", "met"]


def test_price_that_the_revaluation_fails_on_is_found_among_the_parts_of_its_step(house, monkeypatch):
    break_revaluation(monkeypatch, lambda market, listing: listing.quote.price == 666)
    house.send(e.price("EQNR", 110), e.price("EQNR", 666), at="09:31", partial=True)
    house.send(e.price("DNB", 120), e.trade("FUT", 1, 110), at="09:32")
    assert standing(house) == [("12100.00", False), ("11000.00", False), ("1200.00", True)]
    assert "`price` event" in fault(house)
    house.send(e.price("EQNR", 90, time="09:30:30"), at="09:33")
    assert not house.requirement()["complete"]
    house.send(e.price("EQNR", 100))
    assert standing(house) == [("11000.00", True), ("10000.00", True), ("1200.00", True)]


def test_underlying_that_time_alone_breaks_is_left_out_until_it_is_sent_again(house, monkeypatch):
    with monkeypatch.context() as patch:
        ten = e.instant("10:00").timestamp()
        break_revaluation(patch, lambda market, listing: listing.id == "EQNR" and market.valuation_time >= ten)
        house.send(e.price("DNB", 120), at="10:00")
        house.send(e.price("EQNR", 105), at="10:05")
        assert [is_complete for _, is_complete in standing(house)] == [False, False, True]
        assert "EQNR is neither margined nor settled" in fault(house)
        assert explain(house.engine, 0)["underlyings"] == []
        assert e.settled(house.send(at="18:01")) == [("C", "variation", 2000, "2026-03-03")]
    house.send(e.underlying())
    assert standing(house)[:2] == [("10500.00", True)] * 2
    assert [each[:3] for each in house.close("2026-03-03", "17:00")] == [
        ("A", "variation", 5000),
        ("B", "variation", -5000),
    ]


def loaded(data):
    return Engine.load(read(data, detached=True))


@pytest.mark.parametrize("restore", [Engine.restore, loaded])
def test_shard_restores_although_a_new_bug_strikes_in_its_stored_book(house, monkeypatch, restore):
    stored = house.engine.snapshot()
    break_revaluation(monkeypatch, lambda market, listing: listing.id == "EQNR")
    house.engine = restore(stored)
    house.send(e.price("DNB", 120))
    assert [is_complete for _, is_complete in standing(house)] == [False, False, True]
    assert house.requirement("C")["im"] == "1200.00"


@pytest.mark.parametrize("events", [[], [e.end_of_day()]], ids=["at close_time", "by end_of_day"])
def test_close_that_fails_half_way_pays_nothing_and_the_next_pays_it_all(house, monkeypatch, events):
    house.send(e.price("EQNR", 101), e.price("DNB", 102))
    with monkeypatch.context() as patch:
        patch.setattr(Settlements, "publish", breaking(Settlements.publish, lambda _: True))
        house.send(*events, at="17:00" if events else "18:01")
    assert (house.outputs("settlement"), "ZeroDivisionError" in fault(house)) == ([], True)
    assert not any(is_complete for _, is_complete in standing(house))
    paid = [each[:3] for each in house.close(at="17:30" if events else "18:30")]
    assert paid == [("A", "variation", 1000), ("B", "variation", -1000), ("C", "variation", 200)]
    assert all(is_complete for _, is_complete in standing(house))


def test_underlying_whose_close_fails_is_left_out_until_it_is_sent_again(house, monkeypatch):
    house.send(e.price("EQNR", 101), e.price("DNB", 102))
    with monkeypatch.context() as patch:
        patch.setattr(close, "_record", breaking(close._record, lambda _, listing, *more: listing.id == "EQNR"))
        house.send(at="18:01")
    assert [each[:3] for each in e.settled(house.published)] == [("C", "variation", 200)]
    assert "EQNR is neither margined nor settled" in fault(house)
    house.send(e.underlying())
    assert [each[:3] for each in house.close("2026-03-03")] == [("A", "variation", 1000), ("B", "variation", -1000)]


def test_swaps_that_time_alone_breaks_are_left_out_until_their_curve_comes(monkeypatch):
    house = e.House(e.member(), e.account(currency="EUR"), e.curve(0.02, "EUR"), e.otc_trade())
    im = house.figures("im")[0]
    with monkeypatch.context() as patch:
        patch.setattr(
            OtcBook, "remargin", breaking(OtcBook.remargin, lambda _, today: today > date(2026, 3, 2).toordinal())
        )
        house.send(at="2026-03-03T08:00")
        house.send(at="2026-03-03T08:30")
    assert ("EUR swaps" in fault(house), house.requirement()["complete"]) == (True, False)
    house.send(e.curve(0.02, "EUR"))
    assert (house.figures("im")[0], house.requirement()["complete"]) == (pytest.approx(im, rel=0.01), True)


def test_lack_of_memory_is_no_bug_since_a_replay_would_not_meet_it(house, monkeypatch):
    break_handler(monkeypatch, inputs.Trade, lambda trade: True, MemoryError)
    with pytest.raises(MemoryError):
        house.send(e.trade("FUT", 1, 100))


def test_bug_in_what_every_step_needs_stops_the_shard(house, monkeypatch):
    monkeypatch.setattr(margin_state, "total_accounts", breaking(margin_state.total_accounts, lambda *_: True))
    with pytest.raises(ZeroDivisionError):
        house.send(e.trade("FUT", 1, 100))


@pytest.mark.parametrize("seed", range(8))
def test_faults_give_the_same_bytes_whenever_the_engine_was_last_restored(seed, monkeypatch):
    for kind in list(intake.HANDLERS):
        break_handler(monkeypatch, kind, lambda event: zlib.crc32(repr(event).encode()) % 15 == 0)
    break_revaluation(
        monkeypatch, lambda market, listing: zlib.crc32(f"{listing.id}{listing.quote.price}".encode()) % 25 == 0
    )
    steady, restored, faults = Engine(), Engine(), 0
    for number, step in enumerate(steps(history(seed, 100))):
        if number % 3 == 0:
            restored = loaded(restored.snapshot())
        outputs = encode_lines(steady.step(step))
        assert encode_lines(restored.step(step)) == outputs
        faults += outputs.count(b"engine_fault")
    assert faults


@settings(max_examples=25)
@given(histories(), st.integers(1, 9))
def test_engine_restored_inside_a_step_goes_on_with_the_same_bytes(batches, cut):
    steady, restored = Engine(), Engine()
    for step in steps(batches):
        first, rest = Step(step.clock, step.entries[:cut], partial=True), Step(step.clock, step.entries[cut:])
        outputs = restored.step(first) + restored.end_round()
        restored = Engine.restore(restored.snapshot())
        assert encode_lines(outputs + restored.step(rest)) == encode_lines(steady.step(first) + steady.step(rest))


def test_repeat_of_a_trade_does_not_take_the_place_of_its_correction(house, monkeypatch):
    original = e.trade("FUT", 1, 100, trade_id="T", time="09:30")
    break_handler(monkeypatch, inputs.Trade, lambda trade: trade.revision == 1)
    house.send(original, e.replace("T", "FUT", 1000, 100, time="09:30"))
    house.send(original, e.trade("FUT", 1, 100, trade_id="T"), at="09:40")
    assert not house.requirement()["complete"]
    house.send(e.replace("T", "FUT", 2, 100, revision=2, time="09:30"))
    assert standing(house)[0] == ("12000.00", True)


def test_volatility_does_not_take_the_place_of_a_price(house, monkeypatch):
    house.send(e.option(), e.price("CALL", volatility=0.2))
    break_handler(monkeypatch, inputs.Price, lambda price: price.price == 60)
    house.send(e.price("CALL", 60))
    house.send(e.price("CALL", volatility=0.3), at="09:40")
    assert not house.requirement()["complete"]
    house.send(e.price("CALL", 6))
    assert house.requirement()["complete"]


@pytest.mark.parametrize("day", ["2026-03-03", "2026-03-20"])
def test_event_that_was_set_aside_is_settled_when_it_comes_again_or_the_operator_is_told(house, monkeypatch, day):
    trade = e.trade("X", 10, 100, trade_id="T", time="09:30")
    with monkeypatch.context() as patch:
        break_handler(patch, inputs.Trade, lambda each: each.instrument == "X")
        house.send(e.future("X", expiry=e.DAY, settlement="cash"), trade)
    house.close()
    notices = e.matching(house.send(trade | {"price": 99}, trade, at=f"{day}T10:00"), "notice", kind="engine_fault")
    is_too_late = day == "2026-03-20"
    assert [(each["severity"], each["account"]) for each in notices] == [("critical", "A")] * is_too_late
    assert [each[2] for each in house.close(day) if each[1] == "expiry"] == [1000] * (not is_too_late)


def test_call_is_not_overdue_while_its_payment_is_set_aside(house, monkeypatch):
    break_handler(monkeypatch, inputs.Collateral, lambda collateral: collateral.quantity == 50_000)
    house.send(e.collateral(50_000))
    house.engine = Engine.restore(house.engine.snapshot())
    house.send(at="12:00")
    assert [each["margin_account"] for each in house.outputs("margin_call", status="overdue")] == ["B", "C"]
    assert e.matching(house.send(e.collateral(1)), "margin_call", status="overdue", margin_account="A")


@pytest.mark.parametrize("is_one_step", [False, True])
def test_held_trade_is_blamed_and_not_the_instrument_that_releases_it(house, monkeypatch, is_one_step):
    break_handler(monkeypatch, inputs.Trade, lambda trade: trade.trade_id == "bad")
    trades = [e.trade("NEW", 1, 100, trade_id="bad"), e.trade("NEW", -1, 100, **B)]
    for events in [[*trades, e.future("NEW")]] if is_one_step else [trades, [e.future("NEW")]]:
        house.send(*events)
    assert standing(house) == [("10000.00", False), ("11000.00", True), ("1000.00", True)]
    assert "`trade` event" in fault(house)
