"""Published index rates, and compounding them."""

from datetime import date
from typing import NamedTuple

from marginwire_models.market.calendars import CurrencyDays
from marginwire_models.otc.conventions import business_days_on, days_in_year, index_name
from marginwire_schemas.inputs import Fixing

ESTIMATE_DAYS = 10  # how far back an estimate looks


class Growth(NamedTuple):
    """What one unit has grown to by `until`. `missing` is the first day that had to be estimated."""

    factor: float
    until: int
    missing: int | None = None


class Fixings:
    def __init__(self) -> None:
        self.rates: dict[str, dict[int, tuple[float, float]]] = {}  # by index and day: the rate, and its event's time
        self._compounded: dict[tuple[CurrencyDays, str, int, int, int, float], Growth] = {}

    def update(self, fixing: Fixing) -> bool:
        rates, day, time = (
            self.rates.setdefault(index_name(fixing.index), {}),
            fixing.date.toordinal(),
            fixing.time.timestamp(),
        )
        if day in rates and time < rates[day][1]:
            return False
        rates[day] = fixing.rate, time
        self._compounded.clear()
        return True

    def share(self, other: "Fixings") -> None:
        self.rates = other.rates
        self._compounded.clear()

    def forget_before(self, day: int) -> None:
        self.rates = {
            name: {each: rate for each, rate in rates.items() if each >= day} for name, rates in self.rates.items()
        }
        self._compounded.clear()

    def rate(self, index: str, day: int) -> float | None:
        known = self.rates.get(index, {}).get(day)
        return known[0] if known else None

    def fault(self, index: str, day: int) -> str:
        """Why a flow rests on an estimate of this fixing."""
        problem = "missing" if self.rate(index, day) is None else "too far below zero to discount a FRA at"
        return f"the {index} fixing of {day_text(day)} is {problem}"

    def estimate(self, index: str, day: int, otherwise: float) -> float:
        """For the margin only, never for a payment: the fixing of the week or so before, or else the curve's rate."""
        rates = self.rates.get(index, {})
        return next((rates[each][0] for each in range(day, day - ESTIMATE_DAYS, -1) if each in rates), otherwise)

    def compounded(self, days: CurrencyDays, index: str, start: int, end: int, today: int, otherwise: float) -> Growth:
        """Daily, from `start` through every day that is past or already fixed."""
        key = days, index, start, end, today, otherwise
        if key not in self._compounded:
            if len(self._compounded) > 100_000:
                self._compounded.clear()
            factor, day, missing, basis = 1.0, start, None, days_in_year(days.currency, index)
            while day < end and ((rate := self.rate(index, day)) is not None or day < today):
                if rate is None:
                    rate, missing = self.estimate(index, day, otherwise), missing or day
                following = min(business_days_on(days, day, 1), end)
                factor, day = factor * (1 + rate * (following - day) / basis), following
            self._compounded[key] = Growth(factor, day, missing)
        return self._compounded[key]

    def term(self, days: CurrencyDays, index: str, start: int, end: int, today: int, otherwise: float) -> Growth:
        """One rate for the whole period, dated by its first day."""
        rate, missing = self.rate(index, start), None
        if rate is None and start >= today:
            return Growth(1.0, start)
        if rate is None:
            rate, missing = self.estimate(index, start, otherwise), start
        return Growth(1 + rate * (end - start) / days_in_year(days.currency, index), end, missing)


def day_text(day: int) -> str:
    return date.fromordinal(day).isoformat()
