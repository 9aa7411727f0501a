"""The global optimum of a plain problem that need not be convex. Its author's formulas judge each point."""

import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cache
from typing import Any

import cvxpy as cp
import numpy as np

from cvxsched.arrays import Array
from cvxsched.conic.gap import Gap
from cvxsched.conic.search import Answer, Iterate
from cvxsched.conic.strategy import SOLVERS
from cvxsched.nonconvex.points import Points
from cvxsched.nonconvex.powers import warn_of_hidden_limits
from cvxsched.nonconvex.reading import Reading
from cvxsched.nonconvex.root import root_of
from cvxsched.nonconvex.spatial import Spatial
from cvxsched.nonconvex.status import status_line
from cvxsched.plain.forms import optimum_for
from cvxsched.plain.goal import NotConvex
from cvxsched.plain.model import PlainModel
from cvxsched.plain.optimum import Optimum
from cvxsched.settings import SETTINGS
from cvxsched.solving.limit import Point

_CRUMB = 1e-7  # of a variable's typical size: what a solver leaves between a value and zero


class NonconvexModel(PlainModel):
    """The same formulas, with a graph in place of the conic form."""

    convex = False

    def _compile(self, named: Mapping[str, Any]) -> None:
        variables = [unknown.variable for unknown in self.unknowns]
        objective, constraints = -self.goal.parts[0], list(named.values())
        self.reading = Reading(variables, objective, constraints)
        warn_of_hidden_limits(variables, objective, constraints)
        self.whole, self.columns = (
            None,
            {u.name: self.reading.columns(u.variable)[None] for u in self.unknowns},
        )


