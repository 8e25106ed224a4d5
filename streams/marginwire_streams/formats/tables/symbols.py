"""Option symbols as brokers spell them."""

import re
from functools import lru_cache
from typing import Any

from marginwire_streams.formats.reading import BadCell
from marginwire_streams.formats.tables import dates
from marginwire_streams.formats.tables.occ import occ_terms

_ROOT, _STRIKE, _RIGHT = (
    r"(?P<root>[A-Z][A-Z0-9.]{0,5})",
    r"\$?(?P<strike>\d{1,5}(\.\d{1,3})?)",
    r"(?P<right>CALL|PUT|C|P)",
)
_DAY = r"(?P<day>\d\d?/\d\d?/\d\d(\d\d)?|\d{4}-\d\d-\d\d|\d\d? ?[A-Z]{3} ?\d\d(\d\d)?|[A-Z]{3} ?\d\d?,? ?'?\d\d(\d\d)?)"
_SPELLINGS = [
    re.compile(each)
    for each in (
        rf"(?:[-.]|O:)?{_ROOT} *(?P<day>\d{{6}}){_RIGHT}(?P<thousandths>\d{{8}})",
        rf"[-.]?{_ROOT} *(?P<day>\d{{6}}){_RIGHT}{_STRIKE}",
        rf"{_ROOT}_(?P<american>\d{{6}}){_RIGHT}{_STRIKE}",
        rf"{_ROOT} +{_DAY} +{_STRIKE} *{_RIGHT}",
        rf"{_ROOT}(?: US)? +{_DAY} +{_RIGHT} *{_STRIKE}(?: EQUITY| INDEX)?",
        rf"{_RIGHT} +{_ROOT} +{_DAY} +{_STRIKE}",
    )
]


@lru_cache(4096)
def option_terms(symbol: str) -> dict[str, Any] | None:
    """Its `instrument` is the OCC symbol of the same option. A date with slashes is American, like these brokers."""
    if (terms := occ_terms(symbol)) or len(symbol) > 60:
        return terms
    if not (found := next(filter(None, (each.fullmatch(symbol.upper()) for each in _SPELLINGS)), None)):
        return None
    parts = found.groupdict()
    if american := parts.get("american"):
        day = american[4:] + american[:4]
    elif not (day := parts["day"]).isdecimal():
        days = dates.readings(re.sub(r"^([A-Z]{3} ?\d\d)(\d\d)$", r"\1 \2", day).replace("'", " "))
        if not (known := days.get("") or days.get("mdy")):
            return None
        day = f"{known:%y%m%d}"
    strike = int(parts.get("thousandths") or round(float(parts["strike"]) * 1000))
    try:
        return occ_terms(f"{parts['root']}{day}{parts['right'][0]}{strike:08}")
    except BadCell:
        return None
