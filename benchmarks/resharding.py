"""Resharding the standard book, which must then go on with the margins of a replay."""

import os
import subprocess
import time
from collections.abc import Iterator

from benchmarks.kafka.rig import standard_rig
from benchmarks.measure import Limit
from tests.support.service import COMMAND, Worker

COUNTS = (4, 2)


def run() -> Iterator[Limit]:
    with standard_rig() as rig:
        where = ["--brokers", rig.cluster.brokers, "--prefix", rig.cluster.prefix]
        for shards in COUNTS:
            began = time.monotonic()
            with subprocess.Popen([*COMMAND, "reshard", *where, "--shards", str(shards)]) as command:
                _, status, usage = os.wait4(command.pid, 0)
            if status:
                raise AssertionError(f"resharding to {shards} failed")
            yield Limit(f"Resharding the standard book to {shards} shards", time.monotonic() - began, "s")
            yield Limit(f"Resharding to {shards} shards: peak memory", usage.ru_maxrss * 1024 / 1e9, "GB")
            with Worker(rig.cluster.brokers, rig.cluster.prefix).ready() as worker:
                rig.load(5000, 5)
                worker.stop()
