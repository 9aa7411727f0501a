"""An atom's value and its domain, as the cones that CVXPY solves have them."""

from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.affine.binary_operators import DivExpression
from cvxpy.atoms.affine.sum import Sum
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.atoms.elementwise.power import Power, PowerApprox
from cvxpy.atoms.geo_mean import GeoMean
from cvxpy.atoms.matrix_frac import MatrixFrac
from scipy.linalg import solve_triangular
from scipy.special import entr

from cvxsched.arrays import Array
from cvxsched.expressions.atoms.constraints import near_hermitian
from cvxsched.expressions.atoms.kinds import (
    hermitian_argument,
    is_comparison,
    is_declared_hermitian,
    is_equality,
)

_PLAIN: dict[type, Callable[..., Any]] = {
    cp.multiply: np.multiply,
    NegExpression: np.negative,
    DivExpression: np.divide,
    AddExpression: lambda first, *rest: sum(rest, first),
    cp.log1p: np.log1p,
    cp.log: np.log,
}


def operation(node: Any) -> Callable[..., Array]:
    """The atom as a function of its arguments' values."""
    if type(node) in _PLAIN:
        return _PLAIN[type(node)]
    if isinstance(node, Sum) and node.ndim == 1 and node.args[0].ndim == 2 and node.axis == 1:
        # Far faster than a sum over a short axis. A product with ones would round by the number of rows.
        return lambda matrix: np.einsum("ij->i", matrix)
    numeric, shape, place = node.numeric, node.shape, hermitian_argument(node)
    if place is not None:
        return lambda *values: _of_matrix(node, place, list(values))
    if isinstance(node, cp.quad_over_lin) and node.args[1].variables():
        return lambda top, bottom: _over(np.reshape(numeric([top, np.ones(())]), shape), bottom)
    return lambda *values: np.reshape(numeric(list(values)), shape)


def _over(squares: Array, bottom: Array) -> Array:
    """The cone is closed: it holds 0 / 0, as zero."""
    return squares / np.where(squares == 0, 1.0, np.reshape(bottom, ()))


def _of_matrix(node: Any, place: int, values: list[Array]) -> Array:
    """A function of a Hermitian matrix, which rounding may have left a little outside its domain."""
    matrix = values[place] = (values[place] + np.conj(np.swapaxes(values[place], -1, -2))) / 2
    try:
        if isinstance(node, MatrixFrac):
            whitened = solve_triangular(np.linalg.cholesky(matrix), values[0], lower=True, check_finite=False)
            value = np.sum(np.abs(whitened) ** 2)
        elif isinstance(node, cp.von_neumann_entr):
            value = np.sum(entr(np.maximum(np.linalg.eigvalsh(matrix), 0.0)))
        else:
            value = node.numeric(values)
    except np.linalg.LinAlgError:
        return np.full(node.shape, np.inf if node.is_atom_convex() else -np.inf)
    return np.reshape(value, node.shape)


def takes_either_sign(power: Any) -> bool:
    """Whether the cones of a power let its argument be negative. CVXPY's own `domain` differs from them."""
    exponent = float(power.p.value)
    if exponent in (0, 1):
        return True
    if isinstance(power, PowerApprox):
        return exponent > 1 and float(np.log2(exponent)).is_integer()
    return exponent > 1 and exponent % 2 == 0


def _domain(node: Any) -> list[Any]:
    if not hasattr(node, "_domain") or isinstance(node, AffAtom | GeoMean):  # a mean is NaN outside
        return []
    if isinstance(node, Power):
        return [] if takes_either_sign(node) else [node.args[0] >= 0]
    place = hermitian_argument(node)
    if place is None:
        return list(node._domain())
    matrix = node.args[place]
    limits = [] if isinstance(node, cp.lambda_max) else [matrix >> 0]
    return limits if is_declared_hermitian(matrix) else [*limits, near_hermitian(matrix)]


def lower_limits(node: Any) -> list[tuple[int, float]]:
    """An atom's domain: the positions of the arguments that have a least value, and that value."""
    if hermitian_argument(node) is not None:
        return []
    return [
        (position, float(np.max(limit.args[0].value)))
        for limit in _domain(node)
        for position, arg in enumerate(node.args)
        if is_comparison(limit) and limit.args[1] is arg and limit.args[0].is_constant()
    ]


def domain_of(node: Any) -> list[Any]:
    """The constraints under which an atom is defined, less those that the sign rules show to hold."""
    return [
        limit
        for limit in _domain(node)
        if limit.variables()
        and (is_equality(limit) or not is_comparison(limit) or not limit.expr.is_nonpos())
    ]
