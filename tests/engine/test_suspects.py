"""A price that jumps is used at once, but meets no call and moves no money until it is borne out."""

import pytest

from marginwire_models.engine.engine import Engine
from marginwire_models.queries.desk import suspect_prices
from marginwire_models.queries.what_if import Shock, what_if
from tests.support import events as e

TUESDAY = "2026-03-03"
B = {"account": "B"}


def market(*events, **future):
    """A is long 10 futures of 100 shares at 100, and B is short."""
    opening = [*e.basics(haircut=0.2), e.account("B"), e.future(**future), e.price("EQNR", 100), e.price("FUT", 100)]
    return e.House(*opening, e.position("FUT", 10, 100), e.position("FUT", -10, 100, **B), *events)


def ticks(house, *prices, name="EQNR", start=10):
    for minute, each in enumerate(prices):
        house.send(e.price(name, each), at=f"{start}:{minute:02}")
    return house


def variation(amount, day=TUESDAY):
    return [("A", "variation", amount, day), ("B", "variation", -amount, day)] if amount else []


@pytest.mark.parametrize("name", ["EQNR", "FUT"])
@pytest.mark.parametrize(
    ("prices", "is_suspect", "closes_at"),
    [
        ([70], False, 70),
        ([69.9], True, 100),
        ([130.1], True, 100),
        ([0], True, 100),
        ([60, 65], False, 65),
        ([60, 53], True, 100),
        ([60, 1, 61], False, 61),
        ([1, 99], False, 99),
        ([60, 45, 46], False, 46),
    ],
)
def test_a_close_pays_both_sides_on_the_last_trusted_price(name, prices, is_suspect, closes_at):
    house = ticks(market(), *prices, name=name)
    assert house.figures("unsettled", "complete") == (pytest.approx(1000 * (prices[-1] - 100)), not is_suspect)
    house.engine = Engine.restore(house.engine.snapshot())
    assert house.close() == variation(1000 * (closes_at - 100))
    assert house.figures("unsettled", "complete") == (pytest.approx(1000 * (prices[-1] - 100)), not is_suspect)
    assert bool(house.outputs("notice", kind="suspect_price", severity="critical")) == is_suspect


def test_a_move_of_many_small_ranges_is_suspect_only_past_a_tenth():
    for price, is_complete in (109, True), (111, False):
        assert ticks(market(e.underlying(price_range=0.01)), price).requirement()["complete"] == is_complete
    assert ticks(market(e.settings(suspect_ranges=0)), 1).requirement()["complete"]


def test_a_repeat_of_the_same_tick_confirms_nothing_and_is_told_once():
    house = ticks(market(), 1)
    house.send(e.price("EQNR", 1, time="10:00"), at="10:05")
    assert (house.requirement()["complete"], len(house.outputs("notice", kind="suspect_price"))) == (False, 1)
    house.send(e.price("EQNR", 1, time="10:00", confirmed=True))
    assert house.close() == variation(-99_000)


def test_a_range_that_is_widened_afterwards_does_not_excuse_a_false_tick():
    house = ticks(market(expiry=f"{e.DAY}T10:30:00+01:00", settlement="cash"), 60)
    house.send(e.underlying(price_range=0.3), at="10:40")
    ticks(house, 100, start=11)
    assert house.close() == []


@pytest.mark.parametrize(("later", "final"), [(100, 100), (61, 60)])
def test_an_expiry_waits_for_what_follows_a_suspect_price(later, final):
    house = market(e.option(right="put", expiry=f"{e.DAY}T10:30:00+01:00", settlement="cash"))
    house.send(e.position("CALL", 1, 0), e.position("FUT", 0, 0), e.position("FUT", 0, 0, **B))
    ticks(ticks(house, 60), later, start=11)
    assert house.close() == ([("A", "expiry", 100 * (100 - final), "2026-03-04")] if final < 100 else [])
    assert "on the last trusted price" in house.outputs("notice", kind="suspect_price")[1]["message"]


@pytest.mark.parametrize("order", [("EQNR", "FUT"), ("FUT", "EQNR")])
def test_a_crash_that_both_the_share_and_its_future_show_counts_once(order):
    house = market()
    for second, name in enumerate(order):
        house.send(e.price(name, 60), at=f"10:00:0{second}")
    house.send(e.price("EQNR", 59), at="10:01")
    assert (house.requirement()["complete"], house.close()) == (True, variation(-41_000))


def test_a_future_counts_from_a_suspect_price_that_it_followed():
    house = ticks(ticks(market(), 60), 60, 60, name="FUT", start=11)
    assert ticks(house, 101, start=12).close() == variation(1000)


def test_a_futures_first_price_is_compared_with_its_shares():
    house = market(e.future("NEXT"), e.position("NEXT", 1, 100), e.price("NEXT", 1))
    assert (house.requirement()["complete"], house.close()) == (False, [])


