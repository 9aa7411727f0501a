"""The best point of a plain problem. Its gap is relative to the answer itself."""

import time
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from cvxsched.arrays import Array
from cvxsched.conic.gap import Gap
from cvxsched.conic.proof.certificate import row_sizes
from cvxsched.conic.proof.region import Region
from cvxsched.conic.search import Iterate
from cvxsched.conic.strategy import SOLVERS
from cvxsched.conic.transforms.sizes import typical_sizes
from cvxsched.errors import InputError
from cvxsched.plain.model import WEIGHTS, PlainModel
from cvxsched.settings import SETTINGS
from cvxsched.solving.branching import Whole
from cvxsched.solving.incumbent import Incumbent
from cvxsched.solving.limit import Point
from cvxsched.solving.ratios import Step, maximise_ratio

_ROUNDING = 1e-15
_FAR = 1e-3  # a residual that no mending makes up for


class Optimum(Incumbent):
    model: PlainModel

    def __init__(
        self, model: PlainModel, given: Point, solvers: Sequence[str] = SOLVERS, deadline: float = np.inf
    ) -> None:
        conic = model.conic(given)
        self._guess, self._constant = typical_sizes(conic), model.constant(given)
        super().__init__(model, given, Region(conic, guess=self._guess), solvers, deadline=deadline)

    def stated(self, value: float) -> float:
        return self.model.goal.sign * (value + self._constant) + 0.0

    @property
    def gap(self) -> Gap:
        return Gap(self.value, self.bound, self._own_size(self.value), self.violation_cost)

    @property
    def scale(self) -> float:
        """The size of the objective's terms, which they have even where their sum is zero."""
        conic = self.search.conic
        terms = max(self._terms, float(np.abs(conic.cost) @ self._guess))
        return terms + abs(conic.offset) + abs(self._constant)

    @property
    def may_be_zero(self) -> bool:
        rounding = _ROUNDING * (self._terms + abs(self._constant))
        ends = self.value - self.violation_cost - rounding, max(self.bound, self.value) + rounding
        return bool(self.decisions) and ends[0] <= -self._constant <= ends[1]

    def _own_size(self, value: float) -> float:
        """The answer; or where a constant makes up most of it, the terms that vary."""
        if not self.search.conic.cost.any():
            return np.inf
        varying = max(self._terms, 1e3 * self.search.least_size, 8 * _ROUNDING * abs(value) / 1e-7)
        return min(abs(value + self._constant), varying)

    def size(self, value: float) -> float:
        return max(self._own_size(value), SETTINGS.negligible * self.scale * self.may_be_zero, 1e-300)

    def near_zero(self, tolerance: float) -> bool:
        """An optimum that cannot be told from zero has no relative error. It is held against its terms."""
        return self.may_be_zero and self.gap.width <= max(tolerance / 100, 1e-9) * self.scale

    def _feasible_near(self, guess: Iterate) -> Iterator[tuple[Point, float]]:
        """Shrinking mends only limits on a resource, so any violation left is charged at dual prices."""
        feasibility, conic = self.model.feasibility, self.search.conic
        found = self.model.decisions(guess.x)
        found = {name: decision.nearest(found[name]) for name, decision in feasibility.decisions.items()}
        # What a residual of 1 is worth at most. A formula's size can be several times that of its rows.
        sizes = np.abs(guess.x)
        worth = 10 * float(max(np.abs(guess.y) @ row_sizes(conic.rows, sizes), np.abs(conic.cost) @ sizes))
        values = self.given | found
        residual = feasibility.worst(values)[0]
        if residual <= SETTINGS.residual:
            size, cost = abs(self.model.objective(values)), residual * worth
            if cost > SETTINGS.accuracy * size:
                cost = min(cost, guess.violation_cost + residual * size)
            yield values, cost
            if cost <= SETTINGS.accuracy * size:
                return
        elif min(residual, guess.violation) > _FAR and self.decisions:
            return  # mending a point this far off would not beat the one that is known
        elif quiet := self.without_noise(found, 1e-7):
            values = self.given | quiet
            yield values, feasibility.worst(values)[0] * worth
        values = dict(values)
        residual = feasibility.mend(values)
        if residual <= SETTINGS.residual:
            yield values, residual * worth

    def _branch(self, whole: Whole, tolerance: float, most_nodes: float, thorough: bool) -> None:
        """The tree's tolerance is relative to the objective's terms, so it may need a second, finer pass."""
        most_nodes = SETTINGS.plain_nodes if self.deadline == np.inf else np.inf
        super()._branch(whole, tolerance, most_nodes, thorough)
        terms = self.answer.gap.size
        nearly = self.gap.width <= SETTINGS.rough_gap * terms
        if nearly and not self.proven(tolerance) and time.monotonic() < self.deadline:
            finer = tolerance * min(self._own_size(self.value) / terms, 1) / 4
            super()._branch(whole, max(finer, 1e-12), most_nodes, thorough=True)


