"""The checked solve, for any CVXPY problem."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from cvxsched.conic import box
from cvxsched.conic.checked import SOLVERS, solve_checked
from cvxsched.conic.form import Conic, Extraction
from cvxsched.errors import InputError, SolveError, unknown_name
from cvxsched.modeling.diagnosis import infeasibility

_HUGE = 1e60  # no variable in SI is larger


@dataclass(frozen=True)
class Solution:
    """`bound` is proven: no feasible point is better than it."""

    value: float
    bound: float
    solver: str


def solve(problem: cp.Problem, tolerance: float = 1e-7, solver: str | None = None) -> Solution:
    """Solve a continuous DCP problem stated in any units, and set its variables' values.

    The answer is proven within `tolerance`, relative to the objective's terms, or this raises. The proof
    needs variables that the constraints or the objective bound. `solver` is "clarabel", "ecos", "scs" or
    "highs"; by default they are tried in turn.
    """
    if solver not in (None, *SOLVERS):
        raise unknown_name("solver", str(solver), SOLVERS)
    if not problem.is_dcp() or problem.is_mixed_integer():
        raise InputError("cs.solve() takes a continuous problem that follows the DCP rules.")
    sign = 1.0 if isinstance(problem.objective, cp.Minimize) else -1.0
    extraction = Extraction(cp.Problem(cp.Minimize(sign * problem.objective.expr), problem.constraints))
    conic = extraction.conic
    answer = solve_checked(conic, tolerance, [solver] if solver else SOLVERS, _finite_box(conic))
    if answer.infeasible:
        plain = cp.constraints.Inequality | cp.constraints.Equality
        rows = {
            f"constraints[{k}]": [extraction.rows(constraint).reshape(1, -1)]
            for k, constraint in enumerate(problem.constraints)
            if isinstance(constraint, plain)
        }
        raise infeasibility("The problem", conic, rows, answer.y, row_word="row")
    if answer.x is None or answer.y is None or not answer.error <= tolerance:
        raise SolveError(
            f"No solver's answer was proven within {tolerance:g} (best: {answer.error:.1e}). "
            "Give every variable a lower and an upper limit."
        )
    values = extraction.to_problem(answer.x, answer.y).primal_vars
    for variable in problem.variables():
        variable.save_value(np.reshape(values[variable.id], variable.shape))
    return Solution(sign * answer.value, sign * answer.bound, answer.solver)


def _finite_box(conic: Conic) -> tuple[np.ndarray, np.ndarray]:
    """Propagation from a huge box also bounds variables that limit each other, as in a cube's two cones."""
    low, high = np.full(len(conic.cost), -np.inf), np.full(len(conic.cost), np.inf)
    box.tighten(conic.rows, conic.cones.layout, low, high, 12)
    low, high = np.maximum(low, -_HUGE), np.minimum(high, _HUGE)
    box.tighten(conic.rows, conic.cones.layout, low, high, 200)
    return np.where(low < -1e25, -np.inf, low), np.where(high > 1e25, np.inf, high)
