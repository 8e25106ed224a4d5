"""An account's margin as a linear programme in the trades that it might do. It only proposes: the engine decides.

A trade at its mark changes no value, only the change values. Each of those is the largest of some linear functions.
Amounts are in the account's currency.
"""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from marginwire_models.book.figures import IM, IM_CONCENTRATION, MARKET_VALUE, RECEIVABLES, TOTAL, UNSETTLED
from marginwire_models.book.underlying_book import UnderlyingBook
from marginwire_models.margin.holdings import value_holdings
from marginwire_models.market.charge_rows import EXTREME_DOWN, EXTREME_UP, FIRST_EXPIRY
from marginwire_models.market.series import Kind
from marginwire_models.numerics.arrays import Floats, Slots
from marginwire_models.numerics.money import FINE, decimals_of
from marginwire_models.pricing import PRICES
from marginwire_models.queries.trades.programme import Linear, Programme, total
from marginwire_models.queries.trades.trial import DEFICIT, Limit, Trial
from marginwire_models.rules.nasdaq_concentration import factor_of
from marginwire_models.rules.six_initial_margin import scaling
from marginwire_schemas.inputs import OffsetGroup

POINTS = PRICES + 2  # with the two extreme ones, first and last
VOLATILITIES = 3
ENDS = (0, 1, POINTS // 2, POINTS - 2, POINTS - 1)
_EDGE_ROWS = [[0], [3], [5], [6], [8], [9], [11], [12]]  # of those points, at the outer volatilities


class Candidate(NamedTuple):
    name: str
    direction: int
    most: float


class Parts(NamedTuple):
    loss: Linear
    calendar: Linear
    minimum: Linear
    change_value: Linear


class Exposure:
    """To one underlying, as it depends on the candidates' sizes."""

    def __init__(self, trial: Trial, book: UnderlyingBook, candidates: dict[int, Candidate]) -> None:
        self.name, self.terms, self.group = book.listing.id, book.listing.definition, book.listing.im_group
        rate = trial.state.market.fx.rate(self.terms.currency, trial.state.accounts.definitions[trial.slot].currency)
        self.rate, holdings = 0.0 if math.isnan(rate) else rate, book.positions.of_account(trial.slot)
        self._held, self._contracts = holdings["series"], value_holdings(holdings, book.table)[:, 0]
        self._columns = np.array([*candidates], np.int64)
        self._traded = np.array([trial.series[each.name].slot for each in candidates.values()], np.int64)
        self._directions = np.array([each.direction for each in candidates.values()], float)
        count = len(book.series)
        table, grid = book.table[:count], book.rows[:count].reshape(count, VOLATILITIES, -1)[:, :, :PRICES]
        down, up = grid[:, :, :1], grid[:, :, -1:]
        extras = book.charge_rows.extras if book.charge_rows else np.zeros((count, FIRST_EXPIRY))
        if self.terms.extreme_move:
            down, up = (np.repeat(extras[:, lane, None, None], VOLATILITIES, 1) for lane in (EXTREME_DOWN, EXTREME_UP))
        gains = np.concatenate([down, grid, up], axis=2).transpose(0, 2, 1).reshape(count, -1)
        self.losses = self._linear(-gains * self.rate)  # a row for each point and volatility
        deltas = self._linear(extras[:, FIRST_EXPIRY:] * self.rate * self.terms.calendar_spread)
        self.deltas = deltas[(deltas.constant != 0) | deltas.weights.any(axis=1)]
        is_written = np.isin(np.arange(count), self._held[self._contracts < 0]) & (table["kind"] == Kind.OPTION)
        written = -table["unit_value"] * (is_written & (table["expiry"] > 0))
        self.minimum = self._linear(written[:, None] * self.rate * self.terms.short_option_minimum)
        self.units = self._linear(table["delivered_units"][:, None])
        borrowed = self._linear((table["mark"] * (table["kind"] == Kind.LOAN))[:, None] * self.rate)
        self.value_gained = borrowed - borrowed.constant[0]
        cell = book.positions.cell_of.get(trial.slot)
        self.change_value = 0.0 if cell is None else float(book.positions.cells["change_value"][cell]) / FINE

    def _linear(self, by_series: Floats) -> Linear:
        weights = by_series[self._traded].T * self._directions
        return Linear(self._contracts @ by_series[self._held], self._columns, weights)

    def losses_at(self, points: Slots) -> Linear:
        return self.losses[(points[:, None] * VOLATILITIES + np.arange(VOLATILITIES)).ravel()]

    def worst_by_point(self, sizes: Floats) -> Floats:
        worst: Floats = self.losses.at(sizes).reshape(POINTS, VOLATILITIES).max(axis=1)
        return worst

    def parts(self, programme: Programme, points: Slots, sizes: Floats, most: Floats) -> Parts:
        loss, calendar = programme.largest(self.losses_at(points)), Linear.of(0)
        if len(self.deltas.constant) > 1:
            signs = (1, -1) if programme.is_whole else (-1,) if self.deltas.at(sizes).sum() > 0 else (1,)
            sides = [programme.largest_of_each(self.deltas * sign).summed() for sign in signs]
            calendar = programme.smallest(sides, self.deltas.reach(most)) if programme.is_whole else sides[0]
        change_value = programme.largest(loss + calendar, self.minimum) if self.minimum.constant[0] else loss + calendar
        return Parts(loss, calendar, self.minimum, change_value)

    def beyond_loss(self, programme: Programme, parts: Parts, sizes: Floats, most: Floats) -> Linear:
        """At least the change value less the worst loss, and equal to it where that loss is one of a few."""
        if not self.minimum.constant[0]:
            return parts.calendar
        losses = self.losses.at(sizes)
        worst = self.losses[[int(losses.argmax())]] if losses.max() > 0 else Linear.of(0)
        if not programme.is_whole:
            return programme.largest(parts.calendar, parts.minimum - worst)
        others = self.losses_at(np.array(ENDS))
        shortfalls = [parts.minimum - each for each in (worst, Linear.of(0), *map(others.__getitem__, _EDGE_ROWS))]
        return programme.largest(parts.calendar, programme.smallest(shortfalls, max(x.reach(most) for x in shortfalls)))


class LinearMargin:
    """It starts from a few prices of each grid, and takes in more as they turn out to be the worst."""

    def __init__(self, trial: Trial, candidates: list[Candidate], *, with_all_points: bool) -> None:
        self._trial, state, self._before = trial, trial.state, trial.after({})
        by_underlying: dict[str, dict[int, Candidate]] = {}
        for column, each in enumerate(candidates):
            by_underlying.setdefault(trial.series[each.name].listing.id, {})[column] = each
        held = [book for name, book in state.books.items() if book.holds(trial.slot) and not state.is_suspended(name)]
        self.exposures = {x.listing.id: Exposure(trial, x, by_underlying.get(x.listing.id, {})) for x in held}
        self._groups: dict[OffsetGroup, list[Exposure]] = {}
        for name, exposure in self.exposures.items():
            if group := state.offsets.group_of.get(name):
                self._groups.setdefault(group.definition, []).append(exposure)
        self._groups = {group: members for group, members in self._groups.items() if len(members) > 1}
        start = range(POINTS) if with_all_points else ENDS
        self._points = defaultdict[str | OffsetGroup, set[int]](lambda: {*start})
        self.take_in_worst(np.zeros(len(candidates)))
        account, figures = state.accounts.table[trial.slot], state.accounts.figures[trial.slot].tolist()
        self._scaling = scaling(account["lambda_excess"], account["rating_excess"])
        self._currency, self._credit = state.accounts.definitions[trial.slot].currency, account["offset_credit"] / FINE
        self._total, self._net = figures[TOTAL], figures[IM] + figures[IM_CONCENTRATION]
        self._net -= figures[MARKET_VALUE] + figures[RECEIVABLES] + figures[UNSETTLED]

    def take_in_worst(self, sizes: Floats) -> bool:
        """Return whether any of the worst points at these sizes was new."""
        worst, before = {name: x.worst_by_point(sizes) for name, x in self.exposures.items()}, self._count()
        for name, losses in worst.items():
            self._points[name].add(int(losses.argmax()))
        for group, members in self._groups.items():
            legs = np.array([worst[each.name] for each in members])
            self._points[group] |= {int(np.maximum(legs, legs * x).sum(axis=0).argmax()) for x in (group.allowance, 1)}
        return self._count() > before

    def _count(self) -> int:
        return sum(map(len, self._points.values()))

    def constrain(self, programme: Programme, allowed: dict[Limit, float], sizes: Floats, most: Floats) -> None:
        """Keep the account at most that far over each limit. What is not convex is taken as it is near `sizes`."""
        exposures, trial = self.exposures, self._trial
        parts = {
            name: x.parts(programme, np.array(sorted(self._points[name])), sizes, most) for name, x in exposures.items()
        }
        grouped = {each.name for members in self._groups.values() for each in members}
        clean = [each.change_value for name, each in parts.items() if name not in grouped]
        clean += [self._with_credit(programme, group, parts, sizes, most) for group in self._groups]
        rise = (total(clean) - (sum(x.change_value for x in exposures.values()) - self._credit)) * self._scaling
        for name, (subject, tier) in trial.tiers.items():
            rises = [parts[x.name].change_value - x.change_value for x in exposures.values() if x.group == name]
            im_rise, factor = total(rises) * self._scaling, factor_of(subject.limit.tiers, tier)
            rise, limit = rise + im_rise * factor, Limit("concentration", name)
            if limit in allowed and rises:
                rate = trial.state.market.fx.rate(self._currency, subject.limit.currency)
                programme.require_at_most(
                    im_rise * (np.nan_to_num(rate) * (1 + factor)), allowed[limit] - self._before[limit]
                )
        for name, threshold in trial.position_limits.items():
            for sign in (1, -1):
                programme.require_at_most(exposures[name].units * sign, threshold + allowed[Limit("position", name)])
        room = self._total + allowed[DEFICIT] - self._before[DEFICIT]
        gained = total([each.value_gained for each in exposures.values()])
        programme.require_at_most(rise - gained, (room - self._net) / 10 ** decimals_of(self._currency))

    def _with_credit(
        self, programme: Programme, group: OffsetGroup, parts: dict[str, Parts], sizes: Floats, most: Floats
    ) -> Linear:
        """The change values less the credit: the largest of what each of its three bounds leaves."""
        members, points = self._groups[group], np.array(sorted(self._points[group]))
        legs = [programme.largest_of_each(each.losses_at(points), VOLATILITIES, -np.inf) for each in members]
        in_full, losses = total(legs), total(list(map(programme.largest_of_each, legs)))
        allowed = in_full * group.allowance + losses * (1 - group.allowance)
        beyond = total([each.beyond_loss(programme, parts[each.name], sizes, most) for each in members])
        separate = total([parts[each.name].loss for each in members])
        capped = separate * (1 - group.cap) + programme.largest(in_full) * group.cap
        minimums = total([each.minimum for each in members])
        return programme.largest(beyond + programme.largest(allowed), beyond + capped, minimums)
