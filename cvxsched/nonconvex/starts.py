"""Where local searches start: the best of many points that cost next to nothing to try."""

from collections.abc import Iterator
from itertools import chain, zip_longest

import numpy as np

from cvxsched.arrays import Array
from cvxsched.nonconvex.layers import Layers

_POINTS, _VALUES = 2000, 500_000  # the most that are tried at once, and the most columns in all


class Screening:
    """Of points within a box of the variables. One without limits is tried around its `guess` at a size."""

    def __init__(self, layers: Layers, box: Array, guess: Array, rng: np.random.Generator) -> None:
        count = int(np.clip(_VALUES // layers.width, 30, _POINTS))
        variables = _scattered(box, guess, count, rng)
        variables[layers.whole] = np.rint(variables[layers.whole])
        self._variables, self._points = layers.variables, layers.at(variables)
        # The median size of each column where it is not zero, which a few wild points do not move.
        sizes = np.sort(np.nan_to_num(np.abs(self._points[:, :201]), nan=0.0, posinf=0.0), axis=1)
        middle = sizes.shape[1] - 1 - np.count_nonzero(sizes, axis=1) // 2
        self.typical = np.where(sizes[:, -1] > 0, sizes[np.arange(layers.width), middle], 1.0)
        defined = np.flatnonzero(np.isfinite(self._points).all(axis=0))
        objective = self._points[layers.objective, defined]
        broken = (1 / self.typical) @ layers.excess(self._points)[:, defined]
        self.feasible = self._points[:, defined[broken == 0][np.argsort(objective[broken == 0])]].T
        # Where few points are feasible, the best of those says little.
        merit = objective / self.typical[layers.objective] + broken
        self._promising = self._points[:, defined[np.argsort(merit)]].T

    def starts(self) -> Iterator[Array]:
        """The best first, and none close to an earlier one."""
        taken, typical = list[Array](), self.typical[: self._variables]
        for point in chain.from_iterable(zip_longest(self.feasible, self._promising)):
            if point is None:
                continue
            x = point[: self._variables]
            if not taken or (np.abs(taken - x) / typical).max(axis=1).min() > 0.2:
                taken.append(x)
                yield x


def _scattered(box: Array, guess: Array, count: int, rng: np.random.Generator) -> Array:
    """In turn: anywhere, a corner, and close to zero or to the end that is nearest to it."""
    shape, (low, high) = (box.shape[1], count), box[:, :, None]
    home = np.clip(0.0, low, high)
    far = 10 ** rng.uniform(-1, 1.5, count) * np.maximum(guess[:, None], np.abs(home))
    low, high = np.where(np.isfinite(low), low, home - far), np.where(np.isfinite(high), high, home + far)
    anywhere = low + (high - low) * rng.random(shape)
    corners = np.where(rng.random(shape) < rng.random(count) ** 2, high, low)
    close = home + (anywhere - home) * 10 ** (-6 * rng.random(count) ** 2 * rng.random(shape))
    kind = np.arange(count) % 4
    return np.clip(np.where(kind == 0, anywhere, np.where(kind == 2, close, corners)), low, high)
