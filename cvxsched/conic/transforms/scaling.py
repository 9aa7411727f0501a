"""Restate a conic problem so that its numbers are near one, and map answers back.

Columns are divided by a guess at each variable's size. Rows are mixed only by maps that take each cone onto
itself, so the problem stays the same. The exception is a *faint* logarithm, whose argument stays so near 1
that a solver would see only rounding. A second-order cone that matches it to second order replaces it.
The answer is a guess like any other, and is judged against the true problem.
"""

from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from cvxsched.arrays import Array
from cvxsched.conic.form import EXPONENTIAL, POWER, ROTATED, SEMIDEFINITE, Cones, Conic
from cvxsched.conic.proof.box import Layout, Rows, excess_row, row_most, scratch_for
from cvxsched.conic.proof.certificate import row_sizes, row_values
from cvxsched.conic.transforms.presolve import implied_limits, never_active
from cvxsched.conic.transforms.ties import Roots, price_ties, tie
from cvxsched.jit import jit

_Map = tuple[Array, Array, Array]  # a sparse matrix in CSR parts
_WayBack = tuple[Roots, Array, _Map, _Map]  # the roots are columns of the scaled problem
_CANCELLED = 1e-13
_FAINT = 1e-3  # the most |z / y - 1| of a faint logarithm, whose stand-in is then right to 1e-7


class Presolve(IntEnum):
    """Which limits a solver is spared."""

    NONE = 0
    IMPLIED = 1
    INACTIVE = 2  # and those too that cannot bind, or only tie one variable to another


class Scaling(NamedTuple):
    sizes: Array  # of the variables. One of size zero is held at its bound, and leaves the problem
    centres: Array | None = None  # the expected z / y of each cone. By default it follows from the sizes


@dataclass(frozen=True)
class Scaled:
    """A problem for a solver. Its second-order cones are plain ones, unless they were to stay rotated."""

    conic: Conic
    cost_scale: float
    original: Conic
    way_back: _WayBack

    def invert(self, x: Array, y: Array) -> tuple[Array, Array]:
        return _inverted(x, y, self.cost_scale, self.original.cost, self.original.rows, self.way_back)


def rescale(
    conic: Conic, low: Array, high: Array, scaling: Scaling, presolve: Presolve, for_path: bool = False
) -> Scaled:
    """The interior path takes rotated cones, and faint logarithms as they are."""
    centres = np.zeros(len(conic.cones.kind)) if scaling.centres is None else scaling.centres
    cost, cost_scale, rows, layout, way_back = _rescaled(
        conic.cost, conic.rows, conic.cones.layout, low, high, scaling.sizes, centres, int(presolve), for_path
    )
    zero, linear, kind, _, size, exponent = layout
    scaled = Conic(
        cost, 0.0, rows[0], rows[1], rows[2], rows[3], Cones(zero, linear - zero, kind, size, exponent)
    )
    return Scaled(scaled, cost_scale, conic, way_back)


@jit()
def _rescaled(
    cost: Array,
    original: Rows,
    layout: Layout,
    low: Array,
    high: Array,
    scale: Array,
    centres: Array,
    presolve: int,
    for_path: bool,
) -> tuple[Array, float, Rows, Layout, _WayBack]:
    zero, linear, kind, _, size, exponent = layout
    roots = _unscaled(scale, low, high)
    skipped, ties = np.zeros(len(original[3]), dtype=np.bool_), np.full((len(cost), 3), -1)
    if presolve >= Presolve.INACTIVE.value:
        skipped = never_active(original, layout, low, high)
        ties = tie(cost, original, layout, scale, skipped, roots)
    cost = _renumber(cost, scale, roots)
    rows, ones = _substitute(original, skipped, roots), np.ones(len(cost))
    kept_rows, kept_cones = _needed(rows, original, layout, low, high)
    if presolve >= Presolve.IMPLIED.value:
        kept_rows &= ~implied_limits(rows, layout)
    sizes = row_sizes(rows, ones)
    faint = _faint(original, rows, layout, low, high, sizes, centres) & (not for_path)
    centring = _centring(layout, sizes, centres, kept_rows, faint)
    rows = _product(centring, rows, len(ones))

    kind, size = np.where(faint, ROTATED, kind)[kept_cones], size[kept_cones]
    zero, linear = int(np.count_nonzero(kept_rows[:zero])), int(np.count_nonzero(kept_rows[:linear]))
    reduced = (zero, linear, kind, linear + np.cumsum(size) - size, size, exponent[kept_cones])
    sizes = row_sizes(rows, ones)
    if (
        presolve >= Presolve.INACTIVE.value
    ):  # what ties leave of a row may be rounding, which must not be magnified
        substituted = row_sizes(original, np.abs(roots[2]))[kept_rows]
        sizes[:linear] = np.maximum(sizes[:linear], 1e-3 * substituted[:linear])
    balancing = _balancing(reduced, sizes, for_path)

    # Over many slots the largest cost dwarfs the typical one, and small duals cost solvers their digits.
    cost_scale = (np.abs(cost).max() if cost.any() else 1.0) / (30 if len(cost) > 3000 else 1)
    rows = _product(balancing, rows, len(ones))
    return cost / cost_scale, cost_scale, rows, reduced, (roots, ties, centring, balancing)


