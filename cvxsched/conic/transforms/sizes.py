"""A guess at each variable's size from the coefficients alone, which changes with the units as it should.

The terms of a row are taken to be about equally large, and that is fitted in logarithms (Curtis and Reid, "On
the automatic scaling of matrices for Gaussian elimination"). A guess steers solvers, and proves nothing.
"""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve

from cvxsched.arrays import Array
from cvxsched.conic.form import EXPONENTIAL, POWER, SEMIDEFINITE, Cones, Conic
from cvxsched.conic.proof import semidefinite

_DENSE = 200  # unknowns
_FEW_ROWS = 2000


def typical_sizes(conic: Conic) -> Array:
    width, height, count = len(conic.cost), len(conic.shift), np.diff(conic.indptr)
    # The terms: of the matrix, of the shift, which is one more column, and of the cost, one more row.
    row = np.concatenate([np.repeat(np.arange(height), count), np.arange(height), np.full(width, height)])
    column = np.concatenate([conic.indices, np.full(height, width), np.arange(width)])
    value = np.abs(np.concatenate([conic.data, conic.shift, conic.cost]))
    row, column, target = row[value > 0], column[value > 0], -np.log(value[value > 0])
    is_limit = np.append((count == 1) & (np.arange(height) < conic.cones.linear), False)
    is_limit[: conic.cones.zero] = False
    trust = np.where(is_limit[row], 1e-2, 1.0)  # a limit on one variable may be anywhere

    first, second, share = (part[row] for part in _row_sizes(conic.cones, height + 1))
    unknowns, terms = width + height + 1, np.arange(len(row))
    slopes = np.concatenate([column < width, -share, share - 1])
    places = (np.tile(terms, 3), np.concatenate([column % width, width + first, width + second]))
    if dense := unknowns <= _DENSE:
        design = np.zeros((len(row), unknowns))
        np.add.at(design, places, slopes)
    else:
        design = sp.csr_array((slopes, places), (len(row), unknowns))
    ridge, weight = 1e-9 * (np.eye(unknowns) if dense else sp.eye_array(unknowns)), trust
    for _ in range(4):  # reweighted, so that one far-off term counts for little
        weighted = design.T * weight
        normal, right = weighted @ design + ridge, weighted @ target
        logs = np.linalg.solve(normal, right) if dense else _sparse_fit(sp.csr_array(normal), right, width)
        weight = trust / (1 + np.abs(design @ logs - target))
    return np.asarray(np.exp(np.clip(logs[:width], -200, 200)))


def _sparse_fit(normal: sp.csr_array, right: Array, width: int) -> Array:
    """No term has two variables, so those are easily eliminated. That pays where the rows have few sizes."""
    rows = width + np.flatnonzero(np.diff(normal.indptr)[width:] > 1)
    if len(rows) > min(width, _FEW_ROWS):
        return np.asarray(spsolve(sp.csc_array(normal), right))
    own, across = normal.diagonal(), normal[rows][:, :width]
    reduced = normal[rows][:, rows] - (across * (1 / own[:width])) @ across.T
    logs = right / own
    logs[rows] = np.linalg.solve(reduced.toarray(), right[rows] - across @ logs[:width])
    logs[:width] -= across.T @ logs[rows] / own[:width]
    return logs


def _row_sizes(cones: Cones, height: int) -> tuple[Array, Array, Array]:
    """A cone ties its rows: the size of each is `first^share * second^(1 - share)`, of two rows."""
    first, second, share = np.arange(height), np.arange(height), np.full(height, 0.5)
    for kind, i, size, exponent in zip(cones.kind, cones.start, cones.size, cones.exponent, strict=True):
        if kind == EXPONENTIAL:
            first[i : i + 3] = second[i : i + 3] = i + 1
        elif kind == SEMIDEFINITE:
            first[i : i + size], second[i : i + size] = (
                i + k * (k + 3) // 2 for k in semidefinite.entries(size)
            )
        else:
            first[i + 2 : i + size], second[i + 2 : i + size] = i, i + 1
            share[i + 2 : i + size] = exponent if kind == POWER else 0.5
    return first, second, share
