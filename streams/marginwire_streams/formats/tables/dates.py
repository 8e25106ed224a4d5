"""Dates and times as people and spreadsheets write them. dateutil would guess where we must ask."""

import re
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from functools import lru_cache

from marginwire_streams.formats.reading import Ambiguous, BadCell

ORDERS = ("dmy", "mdy", "ymd")
_MONTHS = "january february march april may june july august september october november december"
_OTHER_MONTHS = {
    name: at
    for at, names in enumerate(
        (
            *("januar januari janvier janv", "februar februari février fevrier févr fevr", "mär mrz märz mars marts"),
            *("avril avr", "mai maj", "juni juin", "juli juillet juil", "augusti août aout", "sept septembre"),
            *("okt oktober octobre", "novembre", "dez dezember des desember décembre decembre déc"),
        ),
        1,
    )
    for name in names.split()
}
_MONTH = {key: at for at, name in enumerate(_MONTHS.split(), 1) for key in (name, name[:3])} | _OTHER_MONTHS
# CST, IST and BST each name several zones.
_HOURS = {"Z": 0, "UTC": 0, "GMT": 0, "CET": 1, "CEST": 2, "EST": -5, "EDT": -4, "PST": -8, "PDT": -7, "JST": 9}
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+", re.IGNORECASE)
_CLOCK = re.compile(
    r"(?:^|,?\s+(?:(?:at|à|um|kl\.?)\s+)?|T|(?<=^\d{8})[-;])(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d{1,9}))?)?\s*([AP]M)?\s*"
    r"(Z|UTC|GMT|[A-Z]{2,3}T)?\s*(?:([-+])(\d\d?):?(\d\d)?)?$",
    re.IGNORECASE,
)


def split(text: str) -> tuple[str, time | None]:
    """The date's text, and the time of day if there is one."""
    if len(text) > 80 or not (found := _CLOCK.search(text.replace("\u2212", "-"))):
        return text, None
    hour, minute, second, fraction, half, name, sign, hours, minutes = found.groups()
    try:
        zone = None
        if sign:
            zone = timezone(int(sign + "1") * timedelta(hours=int(hours), minutes=int(minutes or 0)))
        elif name:
            zone = timezone(timedelta(hours=_HOURS[name.upper()]))
        if half and not 1 <= int(hour) <= 12:
            raise ValueError
        hour = int(hour) % 12 + 12 * (half.upper() == "PM") if half else int(hour)
        clock = time(hour, int(minute), int(second or 0), int((fraction or "").ljust(6, "0")[:6]), zone)
    except KeyError:
        raise BadCell(
            f"has the zone {name}, which is not known or not unique; write an offset, such as +01:00"
        ) from None
    except ValueError:
        raise BadCell("has no valid time of day") from None
    return text[: found.start()], clock


@lru_cache(4096)
def readings(text: str) -> dict[str, date]:
    """What a date means in each order that it allows. One that leaves no doubt has the single key ""."""
    text = _WEEKDAY.sub("", text[:80].strip())
    if re.fullmatch(r"(19|2[01])\d{6}", text):
        text = f"{text[:4]}-{text[4:6]}-{text[6:]}"
    parts = re.findall(r"\d+|[^\W\d]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text.lower()))
    if len(parts) != 3 or not re.fullmatch(r"\w[\w\s,./-]*", text):
        return {}
    if len(parts[0]) == 4 and parts[0].isdecimal():
        orders = {"": "ymd"}
    elif parts[0] in _MONTH or parts[1] in _MONTH:
        orders = {"": "mdy" if parts[0] in _MONTH else "dmy"}
    else:
        orders = {order: order for order in ORDERS}
    days = {}
    for key, order in orders.items():
        year, month, day = (parts[order.index(each)] for each in "ymd")
        if len(year) in (2, 4) and len(day) <= 2:
            with suppress(ValueError, OverflowError):
                century = 0 if len(year) == 4 else 1900 if int(year) >= 80 else 2000
                days[key] = date(century + int(year), _MONTH.get(month) or int(month), int(day))
    return days


def is_date(text: str) -> bool:
    try:
        return bool(readings(split(text)[0]))
    except BadCell:
        return False


def placed(moment: datetime, zone: tzinfo | None) -> datetime:
    if moment.tzinfo is None:
        if zone is None:
            raise Ambiguous("has no time zone; give one with --time-zone, such as Europe/Oslo or UTC")
        moment = moment.replace(tzinfo=zone)
        if moment.utcoffset() != moment.replace(fold=1).utcoffset():
            raise BadCell(f"is skipped or repeated when the clocks change in {zone}; write its offset")
    if not 1900 <= moment.year < 2190:
        raise BadCell("is not in the years 1900 to 2189")
    return moment.astimezone(UTC)
