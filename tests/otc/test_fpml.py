"""FpML: the published examples, and a swap of our own with one term changed at a time."""

import json
import random
import re

import pytest

from marginwire_streams.formats.events import read_events
from marginwire_streams.formats.fpml.documents import fpml_entries
from tests.otc.fpml import document, leg
from tests.support import events as e


def read(text, **options):
    entries = fpml_entries(text.encode(), options, "file", None, None)
    return [each.refusal or json.loads(each.raw) for each in entries]


@pytest.mark.parametrize(
    ("name", "wanted"),
    [
        (
            "ex01-vanilla-swap",
            {"member": "Party2", "trade_id": "SW2000", "product": "irs", "notional": 5e7, "fixed_rate": 0.06}
            | {"start": "1994-12-14", "end": "1999-12-14", "index": "EURLIBOR6M", "fixed_day_count": "30E/360"}
            | {"fixed_frequency": "12M", "floating_frequency": "6M", "floating_day_count": "ACT/360"},
        ),
        ("ex02-stub-amort-swap", "amortising"),
        ("ex03-compound-swap", "compounding"),
        ("ex06-xccy-swap", "two currencies"),
        (
            "ex07-ois-swap",
            {"member": "Party2", "product": "ois", "index": "EONIA", "fixed_rate": 0.051, "fixed_frequency": "term"}
            | {"end": "2001-04-29", "payment_lag": 1, "fixed_payment_lag": 0},
        ),
        (
            "ex08-fra",
            {"member": "Party1", "product": "fra", "currency": "CHF", "index": "CHFLIBOR6M", "fixed_rate": 0.04}
            | {"notional": 2.5e7, "start": "1991-07-17", "end": "1992-01-17", "fra_payment": "start"},
        ),
    ],
)
def test_each_published_example_is_read_to_its_terms_or_refused_by_name(shared, name, wanted):
    entries = [each for _, each in read_events([str(shared / f"data/standards/fpml/ird-{name}.xml")])]
    if isinstance(wanted, str):
        [entry] = entries
        assert wanted in entry.refusal
        return
    payer, receiver = (json.loads(each.raw) for each in entries)
    assert ({name: payer[name] for name in wanted}, payer["direction"], receiver["direction"]) == (
        wanted,
        "pay",
        "receive",
    )
    accounts = [e.account(each["account"], each["currency"], member=each["member"]) for each in (payer, receiver)]
    assert e.House(*accounts, payer, receiver, at=payer["time"]).statuses("otc_status") == ["novated"] * 2


def test_a_member_takes_its_own_side_alone_and_a_stranger_is_told_how():
    [own] = read(document(), member="K", account="7")
    assert [own[name] for name in ("member", "account", "direction", "trade_id")] == ["K", "7", "receive", "S1"]
    assert "set `fpml_party` to M or K" in read(document(), member="X")[0]
    assert read(document(), member="X", fpml_party="M")[0]["direction"] == "pay"


def test_rolls_a_stub_and_a_version_are_read():
    stub = "<firstRegularPeriodStartDate>2026-03-31</firstRegularPeriodStartDate>"
    rate = "<floatingRate><floatingRateIndex>EUR-EURIBOR</floatingRateIndex><indexTenor><periodMultiplier>1"
    amount = f"<stubCalculationPeriodAmount><initialStub>{rate}</periodMultiplier><period>M</period></indexTenor>"
    terms = {"start": "2026-03-04", "end": "2028-03-31", "roll": "EOM", "dates": stub}
    floating = leg(is_fixed=False, more=f"{amount}</floatingRate></initialStub></stubCalculationPeriodAmount>", **terms)
    text = document(leg(**terms) + floating).replace(
        "<tradeId>S1</tradeId>", "<versionedTradeId><tradeId>S1</tradeId><version>3</version></versionedTradeId>"
    )
    assert [read(text)[0][name] for name in ("roll", "stub_index", "revision")] == ["eom", "EURIBOR1M", 2]


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [
        ("</floatingRateCalculation>", "<capRateSchedule/></floatingRateCalculation>", "capRateSchedule"),
        ("</swap>", "<additionalPayment/></swap>", "additionalPayment"),
        ("</trade>", "<allocations/></trade>", "allocations"),
        ("</trade>", "</trade><termination/>", "termination"),
        ("EUR-EURIBOR-Reuters", "EUR-EuroSTR Compounded Average 6M", "floatingRateIndex"),
        ("</fixedRateSchedule>", "<step/></fixedRateSchedule>", "step"),
        ("CalculationPeriodStartDate", "CalculationPeriodEndDate", "arrears"),
        ("<rollConvention>14", "<rollConvention>20", "rollConvention"),
        ("EUTA", "FRPA", "2026-07-15"),
        ("EUTA", "BRSP", "BRSP"),
        ("ACT/360", "BUS/252", "BUS/252"),
        ("EUR-EURIBOR-Reuters", "EUR-ISDA-EURIBOR Swap Rate-11:00", "floatingRateIndex"),
        ("EUR-EURIBOR-Reuters", "EUR-EONIA-AVERAGE", "floatingRateIndex"),
        ("swap>", "swaption>", "swaption"),
        ("dataDocument", "requestClearingRetracted", "requestClearingRetracted"),
        ("<dataDocument", '<!DOCTYPE d [<!ENTITY x "y">]><dataDocument', "entity"),
        ("<swap>", "<swap>" + "<a>" * 50 + "</a>" * 50, "nested"),
    ],
)
def test_a_term_that_cannot_be_honoured_is_refused_by_name(old, new, named):
    assert len(read(document())) == 2
    [refusal] = read(document().replace(old, new))
    assert named in refusal


def test_a_document_with_any_value_spoilt_gives_trades_or_a_refusal():
    rng, parts = random.Random(1), re.split(r"(?<=>)([^<]+)(?=</)", document())
    for _ in range(300):
        spoilt = parts.copy()
        spoilt[rng.randrange(1, len(parts), 2)] = rng.choice(
            ["", "-1", "nan", "1e400", "2189-12-31", "1980-01-01", "²", "0"]
        )
        assert [type(each) for each in read("".join(spoilt))] in ([str], [dict, dict])
