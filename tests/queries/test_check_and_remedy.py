"""`check` and `remedy`, against trades that are really sent and against brute force."""

import itertools
import random
from decimal import Decimal

import pytest

from marginwire_models.engine.engine import Engine
from marginwire_models.queries.account import limits_used, standing
from marginwire_models.queries.trades.check import Check
from marginwire_models.queries.trades.remedy import Remedy
from marginwire_models.queries.trades.trial import DEFICIT, Trial
from marginwire_models.queries.what_if import Deal, mark
from marginwire_schemas.codec import InvalidEvent
from tests.queries.books import after_history, small_book
from tests.support import events as e


def check(house, quantity, instrument="FUT", price=None, slot=0):
    return Check(house.engine, slot, Deal(instrument, quantity, price)).answer()


def futures(held, collateral, *more, **terms):
    market = [*e.basics(**terms), e.future(), e.price("EQNR", 100), *more]
    return e.House(*market, e.collateral(collateral), e.position("FUT", held, 100))


@pytest.mark.parametrize(
    ("house", "quantity", "largest", "reason"),
    [
        ((10, 15_500), 5, 5, None),
        ((10, 15_500), 400, 5, "it leaves a deficit of 394,500.00 NOK"),
        ((10, 15_500), -1, -25, None),
        ((10, 4000), 1, 0, "it leaves a deficit of 7,000.00 NOK, up from 6,000.00 NOK"),
        ((10, 4000), -2, -20, None),
        (
            (10, 1e9, e.concentration_limit([(30_000, 0.1, 31_000)])),
            21,
            20,
            "1,000 NOK over its concentration limit in G",
        ),
        ((10, 1e9), 41, 40, "100 units over its position limit in EQNR"),
        ((60, 1e9), -121, -120, "1,100 units over its position limit in EQNR, up from 1,000"),
        ((10, 1e9, e.trade("UNKNOWN", 1, 1)), 1, 0, "it raises the requirement while the margin is incomplete"),
    ],
)
def test_check_by_arithmetic(house, quantity, largest, reason):
    answer = check(futures(*house, listed_shares=50_000, market_group="G"), quantity)
    assert (answer["accepted"], answer["largest_quantity"]) == (reason is None, largest)
    assert reason is None or reason in answer["reasons"][0]


def test_price_away_from_the_mark_counts_and_what_has_no_value_is_refused():
    house = futures(0, 15_000, e.option(), e.loan())
    assert [check(house, 1, price=x)["largest_quantity"] for x in (100, 105)] == [15, 10]
    assert "the position in CALL while the margin is incomplete" in check(house, -1, "CALL", 5)["reasons"][0]
    assert check(house, 5, "LOAN")["largest_quantity"] is None
    with pytest.raises(InvalidEvent, match="NONE is not known"):
        check(house, 1, "NONE")


def overs(engine, slot):
    """From what is published, not from the trial."""
    rows = [
        x
        for x in limits_used(engine, slot)
        if x["limit"] == "position" or Decimal(x["threshold"]) != last_up(engine, slot, x)
    ]
    excess = Decimal(standing(engine, slot)["cover"]["excess"])
    return {("deficit", None): -excess} | {(x["limit"], x["subject"]): -Decimal(str(x["left"])) for x in rows}


def last_up(engine, slot, row):
    tiers = engine.state.concentration.subject(slot, row["subject"]).limit.tiers
    return Decimal(row["threshold"]) if row["tier"] == len(tiers) else None


def sent(house, slot, trades):
    real, owner = (
        e.House(engine=Engine.restore(house.engine.snapshot()), at=house.now),
        house.engine.state.accounts.definitions[slot],
    )
    real.send(*(e.trade(**each, member=owner.member, account=owner.account) for each in trades))
    assert not real.outputs("reject")
    return real


@pytest.mark.parametrize("seed", range(60))
def test_largest_quantity_passes_and_one_more_does_not_when_really_sent(seed):
    house, rng = after_history(seed), random.Random(seed)
    market = house.engine.state.market
    names = sorted(name for name, each in market.instruments.items() if not each.quote.expired) + sorted(
        market.listings
    )
    for slot in range(len(house.engine.state.accounts.definitions)):
        try:
            answer = check(house, sign := rng.choice([1, -1]), rng.choice(names), slot=slot)
        except InvalidEvent:
            continue
        largest, before = answer["largest_quantity"], overs(house.engine, slot)
        if largest is None or abs(largest) > 1e7:
            continue
        for quantity in filter(None, (largest, largest + sign)):
            again = check(house, quantity, answer["instrument"], slot=slot)
            real = sent(
                house, slot, [{"instrument": answer["instrument"], "quantity": quantity, "price": answer["price"]}]
            )
            is_worse = any(x > max(before.get(name, 0), 0) for name, x in overs(real.engine, slot).items())
            is_blind = any("incomplete" in each for each in again["reasons"])
            assert again["accepted"] == (quantity == largest) == (not is_worse and not is_blind)


