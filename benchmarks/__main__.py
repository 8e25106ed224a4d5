"""`make bench`: run every benchmark, or those named, and write benchmarks/results.json."""

import dataclasses
import importlib
import json
import logging
import os
import platform
import statistics
import sys
from pathlib import Path

from rich.console import Console
from rich.table import Table

from benchmarks.measure import Limit, Result
from tests.support.broker import LocalKafka

BENCHMARKS = [
    "scenario_rows",
    "margining",
    "ledger",
    "service",
    "default_roles",
    "trade_ids",
    "growth",
    "unheld_prices",
    "resharding",
    "commands",
    "recovery",
    "what_if",
    "desk",
    "validation",
    "swaps",
    "reader",
]


def duration(seconds: float) -> str:
    size, unit = next((pair for pair in [(1, "s"), (1e-3, "ms"), (1e-6, "µs")] if seconds >= pair[0]), (1e-9, "ns"))
    return f"{seconds / size:.3g} {unit}"


def times(ratio: float) -> str:
    """Our speed as a multiple of the peer's."""
    return f"1/{1 / ratio:.3g}" if ratio < 1 else f"{ratio:,.0f}x" if ratio >= 100 else f"{ratio:.3g}x"


def row(result: Result | Limit) -> list[str]:
    if isinstance(result, Limit):
        target = "" if result.most is None else f"{result.most:g} {result.unit} {'met' if result.met else 'MISSED'}"
        return [result.work, f"{result.value:,.{0 if result.value >= 100 else 3}f} {result.unit}", "", "", "", target]
    ours = f"{duration(statistics.median(result.ours))}/{result.unit}"
    verdict = "" if result.target is None else "met" if result.met else "MISSED"
    if not result.theirs:
        spread = f"{duration(min(result.ours))} to {duration(max(result.ours))}"
        return [result.work, ours, "", "", spread, f"{duration(result.target)} {verdict}" if result.target else ""]
    ratios = result.ratios
    theirs = f"{result.peer}: {duration(statistics.median(result.theirs))}"
    spread = f"{times(min(ratios))} to {times(max(ratios))}"
    return [
        result.work,
        ours,
        theirs,
        times(statistics.median(ratios)),
        spread,
        f"{times(result.target)} {verdict}" if result.target else "",
    ]


def main(names: list[str]) -> int:
    if unknown := set(names) - set(BENCHMARKS):
        print(f"No benchmark is named {', '.join(sorted(unknown))}. Choose from {', '.join(BENCHMARKS)}.")
        return 2
    LocalKafka.has_own_session = True  # as a broker has in production
    logging.getLogger("marginwire_streams").setLevel(logging.ERROR)
    results = list[Result | Limit]()
    try:
        for name in names or BENCHMARKS:
            results += importlib.import_module(f"benchmarks.{name}").run()
    finally:  # what was measured before a failure or Ctrl-C is not lost
        report(results)
    return 0 if all(result.met for result in results) else 1


def report(results: list[Result | Limit]) -> None:
    table = Table("Work", "Ours (median)", "Peer (median)", "Ratio", "Spread", "Target")
    for result in results:
        table.add_row(*row(result))
    Console(width=None if sys.stdout.isatty() else 160).print(table)
    machine = {"machine": platform.machine(), "cores": os.cpu_count(), "python": platform.python_version()}
    rows = [
        dataclasses.asdict(result) | {"ratios": getattr(result, "ratios", []), "met": result.met} for result in results
    ]
    Path(__file__).with_name("results.json").write_text(json.dumps(machine | {"results": rows}, indent=2) + "\n")


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
