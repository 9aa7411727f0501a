"""The rows that the relaxation and the local approximation share, and how rows become a conic problem."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cvxsched.arrays import Array
from cvxsched.conic.form import Cones, Conic
from cvxsched.nonconvex.layers import Steps, Sums
from cvxsched.nonconvex.operations import LINEAR, SPARE, Plane
from cvxsched.nonconvex.sides import Sides


class Rows(NamedTuple):
    counts: Array  # of the entries of each row
    columns: Array
    slopes: Array
    shift: Array


def joined(parts: Sequence[Rows]) -> Rows:
    none = Rows(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0), np.zeros(0))
    return Rows(*map(np.concatenate, zip(none, *parts, strict=True)))


def table_rows(columns: Array, slopes: Array, shift: Array) -> Rows:
    """From tables with a line for each row. A row with a number that is not finite reads 0 >= 0."""
    usable = np.isfinite(slopes).all(axis=1) & np.isfinite(shift)
    kept = (slopes != 0) & usable[:, None]
    return Rows(kept.sum(axis=1), columns[kept], slopes[kept], np.where(usable, shift, 0.0))


def plane_rows(planes: Sequence[tuple[Steps, Plane]]) -> Rows:
    """Each plane has a row for each of its steps."""
    height = sum(len(steps.z) for steps, _ in planes)
    columns, numbers, start = np.empty((3, height), np.int64), np.empty((4, height)), 0
    for steps, plane in planes:
        rows = slice(start, start + len(steps.z))
        columns[:, rows], start = (steps.z, steps.a, steps.b), rows.stop
        for k, part in enumerate(plane):
            numbers[k, rows] = part
    return table_rows(columns.T, numbers[:3].T, numbers[3])


def limit_rows(columns: Array, box: Array) -> Rows:
    """The lower limits of these columns, and then their upper limits. A solver sees only rows."""
    signs = np.repeat([1.0, -1.0], len(columns))
    return table_rows(np.tile(columns, 2)[:, None], signs[:, None], -signs * box[:, columns].ravel())


class Frame:
    """The sums, and the exact side of some steps. Their spare variables follow the graph's columns."""

    def __init__(self, sides: Sides, exact: Sequence[Steps]) -> None:
        layers, self._used = sides.layers, sides.used
        self.width = layers.width
        pairs = layers.restated[:, sides.used[layers.restated[0]]].T
        same = table_rows(pairs, np.tile([1.0, -1.0], (len(pairs), 1)), np.zeros(len(pairs)))
        self._equalities = joined([same, *(self._sums(s) for s in layers.layers if isinstance(s, Sums))])
        blocks = []
        for steps in exact:
            cones, count, spare = steps.operation.cones(), len(steps.z), steps.z
            if any(row @ SPARE for cone in cones for row in cone.rows):
                spare = np.arange(self.width, self.width + count)
                self.width += count
            for cone in cones:
                columns = np.repeat(np.array([steps.z, steps.a, steps.b, spare]).T, len(cone.rows), axis=0)
                numbers = np.tile(cone.rows, (count, 1))
                blocks.append((cone, count, table_rows(columns, numbers[:, :4], numbers[:, 4])))
        blocks.sort(key=lambda block: block[0].kind)
        self._exact = joined([rows for *_, rows in blocks])
        self._linear = sum(len(rows.shift) for cone, _, rows in blocks if cone.kind == LINEAR)
        listed = [cone for cone, count, _ in blocks if cone.kind != LINEAR for _ in range(count)]
        self._cones = (
            np.array([cone.kind for cone in listed], dtype=np.int64),
            np.array([len(cone.rows) for cone in listed], dtype=np.int64),
            np.array([cone.exponent for cone in listed], dtype=float),
        )

    def _sums(self, sums: Sums) -> Rows:
        used = self._used[sums.z]
        entries = used[sums.row]
        row = np.concatenate([sums.row[entries], np.flatnonzero(used)])
        columns = np.concatenate([sums.column[entries], sums.z[used]])
        slopes, order = (
            np.append(sums.slope[entries], np.full(used.sum(), -1.0)),
            np.argsort(row, kind="stable"),
        )
        return Rows(
            np.bincount(row, minlength=len(used))[used], columns[order], slopes[order], sums.constant[used]
        )

    def padded(self, box: Array) -> Array:
        """A box of the graph as one of the conic problem, where a column that is not used stays at zero."""
        spare = np.repeat([[0.0], [1.0]], self.width - box.shape[1], axis=1)
        return np.hstack([np.where(self._used, box, 0.0), spare])

    def conic(self, cost: Array, equalities: Sequence[Rows], inequalities: Sequence[Rows]) -> Conic:
        """The given inequalities are the first after all equalities."""
        zero = sum(len(rows.shift) for rows in (self._equalities, *equalities))
        nonneg = sum(len(rows.shift) for rows in inequalities) + self._linear
        counts, columns, slopes, shift = joined([self._equalities, *equalities, *inequalities, self._exact])
        indptr = np.concatenate([[0], np.cumsum(counts)])
        return Conic(cost, 0.0, indptr, columns, slopes, shift, Cones(zero, nonneg, *self._cones))
