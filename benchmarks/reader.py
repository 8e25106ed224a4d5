"""The file reader at ten times the size: time per row, and peak memory, each in a process of its own."""

import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.measure import Limit, Result

SIZES = (100_000, 1_000_000)
READ = """
import re, sys, time
from marginwire_streams.formats.events import read_events
from marginwire_streams.formats.reading import Reading
started = time.process_time()
count = sum(entry.refusal is None for _, entry in read_events(sys.argv[1:], Reading(quiet=True), is_whole=False))
print(count, time.process_time() - started, re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""


def measured(path: Path, rows: int) -> tuple[float, float]:
    """CPU seconds per row and MiB, for trades with no ids and out of order, which ask the most of the reader."""
    with path.open("w") as file:
        file.write("Time,Member,Account,Symbol,Side,Quantity,Price\n")
        for row in range(rows):
            time = f"2026-03-02T{9 + row % 7:02}:{row % 59:02}:{row % 53:02}+01:00"
            side = "Buy" if row % 3 else "Sell"
            file.write(
                f"{time},M{row % 10},{row % 100:04},S{row % 200},{side},{1 + row % 97},{50 + row % 9973 / 100:.2f}\n"
            )
    count, seconds, peak = subprocess.check_output([sys.executable, "-c", READ, path], text=True).split()
    assert int(count) == rows
    return float(seconds) / rows, int(peak) / 1024


def run() -> list[Result | Limit]:
    with tempfile.TemporaryDirectory() as folder:
        small, large = (measured(Path(folder, "trades.csv"), rows) for rows in SIZES)
    results: list[Result | Limit] = []
    for rows, (seconds, peak) in zip(SIZES, (small, large), strict=True):
        results.append(Result(f"reading a CSV of {rows:,} trades", "", "row", [seconds], [], None))
        results.append(Limit(f"the reader's peak memory at {rows:,} rows", peak, "MiB"))
    results.append(Limit("the reader's time per row at ten times the size", large[0] / small[0], "times", 1.3))
    results.append(Limit("the reader's memory at ten times the size", large[1] / small[1], "times", 1.1))
    return results
