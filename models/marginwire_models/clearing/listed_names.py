"""FIX names a series by a symbol and its terms. That symbol may be the series' own id, or its product's."""

import math
import re
from typing import TypeVar

from msgspec.structs import replace

from marginwire_models.market.market import Market
from marginwire_models.market.series import Series
from marginwire_schemas.inputs import Position, Trade

Holding = TypeVar("Holding", Trade, Position)
_TERMS = re.compile(r"(.*?)(?:-(\d{8}))?(?:-(OPT)|-([CP])(-?\d+\.?\d*)?)?")


def as_listed(market: Market, event: Holding) -> Holding:
    """Never an underlying, nor a future in place of an option on it, nor another day's series."""
    name, time, found = event.instrument or "", event.time.timestamp(), _TERMS.fullmatch(event.instrument or "")
    if found is None or market.series_at(name, time):
        return event
    symbol, day, is_option, right, strike = found.groups()

    def is_of_that_day(series: Series) -> bool:
        return series.expiry < math.inf and f"{market.calendar.day_of(series.expiry):%Y%m%d}" == day

    def is_of_that_kind(series: Series) -> bool:
        own = ((series.definition and series.definition.right) or "")[:1].upper()
        return own == right if right else bool(own) or not is_option

    series = market.series_at(market.names.current(event.listed_as or "", time), time)
    if series and is_of_that_kind(series) and (not day or day[:6] not in series.id or is_of_that_day(series)):
        return replace(event, instrument=series.id)
    listing, terms = market.listings.get(market.names.current(symbol, time)), strike and float(strike)
    alike = [
        each
        for each in (listing.series.values() if listing and day and not is_option else ())
        if each.definition and each.definition.strike == terms and is_of_that_kind(each) and is_of_that_day(each)
    ]
    return replace(event, instrument=alike[0].id) if len(alike) == 1 else event
