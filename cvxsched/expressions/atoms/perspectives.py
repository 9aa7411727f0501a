"""CVXPY's perspective atom, whose function is no argument of it, and so is hidden from every rewriting."""

from collections.abc import Callable
from functools import partial
from typing import Any

import cvxpy as cp

from cvxsched.errors import InputError
from cvxsched.expressions.atoms.trees import definition, rewritten

_LEAST_SHARE = 1e-100  # at which a perspective is its own limit at zero


def is_perspective(node: Any) -> bool:
    return isinstance(node, cp.perspective)


def with_function(perspective: Any, restate: Callable[[Any], Any]) -> Any:
    return cp.perspective(restate(perspective.f), perspective.args[0])


def written_out(node: Any) -> Any:
    """A perspective as `s * f(x / s)`, which is to be evaluated, and is not DCP."""
    if not is_perspective(node):
        return node
    share = cp.maximum(cp.reshape(node.args[0], (), order="C"), _LEAST_SHARE)
    inner = rewritten(node.f, written_out)
    return share * rewritten(inner, lambda leaf: leaf / share if isinstance(leaf, cp.Variable) else leaf)


def on_own_variables(node: Any) -> Any:
    """A perspective of new variables that equal its own. CVXPY would scale a variable's bounds with `s`."""
    if not is_perspective(node):
        return node
    if any(leaf.is_complex() for leaf in node.f.variables() + node.f.constants()):
        raise InputError(
            "CVXPY takes no complex numbers inside cp.perspective. Use real and imaginary parts."
        )
    own = {
        v.id: cp.Variable(v.shape, nonneg=v.is_nonneg(), nonpos=v.is_nonpos() and not v.is_nonneg())
        for v in node.args
    }
    function = rewritten(node.f, lambda leaf: own[leaf.id] if isinstance(leaf, cp.Variable) else leaf)
    moved = cp.perspective(function, own[node.args[0].id])
    moved.copy = partial(_unchanged, moved)  # CVXPY's own fails in a complex problem
    ties = definition([own[v.id] == v for v in node.args])
    return moved + ties if node.is_convex() else moved - ties


def _unchanged(node: Any, args: Any = None, id_objects: Any = None) -> Any:
    return node
