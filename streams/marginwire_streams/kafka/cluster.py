"""Where Kafka is, and how our clients are set up."""

import logging
import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from confluent_kafka import Consumer, KafkaError, KafkaException, Producer
from confluent_kafka.admin import AdminClient, ClusterMetadata  # type: ignore[attr-defined]

from marginwire_streams.console.errors import CannotRun
from marginwire_streams.console.logs import redacted

ENVIRONMENT_PREFIX = "MARGINWIRE_KAFKA_"
CONNECT_SECONDS = 10

# The guarantees rest on these.
RESERVED = {
    *("acks", "request.required.acks", "enable.idempotence", "transactional.id", "isolation.level"),
    *("group.id", "group.protocol", "partition.assignment.strategy", "auto.offset.reset"),
    *("enable.auto.commit", "enable.auto.offset.store", "enable.partition.eof", "allow.auto.create.topics"),
    *("bootstrap.servers", "metadata.broker.list"),
}
_SECRET = re.compile(r"password|secret|passphrase|key\.pem|jaas|oauthbearer\.config|token$")
_COMMON = {
    "client.id": "marginwire",
    "socket.nagle.disable": True,
    "reconnect.backoff.max.ms": 1000,
    "topic.metadata.refresh.interval.ms": 3000,  # a frozen broker closes no connection: this finds its successor
    "metadata.max.age.ms": 900_000,
}
_PRODUCER = {
    "enable.idempotence": True,
    "compression.type": "lz4",
    "linger.ms": 5,
    "retry.backoff.ms": 5,
    "queue.buffering.max.messages": 500_000,
    "queue.buffering.max.kbytes": 128 * 1024,
}
_CONSUMER = {
    "isolation.level": "read_committed",
    "enable.auto.commit": False,
    "enable.auto.offset.store": False,
    "auto.offset.reset": "error",
    "fetch.wait.max.ms": 100,
    "fetch.queue.backoff.ms": 10,
    "queued.max.messages.kbytes": 32 * 1024,
    "socket.timeout.ms": 10_000,  # a partition moves to its new leader only when the fetch from the old one has ended
    "session.timeout.ms": 10_000,
    "heartbeat.interval.ms": 500,
}

_client_log = logging.getLogger("librdkafka")
_client_log.addHandler(logging.NullHandler())
_client_log.addFilter(lambda record: "CONFWARN" not in record.getMessage())  # one file serves every kind of client


@dataclass(frozen=True)
class Cluster:
    brokers: str
    prefix: str = "margin."
    client: dict[str, str] = field(default_factory=dict, repr=False)
    is_embedded: bool = False  # the demo's broker

    @classmethod
    def configured(cls, brokers: str, prefix: str, config_file: str | None) -> "Cluster":
        if not re.fullmatch(r"[\w.-]{0,200}", prefix, re.ASCII):
            raise CannotRun("--prefix may hold only letters, digits, dots, hyphens and underscores")
        client = _read_properties(config_file) if config_file else {}
        for name, value in os.environ.items():
            if name.startswith(ENVIRONMENT_PREFIX):
                client[_setting_name(name.removeprefix(ENVIRONMENT_PREFIX))] = value
        if reserved := sorted(RESERVED & client.keys()):
            raise CannotRun(f"the client setting {reserved[0]} is marginwire's own, and cannot be changed")
        return cls(brokers, prefix, client)

    @property
    def secrets(self) -> list[str]:
        return [value for name, value in self.client.items() if value and _SECRET.search(name)]

    def topic(self, name: str) -> str:
        return self.prefix + name

    def producer(self, settings: dict[str, Any] | None = None) -> Producer:
        producer: Producer = self._client(Producer, _PRODUCER | (settings or {}))
        return producer

    def consumer(self, group: str, settings: dict[str, Any] | None = None) -> Consumer:
        consumer: Consumer = self._client(Consumer, _CONSUMER | {"group.id": self.prefix + group} | (settings or {}))
        return consumer

    def admin(self, settings: dict[str, Any] | None = None) -> AdminClient:
        admin: AdminClient = self._client(AdminClient, settings or {})
        return admin

    def _client(self, kind: Any, settings: dict[str, Any]) -> Any:
        try:
            return kind(_COMMON | settings | self.client | {"bootstrap.servers": self.brokers, "logger": _client_log})
        except (KafkaException, ValueError, TypeError) as error:
            reason = error.args[0].str() if isinstance(error, KafkaException) else str(error)
            raise CannotRun(f"bad Kafka client setting: {redacted(reason, self.secrets)}") from None

    def connect(self) -> tuple[AdminClient, ClusterMetadata]:
        """Fails with one line, and at once if the broker refuses our credentials."""
        errors: list[KafkaError] = []
        admin = self.admin({"error_cb": errors.append, "log_level": 0})
        for _ in range(CONNECT_SECONDS):
            try:
                return admin, admin.list_topics(timeout=1)
            except KafkaException:
                admin.poll(0)
            if refusal := next((each for each in errors if each.code() == KafkaError._AUTHENTICATION), None):
                reason = redacted(refusal.str(), self.secrets)
                raise CannotRun(f"Kafka at {self.brokers} refused our credentials: {reason}")
        cause = next((each.str() for each in reversed(errors) if each.code() != KafkaError._ALL_BROKERS_DOWN), "")
        cause = f" ({redacted(cause, self.secrets)})" if cause else ""
        raise CannotRun(f"cannot reach Kafka at {self.brokers}{cause}; check --brokers and the client settings")


def _setting_name(variable: str) -> str:
    """SASL_PASSWORD is sasl.password, and LOG__LEVEL is log_level."""
    return variable.lower().replace("_", ".").replace("..", "_")


def _read_properties(name: str) -> dict[str, str]:
    try:
        data = Path(name).read_bytes()
        text = data.decode("utf-16" if data.startswith((b"\xff\xfe", b"\xfe\xff")) else "utf-8-sig")
    except OSError as error:
        raise CannotRun(f"cannot read {name}: {error.strerror}") from None
    except UnicodeError:
        raise CannotRun(f"cannot read {name}: save it as UTF-8") from None
    settings = {}
    for number, line in enumerate(map(str.strip, text.splitlines()), 1):
        if line and not line.startswith(("#", "!")):
            setting, equals, value = line.partition("=")
            if not equals or not re.fullmatch(r"[\w.]+\s*", setting):  # the line is not shown: it may hold a secret
                raise CannotRun(f"{name}:{number}: expected name=value")
            settings[setting.strip().lower()] = value.strip()
    return settings