class GlobalOptimum(Optimum):
    """It has no conic search of its own. Without a deadline, each solve gets the default time."""

    model: NonconvexModel

    def __init__(self, problem: cp.Problem, deadline: float = np.inf) -> None:
        self.model, self.given, self.solver, self.deadline = NonconvexModel(problem), {}, "clarabel", deadline
        self.decisions, self.value, self.violation_cost = {}, -np.inf, 0.0
        self.stepwise, self.timed_out, self._constant = False, False, self.model.constant({})
        with np.errstate(all="ignore"):
            self._root = root_of(self.model.reading.graph)
            if self._root is None:
                self.answer = Answer(np.inf, infeasible=True, tried=("intervals",))
                return
            self.answer, self._box, self._points = Answer(), self._root.box, Points(self._root, self._judged)
        if held := {u.name: u.variable.value for u in self.model.unknowns if u.variable.value is not None}:
            self._points.given.append(self._flat(held))

    def _flat(self, decisions: Point) -> Array:
        x = np.full(self._points.box.shape[1], np.nan)
        for name, value in decisions.items():
            x[self.model.columns[name]] = value
        return x

    def _judged(self, found: Array) -> tuple[Array, float] | None:
        """As it is, or else without the crumbs that break a limit such as `a * b <= 0`."""
        for x in (found, self._without_crumbs(found, _CRUMB)):
            values = self.model.decisions(x)
            if self.model.feasibility.worst(values)[0] <= SETTINGS.violation:
                value = self.model.objective(values)
                return (x, -value) if np.isfinite(value) else None
        return None

    def _without_crumbs(self, x: Array, share: float) -> Array:
        home = np.clip(0.0, *self._points.box)
        return np.where(np.abs(x - home) <= share * self._points.typical[: len(x)], home, x)

    def solve(self, tolerance: float, thorough: bool = False) -> None:
        if self._root is None or self.timed_out or self.proven(tolerance):
            return
        deadline = self.deadline
        if deadline == np.inf:
            warm_up()
            deadline = time.monotonic() + SETTINGS.nonconvex_seconds
        search = Spatial(self._root, self._points, -self._constant, tolerance, deadline)
        with np.errstate(all="ignore"), status_line() as show:
            bound = search.run(lambda value, bound: show(self._progress(value, bound, deadline)))
        self._box, self.timed_out = search.box, time.monotonic() >= deadline
        bound = max(bound, self.answer.bound)
        self.take(Answer(bound, infeasible=bound == np.inf, tried=("spatial branch and bound",)))

    def _progress(self, value: float, bound: float, deadline: float) -> str:
        best = f"{self.stated(-value):.6g}" if value < np.inf else "none yet"
        left = max(deadline - time.monotonic(), 0.0)
        return f"best {best}, bound {self.stated(-bound):.6g}, at most {left:.0f} s more"

    def take(self, answer: Answer) -> None:
        self.answer = answer
        if self._root and (best := self._points.best) is not None:
            self.decisions, self.value = self.model.decisions(best + 0.0), -self._points.value
            self.violation_cost = self._points.violation_cost

    def suggest(self, decisions: Point, value: float, near: Iterate | None = None) -> None:
        if self._root and value > self.value:
            self._points.given.append(self._flat(decisions))

    def without_noise(self, decisions: Point, share: float = 1e-9) -> dict[str, Array]:
        if self._root is None:
            return {}
        quiet = self.model.decisions(self._without_crumbs(self._flat(decisions), share))
        return quiet if self.model.feasibility.worst(quiet)[0] <= SETTINGS.residual else {}

    @property
    def gap(self) -> Gap:
        size = self._own_size(self.value) if self.decisions else 0.0
        return Gap(self.value, max(self.bound, self.value), size, self.violation_cost)

    @property
    def scale(self) -> float:
        return self._points.scale if self._root else 0.0

    @property
    def may_be_zero(self) -> bool:
        rounding = self.violation_cost + 1e-15 * self.scale
        return bool(self.decisions) and self.value - rounding <= -self._constant <= self.bound + rounding

    def _own_size(self, value: float) -> float:
        return self._points.size(value, self._constant) if self.model.goal.parts[0].variables() else np.inf

    def near_zero(self, tolerance: float) -> bool:
        return self.may_be_zero and self.gap.width <= self._points.unresolved(tolerance)

    def size(self, value: float) -> float:
        of_zero = self._points.unresolved(SETTINGS.nonconvex_gap) / SETTINGS.nonconvex_gap
        return max(self._own_size(value), of_zero * self.may_be_zero, 1e-300)

    def shortfall(self) -> str:
        """What is known while the gap is open, and what would help."""
        value, bound = self.stated(self.value), self.stated(self.bound)
        if not self.decisions:
            known = "No feasible point with a finite objective was found, and none was ruled out."
        elif np.isfinite(bound):
            known = f"The best point found reaches {value:.9g}, and the proven bound is {bound:.9g}."
        else:
            known = f"The best point found reaches {value:.9g}, and the bound is infinite."
        lacking = [
            f"{name} has no {side} limit"
            for name, columns in self.model.columns.items()
            for side, ends in zip(("lower", "upper"), self._box, strict=True)
            if not np.isfinite(ends[columns]).all()
        ]
        if lacking:
            return f"{known} As far as could be derived, {' and '.join(lacking)}. State each limit."
        if self.decisions and not np.isfinite(bound):
            return f"{known} Keep divisors and the arguments of logarithms away from zero."
        if self.timed_out:
            return f"{known} The time ran out; cs.solve takes a longer time_limit."
        return f"{known} Rounding keeps it from going further."


@cache
def warm_up() -> None:
    """The first solve after an installation compiles the certificate, which must not use up a time limit."""
    x = cp.Variable(2, nonneg=True)
    problem = cp.Problem(cp.Maximize(x[0] * cp.log1p(x[1])), [cp.sum(x) <= 1])
    GlobalOptimum(problem, time.monotonic() + 600).solve(1e-3)


def global_optimum(
    problem: cp.Problem, solvers: Sequence[str] = SOLVERS, deadline: float = np.inf
) -> Optimum:
    """A convex problem needs no splitting, and may hold any atom."""
    if problem.is_dcp():
        with suppress(NotConvex):  # inside an indicator
            return optimum_for(problem, solvers, deadline)
    return GlobalOptimum(problem, deadline)
