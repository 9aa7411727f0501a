"""A fair score: each queue pays its stationary price for its change of level.

At constant prices the slots do not interact, so the mean of their optima, the price bound, limits the settled
utility of every policy. A policy's distance from it is what it gave up in each slot problem, plus what it
wasted at each queue.
"""

from dataclasses import replace

import numpy as np

from cvxsched.arrays import Values
from cvxsched.declaration.trace import slots_of, window
from cvxsched.formulation.coupling import independent_decisions
from cvxsched.model.relaxation import relaxation
from cvxsched.model.system import System
from cvxsched.offline.hindsight.ending import Ending
from cvxsched.offline.ratios import Ratio, mean_denominator, settled_ratio
from cvxsched.offline.stationary.dual import best_slots, margin_of
from cvxsched.online.measures import with_averages
from cvxsched.online.physics import physics, rows_within
from cvxsched.online.run import Run
from cvxsched.online.slot_solver import SlotSolver
from cvxsched.progress import tracked
from cvxsched.settings import SETTINGS

_BATCHES = 5  # few, so that each outlasts what the queues remember
_ROUNDING = 1e-5  # of the price bound's terms: the accuracy of the slot solvers, with room to spare


def settled_utility(run: Run, prices: Values) -> float:
    return Ending.priced(run.system, prices).score(run.system, run)


def settled_batches(run: Run, prices: Values) -> list[float]:
    """The settled utility of equal stretches of a run, for its error. A very short run has none."""
    slots, end = slots_of(run.values), Ending.priced(run.system, prices)
    length, scores = slots // _BATCHES, []
    if length <= 3:
        return []
    for first in range(slots - _BATCHES * length, slots, length):
        last = first + length
        final = run.final if last == slots else {name: run.values[name][last] for name in end.prices}
        scores.append(
            end.score(run.system, replace(run, values=window(run.values, first, last), final=final))
        )
    return scores


class Settlement:
    """The accounts of runs on one trace. `causes` has the decisions of each independent slot problem."""

    def __init__(self, system: System, trace: Values, prices: Values) -> None:
        self._declared, self._prices, self.end = system, prices, Ending.priced(system, prices)
        if system.ratio is None:
            self.price_bound = self._solve(system, trace)
        else:

            def solve(ratio: Ratio) -> tuple[None, float, float]:
                return None, self._solve(ratio.system(system), trace), mean_denominator(system, self._best)

            ratio = settled_ratio(solve, SETTINGS.slot_gap / 10)[1]
            self.price_bound = ratio.from_utility(self._optimum, mean_denominator(system, self._best))
        self._size = abs(self._optimum) + float(np.abs(self._world.utility(self._best)).mean())
        groups = independent_decisions(self._world.system)
        self.causes: dict[str, tuple[str, ...]] = {}
        for group in groups:
            self.causes[_cause(system, group)] = self.causes.get(_cause(system, group), ()) + group

    def _solve(self, declared: System, trace: Values) -> float:
        system, slots = relaxation(declared).system, slots_of(trace)
        solver, step = SlotSolver(system, "auto", relaxed=True), rows_within(system, SETTINGS.block_values)
        blocks = [
            best_slots(system, window(trace, first, first + step), self._prices, solver)
            for first in tracked(range(0, slots, step), "price bound", -(-slots // step))
        ]
        names = [*system.inputs, *system.decisions]
        self._best = {name: np.concatenate([block[name] for block in blocks]) for name in names}
        self._world = physics(system, slots, relaxed=True)
        with np.errstate(all="ignore"):
            each = self._world.priced_utility(self._best, self._prices)
        self._optimum, self.margin = float(each.mean()), margin_of(solver, each)
        return self._optimum

    def _priced(self, values: Values) -> float:
        with np.errstate(all="ignore"):
            return float(self._world.priced_utility(values, self._prices).mean())

    def losses(self, run: Run) -> dict[str, float]:
        """They add up to the price bound less the run's settled utility."""
        system = self._declared
        values = relaxation(system).values(with_averages(system, run.values))
        charges = self.end.charges(system, run)
        found = {
            cause: self._optimum - self._priced(self._best | {name: values[name] for name in group})
            for cause, group in self.causes.items()
        }
        for name, price in self._prices.items():
            paid_for = float(np.sum(price * self._world.drift(name, values).mean(axis=0)))
            if system.averages.get(name) not in system.terms:  # a stand-in equals its average
                found[f"waste at {name}"] = charges.get(name, 0.0) - paid_for
        largest = max(found, key=found.__getitem__)
        for cause, loss in found.items():  # rounding goes to the largest loss, so that the sum stays
            if cause != largest and (-_ROUNDING * self._size <= loss < 1e-12 * self._size):
                found[cause], found[largest] = 0.0, found[largest] + loss
        spent = mean_denominator(system, values) if system.ratio else 1.0
        return {cause: loss / spent if spent > 0 else np.inf for cause, loss in found.items()}


def _cause(system: System, decisions: tuple[str, ...]) -> str:
    """The declared slot problem that chooses just these decisions, or else their names."""
    for name in system.split:
        problem = system.problems.get(name)
        if problem is not None and set(problem.decisions) == set(decisions):
            return f"{problem.description} ({name})" if problem.description else name
    if set(decisions) <= system.stand_ins.keys():
        return f"balance of the averages in {system.stand_ins[decisions[0]]}"
    return "choice of " + ", ".join([name for name in decisions if name in system.decisions] or decisions)
