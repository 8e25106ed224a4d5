"""Our topics: how each is kept, and how many partitions it has."""

import time
from collections.abc import Iterable
from dataclasses import replace

import orjson
from confluent_kafka import KafkaException
from confluent_kafka.admin import AdminClient, ClusterMetadata  # type: ignore[attr-defined]
from confluent_kafka.cimpl import NewPartitions

from marginwire_schemas.inputs import INPUT_TOPICS
from marginwire_schemas.outputs import OUTPUT_TOPICS
from marginwire_streams.console.errors import CannotRun
from marginwire_streams.kafka.cluster import Cluster
from marginwire_streams.kafka.keeping import POLICY, RETENTION_BYTES, RETENTION_MS, TIMESTAMPS, UNLIMITED, Keeping
from marginwire_streams.kafka.layout import LAYOUT, record_first_layout, shard_count
from marginwire_streams.kafka.reader import Reader
from marginwire_streams.kafka.replication import brokers_for_new_topics, durability
from marginwire_streams.kafka.retries import CALL_SECONDS, Retries
from marginwire_streams.kafka.topic_checks import check_topics
from marginwire_streams.kafka.topic_creation import Order, create_topics

JOURNAL, SNAPSHOTS = "journal", "snapshots"
ARCHIVE, DAY_CHART = "snapshot-archive", "day-chart"
JOURNAL_RULES, TAKEOVER_SNAPSHOTS = "journal-rules", "takeover-snapshots"
SHARDS_TOPICS = (JOURNAL, SNAPSHOTS, TAKEOVER_SNAPSHOTS, ARCHIVE, DAY_CHART)  # with a partition for each
DEFAULT_SHARDS = 4
INPUT_PARTITIONS = 4
DAY_MS = 86_400_000

