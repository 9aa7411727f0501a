"""The shadow price of each of a system's constraints, under the names by which it is reported."""

from functools import cached_property

import numpy as np

from cvxsched.arrays import Array
from cvxsched.offline.stationary.dual import Dual
from cvxsched.offline.stationary.pilot import Pilot
from cvxsched.offline.stationary.slopes import Sensitivity, Slopes


class ShadowPrices:
    """A dual that is the slope comes from all the samples, `over_all`. Any other slope is the pilot's."""

    def __init__(self, pilot: Pilot, over_all: Dual | None) -> None:
        model, system = pilot.model, pilot.model.system
        self._mirrors = system.mirrors
        self._parts: dict[str, dict[str, Array]] = {}
        self._over_all: dict[str, Array] = {}
        for name in system.constraints:
            parts = self._parts[name] = {}
            per_slot = model.statement.constraints.get(name, [])
            for k, constraint in enumerate(per_slot):
                single = len(per_slot) == 1 and name not in system.averages.values()
                part = name if single else f"{name} (slot {k + 1})"
                parts[part] = model.extraction.rows(constraint)
                if over_all and f"{name}/{k}" in over_all.constraint_duals:
                    self._over_all[part] = over_all.constraint_duals[f"{name}/{k}"]
            for queue in (queue for queue in model.balances if system.averages.get(queue) == name):
                parts[queue] = model.extraction.rows(model.balances[queue])[None]
                if over_all:
                    opposite = over_all.prices[self._mirrors[queue]] if queue in self._mirrors else 0.0
                    self._over_all[queue] = over_all.prices[queue] - opposite
        self._pilot, self.unit = pilot, 1.0  # what a unit of the solved problem's utility is worth

    @cached_property
    def _sensitivity(self) -> Sensitivity:
        return Sensitivity(self._pilot, self._parts)

    def _dual(self, name: str) -> Slopes:
        return {part: self._over_all.get(part, dual) for part, dual in self._sensitivity.duals(name).items()}

    def _side(self, name: str, side: float) -> Slopes:
        slopes = self._sensitivity.slope(name, side)
        if not self._sensitivity.alike(name, slopes, self._sensitivity.duals(name)):
            return slopes
        return self._dual(name)

    def by_part(self) -> dict[str, Array]:
        """The slopes for loosening. A long-run equality has its slope under the first of its two names."""
        unique, found = self._sensitivity.unique() if self._parts else set(), Slopes()
        for name in self._parts:
            found |= self._dual(name) if name in unique else self._side(name, 1.0)
        found = {part: self.unit * slope for part, slope in found.items()}
        return found | {second: np.zeros_like(found[first]) for first, second in self._mirrors.items()}

    def both_sides(self, name: str) -> tuple[float, float]:
        """The slopes for loosening and for tightening every part of a constraint at once."""
        looser, tighter = (self._side(name, side) for side in (1.0, -1.0))
        if self._sensitivity.alike(name, looser, tighter):
            tighter = looser
        totals = [sum(float(np.sum(slope)) for slope in side.values()) for side in (looser, tighter)]
        return self.unit * totals[0], self.unit * totals[1]
