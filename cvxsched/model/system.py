"""`System`: the one declaration from which the slot, hindsight and stationary problems are derived."""

import copy
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from cvxsched.arrays import Array, Values
from cvxsched.declaration.averages import AverageLimit, one_sided
from cvxsched.declaration.declared import Declaration
from cvxsched.declaration.long_run import restated
from cvxsched.declaration.parts import Decision, Flow, Formula, Guarantee, Input, Policy, SlotProblem
from cvxsched.declaration.queues import Queue
from cvxsched.declaration.sampling import Placed, Recorded
from cvxsched.declaration.trace import checked_input, draw, whole_number
from cvxsched.errors import InputError, unknown_name
from cvxsched.expressions.shapes import as_list
from cvxsched.formulation.probe import Probe
from cvxsched.model import checks
from cvxsched.model.freezing import frozen, frozen_part
from cvxsched.model.outline import outline_html
from cvxsched.model.parameters import Parameters

WHOLE_SLOT = "slot"
GENERIC_POLICIES = {
    "drift-plus-penalty": "the whole slot problem as derived, with every limit",
    "priced": "drift plus penalty around the stationary prices",
    "dynamic-programming": "the slot problem with a learnt value of the levels",
    "lookahead": "receding horizon with 10 slots of foresight; lookahead:20 for 20",
}


