"""The memory that a semidefinite problem takes to compile, known from its formulas alone."""

from typing import Any

import cvxpy as cp
import numpy as np

from cvxsched.conic.solvers.limits import usable_memory
from cvxsched.errors import InputError
from cvxsched.expressions import atoms
from cvxsched.expressions.atoms import Kind

_BYTES_A_TERM, _BYTES_AN_ENTRY = 150, 3500  # measured: of a coefficient, and of an entry of a variable


def memory_to_compile(problem: cp.Problem) -> float:
    """Each entry of H Q H^H reads every entry of Q, so the coefficients grow as a side to the fourth."""
    known: dict[int, float] = {}

    def terms_an_entry(node: Any) -> float:
        if id(node) not in known:
            known[id(node)] = _terms_an_entry(node, [terms_an_entry(arg) for arg in node.args])
        return known[id(node)]

    roots = [problem.objective.expr, *problem.constraints]
    curved = [node for node in atoms.nodes(*roots) if not _is_linear(node)]
    rows = [roots[0], *(arg for node in curved for arg in node.args if isinstance(arg, cp.Expression))]
    terms = sum(terms_an_entry(row) * row.size for row in rows)
    return _BYTES_A_TERM * terms + _BYTES_AN_ENTRY * sum(variable.size for variable in problem.variables())


def _is_linear(node: Any) -> bool:
    curved = (Kind.LEAF, Kind.INDICATOR, Kind.REDUCTION, Kind.ELEMENTWISE, Kind.OTHER)
    return atoms.kind_of(node) not in curved


def _terms_an_entry(node: Any, of_arguments: list[float]) -> float:
    kind = atoms.kind_of(node)
    if not isinstance(node, cp.Expression) or not any(of_arguments):
        return (1.0 + node.is_complex()) if isinstance(node, cp.Variable) else 0.0
    if not _is_linear(node):
        return 1.0  # a new variable stands for it
    if kind is Kind.ADDITION:
        return sum(of_arguments)
    varying = int(np.argmax(of_arguments))
    if kind is Kind.MATRIX_PRODUCT and not of_arguments[1 - varying]:
        factor = node.args[1 - varying]
        inner = node.args[0].shape[-1] if node.args[0].ndim else 1
        filled = 1.0 if factor.parameters() else float(np.mean(atoms.constant_value(factor) != 0))
        return of_arguments[varying] * inner * filled * (1 + factor.is_complex())
    return of_arguments[varying] * (node.args[varying].size / node.size if kind is Kind.SUM else 1)


def refuse_too_large(problem: cp.Problem) -> None:
    if not atoms.has_matrices(problem):
        return
    needed, usable = memory_to_compile(problem), usable_memory()
    if needed > usable:
        raise InputError(
            f"This semidefinite problem would take about {needed / 1e9:.3g} GB to compile, and "
            f"{usable / 1e9:.3g} GB may be used here. Make its matrices smaller: the best covariance lies in "
            "the span of the channels, so write it in an orthonormal basis of that span."
        )