_ALERT_OUTBOXES = ("alerts-outbox", "alerts-log-outbox")  # in small segments: only closed ones are compacted
_DELETE, _COMPACT = {POLICY: "delete"}, {POLICY: "compact"}
_FOR_GOOD = Keeping(_DELETE | {RETENTION_MS: UNLIMITED, RETENTION_BYTES: UNLIMITED}, least_retention_ms=None)
_KEEPING = {  # every other topic is kept for good; a shard deletes its own old snapshots
    JOURNAL: replace(_FOR_GOOD, least_retention_ms=DAY_MS),
    ARCHIVE: Keeping(_DELETE, {RETENTION_MS: str(7 * DAY_MS)}, is_dispensable=True),
    DAY_CHART: Keeping(_DELETE, {RETENTION_MS: str(DAY_MS), "segment.ms": str(DAY_MS // 4)}, is_dispensable=True),
    **dict.fromkeys(INPUT_TOPICS, Keeping(_DELETE, {RETENTION_MS: str(30 * DAY_MS), TIMESTAMPS: "LogAppendTime"})),
    **dict.fromkeys(OUTPUT_TOPICS, replace(_FOR_GOOD, least_retention_ms=0)),
    "requirements": Keeping(_COMPACT, {"min.compaction.lag.ms": str(DAY_MS)}),
    **dict.fromkeys(_ALERT_OUTBOXES, Keeping(_COMPACT, {"segment.bytes": str(4 * 2**20)})),
}


def is_embedded(metadata: ClusterMetadata) -> bool:
    return str(metadata.cluster_id).startswith("mockCluster")


def create_missing(
    cluster: Cluster, partitions: dict[str, int], replication_factor: int | None = None
) -> dict[str, int]:
    """Return each topic's real number of partitions, once all have a leader."""
    admin, metadata = cluster.connect()
    missing = {name: count for name, count in partitions.items() if cluster.topic(name) not in metadata.topics}
    if is_embedded(metadata):
        for name in missing:  # it has no CreateTopics, and makes a topic when asked about it
            admin.list_topics(cluster.topic(name), timeout=5)
    elif missing:
        is_first = cluster.topic(LAYOUT) not in metadata.topics
        brokers = replication_factor or brokers_for_new_topics(cluster, admin, metadata, is_first=is_first)
        orders = [Order(cluster.topic(name), count, _KEEPING.get(name, _FOR_GOOD)) for name, count in missing.items()]
        create_topics(admin, orders, *durability(brokers, replication_factor))
    for _ in range(300):
        topics = {name: metadata.topics.get(cluster.topic(name)) for name in partitions}
        counts = {name: len(topic.partitions) for name, topic in topics.items() if topic and topic.error is None}
        if len(counts) == len(partitions) and all(counts.values()):
            return counts
        time.sleep(0.1)
        metadata = _metadata(admin)
    raise CannotRun(f"the topics {cluster.prefix}* did not become ready within 30 seconds")


def add_partitions(cluster: Cluster, shards: int) -> None:
    """The output topics stay as they are, so that each key stays in its partition."""
    admin, counts = cluster.admin(), create_missing(cluster, dict.fromkeys(SHARDS_TOPICS, shards))
    more = [NewPartitions(cluster.topic(name), shards) for name, count in counts.items() if count < shards]
    for topic, future in admin.create_partitions(more, operation_timeout=30).items() if more else ():
        try:
            future.result()
        except KafkaException as failure:
            raise CannotRun(f"cannot add partitions to {topic}: {failure.args[0].str()}") from None
    for _ in range(300):
        topics = _metadata(admin).topics
        partitions = (topics[cluster.topic(name)].partitions.values() for name in SHARDS_TOPICS)
        if all(sum(each.leader >= 0 for each in own) >= shards for own in partitions):
            return
        time.sleep(0.1)
    raise CannotRun("the new partitions did not become ready within 30 seconds")


def _metadata(admin: AdminClient) -> ClusterMetadata:
    return Retries().retry("list the topics", lambda: admin.list_topics(timeout=CALL_SECONDS))


def _check_existing(cluster: Cluster, names: Iterable[str], replication_factor: int | None) -> None:
    admin, metadata = cluster.connect()
    if not is_embedded(metadata):
        topics = {cluster.topic(name): _KEEPING.get(name, _FOR_GOOD) for name in names}
        check_topics(cluster, admin, metadata, topics, replication_factor)


def create_inputs(cluster: Cluster, replication_factor: int | None = None) -> None:
    create_missing(cluster, dict.fromkeys(INPUT_TOPICS, INPUT_PARTITIONS), replication_factor)


def create_all(cluster: Cluster, shards: int | None, replication_factor: int | None = None) -> int:
    """Return the number of shards. A topic may have more partitions than that."""
    first = {LAYOUT: 1, JOURNAL_RULES: 1, JOURNAL: shards or DEFAULT_SHARDS}
    first |= dict.fromkeys(INPUT_TOPICS, INPUT_PARTITIONS)
    per_shard = (*SHARDS_TOPICS[1:], *OUTPUT_TOPICS)
    _check_existing(cluster, (*first, *per_shard, *_ALERT_OUTBOXES), replication_factor)
    partitions = create_missing(cluster, first, replication_factor)[JOURNAL]
    fixed = shard_count(cluster) or record_first_layout(cluster, _unrecorded_shard_count(cluster, partitions, shards))
    why = "Members are assigned to shards by that number, so another would lose their positions"
    if shards not in (None, fixed):
        raise CannotRun(
            f"--shards is {shards}, but {cluster.prefix}* has {fixed}. {why}. "
            "Leave --shards out, or stop the service and run `marginwire reshard`"
        )
    others = create_missing(cluster, dict.fromkeys(per_shard, fixed), replication_factor)
    for name, count in ({JOURNAL: partitions} | others).items():
        if count < fixed and (name == JOURNAL or name not in _KEEPING):
            raise CannotRun(
                f"{cluster.topic(name)} has {count} partitions, but the shard count was fixed at {fixed}. {why}"
            )
    return fixed


def _unrecorded_shard_count(cluster: Cluster, partitions: int, asked: int | None) -> int:
    """If the journal has outlived its layout. The partitions in use tell, as market data goes to every shard."""
    with Reader(cluster) as reader:
        counts = [orjson.loads(each.value() or b"{}").get("shards") for each in reader.read(JOURNAL_RULES, 0)]
        if resharded := [each for each in counts if each]:
            return int(resharded[-1])
        in_use = next((each + 1 for each in reversed(range(partitions)) if reader.bounds(JOURNAL, each)[1]), None)
    return in_use or min(partitions, asked or partitions)
