"""What the files say together, and cannot all be right: values against contract sizes, and ids that are nearly one."""

import math
import re
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

from marginwire_streams.console.errors import CannotRun


class Size(NamedTuple):
    """What a row's value allows for multiplier × `price_scale`."""

    least: float
    most: float
    where: tuple[str, str]  # the row, and the value's header
    may_be_converted: bool  # into another currency


class Sizes:
    """Of each instrument, the rows that allow the least and the most."""

    def __init__(self) -> None:
        self.of: dict[str, tuple[Size, Size]] = {}

    def note(self, name: str, allowed: tuple[float, float], where: tuple[str, str], may_be_converted: bool) -> None:
        size = Size(*allowed, where, may_be_converted)
        low, high = self.of.get(name, (size, size))
        self.of[name] = size if size.most < low.most else low, size if size.least > high.least else high

    def allow(self, name: str, size: float) -> bool:
        return name in self.of and all(each.least <= size <= each.most for each in self.of[name])

    def require(self, name: str, size: float) -> None:
        """A value in another currency can only show a mistake of a hundredfold."""
        for each in (x for x in self.of.get(name, ()) if not x.least <= size <= x.most):
            found = (each.least * 1.1 + each.most / 1.1) / 2
            if not each.may_be_converted or any(math.isclose(found / size, x, rel_tol=0.02) for x in (100, 0.01, 1000)):
                row, header = each.where
                raise CannotRun(
                    f"{row}: the value of {name} in column {header!r} is {found / size:.4g} times quantity × price × "
                    f"{size:g}; give its `multiplier` or `price_scale`, or leave the check out with --map '{header}='"
                )


def require_apart(noun: str, names: Iterable[str], doubted: set[str]) -> None:
    """`doubted` are those that matter, and that a table has spelt."""
    seen: dict[str, str] = {}
    for name in names:
        key = re.sub(r"\s+", "", unicodedata.normalize("NFKC", name).casefold()).lstrip("0")
        if (other := seen.setdefault(key, name)) != name and doubted & {name, other}:
            raise CannotRun(
                f"{noun} {other!r} and {name!r} differ only in zeros, case, spaces or the form of a letter; "
                f"if they are one, give --value '{name}={other}', and if not, --accept similar-ids"
            )
