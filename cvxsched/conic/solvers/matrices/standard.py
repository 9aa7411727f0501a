"""A conic problem in the form that the method takes, and the way back.

Minimise `cost @ x`, where x is some semidefinite matrices and then free variables, and `matrix @ x + shift`
is zero in its first rows and within cones in the others.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from cvxsched.arrays import Array
from cvxsched.conic.form import EXPONENTIAL, ROTATED, Conic
from cvxsched.conic.proof import semidefinite
from cvxsched.conic.solvers.matrices.cones import Cone, Orthant, SecondOrder, Semidefinite
from cvxsched.conic.solvers.matrices.exponential import Exponential


class Size(NamedTuple):
    """Of the linear algebra in one step."""

    entries: int  # of the matrix variables
    free: int
    coupled: int  # rows that read a matrix variable, and equalities
    others: int

    @property
    def operations(self) -> float:
        rows = self.coupled + self.others
        return 2.0 * ((self.entries + self.coupled) * self.coupled**2 + (rows + self.free) * self.free**2)

    @property
    def memory(self) -> float:
        """Bytes: each dense matrix is held several times over while it is scaled and factorised."""
        rows = self.coupled + self.others
        return 56.0 * ((self.entries + self.coupled) * self.coupled + (rows + self.free) * self.free)


@lru_cache(maxsize=32)
def _folding(side: int) -> sp.csr_array:
    """From the rows of [[A, -B], [B, A]] to the coordinates of A + iB. Its rows are orthonormal."""
    rows, columns = semidefinite.entries(side * (2 * side + 1))
    i, j, imaginary = rows % side, columns % side, (rows < side) != (columns < side)
    place = np.where(imaginary, np.maximum(i, j) * side + np.minimum(i, j), i * side + j)
    sign = np.where(imaginary, np.sign(j - i), 1.0)
    folding = sp.csr_array((sign / np.sqrt(2), (place, np.arange(len(rows)))), (side * side, len(rows)))
    folding.eliminate_zeros()
    return folding


def _folded(conic: Conic) -> tuple[sp.csr_array, list[tuple[Semidefinite, Array]]]:
    """A map of the rows that halves each matrix that stands for a complex one; and the matrices' new rows."""
    blocks = semidefinite.blocks(conic.cones.layout)
    both = sp.csr_array(sp.hstack([conic.matrix, conic.shift[:, None]]))
    first = blocks[0].start if blocks else len(conic.shift)
    maps, matrices = [sp.eye_array(first)], []
    for block, side in zip(blocks, semidefinite.sides(conic.cones.layout), strict=True):
        rows, is_complex = both[block], False
        if side % 2 == 0:
            folding = _folding(side // 2)
            is_complex = abs(rows - folding.T @ (folding @ rows)).max() <= 1e-14 * abs(rows).max()
        maps.append(folding if is_complex else sp.eye_array(rows.shape[0]))
        cone = Semidefinite(side // 2 if is_complex else side, bool(is_complex))
        matrices.append((cone, first + np.arange(len(cone.centre))))
        first += len(cone.centre)
    return sp.csr_array(sp.block_diag(maps)), matrices


class Standard:
    """With `eliminate`, a semidefinite cone whose entries are mostly variables becomes a matrix variable."""

    def __init__(self, conic: Conic, eliminate: bool) -> None:
        self._whole: sp.csr_array  # every row, on the new variables
        self._conic = conic
        self._folding, matrices = _folded(conic)
        matrix, shift = sp.csr_array(self._folding @ conic.matrix), self._folding @ conic.shift
        self.variables: list[tuple[Semidefinite, slice]] = []
        self._own_rows, defined = self._choose_variables(matrix, matrices if eliminate else [])
        self.entries = len(self._own_rows)
        self._substitute(matrix, shift, defined)
        # Any other entry of a matrix variable is equated to the row that it stands for.
        equated = np.flatnonzero(defined < 0)
        ties = sp.csr_array((np.ones(len(equated)), (self._own_rows[equated], equated)), self._whole.shape)
        self._whole = sp.csr_array(self._whole - ties)
        reads = np.diff(self._whole[:, : self.entries].indptr) > 0
        equalities = np.concatenate([np.arange(conic.cones.zero), self._own_rows[equated]])
        self._solved, equalities = equalities[~reads[equalities]], equalities[reads[equalities]]
        rest = [(cone, rows) for cone, rows in matrices if not any(cone is own for own, _ in self.variables)]
        groups = self._groups(reads) + [(cone, rows, bool(reads[rows].any())) for cone, rows in rest]
        groups.sort(key=lambda group: not group[2])
        self._rows = np.concatenate([equalities, *(rows for _, rows, _ in groups)])
        ends = np.cumsum([len(equalities), *(len(rows) for _, rows, _ in groups)])
        self.equalities = len(equalities)
        self.cones = [(group[0], slice(a, b)) for group, a, b in zip(groups, ends, ends[1:], strict=False)]
        coupled = self.equalities + sum(len(rows) for _, rows, coupled in groups if coupled)
        others = len(self._rows) + len(self._solved) - coupled
        self.size = Size(self.entries, matrix.shape[1] - int(np.sum(defined >= 0)), coupled, others)

    def _choose_variables(
        self, matrix: sp.csr_array, matrices: list[tuple[Semidefinite, Array]]
    ) -> tuple[Array, Array]:
        """The rows of the matrix variables, and for each the variable that it defines, or -1."""
        taken, single = np.zeros(matrix.shape[1], dtype=bool), np.diff(matrix.indptr) == 1
        own_rows, defined, count = [np.zeros(0, np.int64)], [np.zeros(0, np.int64)], 0
        for cone, rows in matrices:
            places = np.flatnonzero(single[rows])
            columns, first = np.unique(matrix.indices[matrix.indptr[rows[places]]], return_index=True)
            fresh = ~taken[columns]
            if 2 * fresh.sum() >= len(rows):
                own_rows.append(rows)
                defined.append(np.full(len(rows), -1))
                defined[-1][places[first[fresh]]], taken[columns] = columns[fresh], True
                self.variables.append((cone, slice(count, count + len(rows))))
                count += len(rows)
        return np.concatenate(own_rows), np.concatenate(defined)

    def _substitute(self, matrix: sp.csr_array, shift: Array, defined: Array) -> None:
        """The conic problem's variables are `_change @ x + _origin`."""
        width, places = matrix.shape[1], np.flatnonzero(defined >= 0)
        rows, columns = self._own_rows[places], defined[places]
        slopes, free = matrix.data[matrix.indptr[rows]], np.setdiff1d(np.arange(width), columns)
        where = np.append(columns, free), np.append(places, self.entries + np.arange(len(free)))
        values = np.append(1 / slopes, np.ones(len(free)))
        self._change = sp.csr_array((values, where), (width, self.entries + len(free)))
        self._origin = np.zeros(width)
        self._origin[columns] = -shift[rows] / slopes
        self._whole, self._whole_shift = matrix @ self._change, shift + matrix @ self._origin

    def _groups(self, reads: Array) -> list[tuple[Cone, Array, bool]]:
        """The other cones, gathered by kind, by size, and by whether they read a matrix variable."""
        cones, groups = self._conic.cones, list[tuple[Cone, Array, bool]]()
        for coupled in (True, False):
            rows = cones.zero + np.flatnonzero(reads[cones.zero : cones.linear] == coupled)
            if len(rows):
                groups.append((Orthant(len(rows)), rows, coupled))
            for kind in (ROTATED, EXPONENTIAL):
                for size in np.unique(cones.size[cones.kind == kind]):
                    rows = cones.start[(cones.kind == kind) & (cones.size == size), None] + np.arange(size)
                    rows = rows[reads[rows].any(axis=1) == coupled]
                    if len(rows):
                        cone = SecondOrder(*rows.shape) if kind == ROTATED else Exponential(len(rows))
                        groups.append((cone, rows.ravel(), coupled))
        return groups

    def build(self) -> None:
        """Make the dense parts, once their `size` is known to fit. Solve equalities of free variables."""
        entries, kept = self.entries, self._whole[self._rows]
        self._whole_cost = self._change.T @ self._conic.cost
        self.on_matrices, self.on_free = kept[:, :entries], kept[:, entries:].toarray()
        self.shift, self.cost = self._whole_shift[self._rows], self._whole_cost
        if len(self._solved):
            left, values, right = np.linalg.svd(self._whole[self._solved][:, entries:].toarray())
            rank = int(np.sum(values > 1e-12 * values.max(initial=0.0)))
            self._inverse, self._basis = right[:rank].T / values[:rank] @ left[:, :rank].T, right[rank:].T
            self._particular = -self._inverse @ self._whole_shift[self._solved]
            self.shift = self.shift + self.on_free @ self._particular
            self.on_free = self.on_free @ self._basis
            self.cost = np.append(self.cost[:entries], self.cost[entries:] @ self._basis)

    def times(self, x: Array) -> Array:
        return self.on_matrices @ x[: self.entries] + self.on_free @ x[self.entries :]

    def transposed_times(self, z: Array) -> Array:
        return np.append(self.on_matrices.T @ z, z @ self.on_free)

    def primal(self, x: Array) -> Array:
        if len(self._solved):
            x = np.append(x[: self.entries], self._basis @ x[self.entries :] + self._particular)
        return self._change @ x + self._origin

    def dual(self, z: Array, of_matrices: Array) -> Array:
        y = np.zeros(len(self._whole_shift))
        y[self._rows] = z
        if len(self._solved):
            y[self._solved] = (self._whole_cost - self._whole.T @ y)[self.entries :] @ self._inverse
        y[self._own_rows] = of_matrices
        return self._folding.T @ y
