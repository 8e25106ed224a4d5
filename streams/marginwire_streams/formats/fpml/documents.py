"""An FpML document as journal entries: one for each side of each trade, or one that says why it is refused."""

import codecs
import re
from collections.abc import Iterator, Mapping
from datetime import UTC, datetime, time
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from marginwire_schemas.codec import InvalidEvent, decode, encode
from marginwire_schemas.journal import Entry
from marginwire_streams.formats.fpml.elements import Node

MOST_BYTES, MOST_DEPTH, QUOTED_BYTES = 16 << 20, 40, 4096
OPTIONS = ("member", "account", "fpml_party", "time", "backloaded")
MESSAGES = ("dataDocument", "requestClearing", "clearingConfirmed", "executionNotification", "confirmationAgreed")

_CHANGES = ("termination", "amendment", "novation", "increase", "withdrawal", "deClear", "terminatingEvent")
_FPML = re.compile(r"\s*<.*fpml\.org/", re.DOTALL)


def looks_like_fpml(head: bytes) -> bool:
    is_wide = head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return _FPML.match(head[:4096].decode("utf-16" if is_wide else "utf-8-sig", errors="replace")) is not None


def fpml_entries(
    data: bytes, options: Mapping[str, str], origin: str, partition: int | None, offset: int | None
) -> Iterator[Entry]:
    """In a file, which has no offset, a trade's number stands for its line."""
    quoted = data[: QUOTED_BYTES if offset is None else None]  # a file is still there to be looked at
    try:
        root = _root(data)
        trades = root.all("trade")
        if root.element.tag not in MESSAGES or not trades or any(each.tag in _CHANGES for each in root.element):
            inside = ", ".join(dict.fromkeys(each.tag for each in root.element[:20]))
            raise InvalidEvent(
                f"only a `trade` in a {', '.join(MESSAGES)} is read, not `{root.element.tag}` of {inside}"
            )
    except InvalidEvent as error:
        yield Entry(quoted, origin, partition, 1 if offset is None else offset, f"FpML: {str(error)[:400]}")
        return
    for number, trade in enumerate(trades, 1):
        place = origin, partition, number if offset is None else offset
        try:
            yield from [Entry(each, *place) for each in _events(root, trade, options)]
        except (InvalidEvent, RuntimeError) as error:  # the latter is QuantLib's, for dates that make no schedule
            name = trade.element.findtext("tradeHeader//tradeId", "").strip()[:60] or number
            yield Entry(quoted, *place, f"FpML: trade {name}: {str(error)[:400]}")
            quoted = quoted[:QUOTED_BYTES]


def _root(data: bytes) -> Node:
    if len(data) > MOST_BYTES:
        raise InvalidEvent(f"the document is larger than the limit of {MOST_BYTES} bytes")
    try:
        root: Element = fromstring(data.lstrip(), forbid_dtd=True)
    except DefusedXmlException:
        raise InvalidEvent("a DTD or an entity declaration is not allowed") from None
    except (ParseError, ValueError, LookupError) as error:
        raise InvalidEvent(f"the XML is not well formed: {error}") from None
    if "/FpML-5/" not in root.tag:
        raise InvalidEvent("only version 5 is read")
    level = [root]
    for _ in range(MOST_DEPTH):
        for each in level:
            each.tag = each.tag.rpartition("}")[2]
        level = [child for each in level for child in each]
    if level:
        raise InvalidEvent(f"the document is nested deeper than the limit of {MOST_DEPTH}")
    return Node(root, {name: each for each in root.iter() if (name := each.get("id"))}, set())


def _names(party: Node) -> list[str]:
    return [each.text() for each in party.all("partyId")]


def _events(root: Node, trade: Node, options: Mapping[str, str]) -> list[bytes]:
    from marginwire_streams.formats.fpml.products import product_of  # with numba, which a sequencer does without

    product, member = product_of(trade), options.get("member")
    sides = {"pay": product.payer, "receive": product.receiver}
    if wanted := options.get("fpml_party") or member:
        known = " or ".join(name for party in sides.values() for name in _names(party))
        sides = {way: party for way, party in sides.items() if wanted in (*_names(party), party.element.get("id"))}
        if not sides:
            raise InvalidEvent(f"{wanted[:60]} is not a party to it; set `fpml_party` to {known}")
    traded = datetime.combine(trade.day("tradeHeader/tradeDate"), time(), UTC).isoformat()
    sent = options.get("time") or root.text("header/creationTimestamp", "") or options.get("as_of") or traded
    events = []
    for direction, party in sides.items():
        name, account = member or next(iter(_names(party)), ""), product.accounts[direction] or _account_of(root, party)
        own = account.all("accountId") if account else []
        ids = {"member": name, "account": own[0].text() if own else options.get("account", name)} | _trade_id(
            trade, party
        )
        about = {"type": "otc_trade", "time": sent, "direction": direction}
        events.append(encode(about | ids | product.terms | {x: options[x] for x in ("backloaded",) if x in options}))
        decode(events[-1])  # so that neither side is booked if the other is out of range
    return events


def _account_of(root: Node, party: Node) -> Node | None:
    own = [
        x
        for x in root.all("account")
        if any(
            y.element.get("href") == party.element.get("id")
            for y in x.all("accountBeneficiary") or x.all("servicingParty")
        )
    ]
    if len(own) > 1:
        raise InvalidEvent("a party has more than one `account`, and the trade names none")
    return own[0] if own else None


def _trade_id(trade: Node, party: Node) -> dict[str, object]:
    """The party's own, or else the first. Version 1 is revision 0."""
    identifiers = [each for each in trade.all("tradeHeader/partyTradeIdentifier") if each.all(".//tradeId")]
    if not identifiers:
        raise InvalidEvent("it lacks a `tradeId`")
    own = (
        x for x in identifiers if any(y.element.get("href") == party.element.get("id") for y in x.all("partyReference"))
    )
    identifier = next(own, identifiers[0])
    versions = [each.number(".") for each in identifier.all("versionedTradeId/version")]
    return {"trade_id": identifier.all(".//tradeId")[0].text(), "revision": max(max(versions, default=1) - 1, 0)}
