"""The best decision known for one problem, held against the proven bound."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Protocol

import numpy as np

from cvxsched.arrays import Array
from cvxsched.conic.search import Answer, Search
from cvxsched.conic.strategy import SOLVERS, solve_until_proven
from cvxsched.solving.feasibility import TOLERANCE, Feasibility, Point

_NOISE = 1e-9  # of its reach: what a numerical solver leaves of a decision that should be zero


class Model(Protocol):
    """A maximisation, both as formulas and in conic form."""

    @property
    def variables(self) -> Mapping[str, Any]: ...
    @property
    def columns(self) -> Mapping[str, Array]: ...
    @property
    def feasibility(self) -> Feasibility: ...
    @property
    def branches(self) -> bool: ...
    def objective(self, values: Point) -> float: ...
    def decisions(self, x: Array) -> dict[str, Array]: ...


class BestKnown:
    """A solver's point counts only once it is mended, found feasible and valued by the formulas."""

    def __init__(self, model: Model, given: Point, search: Search) -> None:
        self.model, self.given, self.search = model, given, search
        self.answer = search.answer
        self.decisions: dict[str, Array] = {}  # empty until a feasible one is known
        self.value, self.solver = -np.inf, ""
        self.doubt = 0.0  # how much of the value may come from what is left of its violations
        self.stepwise = not model.branches  # one search settles it, and can stop after any attempt
        self._terms, self._seen = 0.0, set[bytes]()

    @property
    def bound(self) -> float:
        """No feasible decision has a higher objective."""
        return -self.answer.bound

    @property
    def hopeless(self) -> bool:
        """Proven: no feasible decision has a finite objective."""
        return self.answer.infeasible and not self.decisions

    def stated(self, value: float) -> float:
        """An objective as its author states it."""
        return value

    def size(self, value: float) -> float:
        """What a distance from the optimum is relative to."""
        return max(abs(value), self.search.size_of(0.01 * self._terms), 1e-300)

    def proven(self, tolerance: float) -> bool:
        size = max(self.search.size_of(self._terms), 1e-300)
        return bool(self.decisions) and abs(self.bound - self.value) <= tolerance * size

    def take(self, answer: Answer) -> None:
        self.answer, last = answer, self.search.last
        points = [
            (answer.x, answer.y, answer.solver),
            *([(*last, answer.attempts[-1])] if last and answer.attempts else []),
        ]
        for x, y, solver in points:
            if x is None or y is None:
                continue
            if (key := (x := self.search.inside(x)).tobytes()) in self._seen:
                continue
            self._seen.add(key)
            for values, doubt in self._feasible_near(x, y):
                decisions = {name: values[name] for name in self.model.variables}
                self.keep(decisions, self.model.objective(values), doubt, x, solver)

    def keep(self, decisions: dict[str, Array], value: float, doubt: float, x: Array, solver: str) -> None:
        """Take feasible decisions, made from the point `x`, if they are the best so far."""
        if value - 2 * doubt > self.value - 2 * self.doubt:
            self.decisions, self.value, self.doubt, self.solver = decisions, value, doubt, solver
            self._terms = float(np.abs(self.search.conic.cost) @ np.abs(x))
            self.suggest(decisions, value - 2 * doubt, x)

    def _feasible_near(self, x: Array, y: Array) -> Iterator[tuple[Point, float]]:
        """Feasible values made from a solver's point, each with its doubt."""
        values = self.given | self.model.decisions(x)
        if self.model.feasibility.mend(values) <= TOLERANCE:
            yield values, 0.0

    def suggest(self, decisions: Point, value: float, x: Array | None = None) -> None:
        """Tell the search of a feasible decision, around which it can then look for a proof."""
        known = self.search.suggestion
        if np.isfinite(value) and (known is None or -value <= known[1]):
            near = self.answer.x if x is None else x
            point = np.zeros(len(self.search.low)) if near is None else near.copy()
            for name, columns in self.model.columns.items():
                point[columns] = decisions[name]
            self.search.suggestion = (point, -value)

    def without_noise(self, decisions: Point, share: float = _NOISE) -> dict[str, Array]:
        """The decisions with zero for the noise that breaks a limit. Empty if that leaves them infeasible."""
        feasibility = self.model.feasibility
        noise = {name: share * np.maximum(most, share * most.max()) for name, most in self._reach().items()}
        values = self.given | decisions
        for _ in range(3):
            for name, limit, residual in feasibility.residuals(values):
                holds = 1.0 * (residual <= TOLERANCE)
                for key in () if holds.all() else limit.decisions if limit else [name.removesuffix(" range")]:
                    broken = (limit.least_over_readers(key, holds) if limit else holds) < 1
                    values[key] = np.where(broken & (np.abs(values[key]) <= noise[key]), 0.0, values[key])
            if feasibility.worst(values)[0] <= TOLERANCE:
                return {name: values[name] for name in decisions}
        return {}

    def _reach(self) -> dict[str, Array]:
        search = self.search
        sizes = self.model.decisions(search.usual * (search.low < search.high))
        return {name: np.abs(size) for name, size in sizes.items()}

    def solve(self, tolerance: float, solvers: Sequence[str] = SOLVERS, thorough: bool = False) -> None:
        def done(answer: Answer) -> bool:
            self.take(answer)
            return self.proven(tolerance)

        if self.model.branches:
            self._branch(tolerance, solvers, thorough)
        elif not (self.answer.attempts and done(self.answer)):
            solve_until_proven(self.search, done, tolerance / 100, solvers, deadline=self.search.deadline)

    def _branch(self, tolerance: float, solvers: Sequence[str], thorough: bool) -> None:
        raise NotImplementedError