def test_a_late_false_tick_does_not_set_an_expiry_but_a_late_true_one_does():
    house = market(expiry=f"{e.DAY}T10:30:00+01:00", settlement="cash")
    ticks(house, 100, start=11).send(e.price("EQNR", 95, time="10:28"), e.price("EQNR", 1, time="10:29"))
    assert "left out" in house.outputs("notice", kind="suspect_price")[0]["message"]
    assert house.close() == [("A", "expiry", -5000, "2026-03-04"), ("B", "expiry", 5000, "2026-03-04")]


def test_a_split_that_comes_late_explains_the_jump():
    house = ticks(market(), 26)
    house.send(e.split(4, 1, time="09:45"), at="10:05")
    assert (house.requirement()["complete"], house.close()) == (True, variation(4000))


def test_a_false_price_of_pledged_shares_meets_no_call():
    house = market(e.account("C"), e.underlying("DNB", haircut=0.2), e.price("DNB", 10), e.collateral(100, "DNB"))
    ticks(house, 1000, name="DNB").send(e.collateral(120, "DNB"))
    assert (house.statuses("margin_call", margin_account="A"), house.cover()["complete"]) == (["issued"], False)
    assert ticks(house, 10, name="DNB", start=11).cover()["complete"]


def test_a_volatility_that_was_implied_against_a_false_tick_falls_with_it():
    def house_after(*false):
        house = market(e.option(), e.price("CALL", volatility=0.3), e.position("CALL", 100, 0))
        ticks(house, *false).send(e.price("CALL", 6), at="10:30")
        return ticks(house, 100, start=11).figures("market_value", "total", "complete")

    assert house_after(65) == house_after()


@pytest.mark.parametrize("false", [{"volatility": 1.4}, {"price": 60}, {"price": 600, "volatility": 0.3}])
def test_an_options_false_quote_makes_its_holders_incomplete_until_a_sound_one(false):
    house = market(e.option(), e.price("CALL", 6.5, 0.3), e.position("CALL", 100, 0))
    house.send(e.price("CALL", **false), at="10:00")
    assert (house.requirement()["complete"], house.requirement("B")["complete"]) == (False, True)
    assert {each["name"] for each in suspect_prices(house.engine)} == {"CALL"}
    house.send(e.price("CALL", 6.6, 0.31), at="10:01")
    assert (house.requirement()["complete"], suspect_prices(house.engine)) == (True, [])


def test_a_false_fx_rate_meets_no_call():
    house = market(e.underlying(currency="USD"), e.fx("USD", "NOK", 10), e.collateral(50_000))
    house.send(e.fx("NOK", "USD", 10), at="10:00")
    assert (house.statuses("margin_call", margin_account="A"), house.requirement()["complete"]) == (["issued"], False)
    assert suspect_prices(house.engine)[0].items() >= {"name": "NOK/USD", "value": 10, "trusted": 0.1}.items()
    house.engine = Engine.restore(house.engine.snapshot())
    house.send(e.fx("USD", "NOK", 10.1), at="10:01")
    assert house.figures("total", "complete") == (101_000, True)


def test_swaps_are_settled_on_the_last_trusted_curve():
    def paid(*curves):
        house = e.House(e.member(), e.account(currency="EUR"), e.curve(0.03, "EUR"), e.otc_trade())
        for minute, rate in enumerate(curves):
            house.send(e.curve(rate, "EUR"), at=f"10:0{minute}")
        return house.close(), house.requirement()["complete"]

    assert paid(0.3) == (paid()[0], False)
    assert paid(0.3, 0.03) == paid()
    assert paid(0.3, 0.3)[0] != paid()[0]


def test_a_false_tick_neither_clears_a_concentration_breach_nor_scales_one():
    for limit, false, statuses in (5000, 1, ["opened", "scaled"]), (50_000, 1000, ["opened"]):
        house = market(e.underlying(market_group="G"), e.concentration_limit([(limit, 0.15, limit)]))
        ticks(house, false).close()
        assert house.statuses("limit_breach", account="A") == statuses


@pytest.mark.parametrize("closes_between", [False, True])
def test_an_expiry_in_a_real_crash_keeps_the_loss_in_the_margin_and_meets_no_call(closes_between):
    house = ticks(market(e.collateral(10_000), expiry=f"{e.DAY}T10:30:00+01:00", settlement="cash"), 50)
    house.send(at="10:31")
    assert (house.close() if closes_between else []) == []
    house.engine = Engine.restore(house.engine.snapshot())
    assert (house.figures("total", "complete"), house.requirement("B")["complete"]) == ((50_000, False), False)
    house.send(e.price("EQNR", 51), at=f"{TUESDAY}T10:00")
    assert (house.figures("total", "complete"), house.statuses("margin_call", margin_account="A")) == (
        (50_000, True),
        ["issued", "overdue"],
    )
    assert [each[:3] for each in house.close(TUESDAY)] == [("A", "expiry", -50_000), ("B", "expiry", 50_000)]


