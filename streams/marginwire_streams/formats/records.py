"""FIX, FIXML and FpML on an input topic."""

import io
from collections.abc import Sequence

from confluent_kafka import Message

from marginwire_schemas.codec import MAX_EVENT_BYTES
from marginwire_schemas.journal import Entry
from marginwire_streams.formats.fix.files import entries_of, looks_like_fix, reports_in
from marginwire_streams.formats.fix.options import Options
from marginwire_streams.formats.fpml.documents import OPTIONS, fpml_entries, looks_like_fpml

HEAD_BYTES = 4096
_OTHER_ENCODINGS = (b"{", b"\x00", b"Obj\x01", b"\xc3\x01")  # even if they quote a FIX message


def translated(entries: list[Entry], messages: Sequence[Message]) -> list[Entry]:
    """Each such record gives way to its trades, which may be none. Take the offsets to commit before this."""
    found_entries: list[Entry] = []
    for entry, message in zip(entries, messages, strict=True):
        raw = entry.raw
        is_text, place = (
            not raw.startswith(_OTHER_ENCODINGS) and len(raw) <= MAX_EVENT_BYTES,
            (entry.origin, entry.partition, entry.offset),
        )
        if is_text and looks_like_fpml(raw):
            found_entries += fpml_entries(raw, _defaults(message), *place)
        elif is_text and looks_like_fix(raw[:HEAD_BYTES]):
            for found in reports_in(io.BytesIO(raw)):
                found_entries += entries_of(found, _defaults(message), *place)
        else:
            found_entries.append(entry)
    return found_entries


def _defaults(message: Message) -> dict[str, str]:
    headers = dict(message.headers() or ())
    given = {name: headers.get(name) for name in (*Options.__struct_fields__, *OPTIONS)}
    return {name: value.decode(errors="replace") for name, value in given.items() if isinstance(value, bytes)}
