"""How a topic must keep its records, and what Kafka says that it does."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from confluent_kafka import KafkaError, KafkaException
from confluent_kafka.admin import AdminClient, ConfigEntry, ConfigResource  # type: ignore[attr-defined]

IN_SYNC, UNCLEAN = "min.insync.replicas", "unclean.leader.election.enable"
POLICY, TIMESTAMPS = "cleanup.policy", "message.timestamp.type"
RETENTION_MS, RETENTION_BYTES = "retention.ms", "retention.bytes"
UNLIMITED = "-1"

Described = Mapping[str, ConfigEntry]


@dataclass(frozen=True)
class Keeping:
    needed: Mapping[str, str]
    optional: Mapping[str, str] = field(default_factory=dict)
    least_retention_ms: int | None = 0  # that an operator may choose: 0 for any, None if nothing may expire
    is_dispensable: bool = False  # its loss costs no margin, money or alert

    def wanted(self, setting: str) -> str | None:
        return self.needed.get(setting, self.optional.get(setting))


def describe(admin: AdminClient, topics: Iterable[str]) -> dict[str, Described | KafkaError]:
    """Each topic's settings, or why Kafka does not tell."""
    resources = [ConfigResource(ConfigResource.Type.TOPIC, topic) for topic in topics]
    found: dict[str, Described | KafkaError] = {}
    for resource, future in admin.describe_configs(resources, request_timeout=10).items():
        try:
            found[resource.name] = future.result()
        except KafkaException as error:
            found[resource.name] = error.args[0]
    return found


def value_of(settings: Described, name: str) -> str | None:
    """None if this Kafka does not show it."""
    value = settings[name].value if name in settings else None
    return None if value is None else str(value)
