"""A system's declaration, written out in CVXPY over a number of slots."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np

from cvxsched.declaration.averages import AverageLimit
from cvxsched.declaration.declared import RATIO, Declaration, level_name, previous_name
from cvxsched.declaration.parts import Amount, Formula, as_shape
from cvxsched.declaration.slot import Slot, given
from cvxsched.errors import InputError
from cvxsched.expressions import atoms
from cvxsched.expressions.evaluate import Defined, as_function
from cvxsched.expressions.shapes import Layout, as_list, layout_of, limited, slots_first, spread, totals

Constraints = dict[str, list[Any]]


class Statement:
    """Slots that stand alone. Decisions are variables; inputs and the state are parameters.

    The state is what a slot inherits: levels, and previous decisions. `quantities` gives any of these
    instead. With `offline`, a decision that stands for an average has one row for all slots, and internal
    queues are left out.
    """

    def __init__(
        self,
        system: Declaration,
        rows: int,
        quantities: Mapping[str, Any] | None = None,
        offline: bool = False,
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
        self.slot = Slot({name: self.quantities[name] for name in (*system.inputs, *system.decisions)}, self)
        self.remembered: dict[str, Any] = {}  # the initial value of each decision that cs.previous was given
        self._flows: dict[str, tuple[Any, list[Any]] | None] = {}

    # What formulas give

    def give(self, formula: Formula) -> Any:
        return given(formula, self.slot)

    def stated(self, formula: Formula, slot: Slot | None = None, name: str = "") -> list[Any]:
        """What a formula gives: with exact exponents, and if it has a name, with the slot axis first."""
        parts = [
            atoms.rewritten(part, atoms.exact) if hasattr(part, "args") else part
            for part in as_list(given(formula, slot or self.slot))
        ]
        layouts = (self.system.layouts.get((name, k)) for k in range(len(parts)))
        return [slots_first(p, layout) if layout else p for p, layout in zip(parts, layouts, strict=True)]

    def amount(self, amount: Amount) -> Any:
        value = self.give(amount) if callable(amount) else amount
        value = self.slot[value] if isinstance(value, str) else value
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

    def domains(self, owners: Mapping[str, Any]) -> Constraints:
        """Where the atoms of some named formulas are defined, and how their modes split the decisions."""
        found = {
            f"{name} domain": [
                self._slot_axis_first(node.args[k] >= least)
                for node in atoms.nodes(*as_list(stated))
                for k, least in atoms.lower_limits(node)
                if node.args[k].variables() and node.args[k].is_concave() and not self.is_nonneg(node.args[k])
            ]
            for name, stated in owners.items()
        }
        for node in atoms.nodes(*as_list(list(owners.values()))):
            found |= getattr(node, "hull", {})
        return {name: group for name, group in found.items() if group}

    @cached_property
    def slot_limits(self) -> Constraints:
        """Every limit on a slot but the decisions' ranges and what the queues allow."""
        flows = {name: self.queue_flows(name) for name in self.queues}
        return self.constraints | self.domains(self.constraints | self.terms | flows)

    # Queues

    def queue_flows(self, name: str) -> tuple[Any, list[Any]]:
        """A queue's inflow and its outflows, all of the queue's shape."""
        if name not in self._flows:
            queue, self._flows[name] = self.system.queues[name], None
            flows = [self.amount(amount) for amount in (queue.inflow, *as_list(queue.outflow))]
            shape = max((flow.shape[1:] for flow in flows), key=len)
            flows = [spread(flow, (self.rows, *shape)) for flow in flows]
            self._flows[name] = flows[0], flows[1:]
        if (found := self._flows[name]) is None:
            raise InputError(
                f"the flows of {name!r} read its own level. For a share that is lost in each slot, give the "
                "queue a `leak`. Otherwise make the flow a decision, and limit it by a constraint."
            )
        return found

    def inflow(self, name: str) -> Any:
        return self.queue_flows(name)[0]

    def outflow(self, name: str) -> Any:
        first, *rest = self.queue_flows(name)[1]
        return sum(rest, first)

    def drift(self, name: str) -> Any:
        return self.system.queues[name].drift(self.inflow(name), self.outflow(name))

    def moves(self, name: str, level: Any) -> list[Any]:
        return self.system.queues[name].moves(level, self.inflow(name), self.outflow(name))

    def queue_limits(self, levels: Mapping[str, Any] | None) -> Constraints:
        """What each queue allows in a slot. Without `levels`, what it allows at any level."""
        limits: Constraints = {}
        for name, queue in self.queues.items():
            level = self.quantities.get(level_name(name)) if levels is None else levels.get(name)
            inflow, outflows = self.queue_flows(name)
            stated = queue.limits(level, inflow, outflows, may_drain=not self.is_nonneg(inflow))
            limits |= {f"{name} {limit}": group for limit, group in stated.items() if group}
        return limits

    def case_parameters(self) -> dict[str, Any]:
        """The state, and a price for each queue. `Compiled` refuses a wrong sign on a curved flow."""
        parameters = {}
        for name, queue in self.queues.items():
            shape, curved = self.inflow(name).shape, not self.drift(name).is_affine()
            parameters[name] = self._state(name, shape, nonneg=True)
            nonneg = curved or (queue.target is None and not queue.holds_data)
            parameters[f"{name}_price"] = cp.Parameter(shape, f"{name}_price", nonneg=nonneg)
        if self.system.linked is None:  # or else each slot decides them
            parameters |= {previous_name(name): self._before(name) for name in self.system.remembered}
        return parameters | ({RATIO: self.ratio} if self.system.ratio else {})

    # The state

    def _new_state(self, name: str, shape: tuple[int, ...], nonneg: bool) -> Any:
        return cp.Parameter(shape, name, nonneg=nonneg)

    def _state(self, name: str, shape: tuple[int, ...], nonneg: bool) -> Any:
        if name not in self.quantities:
            self.quantities[name] = self._new_state(name, shape, nonneg)
        return self.quantities[name]

    def _before(self, name: str) -> Any:
        nonneg = bool(np.all(np.minimum(self.system.decisions[name].bounds[0], self._initial(name)) >= 0))
        return self._state(previous_name(name), (self.rows, *self.quantities[name].shape[1:]), nonneg)

    def _initial(self, name: str) -> Any:
        return (self.system.remembered | self.remembered)[name]

    @property
    def ratio(self) -> Any:
        """What a unit of a ratio's denominator costs: the ratio that the run has reached so far."""
        return self.quantities.setdefault(RATIO, cp.Parameter(self.rows, RATIO, nonneg=True))

    def level(self, name: str) -> Any:
        """A queue's level as the slot starts."""
        if self.system.queues[name].is_virtual:
            raise InputError(f"{name!r} is a virtual queue, whose level only the online algorithm has.")
        if level_name(name) in self.system.decisions:
            return self.quantities[level_name(name)]
        return self._state(name, self.inflow(name).shape, nonneg=True)

    def read(self, stated: Any, names: Iterable[str]) -> set[str]:
        """Those of the named quantities that some expressions or constraints read."""
        wanted = {id(self.quantities[name]): name for name in names if name in self.quantities}
        return {wanted[id(node)] for node in atoms.nodes(*as_list(stated)) if id(node) in wanted}

    def levels_in(self, stated: Any) -> set[str]:
        names = {level_name(name): name for name in self.system.queues} | {n: n for n in self.system.queues}
        return {names[found] for found in self.read(stated, names)}

    def reads_state(self, stated: Any) -> bool:
        return bool(self.levels_in(stated) or self.read(stated, map(previous_name, self.system.decisions)))

    def next_level_of(self, expression: Any) -> Any:
        """An expression of levels, at the levels with which the next slot starts."""
        if not self.looks_ahead(expression):
            raise InputError("cs.next_level() takes a queue's level, as in cs.next_level(slot.battery).")
        ahead = {}
        for name in self.levels_in(expression):
            moves = self.moves(name, self.level(name))
            ahead[id(self.level(name))] = cp.minimum(*moves) if len(moves) > 1 else moves[0]
        return atoms.rewritten(expression, lambda node: ahead.get(id(node), node))

    def looks_ahead(self, expression: Any) -> bool:
        """Whether an expression reads levels and nothing else, so that this slot fixes its next value."""
        own = {*self.system.queues, *map(level_name, self.system.queues)}
        defined = any(isinstance(node, Defined) for node in atoms.nodes(expression))
        return (
            bool(self.levels_in(expression)) and self.read(expression, self.quantities) <= own and not defined
        )

    def previous_of(self, expression: Any, initial: Any) -> Any:
        names, initial = self.read(expression, self.quantities), np.asarray(initial, dtype=float)
        if not names or not names <= self.system.decisions.keys() or not expression.is_affine():
            raise InputError(
                "cs.previous() takes a decision, as in cs.previous(slot.power). Apply other functions "
                "outside it. To use an earlier value of an input, make that an input of its own."
            )
        if not np.isfinite(initial).all():
            raise InputError(f"The initial value in cs.previous() is {initial}; it must be finite.")
        if not any(expression is self.quantities[name] for name in names):
            at_start = {name: np.full(self.quantities[name].shape, initial) for name in names}
            if not np.allclose(as_function(expression, self.keys(names))(at_start), initial, 1e-12, 0):
                raise InputError("Give cs.previous() the decision itself, and do the arithmetic outside it.")
        before = {}
        for name in names:
            if np.any(self.remembered.setdefault(name, initial) != initial):
                raise InputError(f"cs.previous() gives {name} two initial values. Use one.")
            before[id(self.quantities[name])] = self._before(name)
        return atoms.rewritten(expression, lambda node: before.get(id(node), node))

    # Looking at expressions

    def is_nonneg(self, expression: Any) -> bool:
        """Whether the DCP sign rules show it, given the decisions' ranges."""
        signed = [name for name, decision in self.system.decisions.items() if np.all(decision.bounds[0] >= 0)]
        known = {
            id(self.quantities[name]) for name in (*signed, *self.system.queues) if name in self.quantities
        }

        def with_sign(node: Any) -> Any:
            nonneg = id(node) in known or (isinstance(node, Defined) and node.never_negative)
            return cp.Variable(node.shape, nonneg=True) if nonneg and node.variables() else node

        return bool(atoms.rewritten(expression, with_sign).is_nonneg())

    def layout(self, expression: Any) -> Layout | None:
        return layout_of(expression, self.quantities.values(), self.rows)

    def _slot_axis_first(self, constraint: Any) -> Any:
        """An atom inside a formula may work on a transposed or flattened quantity."""
        layout = self.layout(constraint.expr)
        return (
            slots_first(constraint, layout) if layout and layout != (1, constraint.shape[1:]) else constraint
        )

    def decisions_in(self, stated: Any) -> set[str]:
        names = {id(self.quantities[name]): name for name in self.system.decisions}
        return {names[id(v)] for part in as_list(stated) for v in part.variables() if id(v) in names}

    def keys(self, names: Iterable[str] | None = None) -> dict[int, Any]:
        """The name of each quantity, or of some, by its id."""
        return {self.quantities[name].id: name for name in (self.quantities if names is None else names)}
