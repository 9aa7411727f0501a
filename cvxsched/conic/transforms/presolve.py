"""Inequalities that a solver need not see. Its answer is still judged against all of them."""

import numpy as np

from cvxsched.arrays import Array
from cvxsched.conic.proof.box import Layout, Rows, row_most
from cvxsched.jit import jit, kernel


@jit()
def implied_limits(rows: Rows, layout: Layout) -> Array:
    """Limits on one variable that follow from the rows that stay, so that the feasible set is the same."""
    indptr, indices, data, shift = rows
    zero, linear = layout[0], layout[1]
    implied, width = np.zeros(len(shift), dtype=np.bool_), indices.max() + 1 if len(indices) else 0
    # Side 0 holds each variable's upper limit, and side 1 its lower limit negated.
    limit, source = np.full((2, width), np.inf), np.full((2, width), -1)
    for i in range(zero, linear):
        if indptr[i + 1] - indptr[i] == 1:
            j, slope = indices[indptr[i]], data[indptr[i]]
            side, value = int(slope > 0), shift[i] / abs(slope)
            if value >= limit[side, j]:
                implied[i] = True
                continue
            if source[side, j] >= 0:
                implied[source[side, j]] = True
            limit[side, j], source[side, j] = value, i
    for i in range(linear):
        if indptr[i + 1] - indptr[i] > 1:
            for sign in range(1, -2 if i < zero else 0, -2):
                _drop_implied(rows, i, sign, limit, source, implied)
    return implied


@kernel()
def _drop_implied(rows: Rows, i: int, sign: int, limit: Array, source: Array, implied: Array) -> None:
    """`sign * row >= 0` limits each of its variables, given the limits of the others."""
    indptr, indices, data, shift = rows
    most, size, unlimited = sign * shift[i], abs(shift[i]), 0
    for k in range(indptr[i], indptr[i + 1]):
        term = abs(data[k]) * limit[int(sign * data[k] < 0), indices[k]]
        if np.isinf(term):
            unlimited += 1
        else:
            most, size = most + term, size + abs(term)
    for k in range(indptr[i], indptr[i + 1] if unlimited <= 1 else 0):
        j, side = indices[k], int(sign * data[k] > 0)
        own = abs(data[k]) * limit[1 - side, j]
        if source[side, j] >= 0 and unlimited == np.isinf(own):
            others = most if unlimited else most - own
            if others <= abs(data[k]) * limit[side, j] + 1e-14 * size:
                implied[source[side, j]] = True
                limit[side, j], source[side, j] = np.inf, -1


@jit()
def never_active(rows: Rows, layout: Layout, low: Array, high: Array) -> Array:
    """Inequalities with room to spare throughout the box. A set that is not empty does without them."""
    slack = np.zeros(len(rows[3]), dtype=np.bool_)
    for i in range(layout[0], layout[1]):
        slack[i] = row_most(rows, i, -1.0, low, high) < -1e-6 * abs(rows[3][i])
    return slack
