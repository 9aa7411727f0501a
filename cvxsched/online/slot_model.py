"""The drift-plus-penalty problem of one slot, derived from the declaration and compiled once."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np

from cvxsched.arrays import Array, Values
from cvxsched.conic.branching import solve_binary
from cvxsched.conic.checked import SOLVERS, Answer, solve_checked
from cvxsched.conic.form import Conic
from cvxsched.errors import InputError
from cvxsched.modeling.lifting import Compiled
from cvxsched.modeling.parts import SlotProblem, as_shape
from cvxsched.modeling.statement import Constraints, Slot, Statement, as_list, totals
from cvxsched.modeling.system import System
from cvxsched.online.grouping import Group


class Row(dict[Any, Array]):
    """One case of each part of a model, under the keys (part, name). Decisions go under their own names."""

    def __init__(self, cases: Sequence[Values], row: int) -> None:
        super().__init__()
        self._cases, self._rows = cases, slice(row, row + 1)

    def __missing__(self, key: tuple[int, str]) -> Array:
        return self._cases[min(key[0], len(self._cases) - 1)][key[1]][self._rows]


class SlotModel:
    """Maximise utility less the priced strain on the queues. `unlimited` lets queues give any amount."""

    def __init__(self, system: System, group: Group, unlimited: bool = False) -> None:
        self.system, self._unlimited = system, unlimited
        parts = [system.problem(name) for name in group.problems]
        parts += [SlotProblem(group.loose)] if group.loose else []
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

    def _add_part(
        self, part: SlotProblem, statement: Statement, case: Mapping[str, Any], strict: bool
    ) -> None:
        system, mine = self.system, set(part.decisions)
        limits = statement.queue_limits(None if self._unlimited else case)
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
        self.constraints |= {name: as_list(formula(slot)) for name, formula in part.constraints.items()}
        if part.objective:
            self.terms += [totals(term) for term in as_list(part.objective(slot))]
            return
        idle = {n: cp.Constant(np.zeros((1, *system.shapes[n]))) for n in system.decisions if n not in mine}
        alone = Statement(system, 1, statement.quantities | idle)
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
    def _binary(self) -> Array:
        columns = [c.ravel() for name, c in self.columns.items() if self.system.decisions[name].binary]
        return np.concatenate(columns) if columns and not self._unlimited else np.zeros(0, dtype=np.int64)

    @property
    def branches(self) -> bool:
        return len(self._binary) > 0

    def solve(
        self, conic: Conic, tolerance: float, solvers: Sequence[str] = SOLVERS, thorough: bool = False
    ) -> Answer:
        if self.branches:
            return solve_binary(conic, self._binary, tolerance, solvers, thorough=thorough)
        return solve_checked(conic, tolerance, solvers)

    def decisions(self, x: Array) -> dict[str, Array]:
        return {name: x[columns] for name, columns in self.columns.items()}


def slot_model(system: System, group: Group, unlimited: bool = False) -> SlotModel:
    return system.cached(("slot model", group, unlimited), lambda: SlotModel(system, group, unlimited))
