"""Our topics: created when missing, and checked against the shard count that they were made for."""

import logging
import time

import orjson
from confluent_kafka import KafkaError, KafkaException
from confluent_kafka.admin import AdminClient, ClusterMetadata  # type: ignore[attr-defined]
from confluent_kafka.cimpl import NewTopic

from marginwire_schemas.inputs import INPUT_TOPICS
from marginwire_schemas.outputs import OUTPUT_TOPICS
from marginwire_streams.console.errors import CannotRun
from marginwire_streams.kafka.cluster import Cluster
from marginwire_streams.kafka.reader import Reader

JOURNAL, SNAPSHOTS, LAYOUT = "journal", "snapshots", "layout"
ARCHIVE, DAY_CHART = "snapshot-archive", "day-chart"
JOURNAL_RULES, TAKEOVER_SNAPSHOTS = "journal-rules", "takeover-snapshots"
LAYOUT_VERSION = 1
DEFAULT_SHARDS = 4
INPUT_PARTITIONS = 4
DAY_MS = 86_400_000

_ALERT_OUTBOXES = ("alerts-outbox", "alerts-log-outbox")  # in small segments: only closed ones are compacted
_KEPT = {"cleanup.policy": "delete", "retention.ms": "-1", "retention.bytes": "-1"}
_CONFIGS = {  # every other topic is kept for good; a shard deletes its own old snapshots
    ARCHIVE: {"cleanup.policy": "delete", "retention.ms": str(7 * DAY_MS)},
    DAY_CHART: {"cleanup.policy": "delete", "retention.ms": str(DAY_MS), "segment.ms": str(DAY_MS // 4)},
    "requirements": {"cleanup.policy": "compact", "min.compaction.lag.ms": str(DAY_MS)},
    **{name: {"cleanup.policy": "compact", "segment.bytes": str(4 * 2**20)} for name in _ALERT_OUTBOXES},
    **{name: {"cleanup.policy": "delete", "retention.ms": str(30 * DAY_MS)} for name in INPUT_TOPICS},
}

log = logging.getLogger(__name__)


def is_embedded(metadata: ClusterMetadata) -> bool:
    return str(metadata.cluster_id).startswith("mockCluster")


def durability(brokers: int, replication_factor: int | None) -> tuple[int, int]:
    """The replication factor and min.insync.replicas: an acknowledged record survives the loss of a broker."""
    replicas = replication_factor or min(3, brokers)
    return replicas, min(replicas, max(2, replicas - 1))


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
        _create(cluster, admin, missing, *durability(len(metadata.brokers), replication_factor))
    for _ in range(300):
        topics = {name: metadata.topics.get(cluster.topic(name)) for name in partitions}
        counts = {name: len(topic.partitions) for name, topic in topics.items() if topic and topic.error is None}
        if len(counts) == len(partitions) and all(counts.values()):
            return counts
        time.sleep(0.1)
        metadata = admin.list_topics(timeout=10)
    raise CannotRun(f"the topics {cluster.prefix}* did not become ready within 30 seconds")


def _create(cluster: Cluster, admin: AdminClient, partitions: dict[str, int], replicas: int, in_sync: int) -> None:
    if replicas == 1:
        log.warning("new topics have one replica: the loss of the broker's disk loses them")
    common = {"min.insync.replicas": str(in_sync), "unclean.leader.election.enable": "false"}
    topics = [
        NewTopic(cluster.topic(name), count, replicas, config=common | _CONFIGS.get(name, _KEPT))
        for name, count in partitions.items()
    ]
    for name, future in admin.create_topics(topics, request_timeout=30, operation_timeout=30).items():
        try:
            future.result()
        except KafkaException as error:
            if error.args[0].code() != KafkaError.TOPIC_ALREADY_EXISTS:  # another worker was first
                raise CannotRun(f"cannot create topic {name}: {error.args[0].str()}") from None


def create_inputs(cluster: Cluster, replication_factor: int | None = None) -> None:
    create_missing(cluster, dict.fromkeys(INPUT_TOPICS, INPUT_PARTITIONS), replication_factor)


def create_all(cluster: Cluster, shards: int | None, replication_factor: int | None = None) -> int:
    """Return the number of shards."""
    first = {LAYOUT: 1, JOURNAL_RULES: 1, JOURNAL: shards or DEFAULT_SHARDS} | dict.fromkeys(
        INPUT_TOPICS, INPUT_PARTITIONS
    )
    partitions = create_missing(cluster, first, replication_factor)[JOURNAL]
    fixed = shard_count(cluster) or _record_layout(cluster, partitions)
    why = "Members are assigned to shards by that number, so another would lose their positions"
    if shards not in (None, fixed):
        raise CannotRun(
            f"--shards is {shards}, but {cluster.prefix}* was created with {fixed}. {why}. "
            "Leave --shards out, or start a new book under another --prefix"
        )
    others = create_missing(
        cluster,
        dict.fromkeys((SNAPSHOTS, TAKEOVER_SNAPSHOTS, ARCHIVE, DAY_CHART, *OUTPUT_TOPICS), fixed),
        replication_factor,
    )
    if partitions != fixed or others[SNAPSHOTS] < fixed:
        counts = (
            f"{cluster.topic(JOURNAL)} has {partitions} partitions and {cluster.topic(SNAPSHOTS)} {others[SNAPSHOTS]}"
        )
        raise CannotRun(f"{counts}, but the shard count was fixed at {fixed}. {why}")
    return fixed


def shard_count(cluster: Cluster) -> int | None:
    """From the layout's first record, so that workers that start together agree."""
    with Reader(cluster) as reader:
        first = next(reader.read(LAYOUT, 0), None)
    if first is None:
        return None
    try:
        layout = orjson.loads(first.value() or b"")
        if layout["version"] == LAYOUT_VERSION:
            return int(layout["shards"])
    except (ValueError, KeyError, TypeError):
        pass
    raise CannotRun(
        f"{cluster.topic(LAYOUT)} is not in format {LAYOUT_VERSION}: a later release or another program wrote it"
    )


def existing_shard_count(cluster: Cluster) -> int:
    _, metadata = cluster.connect()
    if cluster.topic(LAYOUT) not in metadata.topics or not (shards := shard_count(cluster)):
        raise CannotRun(f"no service has run on {cluster.brokers} with the prefix {cluster.prefix!r}")
    return shards


def _record_layout(cluster: Cluster, shards: int) -> int:
    producer = cluster.producer()
    producer.produce(cluster.topic(LAYOUT), orjson.dumps({"version": LAYOUT_VERSION, "shards": shards}), partition=0)
    producer.flush(30)
    recorded = shard_count(cluster)
    if recorded is None:
        raise CannotRun(f"cannot write to {cluster.topic(LAYOUT)}")
    return recorded
