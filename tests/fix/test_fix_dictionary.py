"""Every value of every tag that is read, signs of derivatives, and what only a whole log shows."""

import io
import json
from xml.etree import ElementTree

import pytest

from marginwire_streams.formats.fix.files import fix_entries
from marginwire_streams.formats.fix.report import Tag
from tests.support import events as e
from tests.support.fix import OURS, capture, entries, fill, message, refusal, trades

# What each value must give: a purchase, a sale, a cancel, a replace, or nothing. Any other must be refused by name.
MEANT = {
    ("8", 54): {"buy": "1 3 B", "sell": "2 4 5 6 C H"},
    ("8", 150): {"buy": "F K", "replace": "G", "cancel": "H", "": "0 3 4 5 6 7 8 9 A B C D E I J L M N"},
    ("AE", 150): {"buy": "0 B F I K", "replace": "5 G", "cancel": "4 H", "": "6 8 A D E J"},
    ("AE", 487): {"buy": "0", "replace": "2", "cancel": "1 4 5", "": "3"},
    ("AE", 856): {"buy": "0 2", "replace": "4 5", "cancel": "6 7", "": "1 3 10 11 12 13 14 15 18"},
    ("AE", 939): {"buy": "0 3 9 10", "cancel": "2", "": "1 4 5 6 8"},
    ("8", 423): {"buy": "1 2"},
    ("8", 442): {"buy": "1 2", "": "3"},
    ("AE", 752): {"buy": "1 2", "": "3"},
    ("8", 201): {"buy": "0 1"},
    ("8", 854): {"buy": "0 1"},
    ("8", 97): {"buy": "N Y"},
    ("8", 65): {"buy": "CD WI"},
    ("AP", 703): {"buy": "FIN NET SOD"},
    ("AP", 724): {"buy": "0 7"},
    ("AP", 728): {"buy": "0", "": "2"},
}
OF_LEGS = {609, 624, 686, 1358}  # read by the code of their instrument's own tags


@pytest.fixture
def dictionary(shared):
    fields = ElementTree.parse(shared / "data/standards/FIX50SP2.xml").find("fields")
    return {int(each.get("number")): (each.get("name"), [x.get("enum") for x in each]) for each in fields}


def report(kind, changes):
    fields = {
        55: "X",
        200: "202606",
        202: "5",
        201: "0",
        32: 1,
        31: 2,
        60: "20260302-08:30:00",
        52: "20260302-08:30:00",
    }
    fields |= {"8": {17: "E", 19: "D", 150: "F", 54: 1}, "AE": {571: "R", 54: 1}, "AP": {730: 2, 703: "FIN", 704: 1}}[
        kind
    ]
    text = "|".join(f"{tag}={value}" for tag, value in (fields | changes).items() if value is not None)
    return entries(message(f"35={kind}|{text}|{OURS}"))


def test_each_value_of_each_tag_is_handled_or_refused_by_name(dictionary):
    assert {tag.name for tag in Tag if tag in dictionary and tag.name != dictionary[tag][0]} == set()
    assert {tag for tag in Tag if dictionary.get(tag, ((), ()))[1]} - OF_LEGS == {tag for _, tag in MEANT} | {
        35,
        167,
        552,
    }
    for (kind, tag), meant in MEANT.items():
        for value in (*dictionary[tag][1], *["ZZ"] * (tag not in (97, 65))):
            found = [each for each in report(kind, {tag: value}) if "a spread has no" not in (each.refusal or "")]
            wanted = next((what for what, values in meant.items() if value in values.split()), None)
            if wanted is None:
                assert f"({tag})" in found[0].refusal, (tag, value)
                continue
            events = [json.loads(each.raw) for each in found]
            got = "".join(x.get("action") or ("buy" if x["quantity"] > 0 else "sell") for x in events)
            assert got == wanted, (tag, value)
    others = (entries(message(f"35={kind}|34=1")) for kind in dictionary[35][1] if kind not in ("8", "AE", "AP"))
    assert not any(others)


def test_only_shares_funds_and_bonds_are_booked_under_their_bare_symbol(dictionary):
    found = {
        kind: report("8", {167: kind, 200: None, 201: None, 202: None})[0]
        for kind in dictionary[167][1]
        if kind != "MLEG"
    }
    assert all("SecurityType (167)" in each.refusal for each in found.values() if each.refusal)
    names = {kind: json.loads(each.raw)["instrument"] for kind, each in found.items() if not each.refusal}
    assert {kind for kind, name in names.items() if name != "X"} == {"OPT", "OOF", "OOP", "FUT", "FWD", "EQFWD"}
    assert names.keys().isdisjoint({"CFD", "WAR", "IRS", "TRS", "FORWARD", "SECLOAN", "REPO", "SWAPTION", "FXFWD"})