class System(Declaration):
    """A slotted system, stated once. It never changes: each `with_...` method returns a new one.

    A formula takes a slot and returns CVXPY expressions or constraints. The slot has each input, decision,
    flow and queue's level as an attribute, in SI, with a leading axis of slots. `utility` less the `costs` is
    maximised, summed over a slot's entries and averaged over time. `V` weighs it against the queues; without
    it, the system chooses V and the weights that you leave out from its own scales. Formulas and samplers
    keep the values that their variables have when they are declared.

    Optional: `delivered` names the bits that count as throughput over `slot_length` seconds. `problems` are
    named parts of the slot problem, and `split` names those that together are all of it. `resources` groups
    constraints and queues under the names by which a bottleneck is reported. `metrics(values)` adds entries
    to a run's summary; it gets the run's values, with each slot's "utility" and costs. `stress` lists changes
    of parameters under which `verify` draws further cases.
    """

    def __init__(
        self,
        name: str,
        *,
        V: float | None = None,
        inputs: Mapping[str, Input],
        decisions: Mapping[str, Decision],
        utility: Formula | None = None,
        costs: Mapping[str, Formula] | None = None,
        flows: Mapping[str, Flow | Formula] | None = None,
        constraints: Mapping[str, Formula] | None = None,
        queues: Mapping[str, Queue] | None = None,
        devices: int | None = None,
        delivered: str | None = None,
        slot_length: float = 1.0,
        utility_unit: str = "",
        description: str = "",
        problems: Mapping[str, SlotProblem] | None = None,
        split: Sequence[str] = (WHOLE_SLOT,),
        policies: Mapping[str, Policy | Callable[[Any], Mapping[str, Any]]] | None = None,
        resources: Mapping[str, Sequence[str]] | None = None,
        guarantees: Sequence[Guarantee] = (),
        metrics: Callable[[Values], Mapping[str, float]] | None = None,
        stress: Sequence[Mapping[str, Any]] = (),
    ) -> None:
        if not (inputs and decisions and (utility or costs)):
            raise InputError("A system needs at least one input, one decision, and a utility or a cost.")
        self.name, self.description = name, description
        self.V: Any = None if V is None else _positive("V", V)
        self.chooses_weights = V is None
        self.linked = None
        self.untuned: System | None = None  # the declared system, if this is the copy with its choices made
        self.chosen = ""  # a sentence on the V and weights that it chose for itself
        self.inputs = {key: _frozen_input(spec) for key, spec in inputs.items()}
        self.decisions = {key: frozen_part(decision) for key, decision in decisions.items()}
        self.queues = {key: frozen_part(queue) for key, queue in (queues or {}).items()}
        self.flows = {
            key: frozen_part(flow if isinstance(flow, Flow) else Flow(flow))
            for key, flow in (flows or {}).items()
        }
        self.delivered, self.slot_length = delivered, _positive("slot_length", slot_length)
        self.problems = {
            key: frozen_part(problem, "constraints", "objective") for key, problem in (problems or {}).items()
        }
        self.split, self.rules = tuple(split), dict(policies or {})
        self.resources, self.guarantees = dict(resources or {}), tuple(guarantees)
        self.metrics, self.stress, self.utility_unit = metrics, tuple(stress), utility_unit
        self.constraints, self.averages, self.mirrors = {}, {}, {}
        self.terms, self.stand_ins, self.remembered, self.ratio = {}, {}, {}, None
        self.layouts, self.fingerprints, self._cache = {}, {}, {}
        self.constraint_units: dict[str, str] = {}
        self.added: tuple[str, ...] = ()  # constraints, terms and decisions that no closed form knows
        self.parameters: Parameters | None = None
        self.preset_rules: tuple[str, ...] = ()  # the policies that came with those parameters
        self.remake: Callable[..., System] | None = None  # this system before its amendments, with changes
        self._amendments: tuple[Callable[[System], System], ...] = ()
        if utility:
            self._set_term("utility", frozen(utility))
        for key, cost in (costs or {}).items():
            self._set_term(key, _negated(frozen(cost)))
        self.declared_utility = self.terms.get("utility")  # what the closed forms maximise
        if self.stand_ins:
            self.split, self.declared_utility = (WHOLE_SLOT,), None
        for key, formula in (constraints or {}).items():
            self._add_constraint(key, frozen(formula), None, None)
        checks.check(self)
        self.devices = devices or next((shape[0] for shape in self.shapes.values() if shape), 1)
        if delivered is not None and delivered not in self.shapes:
            raise unknown_name("quantity", delivered, self.shapes)

    @property
    def policies(self) -> list[str]:
        """The names that `simulate` takes: the paper's own first, then baselines, then the generic ones."""
        return [*self.rules, *GENERIC_POLICIES]

    @property
    def needs_tuning(self) -> bool:
        unsteered = not all(np.isfinite(queue.resting_level).all() for queue in self.queues.values())
        return self.untuned is None and (self.chooses_weights or bool(self.stand_ins) or unsteered)

    @property
    def compared(self) -> list[str]:
        """The policies that a comparison shows by default."""
        chosen = [name for name, rule in self.rules.items() if not isinstance(rule, Policy) or rule.compared]
        return chosen if self.problems and chosen else [*chosen, "drift-plus-penalty"]

    def sample(self, slots: int | None = None, seed: int = 0, run: int = 0) -> dict[str, Array]:
        """A trace: each input over `slots` slots, by default 1,000 or the rows of a measured input."""
        recorded = self.recorded_slots
        slots = whole_number("slots", (recorded or 1000) if slots is None else slots, 1, math.inf)
        if recorded is not None and slots > recorded:
            raise InputError(f"slots is {slots:,}, but the measured trace has only {recorded:,} rows.")
        return draw(self, slots, seed, whole_number("run", run, 0, 2**31))

    def placed(self, trace: Values) -> "System":
        """The system of one run: its inputs with `per="run"` keep the values that they have in this trace."""
        values = {name: np.array(trace[name][0]) for name in self.per_run_inputs}

        def change(new: System) -> None:
            for name, value in values.items():
                new.inputs[name] = replace(new.inputs[name], sampler=Placed(value), per="slot")

        if not values:
            return self
        key = ("placed", *(value.tobytes() for value in values.values()))
        return self.cached(key, lambda: self._amended(change, None, formulas=False))

    def problem(self, name: str) -> SlotProblem:
        if name in self.problems:
            return self.problems[name]
        if name != WHOLE_SLOT:
            raise unknown_name("slot problem", name, [*self.problems, WHOLE_SLOT])
        return SlotProblem(tuple(self.decisions), description="the whole slot, with every limit")

    def prices(self, levels: Values) -> dict[str, Array]:
        """`<queue>_price` for the queues in `levels`: what drift plus penalty pays for relief."""
        # Adding zero turns the -0.0 of a full battery into 0.0, which divides with the right sign.
        return {
            f"{name}_price": (levels[name] - queue.resting_level) * (queue.weight * (queue.sign / self.V))
            + 0.0
            for name, queue in self.queues.items()
            if name in levels and queue.weight is not None
        }

    def with_constraint(
        self, name: str, formula: Formula, *, unit: str | None = None, weight: float | None = None
    ) -> "System":
        """Add constraints on each slot, or with `average` on the long run.

        `unit` labels the shadow price where it cannot be inferred. `weight` fixes the Lyapunov weight of a
        long-run constraint's virtual queue, which otherwise sets its own.
        """
        self._refuse_taken(name)
        formula = frozen(formula)
        return self._amended(lambda new: new._add_constraint(name, formula, unit, weight), name)

    def without_constraint(self, name: str) -> "System":
        """Take an added constraint away again."""
        if name not in self.added or name not in self.constraints:
            raise unknown_name(
                "added constraint", name, [key for key in self.added if key in self.constraints]
            )

        def change(new: System) -> None:
            del new.constraints[name]
            new._drop_queues_of(name)
            new.added = tuple(key for key in new.added if key != name)

        return self._amended(change, None)

    def with_cost(self, name: str, formula: Formula) -> "System":
        """Subtract a convex cost from the utility."""
        self._refuse_taken(name)
        term = _negated(frozen(formula))
        return self._amended(lambda new: new._set_term(name, term), name)

    def with_utility(self, formula: Formula) -> "System":
        """Replace the utility by a concave expression of the slot, or of averages. Costs stay."""
        formula = frozen(formula)
        return self._amended(lambda new: new._set_term("utility", formula), "utility")

    def with_decision(self, name: str, decision: Decision) -> "System":
        """Add a decision, for added constraints and costs to use."""
        self._refuse_taken(name)
        decision = frozen_part(decision)
        return self._amended(lambda new: new.decisions.update({name: decision}), name)

    def with_inputs(self, **inputs: Any) -> "System":
        """Replace the samplers of inputs, each by another sampler or by measured rows in SI."""
        inputs = frozen(inputs)

        def change(new: System) -> None:
            for name, source in inputs.items():
                if name not in new.inputs:
                    raise unknown_name("input", name, new.inputs)
                spec = new.inputs[name]
                sampler = source if callable(source) else Recorded(checked_input(name, spec, source))
                new.inputs[name] = replace(spec, sampler=sampler)

        return self._amended(change, None, formulas=False)

    def with_policy(self, name: str, policy: Policy | Callable[[Any], Mapping[str, Any]]) -> "System":
        """Add a policy under a name, so that comparisons and sweeps include it."""
        if name in self.policies:
            raise InputError(f"The policy name {name!r} is taken. Choose another.")
        return self._amended(lambda new: new.rules.update({name: policy}), None, formulas=False)

    def with_parameters(self, **changes: Any) -> "System":
        """The same system, amendments included, at other values of its parameters."""
        if not changes:
            return self
        if self.remake is None:
            for name in changes.keys() - {"V"}:
                raise unknown_name("parameter", name, ["V"])
            return self._amended(lambda new: setattr(new, "V", _positive("V", changes["V"])), None)
        system = self.remake(**changes)
        for amendment in self._amendments:
            system = amendment(system)
        return system

    def made_by(self, remake: Callable[..., "System"], parameters: Parameters | None = None) -> "System":
        """Record that `remake(**changes)` builds this system at other parameters."""
        new = copy.copy(self)
        new.remake, new.parameters, new._amendments = remake, parameters, ()
        if self.parameters is None and parameters is not None:
            new.preset_rules = tuple(self.rules)
        return new

    def _changed(self, change: Callable[["System"], None], formulas: bool = True) -> "System":
        """A copy for the engine's own use, checked again if the change bears on its `formulas`."""
        new = copy.copy(self)
        change(new)
        if formulas:
            checks.check(new)
        return new

    def __repr__(self) -> str:
        return f"<System {self.name}" + "".join(f" + {name}" for name in self.added) + ">"

    def _repr_html_(self) -> str:
        return outline_html(self, GENERIC_POLICIES)

    def _amended(
        self, change: Callable[["System"], None], added: str | None, formulas: bool = True
    ) -> "System":
        new = (self.untuned or self)._changed(change, formulas)
        new.added += (added,) if added is not None and added not in new.added else ()
        new._amendments += (lambda system: system._amended(change, added, formulas),)
        return new

    def _refuse_taken(self, name: str) -> None:
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"The first argument is a name, such as 'charge cap'; got {name!r}.")
        taken = [*self.inputs, *self.decisions, *self.flows, *self.queues, *self.constraints, *self.terms]
        taken += [f"{queue} {limit}" for queue in self.queues for limit in ("causality", "capacity")]
        taken += [f"{owner} domain" for owner in (*self.constraints, *self.terms, *self.queues)]
        taken += [f"{decision} range" for decision in self.decisions]
        taken += [key for problem in self.problems.values() for key in problem.constraints]
        if name in taken or name == "utility":
            raise InputError(f"The name {name!r} is taken in {self.name}. Choose another.")

    def _drop_queues_of(self, name: str) -> None:
        for queue in [queue for queue, source in self.averages.items() if source == name]:
            for table in (self.queues, self.averages, self.mirrors):
                table.pop(queue, None)
            self.fingerprints.pop(f"queue {queue}", None)
        for kind in ("constraint", "term"):
            self.fingerprints.pop(f"{kind} {name}", None)

    def _set_term(self, name: str, formula: Formula) -> None:
        self._drop_queues_of(name)
        for aim in [aim for aim, source in self.stand_ins.items() if source == name]:
            del self.flows[self.decisions.pop(aim).average_of or ""], self.stand_ins[aim]
        with checks.blaming("the utility" if name == "utility" else f"the cost {name!r}"):
            found = restated(name, formula, Probe(self).give(formula))
            self.terms[name], self.ratio = found.term, found.ratio if name == "utility" else self.ratio
            if self.ratio and len(self.terms) > 1:
                raise InputError("a utility that is a ratio takes no costs. Put them in one of its sides.")
        for key in (*found.decisions, *found.flows, *found.queues):
            self._refuse_taken(key)
        self.decisions |= found.decisions
        self.flows |= found.flows
        self.queues |= found.queues
        self.stand_ins |= dict.fromkeys(found.decisions, name)
        self.averages |= dict.fromkeys(found.queues, name)

    def _add_constraint(self, name: str, formula: Formula, unit: str | None, weight: float | None) -> None:
        statement = Probe(self)
        with checks.blaming(f"the constraint {name!r}"):
            stated = one_sided(as_list(statement.give(formula)))
            if not stated:
                raise InputError("it gave no constraint.")
        self.constraints[name] = formula
        self.constraint_units[name] = checks.unit_of(statement, stated[0]) if unit is None else unit
        for k, limit in enumerate(stated):
            if isinstance(limit, AverageLimit):
                queue = name if len(stated) == 1 else f"{name} ({k + 1})"
                self.averages[queue] = name
                self.mirrors |= {queue: f"{name} ({k + 2})"} if limit.equality else {}
                self.queues[queue] = Queue(
                    _side(formula, k, "use"),
                    _side(formula, k, "allowance"),
                    "virtual",
                    checks.unit_of(statement, limit) if unit is None else unit,
                    weight=weight,
                )


def checked_system(system: System) -> System:
    if not isinstance(system, System):
        raise InputError(f"Give a System, such as cs.load('ers'); got {system!r}.")
    return system


def _frozen_input(spec: Input) -> Input:
    return spec if isinstance(spec.sampler, Recorded) else frozen_part(spec)


def _side(formula: Formula, index: int, side: str) -> Formula:
    return lambda slot: getattr(one_sided(as_list(formula(slot)))[index], side)


def _negated(cost: Formula) -> Formula:
    return lambda slot: -cost(slot)


def _positive(name: str, value: Any) -> float:
    try:
        if 0 < float(value) < np.inf:
            return float(value)
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name} is {value!r}; it must be a finite number above 0.")
