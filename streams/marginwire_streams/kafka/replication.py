"""How many replicas the cluster could hold. Its metadata lists only the brokers that are up."""

import logging
from dataclasses import replace

from confluent_kafka import KafkaException
from confluent_kafka.admin import AdminClient, ClusterMetadata  # type: ignore[attr-defined]
from confluent_kafka.cimpl import NewTopic

from marginwire_streams.console.errors import CannotRun
from marginwire_streams.kafka.cluster import Cluster

SOUND_REPLICAS = 3  # the fewest with which the loss of a broker neither loses records nor stops writes
ANSWER_SECONDS = 3

log = logging.getLogger(__name__)


def durability(brokers: int, replication_factor: int | None) -> tuple[int, int]:
    """The replication factor and min.insync.replicas: an acknowledged record survives the loss of a broker."""
    replicas = replication_factor or min(SOUND_REPLICAS, brokers)
    return replicas, min(replicas, max(2, replicas - 1))


def known_brokers(cluster: Cluster, admin: AdminClient, metadata: ClusterMetadata) -> int:
    """Up or down, and counted no further than SOUND_REPLICAS."""
    partitions = (each for topic in metadata.topics.values() for each in topic.partitions.values())
    named = len(set(metadata.brokers).union(*(each.replicas for each in partitions)))
    more = (count for count in range(SOUND_REPLICAS, named, -1) if _would_place(cluster, admin, count))
    return next(more, min(named, SOUND_REPLICAS))


def brokers_for_new_topics(cluster: Cluster, admin: AdminClient, metadata: ClusterMetadata, *, is_first: bool) -> int:
    """Refuses a first start while a broker is down. A book that exists must go on, so it gets the replicas anyway."""
    up, brokers = len(metadata.brokers), known_brokers(cluster, admin, metadata)
    if is_first and brokers < SOUND_REPLICAS:  # Kafka may not know of a broker that has never started
        brokers = max(brokers, min(up + _silent_addresses(cluster, metadata), SOUND_REPLICAS))
    if up < brokers and is_first:
        raise CannotRun(
            f"only {up} of at least {brokers} brokers can be reached, and topics made on so few could not survive a "
            f"failure. Start the rest, or accept that with `marginwire serve --replication-factor {up}`"
        )
    if up < brokers:
        log.warning("a broker is down, so new topics have a replica that is out of sync until it is back")
    return brokers


def _would_place(cluster: Cluster, admin: AdminClient, replicas: int) -> bool:
    """A KRaft controller counts every broker that has registered, down or not. Nothing is created."""
    trial = NewTopic(cluster.topic("replica-trial"), 1, replicas)
    [outcome] = admin.create_topics([trial], validate_only=True, request_timeout=10).values()
    return outcome.exception() is None


def _silent_addresses(cluster: Cluster, metadata: ClusterMetadata) -> int:
    """In --brokers. Each is asked, because several may be names of one broker."""
    given = {each.strip().rpartition("://")[2] for each in cluster.brokers.split(",")} - {""}
    if len(given) <= len(metadata.brokers):
        return 0
    silent = 0
    for address in given - {f"{broker.host}:{broker.port}" for broker in metadata.brokers.values()}:
        try:
            replace(cluster, brokers=address).admin({"log_level": 0}).list_topics(timeout=ANSWER_SECONDS)
        except KafkaException:
            silent += 1
    return silent
