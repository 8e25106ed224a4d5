"""`python -m MODULE` as a process that is forked from one that has loaded everything, and likewise a worker's roles.

They are real processes that run the same code, but a worker starts seconds sooner. The tests of starting,
stopping and installing use the real command.
"""

import importlib
import multiprocessing
import os
import runpy
import signal
import subprocess
import sys
import tempfile
import threading
from contextlib import suppress
from multiprocessing import forkserver
from pathlib import Path
from types import SimpleNamespace

_context = multiprocessing.get_context("forkserver")
_context.set_forkserver_preload(["tests.support.loaded", "pydantic.type_adapter", __name__])


def _settle_in(environment, cwd, streams, group):
    os.setpgid(0, group)
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(environment)
    for number, path in enumerate(streams):
        os.dup2(os.open(path, os.O_RDWR | os.O_CREAT | os.O_APPEND), number)
    sys.stdin = open(0)  # noqa: SIM115


def _be_a_role(module, surroundings, target, *arguments):
    _settle_in(*surroundings)
    importlib.import_module(module)  # as a spawned process does
    target(*arguments)


def _end_with_the_tests():
    multiprocessing.parent_process().join()
    os.killpg(0, signal.SIGKILL)


def _be_the_command(module, arguments, *surroundings):
    from marginwire_streams.service import processes

    def role(target, args, name):
        return _context.Process(
            target=_be_a_role, args=(module, (*surroundings, os.getpid()), target, *args), name=name
        )

    _settle_in(*surroundings, 0)
    threading.Thread(target=_end_with_the_tests, daemon=True).start()
    forkserver._forkserver.ensure_running = lambda: None  # or it would start a second one
    context = SimpleNamespace(Pipe=_context.Pipe, Process=role)
    processes.multiprocessing = SimpleNamespace(get_context=lambda _: context)
    sys.argv = ["marginwire", *arguments]
    runpy.run_module(module, run_name="__main__")


class Forked:
    """As much of `Popen` as the tests use. It leads a process group of its own. `streams` are three paths."""

    def __init__(self, command, environment, cwd, streams):
        _, _, module, *arguments = self.args = command
        self._process = _context.Process(target=_be_the_command, args=(module, arguments, environment, cwd, streams))
        self._process.start()
        self.pid = self._process.pid
        with suppress(ProcessLookupError):
            while os.getpgid(self.pid) != self.pid and self.poll() is None:
                self._process.join(0.005)

    def poll(self):
        return self._process.exitcode

    returncode = property(poll)

    def wait(self, timeout):
        self._process.join(timeout)
        if self.returncode is None:
            raise subprocess.TimeoutExpired(self.args, timeout)
        return self.returncode

    def send_signal(self, number):
        if self.poll() is None:
            os.kill(self.pid, number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)

    def kill(self):
        self.send_signal(signal.SIGKILL)


def run_forked(command, stdin, environment, cwd, timeout):
    with tempfile.TemporaryDirectory() as folder:
        streams = [Path(folder, name) for name in ("stdin", "stdout", "stderr")]
        streams[0].write_text(stdin or "")
        process = Forked(command, environment, cwd, streams)
        try:
            process.wait(timeout)
        finally:
            process.kill()
        return subprocess.CompletedProcess(command, process.returncode, *(each.read_text() for each in streams[1:]))