@jit()
def _inverted(
    x: Array, y: Array, cost_scale: float, cost: Array, rows: Rows, way_back: _WayBack
) -> tuple[Array, Array]:
    """What a solver left infinite or undefined is taken as zero."""
    (root, factor, origin), ties, centring, balancing = way_back
    original = origin.copy()
    for j in range(len(root)):
        if root[j] >= 0 and abs(x[root[j]]) < 1e150:
            original[j] += factor[j] * x[root[j]]
    y = _transposed_product(balancing, np.where(np.abs(y) < 1e150, y * cost_scale, 0.0), len(y))
    y = _transposed_product(centring, y, len(rows[3]))
    price_ties(cost, rows, ties, y)
    return original, y


@jit()
def _unscaled(scale: Array, low: Array, high: Array) -> Roots:
    root, factor, origin = np.arange(len(scale)), np.ones(len(scale)), np.zeros(len(scale))
    for j in range(len(scale)):
        if not scale[j] > 0:
            root[j], origin[j] = -1, min(max(0.0, low[j]), high[j])
    return root, factor, origin


@jit()
def _renumber(cost: Array, scale: Array, roots: Roots) -> Array:
    """Make the roots the scaled problem's columns. Returns their costs."""
    root, factor, _ = roots
    column, scaled, width = np.empty_like(root), np.zeros(len(root)), 0
    for j in range(len(root)):
        column[j], width = width, width + (root[j] == j)
    for j in range(len(root)):
        if root[j] >= 0:
            root[j], factor[j] = column[root[j]], factor[j] * scale[root[j]]
            scaled[root[j]] += cost[j] * factor[j]
    return scaled[:width]


@jit()
def _substitute(rows: Rows, skipped: Array, roots: Roots) -> Rows:
    (indptr, indices, data, _), (root, factor, origin) = rows, roots
    new_indptr, new_indices, new_data = np.zeros_like(indptr), np.empty_like(indices), np.empty_like(data)
    total, gross, count = np.zeros(len(root)), np.zeros(len(root)), 0
    for i in range(len(skipped)):
        own = range(indptr[i], indptr[i] if skipped[i] else indptr[i + 1])
        for k in own:
            j = root[indices[k]]
            if j >= 0:
                total[j] += data[k] * factor[indices[k]]
                gross[j] += abs(data[k] * factor[indices[k]])
        for k in own:
            j = root[indices[k]]
            if j >= 0:
                if abs(total[j]) > _CANCELLED * gross[j]:
                    new_indices[count], new_data[count] = j, total[j]
                    count += 1
                total[j] = gross[j] = 0.0
        new_indptr[i + 1] = count
    return new_indptr, new_indices[:count], new_data[:count], row_values(rows, origin)


@jit()
def _needed(rows: Rows, original: Rows, layout: Layout, low: Array, high: Array) -> tuple[Array, Array]:
    """Drop what has no variable left, and exponential cones closed to y = 0: neither has an interior."""
    indptr = rows[0]
    _, _, kind, start, size, _ = layout
    kept_rows = indptr[1:] > indptr[:-1]
    kept_cones = np.empty(len(kind), dtype=np.bool_)
    for c in range(len(kind)):
        i = start[c]
        kept = indptr[i + size[c]] > indptr[i]
        if kind[c] == EXPONENTIAL and indptr[i + 2] == indptr[i]:
            kept = kept and row_most(original, i + 1, 1.0, low, high) > 0.0
        kept_cones[c] = kept
        kept_rows[i : i + size[c]] = kept
    return kept_rows, kept_cones


