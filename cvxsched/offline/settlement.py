"""A fair score: each queue pays its stationary price for its change of level.

At constant prices the slots do not interact, so the mean of their optima, the price bound, limits the settled
utility of every policy. A policy's distance from it is what it gave up in each slot problem, plus what it
wasted at each queue.
"""

import numpy as np

from cvxsched.arrays import Values
from cvxsched.modeling.coupling import independent_decisions
from cvxsched.modeling.system import System
from cvxsched.modeling.trace import slots_of, window
from cvxsched.offline.dual import BLOCK, best_slots
from cvxsched.offline.ending import Ending
from cvxsched.online.measures import with_averages
from cvxsched.online.physics import physics, rows_within
from cvxsched.online.run import Run
from cvxsched.online.slot_solver import SlotSolver
from cvxsched.progress import tracked

_ROUNDING = 1e-5  # of the price bound's terms: the accuracy of the slot solvers, with room to spare


def settled_utility(run: Run, prices: Values) -> float:
    return Ending.priced(run.system, prices).score(run.system, run)


class Settlement:
    """The accounts of runs on one trace. `causes` has the decisions of each independent slot problem."""

    def __init__(self, system: System, trace: Values, prices: Values) -> None:
        self._system, self._prices, self.end = system, prices, Ending.priced(system, prices)
        slots, step = slots_of(trace), rows_within(system, BLOCK)
        solver, firsts = SlotSolver(system, "auto", relaxed=True), range(0, slots, step)
        blocks = [
            best_slots(system, window(trace, first, first + step), prices, solver)
            for first in tracked(firsts, "price bound", len(firsts))
        ]
        names = [*system.inputs, *system.decisions]
        self._best = {name: np.concatenate([block[name] for block in blocks]) for name in names}
        self._world = physics(system, slots, relaxed=True)
        self.price_bound = self._priced(self._best)
        self._size = abs(self.price_bound) + float(np.abs(self._world.utility(self._best)).mean())
        self.causes = {_cause(system, group): group for group in independent_decisions(system)}

    def _priced(self, values: Values) -> float:
        with np.errstate(all="ignore"):
            return float(self._world.priced_utility(values, self._prices).mean())

    def losses(self, run: Run) -> dict[str, float]:
        """They add up to the price bound less the run's settled utility."""
        values, charges = with_averages(self._system, run.values), self.end.charges(self._system, run)
        found = {
            cause: self.price_bound - self._priced(self._best | {name: values[name] for name in group})
            for cause, group in self.causes.items()
        }
        for name, price in self._prices.items():
            paid_for = float(np.sum(price * self._world.drift(name, values).mean(axis=0)))
            found[f"waste at {name}"] = charges.get(name, 0.0) - paid_for
        largest = max(found, key=found.__getitem__)
        for cause, loss in found.items():  # rounding goes to the largest loss, so that the sum stays
            if cause != largest and (-_ROUNDING * self._size <= loss < 1e-12 * self._size):
                found[cause], found[largest] = 0.0, found[largest] + loss
        return found


def _cause(system: System, decisions: tuple[str, ...]) -> str:
    """The declared slot problem that chooses just these decisions, or else their names."""
    for name in system.split:
        problem = system.problems.get(name)
        if problem is not None and set(problem.decisions) == set(decisions):
            return f"{problem.description} ({name})" if problem.description else name
    return "choice of " + ", ".join(decisions)
