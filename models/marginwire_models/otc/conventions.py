"""Currencies, indices and their market conventions. Calendars and day counts are QuantLib's."""

import functools
import re
from datetime import date
from typing import Any, NamedTuple

from marginwire_models.market.calendars import CurrencyDays


class Conventions(NamedTuple):
    overnight_index: str
    days_in_year: int  # of its money market
    swap_fixed_months: int
    swap_fixed_day_count: str
    swap_floating_months: int
    settlement_days: int = 1


CURRENCIES = {
    "EUR": Conventions("ESTR", 360, 12, "30/360", 6),
    "USD": Conventions("SOFR", 360, 6, "30/360", 3),
    "GBP": Conventions("SONIA", 365, 6, "ACT/365", 6),
    "CHF": Conventions("SARON", 360, 12, "30/360", 6),
    "JPY": Conventions("TONA", 365, 6, "ACT/365", 6, settlement_days=2),
}

_OVERNIGHT = {each.overnight_index: currency for currency, each in CURRENCIES.items()} | {
    "EONIA": "EUR",
    "FEDFUNDS": "USD",
}
_ALIASES = {"ESTER": "ESTR", "TONAR": "TONA", "EFFR": "FEDFUNDS"}
_TERM = re.compile(r"(EUR|USD|GBP|CHF|JPY)?(EURIBOR|LIBOR|TIBOR|TERMSOFR)(?:(1|3|6|12)M)?")
_TERM_CURRENCIES = {"EURIBOR": "EUR", "TIBOR": "JPY", "TERMSOFR": "USD"}


class Index(NamedTuple):
    name: str
    currency: str | None  # None for a LIBOR that names none
    is_overnight: bool
    months: int | None = None


@functools.lru_cache(1024)
def index_name(text: str) -> str:
    """One spelling, so that a trade, its curve and its fixings meet: EUR-EURIBOR-6M and euribor6m are EURIBOR6M."""
    name = re.sub(r"[^A-Z0-9]", "", text.upper().replace("€", "E")).replace("1Y", "12M")
    if name[:3] in CURRENCIES and not name.startswith(("EURIBOR", "LIBOR"), 0) and not name.startswith("LIBOR", 3):
        name = name[3:] or name
    return _ALIASES.get(name, name)


def index_of(text: str) -> Index | None:
    name = index_name(text)
    if name in _OVERNIGHT:
        return Index(name, _OVERNIGHT[name], is_overnight=True)
    if found := _TERM.fullmatch(name):
        return Index(name, _TERM_CURRENCIES.get(found[2], found[1]), False, int(found[3]) if found[3] else None)
    return None


def days_in_year(currency: str, index: str) -> int:
    return 360 if "LIBOR" in index and currency == "JPY" else CURRENCIES[currency].days_in_year


@functools.cache
def quantlib() -> Any:
    import QuantLib  # only a house with OTC trades waits for it

    return QuantLib


@functools.lru_cache(64)
def calendar(days: CurrencyDays) -> Any:
    """A holiday that was added to one of QuantLib's own calendars would hold for every book in the process."""
    if not days.closed:
        return _usual_calendar(days.currency)
    more = quantlib().BespokeCalendar(f"closed in {days.currency}")
    for day in days.closed:
        more.addHoliday(to_quantlib(day))
    return quantlib().JointCalendar(_usual_calendar(days.currency), more)


def _usual_calendar(currency: str) -> Any:
    ql = quantlib()
    if currency == "USD":
        return ql.UnitedStates(ql.UnitedStates.SOFR)
    return {"EUR": ql.TARGET, "GBP": ql.UnitedKingdom, "CHF": ql.Switzerland, "JPY": ql.Japan}[currency]()


@functools.cache
def day_counter(name: str) -> Any:
    ql = quantlib()
    return {
        "ACT/360": ql.Actual360(),
        "ACT/365": ql.Actual365Fixed(),
        "ACT/ACT": ql.ActualActual(ql.ActualActual.ISDA),
        "30/360": ql.Thirty360(ql.Thirty360.BondBasis),
        "30E/360": ql.Thirty360(ql.Thirty360.European),
    }[name]


# A day is a `date.toordinal()`; QuantLib counts from another start.
_SERIAL_OFFSET = date(1899, 12, 30).toordinal()


def to_quantlib(day: int) -> Any:
    return quantlib().Date(day - _SERIAL_OFFSET)


def from_quantlib(day: Any) -> int:
    return int(day.serialNumber()) + _SERIAL_OFFSET


@functools.lru_cache(100_000)
def business_days_on(currency: CurrencyDays, day: int, days: int) -> int:
    """On the currency's own calendar. With 0, the day itself or the next business day."""
    return from_quantlib(calendar(currency).advance(to_quantlib(day), days, quantlib().Days))
