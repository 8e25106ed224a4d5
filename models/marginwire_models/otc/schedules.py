"""The periods of one leg of a swap, from QuantLib's schedules."""

from itertools import pairwise
from typing import Any, NamedTuple

from marginwire_models.otc.conventions import quantlib, to_quantlib
from marginwire_models.rules.eurex_novation import BUSINESS_DAY_CONVENTIONS
from marginwire_schemas.inputs import OtcTrade


class Period(NamedTuple):
    first: Any
    last: Any
    is_stub: bool  # with an index of its own


def business_day_convention(trade: OtcTrade) -> Any | None:
    spelt = trade.business_day_convention.lower().replace(" ", "_").replace("-", "_")
    name = spelt.replace("modifiedfollowing", "modified_following")
    return getattr(quantlib(), name.title().replace("_", "")) if name in BUSINESS_DAY_CONVENTIONS else None


def periods(trade: OtcTrade, months: int, calendar: Any) -> list[Period]:
    """With 0 months there is one for the whole term."""
    ql, convention = quantlib(), business_day_convention(trade)
    start, end = to_quantlib(trade.start.toordinal()), to_quantlib(trade.end.toordinal())

    def schedule(first: Any, rule: int) -> Any:
        tenor = ql.Period(months, ql.Months)
        return ql.Schedule(first, end, tenor, calendar, convention, convention, rule, trade.roll == "eom")

    if not months or calendar.adjust(start, convention) >= calendar.adjust(end, convention):
        dates, stubs = [calendar.adjust(start, convention), calendar.adjust(end, convention)], [True]
    elif trade.roll == "imm":
        first = _first_imm_date(start, end, months) if trade.stub == "front" else start
        is_early = calendar.adjust(start, convention) < calendar.adjust(first, convention)
        dates = [calendar.adjust(start, convention)] * is_early
        dates += (
            schedule(first, ql.DateGeneration.ThirdWednesday).dates()
            if first < end
            else [calendar.adjust(end, convention)]
        )
        stubs = [not _is_imm_period(*each, months, calendar, convention) for each in pairwise(dates)]
    else:
        made = schedule(start, ql.DateGeneration.Backward if trade.stub == "front" else ql.DateGeneration.Forward)
        dates = made.dates()
        stubs = [not made.isRegular(place) for place in range(1, len(dates))]
    return [
        Period(*each, is_stub and bool(trade.stub_index))
        for each, is_stub in zip(pairwise(dates), stubs, strict=True)
        if each[0] < each[1]
    ]


def _third_wednesday(day: Any) -> Any:
    return quantlib().Date.nthWeekday(3, quantlib().Wednesday, day.month(), day.year())


def _months_between(first: Any, last: Any) -> int:
    return int(12 * (last.year() - first.year()) + last.month() - first.month())


def _first_imm_date(start: Any, end: Any, months: int) -> Any:
    """QuantLib counts IMM dates from the start alone, so a front stub is put before the first on the end's cycle."""
    if end != _third_wednesday(end):
        return start
    ql, whole = quantlib(), _months_between(start, end) // months * months
    dates = (_third_wednesday(end - ql.Period(back, ql.Months)) for back in (whole, whole - months))
    return next(each for each in dates if each >= start)


def _is_imm_period(first: Any, last: Any, months: int, calendar: Any, convention: Any) -> bool:
    are_imm = (each == calendar.adjust(_third_wednesday(each), convention) for each in (first, last))
    return _months_between(first, last) == months and all(are_imm)
