"""Eurex Clearing's day for backloaded trades (chapter VIII, 2.1.4.5), on TARGET days.

The source is a redline with old and new times run together, so the times are our reading, and settings of `house`.
"""

import math
from datetime import date
from typing import Literal

from msgspec.structs import replace

from marginwire_models.market.house_calendar import HouseCalendar
from marginwire_models.market.market import Market
from marginwire_models.otc.conventions import business_days_on
from marginwire_models.rules import eurex_novation

Stage = Literal["debit_novation", "preliminary", "novation", "margin_call"]


class Timetable:
    def __init__(self, market: Market) -> None:
        house, self.days = market.house, market.calendars.of("EUR")
        self._house, self._calendar = house, HouseCalendar(replace(house, time_zone=house.otc_time_zone))

    def instant(self, day: int, time_of_day: str) -> float:
        return self._calendar.instant(date.fromordinal(day), time_of_day)

    def _business_day(self, clock: float) -> int:
        return business_days_on(self.days, self._calendar.day_of(clock).toordinal(), 0)

    def day_for(self, submitted: float) -> int:
        day = self._business_day(submitted)
        waits = eurex_novation.waits_for_next_day(submitted, self.instant(day, self._house.otc_cut_off))
        return business_days_on(self.days, day, 1) if waits else day

    def last_withdrawal(self, day: int) -> float:
        return self.instant(day, self._house.otc_last_withdrawal)

    def next_after(self, done: float) -> tuple[float, int, list[Stage]]:
        """The next instant with something to do, its day, and what."""
        house, day = self._house, self._business_day(done)
        stages: list[tuple[str, Stage]] = [(house.otc_debit_novation_time, "debit_novation")]
        stages += [(each, "preliminary") for each in house.otc_preliminary_times]
        stages += [(each, "novation") for each in house.otc_novation_times]
        stages.append((house.otc_margin_call_time, "margin_call"))
        while True:
            timed = [(self.instant(day, time_of_day), stage) for time_of_day, stage in stages]
            if (first := min((each for each, _ in timed if each > done), default=math.inf)) < math.inf:
                return first, day, [stage for each, stage in timed if each == first]
            day = business_days_on(self.days, day, 1)
