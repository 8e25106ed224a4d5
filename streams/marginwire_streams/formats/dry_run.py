"""`--dry-run`: how files were understood, with nothing run or sent."""

from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np

from marginwire_schemas.codec import InvalidEvent, decode
from marginwire_streams.console.problems import Problems
from marginwire_streams.console.text import printable
from marginwire_streams.formats.events import Understood, read_events
from marginwire_streams.formats.histories import read_history
from marginwire_streams.formats.reading import Reading


def dry_run(files: Sequence[str], histories: Sequence[str], reading: Reading, *, is_whole: bool) -> int:
    """Return the exit code."""
    understood, problems = list[Understood](), Problems()
    counts, firsts = defaultdict[str, Counter[str]](Counter), dict[tuple[str, str], str]()
    for _, entry in read_events(files, reading, is_whole=is_whole, understood=understood):
        try:
            if entry.refusal is not None:
                raise InvalidEvent(entry.refusal)
            kind = str(decode(entry.raw)[0].__struct_config__.tag)
        except InvalidEvent as error:
            problems.show(f"{entry.source()}: {error}")
            kind = "invalid"
        counts[entry.origin][kind] += 1
        if (entry.origin, kind) not in firsts:
            firsts[entry.origin, kind] = (
                f"line {entry.offset}: {entry.raw[: 400 if entry.refusal else 1000].decode(errors='replace')}"
            )
    problems.finish()
    lines, last_of = list[str](), {each.name: each for each in understood}
    for each in understood:
        lines += [f"{each.name}: {each.form}", *(f"  {header} -> {name}" for header, name in each.columns.items())]
        if each is last_of[each.name]:
            lines += [f"  {n} {kind}, first on {firsts[each.name, kind]}" for kind, n in counts[each.name].items()]
    for file in histories:
        history = read_history([file], reading)
        lines.append(f"{file}: a history")
        for name, values in history.columns.items():
            days, known = history.days[~np.isnan(values)], values[~np.isnan(values)]
            lines.append(f"  {name}: {len(days)} days, from {known[0]:g} on {days[0]} to {known[-1]:g} on {days[-1]}")
    print("\n".join(map(printable, lines)))
    return 1 if problems.count else 0
