"""FIX and FIXML on an input topic."""

import io
from collections.abc import Sequence

from confluent_kafka import Message

from marginwire_schemas.codec import MAX_EVENT_BYTES
from marginwire_schemas.journal import Entry
from marginwire_streams.formats.fix.files import entries_of, looks_like_fix, reports_in
from marginwire_streams.formats.fix.options import Options

HEAD_BYTES = 4096
_OTHER_ENCODINGS = (b"{", b"\x00", b"Obj\x01", b"\xc3\x01")  # even if they quote a FIX message


def with_fix_translated(entries: list[Entry], messages: Sequence[Message]) -> list[Entry]:
    """Each FIX record gives way to its trades, which may be none. Take the offsets to commit before this."""
    translated = []
    for entry, message in zip(entries, messages, strict=True):
        raw = entry.raw
        if raw.startswith(_OTHER_ENCODINGS) or len(raw) > MAX_EVENT_BYTES or not looks_like_fix(raw[:HEAD_BYTES]):
            translated.append(entry)
            continue
        defaults, place = _defaults(message), (entry.origin, entry.partition, entry.offset)
        for found in reports_in(io.BytesIO(raw)):
            translated += entries_of(found, defaults, *place)
    return translated


def _defaults(message: Message) -> dict[str, str]:
    headers = dict(message.headers() or ())
    given = {name: headers.get(name) for name in Options.__struct_fields__}
    return {name: value.decode(errors="replace") for name, value in given.items() if isinstance(value, bytes)}
