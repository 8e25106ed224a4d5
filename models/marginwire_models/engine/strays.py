"""On the events' own clock, one mistyped year would expire every live series. Its neighbours give it away."""

from collections import deque
from collections.abc import Iterator, Sequence

from marginwire_models.market.house_calendar import DAY_SECONDS
from marginwire_schemas.journal import Entry

FAR_SECONDS = 60 * DAY_SECONDS
RUN_FAR_SECONDS = 300 * DAY_SECONDS  # for several in a row, such as the two sides of a trade
LONGEST_RUN = 10
WITNESSES = 30  # of the valid events that follow,
MOST_AHEAD = 10_000  # among this many entries

STRAY = f"`time` is more than {FAR_SECONDS // DAY_SECONDS} days ahead of the events on both sides of it; check its year"

Dated = tuple[float | None, Entry]  # an invalid entry has no time


def is_stray(time: float, clock: float, following: Sequence[float]) -> bool:
    """It is far ahead of the clock, and what follows goes on from the clock, at once and for the most part."""
    is_behind = [time - each > max(FAR_SECONDS, each - clock) for each in following]
    if time - clock <= FAR_SECONDS or True not in is_behind[:LONGEST_RUN]:
        return False
    rest = is_behind[is_behind.index(True) :]
    return (is_behind[0] or time - clock > RUN_FAR_SECONDS) and 2 * sum(rest) > len(rest)


def _witnesses(entries: Iterator[Dated], ahead: deque[Dated]) -> list[float]:
    times = [each for each, _ in ahead if each is not None]
    while len(times) < WITNESSES and len(ahead) < MOST_AHEAD and (dated := next(entries, None)):
        ahead.append(dated)
        times += [] if dated[0] is None else [dated[0]]
    return times


def without_strays(entries: Iterator[Dated]) -> Iterator[Dated]:
    """Each one that it finds is marked as refused."""
    clock, ahead = 0.0, deque[Dated]()
    while dated := (ahead.popleft() if ahead else next(entries, None)):
        time, entry = dated
        if time and clock and time - clock > FAR_SECONDS and is_stray(time, clock, _witnesses(entries, ahead)):
            entry.refusal, time = STRAY, None
        if time is not None and time > clock:
            clock = time
        yield time, entry