@pytest.mark.parametrize("is_restored", [False, True])
@pytest.mark.parametrize(
    ("strike", "tick", "verdict", "is_delivered"),
    [
        (105, 150, e.price("EQNR", 100), True),
        (105, 150, e.price("EQNR", 150), False),
        (105, 150, e.final_price("EQNR", 150, expiry=e.DAY), False),
        (95, 50, e.price("EQNR", 100), False),
        (95, 50, e.price("EQNR", 50), True),
    ],
)
def test_a_position_breach_outlasts_an_expiry_that_is_in_doubt(strike, tick, verdict, is_delivered, is_restored):
    """Four puts are for 400 shares, and the limit is 300. C's breach has nothing to do with the expiry."""
    put = e.option("PUT", "put", strike, expiry=f"{e.DAY}T10:30:00+01:00", settlement="physical")
    house = e.House(
        *(*e.basics(listed_shares=3000), e.account("B"), e.account("C"), put, e.future(settlement="physical")),
        *(e.price("EQNR", 100), e.price("PUT", volatility=0.3), e.trade("PUT", 4, 5), e.trade("PUT", -4, 5, **B)),
        e.trade("FUT", 4, 100, account="C"),
    )

    def statuses(account):
        return [each for each in house.statuses("limit_breach", account=account) if each != "delivery_proof_due"]

    ticks(house, tick).send(e.trade("FUT", -4, 100, account="C"), at="10:31")
    house.close()
    house.engine = Engine.restore(house.engine.snapshot()) if is_restored else house.engine
    house.send(at=f"{TUESDAY}T09:00")
    assert list(map(statuses, "ABC")) == [["opened"], ["opened"], ["opened", "cleared"]]
    house.send(verdict, at=f"{TUESDAY}T10:00")
    assert statuses("A") == statuses("B") == (["opened"] if is_delivered else ["opened", "cleared"])


def test_a_call_that_a_false_tick_has_inflated_goes_back_can_be_paid_and_hides_nothing():
    house = ticks(market(), 1)
    house.engine = Engine.restore(house.engine.snapshot())
    ticks(house, 100, start=11)
    assert "10000.00 NOK" in house.outputs("notice", kind="call_reduced")[0]["message"]
    house.send(e.collateral(10_000), e.price("EQNR", 90), at="11:10")
    calls = [(each["status"], float(each["amount"])) for each in house.outputs("margin_call", margin_account="A")]
    assert calls == [("issued", 10_000), ("increased", 99_100), ("overdue", 99_100), ("met", 10_000), ("issued", 9000)]


def test_a_first_rate_is_compared_with_what_has_served_in_its_place():
    house = market(e.underlying(currency="USD"), e.fx("EUR", "USD", 1), e.fx("EUR", "NOK", 10))
    house.send(e.fx("USD", "NOK", 0.1), at="10:00")
    assert house.requirement()["complete"] is False
    swaps = [e.House(e.member(), e.account(currency="EUR"), e.curve(0.02, "EUR"), e.otc_trade()) for _ in range(2)]
    swaps[0].send(e.curve(0.2, "EUR", index="ESTR"), at="10:00")
    assert (swaps[0].close(), swaps[0].requirement()["complete"]) == (swaps[1].close(), False)


def test_a_known_dividend_explains_the_fall_on_its_ex_date():
    house = market(e.underlying(dividends=[{"ex_date": TUESDAY, "pay_date": TUESDAY, "amount": 40}]))
    house.send(e.price("EQNR", 60), at=f"{TUESDAY}T09:00")
    assert house.figures("unsettled", "complete") == (0, True)


def test_a_what_ifs_shocks_are_never_suspect():
    [answer] = what_if(market().engine, [0], [], [Shock(price=-0.6, rates=0.2)])
    assert answer["after"]["requirement"].items() >= {"total": "64000.00", "complete": True}.items()


@pytest.mark.parametrize("kind", ["stock", "index", "fixed_income"])
def test_only_a_commodity_or_its_future_may_be_below_zero(kind):
    house = market(e.underlying(kind=kind))
    for event in e.price("EQNR", -1), e.price("FUT", -1), e.trade("FUT", 1, -1), e.position("FUT", 1, -1):
        assert "below zero" in house.refusal(event)
    assert e.matching(house.send(e.underlying(kind="commodity"), e.price("FUT", -1)), "reject") == []


def test_a_stale_direct_rate_gives_way_to_a_fresher_cross_by_the_clock_alone():
    house = market(e.underlying(currency="USD"), e.fx("USD", "NOK", 10))
    house.send(e.fx("EUR", "USD", 1), e.fx("EUR", "NOK", 11), at="09:40")
    assert house.figures("clean_im") == (100_000,)
    house.send(at="09:46")
    assert house.figures("clean_im") == (110_000,)
