"""The largest least ratio, such as a max-min of SINRs.

By the method of Crouzeix, Ferland and Schaible, "An algorithm for generalized fractional programs": a step
maximises the least of `level + (numerator - level * denominator) / weight`, where each weight is that
denominator at the best point so far. If that is proven not to exceed the level, no least ratio does.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import cvxpy as cp
import numpy as np

from cvxsched.conic.form import Conic
from cvxsched.errors import InputError
from cvxsched.expressions.advice import shown
from cvxsched.expressions.ratio import least_of_ratios
from cvxsched.plain.model import PlainModel
from cvxsched.plain.optimum import Optimum, Stepwise
from cvxsched.solving.limit import Point
from cvxsched.solving.ratios import Step, maximise_ratio


class FairModel(PlainModel):
    """Only points at which every denominator is positive count."""

    convex = False

    def _compile(self, named: Mapping[str, Any]) -> None:
        self.ratios = least_of_ratios(self.goal.parts[0])
        curved = "convex" if self.goal.sign > 0 else "concave"
        for top, bottom in self.ratios:
            if not (top.is_concave() and getattr(bottom, f"is_{curved}")()):
                wanted = "concave over convex" if self.goal.sign > 0 else "convex over concave"
                raise InputError(f"Each ratio must be {wanted}, and that over {shown(bottom)} is not.")
        self.constraints = [
            *named.values(),
            *(bottom >= 0 for _, bottom in self.ratios if bottom.is_concave()),
        ]
        self._bottoms = [self.function_of(bottom) for _, bottom in self.ratios]
        self.feasible = PlainModel(cp.Problem(cp.Minimize(0), self.constraints + self._mentions()))
        self.columns, self.whole = {}, self.feasible.whole

    def _mentions(self) -> list[Any]:
        """Constraints that always hold, by which a variable that is only in the objective gets a value."""
        return [cp.real(0j * cp.sum(unknown.variable)) <= 1 for unknown in self.unknowns]

    def conic(self, given: Point) -> Conic:
        return self.feasible.conic({})

    def denominators(self, values: Point) -> list[Any]:
        return [np.real(bottom(values)) for bottom in self._bottoms]

    def objective(self, values: Point) -> float:
        counts = all((bottom > 0).all() for bottom in self.denominators(values))
        return super().objective(values) if counts else -np.inf

    def at_level(self, level: float, weights: list[Any]) -> PlainModel:
        least = cp.Variable()
        above = [
            top - level * bottom >= cp.multiply(weight, least - level)
            for (top, bottom), weight in zip(self.ratios, weights, strict=True)
        ]
        return PlainModel(cp.Problem(cp.Maximize(least), self.constraints + above))


class _Level(Optimum):
    level = 0.0

    def proven(self, tolerance: float) -> bool:
        return super().proven(tolerance) or (self.bound <= self.level and bool(self.decisions))


class FairOptimum(Stepwise):
    model: FairModel

    def __init__(self, model: FairModel, solvers: Sequence[str], deadline: float) -> None:
        super().__init__(model, {}, solvers, deadline)

    def solve(self, tolerance: float, thorough: bool = False) -> None:
        model = self.model
        self._solve_step(Optimum(model.feasible, {}, self.solvers, self.deadline), tolerance)
        if not self.step.decisions:
            return

        def step(level: float) -> Step:
            weights = model.denominators(self.decisions) if self.decisions else [1.0] * len(model.ratios)
            found = _Level(model.at_level(level, weights), {}, self.solvers, self.deadline)
            found.level = level
            self._solve_step(found, tolerance / 4)
            return Step(self.value, found.bound <= level)

        levels = (-np.inf, np.inf)
        if not all(bottom.is_affine() for _, bottom in model.ratios):
            levels = (0.0, np.inf) if model.goal.sign > 0 else (-np.inf, 0.0)
        if not self.decisions:
            step(0.0)
        if self.decisions:
            self._bound = maximise_ratio(
                step, self.value, 0.6 * tolerance, self._own_size, levels, self.deadline
            )

    def _solve_step(self, step: Optimum, tolerance: float) -> None:
        step.solve(tolerance)
        self.step, self.answer = step, step.answer
        if step.decisions:
            self.consider(step.model.values_of(step.decisions), step.violation_cost)
