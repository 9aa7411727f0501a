"""Bounds on every variable that the constraints imply, by interval propagation.

A finite box is what turns an inexact dual solution into a proven bound; see `certificate`.
"""

import numpy as np

from cvxsched.arrays import Array
from cvxsched.conic.form import EXPONENTIAL, ROTATED, SEMIDEFINITE
from cvxsched.jit import jit, kernel

Rows = tuple[Array, Array, Array, Array]
Layout = tuple[int, int, Array, Array, Array, Array]

_PAD = 1e-14  # outward rounding, relative to the terms of a row
_CLASH = 1e-9  # bounds that cross by more than this share prove infeasibility
_UNCHANGED, _TIGHTENED, _EMPTY = 0, 1, 2


@kernel(forceinline=True)
def _activity(
    columns: Array, slopes: Array, shift: float, sign: float, low: Array, high: Array
) -> tuple[float, int, float]:
    """The largest value of `sign * row`: its finite part, its count of infinite terms, its size."""
    constant, total, unbounded, size = sign * shift, 0.0, 0, 0.0
    for k in range(len(columns)):
        slope = sign * slopes[k]
        if slope != 0.0:
            end = high[columns[k]] if slope > 0 else low[columns[k]]
            term = slope * end
            if np.isinf(term):
                unbounded += 1
            elif end == 1.0 and term == -constant:  # exact, so a mode that is off keeps no sliver of a range
                constant = 0.0
            else:
                total += term
                size += abs(term)
    return total + constant, unbounded, size + abs(constant)


@kernel(forceinline=True)
def _require(
    columns: Array, slopes: Array, shift: float, sign: float, least: float, low: Array, high: Array
) -> int:
    """Tighten the box with `sign * row >= least`."""
    if not np.isfinite(least):
        return _UNCHANGED
    total, unbounded, size = _activity(columns, slopes, shift, sign, low, high)
    if unbounded > 1:
        return _UNCHANGED
    size += abs(least)
    if unbounded == 0 and total - least < -_CLASH * size:
        return _EMPTY
    room = total - least + _PAD * size
    outcome = _UNCHANGED
    for k in range(len(columns)):
        slope, j = sign * slopes[k], columns[k]
        if slope == 0.0:
            continue
        best = high[j] if slope > 0 else low[j]
        if np.isinf(best):
            limit = -room / slope
        elif unbounded == 0:
            limit = best - max(room, 0.0) / slope
        else:
            continue
        width = high[j] - low[j]
        if slope > 0 and limit > low[j]:
            low[j] = limit
        elif slope < 0 and limit < high[j]:
            high[j] = limit
        else:
            continue
        if high[j] - low[j] < 0.9 * width or (np.isinf(width) and np.isinf(high[j] - low[j])):
            outcome = _TIGHTENED
    return outcome


@kernel(forceinline=True)
def _row_at_least(rows: Rows, i: int, sign: float, least: float, low: Array, high: Array) -> int:
    indptr, indices, data, shift = rows
    first, last = indptr[i], indptr[i + 1]
    return _require(indices[first:last], data[first:last], shift[i], sign, least, low, high)


@kernel(forceinline=True)
def row_most(rows: Rows, i: int, sign: float, low: Array, high: Array) -> float:
    """The largest value of `sign * row` over the box."""
    indptr, indices, data, shift = rows
    first, last = indptr[i], indptr[i + 1]
    total, unbounded, size = _activity(indices[first:last], data[first:last], shift[i], sign, low, high)
    return np.inf if unbounded else total + _PAD * size


@kernel()
def excess_row(rows: Rows, i: int, on_x: float, scratch: Array) -> float:
    """The shift of `z - y + on_x * x` for the exponential cone at row `i`. `scratch[k]` gets entry k's slope.

    At low SNR, z is y plus a faint signal. What the two share cancels here before it can round the rest away.
    """
    indptr, indices, data, shift = rows
    sums = scratch[len(data) :]
    for row, weight in ((i + 2, 1.0), (i + 1, -1.0), (i, on_x)):
        for k in range(indptr[row], indptr[row + 1]):
            sums[indices[k]] += weight * data[k]
    for k in range(indptr[i], indptr[i + 3]):
        scratch[k], sums[indices[k]] = sums[indices[k]], 0.0
    return shift[i + 2] - shift[i + 1] + on_x * shift[i]


