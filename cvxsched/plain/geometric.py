"""A geometric program: solved in logarithms, and its answer judged by the author's own formulas."""

from collections.abc import Mapping, Sequence
from typing import Any

import cvxpy as cp
import numpy as np

from cvxsched.conic.form import Conic
from cvxsched.expressions import atoms
from cvxsched.expressions.atoms import Kind
from cvxsched.plain.model import PlainModel
from cvxsched.plain.optimum import Optimum, Stepwise
from cvxsched.solving.limit import Point

_ROUNDING = 1e-14  # of the logarithms of the problem's numbers


class NotGeometric(Exception):
    pass


class GeometricModel(PlainModel):
    """`logs` is the model in logarithms. A constant term of the objective is no part of it."""

    convex = False

    def _compile(self, named: Mapping[str, Any]) -> None:
        (part,) = self.goal.parts
        if not part.variables():
            objective: Any = cp.Minimize(1)
        elif self.goal.sign > 0:
            objective = cp.Maximize(part)
        else:
            objective = cp.Minimize(part.args[0] if atoms.kind_of(part) is Kind.NEGATION else -part)
        found = atoms.in_logarithms(cp.Problem(objective, list(named.values())))
        if found is None or any(unknown.variable.id not in found[1] for unknown in self.unknowns):
            raise NotGeometric
        self.logs, self.log_of, self.named = PlainModel(found[0]), found[1], named
        self.columns, self.whole = {}, None

    def conic(self, given: Point) -> Conic:
        return self.logs.conic({})


class _InLogarithms(Optimum):
    def _own_size(self, value: float) -> float:
        """A difference of logarithms is a relative one already."""
        return 1.0 if self.search.conic.cost.any() else np.inf


class GeometricOptimum(Stepwise):
    model: GeometricModel

    def __init__(self, model: GeometricModel, solvers: Sequence[str], deadline: float) -> None:
        super().__init__(model, {}, solvers, deadline)
        self.step = _InLogarithms(model.logs, {}, solvers, deadline)

    def solve(self, tolerance: float, thorough: bool = False) -> None:
        step, model, sign = self.step, self.model, self.model.goal.sign
        step.solve(tolerance / 2)
        self.answer = step.answer
        with np.errstate(over="ignore"):
            log_bound = step.stated(step.bound)
            self._bound = sign * float(np.exp(log_bound + sign * _ROUNDING * (1 + min(abs(log_bound), 1e3))))
            if not model.goal.parts[0].variables():
                self._bound = 0.0
            if step.decisions:
                logs = step.model.values_of(step.decisions)
                point = {key: np.exp(logs[log.id]) for key, log in model.log_of.items()}
                self.consider(point, step.violation_cost, relative=True)

    def duals_from(self, duals: dict[int, Any]) -> dict[int, Any]:
        """A dual in logarithms is a share of the objective for a share of the limit."""
        found, model = {}, self.model
        for limit in model.feasibility.limits if duals else ():
            if (constraint := model.named.get(limit.name)) is not None:
                size = np.broadcast_to(limit.allowed(self.decisions), limit.shape)[0]
                found[constraint.id] = duals.get(constraint.id, 0.0) * abs(self.value) / size
        return found
