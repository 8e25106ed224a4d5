"""A trade or an exercise ends the same, whichever of its versions had to wait."""

import random

import pytest

from marginwire_models.engine.engine import Engine
from tests.support import events as e

T, AS_Z = e.trade("LATE", 5, 100, trade_id="T"), e.trade("LATE", 5, 100, trade_id="T", aliases=["Z"])
OTHER = e.trade("FUT", 9, 100, trade_id="O")


def opened(*more):
    return e.House(*e.basics(), e.future(), e.price("EQNR", 100), *more)


def paid(house, kind="variation"):
    return sum(float(each["amount"]) for each in house.outputs("settlement", kind=kind))


@pytest.mark.parametrize(
    ("versions", "contracts"),
    [
        ([T, AS_Z, T | {"trade_id": "Z"}], 5),
        ([T, AS_Z, e.cancel("Z")], 0),
        ([AS_Z, e.cancel("T"), T | {"trade_id": "Z"}], 0),
        ([AS_Z, e.cancel("Z"), T], 0),
        ([AS_Z, e.replace("T", "FUT", 2, 100), e.trade("FUT", 5, 100, trade_id="Z")], 2),
        ([OTHER, T, T | {"supersedes": ["O"]}], 5),
        ([OTHER, T | {"supersedes": ["O"]}, e.replace("T", "FUT", 2, 100)], 2),
    ],
)
def test_a_held_version_keeps_its_aliases_and_what_it_supersedes(versions, contracts):
    house = opened(*versions, e.future("LATE"), e.price("EQNR", 102, time="09:31"))
    house.close()
    assert (paid(house), house.figures("im")) == (contracts * 200, (contracts * 1020,))
    assert house.requirement()["complete"]
    assert not house.outputs("notice", kind="unmatched_correction")


def test_an_earlier_copy_of_a_held_trade_puts_it_before_a_split():
    house = opened()
    house.send(e.split(2, 1), at="12:00")
    copies = [T | {"time": e.instant(at).isoformat()} for at in ("13:00", "10:00", "13:00", "11:00")]
    house.send(*copies, e.future("LATE", time="09:30"), e.price("EQNR", 52), at="13:00")
    house.close()
    assert (paid(house), house.figures("im")) == (1000 * (52 - 50), (1000 * 5.2,))
    assert house.statuses("reject") == ["held", "held"]


@pytest.mark.parametrize("wrong", [e.trade("TYPO", 5, 4, trade_id="T"), e.exercise("TYPO", 3)])
def test_one_that_is_sent_again_with_another_instrument_stops_waiting(wrong):
    house = opened(e.option(exercise="american"), e.price("CALL", volatility=0.2), e.trade("CALL", 5, 4))
    house.send(wrong, wrong | {"instrument": "CALL"})
    assert (house.statuses("reject"), house.requirement()["complete"]) == (["held", "rejected"], True)


@pytest.mark.parametrize("order", [1, -1])
def test_an_exercise_in_an_unknown_option_is_corrected_after_the_expiry(order):
    option = e.option(strike=102.5, exercise="american", expiry="2026-03-03")
    house = opened(option, e.price("CALL", volatility=0.2), e.trade("CALL", 10, 2))
    house.close()
    house.close("2026-03-03")
    versions = e.exercise("TYPO", 5, time="10:00"), e.exercise("CALL", 5, revision=1)
    house.send(*versions[::order], at="2026-03-04T10:00")
    house.close("2026-03-04")
    assert (paid(house, "delivery"), house.requirement()["complete"]) == (-500 * 102.5, True)


def test_a_restored_engine_knows_the_repeat_of_a_held_event_from_the_desk():
    signed = e.collateral(100, margin_account="LATE", sent_by="desk", time="09:30")
    house = opened(signed)
    restored = e.House(engine=Engine.restore(house.engine.snapshot()))
    for each in (house, restored):
        each.send(signed)
        assert len(list(each.engine.state.held)) == 1


def story(chance):
    """Versions of one trade, each under some of its ids, with copies. Only the last need name a real instrument."""
    versions, ids, last = [], ["T"], chance.randrange(3)
    for revision in range(last + 1):
        name = chance.choice(["LATE", "FUT", *["TYPO"] * (revision < last)])
        version = e.trade(name, chance.randint(1, 9), 100, revision=revision, action="replace" if revision else "new")
        if revision and chance.random() < 0.25:
            version = e.cancel("T", revision)
        known, new = chance.choice(ids), f"T{revision}"
        names = chance.choice([{"trade_id": known}, {"trade_id": new, "aliases": [known]}])
        ids += [new] * ("aliases" in names)
        supersedes = {"supersedes": ["O"]} if chance.random() < 0.2 else {}
        versions += [version | names | supersedes] * chance.randint(1, 2)
    return [OTHER, *versions], version.get("quantity", 0) + 9 * all("supersedes" not in each for each in versions)


def test_the_last_version_counts_in_any_order_of_versions_and_definition():
    wrong = []
    for seed in range(300):
        events, contracts = story(chance := random.Random(seed))
        house = opened(*chance.sample([*events, e.future("LATE")], len(events) + 1))
        house.close()
        if (house.figures("im"), house.requirement()["complete"]) != ((contracts * 1000,), True):
            wrong.append(seed)
    assert wrong == []
