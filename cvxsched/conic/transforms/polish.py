"""Take a solver's last errors out of its answer. What comes out is judged like any other guess."""

import numpy as np

from cvxsched.arrays import Array
from cvxsched.conic.proof.box import Layout, Rows
from cvxsched.jit import jit

_CRUMB = 1e-6  # of a variable's size
_MOST_ENTRIES = 30  # of a constraint whose dual is rebalanced, as that takes their square


@jit()
def snapped(x: Array, low: Array, high: Array, sizes: Array) -> Array:
    """Each variable that is within a crumb of zero, or of a side of its box, moves there."""
    moved = x.copy()
    for j in range(len(x)):
        nearest = _CRUMB * sizes[j]
        for place in (min(max(0.0, low[j]), high[j]), low[j], high[j]):
            if abs(x[j] - place) < nearest:
                moved[j], nearest = place, abs(x[j] - place) / 2
    return moved


@jit()
def rebalanced(cost: Array, rows: Rows, layout: Layout, dual: Array, low: Array, high: Array) -> Array:
    """Multiply the dual of each constraint in turn by the factor that proves most over the box.

    A solver leaves noise on the constraints that do not bind, and on those that bind only crumbs.
    """
    indptr, indices, data, shift = rows
    _, linear, _, start, _, _ = layout
    firsts = np.concatenate((np.arange(linear), start, np.array([len(shift)])))
    y, reduced, part = dual.copy(), cost.copy(), np.zeros(len(cost))
    for i in range(len(y)):
        if i < linear and indptr[i + 1] - indptr[i] <= 1:
            y[i] = 0.0  # the box holds it
        for k in range(indptr[i], indptr[i + 1]):
            reduced[indices[k]] -= data[k] * y[i]
    for turn in range(3 * (len(firsts) - 1)):
        first, last = firsts[turn % (len(firsts) - 1)], firsts[turn % (len(firsts) - 1) + 1]
        if indptr[last] - indptr[first] > _MOST_ENTRIES:
            continue
        columns, constant = np.unique(indices[indptr[first] : indptr[last]]), 0.0
        for i in range(first, last):
            constant -= shift[i] * y[i]
            for k in range(indptr[i], indptr[i + 1]):
                part[indices[k]] -= data[k] * y[i]
        own, others = part[columns], reduced[columns] - part[columns]
        factor = _best_factor(constant, own, others, low[columns], high[columns])
        y[first:last] *= factor
        reduced[columns], part[columns] = others + factor * own, 0.0
    return y


@jit()
def _best_factor(constant: float, own: Array, others: Array, low: Array, high: Array) -> float:
    """The bound is concave and piecewise linear in the factor, with a kink where a reduced cost vanishes."""
    best, most = 1.0, -np.inf
    for kink in range(-2, len(own)):
        if kink < 0:
            factor = -1.0 - kink  # 1, and then 0
        elif own[kink] * others[kink] < 0.0:
            factor = -others[kink] / own[kink]
        else:
            continue
        bound = factor * constant
        for j in range(len(own)):
            slope = others[j] + factor * own[j]
            if j != kink and slope != 0.0:
                bound += slope * (low[j] if slope > 0 else high[j])
        if bound > most:
            best, most = factor, bound
    return best
