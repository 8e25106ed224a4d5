"""A statement as ISO 20022 secl.005.001.02 (MarginReport), and its calls as colr.003.001.05 (MarginCallRequest)."""

import hashlib
from collections import Counter
from decimal import Decimal
from typing import Any
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from marginwire_streams.console.tables import Row
from marginwire_streams.console.text import printable

REPORT, CALL = "secl.005", "colr.003"
_VERSIONS = {REPORT: "secl.005.001.02", CALL: "colr.003.001.05"}
_OWN = "urn:marginwire:supplement:1"

# An element is a tag and its content: text, an amount as (text, currency), or a list of elements. None is left out.
Node = tuple[str, Any] | None


def _fill(parent: Element, nodes: list[Node]) -> None:
    for tag, content in filter(None, nodes):
        element = SubElement(parent, tag, {"xmlns": _OWN} if tag == "Supplement" else {})
        if isinstance(content, list):
            _fill(element, content)
        elif isinstance(content, tuple):
            element.text, element.attrib["Ccy"] = content
        else:
            element.text = printable(content)


def _document(message: str, root: Node) -> bytes:
    document = Element("Document", xmlns=f"urn:iso:std:iso:20022:tech:xsd:{_VERSIONS[message]}")
    _fill(document, [root])
    indent(document)
    written: bytes = tostring(document, "UTF-8", xml_declaration=True)
    return written + b"\n"


def _digest(*parts: object) -> str:
    return hashlib.blake2b(repr(parts).encode(), digest_size=16).hexdigest()


def _short(name: str, most: int = 35) -> str:
    """A longer id ends in a digest, so that two stay apart."""
    text = printable(name)
    return text if len(text) <= most else f"{text[: most - 9]}~{_digest(name)[:8]}"


def _party(tag: str, name: str, house: str) -> Node:
    return tag, [("PrtryId", [("Id", _short(name)), ("Issr", _short(house))])]


def _size(amount: str | Decimal) -> str:
    return f"{abs(Decimal(amount)):f}"


def _direction(margin: str | Decimal) -> Node:
    """The member is debited with a margin."""
    return "CdtDbtInd", "CRDT" if Decimal(margin) < 0 else "DBIT"


def _total(margin: str, currency: str) -> Node:
    return "TtlMrgnAmt", [("Amt", (_size(margin), currency)), _direction(margin)]


def _supplement(notes: list[Node]) -> Node:
    return "SplmtryData", [("Envlp", [("Supplement", notes)])]


def _calculation(account: Row, row: Row, house: str, *, with_parts: bool) -> Node:
    """One account's margin in one underlying. The parts have no currency of their own, but the report's."""
    currency, name = account["currency"], row["underlying"]
    security: list[Node] = [("OthrId", [("Id", _short(name)), ("Tp", [("Prtry", _short(house))])])]
    value = -sum(Decimal(row[each]) for each in ("market_value", "receivables"))
    others = {"CONC": Decimal(row["im_concentration"]), "MVAL": value, "UNST": -Decimal(row["unsettled"])}
    parts: list[Node] = [("InitlMrgn", [("RptgAmt", _size(row["im"]))]) if Decimal(row["im"]) >= 0 else None]
    for code, amount in (others | {"INCR": min(Decimal(row["im"]), Decimal(0))}).items():
        kind = "Tp", [("Prtry", [("Id", code), ("Issr", _short(house))])]
        parts.append(
            ("OthrMrgn", [kind, ("Amt", [("RptgAmt", _size(amount))]), _direction(amount)]) if amount else None
        )
    return "MrgnClctn", [
        ("FinInstrmId", [*security, ("Desc", _short(f"{name} in account {account['account']}", 140))]),
        _total(row["margin"], currency),
        ("MrgnTpAmt", parts) if with_parts else None,
    ]


