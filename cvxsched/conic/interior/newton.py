"""The linear system of one interior-point step, over rows whose pattern stays the same."""

import numpy as np
import qdldl
import scipy.sparse as sp

from cvxsched.arrays import Array
from cvxsched.jit import jit

_SHORT = 4  # entries. A longer row stays in the system, as folding it in would fill a dense block.
# Pivots are taken in a fixed order, so each is kept off zero. The rows' give also lets a problem be solved
# that has no interior, or misses feasibility by a rounding error.
_ROW_GIVE, _OWN_GIVE = 1e-10, 1e-11


class Newton:
    """Solves `rows.T @ dy = residual` and `rows @ dx + give * dy = target`. An equality has no `give`.

    `rows` has sorted indices, and its values may change between calls of `factor`.
    """

    def __init__(self, rows: sp.csr_array, equalities: int) -> None:
        height, width = rows.shape
        short = (np.diff(rows.indptr) <= _SHORT) & (np.arange(height) >= equalities)
        self._rows, self._columns, self._short, self._kept = rows, rows.T, short, np.flatnonzero(~short)
        size = width + len(self._kept)
        keys = np.concatenate([_keys(rows.indptr, rows.indices, short, width), np.arange(size) * (size + 1)])
        # On a regular chain of slots, the factors' ordering can break ties so badly that it runs ten times
        # slower. Shuffling a few neighbours breaks the chain, and shuffling all slows wide problems.
        self._shuffle = np.argsort(np.arange(size) // 8 + np.random.default_rng(0).random(size))
        one, other = (self._shuffle[index] for index in np.divmod(keys, size))
        keys = np.maximum(one, other) * size + np.minimum(one, other)
        keys, self._places = np.unique(keys, return_inverse=True)
        self._diagonal = self._places[-size:]
        starts = np.searchsorted(keys, np.arange(size + 1) * size)
        self._upper = sp.csc_matrix((np.zeros(len(keys)), keys % size, starts), (size, size))
        self._weight = np.zeros(height)
        self._factors: qdldl.Solver | None = None

    def factor(self, give: Array, caution: float, damping: float) -> None:
        """Each variable's pivot grows by the share `caution`, against cancellation, and by `damping`."""
        rows, entries, give = self._rows, self._upper.data, give + _ROW_GIVE
        np.divide(1.0, give, out=self._weight, where=self._short)
        _assemble(rows.indptr, rows.data, self._short, self._weight, self._places, entries)
        own, kept = np.split(self._diagonal, [rows.shape[1]])
        entries[own] = entries[own] * (1 + caution) + _OWN_GIVE + damping
        entries[kept] = -give[self._kept]
        if self._factors is None:
            self._factors = qdldl.Solver(self._upper, upper=True)
        else:
            self._factors.update(self._upper, upper=True)

    def solve(self, residual: Array, target: Array) -> tuple[Array, Array]:
        assert self._factors is not None
        right = np.empty(len(self._shuffle))
        right[self._shuffle] = np.append(
            self._columns @ (self._weight * target) - residual, target[self._kept]
        )
        dx, negated = np.split(self._factors.solve(right)[self._shuffle], [len(residual)])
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
