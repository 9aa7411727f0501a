"""A system's declaration, written out in CVXPY over a number of slots."""

from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import cvxpy as cp
import numpy as np

from cvxsched.errors import InputError, unknown_name
from cvxsched.modeling.averages import AverageLimit
from cvxsched.modeling.evaluate import Function, as_function
from cvxsched.modeling.parts import Amount, Flow, as_shape

if TYPE_CHECKING:
    from cvxsched.modeling.system import System

Constraints = dict[str, list[Any]]


class UnknownName(InputError, AttributeError):
    """Also an AttributeError, so that `hasattr` and `copy` work on a slot."""


class Slot:
    """A slot's quantities, as attributes or by key."""

    def __init__(
        self, values: Mapping[str, Any], flows: Mapping[str, Flow] | None = None, hidden: Iterable[str] = ()
    ) -> None:
        self.__dict__.update(values)
        self._flows, self._hidden = flows or {}, hidden

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if name in self._flows:
            self.__dict__[name] = self._flows[name].formula(self)
            return self.__dict__[name]
        if name in self._hidden:
            raise UnknownName(
                f"{name!r} is a queue's level, which the stationary problem does not have. "
                "Limit the queue by its capacity, or constrain its flows."
            )
        known = [key for key in {**self.__dict__, **self._flows} if not key.startswith("_")]
        raise UnknownName(str(unknown_name("quantity", name, known)))

    def __getitem__(self, name: str) -> Any:
        return getattr(self, name)


def as_list(stated: Any) -> list[Any]:
    return [c for part in stated for c in as_list(part)] if isinstance(stated, list | tuple) else [stated]


def totals(expression: Any) -> Any:
    """One sum a slot."""
    return expression if expression.ndim == 1 else cp.sum(expression, axis=tuple(range(1, expression.ndim)))


def limited(expression: Any, limit: Any, upper: bool = True) -> list[Any]:
    """`expression <= limit` (or >=), for the entries of a slot whose limit is finite."""
    limit = np.broadcast_to(np.asarray(limit, dtype=float), expression.shape[1:])
    finite = np.isfinite(limit)
    if not finite.any():
        return []
    if not finite.all():
        expression, limit = expression[(slice(None), *np.nonzero(finite))], limit[finite]
    return [expression <= limit if upper else expression >= limit]


