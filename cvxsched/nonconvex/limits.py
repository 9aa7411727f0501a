"""Limits that linear constraints imply only together, as `|x + y| <= 1` and `|x - y| <= 1` do.

A certificate needs a finite box, so a wide one is put around a feasible point. If the polyhedron within that
box stays clear of its sides, none of it lies outside: it is convex.
"""

import numpy as np
import scipy.sparse as sp

from cvxsched.arrays import Array
from cvxsched.conic.form import Cones, Conic
from cvxsched.conic.proof.region import Region
from cvxsched.conic.search import Budget, Search
from cvxsched.conic.strategy import refocusing
from cvxsched.nonconvex.layers import Layers, Sums

_WIDE = 1e5  # times a variable's size


def close_open_ends(layers: Layers, box: Array, feasible: Array, typical: Array, deadline: float) -> None:
    """Narrow `box`, which holds the point `feasible`."""
    count = layers.variables
    own, sums = box[:, :count], [layer for layer in layers.layers if isinstance(layer, Sums)]
    if not sums or np.isfinite(own).all():
        return
    stacked = sp.csr_array(
        sp.vstack([sp.csr_array((s.slope, (s.row, s.column)), (len(s.z), layers.width)) for s in sums])
    )
    z, constant = np.concatenate([s.z for s in sums]), np.concatenate([s.constant for s in sums])
    matrix = sp.csr_array(sp.vstack([stacked, -stacked]))
    shift = np.concatenate([constant - box[0, z], box[1, z] - constant])
    shift += 1e-15 * np.abs(np.tile(constant, 2)) + 1e-15 * np.abs(shift)
    span = _WIDE * (typical[:count] + np.abs(feasible[:count]))
    wide = np.where(np.isfinite(own), own, feasible[:count] + np.array([-span, span]))
    # A variable that reaches a side is left out, with its rows, and the rest are tried again.
    left_out = np.arange(layers.width) >= count
    while (ends := np.argwhere(np.isinf(own) & ~left_out[:count])).size:
        rows = np.flatnonzero(np.isfinite(shift) & (abs(matrix) @ left_out == 0))
        polyhedron, found = _polyhedron(matrix[rows][:, :count], shift[rows], wide), own.copy()
        for end, variable in ends:
            sign = 1.0 - 2.0 * end
            found[end, variable] = sign * _least(polyhedron, sign, variable, wide, deadline)
            if not abs(found[end, variable] - feasible[variable]) < span[variable] / 2:
                left_out[variable] = True
        if not left_out[ends[:, 1]].any():
            own[:] = found
            return


def _polyhedron(matrix: sp.csr_array, shift: Array, box: Array) -> Conic:
    each, none = sp.eye_array(box.shape[1]), np.zeros(0, np.int64)
    rows, shift = sp.csr_array(sp.vstack([matrix, each, -each])), np.concatenate([shift, -box[0], box[1]])
    parts = rows.indptr.astype(np.int64), rows.indices.astype(np.int64), rows.data
    return Conic(np.zeros(box.shape[1]), 0.0, *parts, shift, Cones(0, len(shift), none, none, np.zeros(0)))


def _least(polyhedron: Conic, sign: float, variable: int, box: Array, deadline: float) -> float:
    cost = sign * np.eye(1, box.shape[1], variable)[0]
    conic = Conic(cost, 0.0, *polyhedron.rows, polyhedron.cones)
    search = Search(Region(conic, (box[0], box[1])), refocusing())
    answer = search.run(lambda answer: answer.gap.within(1e-2), Budget(2, deadline))
    return -np.inf if answer.infeasible else answer.bound
