"""What a CVXPY atom is. This is the one module that reads CVXPY's classes and private members.

pyproject.toml states the versions for which that holds, and `validation.cvxpy_versions` tests each.
"""

from collections.abc import Callable, Iterator
from enum import Enum, auto
from functools import cache, partial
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
from cvxpy.atoms.affine.wraps import Wrap, hermitian_wrap, nonpos_wrap, symmetric_wrap
from cvxpy.atoms.axis_atom import AxisAtom
from cvxpy.atoms.cummax import cummax
from cvxpy.atoms.elementwise.elementwise import Elementwise
from cvxpy.atoms.elementwise.power import Power, PowerApprox
from cvxpy.atoms.geo_mean import GeoMeanApprox
from cvxpy.atoms.pnorm import Pnorm, PnormApprox
from cvxpy.expressions.leaf import Leaf
from cvxpy.reductions.solution import Solution

from cvxsched.arrays import Array
from cvxsched.errors import InputError

_SAME_EXPONENT = 1e-15  # 1 / 3 as a float is the fraction that was meant
_SIMPLE_FRACTION = 10  # a fraction of larger numbers takes one power cone, not a tower of others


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


def hides_integers(data: dict[str, Any]) -> bool:
    """Whether compiling brought in whole-number variables, as it does for cp.FiniteSet."""
    stacked = data["param_prob"].x
    return bool(len(stacked.boolean_idx) or len(stacked.integer_idx))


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
        return definition(args) if is_definition(node) else cp.transforms.indicator(args)
    return node.copy(args)


def rewritten(root: Any, rule: Callable[[Any], Any]) -> Any:
    """Apply `rule` to every node, from the leaves up. Shared nodes stay shared, and constraints keep ids."""
    return rewriter(rule)(root)


