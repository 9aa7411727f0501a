"""The conic form of a CVXPY problem, and the way back."""

import warnings
from types import SimpleNamespace
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from cvxsched.arrays import Array
from cvxsched.conic.form import EXPONENTIAL, POWER, ROTATED, SEMIDEFINITE, Cones, Conic
from cvxsched.errors import InputError
from cvxsched.expressions import atoms


class Extraction:
    """The conic form of a minimisation, and where its variables and constraints went."""

    def __init__(self, problem: cp.Problem, once: bool = False) -> None:
        """With `once`, parameters count as the numbers that they hold, and CVXPY keeps nothing."""
        if problem.is_mixed_integer():
            raise InputError("The model has whole-number variables, which this solve would relax.")
        with warnings.catch_warnings():  # none says anything about the model
            warnings.filterwarnings("ignore", "Initializing a Constant with a nested list")
            warnings.filterwarnings("ignore", r".*approximated with rational.*\(error: 0\.00e\+00\)")
            warnings.filterwarnings("ignore", "Reading from a sparse CVXPY expression")
            data, self._chain, self._inverse = problem.get_problem_data(
                atoms.target_of(problem),
                canon_backend="COO",
                ignore_dpp=once,
                solver_opts={"use_quad_obj": False},
            )
        if atoms.hides_integers(data):
            raise InputError(
                "The model has a constraint that needs whole-number variables, such as cp.FiniteSet."
            )
        cones = _cones(data["dims"])
        self._rotate = rotate = _rotation(cones, len(data["b"]))
        matrix = sp.csr_array(rotate @ -data["A"])
        matrix.eliminate_zeros()
        matrix.sort_indices()
        # Mapping a solution whose entries are their own positions back to the problem locates everything.
        positions = self.to_problem(np.arange(matrix.shape[1]), np.arange(matrix.shape[0]))
        self._columns, self._rows = positions.primal_vars, positions.dual_vars
        self.conic = Conic(
            np.asarray(data["c"], dtype=float),
            float(positions.opt_val),
            matrix.indptr.astype(np.int64),
            matrix.indices.astype(np.int64),
            matrix.data,
            rotate @ data["b"],
            cones,
        )

    def to_problem(self, x: Array, y: Array) -> Any:
        """CVXPY's `Solution` for the given primal and dual vectors."""
        answer = SimpleNamespace(
            status="Solved", x=x.astype(float), z=y.astype(float), obj_val=0.0, solve_time=0.0, iterations=0
        )
        return self._chain.invert(answer, self._inverse)

    def duals(self, x: Array, y: Array) -> dict[int, Any]:
        """The dual value of each constraint, by its id, for a dual vector of the conic form."""
        return dict(self.to_problem(x, self._rotate.T @ y).dual_vars)

    def columns(self, variable: cp.Variable) -> Array:
        return np.asarray(self._columns[variable.id]).astype(np.int64).reshape(variable.shape)

    def rows(self, constraint: cp.Constraint) -> Array:
        return np.abs(self._rows[constraint.id]).astype(np.int64).reshape(constraint.shape)


def _cones(dims: Any) -> Cones:
    counts = [len(dims.soc), dims.exp, len(dims.p3d), len(dims.psd)]
    kind = np.repeat(np.array([ROTATED, EXPONENTIAL, POWER, SEMIDEFINITE], dtype=np.int64), counts)
    triangles = [side * (side + 1) // 2 for side in dims.psd]
    size = np.concatenate([dims.soc, np.full(counts[1] + counts[2], 3), triangles]).astype(np.int64)
    exponent = np.concatenate([np.zeros(counts[0] + counts[1]), dims.p3d, np.zeros(counts[3])])
    return Cones(int(dims.zero), int(dims.nonneg), kind, size, exponent)


def _rotation(cones: Cones, rows: int) -> sp.csr_array:
    """Take each second-order cone's (t, u, rest) to (t + u, t - u, rest), which can be scaled freely.

    Semidefinite cones move to the end, where the code that is not compiled finds them.
    """
    first = cones.start[cones.kind == ROTATED]
    diagonal = np.ones(rows)
    diagonal[first + 1] = -1.0
    crossed = (np.concatenate([first, first + 1]), np.concatenate([first + 1, first]))
    rotation = sp.csr_array(
        sp.diags_array(diagonal) + sp.coo_array((np.ones(2 * len(first)), crossed), (rows, rows))
    )
    return rotation[np.argsort(cones.solver_order)] if cones.count(SEMIDEFINITE) else rotation
