"""The linear system of one step. In scaled terms, with B and F the rows' parts on matrices and on the rest:

    d_matrices - B^T dz = a,    F^T dz = b,    B d_matrices + F d_free + dz (in cones only) = c

Its factors come from QR, since forming B B^T would lose the digits that a proof needs.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack, solve_triangular

from cvxsched.arrays import Array
from cvxsched.conic.solvers.matrices.standard import Standard

_RIDGE = 1e-13  # of a column's length, for constraints that repeat each other and variables that do nothing
_REFINEMENTS = 3


class _Row(NamedTuple):
    """A row's coefficients on one matrix variable: the part of a matrix that is not zero."""

    row: int
    support: Array
    part: Array


def _triangle(columns: Array, diagonal: Array) -> Array:
    """R with `R^T R = columns^T columns + diag(diagonal)^2`, and a ridge."""
    count = len(diagonal)
    if not count:
        return np.zeros((0, 0))
    lengths = np.sqrt(np.einsum("ij,ij->j", columns, columns))
    diagonal = np.maximum(diagonal, np.where(lengths > 0, _RIDGE * lengths, 1.0))
    if not len(columns):
        return np.diag(diagonal)
    return np.asarray(lapack.dtpqrt(0, min(count, 32), np.diag(diagonal), columns)[0])


def _under(triangle: Array, v: Array, transposed: bool = False) -> Array:
    return solve_triangular(triangle, v, trans=int(transposed), check_finite=False) if v.size else v


class Newton:
    def __init__(self, problem: Standard) -> None:
        self._problem, self._coupled = problem, problem.size.coupled
        self._in_cone = 1.0 * (np.arange(len(problem.shift)) >= problem.equalities)
        self._rows: list[list[_Row]] = []
        for cone, columns in problem.variables:
            own = problem.on_matrices[:, columns]
            self._rows.append([])
            for row in np.flatnonzero(np.diff(own.indptr)):
                entries, v = slice(own.indptr[row], own.indptr[row + 1]), np.zeros(own.shape[1])
                v[own.indices[entries]] = own.data[entries]
                matrix = cone.matrix(v)
                support = np.flatnonzero(matrix.any(axis=0))
                self._rows[-1].append(_Row(int(row), support, matrix[np.ix_(support, support)]))

    def factorise(self) -> None:
        """At the cones' present scalings."""
        problem, coupled = self._problem, self._coupled
        on_matrices, on_free = np.zeros((coupled, problem.entries)), problem.on_free.copy()
        for (matrix, columns), rows in zip(problem.variables, self._rows, strict=True):
            for row, support, part in rows:
                root = matrix.root[support]
                on_matrices[row, columns] = matrix.vector(np.dot(root.conj().T, part @ root))
        for cone, own in problem.cones:
            if on_free.size:
                on_free[own] = cone.scaled(on_free[own].T).T
            if own.start < coupled:
                on_matrices[own] = cone.scaled(on_matrices[own].T).T
        self._on_matrices, self._on_free = on_matrices, on_free
        self._of_rows = _triangle(on_matrices.T, self._in_cone[:coupled])
        self._whitened = np.vstack([_under(self._of_rows, on_free[:coupled], True), on_free[coupled:]])
        self._of_free = _triangle(self._whitened, np.zeros(on_free.shape[1]))

    def solve(self, a: Array, b: Array, c: Array, refined: bool) -> tuple[Array, Array, Array]:
        """d_matrices, d_free and dz."""
        coupled, on_matrices = self._coupled, self._on_matrices
        matrices, free, dz = a, np.zeros(len(b)), np.zeros(len(c))
        for _ in range(1 + _REFINEMENTS * refined):
            left = c - self._on_free @ free - self._in_cone * dz
            left[:coupled] = _under(self._of_rows, left[:coupled] - on_matrices @ matrices, True)
            missing = left @ self._whitened - (b - dz @ self._on_free)
            more_free = _under(self._of_free, _under(self._of_free, missing, True))
            more = left - self._whitened @ more_free
            more[:coupled] = _under(self._of_rows, more[:coupled])
            matrices, free, dz = matrices + more[:coupled] @ on_matrices, free + more_free, dz + more
        return matrices, free, dz
