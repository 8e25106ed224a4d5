"""A stream that counts its bytes, and can put back a `head` that was read to see what it holds."""

import io
from collections.abc import Callable
from typing import Any


class Metered(io.RawIOBase):
    """Gives what has arrived without waiting for more, and reports how much that has been."""

    def __init__(self, stream: Any, report: Callable[[int], object] = bool, head: bytes = b"") -> None:
        self._stream, self._report, self._head, self.count = stream, report, head, 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data, self._head = self._head[: len(buffer)] or self._stream.read1(len(buffer)), self._head[len(buffer) :]
        buffer[: len(data)] = data
        self.count += len(data)
        self._report(self.count)
        return len(data)
