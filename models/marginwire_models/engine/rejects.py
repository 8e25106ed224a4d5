"""`reject` events, which keep the original bytes."""

import base64
import re
from typing import Literal

from marginwire_models.book.state import BookState
from marginwire_schemas.codec import MAX_EVENT_BYTES
from marginwire_schemas.inputs import Input, member_of
from marginwire_schemas.journal import Entry
from marginwire_schemas.outputs import Reject

_CONTROL_BYTES = re.compile(rb"[\x00-\x08\x0b\x0c\x0e-\x1f]")


def reject(
    state: BookState, entry: Entry, event: Input | None, status: Literal["rejected", "held"], reason: str
) -> None:
    text, exact = _original((entry.original or entry.raw)[:MAX_EVENT_BYTES])
    state.outbox.publish(Reject(status, reason, entry.source(), text, exact, member_of(event)))


def _original(raw: bytes) -> tuple[str, str | None]:
    """The bytes as text. Other bytes would swell in JSON, so they go in base64 beside a short reading of them."""
    try:
        if not _CONTROL_BYTES.search(raw):
            return raw.decode(), None
    except UnicodeDecodeError:
        pass
    return raw[:4096].decode(errors="replace"), base64.b64encode(raw).decode()