def rewriter(rule: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """`rewritten` for several roots, whose common nodes stay shared too."""
    done: dict[int, tuple[Any, Any]] = {}  # each node is held, so that its id stays its own

    def visit(node: Any) -> Any:
        if id(node) not in done:
            done[id(node)] = node, rule(rebuilt(node, [visit(arg) for arg in node.args]))
        return done[id(node)][1]

    return visit


def exact(node: Any) -> Any:
    """CVXPY rounds exponents to fractions. Where that changes one, use power cones, or refuse."""
    if isinstance(node, PowerApprox) and node.variables():
        wanted = float(node.p.value)
        many_cones = max(map(abs, node.p_used.as_integer_ratio())) > _SIMPLE_FRACTION
        if many_cones or abs(float(node.p_used) - wanted) > _SAME_EXPONENT * abs(wanted):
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
    value = value.toarray() if sp.issparse(value) else value
    return np.asarray(value, dtype=complex if np.iscomplexobj(value) else float)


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
        # Far faster than a sum over a short axis. A product with ones would round by the number of rows.
        return lambda matrix: np.einsum("ij->i", matrix)
    numeric, shape = node.numeric, node.shape
    return lambda *values: np.reshape(numeric(list(values)), shape)


def perspective_log_parts(node: Any) -> tuple[Any, Any] | None:
    """(time, extra) for `rel_entr(time, time + extra)`, whose sum would lose a small `extra`."""
    if isinstance(node, cp.rel_entr) and isinstance(total := node.args[1], AddExpression):
        first, second, *rest = total.args
        if first is node.args[0]:
            return first, sum(rest, second)
    return None


def domain_of(node: Any) -> list[Any]:
    """The constraints under which an atom is defined, less those that the sign rules show to hold."""
    if not hasattr(node, "_domain") or isinstance(node, AffAtom | GeoMeanApprox):  # a mean is NaN outside
        return []
    return [
        limit
        for limit in node._domain()
        if limit.variables()
        and (is_equality(limit) or not is_comparison(limit) or not limit.expr.is_nonpos())
    ]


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
    if isinstance(constraint, kinds.PSD) and args[0].ndim == 2:
        return [_semidefinite(args[0])]
    if isinstance(constraint, kinds.FiniteSet):
        column = cp.reshape(args[0], (args[0].size, 1), order="C")
        return [cp.min(cp.abs(column - constant_value(args[1])[None]), axis=1) <= 0]
    raise InputError(f"cvxsched cannot check a constraint of the kind {type(constraint).__name__}.")


def _semidefinite(matrix: Any) -> Any:
    """No eigenvalue is negative, once each row and column is divided by the size of its diagonal terms."""

    def magnitude(node: Any) -> Any:
        if not node.args or not node.variables():
            return cp.abs(node)
        if isinstance(node, NegExpression | Wrap | cp.real | cp.imag | cp.conj):
            return magnitude(node.args[0])
        return node.copy([magnitude(arg) for arg in node.args])

    side = matrix.shape[0]
    root = cp.sqrt(cp.reshape(magnitude(matrix)[np.diag_indices(side)], (side, 1), order="C")) + 1e-60
    scaled, one = cp.multiply(matrix, 1 / (root @ root.T)), cp.max(root) / cp.max(root)
    return one + cp.lambda_max(-(scaled + scaled.H) / 2) <= one  # `one` is what a residual is relative to


def entrywise_mean(first: Any, second: Any, weights: list[int]) -> Any:
    """The weighted geometric mean of two expressions of one shape, for which CVXPY has no atom."""
    means = cp.geo_mean(cp.vstack([cp.vec(side, order="F") for side in (first, second)]), weights, axis=0)
    return cp.reshape(means, first.shape, order="F")


def mean_parts(node: Any) -> tuple[Any, Any, list[int]] | None:
    """The arguments of `entrywise_mean`, if it made this node."""
    if not (isinstance(node, cp.reshape) and isinstance(mean := node.args[0], GeoMeanApprox)):
        return None
    sides = mean.args[0].args if isinstance(mean.args[0], Vstack) and mean.axis == 0 else []
    if len(sides) != 2 or not all(isinstance(s, cp.reshape) and s.args[0].shape == node.shape for s in sides):
        return None
    return (
        (sides[0].args[0], sides[1].args[0], list(mean.p))
        if sides[0].order == sides[1].order == node.order
        else None
    )


def definition(constraints: list[Any]) -> Any:
    """The indicator that defines an auxiliary variable. No absolute tolerance suits SI, so it has none."""
    indicator = cp.transforms.indicator(constraints, np.inf)
    indicator.copy = partial(_copied_definition, constraints)  # CVXPY's own fails in a complex problem
    return indicator


def _copied_definition(own: list[Any], args: list[Any] | None = None, id_objects: Any = None) -> Any:
    return definition([c for arg in args or own for c in (arg if isinstance(arg, list) else [arg])])


def is_definition(indicator: Any) -> bool:
    return bool(indicator.err_tol == np.inf)


def with_real_parts(node: Any) -> Any:
    """`imag(z)` as `real(-1j z)`, which moves when z is nudged by a real amount."""
    return cp.real(-1j * node.args[0]) if isinstance(node, cp.imag) else node


def as_choice(constraint: Any) -> list[Any]:
    """A finite set as a choice by boolean variables. Any other constraint stays as it is."""
    if not isinstance(constraint, cp.constraints.FiniteSet):
        return [constraint]
    member, values = constraint.args[0], constant_value(constraint.args[1])
    chosen = cp.Variable((member.size, len(values)), boolean=True)
    return [cp.vec(member, order="C") == chosen @ values, cp.sum(chosen, axis=1) == 1]


def range_of(variable: cp.Variable) -> tuple[Array, Array, Array]:
    """The least and most value of each entry that a variable's attributes allow, and whether it is whole."""
    least, most = np.full(variable.size, -np.inf), np.full(variable.size, np.inf)
    whole, shape = np.zeros(variable.size, dtype=bool), variable.shape
    if variable.bounds is not None:
        stated = (constant_value(cp.Expression.cast_to_const(end)) for end in variable.bounds)
        least, most = (np.broadcast_to(end, shape).flatten() for end in stated)
    for indices, ends in ((variable.integer_idx, (-np.inf, np.inf)), (variable.boolean_idx, (0.0, 1.0))):
        if len(indices):
            flat = np.ravel_multi_index(indices, shape or (1,))
            least[flat], most[flat] = (
                np.ceil(least[flat].clip(ends[0])),
                np.floor(most[flat].clip(max=ends[1])),
            )
            whole[flat] = True
    least = np.maximum(least, 0.0) if variable.is_nonneg() else least
    most = np.minimum(most, 0.0) if variable.is_nonpos() else most
    return least.reshape(shape), most.reshape(shape), whole.reshape(shape)


def is_structured(variable: cp.Variable) -> bool:
    """Whether its entries are complex, or tied to each other."""
    ties = ("symmetric", "hermitian", "PSD", "NSD", "diag", "sparsity")
    return variable.is_complex() or any(variable.attributes[name] for name in ties)


def structure_of(variable: cp.Variable, entries: Any) -> tuple[Any, list[Any]]:
    """Free `entries` in the role of a variable, and the constraints under which they have its structure."""
    has, stated = variable.attributes, []
    if has["diag"] or has["sparsity"]:
        empty = np.ones(variable.shape)
        empty[np.diag_indices(len(empty)) if has["diag"] else variable.sparse_idx] = 0.0
        stated.append(cp.multiply(empty, entries) == 0)
    if has["imag"]:
        stated.append(cp.real(entries) == 0)
    if has["symmetric"] or has["hermitian"] or has["PSD"] or has["NSD"]:
        mirror = entries.T if has["symmetric"] else entries.H
        stated.append(cp.abs(entries - mirror) + cp.max(cp.abs(entries)) <= cp.max(cp.abs(entries)))
        stated += [sign * entries >> 0 for name, sign in (("PSD", 1), ("NSD", -1)) if has[name]]
        entries = (symmetric_wrap if has["symmetric"] or variable.is_real() else hermitian_wrap)(entries)
    return entries, stated


def with_sign_of(variable: cp.Variable, free: cp.Variable) -> Any:
    return nonpos_wrap(free) if variable.is_nonpos() else free


def has_own_name(variable: cp.Variable) -> bool:
    return bool(variable.name() != f"var{variable.id}")


def store(
    problem: cp.Problem, status: str, value: float, primal: dict[int, Any], dual: dict[int, Any]
) -> None:
    """Leave a problem as `problem.solve()` does. What `primal` and `dual` lack, by id, is cleared."""
    for variable in problem.variables():
        if (entries := primal.get(variable.id)) is not None and variable.attributes["sparsity"]:
            entries = sp.coo_array((entries[variable.sparse_idx], variable.sparse_idx), variable.shape)
        variable.save_value(entries)
    for constraint in problem.constraints:
        for multiplier in constraint.dual_variables:
            multiplier.save_value(None)
        if dual.get(constraint.id) is not None:
            constraint.save_dual_value(dual[constraint.id])
    problem._status, problem._value = status, value
    problem._solution = Solution(status, value, primal, dual, {})
