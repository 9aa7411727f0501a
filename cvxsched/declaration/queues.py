"""Queues. This is the one place that knows their kinds; the rest of the engine asks a queue."""

import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import cvxpy as cp
import numpy as np

from cvxsched.declaration.parts import Amount
from cvxsched.errors import InputError, unknown_name
from cvxsched.expressions.shapes import limited


class _Kind(NamedTuple):
    sign: float  # +1 where a higher level is worse, -1 where it is better
    relation: Callable[[Any, Any], Any]  # of the next level to its moves, in a convex model
    curvatures: tuple[str, str]  # that its inflow and its outflow may have


_DATA = _Kind(1.0, operator.eq, ("affine", "affine"))
_BATTERY = _Kind(-1.0, operator.le, ("concave", "convex"))
_VIRTUAL = _Kind(1.0, operator.ge, ("convex", "concave"))
_KINDS = {"data": _DATA, "battery": _BATTERY, "virtual": _VIRTUAL}


class _Unstated(float):
    """A weight that the user left out. It is 1, unless the system chooses its own."""


UNSTATED = _Unstated(1.0)


@dataclass(frozen=True, eq=False)
class Queue:
    """A level that carries over from slot to slot.

    data      outflow <= level; then level += inflow - outflow, which may not pass `capacity`; with
              `inflow_first` the inflow may leave in its own slot
    battery   the same, but what passes `capacity` is lost; with `inflow_first` the inflow is stored, and
              clipped, before the outflow is drawn
    virtual   level = max(level + inflow - outflow, 0); it stands for mean(inflow) <= mean(outflow)

    Several outflows are served in their order. The queue's term in the Lyapunov function is `weight * (level
    - target)^2 / 2`; `target` is 0, or a battery's capacity. A system without V chooses the weights that you
    leave out, and otherwise they are 1. It chooses a battery's target along with its weight, and for any
    battery without a capacity. A virtual queue with `weight=None` sets its own. An `internal`
    virtual queue is a device of the online algorithm: it counts what a policy offers, before any cut, and the
    offline problems ignore it. `max_age` is the most slots that data may wait, first in, first out; hindsight
    and the generic policies honour it, and runs are audited against it. `leak` is the share of the level that
    is lost, as the last event of each slot.
    """

    inflow: Amount
    outflow: Amount | Sequence[Amount]
    kind: Literal["data", "battery", "virtual"] = "data"
    unit: str = ""
    description: str = ""
    weight: Any = UNSTATED
    capacity: Any = np.inf
    target: Any = None
    initial: Any = 0.0
    inflow_first: bool = False
    internal: bool = False
    max_age: int | None = None
    leak: Any = 0.0

    def __post_init__(self) -> None:
        if self.kind not in _KINDS:
            raise unknown_name("kind of queue", self.kind, _KINDS)

    @property
    def law(self) -> _Kind:
        return _KINDS[self.kind]

    @property
    def sign(self) -> float:
        return self.law.sign

    @property
    def is_virtual(self) -> bool:
        """It holds nothing, and limits no slot."""
        return self.law is _VIRTUAL

    @property
    def is_supply(self) -> bool:
        """More of it is better, and what does not fit is lost."""
        return self.law is _BATTERY

    @property
    def holds_data(self) -> bool:
        return self.law is _DATA

    @property
    def loses_data(self) -> bool:
        """Such a queue is stable whatever it is given, and its price is never positive."""
        return self.holds_data and bool(np.any(self.leak))

    @property
    def conserves(self) -> bool:
        """All that enters it must leave, so its price may have either sign."""
        return self.holds_data and not self.loses_data

    @property
    def has_stated_weight(self) -> bool:
        return not isinstance(self.weight, _Unstated)

    @property
    def resting_level(self) -> Any:
        if self.target is not None:
            return self.target
        return self.capacity if self.is_supply else 0.0

    @property
    def room(self) -> Any:
        """How far the level can get from rest, in the direction that is worse."""
        return np.minimum(self.resting_level, self.capacity) if self.is_supply else self.capacity

    @property
    def worst_level(self) -> Any:
        return 0.0 if self.is_supply else self.capacity

    def drift(self, inflow: Any, outflow: Any) -> Any:
        """How much worse these flows leave the queue: convex, and worth minus the queue's price."""
        return outflow - inflow if self.is_supply else inflow - outflow

    def relief(self, inflow: Any, outflow: Any) -> Any:
        """The flow that makes it better."""
        return inflow if self.is_supply else outflow

    def moves(self, level: Any, inflow: Any, outflow: Any) -> list[Any]:
        """The next level is the least of these expressions, and not below zero."""
        inflow_first = self.inflow_first or self.is_virtual
        moved = level + inflow - outflow if inflow_first else level - outflow + inflow
        found, finite = [moved], np.broadcast_to(np.isfinite(self.capacity), moved.shape[1:])
        if self.is_supply and finite.any():
            full = np.where(finite, self.capacity, 0.0) - (outflow if inflow_first else cp.Constant(0.0))
            found.append(full if finite.all() else cp.multiply(finite, full) + cp.multiply(~finite, moved))
        if np.any(self.leak):
            return [cp.multiply(1 - np.asarray(self.leak), to) for to in found]
        return found

    def limits(self, level: Any, inflow: Any, outflows: list[Any], may_drain: bool) -> dict[str, list[Any]]:
        """What it allows in a slot, or with the `level` None, at any level. An inflow `may_drain` it."""
        if self.is_virtual:
            return {}
        within_capacity = limited(sum(outflows[1:], outflows[0]), self.capacity)
        if self.inflow_first and not self.is_supply:  # data that is served at once needs no room
            within_capacity = []
        if level is None:
            return {"capacity": within_capacity}
        causality, left = [], level
        for outflow in outflows:
            causality.append(outflow <= (left + inflow if self.inflow_first else left))
            left = left - outflow
        if may_drain and not self.inflow_first:
            causality.append(-inflow <= left)
        if not self.is_supply:
            # Arrivals that just fill the queue leave one way to serve it, which rounding must not cut off.
            capacity = self.capacity if inflow.variables() else np.multiply(self.capacity, 1 + 1e-14)
            return {"capacity": limited(inflow, capacity, less=left), "causality": causality}
        return {"capacity": within_capacity if self.inflow_first else [], "causality": causality}

    def check(self, shape: tuple[int, ...]) -> None:
        if self.weight is None and not self.is_virtual:
            raise InputError("only a virtual queue sets its own weight. Give a number.")
        for field in ("weight", "capacity", "initial", "leak"):
            value = getattr(self, field)
            if value is not None and not np.all(np.broadcast_to(value, shape) >= 0):
                raise InputError(f"{field} is {value}; it cannot be negative.")
        if np.any(np.greater(self.initial, self.capacity)):
            raise InputError(f"it starts at {self.initial}, above its capacity of {self.capacity}.")
        if self.target is not None and not np.isfinite(self.target).all():
            raise InputError("its target, toward which it is steered, must be finite.")
        if np.any(self.leak) and (np.any(np.greater(self.leak, 1)) or self.is_virtual or self.max_age):
            raise InputError("leak is a share from 0 to 1, of a battery or of a data queue without max_age.")
        if self.loses_data and not np.all(self.leak):
            raise InputError("either every entry of a data queue leaks, or none. Declare two queues.")
        if self.inflow_first and self.is_virtual:
            raise InputError("inflow_first is for batteries and data. A virtual queue limits no outflow.")