@jit()
def scratch_for(rows: Rows, width: int) -> Array:
    """Room for each entry, and a sum for each variable."""
    return np.zeros(len(rows[2]) + width)


@kernel()
def _exponential(rows: Rows, i: int, low: Array, high: Array, scratch: Array) -> int:
    outcome = _row_at_least(rows, i + 1, 1.0, 0.0, low, high) | _row_at_least(
        rows, i + 2, 1.0, 0.0, low, high
    )
    # x <= z - y, which is sharp at low SNR
    shift, first, last = excess_row(rows, i, -1.0, scratch), rows[0][i], rows[0][i + 3]
    outcome |= _require(rows[1][first:last], scratch[first:last], shift, 1.0, 0.0, low, high)
    y, z = row_most(rows, i + 1, 1.0, low, high), row_most(rows, i + 2, 1.0, low, high)
    if z <= 0.0 and row_most(rows, i + 1, -1.0, low, high) < 0.0:
        return _EMPTY  # the logarithm of zero
    if y <= 0.0 or z <= 0.0:
        most = 0.0
    elif np.isinf(z):
        most = np.inf
    else:
        y = min(y, z / np.e)  # where y log(z / y) peaks
        most = y * np.log(z / y) * (1 + _PAD)
    return outcome | _row_at_least(rows, i, -1.0, -most, low, high)


@kernel()
def _mean_cone(rows: Rows, i: int, size: int, exponent: float, low: Array, high: Array) -> int:
    """A rotated or power cone: the rest is at most a geometric mean of the first two rows."""
    outcome = _row_at_least(rows, i, 1.0, 0.0, low, high) | _row_at_least(rows, i + 1, 1.0, 0.0, low, high)
    p, q = row_most(rows, i, 1.0, low, high), row_most(rows, i + 1, 1.0, low, high)
    most = 0.0 if p <= 0.0 or q <= 0.0 else p**exponent * q ** (1 - exponent) * (1 + _PAD)
    for row in range(i + 2, i + size):
        outcome |= _row_at_least(rows, row, 1.0, -most, low, high)
        outcome |= _row_at_least(rows, row, -1.0, -most, low, high)
    return outcome


@jit()
def _semidefinite(rows: Rows, i: int, size: int, low: Array, high: Array) -> int:
    """No entry is larger than the geometric mean of its two diagonal ones."""
    outcome, roots = _UNCHANGED, np.empty(int(np.sqrt(2 * size)))
    for column in range(len(roots)):
        top = i + column * (column + 1) // 2
        outcome |= _row_at_least(rows, top + column, 1.0, 0.0, low, high)
        roots[column] = np.sqrt(max(row_most(rows, top + column, 1.0, low, high), 0.0))
        for row in range(column):
            closed = roots[row] == 0.0 or roots[column] == 0.0
            most = 0.0 if closed else np.sqrt(2.0) * roots[row] * roots[column] * (1 + _PAD)
            outcome |= _row_at_least(rows, top + row, 1.0, -most, low, high)
            outcome |= _row_at_least(rows, top + row, -1.0, -most, low, high)
    return outcome


@kernel()
def _sweep(rows: Rows, layout: Layout, low: Array, high: Array, sweep: int, scratch: Array) -> int:
    """Once over all rows but the semidefinite ones."""
    (zero, linear, kind, start, size, exponent), outcome = layout, _UNCHANGED
    for step in range(linear):
        i = step if sweep % 3 < 2 else linear - 1 - step  # backwards too, to carry end conditions
        if sweep and rows[0][i + 1] - rows[0][i] <= 1:  # a limit on one variable has nothing new to say
            continue
        outcome |= _row_at_least(rows, i, 1.0, 0.0, low, high)
        if i < zero:
            outcome |= _row_at_least(rows, i, -1.0, 0.0, low, high)
    for c in range(len(kind)):
        if kind[c] == EXPONENTIAL:
            outcome |= _exponential(rows, start[c], low, high, scratch)
        elif kind[c] != SEMIDEFINITE:
            outcome |= _mean_cone(
                rows, start[c], size[c], 0.5 if kind[c] == ROTATED else exponent[c], low, high
            )
    return outcome


