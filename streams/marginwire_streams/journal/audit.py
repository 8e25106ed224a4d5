"""`marginwire audit`: the journal replayed, and compared with what was published, byte for byte."""

import math
import mmap
import tempfile
import time
import zlib
from array import array
from dataclasses import dataclass, field
from datetime import datetime
from itertools import pairwise
from typing import IO

import msgspec
from confluent_kafka import KafkaException, Message
from confluent_kafka.admin import ConfigResource  # type: ignore[attr-defined]

from marginwire_models.rules import RULES_VERSION
from marginwire_schemas.codec import encode
from marginwire_schemas.fields import time_text
from marginwire_schemas.outputs import OUTPUT_TOPICS, Output
from marginwire_streams.console.problems import Problems
from marginwire_streams.journal.records import record_key
from marginwire_streams.journal.recovery import apply_record
from marginwire_streams.journal.states import committed_offsets, earliest_kept_state, state_in
from marginwire_streams.journal.stretches import Stretch, stretches_of
from marginwire_streams.kafka.cluster import Cluster
from marginwire_streams.kafka.layout import existing_layouts
from marginwire_streams.kafka.reader import Reader
from marginwire_streams.kafka.topics import JOURNAL

COMPACTED = "requirements"
SKEW_SECONDS = 3600  # by which a worker's clock may be behind the sequencer's


class _Numbered(msgspec.Struct):
    shard: int
    sequence: int


@dataclass
class Replayed:
    """A run of one shard's outputs. Their bytes lie in a spool file, so that an audit needs little memory."""

    shard: int
    first: int  # sequence number
    written: float  # when the first one's journal record was
    starts: "array[int]"
    key_hashes: "array[int]" = field(default_factory=lambda: array("I"))
    topics: bytearray = field(default_factory=bytearray)
    seen: bytearray = field(default_factory=bytearray)
    may_be_compacted: bytearray = field(default_factory=bytearray)


