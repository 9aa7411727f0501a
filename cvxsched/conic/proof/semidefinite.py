"""The semidefinite cone. Matrices are scaled to a unit diagonal first, so that units do not matter."""

from functools import lru_cache

import numpy as np

from cvxsched.arrays import Array
from cvxsched.conic.form import SEMIDEFINITE
from cvxsched.conic.proof.box import Layout


def blocks(layout: Layout) -> list[slice]:
    """The rows of each semidefinite cone."""
    _, _, kind, start, size, _ = layout
    if not len(kind) or kind[-1] != SEMIDEFINITE:  # they stand last
        return []
    return [slice(start[c], start[c] + size[c]) for c in np.flatnonzero(kind == SEMIDEFINITE)]


def sides(layout: Layout) -> list[int]:
    return [int(np.sqrt(2 * (block.stop - block.start))) for block in blocks(layout)]


@lru_cache(maxsize=32)
def entries(size: int) -> tuple[Array, Array]:
    """The row and column in the matrix of each of a cone's `size` rows."""
    columns, rows = np.tril_indices(int(np.sqrt(2 * size)))
    return rows, columns


def _matrix(triangle: Array) -> Array:
    rows, columns = entries(len(triangle))
    matrix = np.empty((rows[-1] + 1,) * 2)
    matrix[rows, columns] = matrix[columns, rows] = np.where(rows == columns, triangle, triangle / np.sqrt(2))
    return matrix


def mended(layout: Layout, dual: Array) -> Array:
    """`dual` with each diagonal raised until the matrix is semidefinite."""
    for block in blocks(layout):
        dual, (rows, columns) = dual.copy(), entries(block.stop - block.start)
        matrix = _matrix(dual[block])
        kept = np.diag(matrix) > 1e-150
        weight = kept / np.sqrt(np.where(kept, np.diag(matrix), 1.0))
        with np.errstate(over="ignore"):
            scaled = weight[:, None] * matrix * weight
        if not np.isfinite(scaled).all():
            dual[block] = 0.0
            continue
        values = np.linalg.eigvalsh(scaled)
        growth = 1 + max(1e-15 * len(values) * values[-1] - values[0], 0.0)
        dual[block] *= kept[rows] * kept[columns] * np.where(rows == columns, growth, 1.0)
    return dual


def as_hermitian(dual: Array, block: slice) -> Array:
    """A complex matrix is stated as [[A, -B], [B, A]]. Its dual may stray from that form, at no cost."""
    matrix, result = _matrix(dual[block]), dual.copy()
    if len(matrix) % 2 == 0:
        turn = np.kron([[0, -1], [1, 0]], np.eye(len(matrix) // 2))
        rows, columns = entries(len(dual[block]))
        mean = (matrix + turn @ matrix @ turn.T) / 2
        result[block] = mean[rows, columns] * np.where(rows == columns, 1.0, np.sqrt(2))
    return result


def violation(triangle: Array, dual: Array, sizes: Array) -> tuple[float, float]:
    """The most negative eigenvalue as a share of the diagonal's size, and what the negative part is worth."""
    rows, columns = entries(len(triangle))
    root = np.sqrt(np.where(sizes > 0, sizes, 1e-100)[rows == columns])
    with np.errstate(over="ignore", invalid="ignore"):
        scaled = _matrix(triangle) / root[:, None] / root
        if not np.isfinite(scaled).all():
            return np.inf, np.inf
        values, vectors = np.linalg.eigh(scaled)
        directions = root[:, None] * vectors
        prices = np.abs(np.sum(directions * (_matrix(dual) @ directions), axis=0))
        return max(-float(values[0]), 0.0), float(np.maximum(-values, 0.0) @ prices)