class _Step(Optimum):
    """Maximise `a * numerator - b * denominator`, accurately in terms of each, or prove it not positive."""

    def _own_size(self, value: float) -> float:
        return self._terms / 2 if self.search.conic.cost.any() else np.inf

    def proven(self, tolerance: float) -> bool:
        return super().proven(tolerance) or (self.bound < 0 and bool(self.decisions))


class Stepwise(Optimum):
    """An optimum that is found through other problems, of which `step` is the last."""

    def __init__(
        self, model: PlainModel, given: Point, solvers: Sequence[str] = SOLVERS, deadline: float = np.inf
    ) -> None:
        super().__init__(model, given, solvers, deadline)
        self.stepwise, self._bound = False, np.inf
        self.step: Optimum = self

    @property
    def bound(self) -> float:
        return self._bound

    @property
    def scale(self) -> float:
        return 0.0

    def _own_size(self, value: float) -> float:
        if not any(part.variables() for part in self.model.goal.parts):
            return np.inf
        return min(abs(value), abs(value + self._constant))

    def take(self, answer: object) -> None:
        """Each step has taken its own answers."""

    def consider(self, point: Mapping[int, Array], violation_cost: float, relative: bool = False) -> None:
        """Keep a step's values of the variables, if they are feasible and best by the problem's formulas."""
        model, values = self.model, Point()
        for unknown in model.unknowns:
            values |= unknown.split(point[unknown.variable.id])
        values = {name: model.feasibility.decisions[name].nearest(value) for name, value in values.items()}
        value = model.objective(values)
        if not np.isfinite(value) or model.feasibility.worst(values)[0] > SETTINGS.residual:
            return
        cost = violation_cost * (abs(value) if relative else 1.0)
        if value - 2 * cost > self.value - 2 * self.violation_cost:
            self.decisions, self.value, self.violation_cost = values, value, cost
            self.solver = self.step.solver

    def duals_from(self, duals: dict[int, Any]) -> dict[int, Any]:
        """The problem's dual values, by the ids of its constraints, from those of the last step."""
        return duals


class RatioOptimum(Stepwise):
    def duals_from(self, duals: dict[int, Any]) -> dict[int, Any]:
        denominator = self.model.parts(self.decisions)[1]
        return {key: _divided(dual, denominator) for key, dual in duals.items()}

    def solve(self, tolerance: float, thorough: bool = False) -> None:
        sign, denominator = self.model.goal.sign, self.model.goal.parts[1]

        def solved(*weights: float) -> Optimum:
            return self._solve_step(np.array(weights), tolerance, thorough)

        def step(level: float) -> Step:
            capped = solved(1.0, level).bound <= 0
            return Step(self.value, capped)

        if self.proven(tolerance) or not solved(0.0, 0.0).decisions:
            return
        may_be_negative = self.search.region.low[self.model.ends[1]] < 0 and not denominator.is_nonneg()
        if may_be_negative and denominator.is_convex():
            least = solved(0.0, 1.0)
            if not least.bound <= SETTINGS.accuracy * least.scale:
                raise InputError(
                    "The denominator of the ratio may be negative. Add a limit that keeps it positive."
                )
        if not self.decisions:
            solved(*((1.0, 0.0) if sign > 0 else (0.0, -1.0)))
        if not self.decisions:
            return
        levels = (-np.inf, np.inf)
        if not denominator.is_affine():
            levels = (0.0, np.inf) if sign > 0 else (-np.inf, 0.0)
        found = maximise_ratio(step, self.value, 0.6 * tolerance, self._own_size, levels, self.deadline)
        self._bound = min(self._bound, found)

    def _solve_step(self, weights: np.ndarray, tolerance: float, thorough: bool) -> Optimum:
        self.step = found = _Step(self.model, self.given | {WEIGHTS: weights}, self.solvers, self.deadline)
        share = self._own_size(self.value) / abs(self.value) if 0 < abs(self.value) < np.inf else 1.0
        found.solve(tolerance * share / 4, thorough)
        self.answer = found.answer
        if not found.decisions:
            return found
        values = self.given | found.decisions
        value = self.model.objective(values)
        if not np.isfinite(value):
            return found
        if weights[0]:
            cost = found.violation_cost / self.model.parts(values)[1]
        else:  # without the ratio's own prices, what a violation is worth is not known
            cost = 1e3 * self.model.feasibility.worst(values)[0] * abs(value)
        if value - 2 * cost > self.value - 2 * self.violation_cost:
            self.decisions, self.value, self.solver = found.decisions, value, found.solver
            self.violation_cost = cost
        return found


def _divided(dual: Any, divisor: float) -> Any:
    """The dual of a cone is a list of arrays."""
    if isinstance(dual, list):
        return [_divided(part, divisor) for part in dual]
    return None if dual is None else dual / divisor


def optimum_of(
    model: PlainModel, given: Point, solvers: Sequence[str] = SOLVERS, deadline: float = np.inf
) -> Optimum:
    return (RatioOptimum if model.goal.is_ratio else Optimum)(model, given, solvers, deadline)
