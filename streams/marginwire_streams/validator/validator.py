"""The validator role: at an interval, every credit group's λ, sent like any other producer's events."""

import logging
import os
import time
from datetime import UTC, datetime

from msgspec.structs import replace
from prometheus_client import Counter, Gauge

from marginwire_models.engine.engine import Engine
from marginwire_models.rules.six_lambda import steadied
from marginwire_models.validation.exposures import Exposures
from marginwire_models.validation.scenarios import CannotValidate
from marginwire_models.validation.value_at_risk import Validation
from marginwire_schemas.inputs import Input, Lambda, ValidationFailed
from marginwire_schemas.journal import Step
from marginwire_streams.console.errors import CannotRun, Stopped
from marginwire_streams.formats.histories import read_history
from marginwire_streams.formats.reading import Reading
from marginwire_streams.journal.recovery import apply_record
from marginwire_streams.journal.states import latest_state
from marginwire_streams.kafka.layout import require_shards
from marginwire_streams.kafka.reader import Reader
from marginwire_streams.kafka.sender import send_events
from marginwire_streams.kafka.topics import JOURNAL
from marginwire_streams.role.settings import Settings
from marginwire_streams.role.status import Role

FIRST_WAIT_SECONDS = 2  # while there is no book to validate
REPEAT_SECONDS = 3600  # before the same failure is told again

log = logging.getLogger(__name__)


def steady(computed: Lambda, in_force: Lambda | None) -> Lambda:
    """Never lower on a book that is not all there."""
    held = max(in_force.value, 1) if in_force else 1
    error = (computed.var_error or 0) / computed.clean_im if computed.clean_im else 0
    value = steadied(computed.value, error, held)
    return replace(computed, value=value if computed.complete else max(value, held))


class Validator:
    def __init__(self, settings: Settings, role: Role) -> None:
        assert settings.shards is not None
        assert settings.validation is not None
        os.nice(19)
        self._settings, self._options, self._role = settings, settings.validation, role
        self._shards, self._kept = range(settings.shards), dict[int, tuple[Engine, int]]()
        self._told: tuple[str, float] = ("", 0.0)
        self._clock = 0.0
        self._failures = Counter("marginwire_validation_failures", "Runs that failed", registry=role.registry)
        self._succeeded = Gauge(
            "marginwire_validation_success_time_seconds", "When a run last succeeded", registry=role.registry
        )
        self._seconds = Gauge(
            "marginwire_validation_duration_seconds", "How long the last run took", registry=role.registry
        )

    def run(self) -> None:
        self._role.stand_aside()
        while not self._role.stopping.is_set():
            started = time.monotonic()
            events = self._attempt()
            try:
                send_events(self._settings.cluster, events)
            except CannotRun as error:
                self._failures.inc()
                log.error("the validator's events were not sent: %s", error)
            self._seconds.set(time.monotonic() - started)
            is_waiting = not events and not self._told[0]
            self._role.stopping.wait(FIRST_WAIT_SECONDS if is_waiting else self._options.interval_seconds)

    def _attempt(self) -> list[Input]:
        try:
            exposures = self._exposures()
            history = read_history(self._options.history, Reading(quiet=True))  # anew, to take in the latest day
            lambdas = Validation(exposures, history, self._options.simulation).lambdas()
        except Stopped:
            raise
        except Exception as error:
            return self._failure(error)
        self._succeeded.set_to_current_time()
        self._told = ("", 0.0)
        now = datetime.now(UTC)
        stamps = {"time": self._event_time(), "computed_at": now}
        return [replace(steady(each, exposures.in_force.get(each.credit_group)), **stamps) for each in lambdas]

    def _failure(self, error: Exception) -> list[Input]:
        """Nothing else is sent, so every λ stays as it is."""
        reason = str(error)[:1000] or type(error).__name__
        self._failures.inc()
        log.error("the validation failed: %s", reason, exc_info=not isinstance(error, CannotRun | CannotValidate))
        if reason == self._told[0] and time.monotonic() - self._told[1] < REPEAT_SECONDS:
            return []
        if not self._clock and self._settings.clock == "event":
            return []  # there is no time yet to stamp it with
        self._told = reason, time.monotonic()
        return [ValidationFailed(self._event_time(), reason)]

    def _event_time(self) -> datetime:
        """On the events' clock, ours must not move it."""
        return datetime.now(UTC) if self._settings.clock == "wall" else datetime.fromtimestamp(self._clock, UTC)

    def _exposures(self) -> Exposures:
        exposures = Exposures()
        require_shards(self._settings.cluster, len(self._shards), self._role.retries)
        with Reader(self._settings.cluster, self._role.retries) as reader:
            for shard in self._shards:
                engine, offset = self._kept.pop(shard) if shard in self._kept else latest_state(reader, shard)
                engine.keep_quiet()
                for message in reader.read(JOURNAL, shard, offset):
                    apply_record(engine, message)
                    offset = (message.offset() or 0) + 1
                if engine.is_inside_step:
                    engine.step(Step(0.0, []))
                exposures.add(engine)
                if self._settings.snapshot_seconds is None:  # with no snapshots to start from, go on from here
                    self._kept[shard] = engine, offset
        self._clock = exposures.clock
        return exposures
