"""What a primal and a dual vector prove, whatever the solver said about them.

For any y in the dual cone and any feasible x, `cost @ x >= -shift @ y + (cost - matrix.T @ y) @ x`. The last
term would vanish for an exact y. For an inexact one its least value over the box is taken, so the bound
holds for every y, and a poor y only weakens it.
"""

import numpy as np

from cvxsched.arrays import Array
from cvxsched.conic.form import EXPONENTIAL, ROTATED, SEMIDEFINITE
from cvxsched.conic.proof import semidefinite
from cvxsched.conic.proof.box import Layout, Rows, excess_row, row_most, scratch_for
from cvxsched.jit import jit, kernel

_ROUNDING = 2e-16


@kernel()
def _mend_faint(y: Array, i: int) -> bool:
    """Where the tangent's r is near 1, keep only what (u, v, w) adds to `m (-1, -1, 1)`, and mend that.

    The rest is `m` times the excess row, in which a faint signal is not lost. False if r is not near 1.
    """
    m = -y[i]
    if not 0.5 * m < y[i + 2] < 1.5 * m:
        return False
    y[i + 2] -= m  # exact, for numbers within a factor of two
    needed, given = -m * np.log1p(y[i + 2] / m), y[i + 1] + m
    needed += 4 * _ROUNDING * abs(needed)
    # What v has to spare is kept, since other rows balance it, unless it is only the rounding of -m.
    y[i + 1] = given if given > needed + 16 * _ROUNDING * m else needed
    return True


@kernel()
def _mend_exponential(y: Array, i: int, y_most: float, z_most: float) -> None:
    """Move (u, v, w) to the cheapest nearby point that covers a tangent `m (-1, log r - 1, 1 / r)`."""
    m, v, w = -y[i], y[i + 1], y[i + 2]
    if m <= 0.0:
        y[i], y[i + 1], y[i + 2] = 0.0, max(v, 0.0), max(w, 0.0)
        return
    needed_w = m * np.exp(min(-v / m - 1.0, 700.0)) * (1 + (3 + min(abs(v / m), 800.0)) * _ROUNDING) + 1e-300
    if w >= needed_w:
        return
    best, best_v, best_w = (needed_w - w) * z_most, v, needed_w
    for trial_w in (w, m * y_most / z_most if 0.0 < z_most < np.inf else w):
        if 0.0 < trial_w < np.inf:
            trial_w = max(trial_w, w)
            log_r = np.log(max(m / trial_w, 1e-300))  # two logarithms would each round by far more
            needed_v = max(v, m * (log_r - 1.0 + 2 * _ROUNDING * (abs(log_r) + 1.0)))
            price = (needed_v - v) * y_most + ((trial_w - w) * z_most if trial_w > w else 0.0)
            if not price >= best:
                best, best_v, best_w = price, needed_v, trial_w
    y[i + 1], y[i + 2] = best_v, best_w


@jit()
def _mend_mean(y: Array, i: int, size: int, exponent: float) -> None:
    """Shrink the rest of a rotated or power cone's dual until it lies in the dual cone."""
    y[i], y[i + 1] = max(y[i], 0.0), max(y[i + 1], 0.0)
    allowed = (y[i] / exponent) ** exponent * (y[i + 1] / (1 - exponent)) ** (1 - exponent)
    if allowed > 0.0:  # a power magnifies the rounding of its exponent by the logarithm of its base
        allowed *= 1 - _ROUNDING * (3 + (0.0 if exponent == 0.5 else abs(np.log(y[i + 1]))))
    rest = y[i + 2 : i + size]
    length = np.sqrt(np.sum(rest * rest))
    if length > allowed:
        rest *= allowed / length


def lower_bound(cost: Array, rows: Rows, layout: Layout, dual: Array, low: Array, high: Array) -> float:
    """A proven lower bound on `cost @ x` over the feasible points of the box."""
    return float(_lower_bound(cost, rows, layout, semidefinite.mended(layout, dual), low, high))


@jit()
def _lower_bound(cost: Array, rows: Rows, layout: Layout, dual: Array, low: Array, high: Array) -> float:
    indptr, indices, _, _ = rows
    zero, linear, kind, start, size, exponent = layout
    y, faint = dual.copy(), np.zeros(len(dual), dtype=np.bool_)
    for i in range(linear):
        # The box already holds a row of one variable, and prices it exactly.
        if (i >= zero and y[i] < 0.0) or indptr[i + 1] - indptr[i] <= 1:
            y[i] = 0.0
    for c in range(len(kind)):
        i = start[c]
        if kind[c] == EXPONENTIAL:
            faint[i] = _mend_faint(y, i)
            if not faint[i]:
                y_most, z_most = row_most(rows, i + 1, 1.0, low, high), row_most(rows, i + 2, 1.0, low, high)
                _mend_exponential(y, i, y_most, z_most)
        elif kind[c] != SEMIDEFINITE:
            _mend_mean(y, i, size[c], 0.5 if kind[c] == ROTATED else exponent[c])

    for _ in range(4):
        bound, runaway = _bound_over_box(cost, rows, y, faint, low, high)
        if not runaway.any():
            return bound if bound == bound else -np.inf
        # An epigraph with no cost has no upper end. Its rows do not bind, so their duals are only noise.
        for i in range(linear):
            if runaway[indices[indptr[i] : indptr[i + 1]]].any():
                y[i] = 0.0
        for c in range(len(kind)):
            if runaway[indices[indptr[start[c]] : indptr[start[c] + size[c]]]].any():
                y[start[c] : start[c] + size[c]] = 0.0
    return -np.inf


