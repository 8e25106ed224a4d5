"""A history as `fixing`, `fx`, `curve` or `price` events."""

import math
from collections.abc import Callable
from datetime import date, datetime
from itertools import accumulate

import numpy as np

from marginwire_models.numerics.money import CURRENCIES
from marginwire_models.validation.curve_scenarios import tenor_of
from marginwire_streams.console.errors import CannotRun
from marginwire_streams.formats.reading import Ambiguous, BadCell, Reading, some
from marginwire_streams.formats.tables.definitions import Fields
from marginwire_streams.formats.tables.numbers import from_percent
from marginwire_streams.formats.tables.series import OVERNIGHT, Series, is_treasury
from marginwire_streams.formats.tables.spellings import pair_of
from marginwire_streams.formats.tables.spool import Spool
from marginwire_streams.formats.tables.values import Values

Events = Callable[[date, dict[str, float]], list[Fields]]


def zero_rates(par: list[tuple[float, float]]) -> list[tuple[float, float]]:
    """Bills pay once, and bonds twice a year, at par yields that are linear between the tenors given."""
    tenors, yields = zip(*par, strict=True)
    coupons = np.interp(np.arange(1, math.ceil(2 * tenors[-1]) + 1) / 2, tenors, yields) / 2
    annuities = list(accumulate(coupons.tolist(), lambda total, coupon: (1 + total) / (1 + coupon), initial=0.0))
    points = []
    for years, rate in par:
        paid = round(2 * years)
        discount = 1 / (1 + rate * years) if years <= 0.5 else annuities[paid] - annuities[paid - 1]
        if discount <= 0:
            raise BadCell(f"the par yields give no zero rate at {years:g} years")
        points.append((years, round(-math.log(discount) / years, 10) + 0.0))
    return points


def _meaning(series: Series, reading: Reading, defaults: Fields) -> tuple[str, Events]:
    names, file = list(series.names.values()), series.grid.name
    if all(map(tenor_of, names)):
        treasury = is_treasury(names)
        if not (currency := "USD" if treasury else defaults.get("currency")):
            raise CannotRun(f"{file}: its curves have no currency; give one with --set currency=CODE")
        series.in_percent |= treasury
        par = "US Treasury par yields, in percent, are bootstrapped to zero rates for USD"
        reading.say(f"{file}: {par if treasury else 'its rates are taken as continuously compounded zero rates'}")
        curve = {"type": "curve", "currency": currency} | {key: defaults[key] for key in defaults.keys() & {"index"}}

        def curves(_: date, rates: dict[str, float]) -> list[Fields]:
            points = sorted((tenor_of(name) or 0.0, rate) for name, rate in rates.items())
            if any(abs(rate) > 1 or years > 200 for years, rate in points):
                raise BadCell("a rate is above 100%, or a tenor above 200 years")
            return [curve | {"points": zero_rates(points) if treasury else points}] if points else []

        return "curve", curves
    if OVERNIGHT & set(names) or reading.types.get("") == "fixing" or names == [defaults.get("index")]:
        if OVERNIGHT & set(names):
            series.names = {at: name for at, name in series.names.items() if name in OVERNIGHT}
        reading.say(f"{file}: read as fixings of {some(list(series.names.values()))}")
        return "fixing", lambda day, rates: [
            {"type": "fixing", "index": name, "date": day, "rate": rate} for name, rate in rates.items()
        ]
    if series.is_of_rates:
        raise CannotRun(
            f"{file}: its title says that {some(names)} is in percent; read it as fixings with --type fixing"
        )
    pairs = {name: pair for name in names if (pair := pair_of(name)) and set(pair) <= set(CURRENCIES)}
    if all(len(name) == 3 and name.isupper() for name in names) and 2 * len(set(names) & set(CURRENCIES)) > len(names):
        base = defaults.get("base", "EUR")
        pairs = {name: (base, name) for name in names}
        reading.say(f"{file}: read as units of each currency for one {base}; --set base=CODE changes that")
    return "fx" if pairs else "price", lambda _, values: [
        {"type": "fx", "base": pairs[name][0], "quote": pairs[name][1], "rate": value}
        if name in pairs
        else {"type": "price", "instrument": name, "price": value}
        for name, value in values.items()
    ]


def load_series(series: Series, reading: Reading, defaults: Fields, spool: Spool) -> str:
    """Return the events' type. With --as-of, later rows are left out."""
    (kind, events), cells = _meaning(series, reading, defaults), series.cells
    values, is_rate = Values(cells, reading), kind in ("curve", "fixing")
    cells.are_rates = is_rate
    parsers = {at: values.parser(kind, "rate" if is_rate else "price", at) for at in series.names}
    if is_rate and not series.in_percent and not reading.rate_units and _reaches_percent(series):
        series.in_percent = True
        reading.say(f"{series.grid.name}: its rates are taken as percent, as published; see --rate-unit")
    for line, row in series.rows():
        at: int | None = None
        try:
            row, found = cells.fitted(row), {}
            moment = cells.instant(at := series.date, row[series.date])
            day = cells.day(series.date, row[series.date])
            for at, name in series.values(row):
                is_percent = is_rate and series.in_percent
                found[name] = from_percent(cells.number(at, row[at])) if is_percent else parsers[at](row[at])
            at = None
            if moment <= (reading.as_of or datetime.max.replace(tzinfo=moment.tzinfo)):
                for event in events(day, found):
                    spool.add(line, moment, event)
                    if "instrument" in event:
                        spool.definitions.describe(event, {}, (series.grid.name, line))
        except Ambiguous as error:
            raise cells.stop(line, at or 0, row[at or 0], error) from None
        except BadCell as error:
            spool.refuse(line, row, str(error) if at is None else cells.problem(at, row[at], error))
    values.finish()
    return kind


def _reaches_percent(series: Series) -> bool:
    """No overnight index or curve that we clear has reached 25%, so one that does is in percent. For others we ask."""
    if not set(series.names.values()) <= OVERNIGHT and not all(map(tenor_of, series.names.values())):
        return False
    for _, row in series.rows():
        try:
            if any(abs(series.cells.number(at, row[at])) > 0.25 for at, _ in series.values(series.cells.fitted(row))):
                return True
        except (BadCell, Ambiguous):
            continue  # the reading proper reports it
    return False
