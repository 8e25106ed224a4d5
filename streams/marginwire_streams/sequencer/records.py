"""From a batch of input records to each shard's journal records."""

from collections.abc import Iterator
from datetime import UTC, datetime
from itertools import groupby
from operator import itemgetter

from msgspec.structs import replace

from marginwire_models.engine.steps import steps_by_time, timed
from marginwire_schemas.codec import MAX_EVENT_BYTES, InvalidEvent, decode, decode_plain
from marginwire_schemas.fields import SURELY_AFTER, SURELY_BEFORE
from marginwire_schemas.inputs import Price, member_of
from marginwire_schemas.inputs.corporate_actions import MOST_DAYS_AHEAD, CorporateAction
from marginwire_schemas.journal import Entry, Step, encode_steps, shard_of
from marginwire_streams.formats.records import translated
from marginwire_streams.sequencer.merge import Arrival

MAX_AHEAD_SECONDS = 60  # a price from the future would shut out every true one until then
MAX_RECORD_BYTES = 900_000  # under a broker's default limit
MAX_STEP_BYTES = 600_000
ENTRY_BYTES = 600  # at most, beside its event: its topic, its offset and a reason to refuse it
EVERY_SHARD = -1

_AFTER = datetime.fromtimestamp(SURELY_AFTER, UTC)


def _destination(entry: Entry, shards: int, latest: float) -> int:
    """Check an entry, noting on it why it is refused, if it is."""
    try:
        event, _ = decode(entry.raw)
    except InvalidEvent as error:
        entry.raw, entry.refusal = entry.raw[:MAX_EVENT_BYTES], entry.refusal or str(error)
        return 0
    if (ahead := event.time.timestamp() - latest) > 0:
        if not isinstance(event, CorporateAction):
            entry.refusal = f"`time` is more than {MAX_AHEAD_SECONDS} seconds ahead of the wall clock"
        elif ahead > MOST_DAYS_AHEAD * 86_400:
            entry.refusal = f"`time` is more than {MOST_DAYS_AHEAD} days ahead of the wall clock"
    if entry.refusal is not None:
        return 0
    return shard_of(member, shards) if (member := member_of(event)) else EVERY_SHARD


def _destinations(entries: list[Entry], shards: int, latest: float) -> list[int]:
    """Most events are plainly valid and not ahead of the clock, and need no closer look."""
    until, destinations = datetime.fromtimestamp(min(latest, SURELY_BEFORE), UTC), []
    for entry, event in zip(entries, decode_plain([each.raw for each in entries]), strict=True):
        if event is None or entry.refusal is not None or not _AFTER < event.time <= until:
            destinations.append(_destination(entry, shards, latest))
        elif type(event) is Price:
            destinations.append(EVERY_SHARD)
        else:
            destinations.append(shard_of(member, shards) if (member := member_of(event)) else EVERY_SHARD)
    return destinations


def entries_of(arrivals: list[Arrival]) -> list[Entry]:
    entries = [Entry(each.value() or b"", each.topic(), each.partition(), each.offset()) for _, each in arrivals]  # type: ignore[arg-type]
    is_json = {each.raw[:1] for each in entries} == {b"{"}
    return entries if is_json else translated(entries, [message for _, message in arrivals])


def wall_clock_steps(arrivals: list[Arrival], until: float) -> list[Step]:
    """One step in parts, each with the time at which Kafka took its records, so that deadlines fall between them.

    Where a record was put before an earlier one, it takes that one's time: the clock never passes unapplied input.
    """
    steps = [Step(until, [], thinned=True)]
    for time, together in groupby(reversed(arrivals), itemgetter(0)):
        steps.append(Step(min(time, steps[-1].clock), entries_of(list(together)[::-1]), thinned=True, partial=True))
    return steps[::-1]


def event_time_steps(entries: list[Entry], *, in_order: bool) -> list[Step]:
    pairs = timed(entries, refuses_strays=False)
    return list(steps_by_time(pairs if in_order else sorted(pairs, key=itemgetter(0)))) or [Step(0.0, [])]


def _in_parts(step: Step) -> Iterator[Step]:
    """Cut before it is divided, since a deadline may fall between two parts and must do so in every shard."""
    sizes = [len(each.raw[:MAX_EVENT_BYTES]) + len(each.original or b"") + ENTRY_BYTES for each in step.entries]
    start = size = 0
    for end, more in enumerate(sizes if sum(sizes) > MAX_STEP_BYTES else ()):
        if size and size + more > MAX_STEP_BYTES:
            yield replace(step, entries=step.entries[start:end], partial=True)
            start, size = end, 0
        size += more
    yield replace(step, entries=step.entries[start:]) if start else step


def split_by_shard(steps: list[Step], shards: int, clock: float) -> list[list[Step]]:
    """Every shard gets every step's end, since each moves its clock, and the parts that hold anything for it.

    `clock` is the journal's before these steps. With infinity, no event is too far ahead.
    """
    journals: list[list[Step]] = [[] for _ in range(shards)]
    parts = [part for step in steps for part in _in_parts(step)]
    for step in parts:
        destinations = _destinations(step.entries, shards, max(clock, step.clock) + MAX_AHEAD_SECONDS)
        shares: list[list[Entry]] = [[] for _ in range(shards)] if shards > 1 else [step.entries]
        for entry, destination in zip(step.entries, destinations, strict=True) if shards > 1 else ():
            if destination != EVERY_SHARD:
                shares[destination].append(entry)
            else:
                for share in shares:
                    share.append(entry)
        for journal, share in zip(journals, shares, strict=True):
            if share or not step.partial or step is parts[-1]:
                journal.append(Step(step.clock, share, step.thinned, step.partial))
    return journals


def journal_records(steps: list[Step]) -> Iterator[bytes]:
    record = encode_steps(steps)
    if len(record) <= MAX_RECORD_BYTES or len(steps) == 1:
        yield record
    else:
        yield from journal_records(steps[: len(steps) // 2])
        yield from journal_records(steps[len(steps) // 2 :])