class Statement:
    """Inputs are parameters and decisions are variables, unless `quantities` gives them.

    With `offline`, a decision that stands for an average has one row for all slots, and internal queues are
    left out.
    """

    def __init__(
        self, system: "System", rows: int, quantities: Mapping[str, Any] | None = None, offline: bool = False
    ) -> None:
        self.system, self.rows = system, rows
        self.queues = {name: q for name, q in system.queues.items() if not (offline and q.internal)}
        self.quantities = dict(quantities or {})
        for name, spec in system.inputs.items():
            if name not in self.quantities:
                self.quantities[name] = cp.Parameter((rows, *as_shape(spec.shape)), name, nonneg=spec.nonneg)
        for name, decision in system.decisions.items():
            if name not in self.quantities:
                height = 1 if offline and decision.average_of else rows
                self.quantities[name] = cp.Variable((height, *as_shape(decision.shape)), name)
        self.slot = Slot(self.quantities, system.flows, system.queues)

    def amount(self, amount: Amount) -> Any:
        value = (
            self.slot[amount]
            if isinstance(amount, str)
            else amount(self.slot)
            if callable(amount)
            else amount
        )
        if isinstance(value, cp.Expression) and value.ndim:
            return value
        return cp.Constant(np.broadcast_to(np.asarray(value, dtype=float), (self.rows, *np.shape(value))))

    def constraint(self, name: str) -> list[Any]:
        """The per-slot part of a named constraint. Its averages are virtual queues."""
        stated = as_list(self.system.constraints[name](self.slot))
        return [constraint for constraint in stated if not isinstance(constraint, AverageLimit)]

    @cached_property
    def constraints(self) -> Constraints:
        return {name: stated for name in self.system.constraints if (stated := self.constraint(name))}

    @cached_property
    def ranges(self) -> Constraints:
        ranges = {}
        for name, decision in self.system.decisions.items():
            variable, most = (
                self.quantities[name],
                np.minimum(decision.most, 1 if decision.binary else np.inf),
            )
            ranges[f"{name} range"] = limited(variable, decision.least, upper=False) + limited(variable, most)
        return ranges

    def term(self, name: str) -> Any:
        """A term of the utility, one value a slot."""
        return totals(self.system.terms[name](self.slot))

    @cached_property
    def terms(self) -> dict[str, Any]:
        return {name: self.term(name) for name in self.system.terms}

    def queue_flows(self, name: str) -> tuple[Any, list[Any]]:
        """A queue's inflow and its outflows, all of the queue's shape."""
        queue = self.system.queues[name]
        flows = [self.amount(amount) for amount in (queue.inflow, *as_list(queue.outflow))]
        shape = max((flow.shape[1:] for flow in flows), key=len)
        flows = [_spread(flow, (self.rows, *shape)) for flow in flows]
        return flows[0], flows[1:]

    @cached_property
    def flows(self) -> dict[str, tuple[Any, list[Any]]]:
        return {name: self.queue_flows(name) for name in self.queues}

    def inflow(self, name: str) -> Any:
        return self.flows[name][0]

    def outflow(self, name: str) -> Any:
        first, *rest = self.flows[name][1]
        return sum(rest, first)

    def strain(self, name: str) -> Any:
        """How much worse a slot leaves a queue: convex, and worth minus the queue's price."""
        inflow, outflow = self.inflow(name), self.outflow(name)
        return outflow - inflow if self.queues[name].kind == "battery" else inflow - outflow

    def queue_limits(self, levels: Mapping[str, Any] | None) -> Constraints:
        """What each queue allows in a slot. Without `levels`, what it allows at any level."""
        limits: Constraints = {}
        for name, queue in self.queues.items():
            if queue.kind == "virtual":
                continue
            inflow, outflows = self.flows[name]
            limits[f"{name} capacity"] = limited(self.outflow(name), queue.capacity)
            if levels is None:
                continue
            available = levels[name] + inflow if queue.inflow_first else levels[name]
            causality = limits[f"{name} causality"] = []
            for outflow in outflows:
                causality.append(outflow <= available)
                available = available - outflow
            if not queue.inflow_first:
                limits[f"{name} capacity"] = []
            if queue.kind == "data" and np.isfinite(queue.capacity).any():
                room = np.minimum(queue.capacity, 1e30) - levels[name] + self.outflow(name)
                limits[f"{name} capacity"] = [inflow <= room]
        return {name: stated for name, stated in limits.items() if stated}

    def dynamics(self, start: Mapping[str, Any]) -> tuple[dict[str, Any], Constraints]:
        """The level of each real queue at every slot boundary, and the constraints that move and limit it."""
        real = {name: queue for name, queue in self.queues.items() if queue.kind != "virtual"}
        levels = {name: cp.Variable((self.rows + 1, *self.inflow(name).shape[1:])) for name in real}
        constraints = self.queue_limits({name: level[:-1] for name, level in levels.items()})
        for name, queue in real.items():
            level = levels[name]
            moved = level[:-1] + self.inflow(name) - self.outflow(name)
            if queue.kind == "data":
                moves = [level[1:] == moved]
            else:  # energy beyond the capacity is lost, and losing more never helps
                peak = level[1:] + self.outflow(name) if queue.inflow_first else level[1:]
                moves = [level[1:] <= moved, *limited(peak, queue.capacity)]
            constraints[f"{name} range"] = [level >= 0, level[0] == start[name], *moves]
        return levels, constraints

    def case_parameters(self) -> dict[str, Any]:
        """A parameter for each queue's level and price."""
        parameters = {}
        for name, queue in self.queues.items():
            shape, curved = self.inflow(name).shape, not self.strain(name).is_affine()
            parameters[name] = cp.Parameter(shape, name, nonneg=True)
            nonneg = curved or (queue.target is None and queue.kind != "data")
            parameters[f"{name}_price"] = cp.Parameter(shape, f"{name}_price", nonneg=nonneg)
        return parameters

    def decisions_in(self, stated: Any) -> set[str]:
        names = {self.quantities[name].id: name for name in self.system.decisions}
        return {names[v.id] for part in as_list(stated) for v in part.variables() if v.id in names}

    def evaluator(self, others: Mapping[str, Any] | None = None) -> Callable[[Any], Function]:
        """Turns expressions into NumPy functions of a dictionary of quantities, and of `others`."""
        keys = {leaf.id: name for name, leaf in {**self.quantities, **(others or {})}.items()}
        return lambda expression: as_function(expression, keys)


def _spread(flow: Any, shape: tuple[int, ...]) -> Any:
    if flow.shape == shape:
        return flow
    aligned = cp.reshape(flow, flow.shape + (1,) * (len(shape) - flow.ndim), order="C")
    return cp.multiply(np.ones(shape), aligned)