@jit()
def _bound_over_box(
    cost: Array, rows: Rows, y: Array, faint: Array, low: Array, high: Array
) -> tuple[float, Array]:
    """The bound from `y`, and the variables that take it to minus infinity."""
    indptr, indices, data, shift = rows
    reduced, gross, runaway = cost.copy(), np.abs(cost), np.zeros(len(cost), dtype=np.bool_)
    bound, size_of_sum = 0.0, 0.0
    for i in range(len(y)):
        if y[i] != 0.0:
            bound -= shift[i] * y[i]
            size_of_sum += abs(shift[i] * y[i])
            for k in range(indptr[i], indptr[i + 1]):
                reduced[indices[k]] -= data[k] * y[i]
                gross[indices[k]] += abs(data[k] * y[i])
    scratch = scratch_for(rows, len(cost))
    for i in range(len(y)):
        if not faint[i]:
            continue
        constant = excess_row(rows, i, 0.0, scratch)
        bound += constant * y[i]
        size_of_sum += 2 * abs(constant * y[i])
        for k in range(indptr[i], indptr[i + 3]):
            reduced[indices[k]] += scratch[k] * y[i]
            gross[indices[k]] += 2 * abs(scratch[k] * y[i])
    for j in range(len(cost)):
        if gross[j] > 0.0:
            margin = _ROUNDING * gross[j]
            term = np.inf
            for slope in (reduced[j] - margin, reduced[j] + margin):
                term = min(term, 0.0 if slope == 0.0 else slope * (low[j] if slope > 0 else high[j]))
            runaway[j] = term == -np.inf
            bound += term
            size_of_sum += abs(term)
    return bound - _ROUNDING * np.sqrt(len(cost)) * size_of_sum, runaway


@jit()
def row_values(rows: Rows, x: Array) -> Array:
    indptr, indices, data, shift = rows
    values = shift.copy()
    for i in range(len(shift)):
        for k in range(indptr[i], indptr[i + 1]):
            values[i] += data[k] * x[indices[k]]
    return values


@jit()
def row_sizes(rows: Rows, scale: Array) -> Array:
    """The size of each row's terms when the variables are as large as `scale`."""
    indptr, indices, data, shift = rows
    sizes = np.abs(shift)
    for i in range(len(shift)):
        for k in range(indptr[i], indptr[i + 1]):
            sizes[i] += abs(data[k]) * scale[indices[k]]
    return sizes


def violation(rows: Rows, layout: Layout, x: Array, dual: Array, least: Array) -> tuple[float, float]:
    """How far `x` is from feasible: the worst share of a row's size, and what that gains in objective.

    In that size, each variable counts as `least` or more.
    """
    worst, cost, s, sizes = _violation(rows, layout, x, dual, least)
    for block in semidefinite.blocks(layout):
        share, worth = semidefinite.violation(s[block], dual[block], sizes[block])
        worst, cost = max(worst, share), cost + worth
    return worst, cost


@jit()
def _violation(
    rows: Rows, layout: Layout, x: Array, dual: Array, least: Array
) -> tuple[float, float, Array, Array]:
    s, sizes = row_values(rows, x), row_sizes(rows, np.maximum(least, np.abs(x)))
    zero, linear, kind, start, size, exponent = layout
    short, scratch = np.zeros(len(s)), scratch_for(rows, len(x))
    for i in range(linear):
        short[i] = abs(s[i]) if i < zero else max(-s[i], 0.0)
    for c in range(len(kind)):
        i = start[c]
        if kind[c] == EXPONENTIAL:
            y, z = max(s[i + 1], 0.0), max(s[i + 2], 1e-300)
            short[i + 1], short[i + 2] = max(-s[i + 1], 0.0), max(-s[i + 2], 0.0)
            allowed = 0.0
            if 0.5 * y < z < 2 * y:
                excess = excess_row(rows, i, 0.0, scratch)
                for k in range(rows[0][i], rows[0][i + 3]):
                    excess += scratch[k] * x[rows[1][k]]
                allowed = y * np.log1p(max(excess / y, -0.5))
            elif y > 0.0:
                allowed = y * (np.log(z) - np.log(y))
            short[i] = max(s[i] - allowed, 0.0)
        elif kind[c] != SEMIDEFINITE:
            share = 0.5 if kind[c] == ROTATED else exponent[c]
            p, q = max(s[i], 0.0), max(s[i + 1], 0.0)
            short[i], short[i + 1] = p - s[i], q - s[i + 1]
            length = np.sqrt(np.sum(s[i + 2 : i + size[c]] ** 2))
            excess = length - p**share * q ** (1 - share)
            if excess > 0.0:
                _cheapest_repair(short, sizes, i, p, q, length, excess, share)
    worst, violation_cost = 0.0, 0.0
    for i in range(len(s)):
        if short[i] > 0.0:
            worst = max(worst, short[i] / sizes[i] if sizes[i] > 0 else np.inf)
            violation_cost += short[i] * abs(dual[i])
    return worst, violation_cost, s, sizes


@kernel()
def _cheapest_repair(
    short: Array, sizes: Array, i: int, p: float, q: float, length: float, excess: float, share: float
) -> None:
    """Charge a mean cone's violation to the row that mends it with the smallest relative move."""
    moves = (
        (length / q ** (1 - share)) ** (1 / share) - p if q > 0 else np.inf,
        (length / p**share) ** (1 / (1 - share)) - q if p > 0 else np.inf,
        excess,
    )
    best = 2
    for row in range(2):
        if moves[row] * sizes[i + best] < moves[best] * sizes[i + row]:
            best = row
    short[i + best] += max(moves[best], 0.0)
