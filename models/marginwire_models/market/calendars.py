"""The days on which a currency is closed beyond its usual calendar."""

from datetime import date
from typing import NamedTuple

from marginwire_schemas.inputs import Calendar


class CurrencyDays(NamedTuple):
    currency: str
    closed: frozenset[int] = frozenset()  # ordinals


class Calendars:
    """It is never changed, so copies of a market may share it."""

    def __init__(self, events: dict[str, list[Calendar]] | None = None) -> None:
        self.events = events or {}  # by currency, in order of time
        self._days = {currency: CurrencyDays(currency, _closed(each)) for currency, each in self.events.items()}

    def of(self, currency: str) -> CurrencyDays:
        return self._days.get(currency) or CurrencyDays(currency)

    def with_event(self, event: Calendar) -> "Calendars":
        others = (each for each in self.events.get(event.currency, ()) if each.time != event.time)
        events = sorted([*others, event], key=lambda each: each.time)
        if len(events) > 2 and len({(each.holidays, each.reopened) for each in events[-3:]}) == 1:
            del events[-2]  # a daily file's repeats
        return Calendars(self.events | {event.currency: events})


def _closed(events: list[Calendar]) -> frozenset[int]:
    days: set[date] = set()
    for event in events:
        days = {*(day for day in days if day < event.time.date()), *event.holidays} - {*event.reopened}
    return frozenset(day.toordinal() for day in days)
