"""Constraints of every kind, as comparisons that can be evaluated."""

from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.geo_mean import GeoMean
from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import CLARABEL

from cvxsched.errors import InputError
from cvxsched.expressions.atoms.kinds import constant_value, hermitian_argument
from cvxsched.expressions.atoms.trees import magnitude, nodes


def restated(constraint: Any, args: list[Any]) -> Any:
    """A new constraint of the same kind on other arguments."""
    if isinstance(constraint, cp.PowCone3D):
        return cp.PowCone3D(*args, constraint.alpha)
    return type(constraint)(*args)


def is_semidefinite(constraint: Any) -> bool:
    return isinstance(constraint, cp.constraints.PSD)


def as_comparisons(constraint: Any) -> list[Any]:
    """Any constraint as <= and == between real expressions. They are to be evaluated, and need not be DCP."""
    args, kinds = constraint.args, cp.constraints
    if isinstance(constraint, kinds.Equality | kinds.Zero):
        left, right = (*args, cp.Constant(0.0))[:2]
        if left.is_real() and right.is_real():
            return [left == right]
        return [cp.real(turn * left) == cp.real(turn * right) for turn in (1, -1j)]
    if isinstance(constraint, kinds.Inequality):
        return [constraint]
    if isinstance(constraint, kinds.NonNeg | kinds.NonPos):
        return [args[0] >= 0 if isinstance(constraint, kinds.NonNeg) else args[0] <= 0]
    if isinstance(constraint, kinds.SOC):
        return [cp.norm(args[1], 2, axis=constraint.axis if args[1].ndim > 1 else None) <= args[0]]
    if isinstance(constraint, kinds.ExpCone):
        return [args[1] >= 0, args[2] >= 0, args[0] <= -cp.rel_entr(args[1], args[2])]
    if isinstance(constraint, kinds.PowCone3D):
        share = np.reshape(constraint.alpha.value, args[0].shape)
        mean = cp.exp(cp.multiply(share, cp.log(args[0])) + cp.multiply(1 - share, cp.log(args[1])))
        return [args[0] >= 0, args[1] >= 0, cp.abs(args[2]) <= mean]
    if isinstance(constraint, kinds.PowConeND):
        axis = constraint.axis
        logs = cp.multiply(constraint.alpha.value, cp.log(args[0]))
        mean = cp.reshape(cp.exp(cp.sum(logs, axis=axis)), args[1].shape, order="C")
        return [args[0] >= 0, cp.abs(args[1]) <= mean]
    if isinstance(constraint, kinds.PSD):
        return [_semidefinite(matrix) for matrix in _matrices(args[0])]
    if isinstance(constraint, kinds.FiniteSet):
        column = cp.reshape(args[0], (args[0].size, 1), order="C")
        return [cp.min(cp.abs(column - constant_value(args[1])[None]), axis=1) <= 0]
    raise InputError(f"cvxsched cannot check a constraint of the kind {type(constraint).__name__}.")


def _matrices(batch: Any) -> list[Any]:
    return [batch] if batch.ndim == 2 else [batch[place] for place in np.ndindex(batch.shape[:-2])]


def near_hermitian(matrix: Any, conjugate: bool = True) -> Any:
    """The matrix equals its mirror image, up to rounding errors in its largest entry."""
    mirror = cp.swapaxes(matrix, -1, -2)
    mirror = cp.conj(mirror) if conjugate and matrix.is_complex() else mirror
    largest = cp.max(cp.abs(matrix))
    return cp.max(cp.abs(matrix - mirror)) + largest <= largest


def _semidefinite(matrix: Any) -> Any:
    """No eigenvalue is negative, once each row and column is divided by the size of its diagonal terms."""

    side = matrix.shape[0]
    root = cp.sqrt(cp.reshape(magnitude(matrix)[np.diag_indices(side)], (side, 1), order="C")) + 1e-60
    scaled, one = cp.multiply(matrix, 1 / (root @ root.T)), cp.max(root) / cp.max(root)
    return one + cp.lambda_max(-(scaled + scaled.H) / 2) <= one  # `one` is what a residual is relative to


def as_choice(constraint: Any) -> list[Any]:
    """A finite set as a choice by boolean variables. Any other constraint stays as it is."""
    if not isinstance(constraint, cp.constraints.FiniteSet):
        return [constraint]
    member, values = constraint.args[0], constant_value(constraint.args[1])
    chosen = cp.Variable((member.size, len(values)), boolean=True)
    return [cp.vec(member, order="C") == chosen @ values, cp.sum(chosen, axis=1) == 1]


class _WithoutManySidedCones(CLARABEL):
    """A solver for which CVXPY splits each many-sided power cone into three-sided ones."""

    SUPPORTED_CONSTRAINTS = [kind for kind in CLARABEL.SUPPORTED_CONSTRAINTS if kind is not cp.PowConeND]  # noqa: RUF012

    def name(self) -> str:
        return "CVXSCHED"


def target_of(problem: cp.Problem) -> Any:
    """The solver for which CVXPY is to state a problem, so that it has only cones that can be checked."""
    for node in nodes(problem.objective.expr, *problem.constraints):
        if type(node) in (GeoMean, cp.PowConeND):
            return _WithoutManySidedCones()
    return cp.CLARABEL


def has_matrices(problem: cp.Problem) -> bool:
    """Whether its conic form will have a semidefinite cone."""
    for node in nodes(problem.objective.expr, *problem.constraints):
        if (
            is_semidefinite(node)
            or hermitian_argument(node) is not None
            or isinstance(node, cp.normNuc | cp.sigma_max)
        ):
            return True
    return any(variable.attributes["PSD"] or variable.attributes["NSD"] for variable in problem.variables())