@jit()
def _blocks(first: Array, width: Array, weights: Array) -> _Map:
    """The map whose row r is `weights[r, :width[r]]` on the consecutive rows from `first[r]`."""
    indptr = np.zeros(len(first) + 1, dtype=np.int64)
    indptr[1:] = np.cumsum(width)
    indices, data = np.empty(indptr[-1], dtype=np.int64), np.empty(indptr[-1])
    for r in range(len(first)):
        for k in range(width[r]):
            indices[indptr[r] + k], data[indptr[r] + k] = first[r] + k, weights[r, k]
    return indptr, indices, data


@jit()
def _faint(
    original: Rows, scaled: Rows, layout: Layout, low: Array, high: Array, sizes: Array, centres: Array
) -> Array:
    """The exponential cones in which z - y is far below y: throughout the box, or where the centre is."""
    _, _, kind, start, _, _ = layout
    faint, scratch = np.zeros(len(kind), dtype=np.bool_), scratch_for(scaled, len(low))
    for c in np.flatnonzero(kind == EXPONENTIAL):
        i = start[c]
        excess = abs(excess_row(scaled, i, 0.0, scratch))
        excess += np.abs(scratch[scaled[0][i] : scaled[0][i + 3]]).sum()
        near_one = abs(centres[c] - 1.0) < _FAINT
        faint[c] = excess < _FAINT * (
            sizes[i + 1] if near_one else -row_most(original, i + 1, -1.0, low, high)
        )
    return faint


@jit()
def within_logarithms(rows: Rows, layout: Layout, sizes: Array, low: Array, high: Array) -> Array:
    """The value of `y log(z / y)` has no lower limit, but is not expected to be far larger than y."""
    (indptr, indices, data, shift), (_, _, kind, start, _, _) = rows, layout
    held = np.where(sizes > 0, sizes, np.abs(np.minimum(np.maximum(0.0, low), high)))
    capped, of_rows = sizes.copy(), row_sizes(rows, held)
    for c in np.flatnonzero(kind == EXPONENTIAL):
        i, k = start[c], indptr[start[c]]
        if indptr[i + 1] == k + 1 and data[k] != 0.0:
            most = (100 * of_rows[i + 1] + abs(shift[i])) / abs(data[k])
            capped[indices[k]] = min(capped[indices[k]], most)
    return capped


@jit()
def _centring(layout: Layout, sizes: Array, centres: Array, kept: Array, faint: Array) -> _Map:
    """Take each exponential cone to (x - y log r, y, z / r), whose z / y is near one."""
    _, _, kind, start, _, _ = layout
    first, width, weights = np.arange(len(sizes)), np.ones(len(sizes), np.int64), np.zeros((len(sizes), 3))
    weights[:, 0] = 1.0
    for c in np.flatnonzero(kind == EXPONENTIAL):
        i, r = start[c], centres[c]
        if not 0.0 < r < np.inf:
            r = sizes[i + 2] / sizes[i + 1] if sizes[i + 1] > 0 and sizes[i + 2] > 0 else 1.0
        first[i : i + 3], width[i : i + 3] = i, 3
        if faint[c]:  # with d = z - y: (d - x) (y + z) >= d^2
            weights[i] = -1.0, -1.0, 1.0
            weights[i + 1] = 0.0, 1.0, 1.0
            weights[i + 2] = 0.0, -1.0, 1.0
        else:
            weights[i] = 1.0, -np.log(r), 0.0
            weights[i + 1] = 0.0, 1.0, 0.0
            weights[i + 2] = 0.0, 0.0, 1 / r
    return _blocks(first[kept], width[kept], weights[kept])


