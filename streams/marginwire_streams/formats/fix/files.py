"""FIX logs and FIXML documents as journal entries."""

import codecs
import io
import re
from collections.abc import Callable, Iterator, Sequence
from typing import BinaryIO, cast

from marginwire_schemas.codec import InvalidEvent, decode, encode
from marginwire_schemas.inputs import Input
from marginwire_schemas.journal import Entry
from marginwire_streams.formats.fix import legs, tag_value
from marginwire_streams.formats.fix.actions import action_of
from marginwire_streams.formats.fix.fixml import Found, find_reports
from marginwire_streams.formats.fix.framing import find_messages
from marginwire_streams.formats.fix.log_notes import LogNotes
from marginwire_streams.formats.fix.options import Options, options_from
from marginwire_streams.formats.fix.positions import positions_of
from marginwire_streams.formats.fix.report import Fields, Report, Tag
from marginwire_streams.formats.fix.trades import trades_of
from marginwire_streams.formats.fix.twice import Reports
from marginwire_streams.formats.metered import Metered

TRADE_REPORTS = ("8", "AE")
_FIXML = re.compile(rb"<(\w{1,40}:)?(FIXML|TrdCaptRpt|PosRpt)[\s>/]|<!DOCTYPE FIXML")
_TAG_VALUE = re.compile(rb"8=FIXT?\.\d\.\d[^\s:]|^8=FIX")
_UTF16 = (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
_JSON = re.compile(rb'\s*(\[\s*)?\{\s*"')


def looks_like_fix(head: bytes) -> bool:
    """From the first few thousand bytes. JSON that quotes a FIX message is still JSON."""
    head = _in_utf8(head).removeprefix(codecs.BOM_UTF8)
    return not _JSON.match(head) and (_is_fixml(head) or _TAG_VALUE.search(head) is not None)


def fix_entries(
    name: str,
    stream: BinaryIO,
    defaults: dict[str, str],
    reports: Reports | None = None,
    say: Callable[[str], None] = lambda note: None,
) -> Iterator[Entry]:
    """An entry for each trade or position, and one with a `refusal` for each bad message."""
    summary, has_legs, notes, reports = None, False, LogNotes(defaults.get("currency")), reports or Reports()
    for found in reports_in(stream):
        entries = entries_of(found, defaults, name, None, found.line, reports)
        notes.booked += len(entries)
        yield from entries
        if isinstance(report := found.report, Report):
            notes.note(report)
            sides = [Fields(report.fields | side.fields) for side in report.sides]
            has_legs = has_legs or any(map(legs.is_leg, sides))
            is_trade = report.fields[Tag.MsgType] in TRADE_REPORTS and defaults.get("fix_reports", "both") == "both"
            if is_trade and not entries and not legs.has_leg_prices(report) and action_of(report.fields):
                summary = summary or found
    if summary and not has_legs:
        problem = f"a spread has no {Tag.LegLastPx.label}, and the file has no reports of legs: it cannot be booked"
        yield Entry(summary.original, name, None, summary.line, f"FIX: {problem}")
    for note in notes:
        say(f"{name}: {note}")


def entries_of(
    found: Found,
    defaults: dict[str, str],
    origin: str,
    partition: int | None,
    offset: int,
    reports: Reports | None = None,
) -> list[Entry]:
    try:
        if isinstance(found.report, InvalidEvent):
            raise found.report
        events = list(map(encode, _events(found.report, options_from(defaults), reports)))
        for event in events:
            decode(event)  # for the ranges, so that no part of a report is booked if another is out of them
    except InvalidEvent as error:
        return [Entry(found.original, origin, partition, offset, f"FIX: {error}")]
    return [Entry(event, origin, partition, offset, None, found.original) for event in events]


def _events(report: Report, options: Options, reports: Reports | None) -> Sequence[Input]:
    options.restated(report)
    if report.fields[Tag.MsgType] not in TRADE_REPORTS:
        positions = positions_of(report, options) if report.fields[Tag.MsgType] == "AP" else []
        if positions and reports:
            reports.require_one(positions[0], report.fields)
        return positions
    trades, may_be_apart = trades_of(report, options), options.fix_reports is not None
    fields = report.with_first_side()
    return [reports.paired(each, fields, may_be_apart=may_be_apart) for each in trades] if reports else trades


def reports_in(stream: BinaryIO, *, unwrap: bool = True) -> Iterator[Found]:
    head = stream.read(4096)
    whole: BinaryIO = io.BufferedReader(Metered(stream, head=head))
    if is_utf16 := head.startswith(_UTF16):
        whole = cast(BinaryIO, codecs.EncodedFile(whole, "utf-8", "utf-16", errors="replace"))
    if _is_fixml(_in_utf8(head)):
        yield from find_reports(whole, "utf-8" if is_utf16 else None)
        return
    for line, message in find_messages(whole):
        try:
            report = tag_value.parse(message)
        except InvalidEvent as error:
            yield Found(line, message, error)
            continue
        yield Found(line, message, report)
        if unwrap and report.fields[Tag.MsgType] == "n":  # some drop copies wrap each message in an XMLnonFIX
            for inner in reports_in(io.BytesIO(report.fields[Tag.XmlData].encode("latin-1")), unwrap=False):
                if isinstance(inner.report, Report):  # its number is of another session
                    inner.report.fields.pop(Tag.MsgSeqNum, None)
                yield inner._replace(line=line)


def _in_utf8(head: bytes) -> bytes:
    return head.decode("utf-16", errors="replace").encode() if head.startswith(_UTF16) else head


def _is_fixml(head: bytes) -> bool:
    return head.removeprefix(codecs.BOM_UTF8).lstrip().startswith(b"<") and _FIXML.search(head) is not None
