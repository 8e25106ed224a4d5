"""`calibrate --curve`: a `curve_scenarios` event from a history of rates."""

import math
import sys
from datetime import UTC, date, datetime, time

import numpy as np

from marginwire_models.validation.curve_scenarios import HORIZON_DAYS, basis_range, historical_shifts, tenor_of
from marginwire_models.validation.history import History, Period
from marginwire_schemas.codec import InvalidEvent, decode, encode
from marginwire_schemas.inputs import CurveScenarios
from marginwire_streams.console.errors import CannotRun
from marginwire_streams.formats.histories import read_rates
from marginwire_streams.formats.reading import Reading
from marginwire_streams.formats.tables.series import is_treasury


def _as_fractions(history: History, name: str, unit: str | None) -> History:
    columns = {column: rates for column, rates in history.columns.items() if tenor_of(column)}
    if unit is None and columns:
        if max(np.nanmax(np.abs(rates), initial=0) for rates in columns.values()) <= 1:
            raise CannotRun(f"{name}: its rates may be percentages or fractions; say which with --rate-unit")
        print(f"{name}: taking the rates as percentages, since some are above 1; see --rate-unit", file=sys.stderr)
    return History(
        history.days, {column: rates / (1 if unit == "fraction" else 100) for column, rates in columns.items()}
    )


def curve_scenarios(
    name: str,
    currency: str | None,
    reading: Reading,
    horizon: int | None,
    stress: list[Period],
    last: date | None,
    at: float,
    *,
    with_basis: bool,
) -> CurveScenarios:
    if currency is None:
        raise CannotRun("--curve needs --currency")
    history, in_percent = read_rates([name], reading)
    if is_treasury(list(history.columns)):
        reading.say(f"{name}: the changes of these par yields stand in for those of zero rates")
    unit = "percent" if in_percent else reading.rate_units.get("rate", reading.rate_units.get(""))
    history = _as_fractions(history.until(last or date.max), name, unit)
    try:
        tenors, shifts = historical_shifts(history, stress, horizon or HORIZON_DAYS)
        moment = (
            datetime.combine(history.days[-1].item(), time(), UTC)
            if math.isinf(at)
            else datetime.fromtimestamp(at, UTC)
        )
        basis, rests_on = basis_range(tenors, shifts) if with_basis and len(tenors) > 1 else (0.0, "")
        event = CurveScenarios(moment, currency, tuple(tenors), tuple(map(tuple, shifts.tolist())), basis)
        decode(encode(event))
    except (ValueError, InvalidEvent) as error:
        raise CannotRun(f"{name}: {error}") from None
    if rests_on:
        print(f"{currency}: `basis_range` {basis:g} rests on {rests_on}", file=sys.stderr)
    return event
