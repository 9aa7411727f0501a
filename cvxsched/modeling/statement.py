"""A system's declaration, written out in CVXPY over a number of slots."""

import hashlib
import math
import operator
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from itertools import count
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from cvxsched.arrays import Array
from cvxsched.conic import atoms
from cvxsched.errors import InputError, unknown_name
from cvxsched.modeling.averages import AverageLimit
from cvxsched.modeling.declaration import Declaration, Layout
from cvxsched.modeling.dependence import dependence
from cvxsched.modeling.evaluate import Defined
from cvxsched.modeling.parts import Amount, Flow, Formula, as_shape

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


def one_sided(stated: Any) -> list[Any]:
    """A formula's limits, with each long-run equality as its two inequalities."""
    return as_list([c.inequalities() if isinstance(c, AverageLimit) else c for c in as_list(stated)])


def totals(expression: Any) -> Any:
    """One sum a slot."""
    return expression if expression.ndim == 1 else cp.sum(expression, axis=tuple(range(1, expression.ndim)))


def limited(expression: Any, limit: Any, upper: bool = True, less: Any = None) -> list[Any]:
    """`expression <= limit - less` (or >=), for the entries of a slot whose limit is finite."""
    limit = np.broadcast_to(np.asarray(limit, dtype=float), expression.shape[1:])
    finite = np.isfinite(limit)
    if not finite.any():
        return []
    if not finite.all():
        entries = (slice(None), *np.nonzero(finite))
        expression, limit, less = expression[entries], limit[finite], None if less is None else less[entries]
    limit = limit if less is None else limit - less
    return [expression <= limit if upper else expression >= limit]


def fingerprint(stated: Any) -> str:
    """Equal for formulas with the same atoms and numbers on the same quantities."""
    digest = hashlib.sha256()
    for node in atoms.nodes(*(part for part in as_list(stated) if hasattr(part, "args"))):
        if isinstance(node, cp.Constant):
            digest.update(atoms.constant_value(node).tobytes())
        elif isinstance(node, cp.Variable | cp.Parameter):
            digest.update(b"" if isinstance(node, Defined) else node.name().encode())
        else:
            digest.update(atoms.settings_of(node).encode())
    return digest.hexdigest()


def free_rows(system: Declaration) -> Iterator[int]:
    """Numbers of slots that are the size of no other axis, so that no wrong broadcast works by luck."""
    shapes = [part.shape for parts in (system.inputs, system.decisions) for part in parts.values()]
    sizes = {size for shape in shapes for size in as_shape(shape)}
    return (rows for rows in count(7, 4) if rows not in sizes)


