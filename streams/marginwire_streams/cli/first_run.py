"""Saying that kernels are being compiled, and using a second core for it.

The option models take half of the time, so the command compiles those while a helper compiles the rest into the cache.
"""

import atexit
import os
import subprocess
import sys

from marginwire_models.numerics import compiling


def prepare() -> None:
    compiling.on_first += [lambda: print(f"note: {compiling.NOTE}", file=sys.stderr, flush=True), _start_helper]


def _start_helper() -> None:
    if (os.cpu_count() or 1) > 1:
        nothing = subprocess.DEVNULL
        helper = subprocess.Popen(
            [sys.executable, "-P", "-c", f"import {__name__} as own; own.compile_margins()"],
            stdin=nothing,
            stdout=nothing,
            stderr=nothing,
        )
        atexit.register(helper.wait)
        atexit.register(helper.kill)


def compile_margins() -> None:
    compiling.left_out |= {"scenario_values", "point_values"}
    from marginwire_models.queries.warm_up import warm_up_margins

    warm_up_margins()
