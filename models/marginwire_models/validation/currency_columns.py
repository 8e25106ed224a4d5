"""Which of a history's columns give an exchange rate."""

from collections.abc import Container

Pair = tuple[str, str]  # the price of the first currency in the second
Powers = list[tuple[str, int]]  # columns, each taken as it is or inverted


def _quoted(columns: Container[str], base: str, quote: str) -> Powers:
    for one, other, power in (base, quote, 1), (quote, base, -1):
        names = [f"{one}{joint}{other}{end}" for joint in ("", "/", "-", ".", "_") for end in ("", "=X")]
        names += [other] if one == "EUR" else []  # as the ECB writes them
        if name := next((each for each in names if each in columns), None):
            return [(name, power)]
    return []


def columns_of(columns: Container[str], base: str, quote: str) -> Powers:
    """Direct, inverse, or crossed through the euro or the dollar. None if the history does not have it."""
    legs = ((_quoted(columns, base, between), _quoted(columns, between, quote)) for between in ("EUR", "USD"))
    return _quoted(columns, base, quote) or next((first + second for first, second in legs if first and second), [])