class Statement:
    """Inputs are parameters and decisions are variables, unless `quantities` gives them.

    With `offline`, a decision that stands for an average has one row for all slots, and internal queues are
    left out.
    """

    def __init__(
        self,
        system: Declaration,
        rows: int,
        quantities: Mapping[str, Any] | None = None,
        offline: bool = False,
        confirm: bool = True,
    ) -> None:
        if confirm:
            confirm_unchanged(system)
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

    def stated(self, formula: Formula, slot: Slot | None = None, name: str = "") -> list[Any]:
        """What a formula gives: with exact exponents, and if the system names it, with the slot axis first."""
        parts = [
            atoms.rewritten(part, atoms.exact) if hasattr(part, "args") else part
            for part in as_list(formula(slot or self.slot))
        ]
        layouts = (self.system.layouts.get((name, k)) for k in range(len(parts)))
        return [
            _slots_first(part, layout) if layout else part
            for part, layout in zip(parts, layouts, strict=True)
        ]

    def amount(self, amount: Amount) -> Any:
        value = (
            amount(self.slot)
            if callable(amount)
            else self.slot[amount]
            if isinstance(amount, str)
            else amount
        )
        if isinstance(value, cp.Expression) and value.ndim:
            return atoms.rewritten(value, atoms.exact)
        value = value.value if isinstance(value, cp.Expression) and value.is_constant() else value
        return cp.Constant(np.broadcast_to(np.asarray(value, dtype=float), (self.rows, *np.shape(value))))

    def constraint(self, name: str) -> list[Any]:
        """The per-slot part of a named constraint. Its averages are virtual queues."""
        stated = self.stated(self.system.constraints[name], name=name)
        return [constraint for constraint in stated if not isinstance(constraint, AverageLimit)]

    @cached_property
    def constraints(self) -> Constraints:
        return {name: stated for name in self.system.constraints if (stated := self.constraint(name))}

    @cached_property
    def ranges(self) -> Constraints:
        ranges = {}
        for name, decision in self.system.decisions.items():
            variable, (least, most) = self.quantities[name], decision.bounds
            ranges[f"{name} range"] = limited(variable, least, upper=False) + limited(variable, most)
        return ranges

    def term(self, name: str) -> Any:
        """A term of the utility, one value a slot."""
        return totals(*self.stated(self.system.terms[name], name=name))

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

    def drift(self, name: str) -> Any:
        """How much worse a slot leaves a queue: convex, and worth minus the queue's price."""
        inflow, outflow = self.inflow(name), self.outflow(name)
        return outflow - inflow if self.queues[name].kind == "battery" else inflow - outflow

    def is_nonneg(self, expression: Any) -> bool:
        """Whether the DCP sign rules show it, given the decisions' ranges."""
        signed = {
            self.quantities[name].id
            for name, decision in self.system.decisions.items()
            if np.all(decision.bounds[0] >= 0)
        }

        def with_sign(node: Any) -> Any:
            known = isinstance(node, Defined) or (isinstance(node, cp.Variable) and node.id in signed)
            return cp.Variable(node.shape, nonneg=True) if known else node

        return bool(atoms.rewritten(expression, with_sign).is_nonneg())

    def domains(self, owners: Mapping[str, Any]) -> Constraints:
        """Where the atoms of some named formulas are defined, unless the decisions' ranges see to that."""
        found = {
            f"{name} domain": [
                node.args[k] >= least
                for node in atoms.nodes(*as_list(stated))
                for k, least in atoms.lower_limits(node)
                if node.args[k].variables() and node.args[k].is_concave() and not self.is_nonneg(node.args[k])
            ]
            for name, stated in owners.items()
        }
        return {name: [self._slot_axis_first(c) for c in group] for name, group in found.items() if group}

    @cached_property
    def slot_limits(self) -> Constraints:
        """Every limit on a slot but the decisions' ranges and what the queues allow."""
        return self.constraints | self.domains(self.constraints | self.terms | self.flows)

    def next_level(self, name: str, level: Any) -> list[Any]:
        """How a queue moves: its next level is the least of these, and not below zero."""
        queue, inflow, outflow = self.queues[name], self.inflow(name), self.outflow(name)
        moved = (
            level + inflow - outflow
            if queue.inflow_first or queue.kind == "virtual"
            else level - outflow + inflow
        )
        finite = np.broadcast_to(np.isfinite(queue.capacity), moved.shape[1:])
        if queue.kind != "battery" or not finite.any():
            return [moved]
        full = np.where(finite, queue.capacity, 0.0) - (outflow if queue.inflow_first else cp.Constant(0.0))
        return [moved, full if finite.all() else cp.multiply(finite, full) + cp.multiply(~finite, moved)]

    def queue_limits(self, levels: Mapping[str, Any] | None) -> Constraints:
        """What each queue allows in a slot. Without `levels`, what it allows at any level."""
        limits: Constraints = {}
        for name, queue in self.queues.items():
            if queue.kind == "virtual":
                continue
            inflow, outflows = self.flows[name]
            capped = levels is None or queue.inflow_first
            limits[f"{name} capacity"] = limited(self.outflow(name), queue.capacity) if capped else []
            if levels is None:
                continue
            available = levels[name] + inflow if queue.inflow_first else levels[name]
            causality = limits[f"{name} causality"] = []
            for outflow in outflows:
                causality.append(outflow <= available)
                available = available - outflow
            if queue.kind == "data":
                limits[f"{name} capacity"] = limited(inflow, queue.capacity, less=available)
            if not queue.inflow_first and not self.is_nonneg(inflow):
                causality.append(-inflow <= available)
        return {name: stated for name, stated in limits.items() if stated}

    def dynamics(
        self, start: Mapping[str, Any], virtual: Iterable[str] = ()
    ) -> tuple[dict[str, Any], Constraints]:
        """Levels at every slot boundary, and the constraints that move and limit them.

        They are those of the real queues and of some `virtual` ones. A battery or a virtual queue may also
        do worse than it must, which keeps this convex and never helps.
        """
        moving = [name for name, queue in self.queues.items() if queue.kind != "virtual" or name in virtual]
        levels = {name: cp.Variable((self.rows + 1, *self.inflow(name).shape[1:])) for name in moving}
        constraints = self.queue_limits({name: level[:-1] for name, level in levels.items()})
        for name, level in levels.items():
            relation = {"data": operator.eq, "battery": operator.le, "virtual": operator.ge}[
                self.queues[name].kind
            ]
            moves = [relation(level[1:], to) for to in self.next_level(name, level[:-1])]
            constraints[f"{name} range"] = [level >= 0, level[0] == start[name], *moves]
        return levels, constraints

    def case_parameters(self) -> dict[str, Any]:
        """A parameter for each queue's level and price. `Compiled` refuses a wrong sign on a curved flow."""
        parameters = {}
        for name, queue in self.queues.items():
            shape, curved = self.inflow(name).shape, not self.drift(name).is_affine()
            parameters[name] = cp.Parameter(shape, name, nonneg=True)
            nonneg = curved or (queue.target is None and queue.kind != "data")
            parameters[f"{name}_price"] = cp.Parameter(shape, f"{name}_price", nonneg=nonneg)
        return parameters

    def slot_of_entries(self, expression: Any) -> tuple[Array, Array]:
        """For each entry, in C order: how many slots it depends on, and the sum of their numbers."""
        sources = {
            leaf.id: sp.kron(sp.eye_array(self.rows), np.ones((leaf.size // self.rows, 1)), "csr")
            for leaf in self.quantities.values()
            if isinstance(leaf, cp.Variable | cp.Parameter) and leaf.shape[0] == self.rows
        }
        slots = dependence(expression, sources, self.rows)
        return slots @ np.ones(self.rows), slots @ np.arange(self.rows)

    def layout(self, expression: Any) -> Layout | None:
        """Where the slot axis of an expression lies, or None if some entry mixes slots."""
        counts, numbers = self.slot_of_entries(expression)
        if counts.max(initial=0) > 1 or expression.size % self.rows:
            return None
        width, shape = expression.size // self.rows, expression.shape
        for blocks in (blocks for blocks in range(1, width + 1) if width % blocks == 0):
            slots = np.broadcast_to(np.arange(self.rows)[:, None], (blocks, self.rows, width // blocks))
            if np.array_equal(numbers, slots.ravel() * counts):
                axes = [
                    k for k, size in enumerate(shape) if size == self.rows and math.prod(shape[:k]) == blocks
                ]
                return blocks, (shape[: axes[0]] + shape[axes[0] + 1 :] if axes else (width,))
        return None

    def _slot_axis_first(self, constraint: Any) -> Any:
        """An atom inside a formula may work on a transposed or flattened quantity."""
        layout = self.layout(constraint.expr)
        return (
            _slots_first(constraint, layout) if layout and layout != (1, constraint.shape[1:]) else constraint
        )

    def fingerprints(self) -> dict[str, str]:
        system = self.system
        stated = {f"constraint {name}": formula(self.slot) for name, formula in system.constraints.items()}
        stated |= {f"term {name}": formula(self.slot) for name, formula in system.terms.items()}
        stated |= {f"queue {name}": self.queue_flows(name) for name in system.queues}
        return {name: fingerprint(parts) for name, parts in stated.items()}

    def decisions_in(self, stated: Any) -> set[str]:
        names = {self.quantities[name].id: name for name in self.system.decisions}
        return {names[v.id] for part in as_list(stated) for v in part.variables() if v.id in names}

    def keys(self, others: Mapping[str, Any] | None = None) -> dict[int, Any]:
        """The name of each quantity, and of `others`, by its id."""
        return {leaf.id: name for name, leaf in {**self.quantities, **(others or {})}.items()}


def probe(system: Declaration) -> Statement:
    """A statement over a few slots, for looking at formulas."""
    return Statement(system, next(free_rows(system)), confirm=False)


def confirm_unchanged(system: Declaration) -> None:
    for name, now in probe(system).fingerprints().items():
        if now != system.fingerprints.get(name, now):
            kind, _, name = name.partition(" ")
            raise InputError(
                f"The {kind} {name!r} no longer gives what it gave when it was declared. It draws random numbers, "
                "or reads something that has changed, such as a file or a class. Compute that value first, "
                "and let the formula use it."
            )


def _slots_first(part: Any, layout: Layout) -> Any:
    blocks, shape = layout
    order = np.arange(part.size).reshape(blocks, -1, math.prod(shape) // blocks).swapaxes(0, 1).ravel()

    def gathered(side: Any) -> Any:
        flat = cp.vec(side if side.shape == part.shape else cp.multiply(np.ones(part.shape), side), order="C")
        return cp.reshape(flat[order], (part.size // math.prod(shape), *shape), order="C")

    return gathered(part) if isinstance(part, cp.Expression) else type(part)(*map(gathered, part.args))


def _spread(flow: Any, shape: tuple[int, ...]) -> Any:
    if flow.shape == shape:
        return flow
    aligned = cp.reshape(flow, flow.shape + (1,) * (len(shape) - flow.ndim), order="C")
    return cp.multiply(np.ones(shape), aligned)