def _details(statement: Row, cover: Row, report_currency: str) -> Node:
    def own(name: str) -> list[Row]:
        return [
            x
            for x in statement[name]
            if (x["member"], x["margin_account"]) == (cover["member"], cover["margin_account"])
        ]

    name, currency, house = cover["margin_account"], cover["currency"], statement["house_id"]
    deposits: list[Node] = [
        (
            "CollOnDpst",
            [
                ("PstHrcutVal", (x["value"], currency)),
                ("MktVal", (_size(x["market_value"] or x["value"]), currency)),
                ("CollTp", "CASH" if x["kind"] == "cash" else "SECU"),
            ],
        )
        for x in own("pledges")
    ]
    result = "DfcitAmt" if Decimal(cover["excess"]) < 0 else "XcssAmt"
    with_parts = currency == report_currency
    calculations = [
        _calculation(x, row, house, with_parts=with_parts) for x in own("accounts") for row in x["underlyings"]
    ]
    kind = "CLIE" if cover["kind"] == "customer" else "HOUS"
    return "RptDtls", [
        ("MrgnAcct", [("Id", _short(name)), ("Tp", kind), ("Nm", _short(name, 70))]),
        (
            "MrgnClctnSummry",
            [
                _total(cover["requirement"], currency),
                *deposits,
                ("MrgnRslt", [(result, (_size(cover["excess"]), currency))]),
            ],
        ),
        *(calculations or [("MrgnClctn", [_total(cover["requirement"], currency)])]),
    ]


def _notes(cover: Row, accounts: list[Row]) -> list[Node]:
    """What the messages have no field for."""
    own = [x for x in accounts if (x["member"], x["margin_account"]) == (cover["member"], cover["margin_account"])]
    warnings = dict.fromkeys([*cover["warnings"], *(text for account in own for text in account["warnings"])])
    notes: list[Node] = [("Id", cover["margin_account"]), ("Complete", str(cover["complete"]).lower())]
    if call := cover["call"]:
        terms = [("Id", call["call_id"]), ("Amt", (call["amount"], cover["currency"])), ("Due", call["due"])]
        notes.append(("Call", [*terms, ("Overdue", str(call["overdue"]).lower())]))
    return [("MarginAccount", notes + [("Warning", each) for each in warnings])]


def margin_report(statement: Row, member: str) -> bytes:
    covers, time = [each for each in statement["margin_accounts"] if each["member"] == member], statement["time"]
    [(currency, _)] = Counter(each["currency"] for each in covers).most_common(1)
    parameters = [("RptId", _digest(member, time, covers)), ("RptDtAndTm", [("DtTm", time)]), ("RptCcy", currency)]
    report: list[Node] = [
        ("RptParams", [*parameters, ("ClctnDtAndTm", time), ("Frqcy", "ONDE")]),
        ("Pgntn", [("PgNb", "1"), ("LastPgInd", "true")]),
        _party("ClrMmb", member, statement["house_id"]),
        *(_details(statement, cover, currency) for cover in covers),
        _supplement([note for cover in covers for note in _notes(cover, statement["accounts"])]),
    ]
    return _document(REPORT, ("MrgnRpt", report))


def call_request(statement: Row, cover: Row) -> bytes:
    """Party A is the house. Its id is the call's, so an increase is seen to replace the amount, not to add to it."""
    house, call, currency, name = statement["house_id"], cover["call"], cover["currency"], cover["margin_account"]
    account = "CollAcctId", [("Id", _short(name)), ("Nm", _short(name, 70))]
    obligation = [_party("PtyA", house, house), _party("PtyB", cover["member"], house), account]
    remark = f"Due {call['due']}{', overdue' if call['overdue'] else ''}. This is the whole amount of the call."
    amount = "MrgnCallAmt", [("DueToPtyA", (call["amount"], currency)), ("AddtlInf", remark)]
    balance = "CollBal", [("TtlColl", (cover["collateral"], currency))]
    request: list[Node] = [
        ("TxId", _short(call["call_id"])),
        ("Oblgtn", [*obligation, ("ValtnDt", [("DtTm", statement["time"])])]),
        ("MrgnCallRslt", [("MrgnCallRslt", [amount])]),
        ("MrgnDtlsDueToA", [("XpsdAmtPtyA", (cover["requirement"], currency)), balance]),
        _supplement(_notes(cover, statement["accounts"])),
    ]
    return _document(CALL, ("MrgnCallReq", request))


def messages(statement: Row, kind: str) -> dict[str, bytes]:
    """One report for each member, or one request for each open call; by the member's or the call's id."""
    covers = statement["margin_accounts"]
    if kind == REPORT:
        return {member: margin_report(statement, member) for member in dict.fromkeys(x["member"] for x in covers)}
    return {cover["call"]["call_id"]: call_request(statement, cover) for cover in covers if cover["call"]}