@pytest.mark.parametrize(
    ("symbol", "more", "booked"),
    [
        ("EQNR", "541=20260619|461=OCASPS|202=100", "CALL"),
        ("EQNR", "200=202606|205=19|167=FUT", "FUT"),
        ("FUT", "167=FUT", "FUT"),
        ("CALL", "167=OPT|201=1|202=100", "CALL"),
        ("EQNR", "167=CS|202=0", "EQNR shares 2026-03-04"),
        *(("EQNR", more, None) for more in ("167=OPT", "461=FFICSX", "541=20260605", "201=0", "202=5|201=1", "65=B")),
        *(("EQNR", more, None) for more in ("231=100", "107=EQNR 19JUN26 100 C", "48=EQNR  260619C00100000")),
        ("CALL", "231=100", "CALL"),
        ("FUT", "167=OPT|201=1|202=100", None),
    ],
)
def test_a_derivative_is_booked_as_its_series_or_waits_but_never_as_its_underlying(symbol, more, booked):
    house = e.House(*e.basics(), *trades(fill(symbol=symbol, more=more)))
    if symbol == "EQNR":
        house = e.House(
            *e.basics(),
            e.future(expiry="2026-06-19"),
            e.option(expiry="2026-06-19"),
            *trades(fill(symbol=symbol, more=more)),
        )
    else:
        house.send(e.future(), e.option())
    held = [each.id for book in house.engine.state.books.values() for each in book.series]
    assert (held, len(list(house.engine.state.held))) == (([booked], 0) if booked else ([], 1))


def position_after(log, **options):
    house = e.House(*e.basics(), e.future(multiplier=1), e.price("EQNR", 100), *trades(log, **options), at="10:00")
    assert house.outputs("reject") == []
    return house.figures("change_value")[0] / 10


def test_a_fill_and_its_capture_report_count_once_by_any_shared_id():
    assert position_after(fill(more="1003=T") + capture("571=R|1003=T")) == 10
    twins = fill("E1", more="880=M") + fill("E2", more="880=M")
    assert position_after(capture("571=R1|880=M") + twins + capture("571=R2|880=M")) == 20


def test_two_kinds_of_report_that_share_no_id_are_not_both_booked_unasked():
    log = fill() + capture("571=R", 7)
    assert "fix_reports" in entries(log)[1].refusal
    assert [position_after(log, fix_reports=each) for each in ("fills", "captures", "both")] == [10, 7, 17]


def test_position_reports_are_read_in_both_syntaxes():
    [position] = trades(message(f"35=AP|52=20260302-08:00:00|{OURS}|55=FUT|730=101|703=TQ|704=2|703=FIN|704=9|705=4"))
    xml = b'<PosRpt BizDt="2026-03-02" SetPx="101" Acct="A"><Pty ID="M" R="4"/>'
    xml += b'<Instrmt Sym="FUT"/><Qty Typ="FIN" Long="9" Short="4"/></PosRpt>'
    assert trades(xml) == [position | {"time": "2026-03-02T00:00:00Z"}]
    assert (position["type"], position["quantity"], position["price"]) == ("position", 5, 101)


def test_a_venues_own_value_is_read_once_it_is_explained():
    assert "fix_values=856:101=0" in refusal(log := capture("571=R|856=101"))
    assert position_after(log, fix_values="856:101=0") == 10


def notes(*numbers):
    said = []
    log = b"".join(message(f"35={'4' if '36' in str(each) else '0'}|49=V|56=US|34={each}") for each in numbers)
    list(fix_entries("log", io.BytesIO(log), {}, say=said.append))
    return said


def test_gaps_and_a_log_without_trades_are_reported():
    gap, empty = notes(1, 2, 7, 4, 8)
    assert (gap.endswith("may be missing: 3, 5-6"), "no trades; its messages: 5 of 35=0" in empty) == (True, True)
    assert len(notes(5, 9, "6|36=9", 10, 1, 2)) == 1


def test_reports_that_would_hide_each_other_are_refused():
    terms = f"{OURS}|55=FUT|60=20260302-08:30:00|52=20260302-08:30:00"
    fills = b"".join(message(f"35=8|49={each}|37={each}|17=1|150=F|54=1|32=10|31=100|{terms}") for each in "VW")
    assert "fix_ids=by_sender" in entries(fills)[1].refusal
    assert position_after(fills, fix_ids="by_sender") == 20
    held = b"".join(message(f"35=AP|730=1|703=FIN|704={each}|{terms}") for each in (100, 10))
    assert "give them as one" in entries(held)[1].refusal


def test_missing_fills_another_currency_and_later_changes_are_noted():
    said, log = [], fill(more="37=O|14=100|15=EUR")
    log += message(f"35=AP|52=20260302-08:00:00|{OURS}|55=FUT|734=1|703=SOD|704=10|703=TQ|704=90")
    list(fix_entries("log", io.BytesIO(log), {"currency": "USD"}, say=said.append))
    assert [word in note for word, note in zip(("CumQty", "start of the day", "EUR"), said, strict=True)] == [True] * 3
