"""Which rules were in force over each stretch of a shard's journal.

A worker that takes a shard over from other rules writes a record here, in one transaction with the shard's offset, and
so does `reshard`. It names the snapshot that the new stretch starts from, which is kept for good: no replay could give
that state again.
"""

from importlib.metadata import version

import msgspec

from marginwire_models.engine.engine import Engine
from marginwire_models.rules import RULES_VERSION
from marginwire_streams.console.errors import CannotRun
from marginwire_streams.journal.snapshots import newest_first
from marginwire_streams.kafka.cluster import Cluster
from marginwire_streams.kafka.reader import Reader
from marginwire_streams.kafka.topics import JOURNAL_RULES, TAKEOVER_SNAPSHOTS
from marginwire_streams.kafka.transactions import Record

STRETCH_VERSION = 1


class Stretch(msgspec.Struct, frozen=True):
    shard: int
    rules: int
    release: str
    offset: int = 0  # of its first journal record
    sequence: int = 0  # of the last event before it
    clock: float = 0.0
    snapshot_end: int | None = None  # the offset after its snapshot's last chunk; None if it starts from nothing
    version: int = STRETCH_VERSION
    shards: int | None = None  # in all, if a resharding began it

    @classmethod
    def of_this_release(cls, shard: int) -> "Stretch":
        return cls(shard, RULES_VERSION, version("marginwire"))

    def record(self, cluster: Cluster) -> Record:
        return cluster.topic(JOURNAL_RULES), msgspec.json.encode(self), None, 0


def stretches_of(reader: Reader, shard: int) -> list[Stretch]:
    """Oldest first. The journal starts under the rules of release 0.1, which wrote no such record."""
    stretches = [Stretch(shard, 1, "0.1.0")]
    for message in reader.read_whole(JOURNAL_RULES, 0) if reader.has_topic(JOURNAL_RULES) else ():
        try:
            stretch = msgspec.json.decode(message.value() or b"", type=Stretch)
        except msgspec.DecodeError:
            stretch = None
        if stretch is None or stretch.version != STRETCH_VERSION:
            raise CannotRun(
                f"record {message.offset()} of {message.topic()} is not in format {STRETCH_VERSION}: a later release "
                "or another program wrote it"
            )
        if stretch.shard == shard:
            stretches.append(stretch)
    return stretches


def first_state(reader: Reader, stretch: Stretch) -> Engine:
    if stretch.snapshot_end is None:
        return Engine(stretch.shard)
    found = next(newest_first(reader, stretch.shard, [], TAKEOVER_SNAPSHOTS, stretch.snapshot_end), None)
    if found is None or found.journal_offset != stretch.offset:
        raise CannotRun(f"the snapshot that release {stretch.release} took shard {stretch.shard} over with is lost")
    return Engine.restore(found.state)
