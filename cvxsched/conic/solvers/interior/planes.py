"""A conic problem as a linear one, in which each cone is a tangent plane that can turn.

A cone of three rows says `x <= f(y, z)`, where f is concave and doubles when y and z do. Its tangents are
`x <= f_y y + f_z z`, one for each `angle` = log(z / y). Any of them holds throughout the cone, so their
multipliers make a true dual at any angle.
"""

from itertools import pairwise

import numpy as np
import scipy.sparse as sp

from cvxsched.arrays import Array
from cvxsched.conic.form import EXPONENTIAL, POWER, Conic


class Planes:
    """`rows @ x + shift` is zero in the first `zero` rows, and not negative in those that are `signed`.

    After the linear rows come each cone's `y` and `z`; the `tangents`, with a second one where the cone
    limits |x|; and last the `bends`, `y - z / exp(angle)`, which vanish where the tangent touches.
    """

    def __init__(self, conic: Conic) -> None:
        chosen, new, kind, self._share = _three_rows(conic)
        self._logs, self._chosen = kind == EXPONENTIAL, chosen
        self._means, count = np.flatnonzero(~self._logs), len(kind)
        matrix, shift = sp.hstack([chosen @ conic.matrix, new], format="csr"), chosen @ conic.shift
        self.cost, self.zero = np.append(conic.cost, np.zeros(new.shape[1])), conic.cones.zero
        ends = np.cumsum([len(shift) - 3 * count, count, count, count + len(self._means), count])
        self.y, self.z, self.tangents, self.bends = (slice(*pair) for pair in pairwise(ends))
        self.signed, fixed = slice(self.zero, self.bends.start), self.tangents.start

        parts = [slice(fixed, None), self.y, self.z]
        pattern = sp.csr_array(sum(abs(matrix[part]) for part in parts))
        self.rows = sp.csr_array(sp.vstack([matrix[:fixed], pattern, pattern[self._means], pattern]))
        self.rows.sort_indices()
        self.shift = np.append(shift[:fixed], np.zeros(ends[-1] - fixed))
        # Each entry of the rows that turn, and then each of their shifts, has a cone and three coefficients.
        cone = np.concatenate([np.arange(count), self._means, np.arange(count)])
        sign = np.repeat([-1.0, 1.0, 0.0], [count, len(self._means), count])
        row, self._first = (
            np.repeat(np.arange(len(cone)), np.diff(self.rows.indptr[fixed:])),
            self.rows.indptr[fixed],
        )
        places = cone[row], self.rows.indices[self._first :]
        self._row, self._cone = np.append(row, np.arange(len(cone))), cone[: -count or None]
        x, self._on_y, self._on_z = (
            np.append(matrix[part][places] if len(row) else [], shift[part][cone]) for part in parts
        )
        self._on_x = x * sign[self._row]
        self.turn(np.zeros(count))

    def turn(self, angle: Array) -> None:
        share, self.angle, self.ratio = self._share, angle, np.exp(angle)
        mean = self.ratio ** (1 - share)
        self._f_y = np.where(self._logs, angle - 1, share * mean)
        self._f_z = np.where(self._logs, 1.0, (1 - share) * mean) / self.ratio
        self._turning = np.where(self._logs, 1.0, share * (1 - share) * mean)  # the slope of f_y in the angle
        with_y = np.append(self._f_y[self._cone], np.ones(len(angle)))[self._row]
        with_z = np.append(self._f_z[self._cone], -1 / self.ratio)[self._row]
        entries, split = self._on_x + with_y * self._on_y + with_z * self._on_z, self.rows.nnz - self._first
        self.rows.data[self._first :], self.shift[self.tangents.start :] = entries[:split], entries[split:]

    def _totals(self, multipliers: Array) -> Array:
        return np.bincount(self._cone, multipliers[self.tangents], len(self.angle))

    def leverage(self, multipliers: Array) -> Array:
        """Turning a cone's tangents by a small angle acts like this multiple of it on the cone's bend."""
        return self._totals(multipliers) * self._turning

    def on_sides(self, multipliers: Array) -> Array:
        """What the multipliers of all rows come to on each cone's y, and then on each one's z."""
        totals, bends = self._totals(multipliers), multipliers[self.bends]
        return np.append(
            multipliers[self.y] + totals * self._f_y + bends,
            multipliers[self.z] + totals * self._f_z - bends / self.ratio,
        )

    def dual(self, multipliers: Array) -> Array:
        """The same multipliers on the rows of the conic problem."""
        above, below = np.split(multipliers[self.tangents], [len(self.angle)])
        on_x = np.bincount(self._means, below, len(above)) - above
        return self._chosen.T @ np.concatenate(
            [multipliers[: self.y.start], self.on_sides(multipliers), on_x]
        )


def _three_rows(conic: Conic) -> tuple[sp.csr_array, sp.csr_array, Array, Array]:
    """The linear rows, then every y, z and x, over the problem's rows and some new variables.

    Also each cone's kind, and the exponent of y. A longer cone, `p q >= |r|^2`, is `p u >= r^2` for each
    entry of r, with new variables u that add up to at most q.
    """
    cones = conic.cones
    cone = np.repeat(np.arange(len(cones.kind)), cones.size - 2)
    start, kind, count = cones.start[cone], cones.kind[cone], len(cone)
    logs, longer = kind == EXPONENTIAL, np.flatnonzero(cones.size[cone] > 3)
    x = np.where(logs, start, start + 2 + np.arange(count) - np.searchsorted(cone, cone))
    budgets, budget = np.unique(start[longer] + 1, return_inverse=True)
    sources = np.concatenate([np.arange(cones.linear), budgets, start + logs, start + logs + 1, x])
    split_z, weights = len(sources) - 2 * count + longer, np.ones(len(sources))
    weights[split_z] = 0.0
    chosen = sp.csr_array((weights, sources, np.arange(len(sources) + 1)), (len(sources), len(conic.shift)))
    places = np.append(cones.linear + budget, split_z), np.tile(np.arange(len(longer)), 2)
    new = sp.csr_array((np.repeat([-1.0, 1.0], len(longer)), places), (len(sources), len(longer)))
    return chosen, new, kind, np.where(kind == POWER, cones.exponent[cone], 0.5)
