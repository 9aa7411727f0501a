"""What a CVXPY atom is. This is the one module that reads CVXPY's classes and private members.

pyproject.toml states the versions for which that holds, and `validation.cvxpy_versions` tests each.
"""

from collections.abc import Callable, Iterator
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
from cvxpy.atoms.axis_atom import AxisAtom
from cvxpy.atoms.cummax import cummax
from cvxpy.atoms.elementwise.elementwise import Elementwise
from cvxpy.atoms.elementwise.power import Power, PowerApprox
from cvxpy.atoms.geo_mean import GeoMeanApprox
from cvxpy.atoms.pnorm import Pnorm, PnormApprox
from cvxpy.expressions.leaf import Leaf

from cvxsched.arrays import Array
from cvxsched.errors import InputError

_SAME_EXPONENT = 1e-15  # 1 / 3 as a float is the fraction that was meant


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
_PLAIN: dict[type, Callable[..., Any]] = {
    cp.multiply: np.multiply,
    NegExpression: np.negative,
    DivExpression: np.divide,
    AddExpression: lambda first, *rest: sum(rest, first),
    cp.log1p: np.log1p,
    cp.log: np.log,
}


@cache
def _kind_of_class(atom: type) -> Kind:
    return next((kind for classes, kind in _KINDS if issubclass(atom, classes)), Kind.OTHER)


def kind_of(node: Any) -> Kind:
    return _kind_of_class(type(node))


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


def restated(constraint: Any, args: list[Any]) -> Any:
    """A new constraint of the same kind on other arguments."""
    if isinstance(constraint, cp.PowCone3D):
        return cp.PowCone3D(*args, constraint.alpha)
    return type(constraint)(*args)


def is_comparison(constraint: Any) -> bool:
    return isinstance(constraint, cp.constraints.Inequality | cp.constraints.Equality)


def is_equality(constraint: Any) -> bool:
    return isinstance(constraint, cp.constraints.Equality)


def is_chained_comparison(error: Exception) -> bool:
    """Whether CVXPY raised this because Python asked for the truth of a constraint."""
    return "truth value of a constraint" in str(error)


def nodes(*roots: Any) -> Iterator[Any]:
    """Each node of some expressions or constraints, once."""
    seen, stack = set(), list(roots)
    while stack:
        if id(node := stack.pop()) not in seen:
            seen.add(id(node))
            yield node
            stack += node.args


def rebuilt(node: Any, args: list[Any]) -> Any:
    """The same atom or constraint on other arguments."""
    if all(new is old for new, old in zip(args, node.args, strict=True)):
        return node
    if kind_of(node) is Kind.INDICATOR:
        return cp.transforms.indicator(args)
    return node.copy(args)


def rewritten(root: Any, rule: Callable[[Any], Any]) -> Any:
    """Apply `rule` to every node, from the leaves up. Shared nodes stay shared, and constraints keep ids."""
    done: dict[int, Any] = {}

    def visit(node: Any) -> Any:
        if id(node) not in done:
            done[id(node)] = rule(rebuilt(node, [visit(arg) for arg in node.args]))
        return done[id(node)]

    return visit(root)


def exact(node: Any) -> Any:
    """CVXPY rounds exponents to fractions. Where that changes one, use power cones, or refuse."""
    if isinstance(node, PowerApprox) and node.variables():
        wanted = float(node.p.value)
        if abs(float(node.p_used) - wanted) > _SAME_EXPONENT * abs(wanted):
            return Power(node.args[0], wanted)
    elif isinstance(node, PnormApprox) and node.variables():
        wanted = float(node.original_p)
        if abs(float(node.p) - wanted) > _SAME_EXPONENT * abs(wanted):
            return Pnorm(node.args[0], wanted, node.axis, node.keepdims)
    elif isinstance(node, GeoMeanApprox) and node.variables() and node.approx_error > _SAME_EXPONENT:
        raise InputError("CVXPY would round the weights of cp.geo_mean. Give them as small whole numbers.")
    return node


def lower_limits(node: Any) -> list[tuple[int, float]]:
    """An atom's domain: the positions of the arguments that have a least value, and that value."""
    if not hasattr(node, "_domain") or isinstance(node, AffAtom):
        return []
    return [
        (position, float(np.max(limit.args[0].value)))
        for limit in node._domain()
        for position, arg in enumerate(node.args)
        if is_comparison(limit) and limit.args[1] is arg and limit.args[0].is_constant()
    ]


def constant_value(node: Any) -> Array:
    value = node.value
    return np.asarray(value.toarray() if sp.issparse(value) else value, dtype=float)


def settings_of(node: Any) -> str:
    """What tells this atom from others with the same arguments."""
    data = None if kind_of(node) is Kind.INDICATOR or is_comparison(node) else node.get_data()
    plain = [item.value if isinstance(item, cp.Expression) else item for item in data or ()]
    return f"{type(node).__name__}{plain!r}"


def operation(node: Any) -> Callable[..., Array]:
    """The atom as a function of its arguments' values."""
    if type(node) in _PLAIN:
        return _PLAIN[type(node)]
    if isinstance(node, Sum) and node.ndim == 1 and node.args[0].ndim == 2 and node.axis == 1:
        ones = np.ones(
            node.args[0].shape[1]
        )  # a product is several times faster than a sum over a short axis
        return lambda matrix: matrix @ ones
    numeric, shape = node.numeric, node.shape
    return lambda *values: np.reshape(numeric(list(values)), shape)


def perspective_log_parts(node: Any) -> tuple[Any, Any] | None:
    """(time, extra) for `rel_entr(time, time + extra)`, whose sum would lose a small `extra`."""
    if isinstance(node, cp.rel_entr) and isinstance(total := node.args[1], AddExpression):
        first, second, *rest = total.args
        if first is node.args[0]:
            return first, sum(rest, second)
    return None
