"""The journal's partitions and records, as their writer and their readers both know them."""

from typing import NamedTuple
from urllib.parse import quote

from confluent_kafka import Message

from marginwire_schemas.journal import Step, UnreadableJournal, decode_steps
from marginwire_streams.console.errors import CannotRun

INPUT_TIME_HEADER = "input-ms"  # on a journal record: when its oldest input was produced


def steps_of(message: Message) -> list[Step]:
    try:
        return decode_steps(message.value() or b"")
    except UnreadableJournal as error:
        where = f"record {message.offset()} in partition {message.partition()} of {message.topic()}"
        raise CannotRun(f"{where} cannot be read: {error}") from None


class Progress(NamedTuple):
    """What a shard stores with its committed offset."""

    sequence: int  # of its last event
    time: float = 0.0  # of the commit

    @classmethod
    def from_note(cls, note: str | None) -> "Progress | None":
        """None for an offset that an operator has set."""
        return cls(int(note[-19:]), int(note[:-19] or 0) / 1000) if note and note.isdecimal() else None

    def note(self) -> str:
        """One number: release 0.1 takes it for a count of events that it cannot reach, and leaves the shard alone."""
        return f"{self.time * 1000:.0f}{self.sequence:019d}"


def record_key(parts: tuple[str, ...]) -> bytes:
    """Of an output, from its `key()`."""
    return "/".join(quote(part, safe="") for part in parts).encode() or b"house"
