"""The drift-plus-penalty problem of one slot, derived from the declaration and compiled once."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, reduce
from typing import Any

import cvxpy as cp
import numpy as np

from cvxsched.arrays import Array, Values
from cvxsched.declaration.declared import previous_name
from cvxsched.declaration.parts import SlotProblem, as_shape
from cvxsched.declaration.slot import Slot
from cvxsched.errors import InputError
from cvxsched.expressions import atoms
from cvxsched.expressions.evaluate import Derived, Function, as_function
from cvxsched.expressions.shapes import as_list, layout_of, totals
from cvxsched.formulation.ages import staying
from cvxsched.formulation.coupling import anticipated
from cvxsched.formulation.probe import free_rows, unchanged
from cvxsched.formulation.statement import Constraints, Statement
from cvxsched.model.system import System
from cvxsched.online.grouping import Group
from cvxsched.settings import SETTINGS
from cvxsched.solving.branching import Whole
from cvxsched.solving.feasibility import Feasibility
from cvxsched.solving.lifting import Compiled
from cvxsched.solving.limit import Point


def given_to_model(cases: Sequence[Values], rows: Any) -> Point:
    """Some rows of each part's case, under the keys (part, name). Further decisions share the last case."""
    return {
        (part, name): value[rows]
        for part, case in enumerate([*cases, cases[-1]])
        for name, value in case.items()
    }


def with_ages(case: Values, young: Values) -> dict[str, Array]:
    """A case with what each age limit lets stay beyond this slot, which is the first of `young`."""
    return {**case, **{f"{name}_young": amounts[0] for name, amounts in young.items()}}


def lines_names(state: str) -> tuple[str, str]:
    """The entries of a case that give a value to some state: the least of some lines, entry by entry."""
    return f"{state} (slopes)", f"{state} (intercepts)"


