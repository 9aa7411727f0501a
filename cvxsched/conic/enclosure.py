"""Bound the variables whose limits are missing or loose, where intervals alone cannot.

Draw a trial box around the best point. The points that are about as good form a convex set. If that set meets
the box, and is proven not to touch a trial side, then all of it lies inside.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from cvxsched.arrays import Array
from cvxsched.conic.form import Conic
from cvxsched.conic.proof import box
from cvxsched.conic.proof.region import Region
from cvxsched.conic.search import Answer, Budget, Search, Strategy
from cvxsched.conic.transforms.scaling import Scaling

_MOST_SIDES = 1000  # each takes a solve
_ROOM = (
    1e3  # the trial box over the sizes of the variables, and the objective over what "about as good" allows
)


@dataclass(frozen=True)
class Enclose:
    """An attempt. `pushing` is the strategy that pushes one variable toward one side."""

    pushing: Strategy

    def __call__(self, search: Search) -> Iterator[None]:
        conic, region = search.conic, search.region
        if region.guess is None or search.best_known is None:
            return
        point, value = search.best_known
        ceiling = value + max(float(np.abs(conic.cost) @ np.abs(point)) / _ROOM, search.least_size)
        radius = _ROOM * np.maximum(np.abs(point), region.typical)
        so_far = search.narrowed
        if np.all(so_far.high - so_far.low <= 2 * radius):
            return
        near = region.below(ceiling)
        sides = [(1.0, int(j)) for j in np.flatnonzero(near.low < point - radius)]
        sides += [(-1.0, int(j)) for j in np.flatnonzero(near.high > point + radius)]
        if not 0 < len(sides) <= _MOST_SIDES:
            return
        trial = np.maximum(near.low, point - radius), np.minimum(near.high, point + radius)
        as_good = conic.with_inequalities(-conic.cost[None], np.array([ceiling - conic.offset]))
        if self._keeps_off(as_good, sides, point, radius, trial, search.deadline):
            search.narrow(Region(conic, trial, region.guess, min(ceiling, so_far.ceiling)))
            yield

    def _keeps_off(
        self,
        conic: Conic,
        sides: list[tuple[float, int]],
        point: Array,
        radius: Array,
        trial: tuple[Array, Array],
        deadline: float,
    ) -> bool:
        """Push each variable toward its lower (1) or upper (-1) side, and shrink `trial` in place."""
        met = False  # whether the set is known to meet the box
        for sign, j in sides:
            if not box.tighten(conic.rows, conic.cones.layout, *trial):
                return False
            side, clear = trial[sign < 0], sign * point[j] - 0.9 * radius[j]
            if met and sign * side[j] > clear:
                continue

            def cleared(answer: Answer, clear: float = clear, met: bool = met) -> bool:
                return answer.bound > clear and (met or answer.feasible)

            pushed = replace(conic, cost=sign * (np.arange(len(point)) == j), offset=0.0)
            region = Region(pushed, trial, radius / _ROOM)
            push = Search(region, self.pushing, start=Scaling(region.typical))
            answer = push.run(cleared, Budget(deadline=deadline))
            if answer.infeasible or not cleared(answer):
                return False
            met, side[j] = True, sign * min(answer.bound, sign * point[j])
        return True
