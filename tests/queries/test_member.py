"""Totals, a member's collateral and dues, its outlook, and the margin of positions that are not booked."""

from datetime import UTC, datetime
from decimal import Decimal

import pytest

from marginwire_models.queries.directory import members
from marginwire_models.queries.estimate import Estimate
from marginwire_models.queries.member import margin_account_row, margin_slots_of, member_view
from marginwire_models.queries.outlook import Outlook
from marginwire_models.queries.question import ask
from marginwire_models.queries.totals import Totals
from tests.queries.books import after_history
from tests.support import events as e

MARKET = [*e.basics(haircut=0.2), e.future(), e.price("EQNR", 100), e.fx("EUR", "NOK", 10)]


def test_totals_convert_and_never_net_an_excess_against_a_deficit():
    other = [
        e.member("N", credit_group="M"),
        e.account("E", "EUR", member="N"),
        e.trade("FUT", 3, 100, member="N", account="E"),
    ]
    house = e.House(*MARKET, *other, e.account("B"), e.trade("FUT", 10, 100), e.collateral(50_000, margin_account="B"))
    totals = Totals()
    totals.take(house.engine)
    answer, names = totals.answer(), ("requirement", "collateral", "excess", "deficit", "called", "calls")
    assert [[row[name] for name in names] for row in answer["members"] + answer["credit_groups"]] == [
        ["10000.00", "50000.00", "50000.00", "10000.00", "10000.00", 1],
        ["3000.00", "0.00", "0.00", "3000.00", "3000.00", 1],
        ["13000.00", "50000.00", "50000.00", "13000.00", "13000.00", 2],
    ]


def test_collateral_by_asset():
    house = e.House(
        e.settings(fx_haircut=0.05),
        *MARKET,
        e.collateral(100, "EQNR"),
        e.collateral(200, "EUR"),
        e.collateral(1, "USD"),
    )
    rows = member_view(house.engine, "M")["pledges"]
    assert [(x["asset"], x["market_value"], x["haircut"], x["value"], bool(x["warning"])) for x in rows] == [
        ("EQNR", "10000.00", 0.2, "8000.00", False),
        ("EUR", "2000.00", 0.05, "1900.00", False),
        ("USD", None, None, "0.00", True),
    ]


def dues(rows):
    return [(x["value_date"], x["kind"], x["amount"], x["quantity"], x["status"]) for x in rows]


def test_delivery_is_expected_then_published_then_gone_and_tomorrows_margin_leaves_out_what_expired():
    cash = e.future("CASH", expiry=e.DAY, settlement="cash")
    house = e.House(*MARKET, cash, e.forward(expiry=e.DAY), e.trade("FWD", 75, 110), e.trade("CASH", 20, 99))
    outlook, delivery = Outlook(house.engine, "M").answer()["outlook"], ("2026-03-04", "delivery", "-825000.00", 7500)
    assert (outlook["expiries"], (*delivery, "expected") in dues(outlook["settlements"])) == (["CASH", "FWD"], True)
    [row] = outlook["margin_accounts"]
    assert (row["now"]["requirement"], row["tonight"]["requirement"]) == ("168000.00", "148000.00")
    house.close()
    assert (*delivery, "published") in dues(member_view(house.engine, "M")["settlements"])
    house.send(e.payment("failed", "2026-03-04"), at="2026-03-04T09:30")
    assert (*delivery, "overdue") in dues(member_view(house.engine, "M")["settlements"])
    house.send(e.payment("paid", "2026-03-04"), at="2026-03-04T09:31")
    assert member_view(house.engine, "M")["settlements"] == []


@pytest.mark.parametrize("seed", range(30))
def test_outlook_is_what_the_whole_engine_does_when_the_night_comes(seed):
    house = after_history(seed)
    outlooks = [
        {"member": name} | Outlook(house.engine, name).answer()["outlook"] for name in sorted(members(house.engine))
    ]
    for name in members(house.engine):
        view = member_view(house.engine, name)
        for row in view["margin_accounts"]:
            own = [Decimal(x["value"]) for x in view["pledges"] if x["margin_account"] == row["margin_account"]]
            assert sum(own) == Decimal(row["collateral"])
    calendar = house.engine.state.market.calendar
    today = calendar.day_of(house.engine.clock)
    house.send(at=datetime.fromtimestamp(calendar.instant(today, "23:59:59"), UTC))
    house.send(*[e.end_of_day(today)] * calendar.is_business_day(today))
    published = house.outputs("settlement")
    for outlook in outlooks:
        house.send(at=outlook["tomorrow"])
        covers = (margin_account_row(house.engine, slot) for slot in margin_slots_of(house.engine, outlook["member"]))
        assert [x["tomorrow"]["excess"] for x in outlook["margin_accounts"]] == [x["excess"] for x in covers]
        assert [x["amount"] for x in outlook["settlements"]] == [
            x["amount"] for x in e.matching(published, member=outlook["member"])
        ]


def test_estimate_holds_only_the_file_uses_the_books_prices_and_names_what_it_lost():
    house = e.House(*MARKET, e.lambda_(2), e.trade("FUT", 10, 100))
    before = house.engine.snapshot()
    events = [
        e.position("FUT", 3, 100),
        e.price("EQNR", 1),
        e.position("FUT", -1, 100, account="NEW"),
        e.position("TYPO", 1, 1, account="NEW"),
    ]
    answer = ask(Estimate([(f"line {n}", x) for n, x in enumerate(events, 1)], []), [house.engine])
    accounts, problems = answer["accounts"], answer["problems"]
    assert [(x["account"], x["total"], x["complete"]) for x in accounts] == [
        ("A", "6000.00", False),
        ("NEW", "2000.00", False),
    ]
    assert (problems, house.engine.snapshot()) == (["line 4: TYPO is not known"], before)
