"""Geometric programs, which are convex in the logarithms of their variables."""

from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.reductions.dgp2dcp.dgp2dcp import Dgp2Dcp

from cvxsched.expressions.atoms.kinds import Kind, constant_value, is_comparison, is_equality, kind_of
from cvxsched.expressions.atoms.trees import rewriter
from cvxsched.expressions.atoms.variables import range_of


def in_logarithms(problem: cp.Problem) -> tuple[cp.Problem, dict[int, cp.Variable]] | None:
    """The convex problem, and the logarithm of each variable by its id; or None if there is none."""
    if not all(v.is_pos() and not range_of(v)[2].any() for v in problem.variables()):
        return None
    tidy = rewriter(_without_zeros)
    constraints = [tidy(c) for c in problem.constraints if not _always_holds(c)]
    problem = cp.Problem(type(problem.objective)(tidy(problem.objective.expr)), constraints)
    if not problem.is_dgp():
        return None
    reduction = Dgp2Dcp()
    convex = reduction.apply(problem)[0]
    return convex, {variable.id: log for variable, log in reduction.canon_methods._variables.items()}


def _always_holds(constraint: Any) -> bool:
    """As `power >= 0` does, whose zero has no logarithm."""
    if not is_comparison(constraint) or is_equality(constraint):
        return False
    least, expression = constraint.args
    return bool(least.is_constant() and least.is_nonpos() and expression.is_log_log_affine())


def _without_zeros(node: Any) -> Any:
    """CVXPY wants every number positive, but a matrix of cross gains has zeros on its diagonal."""
    if isinstance(node, cp.Parameter):
        return cp.Constant(node.value)
    if not node.variables():
        return cp.Constant(node.value) if node.args and isinstance(node, cp.Expression) else node
    if kind_of(node) is Kind.ADDITION:
        terms = [term for term in node.args if not term.is_zero()]
        if terms and np.broadcast_shapes(*(term.shape for term in terms)) == node.shape:
            return node if len(terms) == len(node.args) else sum(terms[1:], terms[0])
    if kind_of(node) is Kind.MATRIX_PRODUCT:
        for gains, vector in (node.args, node.args[::-1]):
            if not gains.variables() and vector.ndim == 1 and gains.ndim in (1, 2):
                rows = constant_value(gains) if gains is node.args[0] else constant_value(gains).T
                rows = np.atleast_2d(rows)
                if not rows.all() and rows.any(axis=1).all():
                    sums = [row[row != 0] @ vector[np.flatnonzero(row)] for row in rows]
                    return cp.hstack(sums) if node.ndim else sums[0]
    return node
