"""A mixed-integer linear programme, written as sums and maxima, and solved by HiGHS."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from marginwire_models.numerics.arrays import Floats, Slots, Table

# By nodes, not by time, so that the same question gets the same answer.
_OPTIONS = {"output_flag": False, "threads": 1, "mip_rel_gap": 0.005, "mip_max_nodes": 2000}


@dataclass(frozen=True)
class Linear:
    """One or more rows of constant + weights × variables."""

    constant: Floats
    columns: Slots
    weights: Floats

    @classmethod
    def of(cls, constant: float) -> "Linear":
        return cls(np.array([constant], float), np.zeros(0, np.int64), np.zeros((1, 0)))

    def __add__(self, other: "Linear | float") -> "Linear":
        if isinstance(other, Linear):
            return total([self, other])
        return Linear(self.constant + other, self.columns, self.weights)

    def __sub__(self, other: "Linear | float") -> "Linear":
        return self + other * -1.0

    def __mul__(self, factor: float) -> "Linear":
        return Linear(self.constant * factor, self.columns, self.weights * factor)

    def __getitem__(self, rows: Any) -> "Linear":
        return Linear(self.constant[rows], self.columns, self.weights[rows])

    def summed(self) -> "Linear":
        return Linear(self.constant.sum(keepdims=True), self.columns, self.weights.sum(axis=0, keepdims=True))

    def reach(self, most: Floats) -> float:
        """A bound on the sum of the rows' sizes, with the variables between 0 and `most`."""
        return float(np.abs(self.constant).sum() + (np.abs(self.weights) @ most[self.columns]).sum())

    def at(self, values: Floats) -> Floats:
        result: Floats = self.constant + self.weights @ values[self.columns]
        return result


def total(terms: list[Linear]) -> Linear:
    """A term of one row is added to each row of the others."""
    terms = terms or [Linear.of(0)]
    columns, rows = np.unique(np.concatenate([x.columns for x in terms])), max(len(x.constant) for x in terms)
    constant, weights = np.zeros(rows), np.zeros((rows, len(columns)))
    for term in terms:
        constant += term.constant
        weights[:, np.searchsorted(columns, term.columns)] += term.weights
    return Linear(constant, columns, weights)


class Programme:
    """Its first variables are the decisions, from 0 up to their `most`. It seeks their least cost."""

    def __init__(self, costs: Floats, most: Floats, *, is_whole: bool) -> None:
        self.is_whole, self._costs = is_whole, costs
        self._bounds = [(0.0, each, is_whole) for each in most.tolist()]
        self._rows: list[tuple[Linear, Slots]] = []  # each row is at most the variable beside it
        self._zero = self._variables(1, 0.0, 0.0).columns

    def _variables(self, count: int, low: float, high: float, *, is_whole: bool = False) -> Linear:
        self._bounds += [(low, high, is_whole)] * count
        return Linear(np.zeros(count), np.arange(len(self._bounds) - count, len(self._bounds)), np.eye(count))

    def require_at_most(self, expression: Linear, limit: float) -> None:
        self._rows.append((expression - limit, self._zero.repeat(len(expression.constant))))

    def largest(self, *expressions: Linear) -> Linear:
        """At least 0 and every row. It is their maximum wherever a larger value can only hurt."""
        variable = self._variables(1, 0.0, np.inf)
        self._rows += [(each, variable.columns.repeat(len(each.constant))) for each in expressions]
        return variable

    def largest_of_each(self, expression: Linear, rows: int = 1, least: float = 0.0) -> Linear:
        """The same for each run of that many rows."""
        variables = self._variables(len(expression.constant) // rows, least, np.inf)
        self._rows.append((expression, variables.columns.repeat(rows)))
        return variables

    def smallest(self, expressions: list[Linear], most: float) -> Linear:
        """At least 0 and one of them. None of them can be above `most`."""
        left_out = self._variables(len(expressions), 0.0, 1.0, is_whole=True)
        self.require_at_most(left_out.summed(), len(expressions) - 1)
        return self.largest(*(each - left_out[[place]] * most for place, each in enumerate(expressions)))

    def _matrix(self) -> tuple[Table, Table, Floats]:
        """Row by row: where each starts, and the columns and weights."""
        rows, columns, weights, first = [], [], [], 0
        for expression, bounds in self._rows:
            row, place = (np.abs(expression.weights) > 1e-9).nonzero()
            rows += [first + row, np.arange(first, first := first + len(bounds))]
            columns += [expression.columns[place], bounds]
            weights += [expression.weights[row, place], np.full(len(bounds), -1.0)]
        order = np.argsort(every_row := np.concatenate(rows), kind="stable")
        starts = np.searchsorted(every_row[order], np.arange(first))
        return starts.astype(np.int32), np.concatenate(columns)[order].astype(np.int32), np.concatenate(weights)[order]

    def solve(self) -> Floats | None:
        """The decisions, or None if none was found."""
        import highspy  # slow to import

        solver, (low, high, is_whole) = highspy.Highs(), map(np.array, zip(*self._bounds, strict=True))
        for name, value in _OPTIONS.items():
            solver.setOptionValue(name, value)
        count, everything = len(self._costs), np.arange(len(low), dtype=np.int32)
        solver.addVars(len(low), low, high)
        solver.changeColsCost(count, everything[:count], self._costs / max(self._costs.mean(), 1e-12))
        solver.changeColsIntegrality(len(low), everything, is_whole.astype(np.uint8))
        limits, matrix = -np.concatenate([each.constant for each, _ in self._rows]), self._matrix()
        solver.addRows(len(limits), np.full(len(limits), -np.inf), limits, len(matrix[2]), *matrix)
        solver.run()
        if solver.getInfo().primal_solution_status != highspy.kSolutionStatusFeasible:
            return None
        return np.array(solver.getSolution().col_value[:count])