class SlotModel:
    """Maximise utility less the priced drift on the queues.

    `relaxed` is a slot of the stationary problem: queues give any amount, and binaries share time. The
    state can leave a slot no way to keep a limit that reads it. `soft` has the name and position of each such
    limit, and with `eased` each gives way by the amount under that key. Several `rows` are several cases,
    which are only ever evaluated.
    """

    def __init__(
        self, system: System, group: Group, relaxed: bool = False, eased: bool = False, rows: int = 1
    ) -> None:
        self.system, self._group, self.relaxed, self._rows = unchanged(system), group, relaxed, rows
        self._on_state: set[int] = set()
        parts = [system.problem(name) for name in group.problems]
        parts += [SlotProblem(group.further)] if group.further else []
        self._fixed = set() if group.nearest else set(group.fixed)
        chosen = {name for part in parts for name in part.decisions} - self._fixed
        variables = {name: cp.Variable((rows, *system.shapes[name]), name) for name in system.decisions}
        self.variables = {name: variable for name, variable in variables.items() if name in chosen}
        self.keys: dict[int, Any] = {variable.id: name for name, variable in variables.items()}
        variables |= {name: self._given(name, name) for name in self._fixed}
        self.terms: list[Any] = []
        self.constraints: Constraints = {}
        self._left_out = {name for part in parts for name in part.without} | set(system.added)
        for index, part in enumerate(parts):
            statement = Statement(system, rows, variables)
            case = statement.case_parameters()
            case |= {
                name: cp.Parameter((rows, *as_shape(shape)), nonneg=True)
                for name, shape in part.given.items()
            }
            leaves = {name: statement.quantities[name] for name in system.inputs} | case
            self.keys |= {leaf.id: (index, name) for name, leaf in leaves.items()}
            self._add_part(part, statement, case, strict=index < len(group.problems))
            if index == 0:
                self._add_amendments(group.amendments, statement, case)
                self._add_ages(statement, group)
                self.terms += [self._value_after(statement, name) for name in group.valued]
        self.constraints |= statement.domains(self.constraints | {"utility": self.terms})
        if group.nearest:
            self.terms = [-self._distance(name) for name in group.fixed]
        self.soft = [
            (name, k)
            for name, group_ in self.constraints.items()
            for k, c in enumerate(group_)
            if c.id in self._on_state
        ]
        if eased:
            self._ease()

    def _ease(self) -> None:
        for name, k in self.soft:
            limit = self.constraints[name][k]
            excess = cp.Parameter(limit.shape, nonneg=True)
            self.keys[excess.id] = (name, k)
            self.constraints[name][k] = limit.args[0] <= limit.args[1] + excess

    @staticmethod
    def keeps_slots_apart(system: System, group: Group) -> bool:
        """Whether each row of a model of several reads only its own case."""
        model = SlotModel(system, group, rows=(rows := next(free_rows(system))))
        stated = [*model.terms, *(c.expr for c in as_list(list(model.constraints.values())))]
        return all(layout_of(e, [*e.variables(), *e.parameters()], rows) == (1, e.shape[1:]) for e in stated)

    def _given(self, decision: str, key: str) -> Any:
        """An entry of the case that has this decision's shape and sign."""
        nonneg = bool(np.all(self.system.decisions[decision].bounds[0] >= 0))
        parameter = cp.Parameter((self._rows, *self.system.shapes[decision]), nonneg=nonneg)
        self.keys[parameter.id] = (0, key)
        return parameter

    def _distance(self, name: str) -> Any:
        away = self.variables[name] - self._given(name, name)
        return totals(cp.abs(away / self._given(name, f"{name} size")))

    def _ahead(self, statement: Statement, stated: Any) -> Any:
        return stated if self.relaxed else anticipated(statement, stated)

    def _gain(self, statement: Statement, gain: Any) -> Any:
        """A concave term of the objective, which looks ahead only if it stays concave."""
        return ahead if (ahead := self._ahead(statement, gain)).is_concave() else gain

    def _limits(self, statement: Statement, name: str) -> list[Any]:
        """Those of a named constraint that this slot can do something about."""
        stated = [self._ahead(statement, constraint) for constraint in statement.constraint(name)]
        stated = [constraint for constraint in stated if constraint.variables()]
        self._on_state |= {c.id for c in stated if statement.reads_state(c) and not atoms.is_equality(c)}
        return stated

    def _add_ages(self, statement: Statement, group: Group) -> None:
        for name, queue in self.system.queues.items():
            if group.keeps_ages and queue.max_age is not None:
                young = cp.Parameter((self._rows, *self.system.shapes[name]), nonneg=True)
                self.keys[young.id] = (0, f"{name}_young")
                self.constraints[f"{name} age"] = [staying(statement, name) <= young]
                self._on_state.add(self.constraints[f"{name} age"][0].id)

    def _add_part(
        self, part: SlotProblem, statement: Statement, case: Mapping[str, Any], strict: bool
    ) -> None:
        system, mine = self.system, set(part.decisions) - self._fixed
        levels = {name: case[name] for name in self._group.valued} if self._group.others_unlimited else case
        limits = statement.queue_limits(None if self.relaxed else levels)
        declared = {
            name: self._limits(statement, name) for name in system.constraints if name not in system.added
        }
        for name, stated in (statement.ranges | declared | limits).items():
            stated = [constraint for constraint in stated if statement.decisions_in(constraint) & mine]
            if name in self._left_out or not stated:
                continue
            if outside := statement.decisions_in(stated) - set(self.variables):
                if strict:
                    raise InputError(
                        f"The slot problem of {sorted(mine)} is tied by {name!r} to {sorted(outside)}. "
                        "Add those decisions to it, or list the constraint in `without`."
                    )
                continue
            self.constraints.setdefault(name, []).extend(stated)
        slot = Slot({**statement.quantities, **case}, statement)
        self.constraints |= {
            name: statement.stated(formula, slot) for name, formula in part.constraints.items()
        }
        if part.objective:
            self.terms += [totals(term) for term in statement.stated(part.objective, slot)]
            return
        idle = {
            n: cp.Constant(np.full((statement.rows, *system.shapes[n]), d.resting_value))
            for n, d in system.decisions.items()
            if n not in mine | self._fixed
        }
        alone = Statement(system, statement.rows, statement.quantities | idle)
        terms = (self._gain(alone, alone.term(name)) for name in system.terms if name not in system.added)
        self.terms += [term for term in terms if term.variables()]
        for name in system.queues:
            if system.averages.get(name) not in system.added:
                self._add_priced(alone, name, case)

    def _add_amendments(self, names: Sequence[str], statement: Statement, case: Mapping[str, Any]) -> None:
        for name in names:
            if name in self.system.terms:
                self.terms.append(self._gain(statement, statement.term(name)))
            elif stated := self._limits(statement, name):
                self.constraints[name] = stated
        for queue, source in self.system.averages.items():
            if source in names:
                self._add_priced(statement, queue, case)

    def _add_priced(self, statement: Statement, queue: str, case: Mapping[str, Any]) -> None:
        if queue in self._group.valued:
            return
        inflow, outflows = statement.queue_flows(queue)
        sign, price = self.system.queues[queue].sign, case[f"{queue}_price"]
        for side, flow in ((-sign, inflow), *((sign, outflow) for outflow in outflows)):
            gain = flow if side > 0 else -flow
            gain = self._gain(statement, gain) if self.system.queues[queue].is_virtual else gain
            if gain.variables():
                self.terms.append(totals(cp.multiply(price, gain)))

    def _value_after(self, statement: Statement, name: str) -> Any:
        rows, queue = self._rows, self.system.queues.get(name)
        if queue is None:
            moves = [statement.quantities[name.removeprefix(previous_name(""))]]
        else:
            moves = statement.moves(name, statement.level(name))
        after = Derived(moves[0].shape, lambda *found: reduce(np.minimum, found), moves, never_negative=False)
        is_supply = queue is not None and queue.is_supply
        defined = [after >= 0, *(after <= move for move in moves)] if is_supply else [after == moves[0]]
        shape = (rows, SETTINGS.value_pieces, after.size // rows)
        slopes, intercepts = cp.Parameter(shape, nonneg=is_supply), cp.Parameter(shape)
        self.keys |= {
            leaf.id: (0, key) for leaf, key in zip((slopes, intercepts), lines_names(name), strict=True)
        }
        each_line = cp.reshape(after, (rows, 1, shape[2]), order="C")[:, np.zeros(shape[1], dtype=int)]
        return totals(cp.min(intercepts + cp.multiply(slopes, each_line), axis=1)) - atoms.definition(defined)

    @cached_property
    def compiled(self) -> Compiled:
        return Compiled(cp.sum(sum(self.terms, cp.Constant(np.zeros(1)))), self.constraints, self.keys)

    @cached_property
    def columns(self) -> dict[str, Array]:
        return {name: self.compiled.extraction.columns(variable) for name, variable in self.variables.items()}

    @cached_property
    def feasibility(self) -> Feasibility:
        decisions = {name: self.system.decisions[name] for name in self.variables}
        ranges = {f"{name} range" for name in decisions}
        unranged = {
            name: replace(d, least=-np.inf, most=np.inf)
            for name, d in decisions.items()
            if f"{name} range" in self._left_out
        }
        stated = {name: group for name, group in self.constraints.items() if name not in ranges}
        return Feasibility(decisions | unranged, stated, self.keys, self.relaxed)

    @cached_property
    def _terms(self) -> list[Function]:
        return [as_function(term, self.keys) for term in self.terms]

    def objectives(self, values: Point) -> Array:
        with np.errstate(all="ignore"):
            return sum((term(values) for term in self._terms), np.zeros(self._rows))

    def objective(self, values: Point) -> float:
        return float(self.objectives(values)[0])

    @cached_property
    def whole(self) -> Whole | None:
        columns = [c.ravel() for name, c in self.columns.items() if self.system.decisions[name].binary]
        return Whole.binary(np.concatenate(columns)) if columns and not self.relaxed else None

    def decisions(self, x: Array) -> dict[str, Array]:
        return {name: x[columns] for name, columns in self.columns.items()}


def slot_model(
    system: System, group: Group, relaxed: bool = False, eased: bool = False, rows: int = 1
) -> SlotModel:
    key = ("slot model", group, relaxed, eased, rows)
    return system.cached(key, lambda: SlotModel(system, *key[1:]))
