"""One tag=value message: checked, and sorted into its sides and legs."""

import re

from simplefix import FixParser
from simplefix.errors import ParsingError

from marginwire_schemas.codec import InvalidEvent
from marginwire_streams.formats.fix.framing import MAX_MESSAGE_BYTES, START
from marginwire_streams.formats.fix.report import Fields, Party, Report, Side, Tag

SOH = b"\x01"
_ENVELOPE = re.compile(rb"(8=[^\x01]+\x019=(\d{1,9})\x01(.*\x01))10=(\d{3})\x01?", re.DOTALL)
_TAGS = {tag.value: tag for tag in Tag}
_LEG_TAGS = {tag for tag in Tag if tag.name.startswith("Leg")}
_SIDE_TAGS = {tag for tag in Tag if tag.name.startswith("Side")} | {Tag.Account, Tag.OrderID, Tag.OrderQty, Tag.CumQty}
_SIDE_TAGS |= {Tag.ClearingFirm, Tag.ClearingAccount, Tag.Currency}
_QUANTITY_TAGS = (Tag.PosType, Tag.LongQty, Tag.ShortQty)
_HEADER = {Tag.MsgType, Tag.MsgSeqNum, Tag.NewSeqNo, Tag.SenderCompID, Tag.TargetCompID}
_PARTY_SOURCES = (447, 1118)
_PARTY_ID, _PARTY_ROLE, _ROOT_PARTY_ID, _ROOT_PARTY_ROLE = 448, 452, 1117, 1119


def parse(message: bytes) -> Report:
    """Of a type of message that never holds a trade, only the header is read."""
    pairs = _pairs(_checked(message))
    if pairs[2][0] != Tag.MsgType:
        raise InvalidEvent(f"{Tag.MsgType.label} must be the third field")
    if pairs[2][1] == b"n":
        return Report(Fields(_header(pairs) | {Tag.XmlData: dict(pairs).get(Tag.XmlData, b"").decode("latin-1")}))
    if pairs[2][1] in (b"8", b"AE", b"AP"):
        return _grouped(pairs)
    return Report(_header(pairs))


def _header(pairs: list[tuple[int, bytes]]) -> Fields:
    return Fields({_TAGS[tag]: _text(value) for tag, value in reversed(pairs) if tag in _HEADER})


def _checked(message: bytes) -> bytes:
    start = START.match(message)
    if start is None:
        raise InvalidEvent("the message does not start with BeginString (8) and a delimiter: SOH, | or ^A")
    if start[2] is None:
        raise InvalidEvent("BodyLength (9) must be the second field, and a number")
    if int(start[2]) > MAX_MESSAGE_BYTES:
        raise InvalidEvent(f"BodyLength (9) is above the limit of {MAX_MESSAGE_BYTES} bytes")
    envelope = _ENVELOPE.fullmatch(message.replace(start[1], SOH))
    if envelope is None:
        raise InvalidEvent("the message does not end in CheckSum (10): it is cut short")
    summed, length, body, checksum = envelope.groups()
    if int(length) != len(body):
        raise InvalidEvent(f"BodyLength (9) is {int(length)}, but the body has {len(body)} bytes")
    if int(checksum) != sum(summed) % 256:
        raise InvalidEvent(f"CheckSum (10) is {checksum.decode()}, but the message sums to {sum(summed) % 256:03}")
    return summed + b"10=" + checksum + SOH


def _pairs(message: bytes) -> list[tuple[int, bytes]]:
    parser = FixParser(allow_empty_values=True)
    parser.append_buffer(message)
    try:
        parsed = parser.get_message()
    except (ParsingError, ValueError):
        parsed = None
    if parsed is None or parser.get_buffer():
        raise InvalidEvent("a field is not tag=value, or a data field does not have its stated length")
    return [(int(tag), value) for tag, value in parsed.pairs]


def _grouped(pairs: list[tuple[int, bytes]]) -> Report:
    """No dictionary is needed: each tag that is read belongs to one group, and a repeat starts its next entry."""
    is_fill = pairs[2][1] != b"AE"  # or a position report: either has one side
    report, party, source = Report(sides=[Side()] if is_fill else []), "", ""
    for number, value in pairs:
        if number in (_PARTY_ID, _ROOT_PARTY_ID):
            party, source = _text(value), ""
        elif number in _PARTY_SOURCES:
            source = _text(value)
        elif number in (_PARTY_ROLE, _ROOT_PARTY_ROLE) and party:
            owner = report.sides[-1] if report.sides and number == _PARTY_ROLE else report
            owner.parties.append(Party(_text(value), party, source))
            party = ""
        elif number in _QUANTITY_TAGS:
            report.quantities += [Fields()] * (number == Tag.PosType or not report.quantities)
            report.quantities[-1][_TAGS[number]] = _text(value)
        elif value and (tag := _TAGS.get(number)):
            if tag == Tag.Side and not is_fill:
                report.sides.append(Side())
            if tag in _LEG_TAGS and (not report.legs or tag in report.legs[-1]):
                report.legs.append(Fields())
            fields = report.sides[-1].fields if tag in _SIDE_TAGS and report.sides else report.fields
            fields = report.legs[-1] if tag in _LEG_TAGS else fields
            if fields.setdefault(tag, _text(value)) != _text(value):
                raise InvalidEvent(f"{tag.label} is given twice, with different values")
    for tag, found in ((Tag.NoSides, len(report.sides)), (Tag.NoLegs, len(report.legs))):
        if tag in report.fields and report.fields.number(tag) != found:
            raise report.fields.invalid(tag, f"{found}, the number that follow")
    return report


def _text(value: bytes) -> str:
    try:
        return value.decode()
    except UnicodeDecodeError:
        return value.decode("latin-1")
