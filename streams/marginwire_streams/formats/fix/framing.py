"""Finds tag=value messages among the other text of a log."""

import re
from collections.abc import Iterator
from typing import BinaryIO

MAX_MESSAGE_BYTES = 64 * 1024
START = re.compile(rb"8=FIXT?\.\d\.\d(\x01|\||\^A)(?:9=(\d{1,9})\1)?")
_TRAILER = re.compile(rb"(\x01|\||\^A)10=\d{3}\1?")
_REMAINS = re.compile(rb"8=FIXT?\.\d\.\d[^\s:]|(?:\x01|\||\^A)(?:35=\w|10=\d{3})")
_OVERLAP = 32  # longer than anything that the patterns match


def find_messages(stream: BinaryIO) -> Iterator[tuple[int, bytes]]:
    """Each message with its line. What is left of a damaged one comes too, so that it is refused and not missed."""
    buffer, at, line, ended = b"", 0, 1, False
    while True:
        while not ended and len(buffer) - at < 3 * MAX_MESSAGE_BYTES:
            more = stream.read(4 * MAX_MESSAGE_BYTES)
            buffer, at, ended = buffer[at:] + more, 0, not more
        if at >= len(buffer):
            return
        horizon = at + MAX_MESSAGE_BYTES
        start = START.search(buffer, at, horizon + _OVERLAP)
        text_end = min(start.start(), horizon) if start else horizon
        remains = _REMAINS.search(buffer, at, start.start() if start else horizon + _OVERLAP)
        if remains and remains.start() < text_end:
            begin = max(at, buffer.rfind(b"\n", at, remains.start()) + 1)
            end = _damaged_end(buffer, remains.start())
        elif start and start.start() < horizon:
            begin, end = start.start(), _stated_end(buffer, start.start()) or _damaged_end(buffer, start.start())
        else:
            begin = end = text_end
        if end > begin:
            yield line + buffer.count(b"\n", at, begin), buffer[begin:end]
        line, at = line + buffer.count(b"\n", at, end), end


def _stated_end(buffer: bytes, begin: int) -> int | None:
    """By BodyLength, since a field may hold a line break or a whole other message."""
    start = START.match(buffer, begin)
    if start is None or start[2] is None or int(start[2]) > MAX_MESSAGE_BYTES:
        return None
    trailer = _TRAILER.match(buffer, start.end() + int(start[2]) - 1)
    return trailer.end() if trailer else None


def _damaged_end(buffer: bytes, begin: int) -> int:
    """Never past the start of the next message. Also for `^A`, whose two characters BodyLength counts as one."""
    following = START.search(buffer, begin + 1, begin + MAX_MESSAGE_BYTES + _OVERLAP)
    limit = following.start() if following else min(len(buffer), begin + MAX_MESSAGE_BYTES)
    if trailer := _TRAILER.search(buffer, begin, limit):
        return trailer.end()
    line_end = buffer.find(b"\n", begin + 1, limit)
    return limit if line_end < 0 else line_end
