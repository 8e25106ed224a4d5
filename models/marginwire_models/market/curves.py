"""Zero curves: linear in rate × time between points, flat in rate outside them."""

import numpy as np

from marginwire_models.numerics.arrays import Floats
from marginwire_models.numerics.compiled import kernel
from marginwire_schemas.inputs import Curve

NO_POINTS: Floats = np.zeros((0, 2))


def points_of(curve: Curve) -> Floats:
    return np.array(sorted(curve.points), np.float64)


@kernel
def zero_rate(points: Floats, years: float) -> float:
    if len(points) == 0:
        return 0.0
    if years <= points[0, 0]:
        return float(points[0, 1])
    for right in range(1, len(points)):
        if years < points[right, 0]:
            start, end = points[right - 1, 0], points[right, 0]
            weight = (years - start) / (end - start)
            return float(((1 - weight) * points[right - 1, 1] * start + weight * points[right, 1] * end) / years)
    return float(points[-1, 1])


def largest_move(before: Floats, after: Floats) -> tuple[float, float]:
    """The two curves' rates at the point where they are furthest apart."""
    years = np.union1d(before[:, 0], after[:, 0]).tolist()
    rates = ((zero_rate(before, each), zero_rate(after, each)) for each in years)
    return max(rates, key=lambda pair: abs(pair[1] - pair[0]))
