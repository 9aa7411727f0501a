"""Replace each exponential cone by three second-order cones that lie inside it.

Conic solvers stall on tens of thousands of exponential cones, and not on second-order ones. With r the cone's
centre and w = sqrt(z / (r y)), log(z / y) = log r + 2 log w, and the two-point Gauss-Radau rule gives

    log w >= d - (3/4) d^2 / (3 + d) - (1/4) d^2 / (1 + d),   d = w - 1,

with an error near d^4 / 72 (Fawzi, Saunderson and Parrilo, "Semidefinite approximations of the matrix
logarithm"). So every answer is feasible for the true problem, and its dual maps back to a nearly true one.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from cvxsched.arrays import Array
from cvxsched.conic.form import EXPONENTIAL, ROTATED, Cones, Conic
from cvxsched.conic.proof.certificate import row_sizes

# Nine rows, p q >= rest^2 in threes, over (x - y log r, y, z / r) and two new variables (s, g); s - y is y d.
_ROWS = np.array(
    [
        [0, 1, 0, 0, 0], [0, 0, 1, 0, 0], [0, 0, 0, 1, 0],
        [0, 0, 0, 0, 1], [0, 2, 0, 1, 0], [0, -1, 0, 1, 0],
        [-2, -4, 0, 4, -3], [0, 0, 0, 1, 0], [0, -1, 0, 1, 0],
    ],
    dtype=float,
)  # fmt: skip


@dataclass(frozen=True)
class Inner:
    """The problem with two more variables a cone, after the original ones."""

    conic: Conic
    new_sizes: Array
    row_map: sp.csr_array

    def invert(self, x: Array, y: Array) -> tuple[Array, Array]:
        return x[: len(x) - len(self.new_sizes)], self.row_map.T @ y


def inner_approximation(conic: Conic, scale: Array, centres: Array | None, closed: Array) -> Inner:
    """Cones marked `closed` have y = 0 throughout the box, which already holds all that they imply."""
    cones, height = conic.cones, len(conic.shift)
    curved = cones.kind == EXPONENTIAL
    first, sizes = cones.start[curved & ~closed], row_sizes(conic.rows, scale)
    positive = np.where(sizes > 0, sizes, 1.0)
    centre = positive[first + 2] / positive[first + 1]
    if centres is not None:
        centre = np.where(centres[curved & ~closed] > 0, centres[curved & ~closed], centre)
    kept = np.flatnonzero(np.concatenate([np.ones(cones.linear, bool), np.repeat(~curved, cones.size)]))

    count = len(first)
    on_rows = np.repeat(_ROWS[None, :, :3], count, axis=0)
    on_rows[:, :, 1] -= on_rows[:, :, 0] * np.log(centre)[:, None]
    on_rows[:, :, 2] /= centre[:, None]
    cone, row, source = np.nonzero(on_rows)
    new = sp.coo_array(
        (on_rows[cone, row, source], (9 * cone + row, first[cone] + source)), (9 * count, height)
    )
    # Rotated cones must stand together, straight after the linear rows.
    selected = sp.eye_array(height, format="csr")[kept]
    row_map = sp.csr_array(sp.vstack([selected[: cones.linear], new, selected[cones.linear :]]))
    added = [
        sp.coo_array((cones.linear, 2 * count)),
        sp.kron(sp.eye_array(count), sp.csr_array(_ROWS[:, 3:])),
    ]
    added.append(sp.coo_array((len(kept) - cones.linear, 2 * count)))
    matrix = sp.csr_array(sp.hstack([row_map @ conic.matrix, sp.vstack(added)]))
    matrix.eliminate_zeros()

    kind = np.concatenate([np.full(3 * count, ROTATED), cones.kind[~curved]])
    size = np.concatenate([np.full(3 * count, 3), cones.size[~curved]])
    exponent = np.concatenate([np.zeros(3 * count), cones.exponent[~curved]])
    parts = (
        matrix.indptr.astype(np.int64),
        matrix.indices.astype(np.int64),
        matrix.data,
        row_map @ conic.shift,
    )
    cost = np.concatenate([conic.cost, np.zeros(2 * count)])
    approximation = Conic(cost, conic.offset, *parts, Cones(cones.zero, cones.nonneg, kind, size, exponent))
    return Inner(approximation, np.repeat(sizes[first + 1], 2), row_map)
