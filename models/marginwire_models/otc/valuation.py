"""Present values of cash flows, and their losses under curve scenarios."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from marginwire_models.market.curves import zero_rate
from marginwire_models.numerics.arrays import Floats, Slots, Table, record
from marginwire_models.numerics.compiled import inline, kernel
from marginwire_models.rules.otc_initial_margin import PARALLEL_SHIFT, rank_of_var
from marginwire_schemas.inputs import CurveScenarios

LONGEST_DAYS = 51 * 366
NODE_DAYS = 73  # the most between two nodes

# A flow as of some day, with its past fixed: worth D(pay) × (cash + floating × P(other) / P(end)), where D is the
# discount factor, P that of projection curve number `curve`, and days count from that day. A tick is bound by
# reading these, so they are small; being unsigned spares the checks for negative indices.
OPEN_FLOW = record(pay="u2", other="u2", end="u2", curve="u2", cash="f8", floating="f8")


@kernel
def discount_factors(points: Floats, factors: Floats) -> None:
    """For each day from today, ACT/365. Between two points the forward rate is flat, so each day multiplies alike."""
    first = 0
    for point in range(len(points) + 1):
        last = int(points[point, 0] * 365) if point < len(points) else max(LONGEST_DAYS, first)
        if last < first:
            continue
        start, end = (zero_rate(points, first / 365) * first / 365, zero_rate(points, last / 365) * last / 365)
        factor, daily = math.exp(-start), math.exp((start - end) / max(last - first, 1))
        for day in range(first, min(last + 1, len(factors))):
            factors[day], factor = factor, factor * daily
        first = last + 1


@dataclass(frozen=True)
class Shocks:
    """A scenario moves every curve of a currency alike, so it scales each flow's value by a factor of its day alone.

    That factor is held at some days, the nodes, and interpolated between them. With two scenarios, every day is one.
    """

    places: Floats  # for each day: its place among the nodes, with a fraction
    changes: Floats  # nodes × scenarios: the factor, less 1

    @property
    def rank(self) -> int:
        """Of the loss that is the VaR, from the worst at 0."""
        return rank_of_var(self.changes.shape[1])


@functools.lru_cache(16)
def shocks_of(scenarios: CurveScenarios | None) -> Shocks:
    tenors = scenarios.tenors if scenarios else (1.0,)
    shifts = scenarios.shifts if scenarios else ((-PARALLEL_SHIFT,), (PARALLEL_SHIFT,))
    # The factor has a kink at each tenor. Interpolating across one would misstate a FRA's risk several times over.
    kinks = np.array(tenors) * 365
    regular = [*range(0, LONGEST_DAYS, 1 if len(shifts) == 2 else NODE_DAYS), LONGEST_DAYS, LONGEST_DAYS + 1]
    nodes = np.unique(np.concatenate([regular, np.floor(kinks), np.ceil(kinks)]).clip(0, LONGEST_DAYS + 1))
    places = np.interp(np.arange(LONGEST_DAYS + 1), nodes, np.arange(len(nodes)))
    return Shocks(places, _changes(np.array(tenors, np.float64), np.array(shifts, np.float64), nodes))


@kernel
def _changes(tenors: Floats, shifts: Floats, nodes: Floats) -> Floats:
    changes, points = np.empty((len(nodes), len(shifts))), np.empty((len(tenors), 2))
    for scenario in range(len(shifts)):
        for point in range(len(tenors)):
            points[point, 0], points[point, 1] = tenors[point], shifts[scenario, point]
        for node in range(len(changes)):
            years = nodes[node] / 365
            changes[node, scenario] = math.expm1(-zero_rate(points, years) * years)
    return changes


@inline
def _spread(weights: Floats, place: float, value: float) -> None:
    node = int(place)
    share = place - node
    weights[node] += value * (1 - share)
    weights[node + 1] += value * share


def netted(flows: Table) -> Table:
    """The same value and risk in fewer flows, and in the order of their days, which the cache prefers."""
    net = np.zeros(len(flows), OPEN_FLOW)
    order = np.argsort(flows["pay"].astype(np.int64) << 32 | flows["other"], kind="stable")
    return net[: _net(flows, order, net)]


@kernel
def _net(flows: Table, order: Slots, net: Table) -> int:
    count = 0
    for place in order:
        flow, last = flows[place], net[max(count - 1, 0)]
        is_alike = flow["other"] == last["other"] and flow["end"] == last["end"] and flow["curve"] == last["curve"]
        if not count or flow["pay"] != last["pay"] or (flow["floating"] and last["floating"] and not is_alike):
            last, count = net[count], count + 1
        if not last["floating"]:
            last["pay"], last["other"], last["curve"] = flow["pay"], flow["other"], flow["curve"]
            last["end"] = flow["end"]
        last["cash"] += flow["cash"]
        last["floating"] += flow["floating"]
    return count


@kernel
def value_flows_under_two(flows: Table, starts: Slots, factors: Floats, changes: Floats) -> tuple[Floats, Floats]:
    """As `value_flows`, where every day is a node."""
    values, gains = np.zeros(len(starts) - 1), np.zeros((len(starts) - 1, 2))
    for part in range(len(values)):
        value = first = second = 0.0
        for flow in flows[starts[part] : starts[part + 1]]:
            pay, other, end, curve = flow["pay"], flow["other"], flow["end"], flow["curve"]
            cash = factors[0, pay] * flow["cash"]
            floating = factors[0, pay] * flow["floating"] * (factors[curve, other] / factors[curve, end])
            value += cash + floating
            first += cash * changes[pay, 0] + floating * changes[other, 0]
            second += cash * changes[pay, 1] + floating * changes[other, 1]
            if end != pay:
                first += floating * (1 + changes[other, 0]) * ((1 + changes[pay, 0]) / (1 + changes[end, 0]) - 1)
                second += floating * (1 + changes[other, 1]) * ((1 + changes[pay, 1]) / (1 + changes[end, 1]) - 1)
        values[part], gains[part, 0], gains[part, 1] = value, first, second
    return values, gains


@kernel
def value_flows(flows: Table, starts: Slots, factors: Floats, places: Floats, changes: Floats) -> tuple[Floats, Floats]:
    """For each stretch of flows between two `starts`: its value, and its gain in each scenario."""
    values, gains = np.zeros(len(starts) - 1), np.zeros((len(starts) - 1, changes.shape[1]))
    weights = np.zeros(len(changes))
    for part in range(len(values)):
        last_day = 0
        for place in range(starts[part], starts[part + 1]):
            flow = flows[place]
            discount, projection = factors[0, flow["pay"]], factors[flow["curve"]]
            cash, floating = (
                discount * flow["cash"],
                discount * flow["floating"] * (projection[flow["other"]] / projection[flow["end"]]),
            )
            values[part] += cash + floating
            _spread(weights, places[flow["pay"]], cash)
            _spread(weights, places[flow["other"]], floating)  # the shifts of D(pay) and P(end) cancel,
            if flow["end"] != flow["pay"]:  # but for a payment lag
                _spread(weights, places[flow["pay"]], floating)
                _spread(weights, places[flow["end"]], -floating)
            last_day = max(last_day, flow["pay"], flow["other"])
        row = gains[part]
        for node in range(int(places[last_day]) + 2):
            weight, weights[node] = weights[node], 0.0
            for scenario in range(len(row) if weight else 0):
                row[scenario] += weight * changes[node, scenario]
    return values, gains


def initial_margins(gains: Floats, shocks: Shocks) -> Floats:
    margins: Floats = np.maximum(-np.partition(gains, shocks.rank, axis=1)[:, shocks.rank], 0)
    return margins
