"""What a generic policy remembers in order to keep age limits: the latest inflows of each such queue."""

from collections import deque

import numpy as np

from cvxsched.arrays import Array, Values, row_most
from cvxsched.formulation.horizon import still_young
from cvxsched.model.system import System
from cvxsched.online.physics import initial_state, physics
from cvxsched.solving.feasibility import TOLERANCE


class Ages:
    def __init__(self, system: System, runs: int) -> None:
        self._system, self._runs = system, runs
        self.limits = {name: q.max_age for name, q in system.queues.items() if q.max_age is not None}
        start = initial_state(system)
        self._inflows = {
            name: deque([np.repeat(start[name][None], runs, axis=0)], most)
            for name, most in self.limits.items()
        }
        self.executed: deque[Values] = deque(maxlen=max(self.limits.values(), default=0))  # not yet counted

    def young(self, slots: int) -> dict[str, Array]:
        """For each queue, coming slot and run: how much of what has arrived may wait beyond that slot."""
        while self.executed:
            values = self.executed.popleft()
            for name, inflows in self._inflows.items():
                inflows.append(physics(self._system, self._runs).inflow[name](values))
        return {
            name: still_young(np.array(self._inflows[name]), age, slots) for name, age in self.limits.items()
        }

    def overdue(self, case: Values, decided: Values) -> tuple[Array, dict[str, Array]]:
        """The runs in which these decisions would leave data too old, and the decisions as executed."""
        world, values, late = physics(self._system, self._runs), dict(case), np.zeros(self._runs, dtype=bool)
        with np.errstate(all="ignore"):
            world.enforce(values, world.offer(values, decided))
        for name, young in self.young(1).items():
            late |= row_most(case[name] * (1 - TOLERANCE / 10) - world.outflow[name](values) - young[0]) > 0
        return np.flatnonzero(late), {name: np.array(values[name]) for name in self._system.decisions}
