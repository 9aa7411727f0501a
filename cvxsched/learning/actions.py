"""From an agent's action to decisions that the slot allows."""

import math
from collections.abc import Collection, Sequence
from typing import Any

import cvxpy as cp
import numpy as np

from cvxsched.arrays import Array, Values
from cvxsched.errors import InputError
from cvxsched.expressions import atoms
from cvxsched.expressions.evaluate import Function, as_function
from cvxsched.expressions.shapes import as_list
from cvxsched.formulation.statement import Statement
from cvxsched.learning import kernels
from cvxsched.model.system import System

_REACH = 10.0  # times its peak: where the range ends of a decision that nothing limits by itself


class Actions:
    """The agent's decisions in one flat array: 0 or 1 if all are binary, and otherwise from -1 to 1.

    -1 is the least that the slot allows an entry by itself, and 1 the most. In between the map is linear,
    unless that range is wider than the decision's peak. Then it bends, so that the middle stays below the
    peak however full a battery is.
    """

    def __init__(self, system: System, names: Sequence[str], peaks: Values) -> None:
        self.shapes = {name: system.shapes[name] for name in names}
        self.binary = all(system.decisions[name].binary for name in names)
        self.peaks = self.flat(peaks)
        self.size, self.places, first = len(self.peaks), {}, 0
        for name, shape in self.shapes.items():
            self.places[name] = slice(first, first + math.prod(shape))
            first += math.prod(shape)

    def flat(self, values: Any) -> Array:
        return np.concatenate([np.broadcast_to(values[n], shape) for n, shape in self.shapes.items()], None)


class Ranges:
    """What one system allows those actions, given what is `seen` of a slot."""

    def __init__(self, system: System, actions: Actions, seen: Collection[str]) -> None:
        self._actions, decisions = actions, {name: system.decisions[name] for name in actions.shapes}
        self._least, self._most = (
            actions.flat({n: d.bounds[k] for n, d in decisions.items()}) for k in (0, 1)
        )
        self._floors, self._ceilings = _limits_on_entries(system, actions, seen)
        self._least = np.where(np.isfinite(self._least), self._least, self._far_end(-1, self._most))
        limited = np.isfinite(self._most)
        for place, _ in self._ceilings:
            limited[place] = True
        self._most = np.where(limited, self._most, self._far_end(1, self._least))
        self._binary = actions.flat({name: decision.binary for name, decision in decisions.items()})
        self._layout = [(name, actions.places[name], (1, *shape)) for name, shape in actions.shapes.items()]

    def _far_end(self, sign: int, other_end: Array) -> Array:
        return sign * (np.maximum(sign * other_end, 0.0) + _REACH * self._actions.peaks)

    def decisions(self, action: Any, seen: Values) -> dict[str, Array]:
        """With one row. Limits that tie several entries together may still be broken."""
        actions, least, most = self._actions, self._least, self._most
        if self._ceilings:
            most = most.copy()
            for place, ceiling in self._ceilings:
                most[place] = np.minimum(most[place], ceiling(seen).ravel())
        if self._floors:
            least = least.copy()
            for place, floor in self._floors:
                least[place] = np.maximum(least[place], floor(seen).ravel())
        try:
            flat = np.array(action, float).reshape(actions.size)
            flat = kernels.within_ranges(
                2 * flat - 1 if actions.binary else flat, least, most, actions.peaks, self._binary
            )
        except (TypeError, ValueError):
            raise InputError(
                f"An action is {actions.size} numbers, and none is NaN; got {action!r}."
            ) from None
        return {name: flat[place].reshape(shape) for name, place, shape in self._layout}


def _limits(statement: Statement) -> list[Any]:
    queue_limits = statement.queue_limits(statement.case_parameters())
    return as_list([*statement.slot_limits.values(), *queue_limits.values()])


def _limits_on_entries(
    system: System, actions: Actions, seen: Collection[str]
) -> tuple[list[tuple[slice, Function]], ...]:
    """The limits `known <= decision`, and the limits `decision <= known`, each with the decision's place."""
    statement = Statement(system, 1)
    limits, keys = _limits(statement), statement.keys()
    floors, ceilings = list[tuple[slice, Function]](), list[tuple[slice, Function]]()
    for limit in (limit for limit in limits if not atoms.is_equality(limit)):
        for found, (decision, known) in ((ceilings, limit.args), (floors, limit.args[::-1])):
            name = keys.get(decision.id) if isinstance(decision, cp.Variable) else None
            is_known = not known.variables() and all(keys[p.id] in seen for p in known.parameters())
            if name in actions.places and is_known and known.size in (1, decision.size):
                found.append((actions.places[name], as_function(known, keys)))
    return floors, ceilings


def cuts_suffice(system: System) -> bool:
    """Whether doing less mends every limit, by the DCP sign rules. The simulator's cuts do only that."""
    if any(queue.max_age is not None for queue in system.queues.values()):
        return False
    free = Statement(system, 1)
    if any(atoms.is_equality(limit) or not free.is_nonneg(limit.args[0]) for limit in _limits(free)):
        return False
    rest = {
        name: cp.Constant(np.full((1, *system.shapes[name]), decision.resting_value))
        for name, decision in system.decisions.items()
    }
    idle = Statement(system, 1, rest)
    return all(idle.is_nonneg(limit.args[1] - limit.args[0]) for limit in _limits(idle))
