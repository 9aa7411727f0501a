"""The best decision known for one slot problem, held against the proven bound."""

from collections.abc import Sequence

import numpy as np

from cvxsched.arrays import Array
from cvxsched.conic.branching import solve_binary
from cvxsched.conic.proving import SOLVERS, solve_until_proven
from cvxsched.conic.search import Answer, Search
from cvxsched.modeling.feasibility import TOLERANCE, Point
from cvxsched.online.slot_model import SlotModel


class Incumbent:
    """A solver's point counts only once it is mended, found feasible and valued by the formulas themselves."""

    def __init__(self, model: SlotModel, given: Point) -> None:
        self.model, self._given = model, given
        self.search = Search(model.compiled.conic(given))
        self.answer = self.search.answer
        self.decisions: dict[str, Array] = {}  # empty until a feasible one is known
        self.value, self.solver = -np.inf, ""
        self._terms, self._seen = 0.0, set[bytes]()

    @property
    def bound(self) -> float:
        """No feasible decision has a higher objective."""
        return -self.answer.bound

    def size(self, value: float) -> float:
        """What a distance from the optimum is relative to."""
        return max(abs(value), self.search.size_of(0.01 * self._terms), 1e-300)

    def proven(self, tolerance: float) -> bool:
        size = max(self.search.size_of(self._terms), 1e-300)
        return bool(self.decisions) and abs(self.bound - self.value) <= tolerance * size

    def take(self, answer: Answer) -> None:
        self.answer = answer
        last = self.search.last
        points = [
            (answer.x, answer.solver),
            *([(last[0], answer.attempts[-1])] if last and answer.attempts else []),
        ]
        for x, solver in points:
            if (
                x is None
                or (key := (x := np.clip(x, self.search.low, self.search.high)).tobytes()) in self._seen
            ):
                continue
            self._seen.add(key)
            values = self._given | self.model.decisions(x)
            if (
                self.model.feasibility.mend(values) <= TOLERANCE
                and (value := self.model.objective(values)) > self.value
            ):
                self.decisions = {name: values[name] for name in self.model.variables}
                self.value, self.solver = value, solver
                self._terms = float(np.abs(self.search.conic.cost) @ np.abs(x))
                self.suggest(self.decisions, value, x)

    def suggest(self, decisions: Point, value: float, x: Array | None = None) -> None:
        """Tell the search of a feasible decision, around which it can then look for a proof."""
        known = self.search.suggestion
        if np.isfinite(value) and (known is None or -value <= known[1]):
            near = self.answer.x if x is None else x
            point = np.zeros(len(self.search.low)) if near is None else near.copy()
            for name, columns in self.model.columns.items():
                point[columns] = decisions[name]
            self.search.suggestion = (point, -value)

    def solve(self, tolerance: float, solvers: Sequence[str] = SOLVERS, thorough: bool = False) -> None:
        def done(answer: Answer) -> bool:
            self.take(answer)
            return self.proven(tolerance)

        if self.model.branches:
            done(
                solve_binary(
                    self.search.conic, self.model.binary_columns, tolerance, solvers, thorough=thorough
                )
            )
        else:
            solve_until_proven(self.search, done, tolerance / 100, solvers)
