"""The journal's partitions and records, as their writer and their readers both know them."""

import zlib

from confluent_kafka import Message

from marginwire_schemas.journal import Step, UnreadableJournal, decode_steps
from marginwire_streams.console.errors import CannotRun

INPUT_TIME_HEADER = "input-ms"  # on a journal record: when its oldest input was produced


def shard_of(member: str, shards: int) -> int:
    """Part of the stored format: another function would move members away from their positions."""
    return zlib.crc32(member.encode()) % shards


def steps_of(message: Message) -> list[Step]:
    try:
        return decode_steps(message.value() or b"")
    except UnreadableJournal as error:
        where = f"record {message.offset()} in partition {message.partition()} of {message.topic()}"
        raise CannotRun(f"{where} cannot be read: {error}") from None
