"""A progress bar on standard error, where that is a terminal and the work lasts long enough to need one."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from rich.console import Console
from rich.progress import Progress

QUIET_SECONDS = 0.5


@contextmanager
def progress(description: str) -> Iterator[Callable[[float], None]]:
    """Gives a function to be called with the share that is done."""
    started, bars = time.monotonic(), list[Progress]()
    with ExitStack() as stack:

        def report(share: float) -> None:
            if bars:
                bars[0].update(bars[0].task_ids[0], completed=share)
            elif time.monotonic() - started > QUIET_SECONDS and sys.stderr.isatty():
                bars.append(
                    stack.enter_context(Progress(console=Console(stderr=True), transient=True, redirect_stdout=False))
                )
                bars[0].add_task(description, total=1)

        yield report
