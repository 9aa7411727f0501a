"""The drift-plus-penalty problem of one slot, derived from the declaration and compiled once."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np

from cvxsched.arrays import Array, Values
from cvxsched.errors import InputError
from cvxsched.modeling.evaluate import Function, as_function
from cvxsched.modeling.feasibility import Feasibility, Point
from cvxsched.modeling.lifting import Compiled
from cvxsched.modeling.parts import SlotProblem, as_shape
from cvxsched.modeling.statement import Constraints, Slot, Statement, totals
from cvxsched.modeling.system import System
from cvxsched.online.grouping import Group


def given_to_model(cases: Sequence[Values], row: int) -> Point:
    """One row of each part's case, under the keys (part, name). Further decisions share the last case."""
    return {
        (part, name): value[row : row + 1]
        for part, case in enumerate([*cases, cases[-1]])
        for name, value in case.items()
    }


class SlotModel:
    """Maximise utility less the priced drift on the queues.

    `relaxed` is a slot of the stationary problem: queues give any amount, and binaries share time.
    """

    def __init__(self, system: System, group: Group, relaxed: bool = False) -> None:
        self.system, self._relaxed = system, relaxed
        parts = [system.problem(name) for name in group.problems]
        parts += [SlotProblem(group.further)] if group.further else []
        chosen = {name for part in parts for name in part.decisions}
        variables = {name: cp.Variable((1, *system.shapes[name]), name) for name in system.decisions}
        self.variables = {name: variable for name, variable in variables.items() if name in chosen}
        self.keys: dict[int, Any] = {variable.id: name for name, variable in variables.items()}
        self.terms: list[Any] = []
        self.constraints: Constraints = {}
        self._left_out = {name for part in parts for name in part.without} | set(system.added)
        for index, part in enumerate(parts):
            statement = Statement(system, 1, variables)
            case = statement.case_parameters()
            case |= {
                name: cp.Parameter((1, *as_shape(shape)), nonneg=True) for name, shape in part.given.items()
            }
            leaves = {name: statement.quantities[name] for name in system.inputs} | case
            self.keys |= {leaf.id: (index, name) for name, leaf in leaves.items()}
            self._add_part(part, statement, case, strict=index < len(group.problems))
            if index == 0:
                self._add_amendments(group.amendments, statement, case)
        self.constraints |= statement.domains(self.constraints | {"utility": self.terms})

    def _add_part(
        self, part: SlotProblem, statement: Statement, case: Mapping[str, Any], strict: bool
    ) -> None:
        system, mine = self.system, set(part.decisions)
        limits = statement.queue_limits(None if self._relaxed else case)
        for name, stated in (statement.ranges | statement.constraints | limits).items():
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
        slot = Slot({**statement.quantities, **case}, system.flows)
        self.constraints |= {
            name: statement.stated(formula, slot) for name, formula in part.constraints.items()
        }
        if part.objective:
            self.terms += [totals(term) for term in statement.stated(part.objective, slot)]
            return
        idle = {
            n: cp.Constant(np.full((1, *system.shapes[n]), d.resting_value))
            for n, d in system.decisions.items()
            if n not in mine
        }
        alone = Statement(system, 1, statement.quantities | idle, confirm=False)
        self.terms += [t for name, t in alone.terms.items() if name not in system.added and t.variables()]
        for name in system.queues:
            if system.averages.get(name) not in system.added:
                self._add_priced(alone, name, case)

    def _add_amendments(self, names: Sequence[str], statement: Statement, case: Mapping[str, Any]) -> None:
        for name in names:
            if name in self.system.terms:
                self.terms.append(statement.term(name))
            elif stated := statement.constraint(name):
                self.constraints[name] = stated
        for queue, source in self.system.averages.items():
            if source in names:
                self._add_priced(statement, queue, case)

    def _add_priced(self, statement: Statement, queue: str, case: Mapping[str, Any]) -> None:
        inflow, outflows = statement.flows[queue]
        sign, price = self.system.queues[queue].sign, case[f"{queue}_price"]
        for side, flow in ((-sign, inflow), *((sign, outflow) for outflow in outflows)):
            if flow.variables():
                self.terms.append(side * totals(cp.multiply(price, flow)))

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
        return Feasibility(decisions | unranged, stated, self.keys, self._relaxed)

    @cached_property
    def _terms(self) -> list[Function]:
        return [as_function(term, self.keys) for term in self.terms]

    def objective(self, values: Point) -> float:
        with np.errstate(all="ignore"):
            return sum(float(term(values)[0]) for term in self._terms)

    @cached_property
    def binary_columns(self) -> Array:
        columns = [c.ravel() for name, c in self.columns.items() if self.system.decisions[name].binary]
        return np.concatenate(columns) if columns and not self._relaxed else np.zeros(0, dtype=np.int64)

    @property
    def branches(self) -> bool:
        return len(self.binary_columns) > 0

    def decisions(self, x: Array) -> dict[str, Array]:
        return {name: x[columns] for name, columns in self.columns.items()}


def slot_model(system: System, group: Group, relaxed: bool = False) -> SlotModel:
    return system.cached(("slot model", group, relaxed), lambda: SlotModel(system, group, relaxed))
