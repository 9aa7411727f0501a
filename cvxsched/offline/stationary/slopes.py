"""Shadow prices as slopes of the optimum.

A dual value is the slope only where it is unique. Where a limit leaves one value, or repeats another, a
solver returns any of many. So the pilot is solved again with the limit moved a little: the dual there is the
slope on that side.
"""

from collections.abc import Mapping

import numpy as np

from cvxsched.arrays import Array
from cvxsched.conic.proof.certificate import row_sizes
from cvxsched.conic.proof.region import Region
from cvxsched.offline.stationary.pilot import Pilot, moved_pilot

_STEP = 1e-4  # of what the decisions contribute to the limit
_ALIKE = 0.02

Slopes = dict[str, Array]  # by the name of each part of a constraint, with an entry for each of a slot's


class Sensitivity:
    """`parts` has the conic rows of each part of each constraint, with a leading axis of samples."""

    def __init__(self, pilot: Pilot, parts: Mapping[str, Mapping[str, Array]]) -> None:
        self._pilot, self._parts, self._conic = pilot, parts, pilot.search.conic
        self._slopes_only = (*self._conic.rows[:3], np.zeros(len(self._conic.shift)))
        self._used = row_sizes(self._slopes_only, np.abs(pilot.guess.x))
        self._extents: dict[str, Array] = {}
        self._found: dict[tuple[str, float], Slopes] = {}

    def duals(self, name: str, y: Array | None = None) -> Slopes:
        y, equalities = self._pilot.guess.y if y is None else y, self._conic.cones.zero
        totals = {part: y[rows].sum(axis=0) for part, rows in self._parts[name].items()}
        return {
            part: total if self._parts[name][part].flat[0] < equalities else np.maximum(total, 0.0)
            for part, total in totals.items()
        }

    def alike(self, name: str, one: Slopes, other: Slopes) -> bool:
        """Within 2%, or both too small to move the optimum."""
        steps = self._steps(name)
        a, b = (
            sum(float(np.sum(np.abs(side[part]) * steps[part])) for part in steps) for side in (one, other)
        )
        apart = sum(float(np.sum(np.abs(one[part] - other[part]) * steps[part])) for part in steps)
        return bool(np.isfinite(apart)) and apart <= _ALIKE * max(a, b) + 1e-5 * _STEP * self._pilot.size

    def unique(self) -> set[str]:
        """The constraints whose duals stay as they are when all are loosened, each by its own amount."""
        random, steps = np.random.default_rng(0), dict[tuple[str, str], Array]()
        for name in self._parts:
            steps |= {(name, part): step * random.uniform(0.5, 1) for part, step in self._steps(name).items()}
        moved = self._solved(steps)
        return {
            name
            for name in self._parts
            if moved
            and self._in_use(name)
            and self.alike(name, self.duals(name), self.duals(name, moved.guess.y))
        }

    def slope(self, name: str, side: float) -> Slopes:
        """For raising the limit's right side (+1) or lowering it (-1). Infinite where that is infeasible."""
        if (name, side) not in self._found:
            self._found[name, side] = self._slope(name, side)
        return self._found[name, side]

    def _slope(self, name: str, side: float) -> Slopes:
        steps, base, last = self._steps(name), self._pilot, None
        for attempt in range(8):
            if moved := self._solved({(name, part): side * step for part, step in steps.items()}):
                slopes = self.duals(name, moved.guess.y)
                predicted = side * sum(float(np.sum(slopes[part] * step)) for part, step in steps.items())
                gained = moved.value - base.value
                noise = (3 * (moved.distance + base.distance) + 1e-9) * max(base.size, moved.size)
                if abs(gained - predicted) <= _ALIKE * abs(gained):
                    return slopes
                if abs(gained - predicted) <= noise:
                    # A slope that still grows as the step shrinks, like that of a root at 0, has no limit.
                    steep = last is not None and abs(last) < 30 * abs(predicted) and abs(last) > 0
                    return {
                        part: np.where(steep & (s != 0), np.inf * np.sign(s + (s == 0)), s)
                        for part, s in slopes.items()
                    }
                last = predicted
            elif attempt >= 2:
                break
            steps = {part: step / 100 for part, step in steps.items()}
        return {
            part: np.full(step.shape, -side * np.inf if moved is None else np.nan)
            for part, step in steps.items()
        }

    def _in_use(self, name: str) -> bool:
        extent = self._extent(name)
        return all(
            self._used[rows].mean() > 1e-7 * extent[rows].mean() for rows in self._parts[name].values()
        )

    def _extent(self, name: str) -> Array:
        """What the decisions could contribute to each row without this constraint."""
        if name not in self._extents:
            own = np.concatenate([rows.ravel() for rows in self._parts[name].values()])
            self._extents[name] = row_sizes(self._slopes_only, Region(self._conic.without_rows(own)).extent)
        return self._extents[name]

    def _steps(self, name: str) -> Slopes:
        sizes = self._used if self._in_use(name) else self._extent(name)
        means = {part: sizes[rows].mean(axis=0) for part, rows in self._parts[name].items()}
        return {part: _STEP * np.maximum(mean, 1e-3 * mean.max()) for part, mean in means.items()}

    def _solved(self, steps: Mapping[tuple[str, str], Array]) -> Pilot | None:
        shift, pilot = self._conic.shift.copy(), self._pilot
        for (name, part), step in steps.items():
            shift[self._parts[name][part]] += step
        return moved_pilot(pilot, shift)
