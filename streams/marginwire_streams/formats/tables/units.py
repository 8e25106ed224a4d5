"""Units that a header or a title states, such as Position (000s) or Close (GBp)."""

import re
from typing import NamedTuple

from marginwire_streams.formats.tables.words import HUNDREDTHS, is_currency

_SCALES = {
    1e3: r"['\u2019]?000['\u2019]?s?|x ?1[ ,.]?000|1[ ,.]?000s?|thousands?|tsd\.?|tausend|tusen(tal)?|milliers|k",
    1e6: r"millions?|millionen|miljoner|millioner|mio\.?|mn|mm|m",
    1e9: r"billions?|bn|mrd\.?",
}
_SIGNS = {"€": "EUR", "£": "GBP", "US$": "USD", "euro": "EUR", "yen": "JPY"}
_HUNDREDTH = re.compile(r"cents?|[öø]re|paise|%( of par)?|percent|pct|per 100", re.IGNORECASE)
_BRACKETS = re.compile(r"\s*[(\[]([^()\[\]]{0,24})[)\]]$")
_TITLE = re.compile(
    r"\b(in|en|i) (\w{3} )?(thousands|millions|tausend|tsd|tusen|milliers|pence|cents)\b|[('\u2019]000s?\b",
    re.IGNORECASE,
)


class Unit(NamedTuple):
    scale: float = 1.0  # that its numbers are to be multiplied by
    currency: str | None = None
    is_hundredth: bool = False  # of a currency, or of par
    unknown: str = ""


def split_unit(header: str) -> tuple[str, Unit]:
    """The header without its unit, and that."""
    if found := _BRACKETS.search(header):
        return header[: found.start()], _unit(found[1])
    name, _, last = header.replace("_", " ").rpartition(" ")
    if name and (len(last) > 1 or not last.isalnum()) and (unit := _unit(last)) != Unit() and not unit.unknown:
        return re.sub(r" (in|en|i)$", "", name), unit
    return header, Unit()


def _unit(text: str) -> Unit:
    unit = Unit()
    text = re.sub(r"^(in|en|i) ", "", text.strip())
    whole = _HUNDREDTH.fullmatch(text) or any(re.fullmatch(x, text, re.IGNORECASE) for x in _SCALES.values())
    for word in [text] if whole else re.findall(r"US\$|[€£$]|[^\s,/€£$]+", text):
        scale = next((size for size, words in _SCALES.items() if re.fullmatch(words, word, re.IGNORECASE)), None)
        if word.lower() in ("p", "pence") or word in HUNDREDTHS:
            unit = unit._replace(currency=HUNDREDTHS.get(word, "GBP"), is_hundredth=True)
        elif _HUNDREDTH.fullmatch(word):
            unit = unit._replace(is_hundredth=True)
        elif scale:
            unit = unit._replace(scale=scale)
        elif (
            (word.isupper() and is_currency(word))
            or word.lower() in ("usd", "eur", "nok", "sek", "jpy")
            or word in _SIGNS
        ):
            unit = unit._replace(currency=_SIGNS.get(word, word.upper()))
        elif re.fullmatch(r"[TMK][A-Z]{3}", word) and is_currency(word[1:]):
            unit = unit._replace(scale=1e6 if word[0] == "M" else 1e3, currency=word[1:])
        elif re.search(r"\d|lakh|crore|hundred|ticks?$|bps?$|yield", word, re.IGNORECASE):
            unit = unit._replace(unknown=text)
    return unit


def unit_in_title(text: str) -> bool:
    return _TITLE.search(text) is not None
