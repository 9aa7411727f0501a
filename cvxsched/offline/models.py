"""The two offline problems in conic form, with the data as constants. Both maximise the mean utility."""

from collections.abc import Collection
from typing import Any

import cvxpy as cp
import numpy as np

from cvxsched.arrays import Array, Values
from cvxsched.conic.extraction import Extraction
from cvxsched.conic.form import Conic
from cvxsched.conic.proof.box import unlimited
from cvxsched.conic.proof.certificate import row_sizes
from cvxsched.conic.proof.region import Region
from cvxsched.conic.search import Search
from cvxsched.conic.strategy import is_small, over_many_slots
from cvxsched.conic.transforms.scaling import Scaling
from cvxsched.declaration.trace import slots_of
from cvxsched.errors import InfeasibleError
from cvxsched.formulation.ages import still_young, within_age
from cvxsched.formulation.horizon import Horizon
from cvxsched.formulation.probe import unchanged
from cvxsched.formulation.statement import Constraints, Statement
from cvxsched.model.system import System
from cvxsched.offline.hindsight.ending import Ending
from cvxsched.online.advice import advised
from cvxsched.solving.conflict import infeasibility
from cvxsched.solving.elastic import with_slacks


class OfflineModel:
    """Binary decisions are relaxed. `timeless` names the constraints that have no axis of slots."""

    def __init__(self, statement: Statement, inputs: Values) -> None:
        self.system: System = unchanged(statement.system)
        self.statement, self.inputs, self.slots = statement, inputs, statement.rows
        online_only = {f"{name} range" for name in self.system.stand_ins}
        stated = statement.ranges | statement.slot_limits
        self.constraints: Constraints = {name: c for name, c in stated.items() if name not in online_only}
        self.timeless: list[str] = []
        self.balances: dict[str, Any] = {}  # by queue
        self.level_columns: dict[str, Array] = {}

    def _compile(self, extra: Any = 0.0) -> None:
        utility = sum(cp.sum(term) / term.size for term in self.statement.terms.values())
        stated = [constraint for group in self.constraints.values() for constraint in group]
        self.extraction = Extraction(cp.Problem(cp.Minimize(-(utility + extra)), stated))
        self.conic = self.extraction.conic
        self.columns = {
            name: self.extraction.columns(self.statement.quantities[name]) for name in self.system.decisions
        }

    def _mean_drift(self, queue: str) -> Any:
        return cp.sum(self.statement.drift(queue), axis=0) / self.slots

    @property
    def is_small(self) -> bool:
        return is_small(self.conic)

    def _balance(self, allowance: Values, exact: Collection[str] = ()) -> None:
        """Limit each queue's mean drift. The two sides of a long-run equality make one constraint."""
        mirrors = {
            first: second
            for first, second in self.system.mirrors.items()
            if first in allowance and not np.any(allowance[first] + allowance[second])
        }
        for queue, limit in allowance.items():
            if queue not in mirrors.values():
                name = (
                    queue
                    if queue in self.system.averages and queue not in self.constraints
                    else f"{queue} balance"
                )
                drift = self._mean_drift(queue)
                if self.system.queues[queue].loses_data:  # no more can leave than came
                    self.balances[queue] = drift >= limit
                else:
                    self.balances[queue] = (
                        drift == limit if queue in exact or queue in mirrors else drift <= limit
                    )
                self.constraints[name] = [self.balances[queue]]
                self.timeless.append(name)

    def _region(self, conic: Conic, fixed: Values) -> Region:
        low, high = unlimited(len(conic.cost))
        for name, values in fixed.items():
            columns = self.columns[name]
            low[columns] = high[columns] = np.rint(values) if self.system.decisions[name].binary else values
        return Region(conic, (low, high))

    def sizes(self, region: Region, run: Values) -> Array:
        """Variables are scaled by what a run used, which is often far below what they can reach."""
        cost = region.conic.cost
        # An epigraph's extent is what all slots could give it. Its size is that of one slot's.
        ends = [np.where(np.isfinite(end), np.abs(end), 0.0) for end in (region.low, region.high)]
        one_slot = np.maximum(np.maximum(*ends), region.extent / max(np.count_nonzero(cost), 1))
        sizes = np.where(~np.isfinite(region.high - region.low) & (cost != 0), one_slot, region.extent)
        for name, columns in (self.columns | self.level_columns).items():
            if name in run:
                used = np.abs(run[name]).mean(axis=0)
                used = np.maximum(used, 0.03 * used.mean())
                # A run that all but ignores a decision says nothing about its size.
                used = np.where(used > 1e-7 * np.median(sizes[columns], axis=0), used, np.inf)
                sizes[columns] = np.minimum(sizes[columns], used)
        return sizes

    def search(self, run: Values, accuracy: float) -> Search:
        region = Region(self.conic)
        return Search(region, over_many_slots(self.conic), accuracy, Scaling(self.sizes(region, run)))

    def schedule_search(self, run: Values, fixed: Values, price: float | None, accuracy: float) -> Search:
        """Timeless limits may leave no interior, which stalls a large solve. They give way at a `price`."""
        region = self._region(self.conic, fixed)
        sizes = self.sizes(region, run)
        ends = [self.extraction.rows(c) for name in self.timeless for c in self.constraints[name]]
        if price is not None and fixed and ends and not (self.is_small or region.empty):
            rows = np.concatenate(ends, axis=None)
            slacks = row_sizes(self.conic.rows, sizes)[rows]
            equalities = rows < self.conic.cones.zero  # they may give way on either side
            rows, slacks = np.append(rows, rows[equalities]), np.append(slacks, -slacks[equalities])
            region = self._region(with_slacks(self.conic, rows, slacks, price), fixed)
            sizes = self.sizes(region, run)
            sizes[-len(rows) :] = 0.01
        return Search(region, over_many_slots(region.conic, for_schedule=True), accuracy, Scaling(sizes))

    def decisions(self, x: Array) -> dict[str, Array]:
        return {name: np.broadcast_to(x[c], (self.slots, *c.shape[1:])) for name, c in self.columns.items()}

    def infeasible(
        self, problem: str, ray: Array | None, first_slot: int = 0, row_word: str = "slot"
    ) -> InfeasibleError:
        rows = {name: [self.extraction.rows(c) for c in group] for name, group in self.constraints.items()}
        error = infeasibility(problem, self.conic, rows, ray, first_slot, self.timeless, row_word)
        return advised(self.system, error)


