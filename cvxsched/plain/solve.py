"""The checked solve, for any CVXPY problem."""

import time
import warnings
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import cvxpy as cp
import numpy as np

from cvxsched.conic.strategy import SOLVERS
from cvxsched.errors import InputError, SolveError, unknown_name
from cvxsched.expressions import atoms
from cvxsched.expressions.symmetry import hint_on_symmetry
from cvxsched.plain.diagnosis import has_no_point, plain_infeasibility
from cvxsched.plain.forms import optimum_for
from cvxsched.plain.nonconvex import GlobalOptimum, global_optimum, warm_up
from cvxsched.plain.optimum import Optimum, RatioOptimum, Stepwise
from cvxsched.settings import SETTINGS
from cvxsched.solving.duals import multipliers


@dataclass(frozen=True)
class Solution:
    """`bound` is proven: no feasible point is better. `gap` is its distance, as a share of `value`.

    `tried` names the attempts that it took.
    """

    value: float
    bound: float
    solver: str
    gap: float = 0.0
    status: str = cp.OPTIMAL
    tried: tuple[str, ...] = field(default=(), repr=False, compare=False)


def solve(
    problem: cp.Problem,
    tolerance: float | None = None,
    solver: str | None = None,
    time_limit: float | None = None,
    *,
    nonconvex: bool = False,
) -> Solution:
    """Solve a DCP problem stated in any units, and leave it as `problem.solve()` does.

    Variables may be whole, complex or semidefinite, and the objective may be a ratio, concave over convex,
    or the least of several. A geometric program in variables with `pos=True` is recognised too.
    The value is proven within `tolerance` of itself, or this raises and says why. An optimum that cannot be
    told from zero comes with a warning. After `time_limit` seconds, the best feasible point is returned with
    its proven gap and the status "user_limit". `solver` is "clarabel", "ecos", "scs" or "highs"; by default
    they are tried in turn.

    With `nonconvex`, the problem need not be DCP, and the optimum is the global one. The tolerance is then
    1e-4 by default instead of 1e-7, and the time limit 30 seconds. What the variables hold is a start.
    """
    if tolerance is None:
        tolerance = SETTINGS.nonconvex_gap if nonconvex else 1e-7
    if not isinstance(problem, cp.Problem):
        raise InputError(f"cs.solve() takes a cp.Problem; got {type(problem).__name__}.")
    if solver not in (None, *SOLVERS):
        raise unknown_name("solver", str(solver), SOLVERS)
    if nonconvex and solver not in (None, "clarabel"):
        raise InputError("nonconvex=True works with Clarabel alone. Leave out solver.")
    if not (isinstance(tolerance, Real) and 0 < float(tolerance) < 1):
        raise InputError(f"tolerance is {tolerance!r}; it must be between 0 and 1, such as 1e-7.")
    if time_limit is not None and not (isinstance(time_limit, Real) and time_limit > 0):
        raise InputError(f"time_limit is {time_limit!r}; it must be a positive number of seconds.")
    if nonconvex:
        warm_up()  # before the clock starts
    deadline = time.monotonic() + (time_limit or (SETTINGS.nonconvex_seconds if nonconvex else np.inf))
    solvers = [solver] if solver else SOLVERS
    if nonconvex:
        best = global_optimum(problem, solvers, deadline)
    else:
        best = optimum_for(problem, solvers, deadline)
    best.solve(tolerance)
    if best.hopeless or (np.isinf(best.bound) and not nonconvex and has_no_point(problem, deadline)):
        error = plain_infeasibility(problem, nonconvex, deadline)
        atoms.store(problem, cp.INFEASIBLE, best.stated(-np.inf), {}, {})
        raise error
    status, value, bound = cp.OPTIMAL, best.stated(best.value), best.stated(max(best.bound, best.value))
    if not best.proven(tolerance):
        if best.near_zero(tolerance):
            warnings.warn(
                f"The optimum is within {abs(value) + best.gap.width:.1e} of zero, "
                "so no digit of it is proven.",
                stacklevel=2,
            )
        elif best.decisions and isinstance(best, GlobalOptimum):
            status = cp.USER_LIMIT
            if time_limit is None or not best.timed_out or not np.isfinite(bound):
                warnings.warn(best.shortfall(), stacklevel=2)
        elif best.decisions and time.monotonic() >= deadline:
            status = cp.USER_LIMIT
        else:
            atoms.store(problem, cp.SOLVER_ERROR, np.nan, {}, {})
            late = time.monotonic() >= deadline
            reason = _reason(best, late) + hint_on_symmetry(problem)
            raise SolveError(f"No solver's answer was proven within {tolerance:g}. {reason}")
    primal = best.model.values_of(best.decisions)
    atoms.store(problem, status, value, primal, _duals(best) if status == cp.OPTIMAL else {})
    gap = best.gap.width / abs(value) if value else np.inf if best.gap.width else 0.0
    return Solution(value, bound, best.solver, gap, status, best.answer.tried)


def _duals(best: Optimum) -> dict[int, Any]:
    """A problem with whole numbers has none."""
    if isinstance(best, Stepwise):
        return best.duals_from(_duals(best.step))
    if isinstance(best, GlobalOptimum) or best.model.whole or (known := best.search.best_known) is None:
        return {}
    y = multipliers(best.search, known[0])
    return {} if y is None else best.model.extraction.duals(known[0], y)


def _reason(best: Optimum, late: bool) -> str:
    if isinstance(best, GlobalOptimum):
        return best.shortfall()
    region = (best.step if isinstance(best, Stepwise) else best).search.region
    if late:
        return "The time ran out before a feasible point was found."
    if not best.answer.tried:
        return (
            "No solver that was allowed takes the cones of this problem, at its size and in the time given."
        )
    unlimited = [
        name
        for name, columns in best.model.columns.items()
        if not np.isfinite(region.high[columns] - region.low[columns]).all()
    ]
    limits = f" Give {', '.join(unlimited)} a lower and an upper limit." if unlimited else ""
    if not best.decisions:
        return f"No feasible point with a finite objective was found, and none was ruled out.{limits}"
    ends = sorted([best.stated(best.value - best.violation_cost), best.stated(best.bound)])
    interval = f"The optimum is between {ends[0]:.9g} and {ends[1]:.9g}."
    if isinstance(best, RatioOptimum) and best.model.goal.sign * best.value <= 0:
        return f"{interval} A ratio with a curved denominator must have a positive optimum."
    if not np.isfinite(best.bound):
        return f"{interval} The problem may be unbounded, or its optimum not attained.{limits}"
    if best.model.whole:
        return f"{interval} Give a time_limit, to get the best point by then, or a larger tolerance."
    if abs(best.stated(best.value)) < 1e-4 * best.scale:
        return (
            f"{interval} It is what is left of terms of size {best.scale:.1g} that cancel, as in "
            "exp(x) - 1 or log(1 + x) for a small x. Restate those, or give a larger tolerance."
        )
    return f"{interval} Give a larger tolerance if that is close enough.{limits}"
