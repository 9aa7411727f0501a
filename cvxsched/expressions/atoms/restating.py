"""Atoms that CVXPY would hand to a solver as something else, restated so that they mean what they say.

CVXPY rounds exponents, and judges constants by absolute tolerances, which numbers in SI fall below.
"""

from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.affine.wraps import Wrap
from cvxpy.atoms.elementwise.logic import LogicExpression
from cvxpy.atoms.elementwise.power import Power, PowerApprox
from cvxpy.atoms.geo_mean import GeoMean, GeoMeanApprox
from cvxpy.atoms.matrix_frac import MatrixFrac
from cvxpy.atoms.pnorm import Pnorm, PnormApprox
from cvxpy.atoms.quad_form import QuadForm
from cvxpy.atoms.suppfunc import SuppFuncAtom
from cvxpy.constraints import OpRelEntrConeQuad, RelEntrConeQuad
from cvxpy.transforms.partial_optimize import PartialProblem

from cvxsched.arrays import Array
from cvxsched.errors import InputError
from cvxsched.expressions.atoms.kinds import constant_value
from cvxsched.expressions.atoms.values import takes_either_sign

_SAME_EXPONENT = 1e-15  # 1 / 3 as a float is the fraction that was meant
_SIMPLE_FRACTION = 10  # a fraction of larger numbers takes one power cone, not a tower of others
_DENSE_SIDE = 2000  # of a sparse matrix that is still factorised as a dense one
_UNCHECKABLE = (
    (
        (cp.quantum_rel_entr, RelEntrConeQuad, OpRelEntrConeQuad),
        "CVXPY only approximates {}, so no answer could be proven. For scalars, use cp.rel_entr.",
    ),
    (
        (SuppFuncAtom, PartialProblem),
        "The value of {} takes a solve of its own, which cvxsched cannot check. State the inner problem's "
        "variables and constraints, or those of its dual, in the problem itself.",
    ),
    (
        LogicExpression,
        "cvxsched does not take cp.logic.{}. Write it with limits: z <= x, z <= y and z >= x + y - 1 "
        "make z the `and` of x and y, and 1 - x is `not`.",
    ),
)


def refuse_uncheckable(node: Any) -> None:
    for classes, message in _UNCHECKABLE:
        if isinstance(node, classes):
            raise InputError(message.format(type(node).__name__))


def exact(node: Any) -> Any:
    """The node itself, or the same function in terms that CVXPY solves as they stand."""
    if isinstance(node, cp.Constant):
        return _constant(node)
    refuse_uncheckable(node)
    for atom, restate in _RESTATED:
        if isinstance(node, atom) and node.variables():
            return restate(node)
    return node


def _constant(node: Any) -> Any:
    """CVXPY drops real parts that are all below 1e-5, if an imaginary one is not."""
    if node.is_complex() and node.is_imag() and constant_value(node).real.any():
        node = cp.Constant(node.value)
        node._imag, node._nonneg, node._nonpos = False, False, False
    return node


def _power(node: Any) -> Any:
    if node.p_used is None:  # the exponent is a parameter
        return cp.power(node.args[0], float(node.p.value)) if node.p.value is not None else node
    wanted, base = float(node.p.value), node.args[0]
    if not isinstance(node, PowerApprox):
        # CVXPY's rules take an even power for increasing, though its cone holds both signs.
        even = wanted > 1 and takes_either_sign(node)
        return Power(cp.abs(base), wanted) if even and not base.is_nonneg() else node
    if abs(float(node.p_used) - wanted) > _SAME_EXPONENT * abs(wanted):
        return _power(Power(base, wanted))
    many_cones = max(map(abs, node.p_used.as_integer_ratio())) > _SIMPLE_FRACTION
    changes_domain = wanted > 1 and wanted % 2 == 0
    return Power(base, wanted) if many_cones and not changes_domain else node


def _norm(node: Any) -> Any:
    wanted = float(node.original_p)
    if abs(float(node.p) - wanted) > _SAME_EXPONENT * abs(wanted):
        return Pnorm(node.args[0], wanted, node.axis, node.keepdims)
    return node


def _mean(node: Any) -> Any:
    if node.approx_error <= _SAME_EXPONENT:
        return node
    weights = np.zeros(len(node._keep))
    weights[node._keep] = node.p
    return GeoMean(node.args[0], weights, axis=node.axis, keepdims=node.keepdims)


