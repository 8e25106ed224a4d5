"""Saying that kernels are being compiled, and using a second core for it.

The option models take half of the time. One helper compiles those, and another goes on with the rest while the command
waits for them.
"""

import atexit
import gc
import os
import subprocess
import sys

from marginwire_models.numerics import compiling


def prepare() -> None:
    compiling.on_first += [lambda: print(f"note: {compiling.NOTE}", file=sys.stderr, flush=True), _start_helpers]


def _start_helpers() -> None:
    for job in (compile_option_models, compile_margins) if (os.cpu_count() or 1) > 1 else ():
        nothing = subprocess.DEVNULL
        helper = subprocess.Popen(
            [sys.executable, "-P", "-c", f"import {__name__} as own; own.{job.__name__}()"],
            stdin=nothing,
            stdout=nothing,
            stderr=nothing,
        )
        atexit.register(helper.wait)
        atexit.register(helper.kill)


def compile_option_models() -> None:
    gc.disable()
    from marginwire_models.pricing import warm_up

    warm_up()


def compile_margins() -> None:
    gc.disable()
    compiling.left_out |= {"_scenario_values", "_point_values"}
    from marginwire_models.queries.warm_up import warm_up_margins

    warm_up_margins()
