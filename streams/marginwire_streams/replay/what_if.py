"""A what-if from the command line, which may span accounts and shards."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import timedelta

import msgspec

from marginwire_models.engine.engine import Engine
from marginwire_models.queries.directory import account_slots, members
from marginwire_models.queries.what_if import Deal, Event, Shock, trade_events, what_if
from marginwire_schemas.codec import InvalidEvent, decode
from marginwire_schemas.fields import EARLIEST, LATEST
from marginwire_schemas.inputs import Clock
from marginwire_streams.console.errors import CannotRun
from marginwire_streams.console.tables import Row
from marginwire_streams.formats.events import read_events
from marginwire_streams.formats.reading import Reading
from marginwire_streams.replay.explain import as_one_line


class WhatIfQuestion:
    def __init__(
        self,
        member: str | None,
        account: str | None,
        deals: Sequence[Deal],
        shocks: Sequence[Shock],
        file: str | None,
        reading: Reading,
    ) -> None:
        self._member, self._account, self._deals, self._shocks = member, account, deals, shocks
        self._events: list[Event] = []
        # A what-if stamps its events itself, and a plain --type is about the book.
        own = replace(
            reading, as_of=reading.as_of or LATEST - timedelta(1), types={k: v for k, v in reading.types.items() if k}
        )
        for _, entry in read_events([file] if file else [], own, is_whole=False):
            try:
                if entry.refusal is not None:
                    raise InvalidEvent(entry.refusal)
                event = decode(entry.raw)[0]
                if not isinstance(event, Clock) and event.time != EARLIEST:  # the book has the definitions
                    self._events.append(msgspec.to_builtins(event))
            except InvalidEvent as error:
                raise CannotRun(f"{entry.source()}: {error}") from None

    def answers(self, engines: Iterable[Engine]) -> list[Row]:
        """Of the account that was named, or else of each account that changes."""
        answers, unplaced = list[Row](), {event["member"] for event in self._events if "member" in event}
        for engine in engines:
            unplaced -= members(engine)
            with as_one_line():
                answers += self._answers_of(engine)
        if unplaced:
            raise CannotRun(
                f"member {min(unplaced)} has no account" + (" that --member covers" if self._member else "")
            )
        if self._account is None:
            return [each for each in answers if each["before"] != each["after"]]
        if len(answers) != 1:
            raise CannotRun(f"{'several members have an' if answers else 'there is no'} account {self._account}")
        return answers

    def _answers_of(self, engine: Engine) -> list[Row]:
        events = [event for event in self._events if "member" not in event or event["member"] in members(engine)]
        asked = account_slots(engine, self._member, self._account)
        if self._account and asked:
            events += trade_events(engine, asked[0], self._deals)
        return what_if(engine, asked, events, self._shocks) if asked else []
