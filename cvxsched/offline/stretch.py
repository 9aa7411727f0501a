"""Hindsight on one stretch of slots that a single conic problem can hold."""

import time
from dataclasses import dataclass

import numpy as np

from cvxsched.arrays import Array, Values
from cvxsched.conic.checked import Search
from cvxsched.modeling.system import System
from cvxsched.offline.models import Horizon
from cvxsched.offline.schedule import reaches, replay
from cvxsched.online.measures import mean_utility
from cvxsched.online.run import Run

_SCHEDULE_ACCURACY = 1e-10  # residuals add up over the slots of a replay
_EASING = 1e-6


@dataclass(frozen=True)
class Effort:
    tolerance: float  # of the interval, relative
    deadline: float

    @property
    def left(self) -> float:
        return self.deadline - time.monotonic()

    def met(self, lower: float, upper: float) -> bool:
        return upper - lower <= self.tolerance * max(abs(lower), abs(upper)) < np.inf


class Stretch:
    """Keeps the best replayed schedule, and the best proven bound, over several conic solves."""

    def __init__(
        self, system: System, inputs: Values, start: Values, end: Values, recent: Values, reference: Values
    ) -> None:
        """`reference` is a run over the same slots; it gives scales, and the values of binary decisions."""
        self._system, self._inputs, self._start, self._end, self._reference = (
            system,
            inputs,
            start,
            end,
            reference,
        )
        self.model = Horizon(system, inputs, start, end, recent)
        self.schedule: Run | None = None
        self.lower, self.upper = -np.inf, np.inf
        self.infeasible = False
        self.ray: Array | None = None

    def offer(self, decisions: Values) -> bool:
        """Keep a schedule if its replay is feasible and better. Returns whether it was feasible."""
        run = replay(self._system, self._inputs, decisions, self._start)
        feasible = reaches(self._system, run, self._end)
        if feasible and (utility := mean_utility(self._system, run.values)) > self.lower:
            self.schedule, self.lower = run, utility
        return feasible

    def solve(self, effort: Effort, bound: bool = True) -> None:
        """Binary decisions are relaxed for the bound, and kept as the reference's for the schedule."""
        binary = {name: self._reference[name] for name, d in self._system.decisions.items() if d.binary}
        search = self.model.search(self._reference, binary)
        self._refine(search, effort, schedules=True)
        if binary and bound:
            search = self.model.search(self._reference)
            self._refine(search, effort, schedules=False)
        self.upper, self.infeasible, self.ray = (
            -search.answer.bound,
            search.answer.infeasible,
            search.answer.y,
        )

    def _eased(self, decisions: Values) -> Values:
        """Doing a little less of everything often makes up a rounding error in a battery's end."""
        return {
            name: decisions[name] * (1 if decision.binary else 1 - _EASING)
            for name, decision in self._system.decisions.items()
        }

    def _refine(self, search: Search, effort: Effort, schedules: bool) -> None:
        for x, _ in search.iterate(_SCHEDULE_ACCURACY if schedules else 1e-7, effort.deadline):
            claimed, upper = -float(search.conic.cost @ x) - search.conic.offset, -search.answer.bound
            if schedules and not self.offer(decisions := self.model.decisions(x)):
                self.offer(self._eased(decisions))
            # A relaxation needs no more accuracy than a tenth of the gap that it leaves anyway.
            rough = not schedules and upper - claimed <= 0.1 * (claimed - self.lower) < np.inf
            if rough or effort.met(self.lower if schedules else claimed, upper):
                return
