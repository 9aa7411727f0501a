"""The best decision known for one problem, held against the proven bound."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import chain
from typing import Any, Protocol

import numpy as np

from cvxsched.arrays import Array
from cvxsched.conic.gap import Gap
from cvxsched.conic.proof.region import Region
from cvxsched.conic.search import Answer, Budget, Iterate, Search, Strategy
from cvxsched.conic.strategy import SOLVERS, suited_to
from cvxsched.settings import SETTINGS
from cvxsched.solving.branching import Whole, solve_whole
from cvxsched.solving.feasibility import Feasibility
from cvxsched.solving.limit import Point

_NOISE = 1e-9  # of its typical size: what a numerical solver leaves of a decision that should be zero


class Model(Protocol):
    """A maximisation, both as formulas and in conic form."""

    @property
    def variables(self) -> Mapping[str, Any]: ...
    @property
    def columns(self) -> Mapping[str, Array]: ...
    @property
    def feasibility(self) -> Feasibility: ...
    @property
    def whole(self) -> Whole | None: ...
    def objective(self, values: Point) -> float: ...
    def decisions(self, x: Array) -> dict[str, Array]: ...


class Incumbent:
    """A solver's point counts only once it is mended, found feasible and valued by the formulas."""

    def __init__(
        self,
        model: Model,
        given: Point,
        region: Region,
        solvers: Sequence[str] = SOLVERS,
        accuracy: float | None = None,
        deadline: float = np.inf,
        first: Strategy = (),
    ) -> None:
        """The attempts `first` are made before the usual ones."""
        self.model, self.given, self.solvers, self.deadline = model, given, solvers, deadline
        self.search = Search(region, chain(first, suited_to(region.conic, solvers)), accuracy)
        self.answer = self.search.answer
        self.decisions: dict[str, Array] = {}  # empty until a feasible one is known
        self.value, self.solver = -np.inf, ""
        self.violation_cost = 0.0  # how much of the value may come from what is left of its violations
        self.stepwise = model.whole is None  # one search settles it, and can stop after any attempt
        self._terms, self._seen = 0.0, set[bytes]()

    @property
    def bound(self) -> float:
        """No feasible decision has a higher objective."""
        return -self.answer.bound

    @property
    def gap(self) -> Gap:
        size = self.search.size_of(self._terms)
        if self.decisions:  # a constant term takes the last digits of the rest
            size = max(size, 1e-15 / SETTINGS.slot_gap * abs(self.value))
        return Gap(self.value, self.bound, size, self.violation_cost)

    def proven(self, tolerance: float) -> bool:
        if self.value == self.bound and self.decisions and not self.violation_cost:
            return True  # of any size, and to tell what is negligible takes time
        return self.gap.within(tolerance)

    @property
    def hopeless(self) -> bool:
        """Proven: no feasible decision has a finite objective."""
        return self.answer.infeasible and not self.decisions

    def stated(self, value: float) -> float:
        """An objective as its author states it."""
        return value

    def size(self, value: float) -> float:
        """What a candidate's distance from the optimum is relative to."""
        return max(abs(value), self.search.size_of(0.01 * self._terms), 1e-300)

    def solve(self, tolerance: float, thorough: bool = False) -> None:
        if self.model.whole is None:
            self._search_until(lambda: self.proven(tolerance))
        else:
            self._branch(self.model.whole, tolerance, SETTINGS.slot_nodes, thorough)

    def _search_until(self, enough: Callable[[], bool], attempts: float = np.inf) -> None:
        def goal(answer: Answer) -> bool:
            self.take(answer)
            return enough()

        self.answer = self.search.run(goal, Budget(attempts, self.deadline))

    def _branch(self, whole: Whole, tolerance: float, most_nodes: float, thorough: bool) -> None:
        region = self.search.region
        answer = solve_whole(region, whole, tolerance, most_nodes, self.solvers, thorough, self.deadline)
        self.take(answer._replace(bound=max(answer.bound, self.answer.bound)))

    def take(self, answer: Answer) -> None:
        self.answer = answer
        for guess in (answer.best, answer.last):
            if guess is None or guess.x.tobytes() in self._seen:
                continue
            self._seen.add(guess.x.tobytes())
            for values, violation_cost in self._feasible_near(guess):
                decisions = {name: values[name] for name in self.model.variables}
                self.keep(decisions, self.model.objective(values), violation_cost, guess)

    def keep(self, decisions: dict[str, Array], value: float, violation_cost: float, guess: Iterate) -> None:
        """Take feasible decisions, made from a solver's guess, if they are the best so far."""
        if value - 2 * violation_cost > self.value - 2 * self.violation_cost:
            self.decisions, self.value, self.violation_cost = decisions, value, violation_cost
            self.solver, self._terms = guess.solver, float(np.abs(self.search.conic.cost) @ np.abs(guess.x))
            self.suggest(decisions, value - 2 * violation_cost, guess)

    def _feasible_near(self, guess: Iterate) -> Iterator[tuple[Point, float]]:
        """Feasible values made from a solver's guess, each with the cost of its violations."""
        values = self.given | self.model.decisions(guess.x)
        if self.model.feasibility.mend(values) <= SETTINGS.residual:
            yield values, 0.0

    def suggest(self, decisions: Point, value: float, near: Iterate | None = None) -> None:
        """Tell the search of a feasible decision. Its auxiliary variables come from a guess `near` it."""
        near = near or self.answer.best
        point = np.zeros(len(self.search.conic.cost)) if near is None else near.x.copy()
        for name, columns in self.model.columns.items():
            point[columns] = decisions[name]
        self.search.suggest(point, -value)

    def without_noise(self, decisions: Point, share: float = _NOISE) -> dict[str, Array]:
        """The decisions with zero for the noise that breaks a limit. Empty if that leaves them infeasible."""
        feasibility, region, noise = self.model.feasibility, self.search.region, {}
        for name, size in self.model.decisions(region.typical * (region.low < region.high)).items():
            noise[name] = share * np.maximum(np.abs(size), share * np.abs(size).max())
        values = self.given | decisions
        for _ in range(3):
            for name, limit, residual in feasibility.residuals(values):
                holds = 1.0 * (residual <= SETTINGS.residual)
                if holds.all():
                    continue
                if limit is None:
                    broken = {name.removesuffix(" range"): holds < 1}
                else:
                    broken = {key: limit.least_over_readers(key, holds) < 1 for key in limit.decisions}
                for key, entries in broken.items():
                    values[key] = np.where(entries & (np.abs(values[key]) <= noise[key]), 0.0, values[key])
            if feasibility.worst(values)[0] <= SETTINGS.residual:
                return {name: values[name] for name in decisions}
        return {}