def remedy(house, slot=0, spare=0):
    return Remedy(house.engine, slot, spare).answer()


def trades_of(answer):
    return {each["instrument"]: each["quantity"] for each in answer["trades"]}


def test_remedy_by_arithmetic():
    assert trades_of(remedy(futures(10, 6500))) == {"FUT": -4}
    assert trades_of(remedy(futures(10, 6500), spare=2000)) == {"FUT": -6}
    assert trades_of(remedy(futures(-60, 1e9, listed_shares=50_000))) == {"FUT": 10}
    limit = e.concentration_limit([(7200, 0.1, 8000)])
    assert trades_of(remedy(futures(10, 1e9, limit, market_group="G"))) == {"FUT": -3}
    wild = [
        e.underlying("YAR", price_range=0.4),
        e.future("Y", underlying="YAR"),
        e.price("YAR", 100),
        e.position("Y", 5, 100),
    ]
    answer = remedy(futures(10, 21_500, *wild))
    assert (trades_of(answer), answer["traded_value"]) in [({"Y": -3}, "30000.00"), ({"Y": -2, "FUT": -1}, "30000.00")]
    assert answer["after"]["call"] is None


@pytest.mark.parametrize(
    ("house", "message"),
    [
        ((10, 20_000), "there is no deficit or breach to clear"),
        ((10, 500, e.price("EQNR", 99, time="09:30:01")), "none was found"),
        ((10, 500, e.trade("UNKNOWN", 1, 1)), "incomplete"),
        ((10, 500, e.account("B", margin_account="A"), e.trade("FUT", 1, 100, account="B")), "even if this account"),
    ],
)
def test_remedy_says_when_there_is_none(house, message):
    answer = remedy(futures(*house))
    assert (answer["found"], answer["trades"], message in answer["message"]) == (False, [], True)


def test_breach_is_cleared_even_where_the_deficit_cannot_be():
    answer = remedy(futures(60, 0, e.price("EQNR", 99, time="09:30:01"), listed_shares=50_000))
    assert (answer["found"], trades_of(answer), answer["remains"][0]["limit"]) == (False, {"FUT": -10}, "deficit")


@pytest.mark.parametrize("seed", range(60))
def test_remedy_when_sent_clears_what_it_said_and_worsens_nothing(seed):
    house = after_history(seed)
    for slot in range(len(house.engine.state.accounts.definitions)):
        answer, before = remedy(house, slot), overs(house.engine, slot)
        real = sent(house, slot, answer["trades"])
        after, cleared = overs(real.engine, slot), [tuple(each.values()) for each in answer["clears"]]
        assert all(x <= (0 if name in cleared else max(before.get(name, 0), 0)) for name, x in after.items())
        assert ("deficit", None) not in cleared or standing(real.engine, slot)["call"] is None
        assert answer["after"]["cover"]["excess"] == standing(real.engine, slot)["cover"]["excess"]


@pytest.mark.parametrize("seed", range(24))
def test_remedy_is_within_five_percent_of_brute_force(seed):
    events, held = small_book(seed)
    house = e.House(*events)
    marks = {name: mark(house.engine.state, name) for name in held}
    house.send(*(e.trade(name, quantity, marks[name]) for name, quantity in held.items() if quantity))
    house.send(e.collateral(round(house.figures("total")[0] * random.Random(seed).choice([0.4, 0.6, 0.85]))))
    values = [marks[name] * house.engine.state.market.instruments[name].multiplier for name in held]
    ranges = [range(-9, 10) if "F" in name else range(min(-x, 0), max(-x, 0) + 1) for name, x in held.items()]
    costs = sorted(
        (sum(abs(x) * v for x, v in zip(each, values, strict=True)), each) for each in itertools.product(*ranges)
    )
    trial = Trial(house.engine, 0, marks, None)
    best = next(cost for cost, each in costs if trial.after(dict(zip(held, each, strict=True)))[DEFICIT] <= 0)
    answer = remedy(house)
    assert answer["found"]
    assert float(answer["traded_value"]) <= 1.05 * best
    assert sent(house, 0, answer["trades"]).statuses("margin_call") == ["met"]
