"""Naming the part of the book in which a bug struck, so that the rest can go on without it."""

from typing import Literal

Part = Literal["underlying", "swaps", "timetable", "close", "held"]


class FaultIn(Exception):
    """Raised from the bug's own exception. Of several in one chain of causes, the innermost has the blame."""

    def __init__(self, part: Part, name: str = "") -> None:
        super().__init__(part, name)
        self.part, self.name = part, name
