"""Waiting out a broker that does not answer."""

import logging
import threading
import time
from collections.abc import Callable
from typing import TypeVar

from confluent_kafka import KafkaError, KafkaException

from marginwire_streams.console.errors import CannotRun, Stopped

CALL_SECONDS = 3.0  # of one blocking call, so that a request to stop is seen soon
COMMAND_SECONDS = 30.0  # that a command, unlike the service, waits

# No wait mends these.
REFUSALS = {
    KafkaError.TOPIC_AUTHORIZATION_FAILED,
    KafkaError.GROUP_AUTHORIZATION_FAILED,
    KafkaError.CLUSTER_AUTHORIZATION_FAILED,
    KafkaError.TRANSACTIONAL_ID_AUTHORIZATION_FAILED,
    KafkaError.INVALID_TRANSACTION_TIMEOUT,
    KafkaError.INVALID_SESSION_TIMEOUT,
    KafkaError.MSG_SIZE_TOO_LARGE,
    KafkaError._UNSUPPORTED_FEATURE,
}

Result = TypeVar("Result")
log = logging.getLogger(__name__)


def refuse_if_lasting(error: KafkaError, doing: str) -> None:
    if error.code() in REFUSALS:
        raise CannotRun(f"Kafka refused to {doing}: {error.str()}")


class Retries:
    """With an event, waits until that is set. Without one, gives up after COMMAND_SECONDS."""

    def __init__(self, stopping: threading.Event | None = None) -> None:
        self.stopping = stopping
        self._logged = 0.0

    def wait(self, doing: str, reason: str, since: float) -> None:
        """Call between attempts that began at `since`, on the monotonic clock."""
        now = time.monotonic()
        if self.stopping is None and now - since > COMMAND_SECONDS:
            raise CannotRun(f"cannot {doing}: {reason}")
        if self.stopping is not None and self.stopping.is_set() and now - since > CALL_SECONDS:
            raise Stopped
        if now - since > 1 and now - self._logged > 10:
            self._logged = now
            log.warning("waiting for Kafka to %s: %s", doing, reason)
        time.sleep(0.02)

    def retry(
        self, doing: str, call: Callable[[], Result], passing: Callable[[KafkaError], bool] = lambda error: True
    ) -> Result:
        since = time.monotonic()
        while True:
            try:
                return call()
            except KafkaException as failure:
                error: KafkaError = failure.args[0]
                refuse_if_lasting(error, doing)
                if error.fatal() or not passing(error):
                    raise
                self.wait(doing, error.str(), since)
