"""Problems with a command's input, on standard error, where a pipe does not hide them."""

import sys

from marginwire_streams.console.text import printable

MAX_SHOWN = 20


class Problems:
    def __init__(self) -> None:
        self.count = 0

    def show(self, problem: str) -> None:
        self.count += 1
        if self.count <= MAX_SHOWN:
            print(printable(problem), file=sys.stderr)

    def finish(self) -> None:
        if self.count > MAX_SHOWN:
            print(f"and {self.count - MAX_SHOWN} more", file=sys.stderr)
