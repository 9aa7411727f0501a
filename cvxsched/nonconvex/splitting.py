"""Which column of a box to split, and where. Any choice covers the box; a good one closes it sooner."""

import numpy as np

from cvxsched.arrays import Array
from cvxsched.nonconvex.layers import Steps
from cvxsched.nonconvex.operations import Quotient
from cvxsched.nonconvex.relaxation import Relaxed
from cvxsched.nonconvex.sides import Sides

_WHOLE = 1e-6  # a value this close to a whole number is taken as such
_NARROWEST = 1e-12  # of a column's size
_FARTHEST = 1e30  # times its typical size: how far a column without a limit is followed
_EVERY = 6  # splits, one goes to the widest variable, so that no misleading price can hold the tree up


def _factors(steps: Steps) -> tuple[Array, Array]:
    """The columns on whose widths the error of the planes depends."""
    return steps.z if steps.operation == Quotient() else steps.a, steps.b


class Splitter:
    def __init__(self, sides: Sides, root: Array, typical: Array) -> None:
        self._layers, self._typical = sides.layers, typical
        self._spans = np.where(np.isfinite(root[1] - root[0]), root[1] - root[0], 10 * typical)
        steps = [layer for layer in sides.layers.layers if isinstance(layer, Steps)]
        self._divisors = {b for layer in steps if layer.operation == Quotient() for b in layer.b.tolist()}
        curved = sides.variables_under(np.concatenate([[], *(layer.z for layer in steps)]))
        self._variables = np.union1d(np.flatnonzero(curved), sides.layers.whole)

    def halves(self, box: Array, relaxed: Relaxed, depth: int, lacking: float) -> list[Array]:
        """The half with the relaxation's point first. None if the box cannot be split.

        `lacking` is how far its bound is from closing it.
        """
        width, nearest = box[1] - box[0], np.abs(np.clip(0.0, *box))
        splittable = (width > _NARROWEST * nearest) & (width > self._typical / _FARTHEST)
        shares = np.where(splittable & (nearest < _FARTHEST * self._typical), width / self._spans, 0.0)
        column = self._fractional(relaxed.point, shares)
        if column is None and depth % _EVERY < _EVERY - 1:
            column = self._blamed(relaxed, shares, lacking)
        if column is None and shares[self._variables].any():
            column = int(self._variables[shares[self._variables].argmax()])
        if column is None:
            return []
        low, high = box[:, column]
        value = np.clip(0.0, low, high) if relaxed.point is None else relaxed.point[column]
        lower, upper = box.copy(), box.copy()
        if column in self._layers.whole:
            at = value if abs(value - np.rint(value)) > _WHOLE else self._place(column, low, high, value)
            lower[1, column] = np.clip(np.floor(at), low, high - 1)
            upper[0, column] = max(lower[1, column], min(lower[1, column] + 1, high))
        else:
            lower[1, column] = upper[0, column] = self._place(column, low, high, value)
        return [lower, upper] if value <= (lower[1, column] + upper[0, column]) / 2 else [upper, lower]

    def suspects(self, relaxed: Relaxed, most: int) -> Array:
        """The arguments of the steps that cost the bound most."""
        total = np.zeros(self._layers.width)
        for steps, blame in relaxed.blame:
            for columns in _factors(steps):
                np.add.at(total, columns, np.fmax(blame, 0.0))
        worst = np.argsort(-total)[:most]
        return worst[total[worst] > 1e-2 * total.max()]

    def _fractional(self, point: Array | None, shares: Array) -> int | None:
        whole = self._layers.whole
        if point is None or not len(whole):
            return None
        fractions = np.abs(point[whole] - np.rint(point[whole])) * (shares[whole] > 0)
        return int(whole[fractions.argmax()]) if fractions.max() > _WHOLE else None

    def _blamed(self, relaxed: Relaxed, shares: Array, lacking: float) -> int | None:
        """The wider argument of each step takes its blame. None if the steps do not explain the gap."""
        total = np.zeros(len(shares))
        for steps, blame in relaxed.blame:
            first, second = _factors(steps)
            np.add.at(total, np.where(shares[first] > shares[second], first, second), np.fmax(blame, 0.0))
        total[shares == 0] = 0.0
        return int(total.argmax()) if total.sum() > (1e-3 * lacking if lacking < np.inf else 0.0) else None

    def _place(self, column: int, low: float, high: float, value: float) -> float:
        """Near the relaxation's point, which both halves then exclude, but not so near an end as to stall."""
        if low < 0 < high and (column in self._divisors or high - low == np.inf):
            return 0.0
        if high == np.inf:
            return float(low + 4 * max(abs(low), self._typical[column]))
        if low == -np.inf:
            return float(high - 4 * max(abs(high), self._typical[column]))
        first, last = low + (high - low) / 4, high - (high - low) / 4
        if low > 0:  # over several decades, the middle is the geometric one
            first = min(first, low**0.5 * high**0.5)
        return float(np.clip((3 * value + (low + high) / 2) / 4 if first > high / 8 else value, first, last))
