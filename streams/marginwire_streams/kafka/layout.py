"""How many shards a book has, and has had. The first record fixes that, and only `reshard` writes later ones."""

import math

import msgspec

from marginwire_streams.console.errors import CannotRun
from marginwire_streams.kafka.cluster import Cluster
from marginwire_streams.kafka.reader import Reader
from marginwire_streams.kafka.retries import Retries

LAYOUT = "layout"
LAYOUT_VERSION = 1


class Layout(msgspec.Struct, omit_defaults=True):
    version: int
    shards: int
    since: float = -math.inf  # the book's clock, if it was resharded to this


def layouts(cluster: Cluster, retries: Retries | None = None) -> list[Layout]:
    """Oldest first. Workers that start together may each write a first one, and the earliest counts."""
    with Reader(cluster, retries) as reader:
        records = [message.value() or b"" for message in reader.read(LAYOUT, 0)]
    try:
        found = [msgspec.json.decode(each, type=Layout) for each in records]
        if all(each.version == LAYOUT_VERSION for each in found):
            return found[:1] + [each for each in found[1:] if each.since > -math.inf]
    except msgspec.DecodeError:
        pass
    raise CannotRun(
        f"{cluster.topic(LAYOUT)} is not in format {LAYOUT_VERSION}: a later release or another program wrote it"
    )


def shard_count(cluster: Cluster, retries: Retries | None = None) -> int | None:
    return found[-1].shards if (found := layouts(cluster, retries)) else None


def existing_layouts(cluster: Cluster) -> list[Layout]:
    _, metadata = cluster.connect()
    if cluster.topic(LAYOUT) not in metadata.topics or not (found := layouts(cluster)):
        raise CannotRun(f"no service has run on {cluster.brokers} with the prefix {cluster.prefix!r}")
    return found


def require_shards(cluster: Cluster, shards: int, retries: Retries) -> None:
    """A role that was started before a resharding would look for members in the wrong shards."""
    if (now := shard_count(cluster, retries)) not in (None, shards):
        raise CannotRun(f"the book has gone from {shards} shards to {now} since this worker started; start it again")


def record_first_layout(cluster: Cluster, shards: int) -> int:
    producer = cluster.producer()
    producer.produce(cluster.topic(LAYOUT), msgspec.json.encode(Layout(LAYOUT_VERSION, shards)), partition=0)
    producer.flush(30)
    if (recorded := shard_count(cluster)) is None:
        raise CannotRun(f"cannot write to {cluster.topic(LAYOUT)}")
    return recorded
