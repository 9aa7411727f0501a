"""The two offline problems in conic form, with the data as constants. Both maximise the mean utility."""

import math
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from cvxsched.arrays import Array, Values
from cvxsched.conic.checked import Search
from cvxsched.conic.form import EXPONENTIAL, Extraction
from cvxsched.errors import InfeasibleError
from cvxsched.modeling.diagnosis import infeasibility
from cvxsched.modeling.statement import Constraints, Statement
from cvxsched.modeling.system import System
from cvxsched.modeling.trace import TRAINING, draw, slots_of


class OfflineModel:
    """Binary decisions are relaxed. `timeless` names the constraints that have no axis of slots."""

    def __init__(self, system: System, inputs: Values) -> None:
        self.system, self.slots = system, slots_of(inputs)
        constants = {name: cp.Constant(values) for name, values in inputs.items()}
        self.statement = Statement(system, self.slots, constants, offline=True)
        self.constraints: Constraints = self.statement.ranges | self.statement.constraints
        self.timeless: list[str] = []
        self.level_columns: dict[str, Array] = {}

    def _compile(self, extra: Any = 0.0) -> None:
        utility = sum(cp.sum(term) / term.size for term in self.statement.terms.values())
        stated = [constraint for group in self.constraints.values() for constraint in group]
        self.extraction = Extraction(cp.Problem(cp.Minimize(-(utility + extra)), stated))
        self.conic = self.extraction.conic
        self.columns = {
            name: self.extraction.columns(self.statement.quantities[name]) for name in self.system.decisions
        }

    def _mean_strain(self, queue: str) -> Any:
        return cp.sum(self.statement.strain(queue), axis=0) / self.slots

    def _balance(self, queue: str, allowance: Array, exact: bool = False) -> None:
        name = (
            queue if queue in self.system.averages and queue not in self.constraints else f"{queue} balance"
        )
        strain = self._mean_strain(queue)
        self.constraints[name] = [strain == allowance if exact else strain <= allowance]
        self.timeless.append(name)

    def search(self, typical: Values, fixed: Values | None = None, keep_fixed: bool = False) -> Search:
        """Variables are scaled by what a `typical` run used, which is often far below what they can reach."""
        low, high = np.full(len(self.conic.cost), -np.inf), np.full(len(self.conic.cost), np.inf)
        for name, values in (fixed or {}).items():
            low[self.columns[name]] = high[self.columns[name]] = np.rint(values)
        search = Search(self.conic, (low, high), keep_fixed)
        search.scale = search.natural.copy()
        for name, columns in (self.columns | self.level_columns).items():
            if name in typical:
                usual = np.abs(typical[name]).mean(axis=0)
                usual = np.maximum(usual, 0.03 * usual.mean())
                # A run that all but ignores a decision says nothing about its size.
                usual = np.where(usual > 1e-7 * np.median(search.scale[columns], axis=0), usual, np.inf)
                search.scale[columns] = np.minimum(search.scale[columns], usual)
        return search

    def decisions(self, x: Array) -> dict[str, Array]:
        return {name: np.broadcast_to(x[c], (self.slots, *c.shape[1:])) for name, c in self.columns.items()}

    def infeasible(
        self, problem: str, ray: Array | None, first_slot: int = 0, row_word: str = "slot"
    ) -> InfeasibleError:
        rows = {name: [self.extraction.rows(c) for c in group] for name, group in self.constraints.items()}
        return infeasibility(problem, self.conic, rows, ray, first_slot, self.timeless, row_word)


class Averaged(OfflineModel):
    """Queues as balances of averages: mean strain <= `allowance`, or for data with `exact`, equal to it.

    With `prices`, strain is paid for instead.
    """

    def __init__(
        self,
        system: System,
        inputs: Values,
        allowance: Values | None = None,
        prices: Values | None = None,
        exact: bool = False,
    ) -> None:
        super().__init__(system, inputs)
        queues = self.statement.queues
        self.exact = {name for name, queue in queues.items() if exact and queue.kind == "data"}
        self.constraints |= self.statement.queue_limits(None)
        if prices is not None:
            self._compile(-sum(cp.sum(cp.multiply(prices[name], self._mean_strain(name))) for name in queues))
            return
        self.allowance = {name: (allowance or {}).get(name, np.zeros(system.shapes[name])) for name in queues}
        for name in queues:
            self._balance(name, self.allowance[name], name in self.exact)
        self._compile()
        self.balance_rows = {
            queue: self.extraction.rows(self.constraints[name][0])
            for queue, name in zip(queues, self.timeless, strict=True)
        }


class Horizon(OfflineModel):
    """Queues as exact dynamics, from the levels `start` to levels no worse than `end`.

    For a virtual queue, `end` is the total strain allowed. `recent` holds, for a queue with an age limit, its
    inflow in the slots before the start.
    """

    def __init__(self, system: System, inputs: Values, start: Values, end: Values, recent: Values) -> None:
        super().__init__(system, inputs)
        self.levels, dynamics = self.statement.dynamics(start)
        self.constraints |= dynamics
        for name, queue in self.statement.queues.items():
            if queue.kind == "virtual":
                self._balance(name, end[name] / self.slots)
                continue
            level = self.levels[name]
            self.constraints[f"{name} at the end"] = [queue.sign * level[-1] <= queue.sign * end[name]]
            self.timeless.append(f"{name} at the end")
            if queue.max_age is not None:
                self.constraints[f"{name} age"] = [self._fresh(name, queue.max_age, level[:-1], recent[name])]
        self._compile()
        self.level_columns = {name: self.extraction.columns(level) for name, level in self.levels.items()}

    def _fresh(self, name: str, max_age: int, level: Any, recent: Array) -> Any:
        """What stays after a slot's outflow arrived in the `max_age - 1` slots before it."""
        ages = range(1, min(max_age, self.slots))
        older = np.zeros(level.shape)
        for slot in range(min(max_age - 1, self.slots)):
            older[slot] = recent[max(len(recent) - (max_age - 1 - slot), 0) :].sum(axis=0)
        if not ages:
            return level - self.statement.outflow(name) <= older
        window = sp.diags_array([1.0] * len(ages), offsets=[-age for age in ages], shape=(self.slots,) * 2)
        return level - self.statement.outflow(name) <= older + window @ self.statement.inflow(name)


def slots_within(system: System, rows: int) -> int:
    """How many slots give a solver about this many rows, each logarithm counted as its nine."""

    def rows_a_slot() -> float:
        conic = Averaged(system, draw(system, 8, 0, TRAINING)).conic
        levels = sum(math.prod(system.shapes[name]) for name in system.queues)
        return (len(conic.shift) + 6 * conic.cones.count(EXPONENTIAL)) / 8 + 3 * levels

    return max(1, int(rows / system.cached("rows a slot", rows_a_slot)))
