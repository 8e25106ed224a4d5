"""OCC option symbols, such as SPY   230915C00450000."""

import re
from datetime import datetime
from functools import lru_cache
from typing import Any
from zoneinfo import ZoneInfo

from marginwire_streams.formats.reading import BadCell

CONVENTION = (
    "OCC symbols and their like are taken as US options in USD with multiplier 100: American and physical, "
    "or European and cash on an index, expiring at 16:00 in New York (09:30 for SPX, NDX, RUT, DJX and VIX); "
    "a column of that name overrides each"
)
_SYMBOL = re.compile(r"([A-Z][A-Z0-9.]{0,5}) {0,5}(\d\d)(\d\d)(\d\d)([CP])(\d{8})")
_INDICES = {"SPXW": "SPX", "NDXP": "NDX", "RUTW": "RUT", "VIXW": "VIX"}
_MORNING = {"SPX", "NDX", "RUT", "DJX", "VIX", "VIXW"}
_ON_INDEX = {*_INDICES, *_MORNING, "XSP", "XEO"}


@lru_cache(4096)
def occ_terms(symbol: str) -> dict[str, Any] | None:
    """The id is the symbol without its padding, so that both spellings name one series."""
    if not (found := _SYMBOL.fullmatch(symbol)):
        return None
    root, year, month, day, right, strike = found.groups()
    hour, minute = (9, 30) if root in _MORNING else (16, 0)
    try:
        expiry = datetime(2000 + int(year), int(month), int(day), hour, minute, tzinfo=ZoneInfo("America/New_York"))
    except ValueError:
        raise BadCell(f"{symbol} is an OCC symbol with no valid date") from None
    on_index = root in _ON_INDEX
    terms = {
        "instrument": symbol.replace(" ", ""),
        "kind": "option",
        "underlying": _INDICES.get(root, root),
        "underlying_kind": "index" if on_index else "stock",
        "currency": "USD",
        "expiry": expiry.isoformat(),
        "right": "call" if right == "C" else "put",
        "strike": int(strike) / 1000,
        "exercise": "european" if on_index else "american",
        "settlement": "cash" if on_index else "physical",
    }
    # A digit after the root marks a series that a corporate action has adjusted, whose size is its own.
    return terms if root[-1].isdigit() else terms | {"multiplier": 100.0}
