"""Charges and credits, against arithmetic by hand. The worked cases and the slow model have more."""

import pytest

from marginwire_models.engine.engine import Engine
from marginwire_models.queries.account import explain
from tests.support import events as e

LATER = "2026-09-18"


def view(house, account="A"):
    return explain(house.engine, house.engine.state.accounts.slots["M", account])


def pair(*more, allowance=0.5, **terms):
    """Long 10,000 of margin in one underlying, and short 8,000 in the other."""
    listed = [each for name in ("EQNR", "DNB") for each in (e.underlying(name, **terms), e.price(name, 100))]
    held = [e.position("EQNR", 1000, 100), e.position("DNB", -800, 100)]
    return e.House(
        e.member(), e.account(), e.curve(), *listed, *held, e.offset_group(["EQNR", "DNB"], allowance), *more
    )


@pytest.mark.parametrize(("allowance", "credit"), [(0, 8000), (0.5, 12_000), (1, 0.8 * 16_000)])
def test_credit_counts_gains_at_the_allowance_up_to_the_cap_and_leaves_riva_alone(allowance, credit):
    house = pair(allowance=allowance)
    assert house.figures("change_value", "riva", "offset_credit", "clean_im") == (
        18_000,
        18_000,
        credit,
        18_000 - credit,
    )


def test_credit_follows_trades_and_the_group_and_survives_a_restore():
    house = pair()
    house = e.House(engine=Engine.restore(house.engine.snapshot()))
    house.send(e.position("DNB", 800, 100))
    assert house.figures("offset_credit") == (0,)
    house.send(e.position("DNB", -1000, 100))
    assert house.figures("offset_credit") == (15_000,)
    house.send(e.offset_group([], 0), at="09:31")
    assert house.figures("offset_credit", "clean_im") == (0, 20_000)


def test_an_underlying_is_in_one_group_only():
    assert "in offset group OG already" in pair().refusal(e.offset_group(["DNB"], 1, "OTHER"))


def test_credit_never_eats_into_a_short_option_minimum():
    written = [e.option(strike=1000), e.price("CALL", volatility=0.1), e.position("CALL", -19, 0)]
    house = pair(*written, short_option_minimum=5)  # 9,500 of the first's 10,000
    assert house.figures("offset_credit") == (500 + 8000,)


def test_an_extreme_scenario_counts_at_its_cover_and_is_named():
    terms = e.underlying(extreme_move=3, extreme_cover=0.3)
    put = [e.option("PUT", "put", 80), e.price("EQNR", 100), e.price("PUT", volatility=0), e.position("PUT", -10, 0)]
    house = e.House(e.member(), e.account(), e.curve(), terms, *put)
    assert house.figures("change_value") == (0.3 * 1000 * (80 - 70),)
    assert view(house)["underlyings"][0]["worst"] == {
        "step": -45,
        "price": 70,
        "volatility": "unchanged",
        "extreme": True,
    }


def test_each_uncharged_risk_is_told_once_and_explained_until_it_is_charged():
    listed = [
        e.future(),
        e.future("FAR", expiry=LATER),
        e.option(),
        e.price("EQNR", 100),
        e.price("CALL", volatility=0.2),
    ]
    house = e.House(*e.basics(), *listed, e.position("FUT", 10, 100))
    assert (house.outputs("notice", kind="charge_off"), view(house)["uncharged"]) == ([], [])
    for quantity in (-10, 0, -5):
        house.send(e.position("FAR", quantity, 100))
    house.send(e.position("CALL", -1, 0))
    spread, written = (each["message"] for each in house.outputs("notice", kind="charge_off"))
    assert ("a calendar spread" in spread, "written options" in written) == (True, True)
    assert len(view(house)["uncharged"]) == 2
    house.send(e.amend("underlying", underlying="EQNR", calendar_spread=1, short_option_minimum=1), at="09:31")
    assert view(house)["uncharged"] == []


def test_a_replacement_that_drops_a_charge_or_an_eased_allowance_is_told():
    house = pair(allowance=0.05, calendar_spread=2)
    [dropped] = e.matching(house.send(e.underlying("DNB"), at="09:31"), "notice")
    assert (dropped["kind"], "calendar_spread" in dropped["message"]) == ("parameter_dropped", True)
    [eased] = e.matching(house.send(e.offset_group(["EQNR", "DNB"], 0.5), at="09:32"), "notice")
    assert (eased["kind"], "allowance" in eased["message"]) == ("unusual_input", True)


def test_a_change_that_waits_for_an_unknown_underlying_says_that_the_old_credit_stays():
    house = pair()
    [notice] = e.matching(house.send(e.offset_group(["EQNR", "TYPO"], 0.1), at="09:31"), "notice", severity="critical")
    assert "keeps its present members and allowance until TYPO" in notice["message"]
    house.send(e.underlying("TYPO"))
    assert house.figures("offset_credit") == (0,)


def test_a_stricter_group_with_a_mistyped_year_is_told():
    house = pair()
    [notice] = house.send(e.offset_group([], 0, time="2025-03-02T09:31"), at="09:31")
    assert (notice["kind"], "`offset_group` event of OG" in notice["message"]) == ("too_late", True)
