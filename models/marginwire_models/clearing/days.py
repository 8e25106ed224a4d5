"""When the house closes, pays and goes ex-dividend, and which closes it has missed."""

import math
from datetime import date

from msgspec import Struct

from marginwire_models.clearing.ledger import Ledger
from marginwire_models.market.house_calendar import ONE_DAY
from marginwire_models.market.market import Market
from marginwire_schemas.inputs import House


class Schedule(Struct):
    last_close: date | None = None
    closed_at: float = 0.0
    close_time_since: float = 0.0  # a `close_time` that had passed when it was set waits for the next day
    first_unreported: date | None = None  # the first day that is neither closed nor reported as missed
    began: float = 0.0  # the first clock
    upgraded_at: float = -math.inf  # from release 0.1
    window_start: float = -math.inf  # a fact from before it is rejected


class ClearingDays:
    def __init__(self, market: Market, ledgers: dict[str, Ledger]) -> None:
        self.schedule = Schedule()
        self._market, self._ledgers = market, ledgers
        self._next_due: float | None = None
        self._missed_at: float | None = None

    @property
    def closed_at(self) -> float:
        return self.schedule.closed_at

    def changed(self) -> None:
        self._next_due = self._missed_at = None

    def dividends_changed(self) -> None:
        self._next_due = None

    def follow_house(self, before: House, clock: float) -> None:
        house = self._market.house
        if (before.close_time, before.time_zone, before.holidays) != (
            house.close_time,
            house.time_zone,
            house.holidays,
        ):
            self.schedule.close_time_since = clock
        self.changed()

    def next_due(self) -> float:
        if self._next_due is None:
            market = self._market
            listings = [each for name, each in market.listings.items() if ("underlying", name) not in market.suspended]
            settlements = [ledger.next_settlement for each in listings if (ledger := self._ledgers.get(each.id))]
            ex_dates = [each.past.next_ex_date for each in listings]
            self._next_due = min(self.next_close()[0], *settlements, *ex_dates, math.inf)
        return self._next_due

    def next_close(self) -> tuple[float, date]:
        calendar, close_time, schedule = self._market.calendar, self._market.house.close_time, self.schedule
        if close_time is None:
            return math.inf, date.max
        day = calendar.day_of(schedule.close_time_since)
        day = calendar.business_days_on(max(day, schedule.last_close + ONE_DAY) if schedule.last_close else day, 0)
        if calendar.instant(day, close_time) < schedule.close_time_since:
            day = calendar.business_days_on(day, 1)
        return calendar.instant(day, close_time), day

    def pay_day(self, day: date, clock: float) -> date:
        """The next business day; after a late close, the first whose settlement time is still to come."""
        calendar = self._market.calendar
        day = calendar.business_days_on(max(day, calendar.day_of(clock) - ONE_DAY), 1)
        while calendar.instant(day, self._market.house.settlement_time) <= clock:
            day = calendar.business_days_on(day, 1)
        return day

    def horizon(self, clock: float) -> float:
        """The start of the day that lies `trade_id_days` business days back."""
        calendar = self._market.calendar
        return calendar.instant(calendar.business_days_on(calendar.day_of(clock), -self._market.house.trade_id_days))

    def first_open_day(self) -> int:
        """The ordinal of the day on which the window begins."""
        return self._market.calendar.day_of(max(self.schedule.window_start, 0.0)).toordinal()

    def is_ahead(self, value_date: date, day: date, clock: float) -> bool:
        """Whether the close of `day` is in time for it. What was published for a new holiday is reversed on it."""
        return (
            value_date > day and self._market.calendar.instant(value_date, self._market.house.settlement_time) > clock
        )

    def settles_at(self, value_date: date) -> float:
        """Nothing settles on a holiday, even one that was declared after the payment was published."""
        calendar = self._market.calendar
        return calendar.instant(calendar.business_days_on(value_date, 0), self._market.house.settlement_time)

    def note_close(self, day: date, clock: float) -> None:
        schedule = self.schedule
        schedule.last_close, schedule.closed_at = day, clock
        schedule.first_unreported = max(day + ONE_DAY, schedule.first_unreported or day)
        self.changed()

    def missed(self, clock: float) -> list[date]:
        """Business days whose money should have moved by now, and that have had no close. Each is told once."""
        if clock == 0 or (self._missed_at is not None and clock < self._missed_at):
            return []
        calendar, missed = self._market.calendar, list[date]()
        day = calendar.business_days_on(self.schedule.first_unreported or calendar.day_of(clock), 0)
        while True:
            following = calendar.business_days_on(day, 1)
            self._missed_at = calendar.instant(following, self._market.house.settlement_time)
            if clock < self._missed_at:
                self.schedule.first_unreported = (
                    day if missed else self.schedule.first_unreported or calendar.day_of(clock)
                )
                return missed
            missed.append(day)
            day = following
