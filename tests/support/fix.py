"""Made-up FIX messages. Fields are written as in a log, "54=1|32=10"; the envelope is worked out here."""

import io
import json

from marginwire_streams.formats.fix.files import fix_entries

OURS = "1=A|453=1|448=M|447=D|452=4"


def message(fields, begin="FIX.4.4"):
    body = (fields.replace("|", "\x01") + "\x01").encode()
    head = f"8={begin}\x019={len(body)}\x01".encode() + body
    return head + b"10=%03d\x01" % (sum(head) % 256)


def fill(exec_id="E1", quantity=10, price=100, *, kind="F", side=1, symbol="FUT", at="08:30:00", more="", owner=OURS):
    trade = f"17={exec_id}|150={kind}|55={symbol}|54={side}|32={quantity}|31={price}|60=20260302-{at}"
    return message("|".join(filter(None, ["35=8|49=VENUE|56=US", owner, trade, more])))


def capture(ids, quantity=10, price=100, *, sides=(f"54=1|{OURS}",), symbol="FUT", at="08:30:00"):
    trade = f"55={symbol}|32={quantity}|31={price}|60=20260302-{at}"
    return message(f"35=AE|1128=9|{ids}|{trade}|552={len(sides)}|{'|'.join(sides)}", "FIXT.1.1")


def fixml(ids='RptID="R1"', quantity=10, at="08:30:00"):
    return (
        f'<TrdCaptRpt {ids} LastQty="{quantity}" LastPx="100" TxnTm="2026-03-02T{at}Z"><Instrmt Sym="FUT"/>'
        '<RptSide Side="1"><Pty ID="M" R="4"/><Pty ID="A" R="24"/></RptSide></TrdCaptRpt>'
    ).encode()


def entries(data, **defaults):
    return list(fix_entries("log", io.BytesIO(data), defaults))


def trades(data, **defaults):
    found = entries(data, **defaults)
    assert [each.refusal for each in found if each.refusal] == []
    return [json.loads(each.raw) for each in found]


def refusal(data, **defaults):
    [entry] = entries(data, **defaults)
    return entry.refusal
