"""What a question reads from files of its own: positions to estimate, and a history to take the worst days from."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta

import msgspec

from marginwire_models.queries.estimate import ESTIMATED, Estimate
from marginwire_models.queries.stress.worst_days import PastMoves
from marginwire_models.validation.history import returns
from marginwire_schemas.codec import InvalidEvent, decode
from marginwire_schemas.fields import LATEST
from marginwire_schemas.inputs import Clock, member_of
from marginwire_streams.console.errors import CannotRun
from marginwire_streams.console.tables import Row
from marginwire_streams.formats.events import read_events
from marginwire_streams.formats.histories import read_history
from marginwire_streams.formats.reading import Reading

MOST_EVENTS = 50_000
UNNAMED = "ESTIMATE"  # the member and the account of rows that name none


def estimate_of(files: Sequence[str], reading: Reading, member: str | None, currency: str | None) -> Estimate:
    """With a member, rows that name another are not counted."""
    defaults = {"member": member or UNNAMED, "account": UNNAMED} | reading.defaults
    unpriced = set[tuple[str, int]]()
    own = replace(reading, as_of=reading.as_of or LATEST - timedelta(1), defaults=defaults, unpriced=unpriced)
    own.types = {"": "position"} | reading.types
    events, unread = list[tuple[str, Row]](), list[str]()
    for _, entry in read_events(files, own, is_whole=False):
        if len(events) + len(unread) == MOST_EVENTS:
            raise CannotRun(f"the file has more than the limit of {MOST_EVENTS} rows; use `marginwire report`")
        try:
            if entry.refusal is not None:
                raise InvalidEvent(entry.refusal)
            fields = msgspec.to_builtins(event := decode(entry.raw)[0])
            if member and member_of(event) not in (None, member):
                raise InvalidEvent(f"`member` is not {member}")
            if fields["type"] == "position" and (entry.origin, entry.offset) in unpriced:
                del fields["price"]
            if fields["type"] in ESTIMATED:
                events.append((str(entry.source()), fields))
            elif not isinstance(event, Clock):
                reading.say(f"`{fields['type']}` events are left out of an estimate")
        except InvalidEvent as error:
            unread.append(f"{entry.source()}: {error}")
    return Estimate(events, unread, member, currency)


def past_moves(files: Sequence[str], reading: Reading, horizon: int) -> PastMoves:
    history = read_history(files, reading)
    if len(history.days) <= horizon:
        raise CannotRun(f"{files[0]} has too few days for a move over {horizon}")
    days = [str(day) for day in history.days[horizon:]]
    return PastMoves(days, {name: returns(prices, horizon)[horizon:] for name, prices in history.columns.items()})
