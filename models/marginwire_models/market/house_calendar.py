"""The house's days and times of day. Instants are seconds since 1970."""

from collections.abc import Iterable
from datetime import date, datetime, time, timedelta
from functools import lru_cache
from zoneinfo import ZoneInfo

from marginwire_schemas.fields import date_or_instant
from marginwire_schemas.inputs import House

DAY_SECONDS = 86_400
YEAR_SECONDS = 365 * DAY_SECONDS
ONE_DAY = timedelta(days=1)


@lru_cache(4096)
def _instant(day: date, time_of_day: str, zone: ZoneInfo) -> float:
    hour, minute, *second = map(int, time_of_day.split(":"))
    return datetime.combine(day, time(hour, minute, sum(second)), zone).timestamp()


class HouseCalendar:
    def __init__(self, house: House, past_holidays: Iterable[date] = ()) -> None:
        self.zone = ZoneInfo(house.time_zone)
        self.holidays = frozenset((*house.holidays, *past_holidays))
        self._expiry_time = house.expiry_time

    def day_of(self, instant: float) -> date:
        return datetime.fromtimestamp(instant, self.zone).date()

    def instant(self, day: date, time_of_day: str = "00:00") -> float:
        return _instant(day, time_of_day, self.zone)

    def expiry(self, text: str) -> float:
        moment = date_or_instant("expiry", text)
        return moment.timestamp() if isinstance(moment, datetime) else self.instant(moment, self._expiry_time)

    def is_business_day(self, day: date) -> bool:
        return day.weekday() < 5 and day not in self.holidays

    def business_days_on(self, day: date, days: int) -> date:
        """That many business days later, or earlier when negative. With 0, the day itself or the next that is one."""
        stride = -ONE_DAY if days < 0 else ONE_DAY
        for _ in range(abs(days)):
            day += stride
            while not self.is_business_day(day):
                day += stride
        while not self.is_business_day(day):
            day += ONE_DAY
        return day
