"""What a program may set before any kernel is defined. It imports nothing, so that `--help` stays fast."""

from collections.abc import Callable

NOTE = "compiling the kernels for this machine, once; that can take half a minute"

on_first: list[Callable[[], object]] = []  # called once, when a kernel is not in the cache
left_out: set[str] = set()  # kernels that do nothing instead, in a process that only compiles the others