class Audit:
    def __init__(self, cluster: Cluster, since: float = -math.inf, until: float = math.inf) -> None:
        self.problems = Problems()
        self.matched = self.compacted = self.expired = self.later = self.unreplayable = 0
        self.of_other_rules: list[str] = []
        self._cluster, self._since, self._until = cluster, since, until
        counts = [each.shards for each in existing_layouts(cluster)]
        self._first_count, self._count = counts[0], max(counts)
        self._runs: list[list[Replayed]] = [[] for _ in range(self._count)]
        self._committed = committed_offsets(cluster, self._count)
        self._highest = [0] * self._count
        # Of each partition whose start has expired: every shard's first sequence number that it still holds.
        self._first_kept: dict[tuple[int, int], dict[int, int]] = {}
        self._partitions: list[int] = []

    def run(self) -> None:
        with tempfile.TemporaryFile() as spool, Reader(self._cluster) as reader:
            spool.write(b"\n")  # an empty file cannot be mapped
            for shard in range(self._count):
                self._replay_shard(reader, shard, spool)
            spool.flush()
            with mmap.mmap(spool.fileno(), 0) as replayed:
                self._read_outputs(reader, replayed)
                self._report_missing(replayed)
        # A running service goes on publishing; these counts cover everything that was read.
        for shard, (_, published) in enumerate(committed_offsets(self._cluster, self._count)):
            if published and self._highest[shard] > published:
                self.problems.show(
                    f"extra: shard {shard} has committed {published} events, but {self._highest[shard]} is there"
                )
        self.problems.finish()

    def _replay_shard(self, reader: Reader, shard: int, spool: IO[bytes]) -> None:
        offset, sequence = self._committed[shard]
        begun = [each for each in stretches_of(reader, shard) if each.offset <= offset]
        for stretch, following in pairwise([*begun, Stretch(shard, 0, "", offset, sequence, math.inf)]):
            if stretch.offset == following.offset or following.clock < self._since or stretch.clock > self._until:
                continue
            if stretch.rules == RULES_VERSION:
                self._replay(reader, stretch, following, spool)
            else:
                self.of_other_rules.append(_describe(stretch, following))

    def _replay(self, reader: Reader, stretch: Stretch, following: Stretch, spool: IO[bytes]) -> None:
        before = math.nextafter(self._since, -math.inf)
        start = state_in(reader, stretch, before, following.offset) or earliest_kept_state(
            reader, stretch, following.offset
        )
        if start is None or (start[1] > stretch.offset and start[0].clock >= self._since):
            self.unreplayable += (start[0].sequence if start else following.sequence) - stretch.sequence
        if start is None:
            return
        (engine, offset), compactable_before, run = start, self._compactable_before(), None
        latest: dict[tuple[str, ...], tuple[int, bool]] = {}
        is_timed, is_past = (self._since, self._until) != (-math.inf, math.inf), False
        for message in reader.read(JOURNAL, stretch.shard, offset, following.offset):
            for output in apply_record(engine, message):
                moment = datetime.fromisoformat(output.time).timestamp() if is_timed else 0
                if (is_past := moment > self._until) or (run is None and is_timed and moment < self._since):
                    continue
                if run is None:
                    run = Replayed(
                        stretch.shard, output.sequence, message.timestamp()[1] / 1000, array("q", [spool.tell()])
                    )
                    self._runs[stretch.shard].append(run)
                if output.topic == COMPACTED:
                    outdated, is_old = latest.get(output.key(), (0, False))
                    if is_old:
                        run.may_be_compacted[outdated] = True
                    latest[output.key()] = len(run.topics), message.timestamp()[1] < compactable_before
                _add(run, output, spool)
            if is_past or (engine.clock > self._until and not engine.is_inside_step):
                is_past = True
                break
        if not is_past and following.sequence > engine.sequence:
            self.problems.show(
                f"extra: shard {stretch.shard} has published {following.sequence} events, "
                f"but the journal gives {engine.sequence}"
            )
        if run and (is_past or following.rules):  # what outdates these lies outside the run
            for place, _ in latest.values():
                run.may_be_compacted[place] = run.written * 1000 < compactable_before

    def _compactable_before(self) -> float:
        admin = self._cluster.admin()
        try:
            [answer] = admin.describe_configs([ConfigResource("topic", self._cluster.topic(COMPACTED))]).values()
            lag_ms = int(answer.result(30)["min.compaction.lag.ms"].value)
        except KafkaException:
            lag_ms = 0
        return time.time() * 1000 - lag_ms

    def _read_outputs(self, reader: Reader, spool: mmap.mmap) -> None:
        earliest = min((run.written for runs in self._runs for run in runs), default=time.time()) - SKEW_SECONDS
        for topic, name in enumerate(OUTPUT_TOPICS):
            self._partitions.append(reader.partition_count(name) if reader.has_topic(name) else 0)
            for partition in range(self._partitions[-1]):
                first, end = reader.bounds(name, partition)[0], reader.end(name, partition)
                start = first if self._since == -math.inf else reader.offset_at(name, partition, earliest)
                start, first_kept = end if start is None else start, dict[int, int]()
                for message in reader.read(name, partition, start, end):
                    if numbered := self._compare(message, topic, spool):
                        first_kept.setdefault(numbered.shard, numbered.sequence)
                if start == first > 0:
                    self._first_kept[topic, partition] = first_kept

    def _compare(self, message: Message, topic: int, spool: mmap.mmap) -> _Numbered | None:
        value, where = message.value() or b"", f"{message.topic()}[{message.partition()}]@{message.offset()}"
        try:
            numbered = msgspec.json.decode(value, type=_Numbered)
        except (ValueError, RecursionError, msgspec.DecodeError):
            numbered = _Numbered(-1, 0)
        if not 0 <= numbered.shard < self._count or numbered.sequence < 1:
            self.problems.show(f"extra: {where} is no event of ours: {value[:200]!r}")
            return None
        for run in self._runs[numbered.shard]:
            if 0 <= (place := numbered.sequence - run.first) < len(run.seen):
                expected = spool[run.starts[place] : run.starts[place + 1]]
                if value != expected or topic != run.topics[place]:
                    self.problems.show(f"differs: {where} is {_text(value)}, but the journal gives {_text(expected)}")
                elif run.seen[place]:
                    self.problems.show(f"repeated: {where} is {_text(value)}")
                else:
                    self.matched += 1
                run.seen[place] = True
                return numbered
        if numbered.sequence > self._committed[numbered.shard][1]:
            self.later += 1
            self._highest[numbered.shard] = max(self._highest[numbered.shard], numbered.sequence)
        return numbered

    def _report_missing(self, spool: mmap.mmap) -> None:
        for run in (run for runs in self._runs for run in runs):
            place = -1
            while (place := run.seen.find(0, place + 1)) >= 0:
                if run.may_be_compacted[place]:
                    self.compacted += 1
                elif self._has_expired(run, place):
                    self.expired += 1
                else:
                    self.problems.show(f"missing: {_text(spool[run.starts[place] : run.starts[place + 1]])}")

    def _has_expired(self, run: Replayed, place: int) -> bool:
        """Whether it lay before the start of its key's partition, at any count of partitions that the topic has had."""
        topic, count = run.topics[place], self._partitions[run.topics[place]]
        partitions = {run.key_hashes[place] % each for each in range(min(self._first_count, count), count + 1)}
        kept = (self._first_kept[topic, each] for each in partitions if (topic, each) in self._first_kept)
        return any(run.first + place < first.get(run.shard, math.inf) for first in kept)

    def summary(self) -> str:
        counts = {
            "outdated ones are compacted away": self.compacted,
            "have expired from their topics": self.expired,
            "were published during the audit": self.later,
            "lie before the journal's retention and were not compared": self.unreplayable,
        }
        parts = [f"{self.matched} events match the journal byte for byte", f"{self.problems.count} do not"]
        return "\n".join(
            ["; ".join(parts + [f"{count} {what}" for what, count in counts.items() if count]), *self.of_other_rules]
        )


def _add(run: Replayed, output: Output, spool: IO[bytes]) -> None:
    run.starts.append(run.starts[-1] + spool.write(encode(output)))
    run.key_hashes.append(zlib.crc32(record_key(output.key())))  # as librdkafka chooses the partition
    run.topics.append(OUTPUT_TOPICS.index(output.topic))
    run.may_be_compacted.append(False)
    run.seen.append(False)


def _describe(stretch: Stretch, following: Stretch) -> str:
    since = f"from {time_text(stretch.clock)} " if stretch.clock else ""
    until = f"until {time_text(following.clock)} " if following.clock < math.inf else ""
    # That release knows of no other, and takes no time limits.
    caveat = ", and disregard what it says of later events" if stretch.rules == 1 and following.rules else ""
    return (
        f"not checked: events {stretch.sequence + 1} to {following.sequence} of shard {stretch.shard} were published "
        f"{since}{until}under rules {stretch.rules}; audit them with release {stretch.release}{caveat}"
    )


def _text(value: bytes) -> str:
    return value[:1000].decode(errors="replace")
