"""Steps on the events' own clock: consecutive events with one time are one step."""

import re
from collections.abc import Iterable, Iterator
from operator import itemgetter

from marginwire_models.engine.strays import WITNESSES, Dated, without_strays
from marginwire_models.market.house_calendar import DAY_SECONDS
from marginwire_schemas.codec import InvalidEvent, claimed_time, decode
from marginwire_schemas.journal import Entry, Step

MAX_STEP_ENTRIES = 10_000  # a longer step is passed on in parts, so that a large file is never in memory whole

_ACTION = re.compile(rb'"type"\s*:\s*"(?:split|adjustment|rename|delisting)"')
_TIME = re.compile(rb'"time"\s*:\s*"[^"]*"')
_BACKSLASH = ord("\\")  # with which a field's name could be spelt another way

Timed = tuple[float, Entry]


def own_time(entry: Entry) -> float | None:
    try:
        return decode(entry.raw)[0].time.timestamp() if entry.refusal is None else None
    except InvalidEvent:
        return None


def _dated(entries: Iterable[Entry]) -> Iterator[Dated]:
    """Once many in a row have had one time, the next that spells it alike is not decoded: valid or not, it goes there.

    By then that time is no stray, and the clock has reached it unless they are all corporate actions.
    """
    previous, alike, spelling = None, 0, b""
    for entry in entries:
        raw = entry.raw
        if spelling and raw.find(spelling) >= 0 and raw.count(b'"time"') == 1 and _BACKSLASH not in raw:
            yield previous, entry
            continue
        time = own_time(entry)
        previous, alike, spelling = time, alike + 1 if time == previous else 0, b""
        if alike > WITNESSES and time is not None and _BACKSLASH not in raw and not _ACTION.search(raw):
            spellings = _TIME.findall(raw)
            spelling = spellings[0] if len(spellings) == raw.count(b'"time"') == 1 else b""
        yield time, entry


def timed(entries: Iterable[Entry], *, refuses_strays: bool = True) -> Iterator[Timed]:
    """Each entry with its time. An invalid one keeps its own only where that cannot run ahead of the valid ones."""
    previous, invalid, dated = 0.0, list[Entry](), _dated(entries)
    for time, entry in _with_actions_in_place(without_strays(dated) if refuses_strays else dated):
        if time is None:
            invalid.append(entry)
            if len(invalid) == MAX_STEP_ENTRIES:
                yield from _placed(invalid, previous, previous)
            continue
        if invalid:
            yield from _placed(invalid, previous or time, time)
        previous = time
        yield time, entry
    yield from _placed(invalid, previous, previous and previous + DAY_SECONDS)


def _with_actions_in_place(entries: Iterator[Dated]) -> Iterator[Dated]:
    """Corporate actions that stand ahead of their time must not take the clock past the events before that.

    They are given to the engine early, to wait there. If nothing else reaches their time, a repeat of the last does.
    """
    clock, run, last = 0.0, list[Timed](), None
    for time, entry in entries:
        if time is not None and time > clock and _ACTION.search(entry.raw):
            run.append((time, entry))
            continue
        if time is not None:
            if run and (latest := max(run, key=itemgetter(0)))[0] > time:
                last, run = max(last or latest, latest, key=itemgetter(0)), [(clock or time, each) for _, each in run]
            if run:
                yield from run
                run = []
            clock = max(time, clock)
        yield time, entry
    yield from run
    if last and last[0] > clock:
        yield last


def _placed(invalid: list[Entry], earliest: float, latest: float) -> Iterator[Timed]:
    for entry in invalid:
        time = claimed_time(entry.raw)
        earliest = time if time is not None and earliest <= time <= latest else earliest
        yield earliest, entry
    invalid.clear()


def steps_by_time(entries: Iterable[Timed]) -> Iterator[Step]:
    step: Step | None = None
    for time, entry in entries:
        if step is None or time != step.clock or len(step.entries) == MAX_STEP_ENTRIES:
            if step is not None:
                step.partial = time == step.clock
                yield step
            step = Step(time, [])
        step.entries.append(entry)
    if step is not None:
        yield step
