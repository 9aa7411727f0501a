"""What sort of node an expression or constraint is."""

from enum import Enum, auto
from functools import cache
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression
from cvxpy.atoms.affine.broadcast_to import broadcast_to
from cvxpy.atoms.affine.concatenate import Concatenate
from cvxpy.atoms.affine.hstack import Hstack
from cvxpy.atoms.affine.index import index, special_index
from cvxpy.atoms.affine.promote import Promote
from cvxpy.atoms.affine.sum import Sum
from cvxpy.atoms.affine.transpose import transpose
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.atoms.affine.vstack import Vstack
from cvxpy.atoms.affine.wraps import Wrap, hermitian_wrap, symmetric_wrap
from cvxpy.atoms.axis_atom import AxisAtom
from cvxpy.atoms.cummax import cummax
from cvxpy.atoms.elementwise.elementwise import Elementwise
from cvxpy.atoms.elementwise.power import Power
from cvxpy.atoms.geo_mean import GeoMeanApprox
from cvxpy.atoms.matrix_frac import MatrixFrac
from cvxpy.atoms.pnorm import Pnorm
from cvxpy.expressions.leaf import Leaf

from cvxsched.arrays import Array


class Kind(Enum):
    LEAF = auto()
    INDICATOR = auto()  # zero where its constraints hold
    ADDITION = auto()
    NEGATION = auto()
    PRODUCT = auto()  # entry by entry
    QUOTIENT = auto()
    MATRIX_PRODUCT = auto()
    SELECTION = auto()  # copies entries: an index, a reshape, a stack
    SUM = auto()
    CUMULATIVE = auto()
    REDUCTION = auto()  # a curved function along an axis
    ELEMENTWISE = auto()
    AFFINE = auto()  # any other affine atom
    OTHER = auto()


_KINDS = (
    (Leaf, Kind.LEAF),
    (cp.transforms.indicator, Kind.INDICATOR),
    (AddExpression, Kind.ADDITION),
    (NegExpression, Kind.NEGATION),
    (cp.multiply, Kind.PRODUCT),
    (DivExpression, Kind.QUOTIENT),
    (MulExpression, Kind.MATRIX_PRODUCT),
    (
        (index, special_index, cp.reshape, transpose, Promote, broadcast_to, Hstack, Vstack, Concatenate),
        Kind.SELECTION,
    ),
    (Sum, Kind.SUM),
    ((cp.cumsum, cummax), Kind.CUMULATIVE),
    (AxisAtom, Kind.REDUCTION),
    (Elementwise, Kind.ELEMENTWISE),
    (AffAtom, Kind.AFFINE),
)

_FAMILIES = (
    ((cp.log, cp.log1p), "logarithm"),
    (cp.exp, "exponential"),
    (Power, "power"),
    ((cp.max, cp.min), "extreme"),
)


@cache
def _kind_of_class(atom: type) -> Kind:
    return next((kind for classes, kind in _KINDS if issubclass(atom, classes)), Kind.OTHER)


def kind_of(node: Any) -> Kind:
    atom: Any = type(node)
    return _kind_of_class(atom)


def family_of(node: Any) -> str:
    """The word by which a message names an atom, or ""."""
    return next((word for classes, word in _FAMILIES if isinstance(node, classes)), "")


def name_of(node: Any) -> str:
    return type(node).__name__


def exponent_of(power: Any) -> float:
    return float(power.p.value)


def is_homogeneous(node: Any) -> bool:
    """Whether an atom doubles when all its arguments do."""
    extremes = (cp.abs, cp.max, cp.min, cp.maximum, cp.minimum, cp.sum_largest, cp.norm1, cp.norm_inf, Pnorm)
    return isinstance(node, (AffAtom, *extremes, cp.rel_entr, cp.kl_div, cp.quad_over_lin, GeoMeanApprox))


def extreme_of(node: Any) -> str:
    """Which entries of its arguments an atom picks: the "least", the "largest", or neither."""
    if isinstance(node, cp.min | cp.minimum):
        return "least"
    return "largest" if isinstance(node, cp.max | cp.maximum) else ""


def keeps_all_entries(node: Any) -> bool:
    """Whether an atom only arranges the entries of its arguments."""
    return kind_of(node) is Kind.SELECTION and not isinstance(node, index | special_index)


def is_entrywise(node: Any) -> bool:
    """Whether an affine atom takes each entry from the same entry of its argument."""
    return isinstance(node, Wrap | cp.real | cp.imag | cp.conj)


def hermitian_argument(node: Any) -> int | None:
    """The position of the argument that must be a Hermitian matrix, for an atom that has one."""
    if isinstance(node, cp.log_det | cp.lambda_max | cp.tr_inv | cp.von_neumann_entr):
        return 0
    return 1 if isinstance(node, MatrixFrac) else None


def is_declared_hermitian(matrix: Any) -> bool:
    """CVXPY's own `is_hermitian` says so of any constant below 1e-8."""
    return isinstance(matrix, symmetric_wrap | hermitian_wrap)


def is_comparison(constraint: Any) -> bool:
    return isinstance(constraint, cp.constraints.Inequality | cp.constraints.Equality)


def is_equality(constraint: Any) -> bool:
    return isinstance(constraint, cp.constraints.Equality)


def is_chained_comparison(error: Exception) -> bool:
    """Whether CVXPY raised this because Python asked for the truth of a constraint."""
    return "truth value of a constraint" in str(error)


def is_strict_comparison(error: Exception) -> bool:
    return "Strict inequalities are not allowed" in str(error)


def is_numpy_on_expression(error: Exception) -> bool:
    """Whether this was raised because a function for numbers was given an expression."""
    return any(words in str(error) for words in ("NumPy function on a CVXPY", "must be real number, not"))


def constant_value(node: Any) -> Array:
    value = node.value
    value = value.toarray() if sp.issparse(value) else value
    return np.asarray(value, dtype=complex if np.iscomplexobj(value) else float)


def settings_of(node: Any) -> str:
    """What tells this atom from others with the same arguments."""
    data = None if kind_of(node) is Kind.INDICATOR or is_comparison(node) else node.get_data()
    plain = [item.value if isinstance(item, cp.Expression) else item for item in data or ()]
    return f"{type(node).__name__}{plain!r}"
