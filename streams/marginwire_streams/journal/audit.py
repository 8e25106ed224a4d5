"""`marginwire audit`: the journal replayed, and compared with what was published, byte for byte."""

import mmap
import tempfile
import time
from array import array
from dataclasses import dataclass, field
from typing import IO

import msgspec
from confluent_kafka import KafkaException, Message, TopicPartition
from confluent_kafka.admin import ConfigResource, OffsetSpec  # type: ignore[attr-defined]

from marginwire_schemas.codec import encode
from marginwire_schemas.outputs import OUTPUT_TOPICS
from marginwire_streams.console.errors import CannotRun
from marginwire_streams.console.problems import Problems
from marginwire_streams.journal.recovery import apply_record
from marginwire_streams.journal.states import committed_offsets, earliest_state
from marginwire_streams.kafka.cluster import Cluster
from marginwire_streams.kafka.reader import Reader
from marginwire_streams.kafka.topics import JOURNAL, existing_shard_count

COMPACTED = "requirements"


class _Numbered(msgspec.Struct):
    shard: int
    sequence: int


@dataclass
class Replayed:
    """One shard's outputs. Their bytes lie in a spool file, so that an audit needs little memory."""

    first: int  # sequence number
    starts: "array[int]"
    topics: bytearray = field(default_factory=bytearray)
    seen: bytearray = field(default_factory=bytearray)
    may_be_compacted: bytearray = field(default_factory=bytearray)


class Audit:
    def __init__(self, cluster: Cluster) -> None:
        self.problems = Problems()
        self.matched = self.compacted = self.later = 0
        self.shards: list[Replayed] = []
        self._cluster = cluster
        self._count = existing_shard_count(cluster)
        self._admin = cluster.admin()

    def run(self) -> None:
        with tempfile.TemporaryFile() as spool, Reader(self._cluster) as reader:
            spool.write(b"\n")  # an empty file cannot be mapped
            for shard, (offset, _) in enumerate(committed_offsets(self._cluster, self._count)):
                self.shards.append(self._replay(reader, shard, offset, spool))
            spool.flush()
            ends = self._ends()
            # A running service goes on publishing; these counts cover everything that lies before `ends`.
            with mmap.mmap(spool.fileno(), 0) as replayed:
                highest = [0] * self._count
                for (name, partition), end in ends.items():
                    for message in reader.read(name, partition, None, end):
                        self._compare(message, OUTPUT_TOPICS.index(name), replayed, highest)
                self._report_missing(replayed)
        for shard, (_, published) in enumerate(committed_offsets(self._cluster, self._count)):
            if highest[shard] > published:
                self.problems.show(
                    f"extra: shard {shard} has committed {published} events, but {highest[shard]} is there"
                )
        self.problems.finish()

    def _replay(self, reader: Reader, shard: int, committed: int, spool: IO[bytes]) -> Replayed:
        engine, offset = earliest_state(reader, shard)
        replayed, compactable_before = (
            Replayed(engine.sequence + 1, array("q", [spool.tell()])),
            self._compactable_before(),
        )
        latest: dict[tuple[str, ...], tuple[int, bool]] = {}
        for message in reader.read(JOURNAL, shard, offset, committed):
            for output in apply_record(engine, message):
                replayed.starts.append(replayed.starts[-1] + spool.write(encode(output)))
                if output.topic == COMPACTED:
                    outdated, is_old = latest.get(output.key(), (0, False))
                    if is_old:
                        replayed.may_be_compacted[outdated] = True
                    latest[output.key()] = len(replayed.topics), message.timestamp()[1] < compactable_before
                replayed.topics.append(OUTPUT_TOPICS.index(output.topic))
                replayed.may_be_compacted.append(False)
        replayed.seen = bytearray(len(replayed.topics))
        return replayed

    def _compactable_before(self) -> float:
        try:
            [answer] = self._admin.describe_configs([ConfigResource("topic", self._cluster.topic(COMPACTED))]).values()
            lag_ms = int(answer.result(30)["min.compaction.lag.ms"].value)
        except KafkaException:
            lag_ms = 0
        return time.time() * 1000 - lag_ms

    def _ends(self) -> dict[tuple[str, int], int]:
        """High watermarks: reading up to them waits for open transactions, which committed events may lie behind."""
        try:
            topics = self._admin.list_topics(timeout=30).topics
            names = {self._cluster.topic(name): name for name in OUTPUT_TOPICS if self._cluster.topic(name) in topics}
            latest = OffsetSpec.latest()  # type: ignore[no-untyped-call]
            wanted = {TopicPartition(name, each): latest for name in names for each in topics[name].partitions}
            answers = self._admin.list_offsets(wanted, request_timeout=30)
            return {(names[each.topic], each.partition): answer.result().offset for each, answer in answers.items()}
        except KafkaException as failure:
            raise CannotRun(f"cannot list the output topics: {failure.args[0].str()}") from None

    def _compare(self, message: Message, topic: int, spool: mmap.mmap, highest: list[int]) -> None:
        value, where = message.value() or b"", f"{message.topic()}[{message.partition()}]@{message.offset()}"
        try:
            numbered = msgspec.json.decode(value, type=_Numbered)
        except (ValueError, RecursionError, msgspec.DecodeError):
            numbered = _Numbered(-1, 0)
        if not 0 <= numbered.shard < self._count or numbered.sequence < 1:
            self.problems.show(f"extra: {where} is no event of ours: {value[:200]!r}")
            return
        shard = self.shards[numbered.shard]
        place = numbered.sequence - shard.first
        if place >= len(shard.seen):
            self.later += 1
            highest[numbered.shard] = max(highest[numbered.shard], numbered.sequence)
        elif place >= 0:
            expected = spool[shard.starts[place] : shard.starts[place + 1]]
            if value != expected or topic != shard.topics[place]:
                self.problems.show(f"differs: {where} is {_text(value)}, but the journal gives {_text(expected)}")
            elif shard.seen[place]:
                self.problems.show(f"repeated: {where} is {_text(value)}")
            else:
                self.matched += 1
            shard.seen[place] = True

    def _report_missing(self, spool: mmap.mmap) -> None:
        for shard in self.shards:
            place = -1
            while (place := shard.seen.find(0, place + 1)) >= 0:
                if shard.may_be_compacted[place]:
                    self.compacted += 1
                else:
                    self.problems.show(f"missing: {_text(spool[shard.starts[place] : shard.starts[place + 1]])}")

    def summary(self) -> str:
        parts = [f"{self.matched} events match the journal byte for byte", f"{self.problems.count} do not"]
        if self.compacted:
            parts.append(f"{self.compacted} outdated ones are compacted away")
        if self.later:
            parts.append(f"{self.later} were published during the audit")
        if earlier := sum(shard.first - 1 for shard in self.shards):
            parts.append(f"{earlier} lie before the journal's retention and were not compared")
        return "; ".join(parts)


def _text(value: bytes) -> str:
    return value[:1000].decode(errors="replace")
