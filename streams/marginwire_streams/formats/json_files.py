"""JSON Lines and JSON documents, an event at a time. The engine judges what each says."""

import json
import re
from collections.abc import Iterator
from functools import partial
from typing import IO

from marginwire_schemas.codec import MAX_EVENT_BYTES
from marginwire_schemas.journal import Entry
from marginwire_streams.console.errors import CannotRun
from marginwire_streams.formats.detection import WRAPPED_ARRAY

_WINDOW = 4 * MAX_EVENT_BYTES  # indentation may swell an event this much
_BETWEEN = re.compile(r"[\s,]*")
_INDENT = re.compile(r"\n\s*")


def line_entries(name: str, text: IO[str]) -> Iterator[Entry]:
    """A line past the size limit is cut just after it: enough for it to be refused."""
    for number, line in enumerate(iter(partial(text.readline, MAX_EVENT_BYTES + 2), ""), 1):
        rest = line
        while rest and rest[-1] != "\n":
            rest = text.readline(MAX_EVENT_BYTES)
        is_cut = len(line) > MAX_EVENT_BYTES and line[-1] != "\n"
        if record := line if is_cut else line.strip():  # stripped, what is left of a cut line might pass for whole
            yield Entry(record.encode("utf-8", "surrogateescape"), name, None, number)


def document_entries(name: str, text: IO[str]) -> Iterator[Entry]:
    """The items of arrays, or objects one after another. Each keeps its own text and the line that it starts on."""
    value_at = json.JSONDecoder(parse_int=str, parse_float=str).raw_decode
    window, line, closers = text.read(2 * _WINDOW), 1, ""
    wrapper = WRAPPED_ARRAY.match(window)
    at, counted = (wrapper.end(), 0) if wrapper else (0, 0)
    closers = "}" if wrapper else ""
    while True:
        line, counted = line + window.count("\n", counted, at), at
        if len(window) - at < _WINDOW and (more := text.read(_WINDOW)):
            window, at, counted = window[at:] + more, 0, 0
        if (gap := _BETWEEN.match(window, at)) and gap.end() > at:
            at = gap.end()
        elif at == len(window):
            break
        elif window[at] == "[" and "]" not in closers:
            at, closers = at + 1, closers + "]"
        elif window[at] == closers[-1:]:
            at, closers = at + 1, closers[:-1]
        else:
            try:
                end = value_at(window, at)[1]
            except RecursionError:
                raise CannotRun(f"{name}:{line}: the JSON is nested too deeply") from None
            except json.JSONDecodeError as error:
                if len(window) - at >= _WINDOW and (error.pos > len(window) - 9 or "Unterminated" in error.msg):
                    raise CannotRun(f"{name}:{line}: an event is over the limit of {MAX_EVENT_BYTES} bytes") from None
                line += window.count("\n", at, error.pos)
                raise CannotRun(f"{name}:{line}: not valid JSON: {error.msg}") from None
            yield Entry(_INDENT.sub("", window[at:end]).encode(errors="surrogateescape"), name, None, line)
            at = end
    if closers:
        raise CannotRun(f"{name}:{line}: the JSON ends before its closing {closers[-1]}; the file is cut short")
