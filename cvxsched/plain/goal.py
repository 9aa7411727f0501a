"""The objective of a plain problem, and the checks that it must pass before it is solved."""

from collections.abc import Callable, Collection, Mapping
from typing import Any

import cvxpy as cp
import numpy as np

from cvxsched.errors import InputError
from cvxsched.expressions import atoms
from cvxsched.expressions.advice import advice
from cvxsched.expressions.atoms import Kind
from cvxsched.expressions.field import refuse_outer_product
from cvxsched.expressions.ratio import ratio_parts


class NotConvex(InputError):
    def __init__(self, message: str) -> None:
        way_out = " Or solve it as it is written, with nonconvex=True."
        super().__init__(message.removesuffix(way_out) + way_out)


class Goal:
    """Maximise `constant` plus `parts`: one concave expression, or a numerator over a denominator.

    `sign` is -1 where the author minimises.
    """

    def __init__(self, objective: Any, restate: Callable[[Any], Any], convex: bool = True) -> None:
        self.sign = -1.0 if isinstance(objective, cp.Minimize) else 1.0
        expression = restate(objective.expr)
        terms = _terms(expression)
        # Kept apart, a large constant takes no digits from the rest.
        self.constant = self.sign * sum((term for term in terms if not term.variables()), cp.Constant(0.0))
        first, *rest = [term for term in terms if term.variables()] or [cp.Constant(0.0)]
        varying = sum(rest, first) if self.sign > 0 else -sum(rest, first)
        self.parts = [varying]
        if varying.is_concave() or not convex:
            return
        wanted, other = ("concave", "convex") if self.sign > 0 else ("convex", "concave")
        ratio = ratio_parts(varying)
        negative = ratio is not None and self.sign > 0 and ratio[0].is_nonpos() and not ratio[1].is_affine()
        if ratio is None or negative or not all(part.is_dcp() for part in ratio):
            raise NotConvex(
                f"The objective must be {wanted} by the DCP rules, and is not. {advice(expression, wanted)}"
            )
        if not ratio[0].is_concave() or not getattr(ratio[1], f"is_{other}")():
            raise NotConvex(
                f"This ratio must be {wanted} over {other}, and is not. {advice(expression, wanted)}"
            )
        self.parts = list(ratio)

    @property
    def is_ratio(self) -> bool:
        return len(self.parts) == 2


def _terms(node: Any) -> list[Any]:
    return (
        [term for arg in node.args for term in _terms(arg)]
        if atoms.kind_of(node) is Kind.ADDITION
        else [node]
    )


def check_numbers(problem: cp.Problem, given_later: Collection[int]) -> None:
    if not problem.variables():
        raise InputError("The problem has no variable.")
    for parameter in problem.parameters():
        if parameter.id not in given_later and parameter.value is None:
            raise InputError(f"The parameter {parameter.name()} has no value.")
    for node in atoms.nodes(problem.objective.expr, *problem.constraints):
        refuse_outer_product(node)
        atoms.refuse_uncheckable(node)
        if (
            isinstance(node, cp.Constant)
            and isinstance(node.value, np.ndarray)
            and np.isnan(node.value).any()
        ):
            raise InputError("The problem holds a number that is NaN.")


def check_curvature(objective: Any, named: Mapping[str, Any]) -> None:
    stated = list(named.items())
    for node in atoms.nodes(objective, *named.values()):
        if atoms.kind_of(node) is Kind.INDICATOR:  # CVXPY calls one convex, whatever it holds
            stated += [("an indicator", constraint) for constraint in node.args]
    for name, constraint in stated:
        if constraint.is_dcp():
            continue
        if atoms.is_comparison(constraint):
            wanted = "affine == affine" if atoms.is_equality(constraint) else "convex <= concave"
            fault = constraint.expr
        else:
            wanted = "affine"
            fault = next((arg for arg in constraint.args if not arg.is_affine()), constraint.args[0])
        raise NotConvex(f"{name} must be {wanted} by the DCP rules, and is not. {advice(fault, wanted)}")
