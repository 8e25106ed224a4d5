"""Work in a process of its own, at low priority: replaying the journal, and reading what a user has uploaded."""

import asyncio
import multiprocessing
import os
import signal
import tempfile
import threading
from collections.abc import Callable
from multiprocessing.connection import Connection
from typing import Any, TypeVar

from marginwire_models.queries.directory import UnknownAccount
from marginwire_schemas.codec import InvalidEvent
from marginwire_streams.console.errors import CannotRun
from marginwire_streams.monitor.threads import in_thread
from marginwire_streams.web.guard import Refused

Result = TypeVar("Result")

LONGEST_SECONDS = 300


def _work(pipe: Connection, folder: str, work: Callable[[], object]) -> None:
    def end_with_the_monitor() -> None:
        pipe.poll(None)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.nice(10)
    tempfile.tempdir = folder  # which the monitor removes, even if this process is killed
    threading.Thread(target=end_with_the_monitor, daemon=True).start()
    try:
        pipe.send((200, work()))
    except (CannotRun, InvalidEvent, UnknownAccount) as error:
        pipe.send((404 if isinstance(error, UnknownAccount) else 400, str(error)))


async def aside(work: Callable[[], Result], seconds: float = LONGEST_SECONDS) -> Result:
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder, ours:
        process = context.Process(target=_work, args=(theirs, folder, work), daemon=True)
        await in_thread(process.start)  # which waits until the process has read its work
        theirs.close()
        try:
            async with asyncio.timeout(seconds):
                while not ours.poll():
                    await asyncio.sleep(0.05)
            answer: Any
            status, answer = await in_thread(ours.recv)
        except (TimeoutError, EOFError):
            raise Refused(503, "that could not be answered here; try the command line, with --brokers") from None
        finally:
            process.kill()
    if status != 200:
        raise Refused(status, answer)
    return answer  # type: ignore[no-any-return]
