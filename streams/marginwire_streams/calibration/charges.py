"""Proposed charges and offset groups as events, with what each rests on."""

import math
from datetime import datetime
from typing import Any

import numpy as np
from msgspec.structs import replace

from marginwire_models.queries import directory
from marginwire_models.validation.calibration import Settings, price_ranges
from marginwire_models.validation.currency_columns import columns_of
from marginwire_models.validation.proposed_charges import proposed_charges
from marginwire_models.validation.proposed_offsets import proposed_groups
from marginwire_schemas.inputs import OffsetGroup, Underlying
from marginwire_streams.calibration.sources import Sources
from marginwire_streams.formats.reading import some

LATEST_DAYS = 5


def with_charges(sources: Sources, settings: Settings, event: Underlying) -> Underlying:
    name, columns, engine = event.underlying, sources.history.columns, sources.engine
    prices, (price, futures) = (
        sources.prices(name, settings),
        directory.quotes_of(engine, name) if engine else (math.nan, []),
    )
    if math.isnan(price):  # no later day can show yet whether the last price is false
        latest = prices[prices > 0][-LATEST_DAYS:]
        price = max(float(latest[-1]), float(np.median(latest)))
    proposals = proposed_charges(event, price, prices, [columns[each] for each in futures if each in columns], settings)
    for field, (value, rests_on) in proposals.items():
        was = f" (it was {present:g})" if (present := getattr(event, field)) not in (0, value) else ""
        sources.warn(f"{name}: `{field}` {value:g}{was} rests on {rests_on}")
    values: dict[str, Any] = {field: each.value for field, each in proposals.items()}
    return replace(event, **values)


def offset_groups(
    sources: Sources, settings: Settings, events: list[Underlying], moment: datetime
) -> list[OffsetGroup]:
    """An underlying is in at most one group, so the present ones of these underlyings are dissolved first."""
    groups = proposed_groups([(each, sources.prices(each.underlying, settings)) for each in events], settings)
    present = directory.offset_groups(sources.engine) if sources.engine else []
    taken = {each.name for each in groups}
    ended = [each for each in present if each.group in taken or sources.underlyings.keys() & {*each.underlyings}]
    for old in ended:
        sources.warn(f"offset group {old.group}: its present members and allowance of {old.allowance:g} would end")
    for name, members, allowance, rests_on in groups:
        sources.warn(f"offset group {name} ({some(list(members), 20)}): `allowance` {allowance:g} rests on {rests_on}")
    alone = sorted(sources.underlyings.keys() - {name for each in groups for name in each.underlyings})
    if alone and len(events) > 1:
        sources.warn(f"{some(alone, 20)}: the history supports no offset")
    dissolved = [OffsetGroup(moment, each.group, (), 0) for each in ended]
    return dissolved + [OffsetGroup(moment, each.name, each.underlyings, each.allowance) for each in groups]


def house_fx_range(sources: Sources, settings: Settings, moment: datetime) -> list[dict[str, Any]]:
    """The widest range of any rate between an underlying's currency and an account's."""
    history, ranges, unknown = sources.history, {}, []
    for pair in directory.currency_pairs(sources.engine) if sources.engine else ():
        if columns := columns_of(history.columns, *pair):
            quoted = [(sources.prices(name, settings), power) for name, power in columns]
            rates = np.prod([np.where(each > 0, each, np.nan) ** power for each, power in quoted], axis=0)
            ranges["/".join(pair)] = min(float(price_ranges(history.days, rates, "index", settings).values[-1]), 1)
        else:
            unknown.append("/".join(pair))
    if unknown:
        sources.warn(f"{some(unknown)}: no history, so no `fx_range` is proposed")
    if unknown or not ranges:
        return []
    widest = max(ranges, key=ranges.__getitem__)
    sources.warn(f"house: `fx_range` {ranges[widest]:g} rests on the range of {widest}, the widest of {len(ranges)}")
    return [{"type": "house", "time": moment, "amend": True, "fx_range": ranges[widest]}]
