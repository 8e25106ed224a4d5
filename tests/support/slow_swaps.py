"""The slow model's OTC part: curves, and FRAs that pay at their end and have yet to be fixed."""

import math
from datetime import date
from itertools import pairwise

PARALLEL = {"tenors": [1], "shifts": [[-0.005], [0.005]]}
OVERNIGHT = {"EUR": "ESTR", "USD": "SOFR", "JPY": "TONA"}
SCENARIO_ERROR = 1e-6  # as a share of the notional: the engine interpolates a scenario between some of its dates


def zero_rate(points, years):
    points = sorted(points)
    if years <= points[0][0]:
        return points[0][1]
    for (t0, r0), (t1, r1) in pairwise(points):
        if years <= t1:
            return (r0 * t0 + (r1 * t1 - r0 * t0) * (years - t0) / (t1 - t0)) / years
    return points[-1][1]


def value(trades, curves, today, shifts):
    """`curves` and `shifts` have points by index, and the currency's own under None."""
    total = 0.0

    def discount(name, day):
        years = (day - today).days / 365
        return math.exp(-years * sum(zero_rate(each.get(name, [[1, 0]]), years) for each in (curves, shifts)))

    for trade in trades:
        start, end = date.fromisoformat(trade["start"]), date.fromisoformat(trade["end"])
        own = None if None in curves else OVERNIGHT[trade["currency"]]
        index = trade["index"] if trade["index"] in curves else own
        fraction = (end - start).days / (365 if trade["currency"] == "JPY" else 360)
        received = discount(index, start) / discount(index, end) - 1 - trade["fixed_rate"] * fraction
        total += trade["notional"] * received * discount(own, end) * (1 if trade["direction"] == "pay" else -1)
    return total


def figures(trades, curves, scenarios, today):
    """Of one account's trades in one currency."""
    scenarios, now = scenarios or PARALLEL, value(trades, curves, today, {})
    names = {*curves, OVERNIGHT[trades[0]["currency"]]}
    moves = (dict.fromkeys(names, tuple(zip(scenarios["tenors"], row, strict=True))) for row in scenarios["shifts"])
    losses = sorted((now - value(trades, curves, today, each) for each in moves), reverse=True)
    var, reach = max(losses[max(len(losses) // 200, 1) - 1], 0), scenarios.get("basis_range", 0)
    basis = sum(
        max(0, *(now - value(trades, curves, today, {name: [[1, shift]]}) for shift in (-reach, reach)))
        for name in curves.keys() - {None}
    )
    error = SCENARIO_ERROR * sum(trade["notional"] for trade in trades)
    return {"unsettled": now, "otc_im": var + basis, "basis": basis, "error": error}
