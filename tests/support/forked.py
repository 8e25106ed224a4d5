"""The command in a process of its own, forked from one that has loaded it. That spares a second of each run."""

import multiprocessing
import os
import subprocess
import sys
import tempfile
from pathlib import Path

_context = multiprocessing.get_context("forkserver")
_context.set_forkserver_preload(
    [
        *("marginwire_streams.cli", "marginwire_streams.replay.files", "marginwire_streams.replay.journal"),
        *("marginwire_models.queries.warm_up", "pydantic.type_adapter", __name__),
    ]
)
STREAMS = ("stdin", "stdout", "stderr")


def _be_the_command(arguments, environment, cwd, folder):
    from marginwire_streams.cli import main

    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(environment)
    for number, name in enumerate(STREAMS):
        os.dup2(os.open(Path(folder, name), os.O_RDWR | os.O_CREAT), number)
    sys.argv, sys.stdin = ["marginwire", *arguments], open(0)  # noqa: SIM115
    main()


def run_forked(arguments, stdin, environment, cwd, timeout):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "stdin").write_text(stdin or "")
        process = _context.Process(target=_be_the_command, args=(arguments, environment, cwd, folder))
        process.start()
        process.join(timeout)
        if process.exitcode is None:
            process.kill()
            raise subprocess.TimeoutExpired(arguments, timeout)
        return subprocess.CompletedProcess(
            arguments, process.exitcode, *(Path(folder, name).read_text() for name in STREAMS[1:])
        )