@jit()
def tighten(rows: Rows, layout: Layout, low: Array, high: Array, passes: int = 4) -> bool:
    """Shrink `low` and `high` in place around the feasible set. False if that set is proven empty."""
    _, _, kind, start, size, _ = layout
    scratch = scratch_for(rows, len(low))
    for sweep in range(passes):
        outcome = _sweep(rows, layout, low, high, sweep, scratch)
        for c in np.flatnonzero(kind == SEMIDEFINITE):
            outcome |= _semidefinite(rows, start[c], size[c], low, high)
        if outcome & _EMPTY:
            return False
        if outcome == _UNCHANGED:
            break
    return True


@jit()
def enclose(rows: Rows, layout: Layout, low: Array, high: Array) -> bool:
    """`tighten`, and also bound variables that only limit each other, as in a cube root or a determinant.

    Such a cycle contracts from any finite start. So it is run from two starts beyond any quantity in SI, and
    the bounds on which both agree owe nothing to the start.
    """
    if not tighten(rows, layout, low, high, 12):
        return False
    cyclic = (layout[2] == ROTATED).any() or (layout[2] == SEMIDEFINITE).any()
    if not cyclic or (np.isfinite(low).all() and np.isfinite(high).all()):
        return True
    near_low, near_high = np.maximum(low, -1e40), np.minimum(high, 1e40)
    far_low, far_high = np.maximum(low, -1e60), np.minimum(high, 1e60)
    if tighten(rows, layout, near_low, near_high, 40) and tighten(rows, layout, far_low, far_high, 40):
        for j in range(len(low)):
            if abs(far_low[j]) <= 2 * abs(near_low[j]):
                low[j] = far_low[j]
            if abs(far_high[j]) <= 2 * abs(near_high[j]):
                high[j] = far_high[j]
    return True


@jit()
def unlimited(width: int) -> tuple[Array, Array]:
    return np.full(width, -np.inf), np.full(width, np.inf)


@jit()
def shrink_below(
    cost: Array, most: float, rows: Rows, layout: Layout, low: Array, high: Array, rounds: int
) -> tuple[bool, bool]:
    """`enclose` with `cost @ x <= most`. Returns whether no point is left, and whether the box settled."""
    columns = np.arange(len(cost))
    vanished = np.where(np.isfinite(high - low), 1e-35 * (high - low), 0.0)  # around an optimum of zero
    for _ in range(rounds):
        old_low, old_high = low.copy(), high.copy()
        _require(columns, cost, 0.0, -1.0, -most, low, high)
        if not enclose(rows, layout, low, high):
            low[:], high[:] = old_low, old_high
            return True, False
        if not np.any((high - low < 0.999 * (old_high - old_low)) & (high - low > vanished)):
            return False, True
    return False, False


@jit()
def closed_cones(rows: Rows, layout: Layout, low: Array, high: Array) -> Array:
    """The exponential cones whose y is zero throughout the box."""
    _, _, kind, start, _, _ = layout
    closed = np.zeros(len(kind), dtype=np.bool_)
    for c in np.flatnonzero(kind == EXPONENTIAL):
        closed[c] = row_most(rows, start[c] + 1, 1.0, low, high) <= 0.0
    return closed


@jit()
def extent(cost: Array, low: Array, high: Array) -> tuple[Array, Array, bool | np.bool_, float]:
    """Each variable's largest size and whether it is pinned; whether the box is finite; its least cost."""
    largest, least = np.maximum(np.abs(low), np.abs(high)), 0.0
    for j in np.flatnonzero(cost):
        least += cost[j] * (low[j] if cost[j] > 0 else high[j])
    finite = np.isfinite(largest)
    return largest, finite & (high - low <= 1e-12 * largest), finite.all(), least


@jit()
def most_gain(cost: Array, low: Array, high: Array, sizes: Array) -> float:
    """How far below zero the terms can take the cost within these sizes, or if not at all, how far above."""
    gain, loss = 0.0, 0.0
    for j in np.flatnonzero(cost):
        down, up = min(max(-low[j], 0.0), sizes[j]), min(max(high[j], 0.0), sizes[j])
        gain += abs(cost[j]) * (down if cost[j] > 0 else up)
        loss += abs(cost[j]) * max(down, up)
    return gain if gain > 0 else loss
