"""A statement over consecutive slots, in which each inherits its state from the one before."""

import operator
from collections.abc import Iterable, Mapping
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from cvxsched.arrays import Array
from cvxsched.declaration.declared import Declaration, previous_name
from cvxsched.formulation.statement import Constraints, Statement

_RELATIONS = {"data": operator.eq, "battery": operator.le, "virtual": operator.ge}


class Horizon(Statement):
    """`start` is the state before the first slot. `levels` are those at every slot boundary.

    They are those of the real queues and of some `virtual` ones.
    """

    def __init__(
        self,
        system: Declaration,
        rows: int,
        start: Mapping[str, Any],
        inputs: Mapping[str, Any] | None = None,
        virtual: Iterable[str] = (),
    ) -> None:
        super().__init__(system, rows, inputs, offline=True)
        self._start = start
        moving = [name for name, queue in self.queues.items() if queue.kind != "virtual" or name in virtual]
        self.levels = {name: cp.Variable((rows + 1, *system.shapes[name])) for name in moving}
        self.quantities |= {name: _signed(level[:-1]) for name, level in self.levels.items()}
        for name in system.remembered:
            before = cp.reshape(start[previous_name(name)], (1, *system.shapes[name]), order="C")
            before = cp.concatenate([before, self.quantities[name][:-1]]) if rows > 1 else before
            signed = np.all(np.minimum(system.decisions[name].bounds[0], system.remembered[name]) >= 0)
            self.quantities[previous_name(name)] = _signed(before) if signed else before

    def dynamics(self) -> Constraints:
        """A battery or a virtual queue may also do worse than it must, which keeps this convex."""
        constraints = self.queue_limits(self.quantities)
        for name, level in self.levels.items():
            relation = _RELATIONS[self.queues[name].kind]
            moves = [relation(level[1:], to) for to in self.moves(name, level[:-1])]
            constraints[f"{name} range"] = [level >= 0, level[0] == self._start[name], *moves]
        return constraints


def _signed(expression: Any) -> Any:
    """The same expression, which the DCP rules now know to be nonnegative, as they do in a single slot."""
    expression.sign_from_args = lambda: (True, False)
    return expression


def within_age(statement: Statement, name: str, young: Any) -> Any:
    """What stays after a slot's outflow arrived in the `max_age - 1` slots before it.

    `young` has, for each slot, how much of that arrived before the first slot.
    """
    rows, max_age = statement.rows, statement.system.queues[name].max_age or 1
    stays, ages = statement.level(name) - statement.outflow(name), range(1, min(max_age, rows))
    if not ages:
        return stays <= young
    window = sp.diags_array([1.0] * len(ages), offsets=[-age for age in ages], shape=(rows, rows))
    return stays <= young + window @ statement.inflow(name)


def still_young(recent: Array, max_age: int, slots: int) -> Array:
    """For each of the coming slots, how much of the `recent` inflows is younger than the age limit."""
    young = np.zeros((slots, *recent.shape[1:]))
    for slot in range(min(max_age - 1, slots)):
        young[slot] = recent[max(len(recent) - (max_age - 1 - slot), 0) :].sum(axis=0)
    return young
