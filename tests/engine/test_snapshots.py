"""A restored engine is the engine that never stopped."""

import os

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from marginwire_models.book.trade_memory import LARGE_ROWS, TradeMemory, digest
from marginwire_models.engine.engine import Engine
from marginwire_models.engine.snapshot import UnreadableSnapshot, read
from marginwire_schemas.codec import encode_lines
from tests.support import events as e
from tests.support.histories import histories, steps


@settings(max_examples=int(os.environ.get("MARGINWIRE_TEST_EXAMPLES", 40)))
@given(histories(), st.booleans(), st.integers(1, 6))
def test_restored_engine_gives_the_same_bytes_as_one_that_never_stopped(history, thinned, every):
    steady, restored = Engine(), Engine()
    for number, step in enumerate(steps(history, thinned=thinned)):
        if number % every == 0:
            data = restored.snapshot()
            restored = Engine.load(read(data, detached=True)) if number // every % 2 else Engine.restore(data)
        assert encode_lines(restored.step(step)) == encode_lines(steady.step(step))


@pytest.mark.parametrize(
    ("data", "reason"),
    [(bytes([99]) + Engine().snapshot()[1:], "format 99"), (Engine().snapshot()[:-3], "decoded"), (b"", "decoded")],
    ids=["later-release", "cut-short", "empty"],
)
def test_unreadable_snapshot_is_refused_with_the_reason(data, reason):
    with pytest.raises(UnreadableSnapshot, match=reason):
        Engine.restore(data)


def test_detached_snapshot_needs_its_bytes_no_longer_and_cannot_be_loaded_twice():
    house = e.House(*e.basics(), e.future(), e.price("EQNR", 100), e.trade("FUT", 1, 100, trade_id="T"))
    data = bytearray(house.engine.snapshot())
    stored = read(memoryview(data), detached=True)
    data[:] = bytes(len(data))
    assert Engine.load(stored).snapshot() == house.engine.snapshot()
    with pytest.raises(AttributeError):
        Engine.load(stored)


def test_trade_id_is_remembered_for_its_business_days_and_a_later_resend_is_refused():
    first = e.trade("FUT", 1, 100, trade_id="T", time="2026-03-06T10:00")  # a Friday
    house = e.House(e.settings(trade_id_days=2), *e.basics(), e.future(), e.price("EQNR", 100), first, at=first["time"])
    house.send(first, at="2026-03-10T23:59")
    assert (len(house.engine.state.trades.trades), house.outputs("reject")) == (1, [])
    house.send(first, at="2026-03-11T00:00")
    assert len(house.engine.state.trades.trades) == 0
    assert "older than the window" in house.outputs("reject")[0]["reason"]
    assert house.figures("change_value") == (1000,)


def test_trade_id_of_any_length_takes_under_200_bytes_at_every_size():
    house, sizes = e.House(*e.basics(), e.future()), []
    for batch in range(60):
        house.send(*(e.trade("FUT", 1, 100, trade_id=f"{batch}-{number}".ljust(128, "x")) for number in range(100)))
        memory = house.engine.state.trades
        sizes.append(memory.size_bytes / len(memory.trades))
    assert len(memory.trades) == 6000
    assert max(sizes) < 200


def test_snapshot_that_is_still_being_written_is_not_changed_by_later_steps():
    house = e.House(*e.basics(), e.future(), e.price("EQNR", 100), e.trade("FUT", 1, 100, trade_id="T"))
    parts = [part[:] for part in house.engine.snapshot_parts()]
    before = b"".join(parts)
    house.send(e.trade("FUT", 5, 100), e.cancel("T"), e.event("split", underlying="EQNR", new_shares=2, old_shares=1))
    assert b"".join(parts) == before != house.engine.snapshot()


def test_large_trade_memory_grows_in_place_and_keeps_every_id():
    memory, count = TradeMemory(), 2 * LARGE_ROWS
    keys = [digest("M", "A", str(number)) for number in range(count)]
    places = set()
    for number, key in enumerate(keys):
        memory.remember(-1, (*key, number, *[0] * 10))
        if number > 1.5 * LARGE_ROWS and number % 1000 == 0:
            places.add(memory.trades.ctypes.data)
    assert (len(places), memory.size_bytes < 200 * count) == (1, True)
    restored = TradeMemory(memory.trades)
    assert [restored.find(*key) for key in keys] == [memory.find(*key) for key in keys] == list(range(count))
