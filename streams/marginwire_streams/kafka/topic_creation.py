"""Creating topics, on a Kafka that may refuse some of their settings, as managed services do."""

import logging
import time
from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import NamedTuple

from confluent_kafka import KafkaError, KafkaException
from confluent_kafka.admin import AdminClient
from confluent_kafka.cimpl import NewTopic

from marginwire_streams.console.errors import CannotRun
from marginwire_streams.kafka.keeping import IN_SYNC, RETENTION_BYTES, UNCLEAN, Keeping, describe, value_of

_REFUSED_SETTING = {KafkaError.POLICY_VIOLATION, KafkaError.INVALID_CONFIG, KafkaError.INVALID_REQUEST}
_OFTEN_FIXED = (UNCLEAN, RETENTION_BYTES, IN_SYNC)  # needed, but a service that forbids them may itself set them right

log = logging.getLogger(__name__)


class Order(NamedTuple):
    topic: str
    partitions: int
    keeping: Keeping


def create_topics(admin: AdminClient, orders: Sequence[Order], replicas: int, in_sync: int) -> None:
    if replicas == 1:
        log.warning("new topics have one replica: the loss of the broker's disk loses them")
    common = {IN_SYNC: str(in_sync), UNCLEAN: "false"}
    settings = {order.topic: {**common, **order.keeping.needed, **order.keeping.optional} for order in orders}
    refusals = _try(admin, [NewTopic(topic, count, replicas, config=settings[topic]) for topic, count, _ in orders])
    lacking = defaultdict(list)
    for order in orders:
        if refusal := refusals.get(order.topic):
            for name in _create_with_fewer(admin, order, replicas, settings[order.topic], refusal):
                lacking[f"{name}={settings[order.topic][name]}"].append(order.topic)
    for setting, topics in lacking.items():
        log.warning("Kafka refused the optional setting %s, so %s will do without", setting, ", ".join(topics))


def _try(admin: AdminClient, topics: list[NewTopic]) -> dict[str, KafkaError]:
    """The topics whose settings were refused."""
    refusals = {}
    for topic, future in admin.create_topics(topics, request_timeout=30, operation_timeout=30).items():
        try:
            future.result()
        except KafkaException as failure:
            error: KafkaError = failure.args[0]
            if error.code() in _REFUSED_SETTING:
                refusals[topic] = error
            elif error.code() != KafkaError.TOPIC_ALREADY_EXISTS:  # another worker was first
                raise CannotRun(f"cannot create topic {topic}: {error.str()}") from None
    return refusals


def _create_with_fewer(
    admin: AdminClient, order: Order, replicas: int, settings: Mapping[str, str], refusal: KafkaError
) -> list[str]:
    """The optional settings that were left out. Services word their refusals as they like, so we find the fewest."""
    topic, spare = order.topic, list(order.keeping.optional)
    answer = describe(admin, [topic])[topic]
    if not isinstance(answer, KafkaError) or answer.code() == KafkaError.UNKNOWN_TOPIC_OR_PART:  # we may look
        spare += [name for name in _OFTEN_FIXED if name in settings]
    for left_out in (each for count in range(len(spare)) for each in combinations(spare, count + 1)):
        config = {name: value for name, value in settings.items() if name not in left_out}
        if not (refusals := _try(admin, [NewTopic(topic, order.partitions, replicas, config=config)])):
            _confirm(admin, topic, {name: settings[name] for name in left_out if name in _OFTEN_FIXED})
            return [name for name in left_out if name not in _OFTEN_FIXED]
        refusal = refusals[topic]
    raise CannotRun(f"cannot create topic {topic} with the settings that it needs: {refusal.str()}")


def _confirm(admin: AdminClient, topic: str, needed: Mapping[str, str]) -> None:
    if not needed:
        return
    deadline = time.monotonic() + 30
    while isinstance(found := describe(admin, [topic])[topic], KafkaError):  # not every broker knows it at once
        if time.monotonic() > deadline:
            raise CannotRun(f"cannot read the settings of the new topic {topic}: {found.str()}")
        time.sleep(0.05)
    for name, value in needed.items():
        given = value_of(found, name)
        if given not in (value, None) and not (name == IN_SYNC and int(given or 0) >= 2):
            raise CannotRun(f"{topic} needs {name}={value}, but Kafka refused that setting and gave it {given}")