class Averaged(OfflineModel):
    """Queues as balances of averages: mean drift <= `allowance`, or for data with `exact`, equal to it.

    A queue with an infinite allowance has no balance.
    """

    def __init__(
        self, system: System, inputs: Values, allowance: Values | None = None, exact: bool = False
    ) -> None:
        super().__init__(Statement(system, slots_of(inputs), _constants(inputs), offline=True), inputs)
        queues = self.statement.queues
        self.exact = {name for name, q in queues.items() if exact and q.conserves}
        self.constraints |= self.statement.queue_limits(None)
        given = {name: (allowance or {}).get(name, np.zeros(system.shapes[name])) for name in queues}
        self.allowance = {name: limit for name, limit in given.items() if np.isfinite(limit).all()}
        self._balance(self.allowance, self.exact)
        self._compile()

    def prices(self, y: Array) -> dict[str, Array]:
        """Of each queue that has a balance."""
        duals = {name: y[self.extraction.rows(balance)] for name, balance in self.balances.items()}
        duals |= {
            second: -duals[first] for first, second in self.system.mirrors.items() if second not in duals
        }
        signs = {name: -1.0 if self.system.queues[name].loses_data else 1.0 for name in self.allowance}
        return {
            name: duals[name] if name in self.exact else sign * np.maximum(duals[name], 0.0)
            for name, sign in signs.items()
        }


class HindsightModel(OfflineModel):
    """Queues as exact dynamics, from the levels `start` to the `end`.

    `recent` holds, for a queue with an age limit, its inflow in the slots before the start.
    """

    def __init__(self, system: System, inputs: Values, start: Values, end: Ending, recent: Values) -> None:
        horizon = Horizon(system, slots_of(inputs), start, _constants(inputs), virtual=end.prices)
        super().__init__(horizon, inputs)
        queues, self.levels = horizon.queues, horizon.levels
        self.constraints |= horizon.dynamics()
        self._balance(
            {name: limit / self.slots for name, limit in end.limits.items() if name not in self.levels}
        )
        for name, level in self.levels.items():
            sign, max_age = queues[name].sign, queues[name].max_age
            if name in end.limits:
                self.constraints[f"{name} at the end"] = [sign * level[-1] <= sign * end.limits[name]]
                self.timeless.append(f"{name} at the end")
            if max_age is not None:
                self.constraints[f"{name} age"] = [
                    within_age(horizon, name, still_young(recent[name], max_age, self.slots))
                ]
        charges = (
            cp.sum(cp.multiply(queues[name].sign * price, self.levels[name][-1] - start[name]))
            for name, price in end.prices.items()
        )
        self._compile(-sum(charges) / self.slots)
        self.level_columns = {name: self.extraction.columns(level) for name, level in self.levels.items()}


def _constants(inputs: Values) -> dict[str, Any]:
    return {name: cp.Constant(values) for name, values in inputs.items()}
