"""The checked solve, for any CVXPY problem."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from cvxsched.conic import atoms
from cvxsched.conic.form import Extraction
from cvxsched.conic.proving import SOLVERS, solve_until_proven
from cvxsched.conic.search import Search
from cvxsched.errors import InputError, SolveError, unknown_name
from cvxsched.modeling.diagnosis import infeasibility

# A stranger's problem may have an answer far below its variables' limits, so it is judged at its own size.
_FLOOR = 1e-6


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
    objective, *constraints = (
        atoms.rewritten(e, atoms.exact) for e in (problem.objective.expr, *problem.constraints)
    )
    extraction = Extraction(cp.Problem(cp.Minimize(sign * objective), constraints))
    conic = extraction.conic
    search = Search(conic, floor=_FLOOR)
    answer = solve_until_proven(
        search, lambda a: a.error <= tolerance, tolerance / 100, [solver] if solver else SOLVERS
    )
    answer.size = (
        max(answer.size, search.least_size / _FLOOR) if answer.size <= search.least_size else answer.size
    )
    if answer.infeasible:
        rows = {
            f"constraints[{k}]": [extraction.rows(constraint).reshape(1, -1)]
            for k, constraint in enumerate(constraints)
            if atoms.is_comparison(constraint)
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
