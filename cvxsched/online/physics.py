"""The declared physics in NumPy: cut decisions to what is possible, and move the queues."""

import math
from functools import cached_property, reduce

import numpy as np

from cvxsched.arrays import Array, Values, along_rows, row_most, row_totals
from cvxsched.declaration.declared import RATIO, previous_name
from cvxsched.expressions.evaluate import Function, as_function
from cvxsched.expressions.sides import Sides, sides_of
from cvxsched.formulation.probe import unchanged
from cvxsched.formulation.statement import Statement
from cvxsched.formulation.uses import with_uses_left
from cvxsched.model.system import System
from cvxsched.solving.feasibility import UNLIMITED, Feasibility
from cvxsched.solving.limit import Limit

_NOTHING = 1e-60  # a level that keeps shrinking ends here, before its powers underflow
_SO_FAR = ("numerator so far", "denominator so far")


class Physics:
    """Works on a dictionary of inputs, levels and decisions with `rows` rows: runs, or slots of one run."""

    def __init__(self, system: System, rows: int, relaxed: bool = False) -> None:
        self.system, self.rows = system, rows
        self._statement = statement = Statement(unchanged(system), rows)
        levels = statement.case_parameters()
        self._keys = keys = statement.keys()
        stated = statement.slot_limits | statement.queue_limits(None if relaxed else levels)
        for name, group in statement.constraints.items():
            stated[name] = [with_uses_left(statement, limit) for limit in group]
        self.feasibility = Feasibility(system.decisions, stated, keys, relaxed)
        self.inflow = {name: as_function(statement.inflow(name), keys) for name in system.queues}
        self.outflow = {name: as_function(statement.outflow(name), keys) for name in system.queues}
        self._next = {
            name: [as_function(to, keys) for to in statement.moves(name, levels[name])]
            for name in system.queues
        }
        self._capped = {
            name
            for name, queue in system.queues.items()
            if queue.holds_data and np.isfinite(queue.capacity).any()
        }

    @cached_property
    def terms(self) -> dict[str, Function]:
        return {name: as_function(term, self._keys) for name, term in self._statement.terms.items()}

    @cached_property
    def ratio_sides(self) -> list[Function]:
        return [as_function(self._statement.stated(side)[0], self._keys) for side in self.system.ratio or ()]

    @cached_property
    def flows(self) -> dict[str, Function]:
        return {name: as_function(self._statement.slot[name], self._keys) for name in self.system.flows}

    def utility(self, values: Values) -> Array:
        """Of each row. A ratio is shared out among the rows by their numerators."""
        if self.system.ratio:
            numerator, denominator = (side(values) for side in self.ratio_sides)
            return numerator / denominator.mean() if denominator.mean() > 0 else np.full(self.rows, -np.inf)
        total = np.zeros(self.rows)
        for term in self.terms.values():
            total = total + term(values)
        return total

    def drift(self, name: str, values: Values) -> Array:
        return self.system.queues[name].drift(self.inflow[name](values), self.outflow[name](values))

    def sides(self, name: str, values: Values) -> Sides:
        """A queue's inflow, its outflow, and the one that relieves it. For a constraint, its two sides."""
        if self.system.averages.get(name) in self.system.constraints:
            inputs = [self._statement.quantities[key] for key in self.system.inputs]
            return sides_of(self._statement.drift(name), inputs, self._keys, values)
        inflow, outflow = self.inflow[name](values), self.outflow[name](values)
        return Sides(inflow, outflow, self.system.queues[name].relief(inflow, outflow))

    def priced_utility(self, values: Values, prices: Values) -> Array:
        """Each row's utility less its drift on the queues, at these prices."""
        costs = (row_totals(price * self.drift(name, values)) for name, price in prices.items())
        return self.utility(values) - sum(costs)

    def offer(self, values: dict[str, Array], decided: Values) -> dict[str, Array]:
        """Put decisions into `values`, with defaults for those that are left out by name or by NaN.

        Returns the rows in which each decision is left to fill.
        """
        to_fill = {}
        for name, decision in self.system.decisions.items():
            if name in decided and not np.count_nonzero(np.isnan(decided[name])):
                values[name] = decided[name]
                continue
            given = np.broadcast_to(decided.get(name, np.nan), (self.rows, *self.system.shapes[name]))
            default = np.clip(UNLIMITED if decision.fill else 0.0, *decision.bounds)
            values[name] = np.where(np.isnan(given), default, given)
            if decision.fill:
                to_fill[name] = row_most(np.isnan(given))
        return to_fill

    def execute(
        self, values: dict[str, Array], decided: Values, equalities: bool = False
    ) -> tuple[Values, dict[Limit | str, Array]]:
        """Put decisions into `values`, and cut them to what is possible.

        Returns the values as they were offered, and each row's excess over the limits and ranges that cut.
        Filling a decision counts as no cut.
        """
        to_fill = self.offer(values, decided)
        offered = dict(values)
        cuts = self.feasibility.cut(values, equalities=equalities)
        for name, rows in to_fill.items():
            offered[name] = np.where(along_rows(rows, values[name]), values[name], offered[name])
        for limit in [by for by in cuts if to_fill and isinstance(by, Limit)]:
            users = limit.users or limit.decisions
            if users <= to_fill.keys():
                filled = reduce(np.logical_and, [to_fill[name] for name in users])
                cuts[limit] = np.where(filled, 0.0, cuts[limit])
                if filled.all():
                    del cuts[limit]
        return offered, cuts

    def advance(self, values: Values, offered: Values) -> dict[str, Array]:
        """The state at the start of the next slot."""
        levels = {previous_name(name): values[name] for name in self.system.remembered}
        if self.system.ratio:
            levels |= {
                name: values[name] + side(values)
                for name, side in zip(_SO_FAR, self.ratio_sides, strict=True)
            }
            gained, spent = (levels[name] for name in _SO_FAR)
            levels[RATIO] = np.where((spent > 0) & (gained > 0), gained / spent, 0.0)
        for name, queue in self.system.queues.items():
            flows = offered if queue.internal else values
            level = reduce(np.minimum, [to(flows) for to in self._next[name]])
            level = np.where(level < _NOTHING, 0.0, level)
            # Data that no cut could keep out is dropped, and the audit reports the broken capacity.
            levels[name] = np.minimum(level, queue.capacity) if name in self._capped else level
        return levels


def physics(system: System, rows: int, relaxed: bool = False) -> Physics:
    return system.cached(("physics", rows, relaxed), lambda: Physics(system, rows, relaxed))


def initial_state(system: System) -> dict[str, Array]:
    """Each queue's level, and whatever else a slot inherits."""
    state = {name: np.full(system.shapes[name], q.initial, dtype=float) for name, q in system.queues.items()}
    state |= {previous_name(name): np.full(system.shapes[name], x) for name, x in system.remembered.items()}
    return state | {name: np.zeros(()) for name in (RATIO, *_SO_FAR) if system.ratio}


def rows_within(system: System, values: int) -> int:
    """How many slots hold about this many values."""
    return max(1, math.floor(values / system.size))
