"""A plain CVXPY problem, as formulas that NumPy evaluates and in conic form."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np

from cvxsched.arrays import Array
from cvxsched.conic.extraction import Extraction
from cvxsched.conic.form import Conic
from cvxsched.errors import InputError
from cvxsched.expressions import atoms
from cvxsched.expressions.atoms import Kind
from cvxsched.expressions.evaluate import Function, as_function
from cvxsched.expressions.symmetry import (
    with_fixed_directions_apart,
    with_hermitian_argument,
    without_rounding_rows,
)
from cvxsched.plain.goal import Goal, check_curvature, check_numbers
from cvxsched.plain.size import refuse_too_large
from cvxsched.plain.unknowns import substitution, unknowns_of
from cvxsched.solving.branching import Whole
from cvxsched.solving.feasibility import Feasibility
from cvxsched.solving.lifting import Compiled
from cvxsched.solving.limit import Point

WEIGHTS = ("weights",)  # in the given values of a ratio: maximise `a * numerator - b * denominator` instead


def named_constraints(problem: cp.Problem) -> dict[str, Any]:
    labels = [constraint.label for constraint in problem.constraints]
    return {
        label if label and labels.count(label) == 1 else f"constraints[{k}]": constraint
        for k, (label, constraint) in enumerate(zip(labels, problem.constraints, strict=True))
    }


class PlainModel:
    """A maximisation without its constant term. With `keys`, it is compiled once for those parameters."""

    convex = True  # and refused if it is not

    def __init__(self, problem: cp.Problem, keys: Mapping[int, Any] | None = None) -> None:
        named, self._keys = named_constraints(problem), dict(keys or {})
        check_numbers(problem, self._keys)
        refuse_too_large(problem)
        self._equated = {v.id for c in named.values() if atoms.is_equality(c) for v in c.variables()}
        self._fixed = substitution(self._with_numbers)
        named = {name: self._fixed(constraint) for name, constraint in named.items()}
        if self.convex:
            check_curvature(self._fixed(problem.objective.expr), named)
        self.goal = Goal(problem.objective, self._fixed, self.convex)
        self.unknowns = unknowns_of(problem.variables())
        self.variables = {name: row for unknown in self.unknowns for name, row in unknown.rows.items()}
        self._evaluate(named)
        self._compile(named)

    def _with_numbers(self, node: Any) -> Any:
        if isinstance(node, cp.Parameter) and node.id not in self._keys:
            node = cp.Constant(node.value)
        if atoms.is_perspective(node):
            return atoms.with_function(node, self._fixed)
        if not self.convex and atoms.name_of(node) == "QuadForm":  # no cone will stand for it
            return node
        return with_hermitian_argument(atoms.exact(node), self._equated)

    def _evaluate(self, named: Mapping[str, Any]) -> None:
        written_out = substitution(atoms.written_out)
        named = {name: written_out(constraint) for name, constraint in named.items()}
        parts = [written_out(part) for part in self.goal.parts]
        entries = {unknown.variable.id: unknown.entries for unknown in self.unknowns}
        in_rows = substitution(
            lambda node: (
                entries.get(node.id, node) if isinstance(node, cp.Variable) else atoms.with_real_parts(node)
            )
        )
        stated = {f"{unknown.name} kind": unknown.structure for unknown in self.unknowns}
        stated |= {name: [constraint] for name, constraint in named.items()}
        for name, roots in ({name: [c] for name, c in named.items()} | {"objective": parts}).items():
            stated[f"{name} domain"] = [limit for node in atoms.nodes(*roots) for limit in _implied(node)]
        real = (
            cp.real if any(unknown.variable.is_complex() for unknown in self.unknowns) else lambda side: side
        )

        def one_row(comparison: Any) -> Any:
            use, allowed = (
                cp.reshape(
                    real(in_rows(side)),
                    (1,) * (1 + len(comparison.shape) - side.ndim) + side.shape,
                    order="C",
                )
                for side in comparison.args
            )
            return use == allowed if atoms.is_equality(comparison) else use <= allowed

        keys = self._keys | {row.id: name for name, row in self.variables.items()}
        self.feasibility = Feasibility(
            {name: unknown.decision for unknown in self.unknowns for name in unknown.rows},
            {
                name: [one_row(comparison) for c in group for comparison in atoms.as_comparisons(c)]
                for name, group in stated.items()
            },
            keys,
        )
        self._in_rows, self._row_keys = (lambda node: in_rows(written_out(node))), keys
        self._parts = [self.function_of(part) for part in self.goal.parts]
        self._constant = as_function(self.goal.constant, keys)

    def function_of(self, expression: Any) -> Function:
        """An expression of the problem's variables, as a function of its decisions."""
        return as_function(self._in_rows(expression), self._row_keys)

    def _compile(self, named: Mapping[str, Any]) -> None:
        stated = [part for constraint in named.values() for part in atoms.as_choice(constraint)]
        known = {unknown.variable.id for unknown in self.unknowns}
        choices = {v.id: v for c in stated for v in c.variables() if v.id not in known}
        unknowns = self.unknowns + unknowns_of(choices.values())
        relaxed = {unknown.variable.id: unknown.relaxed for unknown in unknowns}
        relax = substitution(
            lambda node: relaxed.get(node.id, node) if isinstance(node, cp.Variable) else node
        )
        lifted: list[Any] = []

        def without_matrix_indicators(node: Any) -> Any:
            """CVXPY cannot map back the dual of a semidefinite constraint that stands in an indicator."""
            if atoms.kind_of(node) is Kind.INDICATOR and any(map(atoms.is_semidefinite, node.args)):
                lifted.extend(node.args)
                return cp.Constant(0.0)
            return node

        as_cones = substitution(_for_solvers)
        lift = substitution(without_matrix_indicators)
        constraints = [lift(relax(as_cones(without_rounding_rows(c)))) for c in stated]
        objective, *denominator = (lift(relax(as_cones(part))) for part in self.goal.parts)
        constraints += lifted + [limit for unknown in unknowns for limit in unknown.limits]
        ends = [cp.Variable(), cp.Variable()] if denominator else []
        if denominator:
            excess = self.goal.sign * (denominator[0] - ends[1])
            constraints += [ends[0] <= objective, excess == 0 if excess.is_affine() else excess <= 0]
            objective = ends[0]
        self._compiled = Compiled(objective, {"": constraints}, self._keys) if self._keys else None
        self.extraction = (
            self._compiled.extraction
            if self._compiled
            else Extraction(cp.Problem(cp.Minimize(-objective), constraints))
        )
        columns = self.extraction.columns
        self.ends = np.array([columns(end) for end in ends])
        self.columns = {u.name: columns(u.free)[None] for u in self.unknowns if not u.structured}
        whole = [
            (columns(u.free)[u.whole], u.least[u.whole], u.most[u.whole]) for u in unknowns if u.whole.any()
        ]
        self.whole: Whole | None = None
        if whole:
            table = np.hstack(whole)
            self.whole = Whole(table[0].astype(np.int64), table[1:])

    def conic(self, given: Point) -> Conic:
        conic = self._compiled.conic(given) if self._compiled else self.extraction.conic
        if WEIGHTS in given:
            cost = np.zeros(len(conic.cost))
            cost[self.ends] = given[WEIGHTS] * [-1, 1]
            conic = replace(conic, cost=cost)
        linear = np.arange(conic.cones.zero, conic.cones.linear)
        if len(void := linear[conic.shift[linear] == np.inf]):
            conic = replace(conic, shift=np.where(conic.shift == np.inf, 0.0, conic.shift)).without_rows(void)
        if not all(np.isfinite(part).all() for part in (conic.cost, conic.offset, conic.data, conic.shift)):
            raise InputError("The problem holds a number that is NaN or infinite, other than as a limit.")
        return conic

    def decisions(self, x: Array) -> dict[str, Array]:
        found = {name: x[columns] for name, columns in self.columns.items()}
        if len(self.columns) < len(self.unknowns):
            values = self.extraction.to_problem(x, np.zeros(len(self.extraction.conic.shift))).primal_vars
            for unknown in self.unknowns:
                found |= unknown.split(values[unknown.variable.id]) if unknown.structured else {}
        return found

    def values_of(self, decisions: dict[str, Array]) -> dict[int, Array]:
        """The value of each variable, by its id."""
        return {unknown.variable.id: unknown.joined(decisions) for unknown in self.unknowns}

    def parts(self, values: Point) -> list[float]:
        """The objective, or the numerator and denominator of a ratio."""
        with np.errstate(all="ignore"):
            return [float(np.real(part(values)).item()) for part in self._parts]

    def objective(self, values: Point) -> float:
        top, *bottom = self.parts(values)
        if WEIGHTS in values:
            return sum(
                float(w) * part for w, part in zip(values[WEIGHTS], (top, -bottom[0]), strict=True) if w
            )
        return top if not bottom else top / bottom[0] if bottom[0] > 0 else -np.inf

    def constant(self, given: Point) -> float:
        return 0.0 if WEIGHTS in given else float(np.real(self._constant(given)).item())


def _for_solvers(node: Any) -> Any:
    """The same function, in the terms that make the best cones. Points are still valued by the author's."""
    node = with_fixed_directions_apart(atoms.on_own_variables(node))
    return atoms.determinant_as_cone(atoms.fraction_as_cone(node))


def _implied(node: Any) -> list[Any]:
    """What a node requires of its arguments. A library expression's definition holds by its formula."""
    if atoms.kind_of(node) is Kind.INDICATOR:
        return [] if atoms.is_definition(node) else node.args
    return atoms.domain_of(node)
