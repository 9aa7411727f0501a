"""The declared physics in NumPy: cut decisions to what is possible, and move the queues."""

import math
from collections.abc import Collection
from functools import cached_property, reduce

import numpy as np

from cvxsched.arrays import Array, Values, row_totals
from cvxsched.modeling.evaluate import Function, as_function
from cvxsched.modeling.feasibility import UNLIMITED, Feasibility, Limit
from cvxsched.modeling.statement import Statement
from cvxsched.modeling.system import System


class Physics:
    """Works on a dictionary of inputs, levels and decisions with `rows` rows: runs, or slots of one run."""

    def __init__(self, system: System, rows: int, relaxed: bool = False) -> None:
        self.system, self.rows = system, rows
        self._statement = statement = Statement(system, rows)
        levels = statement.case_parameters()
        self._keys = keys = statement.keys(levels)
        stated = statement.slot_limits | statement.queue_limits(None if relaxed else levels)
        self.feasibility = Feasibility(system.decisions, stated, keys, relaxed)
        self.inflow = {name: as_function(statement.inflow(name), keys) for name in system.queues}
        self.outflow = {name: as_function(statement.outflow(name), keys) for name in system.queues}
        self._next = {
            name: [as_function(to, keys) for to in statement.next_level(name, levels[name])]
            for name in system.queues
        }
        self._capped = {
            name
            for name, queue in system.queues.items()
            if queue.kind == "data" and np.isfinite(queue.capacity).any()
        }

    @cached_property
    def _terms(self) -> list[Function]:
        return [as_function(term, self._keys) for term in self._statement.terms.values()]

    @cached_property
    def flows(self) -> dict[str, Function]:
        return {name: as_function(self._statement.slot[name], self._keys) for name in self.system.flows}

    def utility(self, values: Values) -> Array:
        """Of each row."""
        return sum((term(values) for term in self._terms), np.zeros(self.rows))

    def drift(self, name: str, values: Values) -> Array:
        return self.system.queues[name].sign * (self.inflow[name](values) - self.outflow[name](values))

    def limit_is_inflow(self, name: str) -> bool:
        """True for `average(...) >= limit`."""
        return not self._statement.inflow(name).variables()

    def priced_utility(self, values: Values, prices: Values) -> Array:
        """Each row's utility less its drift on the queues, at these prices."""
        costs = (row_totals(price * self.drift(name, values)) for name, price in prices.items())
        return self.utility(values) - sum(costs)

    def offer(self, values: dict[str, Array], decided: Values) -> list[str]:
        """Put a policy's decisions into `values`, and defaults for the rest. Returns those left to fill."""
        to_fill = []
        for name, decision in self.system.decisions.items():
            if name in decided:
                values[name] = decided[name]
            else:
                default = np.clip(UNLIMITED if decision.fill else 0.0, *decision.bounds)
                values[name] = np.full((self.rows, *self.system.shapes[name]), default, dtype=float)
                to_fill += [name] if decision.fill else []
        return to_fill

    def enforce(
        self, values: dict[str, Array], to_fill: Collection[str], equalities: bool = False
    ) -> dict[Limit | str, Array]:
        """Cut the decisions in `values`. Returns each row's excess over the limits and ranges that cut."""
        cuts = self.feasibility.cut(values, equalities=equalities)
        return {
            by: excess
            for by, excess in cuts.items()
            if isinstance(by, str) or not (by.users or by.decisions).issubset(to_fill)
        }

    def advance(self, values: Values, offered: Values) -> dict[str, Array]:
        """The levels at the start of the next slot."""
        levels = {}
        for name, queue in self.system.queues.items():
            flows = offered if queue.internal else values
            level = np.maximum(reduce(np.minimum, [to(flows) for to in self._next[name]]), 0.0)
            # Data that no cut could keep out is dropped, and the audit reports the broken capacity.
            levels[name] = np.minimum(level, queue.capacity) if name in self._capped else level
        return levels


def physics(system: System, rows: int, relaxed: bool = False) -> Physics:
    return system.cached(("physics", rows, relaxed), lambda: Physics(system, rows, relaxed))


def initial_levels(system: System) -> dict[str, Array]:
    return {name: np.full(system.shapes[name], q.initial, dtype=float) for name, q in system.queues.items()}


def rows_within(system: System, values: int) -> int:
    """How many slots hold about this many values."""
    return max(1, math.floor(values / system.size))
