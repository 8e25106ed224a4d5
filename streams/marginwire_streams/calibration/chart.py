"""A book's margin and losses over a period, as inline SVG."""

import math
from html import escape

import numpy as np

from marginwire_models.numerics.arrays import Floats
from marginwire_models.validation.backtest import Record
from marginwire_models.validation.history import Days, Period, within

LEFT, RIGHT, TOP, BOTTOM = 62, 18, 10, 24


def chart(record: Record, period: Period, width: int, height: int, shaded: list[Period]) -> str:
    chosen = within(record.days, [period])
    days, margins, losses, var = record.days[chosen], record.margins[chosen], record.losses[chosen], record.var[chosen]
    highest = max(float(np.nanmax([margins, losses, var])), 1.0)
    step = _round_step(highest / 4)
    top, floor = math.ceil(highest / step) * step, height - BOTTOM
    span = max((days[-1] - days[0]).item().days, 1)

    def x(when: Days) -> Floats:
        return np.asarray(LEFT + np.clip((when - days[0]).astype(float) / span, 0, 1) * (width - LEFT - RIGHT))

    def y(values: Floats) -> Floats:
        return floor - values / top * (floor - TOP)

    parts = []
    for band in shaded:
        left, right = x(np.array(band, "datetime64[D]"))
        parts.append(f'<rect class="band" x="{left:.1f}" y="{TOP}" width="{right - left:.1f}" height="{floor - TOP}"/>')
    levels = np.arange(0, top + step / 2, step, dtype=np.float64)
    for level, at in zip(levels, y(levels), strict=True):
        parts.append(f'<path class="grid" d="M{LEFT} {at:.1f}H{width - RIGHT}"/>')
        parts.append(f'<text x="{LEFT - 8}" y="{at + 4:.1f}" text-anchor="end">{_short(level)}</text>')
    ticks, form = _ticks(days, span, width // 90)
    for tick, at in zip(ticks.tolist(), x(ticks), strict=True):
        parts.append(f'<text x="{at:.1f}" y="{height - 6}" text-anchor="middle">{tick:{form}}</text>')
    xs, lost, exceeded = x(days), losses > 0, losses > margins
    bars = "".join(f"M{at:.1f} {floor}V{up:.1f}" for at, up in zip(xs[lost], y(losses[lost]), strict=True))
    parts.append(f'<path class="loss" stroke-width="{min(max(width / span / 2, 0.7), 7):.1f}" d="{bars}"/>')
    for name, values in (("var", var), ("margin", margins)):
        points = (f"{at:.1f},{up:.1f}" for at, up in zip(xs, y(values), strict=True) if not math.isnan(up))
        parts.append(f'<polyline class="{name}" points="{" ".join(points)}"/>')
    for index in np.flatnonzero(exceeded):
        parts.append(
            f'<circle class="over" cx="{xs[index]:.1f}" cy="{y(losses)[index]:.1f}" r="4"><title>{days[index]}: '
            f"loss {losses[index]:,.0f}, margin {margins[index]:,.0f}</title></circle>"
        )
    label = escape(f"{record.book.name}: margin and losses from {days[0]} to {days[-1]}, {exceeded.sum()} exceedances")
    return f'<svg viewBox="0 0 {width} {height}" role="img" aria-label="{label}">{"".join(parts)}</svg>'


def _round_step(least: float) -> float:
    power = 10.0 ** math.floor(math.log10(least))
    return next(power * factor for factor in (1, 2, 2.5, 5, 10) if power * factor >= least)


def _short(value: float) -> str:
    return next(
        (f"{value / size:g}{unit}" for size, unit in ((1e9, "bn"), (1e6, "m"), (1e3, "k")) if value >= size),
        f"{value:g}",
    )


def _ticks(days: Days, span: int, most: int) -> tuple[Days, str]:
    unit, form = ("Y", "%Y") if span > 1100 else ("M", "%b %Y") if span > 100 else ("D", "%d %b")
    starts = np.unique(days.astype(f"datetime64[{unit}]")).astype("datetime64[D]")
    starts = starts[starts >= days[0] - np.timedelta64(span // 100, "D")]
    return starts[:: max(math.ceil(len(starts) / most), 1)], form
