"""`make faults`: the full run. The seed fixes the faults' order and the market; the timing is the machine's."""

import argparse
import json
import shutil
import sys
import tempfile
import time
from collections import Counter
from functools import partial
from pathlib import Path

from tests.faults.checker import problems
from tests.faults.run import plan, run
from tests.support.cluster import LocalCluster

SHOWN_PROBLEMS = 20


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.faults", description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--rate", type=int, default=300, help="events a second")
    parser.add_argument("--faults", type=int, default=100)
    options = parser.parse_args()
    if min(options.rate, options.faults) < 1:
        parser.error("--rate and --faults must be at least 1")
    started, folder = time.monotonic(), Path(tempfile.mkdtemp(prefix="marginwire-faults-"))
    say = partial(print, flush=True)
    say(f"Seed {options.seed}. If the run fails, the workers' logs stay in {folder}")
    with LocalCluster() as kafka:
        result = run(kafka, "faults.", folder, options.seed, options.rate, plan(options.seed, options.faults), say)
    found = problems(result.evidence, result.market, result.replayed)
    types = Counter(json.loads(record.value)["type"] for record in result.evidence.outputs)
    say(f"{len(result.fired)} faults, {result.market.count:,} events in, {time.monotonic() - started:.0f} s")
    say(f"{types.total():,} events out: " + ", ".join(f"{count:,} {name}" for name, count in types.most_common()))
    say(f"{len({day for day, _, _ in result.market.payments}):,} closes")
    say(f"{result.evidence.aborted:,} records of aborted transactions, hidden from read_committed consumers")
    say(*found[:SHOWN_PROBLEMS], f"{len(found)} problems", sep="\n")
    if not found:
        shutil.rmtree(folder)
    return 1 if found else 0


if __name__ == "__main__":
    sys.exit(main())
