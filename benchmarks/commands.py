"""Whole commands, each as a process of its own: a long replay, and the first report on a new machine."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

from benchmarks.book import Book, record_of
from benchmarks.measure import Result, compare

TRADES = 500_000
EXAMPLE = Path(__file__).parents[1] / "examples" / "book"
PARSE = "import json, sys\nfor line in open(sys.argv[1]): json.loads(line)"
COMPILE = "import numba; numba.njit(lambda: None)()"


def python(*arguments: object, is_first_run: bool = False) -> Callable[[], None]:
    def run() -> None:
        with tempfile.TemporaryDirectory() as cache:
            environment = os.environ | ({"NUMBA_CACHE_DIR": cache} if is_first_run else {})
            command, nothing = [sys.executable, *map(str, arguments)], subprocess.DEVNULL
            subprocess.run(command, env=environment, stdout=nothing, stderr=nothing, check=True)

    return run


def run() -> list[Result]:
    book, command = Book(positions=TRADES, charges=True), ("-m", "marginwire_streams")
    with tempfile.NamedTemporaryFile(suffix=".jsonl") as file:
        file.writelines(record_of(event, book.start.timestamp()) + b"\n" for event in book.events())
        file.flush()
        pair = python(*command, "replay", file.name), python("-c", PARSE, file.name)
        replay = compare(f"Replaying {TRADES:,} trades", "json", *pair, target=1 / 4, unit="file")
    pair = python(*command, "report", EXAMPLE, is_first_run=True), python("-c", COMPILE)
    return [replay, compare("A first report", "numba, an empty function", *pair, target=1 / 15, unit="run")]
