"""From a log or a document to `trade` events."""

import io
import random
import tracemalloc

import pytest

from marginwire_streams.formats.fix.files import fix_entries, looks_like_fix
from tests.support.fix import OURS, capture, entries, fill, fixml, message, refusal, trades


def terms(found):
    return [tuple(each[name] for name in ("member", "account", "instrument", "quantity", "price")) for each in found]


def test_asx_sample_has_a_restatement_and_two_crosses(shared):
    found = trades((shared / "data/fix/quickfixj_asx_messages.fix").read_bytes())
    assert terms(found) == [("338-3", "1040445", "ANZ", quantity, 27) for quantity in (5000, -5000)] * 2
    assert {each["time"] for each in found} == {"2022-02-10T02:43:27.796000Z"}
    assert len({each["trade_id"] for each in found}) == 4


def test_cme_sample(shared):
    found = trades((shared / "data/fix/cme_fixml_single_side.xml").read_bytes())
    assert terms(found) == [("685", "ABRAV1", "C-201707", 50, 370)]
    assert found[0]["time"] == "2017-03-16T08:37:36.238000-05:00"


@pytest.mark.parametrize("delimiter", [b"\x01", b"|", b"^A"])
@pytest.mark.parametrize("between", [b"", b"\n", b"\r\n20260302-08:30:00.123 : ", b"\nlogged on\n<in> "])
def test_any_delimiter_and_any_text_between_messages(delimiter, between):
    log = (between + fill("E1") + between + fill("E2", 3, 99.5, side=5)).replace(b"\x01", delimiter)
    assert looks_like_fix(log)
    assert terms(trades(log)) == [("M", "A", "FUT", 10, 100), ("M", "A", "FUT", -3, 99.5)]


def test_entries_keep_their_line_and_message():
    first, second = fill("E1", more="58=two\nlines"), fill("E2")
    assert [(x.offset, x.original) for x in entries(b"\n" + first + b"\nin: " + second)] == [(2, first), (4, second)]


@pytest.mark.parametrize("data", [fill(), b'<?xml version="1.0" encoding="UTF-16"?><FIXML>' + fixml() + b"</FIXML>"])
def test_utf16(data):
    saved = data.decode().encode("utf-16")
    assert looks_like_fix(saved)
    assert terms(trades(saved)) == [("M", "A", "FUT", 10, 100)]


def test_message_wrapped_in_another():
    inner = f"<RTRF>{fill().decode()}</RTRF>"
    assert trades(message(f"35=n|212={len(inner)}|213={inner}")) == trades(fill()) != []


@pytest.mark.parametrize("head", [b'{"note": "8=FIX.4.4|9=5|"}', b"member,account\n", b"<html>", b""])
def test_other_content_is_not_fix(head):
    assert not looks_like_fix(head)


@pytest.mark.parametrize(
    "data",
    [fill(kind=kind) for kind in "0458ACDEI"]
    + [message("35=0"), message("35=A|98=0|108=30"), message("35=AR|571=R1"), fill(more="20=3")]
    + [capture(f"571=R1|{status}") for status in ("856=1", "856=3", "939=1", "150=D", "487=3")],
)
def test_what_is_no_trade_gives_nothing(data):
    assert entries(data) == []


