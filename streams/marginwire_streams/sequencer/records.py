"""From a batch of input records to each shard's journal records."""

from collections.abc import Iterator
from operator import itemgetter

from marginwire_models.engine.steps import steps_by_time, timed
from marginwire_schemas.codec import MAX_EVENT_BYTES, InvalidEvent, decode
from marginwire_schemas.inputs import MemberInput
from marginwire_schemas.journal import Entry, Step, encode_steps
from marginwire_streams.journal.records import shard_of

MAX_AHEAD_SECONDS = 60  # a price from the future would shut out every true one until then
MAX_RECORD_BYTES = 900_000  # under a broker's default limit
EVERY_SHARD = -1


def _destination(entry: Entry, shards: int, latest: float) -> int:
    """Check an entry, noting on it why it is refused, if it is."""
    try:
        event, _ = decode(entry.raw)
    except InvalidEvent as error:
        entry.raw, entry.refusal = entry.raw[:MAX_EVENT_BYTES], entry.refusal or str(error)
        return 0
    if event.time.timestamp() > latest:
        entry.refusal = f"`time` is more than {MAX_AHEAD_SECONDS} seconds ahead of the wall clock"
        return 0
    return shard_of(event.member, shards) if isinstance(event, MemberInput) else EVERY_SHARD


def event_time_steps(entries: list[Entry], *, in_order: bool) -> list[Step]:
    pairs = timed(entries)
    return list(steps_by_time(pairs if in_order else sorted(pairs, key=itemgetter(0))))


def split_by_shard(steps: list[Step], shards: int, latest: float) -> list[list[Step]]:
    """Every shard gets every step, since each moves its clock."""
    journals: list[list[Step]] = [[] for _ in range(shards)]
    for step in steps:
        shares: list[list[Entry]] = [[] for _ in range(shards)]
        for entry in step.entries:
            destination = _destination(entry, shards, latest)
            if destination != EVERY_SHARD:
                shares[destination].append(entry)
            else:
                for share in shares:
                    share.append(entry)
        for shard, share in enumerate(shares):
            journals[shard].append(Step(step.clock, share, step.thinned, step.partial, [] if shard else step.alarms))
    return journals


def journal_records(steps: list[Step]) -> Iterator[bytes]:
    record = encode_steps(steps)
    if len(record) <= MAX_RECORD_BYTES or (len(steps) == 1 and len(steps[0].entries) <= 1):
        yield record
        return
    if len(steps) == 1:
        step, middle = steps[0], len(steps[0].entries) // 2
        first = Step(step.clock, step.entries[:middle], step.thinned, True, step.alarms)
        steps = [first, Step(step.clock, step.entries[middle:], step.thinned, step.partial)]
    yield from journal_records(steps[: len(steps) // 2])
    yield from journal_records(steps[len(steps) // 2 :])
