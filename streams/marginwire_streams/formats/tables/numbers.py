"""Numbers as people and spreadsheets write them."""

import math
import re
from collections.abc import Callable
from decimal import Decimal

from marginwire_streams.formats.reading import BadCell
from marginwire_streams.formats.tables.grids import Exact

_SIGN = r"[$€£¥]|kr\.?"
_PARTS = re.compile(
    rf"([-+]?) ?(?:(?:{_SIGN}|@) ?)?([-+]?)([\d.,' ]*\d[.,]?)([eE][-+]?\d{{1,3}})? ?(?:{_SIGN})?(-?)", re.ASCII
)
_SPELLINGS = str.maketrans({"\u2212": "-", "\u2013": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "\u2019": "'"})
_DIGITS = {
    # The third form of the whole part is India's: 12,34,567.
    mark: re.compile(
        rf"(\d*|[1-9]\d{{0,2}}(?P<by>[{other}' ])\d{{3}}(?:(?P=by)\d{{3}})*|[1-9]\d?(?:[{other}]\d\d)+[{other}]\d{{3}})"
        rf"(?:[{mark}](?P<decimals>\d*))?"
    )
    for mark, other in (".,", ",.")
}


def readings(text: str) -> dict[str, float]:
    """What the text means with each decimal mark that it allows. A percent sign is the caller's to apply."""
    bare = text.translate(_SPELLINGS).replace("%", "", 1).strip()
    in_brackets = bare.startswith("(") and bare.endswith(")")
    found = _PARTS.fullmatch(bare[1:-1].strip() if in_brackets else bare) if len(bare) < 100 else None
    if not found or len(sign := "-" * in_brackets + found[1] + found[2] + found[5]) > 1:
        return {}
    values = {}
    for mark, pattern in _DIGITS.items():
        if digits := pattern.fullmatch(found[3]):
            whole = re.sub(r"\D", "", digits[1])
            values[mark] = float(f"{sign}{whole or 0}.{digits['decimals'] or 0}{found[4] or ''}")
    return values


def number(text: str, given: str | None, settle: Callable[[], str]) -> float:
    """`given` is the user's decimal mark. `settle` finds the file's, and is called only for the likes of 1,234."""
    whole, point, decimals = text.removeprefix("-").partition(".")
    is_plain = whole.isdecimal() and (not point or (decimals.isdecimal() and len(decimals) != 3 and given != ","))
    if is_plain or type(text) is Exact:
        value = float(text.removesuffix("%"))
    elif not (values := readings(text)):
        raise BadCell("is not a number")
    elif given is not None and given not in values:
        raise BadCell(f"is not a number with {given!r} as its decimal mark, which --decimal says")
    else:
        value = values[given or (settle() if len(set(values.values())) > 1 else next(iter(values)))]
    if not math.isfinite(value):
        raise BadCell("is not a finite number")
    return value + 0.0  # no negative zero, which would change a trade's id


def from_percent(value: float) -> float:
    """In decimal, so that 4.2% is the very number that 0.042 is."""
    return float(Decimal(repr(value)).scaleb(-2))
