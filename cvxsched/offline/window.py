"""Hindsight on one window of slots that a single conic problem can hold."""

import time
from dataclasses import dataclass

import numpy as np

from cvxsched.arrays import Array, Values
from cvxsched.conic.proving import solve_until_proven
from cvxsched.conic.search import Answer, Search
from cvxsched.modeling.system import System
from cvxsched.modeling.trace import slots_of
from cvxsched.offline.ending import Ending
from cvxsched.offline.models import Horizon
from cvxsched.online.loop import close_loop
from cvxsched.online.run import Run, run_from

_SCHEDULE_ACCURACY = 1e-10  # residuals add up over the slots of a replay
_EASING = 1e-6


@dataclass(frozen=True)
class Effort:
    tolerance: float  # of the interval, relative
    deadline: float

    @property
    def left(self) -> float:
        return self.deadline - time.monotonic()

    def met(self, lower: float, upper: float, negligible: float = 0.0) -> bool:
        return upper - lower <= self.tolerance * max(abs(lower), abs(upper), negligible) < np.inf


def replay(system: System, inputs: Values, decisions: Values, start: Values | None = None) -> Run:
    """A schedule through the exact simulator."""
    rows = iter(range(slots_of(inputs)))

    def decide(seen: Values, previous: Values | None) -> Values:
        slot = next(rows)
        return {name: decisions[name][slot : slot + 1] for name in system.decisions}

    batch = {name: inputs[name][:, None] for name in system.inputs}
    record = close_loop(system, batch, decide, lambda _: {}, "replaying", start, replaying=True)
    return run_from(system, "hindsight", record, 0)


class Window:
    """Keeps the best replayed schedule, and the best proven bound, over several conic solves."""

    def __init__(
        self, system: System, inputs: Values, start: Values, end: Ending, recent: Values, reference: Values
    ) -> None:
        """`reference` is a run over the same slots; it gives scales, and the values of binary decisions."""
        self._system, self._inputs, self._start = system, inputs, start
        self._end, self._reference = end, reference
        self.model = Horizon(system, inputs, start, end, recent)
        self.schedule: Run | None = None
        self.lower, self.upper = -np.inf, np.inf
        self.size = self.negligible = 0.0  # of the objective's terms, and below which it counts as zero
        self.infeasible = False
        self.ray: Array | None = None

    def offer(self, decisions: Values) -> bool:
        """Keep a schedule if its replay is feasible and better. Returns whether it was feasible."""
        run = replay(self._system, self._inputs, decisions, self._start)
        feasible = self._end.reached_by(self._system, run)
        if feasible and (score := self._end.score(self._system, run)) > self.lower:
            self.schedule, self.lower = run, score
        return feasible

    def solve(self, effort: Effort, bound: bool = True) -> None:
        """Binary decisions are relaxed for the bound, and kept as the reference's for the schedule."""
        binary = {name: self._reference[name] for name, d in self._system.decisions.items() if d.binary}
        search = self.model.search(self._reference, binary)
        self._refine(search, effort, schedules=True, bounds=not binary)
        if binary and bound:
            search = self.model.search(self._reference)
            self._refine(search, effort, schedules=False, bounds=True)
        self.infeasible, self.ray = search.answer.infeasible, search.answer.y

    def _eased(self, decisions: Values) -> Values:
        """Doing a little less of everything often makes up a rounding error in a battery's end."""
        return {
            name: decisions[name] - (0 if d.binary else _EASING) * (decisions[name] - d.resting_value)
            for name, d in self._system.decisions.items()
        }

    def _refine(self, search: Search, effort: Effort, schedules: bool, bounds: bool) -> None:
        def done(answer: Answer) -> bool:
            if search.last is None:
                return False
            x = np.clip(search.last[0], search.low, search.high)
            claimed = -float(search.conic.cost @ x) - search.conic.offset
            upper = min(-answer.bound, self.upper)
            if schedules and not self.offer(decisions := self.model.decisions(x)):
                self.offer(self._eased(decisions))
            self.size, self.negligible = search.size_of(answer.size), search.negligible()
            # A relaxation needs no more accuracy than a tenth of the gap that it leaves anyway.
            rough = not schedules and upper - claimed <= 0.1 * (claimed - self.lower) < np.inf
            return rough or effort.met(self.lower if schedules else claimed, upper, self.negligible)

        # With no limit on its end, a replay that drifts a little stays feasible.
        accuracy = _SCHEDULE_ACCURACY if schedules and self._end.limits else min(1e-7, effort.tolerance / 1e3)
        answer = solve_until_proven(search, done, accuracy, many_slots=True, deadline=effort.deadline)
        if bounds and not answer.infeasible:
            self.upper = min(self.upper, -answer.bound)
