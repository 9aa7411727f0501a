"""Walking and rebuilding expression trees, and the nodes that the package makes itself."""

import copy
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.atoms.affine.vstack import Vstack
from cvxpy.atoms.affine.wraps import hermitian_wrap, nonneg_wrap, symmetric_wrap
from cvxpy.atoms.geo_mean import GeoMeanApprox
from cvxpy.atoms.matrix_frac import MatrixFrac

from cvxsched.expressions.atoms.kinds import (
    Kind,
    constant_value,
    is_declared_hermitian,
    is_entrywise,
    kind_of,
)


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


def definition(constraints: list[Any]) -> Any:
    """The indicator that defines an auxiliary variable. No absolute tolerance suits SI, so it has none."""
    indicator = cp.transforms.indicator(constraints, np.inf)
    indicator.copy = partial(_copied_definition, constraints)  # CVXPY's own fails in a complex problem
    return indicator


def _copied_definition(own: list[Any], args: list[Any] | None = None, id_objects: Any = None) -> Any:
    return definition([c for arg in args or own for c in (arg if isinstance(arg, list) else [arg])])


def is_definition(indicator: Any) -> bool:
    return bool(indicator.err_tol == np.inf)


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


def perspective_log_parts(node: Any) -> tuple[Any, Any] | None:
    """(time, extra) for `rel_entr(time, time + extra)`, whose sum would lose a small `extra`."""
    if not (isinstance(node, cp.rel_entr) and isinstance(node.args[1], AddExpression)):
        return None
    time, terms = node.args[0], node.args[1].args
    # CVXPY merges the terms of a time that is a sum, such as 1 - tau, into the total.
    for own in ([time], time.args if isinstance(time, AddExpression) else [time]):
        rest = terms[len(own) :]
        if rest and all(first is second for first, second in zip(own, terms, strict=False)):
            return time, sum(rest[1:], rest[0])
    return None


def with_real_parts(node: Any) -> Any:
    """`imag(z)` as `real(-1j z)`, which moves when z is nudged by a real amount."""
    return cp.real(-1j * node.args[0]) if isinstance(node, cp.imag) else node


def magnitude(node: Any) -> Any:
    """An affine expression with every term taken as positive: the size of what it adds up."""
    if not node.args or not node.variables():
        return cp.abs(node)
    if isinstance(node, NegExpression) or is_entrywise(node):
        return magnitude(node.args[0])
    return node.copy([magnitude(arg) for arg in node.args])


def on_hermitian(node: Any, place: int) -> Any:
    """The same atom, told that its matrix is Hermitian.

    CVXPY would else equate entries across the diagonal, and their rounding errors would become constraints.
    """
    args, matrix = list(node.args), node.args[place]
    if matrix.ndim > 2:
        each = [on_hermitian(node.copy([matrix[index]]), place) for index in np.ndindex(node.shape)]
        return cp.reshape(cp.hstack(each), node.shape, order="C")
    args[place] = symmetric_wrap(matrix) if matrix.is_real() else hermitian_wrap(matrix)
    return node.copy(args)


def fraction_as_cone(node: Any) -> Any:
    """For a solver. In a complex problem, CVXPY's own cone forgets that the matrix is Hermitian."""
    if not isinstance(node, MatrixFrac) or not node.variables() or not is_declared_hermitian(node.args[1]):
        return node
    columns, matrix = cp.reshape(node.args[0], (node.args[1].shape[0], -1), order="F"), node.args[1]
    is_real, shape = columns.is_real() and matrix.is_real(), (columns.shape[1],) * 2
    above = cp.Variable(shape, symmetric=True) if is_real else cp.Variable(shape, hermitian=True)
    trace = cp.sum(cp.diag(above if is_real else cp.real(above)))
    return nonneg_wrap(trace) + definition([cp.bmat([[matrix, columns], [columns.H, above]]) >> 0])


def determinant_as_cone(node: Any) -> Any:
    """For a solver. CVXPY's own cone for a complex matrix is a real one, with twice as many entries."""
    if (
        not isinstance(node, cp.log_det)
        or not node.variables()
        or node.args[0].is_real()
        or node.args[0].size == 1
    ):
        return node
    matrix, side = node.args[0], node.args[0].shape[0]
    pivots, above = cp.Variable(side), cp.Variable(side * (side - 1) // 2, complex=True)
    factor = cp.diag(pivots) + cp.vec_to_upper_tri(above, strict=True)
    return cp.sum(cp.log(pivots)) - definition(
        [cp.bmat([[cp.diag(pivots), factor], [factor.H, matrix]]) >> 0]
    )


def text_of(node: Any) -> str:
    """As CVXPY prints it, but with three digits of every number in an array, however small."""

    def named(leaf: Any) -> Any:
        if not isinstance(leaf, cp.Constant) or not leaf.ndim or leaf._name is not None:
            return leaf
        digits: Any = {"all": lambda number: f"{number:.3g}"}
        twin = copy.copy(leaf)
        twin._name = np.array2string(constant_value(leaf), threshold=9, edgeitems=2, formatter=digits)
        return twin

    if isinstance(node, cp.Constraint) and not hasattr(node, "name"):
        return f"{type(node).__name__}({', '.join(map(text_of, node.args))})"
    return str(rewritten(node, named).name())
