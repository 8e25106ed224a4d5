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
# All of a book's closes are in its window, and each late fact reckons them all again. Hundreds would swamp the workers.
FAULTS_A_BOOK = 10


def one_book(folder, seed, rate, faults, say):
    """Return what it counted, and its problems."""
    folder.mkdir()
    with LocalCluster() as kafka:
        result = run(kafka, "faults.", folder, seed, rate, faults, say=say)
    counts = Counter(json.loads(record.value)["type"] for record in result.evidence.outputs)
    counts["events out"], counts["events in"] = counts.total(), result.market.count
    counts["faults"], counts["closes"] = len(result.fired), len({day for day, _, _ in result.market.payments})
    counts["records of aborted transactions"] = result.evidence.aborted
    return counts, problems(result.evidence, result.market, result.replayed)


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
    faults, counts, found = plan(options.seed, options.faults), Counter(), []
    for first in range(0, len(faults), FAULTS_A_BOOK):
        own = faults[first : first + FAULTS_A_BOOK]
        counted, wrong = one_book(folder / str(first), options.seed + first, options.rate, own, say)
        counts, found = counts + counted, found + wrong
        say(f"{counts['faults']} faults, {len(found)} problems, {time.monotonic() - started:.0f} s")
    say(", ".join(f"{count:,} {name}" for name, count in counts.most_common()))
    say(*found[:SHOWN_PROBLEMS], f"{len(found)} problems", sep="\n")
    if not found:
        shutil.rmtree(folder)
    return 1 if found else 0


if __name__ == "__main__":
    sys.exit(main())
