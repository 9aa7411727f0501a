"""A problem in conic standard form."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from cvxsched.arrays import Array

ROTATED, EXPONENTIAL, POWER, SEMIDEFINITE = 0, 1, 2, 3


@dataclass(frozen=True)
class Cones:
    """The rows of a problem: equalities, inequalities, then one block of rows a cone.

    rotated      (p, q, rest): p q >= |rest|^2 and p, q >= 0
    exponential  (x, y, z):    x <= y log(z / y)
    power        (x, y, z):    x^a y^(1 - a) >= |z|
    semidefinite the upper triangle by columns, with sqrt(2) times each entry off the diagonal
    """

    zero: int
    nonneg: int
    kind: Array
    size: Array
    exponent: Array

    @property
    def linear(self) -> int:
        return self.zero + self.nonneg

    @cached_property
    def start(self) -> Array:
        return self.linear + np.cumsum(self.size) - self.size

    @cached_property
    def layout(self) -> tuple[int, int, Array, Array, Array, Array]:
        """The form that compiled code takes."""
        return self.zero, self.linear, self.kind, self.start, self.size, self.exponent

    @property
    def solver_order(self) -> Array:
        """The rows as CVXPY and SCS order them: semidefinite cones straight after the second-order ones."""
        rank = np.where(self.kind == SEMIDEFINITE, ROTATED + 0.5, self.kind)
        return np.argsort(
            np.concatenate([np.full(self.linear, -1), np.repeat(rank, self.size)]), kind="stable"
        )

    def count(self, kind: int) -> int:
        return self.kind.tolist().count(kind)


@dataclass(frozen=True)
class Conic:
    """Minimise `cost @ x + offset` with `matrix @ x + shift` in the cones. The matrix is in CSR parts."""

    cost: Array
    offset: float
    indptr: Array
    indices: Array
    data: Array
    shift: Array
    cones: Cones

    @property
    def rows(self) -> tuple[Array, Array, Array, Array]:
        """The form that compiled code takes."""
        return self.indptr, self.indices, self.data, self.shift

    @property
    def matrix(self) -> sp.csr_array:
        return sp.csr_array((self.data, self.indices, self.indptr), (len(self.shift), len(self.cost)))

    @property
    def rows_with_inner_cones(self) -> int:
        """Where each exponential cone is replaced by three second-order ones."""
        return len(self.shift) + 6 * self.cones.count(EXPONENTIAL)

    def with_inequalities(self, matrix: Any, shift: Array) -> "Conic":
        """The same with `matrix @ x + shift >= 0`, after the other linear rows."""
        cut, own = self.cones.linear, self.matrix
        joined = sp.csr_array(sp.vstack([own[:cut], sp.csr_array(matrix), own[cut:]]))
        return replace(
            self,
            indptr=joined.indptr.astype(np.int64),
            indices=joined.indices.astype(np.int64),
            data=joined.data,
            shift=np.insert(self.shift, cut, shift),
            cones=replace(self.cones, nonneg=self.cones.nonneg + len(shift)),
        )

    def without_rows(self, rows: Array) -> "Conic":
        """The same with these rows reading 0 >= 0, so that all others keep their places."""
        kept = np.ones(len(self.shift))
        kept[rows] = 0.0
        return replace(self, data=self.data * np.repeat(kept, np.diff(self.indptr)), shift=self.shift * kept)
