"""What the ids of renamed underlyings and instruments stand for today."""

import math
from collections.abc import Callable, Container
from typing import Any, TypeVar

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from marginwire_models.numerics.arrays import Floats
from marginwire_models.numerics.money import CURRENCIES
from marginwire_schemas.inputs import Input

Event = TypeVar("Event", bound=Input)
ID_FIELDS = ("instrument", "underlying", "on", "asset", "underlyings", "moves")


class Names(Struct):
    """One id can pass to something else by a rename, so each has its meanings with the times from which they hold."""

    meanings: dict[str, list[tuple[float, str]]] = {}

    def current(self, name: str, time: float = math.inf) -> str:
        meanings = self.meanings.get(name)
        return next((x for since, x in reversed(meanings) if since <= time), meanings[0][1]) if meanings else name

    def renamed_at(self, name: str) -> float:
        """When what has this id today got it."""
        return self.meanings[name][-1][0] if name in self.meanings else -math.inf

    def add(self, name: str, since: float, current: str) -> None:
        self.meanings[name] = sorted({*self.meanings.get(name, ()), (since, current)})

    def follow(self, old: str, new: str, time: float) -> None:
        self.meanings.setdefault(old, [(-math.inf, old)])
        for meanings in self.meanings.values():
            meanings[:] = [(since, new if each == old else each) for since, each in meanings]
        self.add(new, time, new)

    def keep_those_of(self, *known: Container[str]) -> None:
        self.meanings = {name: x for name, x in self.meanings.items() if any(x[-1][1] in each for each in known)}

    def brought_up(self, event: Event) -> Event:
        """With today's ids."""
        time = event.time.timestamp()
        return with_ids(event, lambda name: self.current(name, time))


def with_ids(event: Event, new_id: Callable[[str], str]) -> Event:
    changes = changed_ids({name: getattr(event, name, None) for name in ID_FIELDS}, new_id)
    return replace(event, **changes) if changes else event


def changed_ids(fields: dict[str, Any], new_id: Callable[[str], str]) -> dict[str, Any]:
    def follow(value: Any) -> Any:
        if isinstance(value, dict):
            return {new_id(name): each for name, each in value.items()}
        if isinstance(value, tuple):
            return tuple(dict.fromkeys(map(new_id, value)))
        return new_id(value) if isinstance(value, str) else value

    named = ((name, x) for name in ID_FIELDS if (x := fields.get(name)) and not (name == "asset" and x in CURRENCIES))
    return {name: new for name, value in named if (new := follow(value)) != value}


def under_current_ids(columns: dict[str, Floats], names: Names) -> dict[str, Floats]:
    """A column with a former id fills the days that the present id's lacks."""
    found = dict(columns)
    for name, values in columns.items():
        if (current := names.current(name)) != name:
            found[current] = np.where(np.isnan(found.get(current, values)), values, found.get(current, values))
    return found
