"""A definition with its amendments, each at its own time, so that the order in which they come does not matter."""

from typing import Any, NamedTuple

import msgspec
from msgspec import Struct

from marginwire_models.market.past import Past
from marginwire_models.market.series import Listing
from marginwire_models.market.splits import instrument_after, underlying_after
from marginwire_schemas.codec import convert
from marginwire_schemas.fields import Instant
from marginwire_schemas.inputs import Instrument, Underlying
from marginwire_schemas.inputs.amendments import Definition


class Change(NamedTuple):
    time: Instant
    stamp: float
    fields: dict[str, Any]


class Amended(Struct, array_like=True):
    base: Definition
    stamp: float
    changes: list[Change]  # in order of time; no two have a field in common

    def with_change(self, new: Change) -> "Amended":
        later = [each for each in self.changes if each.time > new.time]
        own = {name: value for name, value in new.fields.items() if all(name not in x.fields for x in later)}
        earlier = (
            each._replace(fields={name: value for name, value in each.fields.items() if name not in new.fields})
            for each in self.changes
            if each.time <= new.time
        )
        changes = [*(each for each in earlier if each.fields), *([new._replace(fields=own)] if own else []), *later]
        return Amended(self.base, self.stamp, changes)

    def merged(self, listing: Listing | None) -> Definition:
        """As one event, with the last change's time and in the shares of that time. Raises if that is invalid."""
        past, definition, stamp = listing.past if listing else Past(), self.base, self.stamp
        fields = msgspec.to_builtins(definition)
        for change in self.changes:
            if listing and any(stamp <= each.time < change.stamp for each in past.splits):
                fields = msgspec.to_builtins(_split(listing, _whole(fields, definition), stamp, change.stamp))
            fields, stamp = fields | change.fields | {"time": change.time}, change.stamp
        definition = _whole(fields, definition)
        return _split(listing, definition, stamp, past.stamp(definition.time.timestamp())) if listing else definition


def _whole(fields: dict[str, Any], like: Definition) -> Definition:
    return convert({name: value for name, value in fields.items() if value is not None}, type(like))


def _split(listing: Listing, definition: Definition, start: float, end: float) -> Definition:
    splits = [each for each in listing.past.splits if start <= each.time < end]
    if isinstance(definition, Underlying):
        return underlying_after(listing, definition, splits)
    return instrument_after(definition, splits) if isinstance(definition, Instrument) else definition
