"""The best feasible point so far, and the local searches that look for a better one."""

from collections.abc import Callable, Iterator
from itertools import count

import numpy as np

from cvxsched.arrays import Array
from cvxsched.nonconvex.local import Approximation
from cvxsched.nonconvex.repair import repaired
from cvxsched.nonconvex.root import Root
from cvxsched.nonconvex.starts import Screening
from cvxsched.settings import SETTINGS

# The author's own formulas: a feasible point at or next to these variables, and its objective. Or None.
Judge = Callable[[Array], tuple[Array, float] | None]


class Points:
    def __init__(self, root: Root, judge: Judge) -> None:
        self._layers, self._guess, self._judge = root.sides.layers, root.guess, judge
        self.box, self._local = root.box[:, : self._layers.variables], Approximation(root.sides)
        self.best: Array | None = None  # of every column
        self.value, self.violation_cost = np.inf, 0.0
        self.given: list[Array] = []  # starts that come first. NaN stands for a value that is not given
        self._screening = Screening(self._layers, self.box, self._guess, np.random.default_rng(0))
        self.typical, self._screened = self._screening.typical, self._starts()
        self.scale, self._terms = float(self.typical[self._layers.objective]), 0.0  # of the objective
        self._descents, self._solves_before = 0, 0

    def size(self, value: float, constant: float) -> float:
        """What a gap is relative to: the answer, or where a constant makes up most of it, the terms."""
        return min(abs(value + constant), max(self._terms, 1e-3 * self.scale))

    def unresolved(self, tolerance: float) -> float:
        """How near to zero an optimum may be and yet not be told from it."""
        return max(tolerance / 1e3, SETTINGS.accuracy) * self.scale

    def begin(self, tolerance: float, deadline: float) -> None:
        """Search from the given starts, and from the best of the screened ones."""
        for point in self._screening.feasible[:3]:
            self.offer(point)
        first = next(self._screened, np.clip(self._guess, *self.box))
        while self.given:
            given = self.given.pop(0)
            self.descend(np.where(np.isnan(given), first, given), tolerance, deadline)
        self.descend(first, tolerance, deadline)
        self._solves_before = self._local.solves

    def search_near(self, relaxed: Array, nodes: int, tolerance: float, deadline: float) -> None:
        """Search from a relaxation's point if it is the best yet. Otherwise search if a share of work is due.

        The share grows with the variables, since the chance that the tree finds the optimum falls with them.
        """
        value, promising = self.value, not self._layers.at(relaxed)[self._layers.objective] >= self.value
        if promising and self.try_repaired(relaxed) and self.value < value - tolerance * abs(self.value):
            self.descend(relaxed, tolerance, deadline)
        share = (1.0 if self.best is None else 0.2) + len(relaxed) / 40
        if self._local.solves - self._solves_before <= share * nodes:
            self._descents += 1
            self.descend(
                relaxed if self._descents % 2 else next(self._screened, relaxed), tolerance, deadline
            )

    def _starts(self) -> Iterator[Array]:
        """Without end, unless no point is found at which the formulas are defined."""
        for seed in count(1):
            starts = self._screening.starts()
            if (first := next(starts, None)) is None:
                return
            yield first
            yield from starts
            self._screening = Screening(self._layers, self.box, self._guess, np.random.default_rng(seed))

    def offer(self, point: Array, violation_cost: float = 0.0) -> bool:
        """Whether a point of the graph is the new best."""
        layers, to_beat = self._layers, self.value + 2 * self.violation_cost
        if not point[layers.objective] + 2 * violation_cost < to_beat:
            return False
        judged = self._judge(point[: layers.variables])
        if judged is None or not judged[1] + 2 * violation_cost < to_beat:
            return False
        self.best, self.value, self.violation_cost = layers.at(judged[0]), judged[1], violation_cost
        self._terms = float(layers.sizes(self.best)[layers.objective])
        return True

    def try_repaired(self, variables: Array) -> bool:
        """Whether a point nearby, which breaks no limit at all, is the new best."""
        point = repaired(self._layers, variables, self.box, self.typical)
        return point is not None and self.offer(point)

    def descend(self, start: Array, tolerance: float, deadline: float) -> None:
        """With the whole numbers of the start, rounded."""
        box, whole, goal = self.box.copy(), self._layers.whole, self._layers.objective
        box[:, whole] = np.clip(np.rint(start[whole]), *box[:, whole])
        self.try_repaired(start)
        accuracy = max(tolerance / 100, SETTINGS.accuracy)
        visited = list(self._local.descend(start, box, self.typical, accuracy, deadline))
        for point, cost in sorted(visited, key=lambda found: found.point[goal] + 2 * found.violation_cost):
            if not point[goal] < self.value:
                return
            nearly = point[goal] + 2 * cost + 10 * accuracy * abs(point[goal])
            self.try_repaired(point[: len(start)])
            if self.value <= nearly or self.offer(point, cost):
                return
