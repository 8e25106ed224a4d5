"""What the user has said about how to read files. It imports little, so that `--help` stays fast."""

import re
import sys
import unicodedata
from dataclasses import dataclass, field
from datetime import datetime, tzinfo

from marginwire_streams.console.text import printable


class BadCell(ValueError):
    """Refuses one row."""


class NoEvent(Exception):
    """Leaves out a row that plainly books nothing. The message says why, of several such rows."""


class Ambiguous(Exception):
    """Stops the command, since a guess would hold for the whole file. The message names the option that settles it."""


def plain(header: str) -> str:
    """A header without its case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", header.casefold())


def words_of(text: str) -> list[str]:
    """In lower case and without accents, which exports often lose."""
    folded = unicodedata.normalize("NFKD", text[:200].casefold().replace("ø", "o").replace("æ", "ae"))
    return re.findall(r"[^\W_]+", "".join(each for each in folded if not unicodedata.combining(each)))


def bare(text: str) -> str:
    return "".join(words_of(text))


ACCEPTABLE = ("similar-ids", "trades-on-top", "sparse-history", "title-units")
Scope = tuple[str, ...]  # ("account", member, id), ("member", id), ("underlying", id) or ("house",)


@dataclass
class Reading:
    columns: dict[str, str] = field(default_factory=dict)  # header → field, or "" to leave it out
    types: dict[str, str] = field(default_factory=dict)  # file or sheet → event type; "" for any table in doubt
    defaults: dict[str, str] = field(default_factory=dict)
    zone: tzinfo | None = None
    date_order: str | None = None
    decimal: str | None = None  # the mark itself
    rate_units: dict[str, str] = field(default_factory=dict)  # plain header or field → unit; "" for all
    encoding: str | None = None
    sheets: tuple[str, ...] = ()
    as_of: datetime | None = None
    values: dict[tuple[str, str], str] = field(default_factory=dict)  # (plain header or "", text in lower case) → text
    skipped: tuple[str, ...] = ()  # as --skip-row gives them
    accepted: frozenset[str] = frozenset()
    quiet: bool = False
    losses: dict[Scope, str] = field(default_factory=dict)  # whom a refused row may concern, and the first reason
    unpriced: set[tuple[str, int]] | None = (
        None  # if given, such positions get 0 and are noted here, for a book's prices
    )
    said: set[str] = field(default_factory=set)

    def say(self, assumption: str) -> None:
        """Nothing is assumed in silence, and nothing is said twice."""
        if assumption not in self.said:
            self.said.add(assumption)
            if not self.quiet:
                print(printable(f"note: {assumption}"), file=sys.stderr)

    def lose(self, scope: Scope, origin: str, line: int | None, reason: str) -> None:
        self.losses.setdefault(scope, f"{origin}:{line} was not counted: {reason}"[:300])


def some(names: list[str], most: int = 6) -> str:
    return ", ".join(name[:60] for name in names[:most]) + (f" and {len(names) - most} more" if names[most:] else "")


def word_list(text: str) -> list[str]:
    return text.split()


def word_set(text: str) -> set[str]:
    return set(text.split())
