"""Each role runs in a process of its own, so that none waits for another's interpreter lock."""

import gc
import importlib
import logging
import math
import multiprocessing
import os
import signal
import threading
import time
from contextlib import suppress
from multiprocessing.connection import Connection

from marginwire_models.numerics import compiling
from marginwire_streams.console.errors import CannotRun, Stopped
from marginwire_streams.console.logs import redacted, set_up_logs
from marginwire_streams.role.settings import Settings
from marginwire_streams.role.status import STUCK_SECONDS, Role, Status

STATUS_SECONDS = 0.25
STOP_SECONDS = 30

# By name, so that a process imports only its own role.
_CLASSES = {
    "sequencer": ("marginwire_streams.sequencer.sequencer", "Sequencer"),
    "shard": ("marginwire_streams.shard.worker", "ShardWorker"),
    "validator": ("marginwire_streams.validator.validator", "Validator"),
    "alerts": ("marginwire_streams.monitor.alerting", "Alerting"),  # which is part of the monitor role
}

log = logging.getLogger(__name__)


class RoleProcess:
    def __init__(self, name: str, settings: Settings) -> None:
        self.name = name
        self._status, self._reported_at = Status(ready=False, working=True, metrics=b"", details=[]), math.inf
        self.failure: str | None = None
        self.monitor_backlog = self._told_backlog = 0.0
        context = multiprocessing.get_context("spawn")
        self._pipe, theirs = context.Pipe()
        self._process = context.Process(target=_run_role, args=(name, settings, theirs), name=name)
        # Ctrl-C reaches every process of the terminal. The child inherits this mask, and is stopped by us instead.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        self._process.start()
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        theirs.close()

    @property
    def status(self) -> Status:
        """A process that is frozen must not pass for what it last reported. The validator may rightly starve."""
        if self.name != "validator" and time.monotonic() - self._reported_at > STUCK_SECONDS:
            return self._status._replace(ready=False, working=False, metrics=b"")
        return self._status

    @property
    def is_ready(self) -> bool:
        return self.status.ready

    @property
    def is_working(self) -> bool:
        return self.status.working

    def metrics(self) -> bytes:
        return self.status.metrics

    def is_running(self) -> bool:
        """Also takes in what the role has reported."""
        try:
            while self._pipe.poll():
                report = self._pipe.recv()
                if isinstance(report, Status):
                    self._status, self._reported_at = report, time.monotonic()
                    self._tell_backlog()
                else:
                    self.failure = report
        except (EOFError, OSError):
            self._process.join(STOP_SECONDS)
            if self._process.exitcode and not self.failure:
                self.failure = f"the {self.name} role ended with code {self._process.exitcode}"
            return False
        return True

    def _tell_backlog(self) -> None:
        """Only in answer to a report, so that the pipe to a frozen role never fills."""
        if self.monitor_backlog != self._told_backlog:
            self._told_backlog = self.monitor_backlog
            with suppress(BrokenPipeError):  # its last words are still to be read
                self._pipe.send(self.monitor_backlog)

    def ask_to_stop(self) -> None:
        if self.is_running():
            with suppress(BrokenPipeError):  # it has just ended
                self._pipe.send("stop")

    def kill(self) -> None:
        self._process.kill()
        self._process.join()


def _run_role(name: str, settings: Settings, pipe: Connection) -> None:
    role, sending = Role(name), threading.Lock()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, lambda *_: role.stopping.set())
    set_up_logs(name, settings.secrets, settings.log_level)
    compiling.on_first.append(lambda: log.info(compiling.NOTE))
    threading.Thread(target=_keep_in_touch, args=(role, pipe, sending), daemon=True).start()
    module, class_name = _CLASSES[name]
    if name == "validator":
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # it has one core, at the lowest priority
    # Almost nothing that a role makes is in a cycle, and looking for them among a large book's objects is a pause.
    gc.set_threshold(100_000, 20, 100)
    failure = None
    try:
        getattr(importlib.import_module(module), class_name)(settings, role).run()
    except Stopped:
        pass
    except CannotRun as error:
        failure = redacted(str(error), settings.secrets)
    except Exception:
        failure = f"the {name} role failed; the log says why"
        log.exception("the role failed")
    with sending:
        if failure:
            pipe.send(failure)
        os._exit(2 if failure else 0)  # a client whose broker is away would block an orderly exit


def _keep_in_touch(role: Role, pipe: Connection, sending: threading.Lock) -> None:
    try:
        while True:
            while pipe.poll(STATUS_SECONDS):
                if (told := pipe.recv()) != "stop":
                    role.monitor_backlog = told
                elif role.has_started:
                    role.stopping.set()
                    break
                else:
                    os._exit(0)
            with sending:
                pipe.send(role.status())
    except (EOFError, OSError):
        os._exit(1)  # `serve` was killed, and nothing of it may live on