@pytest.mark.parametrize(
    ("data", "reason"),
    [
        (fill().replace(b"32=10", b"32=90"), "CheckSum (10) is"),
        (fill().replace(b"32=10", b"32=100"), "BodyLength (9) is"),
        (fill()[:-20], "cut short"),
        (fill()[3:], "BeginString (8)"),
        (fill(more="oops"), "tag=value"),
        (fill(more="32=11"), "LastQty (32) is given twice"),
        (fill(quantity="1,000"), "LastQty (32) is '1,000'"),
        (fill(quantity=-1), "above zero"),
        (fill(price="NaN"), "LastPx (31)"),
        (fill(price=10**15), "`price`"),
        (fill(side=8), "Side (54)"),
        (fill(kind="Z"), "ExecType (150)"),
        (fill(kind="H"), "ExecRefID (19) is required"),
        (fill(at="25:00:00"), "TransactTime (60)"),
        (fill(owner="1=A"), "--set member"),
        (fill(owner="448=M|452=4"), "--set account"),
        (capture("571=R1", sides=["54=1", "54=2"]), "whose each is"),
        (capture("571=R1", sides=[f"54=1|{OURS}"] * 2), "told apart"),
        (capture("571=R1", sides=[f"54=1|{OURS}|54=2"]), "NoSides (552)"),
        (capture("570=N"), "TradeID (1003) or"),
        (fill(symbol="SPREAD", more="442=3"), "no reports of legs"),
        (b'<!DOCTYPE FIXML [<!ENTITY a "b">]><FIXML>' + fixml() + b"</FIXML>", "DTD"),
        (b"<FIXML>" + b"<a>" * 100, "nested deeper"),
        (b"<FIXML>" + fixml()[:-5], "not well formed"),
        (b'<FIXML><TrdCaptRpt a="' + b"x" * 400_000, "larger than the limit"),
        (b"<FIXML><ExecRpt/></FIXML>", "ExecRpt is not read"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_message_is_refused_with_its_cause(data, reason):
    assert reason in refusal(data)


def test_member_is_the_clearing_firm_then_the_default_then_the_executing_firm():
    executed = fill(owner="448=X|452=1")
    assert terms(trades(fill(), member="D", account="B"))[0][:2] == ("M", "A")
    assert terms(trades(executed, member="D", account="B"))[0][:2] == ("D", "B")
    assert terms(trades(executed, account="B"))[0][:2] == ("X", "B")


def test_every_side_is_booked_but_a_counterparty_that_names_no_account():
    both = capture("571=R1", sides=[f"54=1|{OURS}", "54=2|1=B|448=N|452=4"])
    assert terms(trades(both)) == [("M", "A", "FUT", 10, 100), ("N", "B", "FUT", -10, 100)]
    ours = capture("571=R1", sides=["54=1|448=N|452=17", f"54=2|{OURS}"])
    assert terms(trades(ours, account="A")) == [("M", "A", "FUT", -10, 100)]


@pytest.mark.parametrize(
    ("symbol", "more", "options", "name"),
    [
        ("ESZ6", "200=202612", {}, "ESZ6"),
        ("ES", "200=202612|201=0|202=4500.0", {}, "ES-202612-P4500"),
        ("[N/A]", "48=NO01", {}, "NO01"),
        ("ES", "48=NO01", {"fix_instrument": "security_id"}, "NO01"),
    ],
)
def test_instrument(symbol, more, options, name):
    assert trades(fill(symbol=symbol, more=more), **options)[0]["instrument"] == name


def test_fixml_in_a_batch_with_namespaces_or_as_one_document_after_another():
    reports = [fixml(f'RptID="R{number}"', number) for number in range(1, 301)]
    batch = b'<f:FIXML xmlns:f="urn:f" xmlns="urn:f"><Batch>\n' + b"\n".join(reports) + b"</Batch></f:FIXML>"
    documents = b"\n".join(b'<?xml version="1.0"?><FIXML>' + each + b"</FIXML>" for each in reports)
    for data, first_line in ((batch, 2), (documents, 1)):
        assert looks_like_fix(data[:4096])
        assert [each["quantity"] for each in trades(data)] == list(range(1, 301))
        assert [(each.offset, each.original) for each in entries(data)] == list(enumerate(reports, first_line))


@pytest.mark.parametrize(
    "data",
    [b"x" * 8_000_000 + fill(), b"<FIXML>" + b"<a/>".ljust(80) * 40_000 + fixml() + b"</FIXML>"],
    ids=["log", "xml"],
)
def test_long_input_is_not_kept_in_memory(data):
    stream = io.BytesIO(data)
    tracemalloc.start()
    found = [each.refusal for each in fix_entries("log", stream, {})]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert found == [None]
    assert peak < 2_000_000


def damaged(data, chance):
    at = chance.randrange(len(data))
    noise = chance.choice([bytes([chance.randrange(256)]), b"\x01", b"=", b"\n", b"8=FIX.4.4\x01", b"<", b"0", b""])
    return data[:at] + noise + data[at + chance.choice([0, 1, 1, 1, 5, 40]) :]


def test_damage_to_a_message_refuses_it_and_spares_its_neighbours():
    chance, before, after = random.Random(1), fill("E1"), fill("E3")
    for _ in range(3000):
        middle = chance.choice([fill("E2"), capture("1003=T", sides=[f"54=1|{OURS}", f"54=2|{OURS}"])])
        delimiter = chance.choice([b"\x01", b"|", b"^A"])
        found = entries(b"\n".join([before, damaged(middle, chance), after]).replace(b"\x01", delimiter))
        booked = [each.raw for each in found if not each.refusal]
        if booked != [each.raw for each in entries(before + middle + after)]:
            assert booked == [each.raw for each in entries(before + after)]
            assert any(each.refusal for each in found)


def test_nonsense_with_a_valid_checksum_or_in_xml_never_raises():
    chance, outcomes = random.Random(2), set()
    legs = "442=3|555=2|600=FUT|624=1|623=1|637=101|600=FWD|624=2|687=10|637=1|37=O|14=10|38=20"
    bodies = [
        fill(side=2, more=legs),
        fill(kind="G", more="19=E0|442=2|200=202606|202=1|201=1"),
        capture("571=R|487=1"),
    ]
    for _ in range(4000):
        body = damaged(chance.choice(bodies).split(b"\x01", 2)[2][:-8], chance)
        document = damaged(b'<?xml version="1.0" encoding="utf-8"?><FIXML>' + fixml() + b"</FIXML>", chance)
        outcomes |= {each.refusal is None for each in entries(message(body.decode("latin-1"))) + entries(document)}
    assert outcomes == {True, False}
