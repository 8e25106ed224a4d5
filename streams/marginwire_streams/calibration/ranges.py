"""Calibrated ranges as `underlying` events."""

import math
from collections.abc import Callable
from datetime import UTC, datetime

from msgspec.structs import replace

from marginwire_models.validation.calibration import (
    YEAR_DAYS,
    Ranges,
    Settings,
    price_ranges,
    realised_volatility,
    volatility_ranges,
)
from marginwire_models.validation.history import within
from marginwire_schemas.fields import require_in_range
from marginwire_schemas.inputs import Underlying
from marginwire_streams.calibration.sources import Sources
from marginwire_streams.console.errors import CannotRun

STALE_DAYS = 10


def stamp(sources: Sources, asked: float) -> datetime:
    """The engine ignores a definition that is older than the one it holds, so these come a second after the files."""
    latest = max(each.time for each in sources.underlyings.values())
    if math.isinf(asked):
        return datetime.fromtimestamp(sources.engine.clock + 1, latest.tzinfo) if sources.engine else latest
    if sources.engine and asked < latest.timestamp():
        raise CannotRun(f"--time is before a definition of {latest.isoformat()}, so the engine would ignore the ranges")
    try:
        require_in_range("--time", moment := datetime.fromtimestamp(asked, UTC))
    except ValueError as error:
        raise CannotRun(str(error)) from None
    return moment


def calibrated(
    sources: Sources, settings: Settings, moment: datetime, report: Callable[[float], None]
) -> list[Underlying]:
    days, events, short = sources.history.days, [], []
    if days[-1].item() > moment.date():
        sources.warn(f"the history runs to {days[-1]}, past the events' date of {moment.date()}; see --to")
    for name, held in sources.underlyings.items():
        prices = sources.prices(name, settings)
        _check(sources, name, settings, moment)
        ranges = price_ranges(days, prices, held.kind, settings)
        price_range = _last(sources, name, "price_range", ranges, settings)
        if not ranges.is_fallback and ranges.observations < settings.floor_years * YEAR_DAYS:
            short.append(name)
        if sources.has_normal_options(name):
            sources.warn(
                f"{name}: `volatility_range` is kept, because options with `model` normal have it in price units"
            )
            volatility_range = held.volatility_range
        else:
            volatilities = sources.implied[name] if name in sources.implied else realised_volatility(prices)
            ranges = volatility_ranges(days, volatilities, held.kind, settings)
            volatility_range = _last(sources, name, "volatility_range", ranges, settings)
        events.append(replace(held, time=moment, price_range=price_range, volatility_range=volatility_range))
        report(len(events) / len(sources.underlyings))
    if short:
        sources.warn(f"{', '.join(short)}: less than {settings.floor_years} years of history; the floor uses all of it")
    return events


def _check(sources: Sources, name: str, settings: Settings, moment: datetime) -> None:
    sources.check(name, keep_jumps=settings.keep_jumps)
    quoted = sources.history.days[sources.history.columns[name] > 0]
    if (moment.date() - quoted[-1].item()).days > STALE_DAYS:
        sources.warn(f"{name}: its history ends on {quoted[-1]}, long before {moment.date()}")
    if settings.stress_periods and not within(quoted, list(settings.stress_periods)).any():
        sources.warn(f"{name}: no history in the --stress periods, so no weight on stress")


def _last(sources: Sources, name: str, field: str, ranges: Ranges, settings: Settings) -> float:
    value = float(ranges.values[-1])
    if ranges.is_fallback:
        value = max(value, getattr(sources.underlyings[name], field))
        is_short = ranges.observations < settings.lookback
        reason = f"{ranges.observations} moves of the {settings.lookback} needed" if is_short else "it hardly moves"
        sources.warn(f"{name}: too little history ({reason}); `{field}` is a conservative {value:g}")
    return value
