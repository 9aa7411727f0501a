"""A statement over consecutive slots, in which each inherits its state from the one before."""

from collections.abc import Iterable, Mapping
from typing import Any

import cvxpy as cp
import numpy as np

from cvxsched.declaration.declared import Declaration, previous_name
from cvxsched.formulation.statement import Constraints, Statement


class Horizon(Statement):
    """`start` is the state before the first slot. `levels` are those at every slot boundary.

    They are those of some `virtual` queues, and of the real ones but the `unlimited`, which give any amount.
    """

    def __init__(
        self,
        system: Declaration,
        rows: int,
        start: Mapping[str, Any],
        inputs: Mapping[str, Any] | None = None,
        virtual: Iterable[str] = (),
        unlimited: Iterable[str] = (),
    ) -> None:
        super().__init__(system, rows, inputs, offline=True)
        self._start = start
        moving = [name for name, queue in self.queues.items() if not queue.is_virtual or name in virtual]
        self.levels = {
            name: cp.Variable((rows + 1, *system.shapes[name])) for name in moving if name not in unlimited
        }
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
            relation = self.queues[name].law.relation
            moves = [relation(level[1:], to) for to in self.moves(name, level[:-1])]
            constraints[f"{name} range"] = [level >= 0, level[0] == self._start[name], *moves]
        return constraints


def _signed(expression: Any) -> Any:
    """The same expression, which the DCP rules now know to be nonnegative, as they do in a single slot."""
    expression.sign_from_args = lambda: (True, False)
    return expression