@jit()
def _balancing(layout: Layout, sizes: Array, rotated: bool) -> _Map:
    """Divide rows by their sizes as far as each cone allows. Unless `rotated`, turn such cones plain."""
    _, _, kind, start, size, exponent = layout
    sizes = np.where(sizes > 0, np.maximum(sizes, 1e-150), 1.0)  # so that no product of two underflows
    first, width, weights = np.arange(len(sizes)), np.ones(len(sizes), np.int64), np.zeros((len(sizes), 2))
    weights[:, 0] = 1 / sizes
    for c in range(len(kind)):
        i = start[c]
        if kind[c] == SEMIDEFINITE:
            for column in range(int(np.sqrt(2 * size[c]))):
                top = i + column * (column + 1) // 2
                for row in range(column):
                    weights[top + row, 0] = 1 / np.sqrt(sizes[i + row * (row + 3) // 2] * sizes[top + column])
            continue
        p, q = sizes[i], sizes[i + 1]
        if kind[c] == EXPONENTIAL:
            weights[i : i + 3, 0] = 1 / max(q, sizes[i + 2])
        elif kind[c] == POWER:
            weights[i + 2, 0] = 1 / (p ** exponent[c] * q ** (1 - exponent[c]))
        else:
            weights[i + 2 : i + size[c], 0] = 1 / np.sqrt(p * q)
            if not rotated:
                first[i : i + 2], width[i : i + 2] = i, 2
                weights[i] = 0.5 / p, 0.5 / q
                weights[i + 1] = 0.5 / p, -0.5 / q
    return _blocks(first, width, weights)


@jit()
def _product(row_map: _Map, rows: Rows, width: int) -> Rows:
    map_indptr, sources, weights = row_map
    indptr, indices, data, shift = rows
    height = len(map_indptr) - 1
    room = np.sum(indptr[sources + 1] - indptr[sources])
    new_indptr, new_shift = np.zeros(height + 1, dtype=np.int64), np.zeros(height)
    new_indices, new_data = np.empty(room, dtype=np.int64), np.empty(room)
    place, count = np.full(width, -1), 0
    for r in range(height):
        for m in range(map_indptr[r + 1] - 1, map_indptr[r] - 1, -1):  # so that z - y cancels before x joins
            i, weight = sources[m], weights[m]
            if weight == 0.0:
                continue
            new_shift[r] += weight * shift[i]
            for k in range(indptr[i], indptr[i + 1]):
                j = indices[k]
                if place[j] < new_indptr[r]:
                    place[j], new_indices[count], new_data[count] = count, j, 0.0
                    count += 1
                new_data[place[j]] += weight * data[k]
        new_indptr[r + 1] = count
    return new_indptr, new_indices[:count], new_data[:count], new_shift


@jit()
def _transposed_product(row_map: _Map, y: Array, height: int) -> Array:
    indptr, sources, weights = row_map
    result = np.zeros(height)
    for r in range(len(y)):
        for m in range(indptr[r], indptr[r + 1]):
            result[sources[m]] += weights[m] * y[r]
    return result


def centres_at(conic: Conic, x: Array, y: Array, previous: Array | None, trust_primal: bool = False) -> Array:
    """The z / y of each exponential cone at an answer.

    Where a device is idle the primal ratio is 0 / 0, but the dual's slope still tells where the cone should
    be accurate. Each of the two is trusted where it is the larger part of the complementary pair.
    """
    centres = np.zeros(len(conic.cones.kind)) if previous is None else previous.copy()
    return _centres_at(row_values(conic.rows, x), y, conic.cones.layout, centres, trust_primal)


@jit()
def _centres_at(s: Array, y: Array, layout: Layout, centres: Array, trust_primal: bool) -> Array:
    _, _, kind, start, _, _ = layout
    for c in np.flatnonzero(kind == EXPONENTIAL):
        i = start[c]
        primal = s[i + 2] / s[i + 1] if s[i + 1] > 0 and s[i + 2] > 0 else 0.0
        dual = -y[i] / y[i + 2] if y[i] < 0 and y[i + 2] > 0 else 0.0
        slack = s[i] * y[i] + s[i + 1] * y[i + 1] + s[i + 2] * y[i + 2]
        active = trust_primal or abs(slack) < 1e-2 * abs(s[i + 1] * y[i])
        ratio = primal if (active and primal > 0) or dual == 0.0 else dual
        if ratio > 0:
            centres[c] = min(max(ratio, 1e-100), 1e100)
    return centres
