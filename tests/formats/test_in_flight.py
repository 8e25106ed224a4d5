"""A snapshot of release 0.1, which had no ledger, goes on to pay what is under way, once."""

import lzma

import pytest

from marginwire_models.engine.engine import Engine
from tests.formats.in_flight import DIVIDEND, FILE, TUESDAY, until_the_upgrade
from tests.support import events as e

WEDNESDAY, THURSDAY = "2026-03-04", "2026-03-05"


@pytest.fixture
def upgraded():
    return e.House(engine=Engine.restore(lzma.decompress(FILE.read_bytes())), at=f"{TUESDAY}T17:45")


def test_next_close_pays_what_was_under_way_and_not_what_was_published(upgraded):
    assert upgraded.close(TUESDAY) == [
        ("A", "delivery", -18_000, THURSDAY, 200),
        ("A", "delivery", 5100, THURSDAY, -100),
        ("A", "dividend", -4000, "2026-03-09"),
        ("A", "expiry", 200, THURSDAY),
        ("A", "variation", 2000, WEDNESDAY),
    ]


@pytest.mark.parametrize(
    "events",
    [
        [],
        [e.cancel("FUT"), e.cancel("YAR"), e.replace("SALE", "YAR", -50, 51)],
        [e.price("EQNR", 80, time=f"{TUESDAY}T17:29"), e.final_price("ENDS", 103)],
        [e.underlying(dividends=[DIVIDEND, DIVIDEND | {"ex_date": WEDNESDAY, "pay_date": "2026-03-10"}])],
        [e.split(2, 1, "DNB", time=f"{TUESDAY}T08:05"), e.split(3, 1, "YAR")],
    ],
    ids=["nothing", "corrected trades", "late prices", "another dividend", "splits"],
)
def test_it_goes_on_like_a_book_that_always_had_a_ledger(upgraded, events):
    seen = []
    for house in upgraded, until_the_upgrade():
        house.published.clear()
        house.send(*events, at=f"{TUESDAY}T17:50")
        for day in range(3, 21):
            house.close(f"2026-03-{day:02}")
            seen.append(house.figures("market_value", "change_value", "receivables", "unsettled"))
        notices = [each["message"] for each in house.outputs("notice")]
        seen.append((e.settled(house.published), house.outputs("reject"), notices))
    assert seen[: len(seen) // 2] == seen[len(seen) // 2 :]


@pytest.mark.parametrize(
    "event",
    [
        e.cancel("LOAN"),
        e.future(underlying="DNB", multiplier=10),
        e.split(2, 1, time="12:00"),
        e.underlying(dividends=[DIVIDEND | {"amount": 5}]),
    ],
    ids=["loan", "multiplier", "late split", "dividend"],
)
def test_operator_is_told_of_a_fact_that_reaches_back_into_what_the_old_release_booked(upgraded, event):
    [notice] = e.matching(upgraded.send(event), "notice", kind="too_late")
    assert notice["severity"] == "critical"
