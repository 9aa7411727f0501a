"""Variables that a solver need not see, because one inequality alone holds each of them back.

If the objective and every other row would let a variable rise, or fall, then some optimum has that inequality
tight. Where it has at most one other variable, the first is tied to that one: harvested energy to the
charging time, say, or the logarithm in a rate to the bits sent.

That saves a slot at most 15% of its time. But where an end leaves only a sliver of schedules, the interior
path finds none of them without it.
"""

import numpy as np

from cvxsched.arrays import Array
from cvxsched.conic.form import EXPONENTIAL, SEMIDEFINITE
from cvxsched.conic.proof.box import Layout, Rows
from cvxsched.jit import jit, kernel

# Variable j is `origin[j] + factor[j] * x[root[j]]`, or just its origin if `root[j]` is -1.
Roots = tuple[Array, Array, Array]
ROW, OWN, OTHER = range(3)  # of each tie: its row, and the entries of the two variables, or -1
_PASSES = 3
_MOST_CANCELLED = 1e3  # a row's terms over those of its tied variable, which inherits their rounding
_UP, _DOWN = 0, 1


@jit()
def tie(cost: Array, rows: Rows, layout: Layout, scale: Array, skipped: Array, roots: Roots) -> Array:
    """Tie what can be tied in `roots`, and add the tight rows to `skipped`. Returns each variable's tie."""
    root = roots[0]
    senses, ties = _senses(layout, len(skipped)), np.full((len(root), 3), -1)
    count, last, worth = np.empty((len(root), 2), np.int64), np.empty((len(root), 2, 2), np.int64), 0.0 * cost
    for _ in range(_PASSES):
        _count_obstacles(cost, rows, senses, skipped, roots, count, last, worth)
        if not _tie_once(rows, layout, scale, skipped, roots, count, last, worth, ties):
            break
        _follow_ties(roots)
    return ties


@jit()
def _senses(layout: Layout, height: int) -> Array:
    """1 for a row that is better larger, -1 for one that is better smaller, and 0 if that depends."""
    zero, linear, kind, start, _, _ = layout
    senses = np.zeros(height)
    senses[zero:linear] = 1.0
    for c in range(len(kind)):
        if kind[c] == EXPONENTIAL:
            senses[start[c]], senses[start[c] + 2] = -1.0, 1.0
        elif kind[c] != SEMIDEFINITE:
            senses[start[c]] = senses[start[c] + 1] = 1.0
    return senses


@kernel()
def _count_obstacles(
    cost: Array,
    rows: Rows,
    senses: Array,
    skipped: Array,
    roots: Roots,
    count: Array,
    last: Array,
    worth: Array,
) -> None:
    """For each root and direction, the entries that stand in its way, with the row and entry of the last."""
    (indptr, indices, data, _), (root, factor, _) = rows, roots
    for j in range(len(root)):
        count[j, _UP], count[j, _DOWN], worth[j] = 0, 0, 0.0
    for j in range(len(root)):
        if root[j] >= 0:
            worth[root[j]] -= cost[j] * factor[j]
    for i in range(len(senses)):
        for k in range(indptr[i], indptr[i] if skipped[i] else indptr[i + 1]):
            j, slope = root[indices[k]], data[k] * factor[indices[k]]
            if j >= 0 and slope != 0.0:
                for way in (_UP, _DOWN):
                    if senses[i] * slope * (1 - 2 * way) <= 0.0:
                        count[j, way], last[j, way, 0], last[j, way, 1] = count[j, way] + 1, i, k


@kernel()
def _tie_once(
    rows: Rows,
    layout: Layout,
    scale: Array,
    skipped: Array,
    roots: Roots,
    count: Array,
    last: Array,
    worth: Array,
    ties: Array,
) -> bool:
    """A root that takes on another variable has new obstacles, so it waits for the next pass."""
    (indptr, indices, data, shift), (root, factor, origin), found = rows, roots, False
    for j in range(len(root)):
        way = _DOWN if count[j, _DOWN] == 1 and worth[j] <= 0.0 else _UP
        i, own = last[j, way, 0], last[j, way, 1]
        if count[j, way] != 1 or (way == _UP and worth[j] < 0.0):
            continue
        if not layout[0] <= i < layout[1] or skipped[i] or indices[own] != j:
            continue
        other, others, rest, gross = -1, 0, shift[i], abs(shift[i])
        for k in range(indptr[i], indptr[i + 1]):
            if k != own and data[k] != 0.0:
                rest += data[k] * origin[indices[k]]
                gross += abs(data[k] * origin[indices[k]])
                if scale[indices[k]] > 0:
                    other, others = k, others + 1
        if gross > _MOST_CANCELLED * abs(data[own]) * scale[j]:
            continue
        target = root[indices[other]] if others else -1
        if others > 1 or target == j or (target >= 0 and ties[target, ROW] >= 0):
            continue
        ties[j, ROW], ties[j, OWN], ties[j, OTHER], skipped[i], found = i, own, other, True, True
        root[j], factor[j], origin[j] = target, 0.0, -rest / data[own]
        if target >= 0:
            factor[j] = -data[other] * factor[indices[other]] / data[own]
            count[target, _UP] = count[target, _DOWN] = 0
    return found


@kernel()
def _follow_ties(roots: Roots) -> None:
    root, factor, origin = roots
    for j in range(len(root)):
        k = root[j]
        if k >= 0 and root[k] != k:
            root[j], factor[j], origin[j] = root[k], factor[j] * factor[k], origin[j] + factor[j] * origin[k]


@jit()
def price_ties(cost: Array, rows: Rows, ties: Array, y: Array) -> None:
    """Give each tight row the dual that leaves its variable no reduced cost."""
    indptr, indices, data, _ = rows
    reduced = cost.copy()
    for i in range(len(y)):
        for k in range(indptr[i], indptr[i + 1]):
            reduced[indices[k]] -= data[k] * y[i]
    for first in range(len(cost)):
        j, left = first, reduced[first]
        while ties[j, ROW] >= 0:
            price = left / data[ties[j, OWN]]
            y[ties[j, ROW]] += price
            if ties[j, OTHER] < 0:
                break
            j, left = indices[ties[j, OTHER]], -data[ties[j, OTHER]] * price