def _squares(node: Any) -> Any:
    """CVXPY mixes up the axes of a complex argument."""
    if node.axis is None or node.args[0].is_real():
        return node
    return node.copy([cp.abs(node.args[0]), node.args[1]])


def _quadratic_form(node: Any) -> Any:
    """CVXPY drops what is below 2e-10 of the largest pivot, and calls any small matrix semidefinite."""
    vector, stated = node.args
    if stated.variables() or stated.parameters():
        return node
    while isinstance(stated, Wrap):
        stated = stated.args[0]
    if sp.issparse(stated.value) and stated.shape[0] > _DENSE_SIDE:
        diagonal = stated.value.diagonal().real
        if stated.value.count_nonzero() > np.count_nonzero(diagonal) or (diagonal < 0).any():
            return node
        return cp.sum_squares(cp.multiply(np.sqrt(diagonal), cp.vec(vector, order="F")))
    matrix = constant_value(stated)
    if not np.isfinite(matrix).all():
        raise InputError("The matrix of cp.quad_form holds a number that is NaN or infinite.")
    matrix = matrix.real if vector.is_real() else matrix
    matrix, entries = (matrix + matrix.conj().T) / 2, cp.vec(vector, order="F")

    def squares(root: Array) -> Any:
        return cp.reshape(cp.sum_squares(_constant(cp.Constant(root)) @ entries), node.shape, order="F")

    if (root := _root(matrix)) is not None:
        return squares(root)
    if (root := _root(-matrix)) is not None:
        return -squares(root)
    values, vectors = np.linalg.eigh(matrix)  # of both signs, so the DCP rules will refuse the difference
    root = np.sqrt(np.abs(values))[:, None] * vectors.conj().T
    return squares(root[values > 0]) - squares(root[values < 0])


def _root(matrix: Array) -> Array | None:
    """F with `F^H F == matrix`, or None if there is none. A unit diagonal takes the units out."""
    diagonal, rounding = np.diag(matrix).real, 2e-16 * len(matrix)
    if (diagonal >= 0).all() and np.count_nonzero(matrix) == np.count_nonzero(diagonal):
        return np.diag(np.sqrt(diagonal))
    trials = [(np.ones(len(matrix)), 50 * rounding)]  # for a diagonal that is itself only rounding
    if not matrix[diagonal <= 0].any():
        trials.insert(0, (np.sqrt(np.where(diagonal > 0, diagonal, 1.0)), 1e-10))
    for scale, noise in trials:
        values, vectors = np.linalg.eigh(matrix / scale[:, None] / scale)
        if values[0] >= -noise * values[-1]:
            kept = values > rounding * values[-1]
            return np.asarray(np.sqrt(values[kept, None]) * vectors[:, kept].conj().T * scale)
    return None


# The cones of the next three have a direction along which nothing changes, so no box would hold the optimum.


def _sum_largest(node: Any) -> Any:
    if node.k * node.size < node.args[0].size:
        return node
    return cp.sum(node.args[0], axis=node.axis, keepdims=node.keepdims)


def _sum_of_eigenvalues(node: Any) -> Any:
    matrix = node.args[0]
    if node.k < matrix.shape[-1]:
        return node
    return cp.trace(matrix) if matrix.is_real() else cp.real(cp.trace(matrix))


def _dotsort(node: Any) -> Any:
    entries, stated = cp.vec(node.args[0], order="F"), node.args[1]
    if stated.parameters():
        return node
    weights = np.pad(constant_value(stated).ravel(), (0, entries.size - stated.size))
    if not entries.is_convex():
        entries, weights = -entries, -weights
    weights = np.sort(weights)[::-1]
    steps = [(k, step) for k, step in enumerate(-np.diff(weights), start=1) if step]
    return sum((step * cp.sum_largest(entries, k) for k, step in steps), weights[-1] * cp.sum(entries))


def _trace_of_inverse(node: Any) -> Any:
    """CVXPY's own takes no complex matrix, and its value is infinite for a large one with rounding errors."""
    return MatrixFrac(np.eye(node.args[0].shape[0]), node.args[0])


_RESTATED = (
    (Power, _power),
    (PnormApprox, _norm),
    (GeoMeanApprox, _mean),
    (cp.quad_over_lin, _squares),
    (QuadForm, _quadratic_form),
    (cp.sum_largest, _sum_largest),
    (cp.lambda_sum_largest, _sum_of_eigenvalues),
    (cp.dotsort, _dotsort),
    (cp.tr_inv, _trace_of_inverse),
)
