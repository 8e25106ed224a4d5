"""Resharding the standard book, which must then go on with the margins of a replay."""

import subprocess
import time
from collections.abc import Iterator
from contextlib import suppress

from benchmarks.kafka.rig import standard_rig
from benchmarks.measure import Limit, memory_bytes
from tests.support.service import COMMAND, NewWorker

COUNTS = (4, 2)


def run() -> Iterator[Limit]:
    with standard_rig() as rig:
        where = ["--brokers", rig.cluster.brokers, "--prefix", rig.cluster.prefix]
        for shards in COUNTS:
            began, peak = time.monotonic(), 0
            with subprocess.Popen([*COMMAND, "reshard", *where, "--shards", str(shards)]) as command:
                while command.poll() is None:  # the system's own count at the end would include this process's peak
                    with suppress(IndexError):  # it has just ended
                        peak = memory_bytes(command.pid, "VmHWM")
                    time.sleep(0.1)
            if command.returncode:
                raise AssertionError(f"resharding to {shards} failed")
            yield Limit(f"Resharding the standard book to {shards} shards", time.monotonic() - began, "s")
            yield Limit(f"Resharding to {shards} shards: peak memory", peak / 1e9, "GB")
            with NewWorker(rig.cluster.brokers, rig.cluster.prefix).ready() as worker:
                rig.load(5000, 5)
                worker.stop()
