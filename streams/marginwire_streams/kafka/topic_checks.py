"""Whether topics that exist already can be trusted with the book."""

import logging
import time
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from confluent_kafka import KafkaError
from confluent_kafka.admin import AdminClient, ClusterMetadata, ConfigSource  # type: ignore[attr-defined]

from marginwire_streams.console.errors import CannotRun
from marginwire_streams.kafka.cluster import Cluster
from marginwire_streams.kafka.keeping import (
    IN_SYNC,
    POLICY,
    RETENTION_BYTES,
    RETENTION_MS,
    TIMESTAMPS,
    UNCLEAN,
    UNLIMITED,
    Described,
    Keeping,
    describe,
    value_of,
)
from marginwire_streams.kafka.replication import SOUND_REPLICAS, durability, known_brokers
from marginwire_streams.kafka.retries import REFUSALS

MOST_NAMED = 3
MOST_ATTEMPTS = 3

log = logging.getLogger(__name__)


class Finding(NamedTuple):
    text: str
    is_grave: bool


def check_topics(
    cluster: Cluster,
    admin: AdminClient,
    metadata: ClusterMetadata,
    topics: Mapping[str, Keeping],
    replication_factor: int | None,
) -> None:
    """Refuses at a grave finding. Otherwise it warns once of each, naming all the topics that have it."""
    existing = [topic for topic in topics if topic in metadata.topics and metadata.topics[topic].partitions]
    if not existing:
        return
    brokers, described = known_brokers(cluster, admin, metadata), _describe_patiently(cluster, existing)
    found = defaultdict(list)
    for topic in existing:
        replicas = min(len(each.replicas) for each in metadata.topics[topic].partitions.values())
        findings, settings = list(_of_replicas(replicas, brokers, replication_factor)), described[topic]
        if isinstance(settings, KafkaError):
            why = f"Kafka does not show the settings ({settings.name()}), so they were not checked"
            findings.append(Finding(why, is_grave=False))
        else:
            findings += _of_acknowledgement(settings, replicas, replication_factor)
            findings += _of_records(settings, topics[topic])
        for text, is_grave in findings:
            found[Finding(text, is_grave and not topics[topic].is_dispensable)].append(topic)
    for finding, names in found.items():
        if finding.is_grave:
            more = f" and {len(names) - MOST_NAMED} more" if len(names) > MOST_NAMED else ""
            raise CannotRun(f"{', '.join(names[:MOST_NAMED])}{more}: {finding.text}")
    for finding, names in found.items():
        log.warning("%s: %s", ", ".join(names), finding.text)


def _describe_patiently(cluster: Cluster, topics: list[str]) -> dict[str, Described | KafkaError]:
    """A request may go to a broker that has just died, or that has not yet heard of a new topic."""
    described = describe(cluster.admin(), topics)
    for _ in range(MOST_ATTEMPTS - 1):
        errors = {topic: each for topic, each in described.items() if isinstance(each, KafkaError)}
        if again := [topic for topic, error in errors.items() if error.code() not in REFUSALS]:
            time.sleep(0.2)
            described |= describe(cluster.admin(), again)  # a client keeps to the broker that it first chose
    return described


def _of_replicas(replicas: int, brokers: int, chosen: int | None) -> Iterator[Finding]:
    if replicas >= SOUND_REPLICAS:
        return
    text = f"a replication factor of {replicas} cannot survive the loss of a broker"
    if replicas < min(brokers, chosen or brokers):
        yield Finding(f"{text}. Raise it to {brokers}, or accept it with --replication-factor {replicas}", True)
    else:
        yield Finding(text, False)


def _of_acknowledgement(settings: Described, replicas: int, chosen: int | None) -> Iterator[Finding]:
    if replicas == 1:
        return
    is_grave = chosen is None or chosen >= SOUND_REPLICAS
    way_out = f", or accept that with --replication-factor {SOUND_REPLICAS - 1}" if is_grave else ""
    _, wanted = durability(replicas, replicas)
    in_sync, loses = int(value_of(settings, IN_SYNC) or wanted), "can lose records that Kafka has acknowledged"
    if in_sync < 2:
        yield Finding(f"{IN_SYNC}={in_sync} {loses}. Set it to {wanted}{way_out}", is_grave)
    elif in_sync > wanted:
        yield Finding(f"{IN_SYNC}={in_sync} stops writes when a broker is down. Set it to {wanted}{way_out}", is_grave)
    if value_of(settings, UNCLEAN) == "true":
        yield Finding(f"{UNCLEAN}=true {loses}. Set it to false{way_out}", is_grave)


def _of_records(settings: Described, keeping: Keeping) -> Iterator[Finding]:
    policy = value_of(settings, POLICY) or ""
    if "compact" in policy and keeping.wanted(POLICY) == "delete":
        yield Finding(f"{POLICY}={policy} would remove records that are still needed. Set it to delete", True)
    if "delete" in policy:
        yield from _of_retention(settings, keeping, RETENTION_MS)
        yield from _of_retention(settings, keeping, RETENTION_BYTES)
    if (wanted := keeping.wanted(TIMESTAMPS)) and value_of(settings, TIMESTAMPS) != wanted:
        yield Finding(f"the order after an outage rests on the producers' clocks. Set {TIMESTAMPS}={wanted}", False)


def _of_retention(settings: Described, keeping: Keeping, name: str) -> Iterator[Finding]:
    limit, wanted = int(value_of(settings, name) or UNLIMITED), int(keeping.wanted(name) or UNLIMITED)
    if limit < 0 or 0 <= wanted <= limit:
        return
    least = keeping.least_retention_ms
    is_own = ConfigSource(settings[name].source) is ConfigSource.DYNAMIC_TOPIC_CONFIG  # a default is nobody's choice
    if least == 0 or (least is not None and is_own and (name == RETENTION_BYTES or limit >= least)):
        yield Finding(f"{name}={limit} deletes old records, where a new topic would get {wanted}", False)
    else:
        yield Finding(f"{name}={limit} would delete records that a recovery needs. Set it to {wanted}", True)
