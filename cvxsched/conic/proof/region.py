"""Where the points of a conic problem can lie, before any solver is called."""

from functools import cached_property

import numpy as np

from cvxsched.arrays import Array
from cvxsched.conic.form import Conic
from cvxsched.conic.proof import box, certificate
from cvxsched.settings import SETTINGS

_WORK = 100_000  # rounds times variables that may go into shrinking a box below a ceiling


class Region:
    """A box around the feasible points within `bounds` whose objective is at most `ceiling`.

    A problem whose limits may be loose or missing gives a `guess` at the size of each variable.
    """

    def __init__(
        self,
        conic: Conic,
        bounds: tuple[Array, Array] | None = None,
        guess: Array | None = None,
        ceiling: float = np.inf,
    ) -> None:
        self.conic, self.guess, self.ceiling = conic, guess, ceiling
        low, high = (bounds[0].copy(), bounds[1].copy()) if bounds else box.unlimited(len(conic.cost))
        self.low: Array = low
        self.high: Array = high
        if ceiling == np.inf:
            self.empty, self.settled = not box.enclose(conic.rows, conic.cones.layout, low, high), True
        else:
            self.empty, self.settled = self._shrink(low, high, ceiling, max(30, _WORK // max(len(low), 100)))
        self._largest, self.pinned, self._bounded, least = box.extent(conic.cost, low, high)
        self.least_value = min(least + conic.offset, ceiling)

    def below(self, ceiling: float) -> "Region":
        return Region(self.conic, (self.low, self.high), self.guess, min(ceiling, self.ceiling))

    def _shrink(self, low: Array, high: Array, ceiling: float, rounds: int) -> tuple[bool, bool]:
        """Whether nothing lies below the ceiling, and whether the box stopped shrinking."""
        conic = self.conic
        most = ceiling - conic.offset + 1e-15 * abs(conic.offset)
        empty, settled = box.shrink_below(conic.cost, most, conic.rows, conic.cones.layout, low, high, rounds)
        return empty, settled

    def _roughly_below(self, ceiling: float) -> tuple[Array, Array]:
        low, high = self.low.copy(), self.high.copy()
        self._shrink(low, high, ceiling, 1)
        return low, high

    @cached_property
    def extent(self) -> Array:
        """How large each variable can be. An epigraph is worth at most what the other terms can gain."""
        extent = self._largest
        if not self._bounded:
            finite = np.isfinite(extent)
            gain = float(np.abs(self.conic.cost[finite]) @ extent[finite])
            low, high = self._roughly_below(gain + self.conic.offset)
            extent = np.where(finite, extent, np.maximum(np.abs(low), np.abs(high)))
            extent[~np.isfinite(extent)] = 0.0
        return np.where(extent > 0, extent, 1.0 if self.guess is None else self.guess)

    @cached_property
    def typical(self) -> Array:
        """How large each variable is expected to be."""
        return self.extent if self.guess is None else np.minimum(self.extent, self.guess)

    def negligible(self, sizes: Array) -> float:
        """The size below which an objective counts as zero, for variables of at most these sizes."""
        return SETTINGS.negligible * float(box.most_gain(self.conic.cost, self.low, self.high, sizes))

    def inside(self, x: Array) -> Array:
        """The nearest point of the box."""
        return np.minimum(np.maximum(x, self.low), self.high)

    def box_below(self, ceiling: float) -> tuple[Array, Array]:
        """A box for a proof. Points above `ceiling` need none, which gives an epigraph its other end."""
        if self._bounded or self.ceiling < np.inf:
            return self.low, self.high
        return self._roughly_below(ceiling)

    def bound_from(self, y: Array, ceiling: float) -> float:
        """What the dual `y` proves about the optimum of the whole problem, up to `ceiling`."""
        conic, (low, high) = self.conic, self.box_below(ceiling)
        bound = certificate.lower_bound(conic.cost, conic.rows, conic.cones.layout, y, low, high)
        return min(bound + conic.offset, ceiling, self.ceiling)
