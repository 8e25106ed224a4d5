"""Entries that spell their time as those before them did are dated without being decoded."""

import random

from marginwire_models.engine import steps
from marginwire_schemas.journal import Entry
from tests.support import events as e

TIMES = ["2026-03-02T09:30", "2026-03-02T09:31", "2026-03-02T09:00", "2026-06-02T09:30", "2027-03-02T09:30"]


def odd_lines(time, other):
    line, stamp, later = e.raw(e.clock(time=time)), *(e.instant(each).isoformat().encode() for each in (time, other))
    return [
        e.raw(e.price("EQNR", "high", time=time)),
        e.raw(e.price("EQNR", "high", time=other)),
        e.raw(e.split(2, 1, time=time)),
        e.raw(e.split(2, 1, time=other)),
        e.raw(e.split(0, 1, time=time)),
        line[:-1],
        line[:-1] + b', "time": "%s"}' % later,
        line[:-1] + b', "\\u0074ime": "%s"}' % later,
        b'{"type": "clock", "note": {"time": "%s"}}' % stamp,
        b'{"type": "clock", "note": {"time": "%s"}, "time": "%s"}' % (stamp, later),
        line.decode().encode("utf-16"),
    ]


def lines_of(seed):
    chance, lines = random.Random(seed), []
    for _ in range(8):
        time = chance.choice(TIMES)
        usual = e.raw(chance.choice([e.price("EQNR", 100, time=time)] * 3 + [e.split(2, 1, time=time)]))
        lines += [usual] * chance.choice([1, 2, 29, 31, 32, 33, 60])
        lines += chance.choices([usual, *odd_lines(time, chance.choice(TIMES))], k=chance.randrange(4))
    return lines


def placed(lines):
    entries = [Entry(line, "file", None, number) for number, line in enumerate(lines)]
    return [(time, entry.offset, entry.refusal) for time, entry in steps.timed(entries)]


def test_each_entry_is_placed_as_if_it_had_been_decoded(monkeypatch):
    files = [lines_of(seed) for seed in range(300)]
    quickly = list(map(placed, files))
    monkeypatch.setattr(steps, "_dated", lambda entries: ((steps.own_time(each), each) for each in entries))
    assert [seed for seed, lines in enumerate(files) if placed(lines) != quickly[seed]] == []


def test_few_of_a_long_step_are_decoded_for_their_time(monkeypatch):
    decoded, own_time = [], steps.own_time
    monkeypatch.setattr(steps, "own_time", lambda entry: decoded.append(entry) or own_time(entry))
    times = {time for time, _, _ in placed([e.raw(e.price("EQNR", 100, time="09:30"))] * 1000)}
    assert (times, len(decoded)) == ({e.instant("09:30").timestamp()}, 32)
