"""What a shard has published lately, read back from the output topics."""

from typing import NamedTuple

import msgspec
from confluent_kafka import Message

from marginwire_schemas.codec import decode_output
from marginwire_schemas.outputs import OUTPUT_TOPICS, Output
from marginwire_streams.kafka.reader import Reader

FIRST_WINDOW = 1000  # offsets


class Published(NamedTuple):
    events: list[Output]
    is_whole: bool  # false if some may have expired


def published_since(reader: Reader, shard: int, first_sequence: int) -> Published:
    """All but requirements. Each partition is read backwards as far as an earlier event of the shard."""
    events, is_whole = list[Output](), True
    for topic in (each for each in OUTPUT_TOPICS if each != "requirements"):
        for partition in range(reader.partition_count(topic)):
            first, end, window = reader.bounds(topic, partition)[0], reader.end(topic, partition), FIRST_WINDOW
            is_reached = False
            while end > first and not is_reached:
                start = max(first, end - window)
                own = [
                    each for message in reader.read(topic, partition, start, end) if (each := _event(message, shard))
                ]
                events += [each for each in own if each.sequence >= first_sequence]
                is_reached, end, window = (
                    any(each.sequence < first_sequence for each in own),
                    start,
                    min(2 * window, 100_000),
                )
            is_whole &= is_reached or first == 0 or topic in ("rejects", "notices")
    return Published(events, is_whole)


def _event(message: Message, shard: int) -> Output | None:
    try:
        event = decode_output(message.value() or b"")
    except msgspec.DecodeError:  # another program's; the audit names it
        return None
    return event if event.shard == shard else None
