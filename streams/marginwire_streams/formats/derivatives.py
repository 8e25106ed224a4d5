"""Symbols and descriptions that are no share's."""

import re
from functools import lru_cache

_MONTHS = "JAN|FEB|MAR|APR|MAY|JUN|JUL|AUG|SEP|OCT|NOV|DEC"
_FUTURES = "M?ES|M?NQ|M?YM|RTY|M2K|M?CL|M?GC|SI|HG|NG|HO|RB|Z[BNFTCSWML]|6[ABCEJS]|VX|SR3|BZ|FDAX|FESX|FGB[LMS]|NKD"
_GEARED = (
    r"\b(?:BULL|BEAR)\b.* X\d|^MINI ?(?:L|S|LONG|SHORT|FUTURE)\b|\b(?:TURBO|KNOCK.?OUT) (?:L|S|LONG|SHORT|BULL|BEAR)\b"
)
_DERIVATIVE = re.compile(
    "|".join(
        (
            rf"^(?!SIX[23]\b)(?:{_FUTURES})[FGHJKMNQUVXZ]\d\d?\b|^/[A-Z0-9]{{2}}|=F$|\d!$",  # ESM6, /ES, ES=F
            r"^[A-Z][A-Z0-9]{1,5}[FGHJKMNQUVXZ](?:20)?[23]\d$",
            r"^[A-Z]{1,4}[FGHJKMNQUVXZ]\d\d? (?:INDEX|COMDTY|CURNCY)$",
            r"^[A-Z]{3,6}(?:[23][05])?\d[A-X](?:\d\dY)?\d{2,4}(?:\.\d+)?X?$",  # ERICB6F100
            r"^(?:OMXS30|OBX|OMXC25)\d[A-X]$",
            rf"\d ?(?:{_MONTHS}) ?'?\d|[-_ ](?:{_MONTHS})(?:[-_ ']{{0,2}}\d|$|-)",
            r"[-_ ]20[2-9]\d-?(?:0[1-9]|1[0-2])(?:-?[0-3]\d)?(?:$|[-_ ])",
            r"\d{6}[CP]\d|[-_ ][CP]\d+(?:\.\d+)?$",
            r"\d(?:CE|PE|FUT)$|[ -]\d+(?:\.\d+)?[ -]?[CP]$",
            r"[-_ ](?:OPT|FUT|FWD)$|\b(?:CALL|PUT|FUTURES?|OPTION|WARRANT|TURBO|CFD)\b.*\d",
            r"\d.*\b(?:CALL|PUT|FUTURES?|CFD)\b",
            rf"\d(?:{_MONTHS})FUT$|[A-Z]20[2-9]\d(?:0[1-9]|1[0-2])$|/\d\d[A-Z]\d\d[CP]\d|[-_ ]PERP(?:ETUAL)?$",
            _GEARED,
        )
    )
)
_DESCRIBED_OPTION = re.compile(
    rf"(?=.*\b(?:CALL|PUT)S?\b)(?=.*(?:\d/\d|\d-\d\d-|\b\d*(?:{_MONTHS}) ?\d))", re.IGNORECASE
)
_DESCRIBED_BOND = re.compile(r"\d ?%.*(?:\d[/.]\d\d[/.]\d\d|\b20[2-9]\d\b|\b\d\d/\d\d\b)")


@lru_cache(4096)
def looks_like_derivative(symbol: str) -> bool:
    return not _is_isin(symbol) and _DERIVATIVE.search(symbol.upper()) is not None


def _is_isin(symbol: str) -> bool:
    """By its check digit."""
    if not re.fullmatch(r"[A-Z]{2}[A-Z0-9]{9}\d", symbol, re.ASCII):
        return False
    digits = [int(each) for each in "".join(str(int(each, 36)) for each in symbol)[::-1]]
    return (sum(digits[::2]) + sum(sum(divmod(2 * each, 10)) for each in digits[1::2])) % 10 == 0


@lru_cache(1024)
def described_kind(text: str) -> str | None:
    """What a name or a description shows a security to be, if that is no share."""
    if len(text) >= 200:
        return None
    if _DESCRIBED_OPTION.match(text) or re.search(_GEARED, text.upper()):
        return "option"
    return "fixed_income" if _DESCRIBED_BOND.search(text) else None
