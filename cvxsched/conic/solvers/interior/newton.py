"""The linear system of one interior-point step, over rows whose pattern stays the same."""

from functools import cached_property, partial

import numpy as np
import qdldl
import scipy.sparse as sp

from cvxsched.arrays import Array
from cvxsched.conic.solvers.ordering import with_least_fill
from cvxsched.jit import jit

_SHORT = 4  # entries. A longer row stays in the system, as folding it in would fill a dense block.
_STATIC = 1e2  # times the regularisation. Pivots are taken in a fixed order, so each is kept off zero.


class _Factors:
    """Of a symmetric matrix whose terms have these `keys`, with each unknown moved to its `place`."""

    def __init__(self, keys: Array, place: Array) -> None:
        self._place, size = place, len(place)
        one, other = (place[index] for index in np.divmod(keys, size))
        keys, self.terms = np.unique(
            np.maximum(one, other) * size + np.minimum(one, other), return_inverse=True
        )
        starts = np.searchsorted(keys, np.arange(size + 1) * size)
        self._upper = sp.csc_matrix((np.zeros(len(keys)), keys % size, starts), (size, size))
        self.entries, self.diagonal = self._upper.data, self.terms[-size:]
        self.entries[self.diagonal] = 1.0
        self._solver = qdldl.Solver(self._upper, upper=True)

    @cached_property
    def fill(self) -> float:
        return float(self._solver.factors()[0].nnz / len(self.entries))

    def pivots(self) -> Array:
        return self._solver.factors()[1]

    def update(self) -> None:
        self._solver.update(self._upper, upper=True)

    def solve(self, right: Array) -> Array:
        moved = np.empty(len(right))
        moved[self._place] = right
        return self._solver.solve(moved)[self._place]


class Newton:
    """Solves `rows.T @ dy = residual` and `rows @ dx + diagonal * dy = target`. Each `diagonal` is positive.

    `rows` has sorted indices, and its values may change between calls of `factor`.
    """

    def __init__(self, rows: sp.csr_array, equalities: int) -> None:
        height, width = rows.shape
        short = (np.diff(rows.indptr) <= _SHORT) & (np.arange(height) >= equalities)
        self._rows, self._columns, self._short, self._kept = rows, rows.T, short, np.flatnonzero(~short)
        size = width + len(self._kept)
        keys = np.concatenate([_keys(rows.indptr, rows.indices, short, width), np.arange(size) * (size + 1)])
        self._factors = with_least_fill(partial(_Factors, keys), lambda found: found.fill, size)
        self._weight = np.zeros(height)

    def factor(self, diagonal: Array, regularisation: float, damping: float) -> None:
        """Each variable's pivot grows by the share `regularisation`, and by `damping`."""
        rows, factors = self._rows, self._factors
        np.divide(1.0, diagonal, out=self._weight, where=self._short)
        _assemble(
            rows.indptr, rows.data, self._short, self._weight, factors.terms, entries := factors.entries
        )
        own, kept = np.split(factors.diagonal, [rows.shape[1]])
        entries[own] = entries[own] * (1 + regularisation) + _STATIC * regularisation + damping
        entries[kept] = -diagonal[self._kept]
        factors.update()

    def is_sound(self) -> bool:
        """Each variable has a positive pivot and each row a negative one, unless rounding swamped them."""
        pivots = self._factors.pivots()
        return bool(np.all(np.abs(pivots) > 0)) and np.count_nonzero(pivots < 0) == len(self._kept)

    def solve(self, residual: Array, target: Array) -> tuple[Array, Array]:
        right = np.append(self._columns @ (self._weight * target) - residual, target[self._kept])
        dx, negated = np.split(self._factors.solve(right), [len(residual)])
        dy = self._weight * (target - self._rows @ dx)
        dy[self._kept] = -negated
        return dx, dy


@jit()
def _keys(indptr: Array, indices: Array, short: Array, width: int) -> Array:
    """`column * size + row` in the upper triangle, for each term in the order in which it is assembled."""
    length = indptr[1:] - indptr[:-1]
    keys = np.empty(np.where(short, length * (length + 1) // 2, length).sum(), dtype=np.int64)
    size, column, term = width + np.count_nonzero(~short), width, 0
    for i in range(len(short)):
        for a in range(indptr[i], indptr[i + 1]):
            for b in range(a, indptr[i + 1] if short[i] else a + 1):
                keys[term] = (indices[b] if short[i] else column) * size + indices[a]
                term += 1
        column += not short[i]
    return keys


@jit()
def _assemble(indptr: Array, data: Array, short: Array, weight: Array, places: Array, entries: Array) -> None:
    entries[:], term = 0.0, 0
    for i in range(len(short)):
        for a in range(indptr[i], indptr[i + 1]):
            for b in range(a, indptr[i + 1] if short[i] else a + 1):
                entries[places[term]] += weight[i] * data[a] * data[b] if short[i] else data[a]
                term += 1
