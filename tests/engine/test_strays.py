"""On the events' own clock, an event far ahead of those on both sides of it is rejected."""

from datetime import timedelta

import pytest

from marginwire_models.engine.steps import timed
from marginwire_schemas.journal import Entry
from tests.support import events as e


@pytest.mark.parametrize(
    ("days", "refused"),
    [
        ([0, 365, 0], [365]),
        ([0, 1, 3650, 1, 2], [3650]),
        ([0, 365, 365, 1, 1], [365, 365]),
        ([0, 365, 1, 366, 2, 3], [365, 366]),
        ([0, 90, 1], [90]),
        ([0, 59, 1], []),
        ([0, 365], []),
        ([365, 0, 1], []),
        ([0, 365, 366], []),
        ([0, 365, 0, 365, 366, 367], []),
        ([0, 90, 90, 1], []),
        ([-3000, 365, 0, 1], []),
    ],
)
def test_which_are_strays(days, refused):
    start = e.instant("09:30")
    entries = [Entry(e.raw(e.clock(time=start + timedelta(each))), "file", None, n) for n, each in enumerate(days)]
    placed = list(timed(entries))
    assert [entry.offset for _, entry in placed] == list(range(len(days)))
    assert [days[entry.offset] for _, entry in placed if entry.refusal] == refused
    assert max(time for time, _ in placed) == (start + timedelta(max({*days} - {*refused}))).timestamp()


def test_invalid_lines_do_not_take_the_place_of_witnesses():
    lines = [e.clock(time="09:30"), e.clock(time="2062-03-02T09:30"), *[b"{"] * 500, *[e.clock(time="09:31")] * 3]
    placed = list(timed(Entry(e.raw(each), "file", None, number) for number, each in enumerate(lines)))
    assert [entry.offset for _, entry in placed if entry.refusal] == [1]
    assert max(time for time, _ in placed) == e.instant("09:31").timestamp()
