"""An attempt that follows one central path, and pauses wherever its iterates are proven more accurate."""

import time
from collections.abc import Generator, Iterator
from dataclasses import dataclass

import numpy as np

from cvxsched.conic.attempts import Focus, at_last_answer
from cvxsched.conic.form import SEMIDEFINITE
from cvxsched.conic.search import Iterate, Search
from cvxsched.conic.solvers.interior.path import iterates
from cvxsched.conic.transforms.scaling import Presolve, Scaling, rescale

NAME = "interior"
_STRIDE = 30.0  # from one pause to the next; and from a solver's accuracy to the gap that it usually proves
_PATIENCE = 8  # iterates that should have been accurate enough, and were no better than an earlier one
_NEAR = 1e-2  # from here on, an iterate's angles are good centres for another solver
_OUTGROWN = 1e3


def if_outgrown(search: Search) -> Scaling | None:
    """The sizes may come from a run that starved what the optimum feeds."""
    last = search.answer.last
    if last is None or np.all(np.abs(last.x) <= _OUTGROWN * search.scaling.sizes):
        return None
    return at_last_answer(1.0)(search)


@dataclass(frozen=True)
class FollowPath:
    """With `for_schedule`, even violations that cost nothing are worked off, as a replay would meet them."""

    focus: Focus
    for_schedule: bool = False

    def __call__(self, search: Search) -> Iterator[None]:
        scaling = self.focus(search)
        if scaling is None or search.conic.cones.count(SEMIDEFINITE):
            return
        search.scaling = scaling
        closest = yield from self._pauses(search, scaling)
        best, last = search.answer.best, search.answer.last
        if best is not None and best.feasible and best is not last:
            search.judge(best)  # the most accurate iterate need not be the best feasible one
            yield
        near = at_last_answer(1.0)(search)
        if near is not None and closest <= _NEAR:
            search.scaling = Scaling(scaling.sizes, near.centres)

    def _pauses(self, search: Search, scaling: Scaling) -> Generator[None, None, float]:
        """Returns the least gap that an iterate reached."""
        region, sizes, presolve = search.region, scaling.sizes, Presolve.NONE
        if not search.every_price:
            sizes, presolve = np.where(region.pinned, 0.0, sizes), Presolve.INACTIVE
        scaled = rescale(
            search.conic, region.low, region.high, Scaling(sizes, scaling.centres), presolve, for_path=True
        )
        if not (len(scaled.conic.cost) and len(scaled.conic.shift)):
            return np.inf
        wanted, closest, stale, violation = _STRIDE * search.accuracy, np.inf, 0, np.inf
        step, unreported = None, None
        for step in iterates(scaled.conic):
            size = np.abs(scaled.conic.cost) @ np.abs(step.x) + search.least_size / scaled.cost_scale
            if step.gap <= 3 * wanted * size:
                guess = search.measured(*scaled.invert(step.x, step.y), NAME)
                distance, best = self._distance(search, guess), search.answer.best or guess
                progress = distance < 0.9 * closest or best.violation < violation / 2
                stale, violation = 0 if progress else stale + 1, best.violation
                if distance < closest:
                    closest, unreported = distance, guess
                if closest <= wanted:
                    wanted, unreported = closest / _STRIDE, None
                    yield
            if time.monotonic() >= search.deadline or search.answer.infeasible or stale >= _PATIENCE:
                break
        if step is not None and closest == np.inf:
            unreported = search.measured(*scaled.invert(step.x, step.y), NAME)
        if unreported is not None:
            search.judge(unreported)
            yield
        return closest

    def _distance(self, search: Search, guess: Iterate) -> float:
        gap = search.judge(guess).relative
        return max(gap, _STRIDE * guess.violation) if self.for_schedule else gap
